"""Find where the received symbols lie in the transmission, and for how long that holds."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from bstag.frames import DATA
from bstag.typing import ComplexArray, FloatArray, IntArray
from receiver.plan import Plan
from receiver.stages.smoothing import strongest_line

MARGIN = 12
"""Symbols that may lie outside a lock, to each side, in the samples that are cut for it."""

_SIGNIFICANT = 12.0  # plus the logarithm of the number of lags: a false lock once in 1e5 tries
_MIRRORED = 1.2  # the mirror image must match this much better before I and Q count as swapped
_LEAST_EXPLAINED = 0.4  # an echo as strong as the tag leaves a half
_MIN_PILOTS = 12
_WORST_EVIDENCE = -8.0  # nat; a single wild pilot must not end a lock
_GOES_ON = 5.0  # nat; so much likelier is it that a tag goes on than that it stops at a given frame
# While the span is sought, the gain's phase is taken over one of these numbers of pilots.
_STEADY_PILOTS, _DRIFTING_PILOTS = 512, 48
_NEAR = 12  # symbols; more than the largest clock error makes of two windows' overlap
_SEARCH_PILOTS = 256  # for a search over frequency


@dataclass(frozen=True)
class Alignment:
    """Received symbol k is number ``lag + k`` of the period, for ``start <= k < stop``."""

    lag: int
    start: int
    stop: int


class Match(NamedTuple):
    """Where the known symbols fit best."""

    lag: int
    mirrored: bool
    """I and Q are swapped."""
    explained: float
    """The share of all that repeats with a pattern's period that the pattern accounts for."""


class FrameFinder:
    """Correlates received symbols with the known ones."""

    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self.period = plan.known.size
        self._is_known = plan.known != DATA
        self._known_places = np.flatnonzero(self._is_known)
        values = plan.constellation.gamma[plan.known]
        centred = np.where(self._is_known, values - values[self._is_known].mean(), 0)
        self.template: ComplexArray = centred.astype(np.complex64)
        self._spectrum = fft.fft(self.template)
        self._power_spectrum = fft.rfft(np.abs(self.template) ** 2)
        self._energy = float(np.sum(np.abs(centred) ** 2))
        # On a line of states the correlation is real, and so passes a threshold more often.
        self._flatness = float(abs(np.sum(centred**2)) / self._energy)

    @property
    def line_share(self) -> float:
        """The share of the tag's power that the strongest line of its spectrum may hold."""
        unknown = 1 - self._is_known.mean()
        known = np.max(np.abs(self._spectrum) ** 2) / (self.period * self._energy) * (1 - unknown)
        return float(known + self._plan.data_repeats * unknown * 12 / self.period)

    def pilots(self, lag: int, count: int) -> IntArray:
        """Which of ``count`` received symbols are pilots."""
        if self._plan.pilot_spacing is not None:
            return np.arange(0, count, self._plan.pilot_spacing)
        turns = np.arange((lag % self.period + count) // self.period + 1)[:, None] * self.period
        places = (self._known_places + turns).ravel() - lag % self.period
        return places[slice(*np.searchsorted(places, [0, count]))]

    def search(self, z: ComplexArray, *, or_mirrored: bool) -> Match | None:
        """The best lag, or None if no lag stands out."""
        spacing = self._plan.pilot_spacing or 1
        used = np.zeros(-(-z.size // self.period) * self.period, np.complex64)
        used[: z.size : spacing] = z[::spacing] - z[::spacing].mean()
        turns = used.reshape(-1, self.period)
        folded, powers = turns.sum(axis=0), (np.abs(turns) ** 2).sum(axis=0)
        chance, best = self._chance(powers), []
        for received in [folded, folded.conj()][: 1 + or_mirrored]:
            match = np.abs(fft.ifft(self._spectrum * fft.fft(received).conj())) ** 2 / chance
            best.append((float(match.max()), int(match.argmax())))
        mirrored = best[-1][0] > _MIRRORED * best[0][0]
        power, lag = best[mirrored]
        flatness = self._flatness if z.imag.any() else max(self._flatness, 0.5)
        threshold = (1 + flatness) * (np.log(self.period) + _SIGNIFICANT)
        if power <= threshold:
            return None
        if self._plan.pilot_spacing is None:
            return Match(lag, mirrored, 1.0)
        # Another pattern of this period matches by chance too, and alike in every repeat.
        explained = _explained(turns.conj() if mirrored else turns, np.roll(self.template, -lag))
        beyond_chance = power * chance[lag] > threshold * self._chance(np.abs(folded) ** 2)[lag]
        if explained < _LEAST_EXPLAINED and not beyond_chance:
            return None
        return Match(lag, mirrored, explained)

    def _chance(self, powers: FloatArray) -> FloatArray:
        """What noise of these powers gives at each lag; a short stretch may lie on a preamble."""
        chance = fft.irfft(self._power_spectrum * fft.rfft(powers).conj(), self.period)
        return np.asarray(np.maximum(chance, chance.mean()) + 1e-30)

    def search_near(self, z: ComplexArray, expected: int) -> int | None:
        """The best lag within a few symbols of ``expected``, if it clearly stands out there."""
        pilots = self.pilots(expected, z.size - _NEAR)
        pilots = pilots[pilots >= _NEAR][:: z.size // 2**15 + 1]
        sent = self.template[(expected + pilots) % self.period]
        shifts = np.arange(-_NEAR, _NEAR + 1)
        match = np.abs(z[pilots - shifts[:, None]] @ sent.conj()) ** 2
        clear = match.max() > 2 * _SIGNIFICANT * np.median(match)
        return int(expected + shifts[match.argmax()]) % self.period if clear else None

    def search_frequency(self, z: ComplexArray) -> float:
        """The cycles per symbol by which a pattern turns, where no carrier tells them."""
        spacing = self._plan.pilot_spacing or 1
        pilots = np.arange(0, z.size, spacing)
        received = z[pilots] - z[pilots].mean()
        head, best = pilots[:_SEARCH_PILOTS], (0.0, 0)
        for first in range(0, self.period, 1024):
            lags = np.arange(first, min(first + 1024, self.period))
            turned = (
                received[: head.size] * self.template[(lags[:, None] + head) % self.period].conj()
            )
            peaks = np.abs(fft.fft(turned, 2 * head.size)).max(axis=1)
            best = max(best, (float(peaks.max()), int(lags[peaks.argmax()])))
        turned = received * self.template[(best[1] + pilots) % self.period].conj()
        return strongest_line(turned).cycles / spacing

    def span(self, z: ComplexArray, lag: int) -> Alignment | None:
        """The longest run of symbols whose pilots agree with this lag."""
        pilots = self.pilots(lag, z.size)
        if pilots.size < _MIN_PILOTS:
            return None
        sent, received = self.template[(lag + pilots) % self.period], z[pilots]
        first, last = _best_match(received, sent)
        for _ in range(3):
            evidence = _evidence(received, sent, slice(first, last))
            earlier, (first, last) = (first, last), _best_run(evidence)
            if last - first < _MIN_PILOTS:
                return None
            if earlier == (first, last):
                break
        if evidence[first:last].sum() < _SIGNIFICANT / 2:
            return None
        # Where a run ends is uncertain by a few pilots, and by more if each says little.
        doubt = 3 + 8 / evidence[first:last].mean()
        reach = int(doubt * np.max(np.diff(pilots)))
        sums = np.append(0, np.cumsum(evidence))

        def before(place: int) -> float:
            return float(sums[np.searchsorted(pilots, place)])

        start = self._settle(int(pilots[first]), lag, 0, reach, lambda place: -before(place))
        stop = self._settle(int(pilots[last - 1]) + 1, lag, z.size, reach, before)
        start, stop = max(start, 0), min(stop, z.size)
        enough = np.searchsorted(pilots, stop) - np.searchsorted(pilots, start) >= _MIN_PILOTS
        return Alignment(lag, start, stop) if enough else None

    def _settle(
        self, place: int, lag: int, limit: int, reach: int, merit: Callable[[int], float]
    ) -> int:
        """Move an end of a run to the end of a frame or of the samples, if one is near.

        Elsewhere samples were lost, and the doubtful symbols are given up.
        """
        plan, ends = self._plan, []
        if plan.frame_symbols is not None:
            number = (lag + place) % self.period
            frame = number // plan.frame_symbols * plan.frame_symbols
            ends = [frame, min(frame + plan.frame_symbols, self.period)]
            if plan.total_symbols is not None:
                ends.append(plan.total_symbols % self.period)
            ends = [place + end - number for end in ends]
        inward = 1 if limit == 0 else -1
        inside = [end for end in ends if (end - limit) * inward >= -2 * MARGIN]
        near = {end: merit(end) for end in inside if abs(end - place) <= reach}
        if abs(limit - place) <= reach and all(abs(limit - end) > 2 * MARGIN for end in near):
            near[limit] = merit(limit) + _GOES_ON
        return max(near, key=near.__getitem__, default=place + inward * (reach // 2))


def _explained(turns: ComplexArray, pattern: ComplexArray) -> float:
    """The pattern's share of the power that repeats. ``turns`` is zero where there is no pilot.

    The products of different repeats give that power free of noise. Their doubt favours the pattern.
    """
    counts = np.count_nonzero(turns, axis=0)
    sums, total = turns.sum(axis=0, dtype=complex), float(np.sum(np.abs(turns) ** 2))
    pairs, weights = int(counts @ (counts - 1)), np.sqrt(np.maximum(counts, 1))
    if not pairs:
        return 1.0
    repeating = (np.vdot(sums, sums).real - total) / pairs
    repeating -= 3 * (total / counts.sum() - repeating) * np.sqrt(2 / pairs)
    terms = np.array([pattern] if turns.imag.any() else [pattern.real, pattern.imag]).T
    terms = terms * np.sqrt(counts)[:, None]
    fitted = terms @ np.linalg.lstsq(terms, sums / weights, rcond=1e-4)[0]
    own = np.vdot(fitted, fitted).real / counts.sum()
    return float(own / max(repeating, own, 1e-30))


def _best_match(received: ComplexArray, sent: ComplexArray) -> tuple[int, int]:
    """Roughly where the pilots agree: the range, of all sizes, with the strongest correlation."""
    sums = np.append(0, np.cumsum((received - received.mean()) * sent.conj(), dtype=complex))
    best, length = (0.0, 0, sent.size), sent.size
    while length >= 2 * _MIN_PILOTS:
        starts = np.arange(0, sent.size - length + 1, max(length // 8, 1))
        match = np.abs(sums[starts + length] - sums[starts]) ** 2 / length
        first = int(starts[np.argmax(match)])
        best = max(best, (float(match.max()), first, first + length))
        length //= 2
    return best[1], best[2]


def _evidence(received: ComplexArray, sent: ComplexArray, fit: slice) -> FloatArray:
    """log p(locked) / p(not locked) of each pilot, with gain and noise fitted on part of them."""
    received, sent = received - received[fit].mean(), sent - sent[fit].mean()
    error = _error(received, sent, fit, _STEADY_PILOTS)
    evidence = _log_ratio(error, np.abs(received) ** 2, fit)
    if np.max(_around(error[fit], _DRIFTING_PILOTS)) < 2 * error[fit].mean():
        return evidence
    # Gain or offset may drift where the error stands out, so a closer fit may speak for a pilot.
    received, sent = (part - _around(part, _DRIFTING_PILOTS) for part in (received, sent))
    error = _error(received, sent, fit, _DRIFTING_PILOTS)
    return np.maximum(evidence, _log_ratio(error, np.abs(received) ** 2, fit))


def _log_ratio(error: FloatArray, power: FloatArray, fit: slice) -> FloatArray:
    total = max(power[fit].mean(), 1e-30)
    # Before equalising, a pilot's error can be large against the noise: leave room for it.
    noise = max(error[fit].mean(), 0.1 * total)
    return np.asarray(
        np.maximum(power / total - error / noise + np.log(total / noise), _WORST_EVIDENCE)
    )


def _error(received: ComplexArray, sent: ComplexArray, fit: slice, width: int) -> FloatArray:
    """Each pilot's squared error, given the phase of the ``width`` others around it."""
    products = received * sent.conj()
    local = _around(products, width) - products / min(width, sent.size)
    expected = sent * local * (1 / np.maximum(np.abs(local), 1e-30))
    if not received.imag.any():
        expected = expected.real
    part = expected[fit]
    gain = np.vdot(part, received[fit]).real / max(np.vdot(part, part).real, 1e-30)
    return np.asarray(np.abs(received - gain * expected) ** 2)


def _around(values: NDArray[Any], width: int) -> NDArray[Any]:
    """The mean of the ``width`` values nearest to each."""
    sums = np.append(0, np.cumsum(values, dtype=np.result_type(values, float)))
    width = min(width, values.size)
    means = ((sums[width:] - sums[:-width]) * (1 / width)).astype(values.dtype)
    return np.pad(means, (width // 2, (width - 1) // 2), "edge")


def _best_run(evidence: FloatArray) -> tuple[int, int]:
    """The first place, and the one past the last, of the run with the largest sum."""
    sums = np.append(0, np.cumsum(evidence))
    last = int(np.argmax(sums - np.minimum.accumulate(sums)))
    return int(np.argmin(sums[: last + 1])), last

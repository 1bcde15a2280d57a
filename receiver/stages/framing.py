"""Find where the received symbols lie in the transmission."""

from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import fft

from bstag.frames import DATA
from bstag.typing import ComplexArray, FloatArray, IntArray
from receiver.dsp.smoothing import strongest_line
from receiver.plan import Plan

_SIGNIFICANT = 12.0  # plus the logarithm of the number of lags: a false lock once in 1e5 tries
_MIRRORED = 1.2  # the mirror image must match this much better before I and Q count as swapped
_LEAST_EXPLAINED = 0.4  # an echo as strong as the tag leaves a half
_NEAR = 12  # symbols; more than the largest clock error makes of two windows' overlap
_SEARCH_PILOTS = 256  # for a search over frequency


class Match(NamedTuple):
    """Where the known symbols fit best."""

    lag: int
    mirrored: bool
    """I and Q are swapped."""
    explained: float
    """The share of all that repeats with a pattern's period that the pattern accounts for."""
    strength: float = 0.0
    """The correlation's power over that of chance."""


class FrameFinder:
    """Frame synchronisation, by circular cross-correlation of the pilots with the known states."""

    def __init__(self, plan: Plan) -> None:
        self.plan = plan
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

    @cached_property
    def line_share(self) -> float:
        """The share of the tag's power that the strongest line of its spectrum may hold."""
        unknown = 1 - self._is_known.mean()
        known = np.max(np.abs(self._spectrum) ** 2) / (self.period * self._energy) * (1 - unknown)
        return float(known + self.plan.data_repeats * unknown * 12 / self.period)

    def pilots(self, lag: int, count: int) -> IntArray:
        """Which of ``count`` received symbols are pilots."""
        if self.plan.pilot_spacing is not None:
            return np.arange(0, count, self.plan.pilot_spacing)
        turns = np.arange((lag % self.period + count) // self.period + 1)[:, None] * self.period
        places = (self._known_places + turns).ravel() - lag % self.period
        return places[slice(*np.searchsorted(places, [0, count]))]

    def search(self, z: ComplexArray, *, or_mirrored: bool) -> Match | None:
        """The best lag, or None if no lag stands out."""
        spacing = self.plan.pilot_spacing or 1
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
        if self.plan.pilot_spacing is None:
            return Match(lag, mirrored, 1.0, power)
        lag = self._nearest_fit(turns.conj() if mirrored else turns, lag)
        # Another pattern of this period matches by chance too, and alike in every repeat.
        explained = _explained(turns.conj() if mirrored else turns, np.roll(self.template, -lag))
        beyond_chance = power * chance[lag] > threshold * self._chance(np.abs(folded) ** 2)[lag]
        if explained < _LEAST_EXPLAINED and not beyond_chance:
            return None
        return Match(lag, mirrored, explained, power)

    def looks_mirrored(self, z: ComplexArray, numbers: IntArray) -> bool:
        """Whether the imaginary axis runs against the real one, which alone has locked."""
        pilots = self.pilots(int(numbers[0]), z.size)
        sent, received = self.template[numbers[pilots] % self.period], z[pilots]
        products = (sent * np.vdot(sent, received.real)).imag * (received - received.mean()).imag
        return bool(products.sum() < -3 * np.linalg.norm(products))

    def explained(self, z: ComplexArray, numbers: IntArray) -> float:
        """:attr:`Match.explained` for symbols whose places in the pattern are known."""
        turn, place = np.divmod(numbers, self.period)
        turn = np.unique(turn, return_inverse=True)[1]
        if (turn[-1] + 1) * self.period > 64 * z.size:  # too few places come twice to tell
            return 1.0
        turns = np.zeros((turn[-1] + 1, self.period), np.complex64)
        turns[turn, place] = z - z.mean()
        return _explained(turns, self.template)

    def _nearest_fit(self, turns: ComplexArray, lag: int) -> int:
        """The lag near this one with the least squares. In a sweep, neighbours match alike."""
        counts, sums = np.count_nonzero(turns, axis=0), turns.sum(axis=0, dtype=complex)

        def fit(lag: int) -> float:
            sent = np.roll(self.template, -lag).astype(complex)
            sent -= counts @ sent / counts.sum()
            return float(abs(np.vdot(sent, sums)) ** 2 / (counts @ np.abs(sent) ** 2 + 1e-30))

        for step in (1, -1):
            while fit(lag + step) > fit(lag) * (1 + 1e-9):
                lag += step
        return lag % self.period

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
        spacing = self.plan.pilot_spacing or 1
        pilots = np.arange(0, z.size, spacing)
        received = z[pilots] - z[pilots].mean()
        head, best = pilots[:_SEARCH_PILOTS], (0.0, 0, 0)
        patterns = self.template.conj(), self.template  # the second, should I and Q be swapped
        for mirrored, first in product((0, 1), range(0, self.period, 1024)):
            lags = np.arange(first, min(first + 1024, self.period))
            turned = (
                received[: head.size] * patterns[mirrored][(lags[:, None] + head) % self.period]
            )
            peaks = np.abs(fft.fft(turned, 2 * head.size)).max(axis=1)
            best = max(best, (float(peaks.max()), int(lags[peaks.argmax()]), mirrored))
        turned = received * patterns[best[2]][(best[1] + pilots) % self.period]
        return strongest_line(turned).cycles / spacing


def _explained(turns: ComplexArray, pattern: ComplexArray) -> float:
    """The pattern's share of the power that repeats. ``turns`` is zero where there is no pilot.

    Products of different repeats give that power free of noise. Their doubt favours the pattern.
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

"""Find for how long the pilots agree with a lag: where a lock begins and ends."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from bstag.typing import ComplexArray, FloatArray
from receiver.plan import Plan
from receiver.stages.framing import FrameFinder

MARGIN = 12
"""Symbols that may lie outside a lock, to each side, in the samples that are cut for it."""

_LEAST_EVIDENCE = 6.0  # nat, for a whole run
_MIN_PILOTS = 12
_WORST_EVIDENCE = -8.0  # nat; a single wild pilot must not end a lock
_BROKEN = 40.0  # nat against a lock, in a row, may be a pause within it
_SPARE_EVIDENCE = 0.5  # nat; so that the limit on a pilot's evidence costs little at a low SNR
_GOES_ON = 5.0  # nat; so much likelier is it that a tag goes on than that it stops at a given frame
# While the span is sought, the gain's phase is taken over one of these numbers of pilots.
_STEADY_PILOTS, _DRIFTING_PILOTS = 512, 48


@dataclass(frozen=True)
class Alignment:
    """Lock detection, by the likelihood ratio of each pilot and Page's CUSUM test.

    Received symbol k is number ``lag + k`` of the period, for ``start <= k < stop``.
    """

    lag: int
    start: int
    stop: int
    share: float = 0.0
    """Of the pilots' power, what their known values explain."""

    @classmethod
    def fit(cls, frames: FrameFinder, z: ComplexArray, lag: int) -> Self | None:
        """The longest unbroken run of symbols whose pilots agree with this lag, if there is one."""
        found = _find_span(frames, z, lag)
        return None if found is None else cls(lag, *found)

    def __len__(self) -> int:
        return self.stop - self.start

    def apply(self, z: ComplexArray) -> ComplexArray:
        """The symbols that are locked."""
        return z[self.start : self.stop]

    @property
    def estimates(self) -> dict[str, float]:
        """How many they are."""
        return {"locked_symbols": float(len(self))}


def _find_span(frames: FrameFinder, z: ComplexArray, lag: int) -> tuple[int, int, float] | None:
    pilots = frames.pilots(lag, z.size)
    if pilots.size < _MIN_PILOTS:
        return None
    sent, received = frames.template[(lag + pilots) % frames.period], z[pilots]
    first, last = _best_match(received, sent)
    # Whatever the SNR, a pilot among few states may match by chance.
    most = _SPARE_EVIDENCE - np.log(np.sum(frames.plan.constellation.probabilities**2))
    for _ in range(3):
        evidence = np.minimum(_evidence(received, sent, slice(first, last)), most)
        earlier, (first, last) = (first, last), _best_run(evidence, received)
        if last - first < _MIN_PILOTS:
            return None
        if earlier == (first, last):
            break
    if evidence[first:last].sum() < _LEAST_EVIDENCE:
        return None
    # Where a run ends is uncertain by a few pilots, and by more if each says little.
    doubt = 3 + 8 / evidence[first:last].mean()
    reach = int(doubt * np.max(np.diff(pilots)))
    sums = np.append(0, np.cumsum(evidence))

    def before(place: int) -> float:
        return float(sums[np.searchsorted(pilots, place)])

    start = _settle(frames.plan, int(pilots[first]), lag, 0, reach, lambda place: -before(place))
    stop = _settle(frames.plan, int(pilots[last - 1]) + 1, lag, z.size, reach, before)
    start, stop = max(start, 0), min(stop, z.size)
    enough = np.searchsorted(pilots, stop) - np.searchsorted(pilots, start) >= _MIN_PILOTS
    share = explained_share(received[first:last], sent[first:last])
    return (start, stop, share) if enough else None


def explained_share(received: ComplexArray, sent: ComplexArray) -> float:
    """The squared multiple correlation of the received values with both axes of the sent ones."""
    terms, received = np.array([sent.real, sent.imag]), received - received.mean()
    terms -= terms.mean(axis=1, keepdims=True)
    products = terms @ received
    fitted = np.vdot(products, np.linalg.lstsq(terms @ terms.T, products, rcond=1e-4)[0]).real
    return float(fitted / max(np.vdot(received, received).real, 1e-30))


def _settle(
    plan: Plan, place: int, lag: int, limit: int, reach: int, merit: Callable[[int], float]
) -> int:
    """Move an end of a run to the end of a frame or of the samples, if one is near.

    Elsewhere samples were lost, and the doubtful symbols are given up.
    """
    period, ends = plan.known.size, []
    if plan.frame_symbols is not None:
        number = (lag + place) % period
        frame = number // plan.frame_symbols * plan.frame_symbols
        ends = [frame, min(frame + plan.frame_symbols, period)]
        if plan.total_symbols is not None:
            ends.append(plan.total_symbols % period)
        ends = [place + end - number for end in ends]
    inward = 1 if limit == 0 else -1
    inside = [end for end in ends if (end - limit) * inward >= -2 * MARGIN]
    near = {end: merit(end) for end in inside if abs(end - place) <= reach}
    if abs(limit - place) <= reach and all(abs(limit - end) > 2 * MARGIN for end in near):
        near[limit] = merit(limit) + _GOES_ON
        if near[limit] < merit(place):
            del near[limit]
    return max(near, key=near.__getitem__, default=place + inward * (reach // 2))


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
    if np.max(_around(error, _DRIFTING_PILOTS)) < 2 * error[fit].mean():
        return evidence
    # Gain or offset may drift where the error stands out, so a closer fit may do better there.
    received, sent = (part - _around(part, _DRIFTING_PILOTS) for part in (received, sent))
    error = _error(received, sent, fit, _DRIFTING_PILOTS)
    closer = _log_ratio(error, np.abs(received) ** 2, fit)
    steady, drifting = (_around(part, _DRIFTING_PILOTS) for part in (evidence, closer))
    return np.where(drifting > np.maximum(2 * steady, 0), closer, evidence)


def _log_ratio(error: FloatArray, power: FloatArray, fit: slice) -> FloatArray:
    total = max(float(power[fit].mean()), 1e-30)
    # Before equalising, a pilot's error can be large against the noise: leave room for it.
    noise = max(float(error[fit].mean()), 0.1 * total)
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


def _best_run(evidence: FloatArray, received: ComplexArray) -> tuple[int, int]:
    """The first place, and the one past the last, of the unbroken run with the largest sum."""
    sums = np.append(0, np.cumsum(evidence))
    last = int(np.argmax(sums - np.minimum.accumulate(sums)))
    first = int(np.argmin(sums[: last + 1]))
    inside = sums[first : last + 1]
    fall = np.maximum.accumulate(inside) - inside
    if fall.max() < _BROKEN:
        return first, last
    bottom = int(np.argmax(fall))
    top = int(np.argmax(inside[:bottom]))
    if np.var(received[first + top : first + bottom]) > np.var(received[first:last]) / 2:
        return first, last  # the tag is not at rest there: it is noise or drift, and counts
    earlier = inside[top] - inside[0] > inside[-1] - inside[bottom]
    start, stop = (first, first + top) if earlier else (first + bottom, last)
    first, last = _best_run(evidence[start:stop], received[start:stop])
    return start + first, start + last

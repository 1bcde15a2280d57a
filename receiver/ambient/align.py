"""Find which symbols of the transmission were received, even while the tag's path fades."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import Self

import numpy as np
from scipy import fft
from scipy.ndimage import uniform_filter1d

from bstag.frames import DATA
from bstag.typing import ComplexArray, FloatArray, IntArray
from receiver.ambient.combine import Combined
from receiver.stages.framing import FrameFinder

_SEARCH_SYMBOLS = 8192, 2048, 512  # a fading gain holds still over one of these lengths
_GROUP_PILOTS = 32, 6  # are added coherently to check a place: many if weak, few if fading fast
_AGREES = 7.0  # standard deviations above what unrelated symbols give
_OFFSET_SYMBOLS = 33  # the offset fades too, and is taken as the mean of this many
_SLIPS = np.arange(-3, 4)  # whole symbols that the clock's tracker may gain or lose in a run
_SLIP_COST = 20.0  # in units of what chance gives a group of pilots
_SLIDING_SYMBOLS = 1024  # either side of a slip, the tracker's edges are not trusted
_EARLY_SYMBOLS = 4096  # how far before the expected place the true one may be
_RESTING_POWER, _RESTING_AGREEMENT = 0.3, 4.0  # a tag at rest shows less than either


@dataclass(frozen=True, eq=False)
class Numbering:
    """Frame synchronisation by the pilots, added without phase from group to group.

    In a deep fade the clock's tracker can slide by a whole symbol. The pilots on both sides then
    tell how many symbols lie between, and those are spaced evenly.
    """

    first: int
    """The number of the first symbol."""
    slips: int
    trusted: IntArray
    """Which of the tracker's edges are clear of a slip."""
    numbers: IntArray
    """Their numbers, counted from the first symbol."""

    @classmethod
    def fit(cls, y: ComplexArray, frames: FrameFinder, expected: int) -> Self | None:
        """Number these symbols, one row an antenna; None if the pilots are not among them.

        ``expected`` is the number if no samples were lost; it also tells the pilots' periods apart.
        """
        candidates = _candidates(y, frames, expected)
        first = next((n for n in candidates if _agreement(y, frames, n) > _AGREES), None)
        if first is None:
            return None
        counted, places = np.arange(y.shape[1] + 1), _groups(y, frames, first, _GROUP_PILOTS[0])
        if len(places) < 2:
            return cls(first, 0, counted, counted)
        groups = [_correlate(y, frames, places - slip, first + places) for slip in _SLIPS]
        slips = _SLIPS[_best_path(np.transpose([m / np.maximum(c, 1e-30) for m, c in groups]))]
        changes = places[1:, 0][np.diff(slips) != 0]
        if not changes.size:
            return cls(first, 0, counted, counted)
        group = np.maximum(np.searchsorted(places[:, 0], counted, "right") - 1, 0)
        numbers = counted + slips[group] - slips[0]
        trusted = np.all(np.abs(counted - changes[:, None]) > _SLIDING_SYMBOLS, axis=0)
        trusted[[0, -1]] = True
        return cls(first + int(slips[0]), changes.size, counted[trusted], numbers[trusted])

    def apply(self, edges: FloatArray) -> FloatArray:
        """The symbols' edges, mended where the clock slipped."""
        return np.interp(np.arange(self.numbers[-1] + 1), self.numbers, edges[self.trusted])

    @property
    def estimates(self) -> dict[str, float]:
        """How often the clock slipped."""
        return {"clock_slips": float(self.slips)}


def sending(
    combined: Combined,
    noises: FloatArray,
    frames: FrameFinder,
    first: int,
    rests: tuple[bool, bool],
) -> slice:
    """Which symbols lie within the transmission, and not in a rest around a burst of frames.

    ``noises`` are the antennas' thermal ones, and ``rests`` the ends at which a rest may lie.
    """
    sent, length = _within(frames, first, combined.z.shape[1]), frames.plan.frame_symbols
    if length is None or not any(rests) or sent.stop - sent.start < 2:
        return sent
    inner = range(sent.start + 1 + -(first + sent.start + 1) % length, sent.stop, length)
    bounds, y = [sent.start, *inner, sent.stop], combined.weighted()
    # Steps from symbol to symbol leave out the offset, which a rest moves.
    weights = 1 / (1 / combined.energy[:, 1:] + 1 / combined.energy[:, :-1])
    steps = (np.abs(np.diff(combined.z)) ** 2 * weights / (noises[:, None] + 1e-30) - 1).sum(axis=0)
    powers = [steps[a : b - 1].sum() / max(b - a - 1, 1) for a, b in pairwise(bounds)]
    faint = _RESTING_POWER * np.average(powers, weights=np.diff(bounds))

    def resting(part: int) -> bool:
        start, stop = bounds[part : part + 2]
        agreement = _agreement(y[:, start:stop], frames, first + start)
        return bool(powers[part] < faint) and agreement < _RESTING_AGREEMENT

    low, high = 0, len(powers) - 1
    while rests[0] and first + sent.start > 0 and low < high and resting(low):
        low += 1
    ended = first + sent.stop == frames.plan.total_symbols
    while rests[1] and not ended and low < high and resting(high):
        high -= 1
    return slice(bounds[low], bounds[high + 1])


def _within(frames: FrameFinder, first: int, count: int) -> slice:
    total, start = frames.plan.total_symbols, min(max(-first, 0), count)
    return slice(start, count if total is None else max(min(total - first, count), start))


def _candidates(y: ComplexArray, frames: FrameFinder, expected: int) -> Iterator[int]:
    yield expected
    period = frames.period
    early = min(_EARLY_SYMBOLS, period // 2)
    for start, place in _sightings(y, frames):
        first = expected - early + (place - start - expected + early) % period
        # A tag that started late is still in the first period of its transmission.
        late = place % period - start
        yield from (first, first - period, late, late - period)


def _sightings(y: ComplexArray, frames: FrameFinder) -> Iterator[tuple[int, int]]:
    """Guesses of a received symbol and its place in the period, for ever faster fading."""
    for length in _SEARCH_SYMBOLS:
        length = min(length, y.shape[1])
        pieces = y[:, : y.shape[1] // length * length].reshape(len(y), -1, length)
        powers = pieces.var(axis=2)
        antenna, piece = np.unravel_index(powers.argmax(), powers.shape)
        found = frames.search(pieces[antenna, piece], or_mirrored=False)
        if found is not None:
            yield int(piece) * length, found[0]
    yield 0, _differential_place(y, frames)


def _differential_place(y: ComplexArray, frames: FrameFinder) -> int:
    """The place of the first symbol, from the turn between one pilot and the next.

    That does not depend on the path's phase, so the whole run adds up however fast it fades.
    """
    template, period = frames.template, frames.period
    spacing = int(np.diff(np.flatnonzero(frames.plan.known != DATA)).max(initial=1))
    y = y - uniform_filter1d(y, _OFFSET_SYMBOLS)
    turns = np.sum(y[:, spacing:] * y[:, :-spacing].conj(), axis=0)
    folded = np.pad(turns, (0, -turns.size % period)).reshape(-1, period).sum(axis=0)
    sent = np.roll(template, -spacing) * template.conj()
    return int(np.argmax(np.abs(fft.ifft(fft.fft(sent) * fft.fft(folded).conj()))))


def _agreement(y: ComplexArray, frames: FrameFinder, first: int) -> float:
    """How far the pilots' correlation, added without phase from group to group, stands out."""
    scores = [0.0]
    for size in _GROUP_PILOTS:
        if (places := _groups(y, frames, first, size)).size:
            match, chance = _correlate(y, frames, places, first + places)
            scores.append(float(np.sum(match - chance) / (np.linalg.norm(chance) + 1e-30)))
    return max(scores)


def _groups(y: ComplexArray, frames: FrameFinder, first: int, size: int) -> IntArray:
    """The pilots among the received symbols, in rows of ``size`` or a few more."""
    sent, places = _within(frames, first, y.shape[1]), frames.pilots(first, y.shape[1])
    places = places[(places >= sent.start) & (places < sent.stop)]
    groups = places.size // size
    length = places.size // groups if groups else 0
    return np.asarray(places[: groups * length].reshape(groups, length))


def _correlate(
    y: ComplexArray, frames: FrameFinder, places: IntArray, numbers: IntArray
) -> tuple[FloatArray, FloatArray]:
    """The power of each group's correlation with these pilots, and what chance gives."""
    received = y.take(places, axis=1, mode="clip")
    sent = frames.template[numbers % frames.period]
    terms = (received - received.mean(axis=2, keepdims=True)) * sent.conj()
    chance = np.sum(np.abs(terms) ** 2, axis=(0, 2), dtype=float)
    return np.sum(np.abs(terms.sum(axis=2)) ** 2, axis=0), chance


def _best_path(scores: FloatArray) -> IntArray:
    """A column for each row, with the largest sum less ``_SLIP_COST`` for each step (Viterbi)."""
    columns = np.arange(scores.shape[1])
    costs = _SLIP_COST * np.abs(columns[:, None] - columns)
    total, origins = np.zeros(columns.size), []
    for row in scores:
        origins.append(np.argmax(total - costs, axis=1))
        total = row + np.max(total - costs, axis=1)
    path = [int(total.argmax())]
    for origin in origins[:0:-1]:
        path.append(origin[path[-1]])
    return np.array(path[::-1])

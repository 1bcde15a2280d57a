"""Find which symbols of the transmission were received, even while the tag's path fades."""

from collections.abc import Iterator

import numpy as np
from scipy import fft
from scipy.ndimage import uniform_filter1d

from bstag.frames import DATA
from bstag.typing import ComplexArray, FloatArray, IntArray
from receiver.plan import Plan
from receiver.stages.framing import FrameFinder

_SEARCH_SYMBOLS = 8192, 2048, 512  # a fading gain holds still over one of these lengths
_GROUP_PILOTS = 32, 6  # are added coherently to check a place: many if weak, few if fading fast
_AGREES = 7.0  # standard deviations above what unrelated symbols give
_OFFSET_SYMBOLS = 33  # the offset fades too, and is taken as the mean of this many
_SLIPS = np.arange(-3, 4)  # whole symbols that the clock's tracker may gain or lose in a run
_SLIP_COST = 20.0  # in units of what chance gives a group of pilots
_SLIDING_SYMBOLS = 1024  # either side of a slip, the tracker's edges are not trusted
_EARLY_SYMBOLS = 4096  # how far before the expected place the true one may be


class Aligner:
    """Numbers received symbols by their pilots."""

    def __init__(self, plan: Plan) -> None:
        self._plan, self._finder = plan, FrameFinder(plan)

    def first_index(self, y: ComplexArray, expected: int) -> int | None:
        """The number of the first of these symbols (one row an antenna), or None without a lock.

        ``expected`` is the number if no samples were lost; it also tells the pilots' periods apart.
        """
        if self._agreement(y, expected) > _AGREES:
            return expected
        period = self._finder.period
        early = min(_EARLY_SYMBOLS, period // 2)
        for start, place in self._sightings(y):
            first = expected - early + (place - start - expected + early) % period
            # A tag that started late is still in the first period of its transmission.
            late = place % period - start
            for candidate in (first, first - period, late, late - period):
                if self._agreement(y, candidate) > _AGREES:
                    return candidate
        return None

    def without_slips(
        self, y: ComplexArray, first: int, edges: FloatArray
    ) -> tuple[int, FloatArray] | None:
        """The first number and the edges, mended where the clock slipped; None if it never did.

        In a deep fade the tracker can slide by a whole symbol. The pilots on both sides then tell
        how many symbols lie between, and those are spaced evenly.
        """
        places = self._groups(first, y.shape[1], _GROUP_PILOTS[0])
        if len(places) < 2:
            return None
        groups = [self._correlate(y, places - slip, first + places) for slip in _SLIPS]
        slips = _SLIPS[_best_path(np.transpose([m / np.maximum(c, 1e-30) for m, c in groups]))]
        changes = places[1:, 0][np.diff(slips) != 0]
        if not changes.size:
            return None
        counted = np.arange(edges.size)
        numbers = (
            counted + slips[np.maximum(np.searchsorted(places[:, 0], counted, "right") - 1, 0)]
        )
        trusted = np.all(np.abs(counted - changes[:, None]) > _SLIDING_SYMBOLS, axis=0)
        trusted[[0, -1]] = True
        mended = np.interp(np.arange(numbers[0], numbers[-1] + 1), numbers[trusted], edges[trusted])
        return first + int(numbers[0]), mended

    def sent(self, first: int, count: int) -> slice:
        """Which of ``count`` symbols lie within the transmission."""
        total = self._plan.total_symbols
        start = min(max(-first, 0), count)
        return slice(start, count if total is None else max(min(total - first, count), start))

    def _sightings(self, y: ComplexArray) -> Iterator[tuple[int, int]]:
        """Guesses of a received symbol and its place in the period, for ever faster fading."""
        for length in _SEARCH_SYMBOLS:
            length = min(length, y.shape[1])
            pieces = y[:, : y.shape[1] // length * length].reshape(len(y), -1, length)
            powers = pieces.var(axis=2)
            antenna, piece = np.unravel_index(powers.argmax(), powers.shape)
            found = self._finder.search(pieces[antenna, piece], or_mirrored=False)
            if found is not None:
                yield int(piece) * length, found[0]
        yield 0, self._differential_place(y)

    def _differential_place(self, y: ComplexArray) -> int:
        """The place of the first symbol, from the turn between one pilot and the next.

        That does not depend on the path's phase, so the whole run adds up however fast it fades.
        """
        template, period = self._finder.template, self._finder.period
        spacing = int(np.diff(np.flatnonzero(self._plan.known != DATA)).max(initial=1))
        y = y - uniform_filter1d(y, _OFFSET_SYMBOLS)
        turns = np.sum(y[:, spacing:] * y[:, :-spacing].conj(), axis=0)
        folded = np.pad(turns, (0, -turns.size % period)).reshape(-1, period).sum(axis=0)
        sent = np.roll(template, -spacing) * template.conj()
        return int(np.argmax(np.abs(fft.ifft(fft.fft(sent) * fft.fft(folded).conj()))))

    def _agreement(self, y: ComplexArray, first: int) -> float:
        """How far the pilots' correlation, added without phase from group to group, stands out."""
        scores = [0.0]
        for size in _GROUP_PILOTS:
            if (places := self._groups(first, y.shape[1], size)).size:
                match, chance = self._correlate(y, places, first + places)
                scores.append(float(np.sum(match - chance) / (np.linalg.norm(chance) + 1e-30)))
        return max(scores)

    def _groups(self, first: int, count: int, size: int) -> IntArray:
        """The pilots among ``count`` received symbols, in rows of ``size`` or a few more."""
        places = np.arange(count)[self.sent(first, count)]
        places = places[self._plan.known[(first + places) % self._finder.period] != DATA]
        groups = places.size // size
        length = places.size // groups if groups else 0
        return np.asarray(places[: groups * length].reshape(groups, length))

    def _correlate(
        self, y: ComplexArray, places: IntArray, numbers: IntArray
    ) -> tuple[FloatArray, FloatArray]:
        """The power of each group's correlation with these pilots, and what chance gives."""
        received = y.take(places, axis=1, mode="clip")
        sent = self._finder.template[numbers % self._finder.period]
        terms = (received - received.mean(axis=2, keepdims=True)) * sent.conj()
        chance = np.sum(np.abs(terms) ** 2, axis=(0, 2))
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

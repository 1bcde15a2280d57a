"""Find which symbols of the transmission were received, even while the tag's path fades."""

import numpy as np

from bstag.frames import DATA
from bstag.typing import ComplexArray
from receiver.plan import Plan
from receiver.stages.framing import FrameFinder

_SEARCH_SYMBOLS = 8192, 2048, 512  # a fading gain holds still over one of these lengths
_GROUP_PILOTS = 32  # are added coherently to check a place
_AGREES = 7.0  # standard deviations above what unrelated symbols give
_SLIP_SYMBOLS = 4096  # how far before the expected place the true one may be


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
        for length in _SEARCH_SYMBOLS:
            length = min(length, y.shape[1])
            pieces = y[:, : y.shape[1] // length * length].reshape(len(y), -1, length)
            powers = pieces.var(axis=2)
            antenna, piece = np.unravel_index(powers.argmax(), powers.shape)
            found = self._finder.search(pieces[antenna, piece], or_mirrored=False)
            if found is None:
                continue
            slip = min(_SLIP_SYMBOLS, period // 2)
            first = expected - slip + (found[0] - int(piece) * length - expected + slip) % period
            for candidate in (first, first - period):
                if self._agreement(y, candidate) > _AGREES:
                    return candidate
        return None

    def sent(self, first: int, count: int) -> slice:
        """Which of ``count`` symbols lie within the transmission."""
        total = self._plan.total_symbols
        start = min(max(-first, 0), count)
        return slice(start, count if total is None else max(min(total - first, count), start))

    def _agreement(self, y: ComplexArray, first: int) -> float:
        """How far the pilots' correlation, added without phase from group to group, stands out."""
        places = np.arange(y.shape[1])[self.sent(first, y.shape[1])]
        places = places[self._plan.known[(first + places) % self._finder.period] != DATA]
        groups = places.size // _GROUP_PILOTS
        if not groups:
            return 0.0
        places = places[: places.size // groups * groups].reshape(groups, -1)
        sent = self._finder.template[(first + places) % self._finder.period]
        terms = (y[:, places] - y[:, places].mean(axis=2, keepdims=True)) * sent.conj()
        chance = np.sum(np.abs(terms) ** 2, axis=(0, 2))
        match = np.sum(np.abs(terms.sum(axis=2)) ** 2, axis=0)
        return float(np.sum(match - chance) / max(np.linalg.norm(chance), 1e-30))

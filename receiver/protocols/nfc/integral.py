"""The running integral of the rails, from which any filter of steps takes a few look-ups."""

from collections.abc import Iterator

import numpy as np

from bstag.jit import jit
from bstag.typing import FloatArray

CARRIER_HZ = 13.56e6
"""fc. Every duration of every technology is a whole number of its periods."""


class Integral:
    """A moving window on ∫ rails dt, which reads on as far as it is asked to.

    Time counts periods of the nominal carrier, from the first sample. Before the first sample and
    after the last one, each rail holds the level that it has there.
    """

    def __init__(self, pieces: Iterator[FloatArray], rails: int, rate_hz: float) -> None:
        self.rails = rails
        self.scale = rate_hz / CARRIER_HZ
        """Rows of the table in one period."""
        self.end = np.inf
        """The time of the last sample, once it has been read."""
        self._pieces = pieces
        self._store = np.zeros((1, rails))
        self._first = self._kept = 0  # the numbers of the store's first row, and the first needed
        self._rows = 1
        self._level: FloatArray | None = None
        self.reach(0)

    @property
    def table(self) -> FloatArray:
        return self._store[: self._rows]

    def row(self, time: float) -> float:
        """The place of this time in the table."""
        return time * self.scale - self._first

    @property
    def origin(self) -> float:
        """The time of the table's first row."""
        return self._first / self.scale

    @property
    def horizon(self) -> float:
        """The time up to which the table may be looked into."""
        return (self._first + self._rows - 2) / self.scale

    def reach(self, time: float) -> None:
        """Read on, until the table holds this time."""
        while self.horizon <= time:
            piece = next(self._pieces, None)
            if piece is None:
                self.end = min(self.end, (self._first + self._rows - 1) / self.scale)
                level = np.zeros(self.rails) if self._level is None else self._level
                missing = int((time - self.horizon) * self.scale) + 2
                self._append(np.tile(level.astype(np.float32), (missing, 1)))
                return
            if self._level is None:
                lead = int(_LEAD * self.scale)
                self._first = self._kept = -lead
                self._append(np.tile(piece[:_LEVEL_ROWS].mean(axis=0), (lead, 1)))
            self._level = piece[-_LEVEL_ROWS:].mean(axis=0)
            self._append(piece)

    def release(self, time: float) -> None:
        """Nothing much earlier than this will be asked for again."""
        self._kept = max(self._kept, int((time - _LEAD) * self.scale))

    def at(self, times: FloatArray, weights: FloatArray) -> FloatArray:
        """The integral of the rails' weighted sum, at times that end with the latest."""
        flat = np.ascontiguousarray(times, float).reshape(-1)
        self.reach(flat[-1] + _SLACK)
        out = np.empty(flat.size)
        _look_up(self.table, weights, flat, self.origin, self.scale, out)
        return out.reshape(times.shape)

    def _append(self, piece: FloatArray) -> None:
        if self._rows + len(piece) > len(self._store):
            dropped = min(self._kept - self._first, self._rows - 1)
            kept = self._store[dropped : self._rows] - self._store[dropped]
            if 2 * (len(kept) + len(piece)) > len(self._store):
                self._store = np.empty((2 * (len(kept) + len(piece)), self.rails))
            self._store[: len(kept)] = kept
            self._first, self._rows = self._first + dropped, len(kept)
        _accumulate(piece, self._store[self._rows - 1 :])
        self._rows += len(piece)


_LEAD = 2**14  # periods before the start of a frame: more than the longest ISO 15693 SOF
_SLACK = 64  # periods by which an earlier entry of ``times`` may pass the last one
_LEVEL_ROWS = 64


@jit
def look_up(table: FloatArray, weights: FloatArray, row: float) -> float:
    """The weighted sum of the table's columns, between two of its rows."""
    row = min(max(row, 0.0), table.shape[0] - 2.0)
    below = np.uint64(row)
    part, total = row - below, 0.0
    for rail in range(weights.size):
        low = table[below, rail]
        total += weights[rail] * (low + part * (table[below + np.uint64(1), rail] - low))
    return total


@jit
def _look_up(
    table: FloatArray,
    weights: FloatArray,
    times: FloatArray,
    origin: float,
    scale: float,
    out: FloatArray,
) -> None:
    for n in range(times.size):
        out[n] = look_up(table, weights, (times[n] - origin) * scale) / scale


@jit
def _accumulate(piece: FloatArray, out: FloatArray) -> None:
    for rail in range(piece.shape[1]):
        total = out[0, rail]
        for n in range(piece.shape[0]):
            total += piece[n, rail]
            out[n + 1, rail] = total

"""Give the sample that a switching falls into to the two symbols in the right measure."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from bstag.typing import ComplexArray, FloatArray
from receiver.stages.matched_filter import integrate

WORTHWHILE_SAMPLES = 16
"""With more samples a symbol, there is under 0.03 dB to gain."""

_APERTURES = (1.0, 0.7, 0.4, 0.15)
_FITTED_SYMBOLS = 4096
_SURE = 3.0  # standard deviations by which a shorter aperture must fit better


@dataclass(frozen=True)
class EdgeSpill:
    """A zero-forcing equaliser whose taps change with the place of each edge between two samples.

    A sample that straddles a switching holds a share g of one symbol and 1 − g of the next. The
    matched filter then leaves interference g·(1 − g) between them, which differs from edge to edge
    and so escapes a fixed equaliser. The least-squares symbols solve a tridiagonal system. They
    lose only the energy that such a sample lacks: a third of a sample for each symbol, on average.
    """

    aperture: float = 1.0
    """The share of a sample period over which the ADC averages: 1 behind a filter, 0 without."""

    @classmethod
    def fit(cls, baseband: ComplexArray, edges: FloatArray) -> Self:
        """The aperture that explains most of the samples' energy; no symbol need be known."""
        edges = edges[max(edges.size - _FITTED_SYMBOLS, 0) // 2 :][:_FITTED_SYMBOLS]
        means = integrate(baseband, edges, 1).ravel()
        explained = []
        for aperture in _APERTURES:
            symbols, matched = _least_squares(baseband, edges, means, aperture)
            explained.append((symbols * matched.conj()).real[1:-1])
        # Neighbours trade energy, so the doubt is taken from sums over several.
        gains = np.array(explained, float) - explained[0]
        groups = np.add.reduceat(gains, np.arange(0, gains.shape[1], 32), axis=1)
        merits = groups.sum(axis=1) - _SURE * groups.std(axis=1) * groups.shape[1] ** 0.5
        return cls(_APERTURES[int(np.argmax(merits))])

    def apply(self, baseband: ComplexArray, edges: FloatArray, parts: int) -> ComplexArray:
        """Like :func:`integrate`, but the mean of each row is the least-squares symbol."""
        rows = integrate(baseband, edges, parts)
        means = rows @ np.full(parts, 1 / parts, np.complex64)
        rows += (_least_squares(baseband, edges, means, self.aperture)[0] - means)[:, None]
        return rows

    @property
    def estimates(self) -> dict[str, float]:
        """The aperture."""
        return {"aperture_samples": self.aperture}


def _least_squares(
    baseband: ComplexArray, edges: FloatArray, means: ComplexArray, aperture: float
) -> tuple[ComplexArray, ComplexArray]:
    """The symbols, and the sums of the filter that is matched to each."""
    whole = np.floor(edges)
    share, lengths = (edges - whole).astype(np.float32), np.diff(edges).astype(np.float32)
    seen = np.clip((share - 0.5) / np.float32(aperture) + 0.5, 0, 1)
    moved = seen - share
    matched = lengths * means
    if aperture < 1:
        matched += np.diff(moved * baseband.take(whole.astype(np.intp), mode="clip"))
    scale, spill = 1 / np.maximum(lengths + np.diff(moved), 1), (seen * (1 - seen))[1:-1]
    symbols = first = matched * scale
    for _ in range(2):  # Jacobi's iteration; the second leaves under −60 dB
        flow = np.zeros(edges.size, np.complex64)
        np.multiply(spill, np.diff(symbols), out=flow[1:-1])
        symbols = first - np.diff(flow) * scale
    return symbols, matched

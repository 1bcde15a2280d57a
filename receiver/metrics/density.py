"""The density of y = a·Γ + w, and the mean of Γ given y."""

import math

import numpy as np
from numpy.typing import ArrayLike

from bstag.constellation import Constellation
from bstag.errors import InputError
from bstag.jit import jit
from bstag.typing import ComplexArray, FloatArray, IntArray

# Lengths are in units of σ, the noise's rms value.
_STEP = 0.2  # between nodes: the expansion about the nearest one is right to 1e-5 bit on average
_MARGIN = 3.2  # around the states: fewer than one symbol in 10⁵ falls outside the table
_REACH = 6.0  # states further away add less than e⁻³⁶ to the sum
_LOWEST_LOG = 14 - _REACH**2  # a sum above this is right to e⁻¹⁴ without those states
_MAX_SPREAD = 4.0  # where Γ given y has a larger variance, log f bends too sharply to expand
_MAX_NODES = 200_000  # 5 MB; building a larger table takes longer than summing for a stretch
_TILE = 96  # nodes along the side of a piece of the table, which is built from nearby states alone
_COLUMNS = 1024  # of the index that finds the states near a given real part


class OutputDensity:
    """f(y) = Σ p(Γ)·exp(−|y − Γ|²/σ²) / (πσ²), tabulated once.

    Each node of a square grid holds log f and the mean and covariance of Γ given y, which are
    the first two derivatives of log f. A symbol is expanded about its nearest node. Off the
    table, where log f bends sharply, and at an SNR that would need too many nodes, the states
    near the symbol are summed instead. ``tabulate=False`` always sums, which is quicker for a few
    thousand symbols.

    >>> density = OutputDensity(Constellation([-1, 1]), noise_variance=0.5)
    >>> density.posterior_mean([0.25]).real.round(2)  # tanh(2y/σ²)
    array([0.76])
    >>> density.log_density([0]).round(2)  # −1/σ² − ln(πσ²)
    array([-2.45])
    """

    def __init__(
        self, constellation: Constellation, noise_variance: float, *, tabulate: bool = True
    ) -> None:
        if not 0 < noise_variance < math.inf:
            raise InputError(f"the noise variance must be positive and finite: {noise_variance}")
        used = np.flatnonzero(constellation.probabilities > 0)
        used = used[np.argsort(constellation.gamma.real[used], kind="stable")]
        self._sigma = math.sqrt(noise_variance)
        points = constellation.gamma[used] / self._sigma
        p = constellation.probabilities[used] / constellation.probabilities.sum()
        self._states = np.array([points.real, points.imag, np.log(p)])
        self._column_width = max(float(np.ptp(points.real)), 1.0) / (_COLUMNS - 1)
        edges = points.real[0] + self._column_width * np.arange(_COLUMNS + 1)
        self._first_state = np.searchsorted(points.real, edges)
        self._corner = complex(points.real[0] - _MARGIN, points.imag.min() - _MARGIN)
        rows, columns = (
            math.ceil((np.ptp(part) + 2 * _MARGIN) / _STEP) + 1 for part in self._states[:2]
        )
        if tabulate and rows * columns <= _MAX_NODES:
            self._table = _tabulate(points - self._corner, p, rows, columns)
        else:
            self._table = np.empty((0, 0, 6), np.float32)

    def log_density(self, y: ArrayLike, amplitude: ArrayLike | None = None) -> FloatArray:
        """ln f(y); with an amplitude for each symbol, that of y = a·Γ + w."""
        return self._evaluate(y, amplitude, want_mean=False)[0]

    def posterior_mean(self, y: ArrayLike, amplitude: ArrayLike | None = None) -> ComplexArray:
        """E[Γ | y]: the soft decision with the least mean square error, as precise as ``y``."""
        return self._evaluate(y, amplitude, want_mean=True)[1]

    def _evaluate(
        self, y: ArrayLike, amplitude: ArrayLike | None, *, want_mean: bool
    ) -> tuple[FloatArray, ComplexArray]:
        given = np.asarray(y)
        # Single precision resolves σ/1000 even at 80 dB, and one type means one compilation.
        flat = np.require(given.ravel(), np.complex64, "CW")
        scales = np.empty(0)
        if amplitude is not None:
            scales = np.broadcast_to(amplitude, given.shape).astype(float).ravel()
        log_f = np.empty(0 if want_mean else flat.size)
        mean = np.empty(flat.size if want_mean else 0, np.complex64)
        table = self._table if amplitude is None else self._table[:0]
        index = self._first_state, self._column_width
        _look_up(flat, scales, self._sigma, table, self._corner, self._states, *index, log_f, mean)
        if not want_mean:
            return log_f.reshape(given.shape), mean
        precision = np.result_type(given.dtype, np.complex64)
        return log_f, mean.reshape(given.shape).astype(precision, copy=False)


def _tabulate(points: ComplexArray, p: FloatArray, rows: int, columns: int) -> FloatArray:
    """[ln Σ, mean x, mean y, cov xx, cov xy, cov yy] of Γ − y at each node; NaN where unusable.

    The Gaussian kernel separates, so each moment is a product of one matrix per axis.
    """
    table = np.empty((rows, columns, 6), np.float32)
    for row in range(0, rows, _TILE):
        x = _STEP * np.arange(row, min(row + _TILE, rows))
        in_strip = (points.real > x[0] - _REACH) & (points.real < x[-1] + _REACH)
        strip = points[in_strip]
        along_x = _kernel_moments(strip.real, x) * p[in_strip, None]
        for column in range(0, columns, _TILE):
            y = _STEP * np.arange(column, min(column + _TILE, columns))
            near = (strip.imag > y[0] - _REACH) & (strip.imag < y[-1] + _REACH)
            x0, x1, x2 = along_x[:, near].transpose(0, 2, 1)
            y0, y1, y2 = _kernel_moments(strip.imag[near], y)
            total = np.maximum(x0 @ y0, math.exp(_LOWEST_LOG - 1))
            mx, my, xx, xy, yy = (
                (left @ right) / total
                for left, right in ((x1, y0), (x0, y1), (x2, y0), (x1, y1), (x0, y2))
            )
            xx, xy, yy = xx - mx * mx, xy - mx * my, yy - my * my
            log_sum = np.log(total)
            log_sum[(log_sum < _LOWEST_LOG) | (xx + yy > _MAX_SPREAD)] = np.nan
            tile = table[row : row + _TILE, column : column + _TILE]
            np.stack([log_sum, mx, my, xx, xy, yy], axis=-1, out=tile)
    return table


def _kernel_moments(points: FloatArray, nodes: FloatArray) -> FloatArray:
    """dⁿ·exp(−d²) for n = 0, 1, 2, where d = point − node."""
    distance = points[:, None] - nodes
    # The cap keeps products clear of subnormal numbers, which are slow.
    kernel = np.exp(-np.minimum(distance * distance, 200))
    return np.array([kernel, kernel * distance, kernel * distance * distance])


@jit
def _look_up(
    y: ComplexArray,
    amplitude: FloatArray,
    sigma: float,
    table: FloatArray,
    corner: complex,
    states: FloatArray,
    first_state: IntArray,
    column_width: float,
    log_f: FloatArray,
    mean: ComplexArray,
) -> None:
    """Fill whichever of ``log_f`` and ``mean`` is not empty."""
    log_scale = -math.log(math.pi * sigma * sigma)
    state_x, state_y, log_p = states[0], states[1], states[2]
    exponent = np.empty(log_p.size)
    for n in range(y.size):
        u, v = y[n].real / sigma, y[n].imag / sigma
        row, column = (u - corner.real) / _STEP + 0.5, (v - corner.imag) / _STEP + 0.5
        if 0 <= row < table.shape[0] and 0 <= column < table.shape[1]:
            i, j = np.uint32(row), np.uint32(column)
            if not math.isnan(table[i, j, 0]):
                dx, dy = (row - 0.5 - i) * _STEP, (column - 0.5 - j) * _STEP
                mx, my = table[i, j, 1], table[i, j, 2]
                bend_x = table[i, j, 3] * dx + table[i, j, 4] * dy
                bend_y = table[i, j, 4] * dx + table[i, j, 5] * dy
                if log_f.size:
                    change = dx * (2 * (mx + bend_x) - dx) + dy * (2 * (my + bend_y) - dy)
                    log_f[n] = table[i, j, 0] + change + log_scale
                else:
                    mean[n] = complex(
                        sigma * (u - dx + mx + 2 * bend_x), sigma * (v - dy + my + 2 * bend_y)
                    )
                continue

        a = amplitude[n] if amplitude.size else 1.0
        low = ((u - _REACH) / a - state_x[0]) / column_width
        high = ((u + _REACH) / a - state_x[0]) / column_width + 1
        start = np.uint64(first_state[int(min(low, _COLUMNS))] if low > 0 else 0)
        stop = np.uint64(first_state[int(max(high, 0))] if high < _COLUMNS else log_p.size)
        top = -math.inf
        for _ in range(2):
            for k in range(start, stop):
                exponent[k] = log_p[k] - (u - a * state_x[k]) ** 2 - (v - a * state_y[k]) ** 2
            for k in range(start, stop):
                top = max(top, exponent[k])
            if top > _LOWEST_LOG:
                break
            start, stop = np.uint64(0), np.uint64(log_p.size)
        total = sum_x = sum_y = 0.0
        for k in range(start, stop):
            # exp(t) as the 256th power of a series, right to 1e-9: unlike a call, it vectorises.
            t = max(exponent[k] - top, -40.0) / 256
            term = 1 + t * (1 + t * (1 / 2 + t * (1 / 6 + t * (1 / 24 + t / 120))))
            for _ in range(8):
                term *= term
            total += term
            sum_x += term * state_x[k]
            sum_y += term * state_y[k]
        if log_f.size:
            log_f[n] = top + math.log(total) + log_scale
        else:
            mean[n] = complex(sigma * sum_x / total, sigma * sum_y / total)

"""The density of y = a·Γ + w, and the mean of Γ given y."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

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
_MAX_NODES = 400_000  # 10 MB; building a larger table takes longer than summing for a stretch
_SPAN = 64  # nodes along each axis that one state adds to: _REACH either side, in whole vectors
_CHUNK = 512  # symbols whose nodes stay in the fastest cache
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
        """ln f(y); with an amplitude for each symbol, that of y = a·Γ + w. As precise as ``y``."""
        given = np.asarray(y)
        log_f = self._evaluate(given, amplitude, 1).reshape(given.shape)
        return log_f.astype(np.result_type(given.real.dtype, np.float32), copy=False)

    def posterior_mean(self, y: ArrayLike, amplitude: ArrayLike | None = None) -> ComplexArray:
        """E[Γ | y]: the soft decision with the least mean square error, as precise as ``y``."""
        given = np.asarray(y)
        mean = self._evaluate(given, amplitude, 2).view(np.complex64).reshape(given.shape)
        return mean.astype(np.result_type(given.dtype, np.complex64), copy=False)

    def _evaluate(self, y: NDArray[Any], amplitude: ArrayLike | None, width: int) -> FloatArray:
        """ln f for a ``width`` of 1; for 2, the real and imaginary part of the mean in turn."""
        # Single precision resolves σ/1000 even at 80 dB, and one type means one compilation.
        flat = np.require(y.ravel(), np.complex64, ["C", "W"])
        out, scales = np.empty(width * flat.size, np.float32), np.empty(0)
        if amplitude is not None:
            scales = np.broadcast_to(amplitude, y.shape).astype(float).ravel()
        if amplitude is None and self._table.size:
            place, work = np.empty(_CHUNK, np.uint32), np.empty((8, _CHUNK), np.float32)
            rows, columns, _ = self._table.shape
            grid = self._table.ravel(), rows, columns, self._corner
            _look_up(flat.view(np.float32), self._sigma, *grid, place, work, out)
            left = np.flatnonzero(np.isnan(out))[::width] // width
        else:
            left = np.arange(flat.size)
        index = self._first_state, self._column_width
        exponent = np.empty(self._states.shape[1])
        _sum_states(flat, left, scales, self._sigma, self._states, *index, exponent, out)
        return out


def _tabulate(points: ComplexArray, p: FloatArray, rows: int, columns: int) -> FloatArray:
    """[ln Σ, mean x, mean y, cov xx, cov xy, cov yy] of Γ − y at each node; NaN where unusable.

    The Gaussian kernel separates, so what a state adds is a product of one factor for each axis.
    """
    places = np.array([points.real, points.imag]) / _STEP
    first = np.rint(places).astype(np.intp) - _SPAN // 2
    distance = (places - first).astype(np.float32)[..., None] - np.arange(_SPAN, dtype=np.float32)
    distance *= _STEP
    exponent = -distance * distance
    exponent[0] += np.log(p).astype(np.float32)[:, None]
    # The cap keeps products clear of subnormal numbers, which are slow.
    kernel = np.exp(np.maximum(exponent, -(_REACH**2) - 1))
    table = np.empty((rows, columns, 6), np.float32)
    _add_states(first, kernel, distance, np.empty((6, columns + 2 * _SPAN), np.float32), table)
    table[..., 0] = np.log(table[..., 0])
    return table


@jit
def _add_states(
    first: IntArray, kernel: FloatArray, distance: FloatArray, sums: FloatArray, table: FloatArray
) -> None:
    """Fill the table, row by row, with Σ in place of its logarithm."""
    for i in range(table.shape[0]):
        for k in range(6):
            for column in range(sums.shape[1]):
                sums[k, column] = 0
        s, sx, sy, sxx, sxy, syy = sums[0], sums[1], sums[2], sums[3], sums[4], sums[5]
        for k in range(first.shape[1]):
            row = i - first[0, k]
            if not 0 <= row < _SPAN:
                continue
            weight, dx = kernel[0, k, row], distance[0, k, row]
            start = np.uint64(first[1, k] + _SPAN)
            for m in range(kernel.shape[2]):
                term, j = weight * kernel[1, k, m], start + np.uint64(m)
                s[j] += term
                sx[j] += term * dx
                sxx[j] += term * dx * dx
            for m in range(kernel.shape[2]):
                term, j = weight * kernel[1, k, m] * distance[1, k, m], start + np.uint64(m)
                sy[j] += term
                sxy[j] += term * dx
                syy[j] += term * distance[1, k, m]
        for column in range(table.shape[1]):
            j = np.uint64(column + _SPAN)
            share = np.float32(1) / s[j]
            mx, my = sx[j] * share, sy[j] * share
            xx, yy = sxx[j] * share - mx * mx, syy[j] * share - my * my
            usable = (s[j] > math.exp(_LOWEST_LOG)) & (xx + yy < _MAX_SPREAD)
            mark = np.float32(0 if usable else np.nan)
            table[i, column, 0], table[i, column, 1], table[i, column, 2] = s[j] + mark, mx, my
            table[i, column, 3], table[i, column, 5] = xx, yy
            table[i, column, 4] = sxy[j] * share - mx * my + mark


@jit
def _look_up(
    parts: FloatArray,
    sigma: float,
    table: FloatArray,
    height: int,
    width: int,
    corner: complex,
    place: IntArray,
    node: FloatArray,
    out: FloatArray,
) -> None:
    """Fill ``out`` from the table, and with NaN where that does not serve.

    Only the copying of nodes is left without vector instructions, so it has a loop of its own.
    ``place`` and ``node`` are room to work in: making arrays here would slow the compilation.
    """
    log_scale = np.float32(-math.log(math.pi * sigma * sigma))
    scale, step, unit = np.float32(1 / (sigma * _STEP)), np.float32(_STEP), np.float32(sigma)
    x0, y0 = np.float32(corner.real * sigma), np.float32(corner.imag * sigma)
    rows, columns = np.float32(height), np.float32(width)
    dx, dy = node[6], node[7]
    log_sum, mean_x, mean_y, xx, xy, yy = node[0], node[1], node[2], node[3], node[4], node[5]
    for first in range(0, parts.size // 2, _CHUNK):
        chunk = parts[2 * first : 2 * (first + _CHUNK)]
        count = chunk.size // 2
        for n in range(count):
            u, v = (chunk[2 * n] - x0) * scale, (chunk[2 * n + 1] - y0) * scale
            row, column = np.rint(u), np.rint(v)
            inside = (row >= 0) & (row < rows) & (column >= 0) & (column < columns)
            place[n] = 6 * np.int32(row * columns + column if inside else np.float32(0))
            dx[n], dy[n] = (u - row) * step if inside else np.float32(np.nan), (v - column) * step
        for n in range(count):
            for k in range(6):
                node[k, n] = table[place[n] + np.uint32(k)]
        if out.size < parts.size:
            log_f = out[first:]
            for n in range(count):
                mx = mean_x[n] + xx[n] * dx[n] + xy[n] * dy[n]
                my = mean_y[n] + xy[n] * dx[n] + yy[n] * dy[n]
                change = dx[n] * (mx + mx - dx[n]) + dy[n] * (my + my - dy[n])
                log_f[n] = log_sum[n] + change + log_scale
        else:
            mean = out[2 * first :]
            for n in range(count):
                bend_x, bend_y = xx[n] * dx[n] + xy[n] * dy[n], xy[n] * dx[n] + yy[n] * dy[n]
                mean[2 * n] = chunk[2 * n] + unit * (mean_x[n] + bend_x + bend_x - dx[n])
                mean[2 * n + 1] = chunk[2 * n + 1] + unit * (mean_y[n] + bend_y + bend_y - dy[n])


@jit
def _sum_states(
    y: ComplexArray,
    which: IntArray,
    amplitude: FloatArray,
    sigma: float,
    states: FloatArray,
    first_state: IntArray,
    column_width: float,
    exponent: FloatArray,
    out: FloatArray,
) -> None:
    """Fill ``out`` for the symbols ``which``, from the states near each."""
    log_scale = -math.log(math.pi * sigma * sigma)
    state_x, state_y, log_p = states[0], states[1], states[2]
    for n in which:
        u, v = y[n].real / sigma, y[n].imag / sigma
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
        if out.size > y.size:
            out[2 * n], out[2 * n + 1] = sigma * sum_x / total, sigma * sum_y / total
        else:
            out[n] = top + math.log(total) + log_scale

"""Estimate the path over the tag: the waveform that maximum-ratio combining must match."""

import numpy as np

from bstag.typing import ComplexArray, FloatArray
from receiver.ambient.paths import Delays
from receiver.dsp.selection import select

_SEARCH_SYMBOLS = 8192
_FIT_SAMPLES = 2**19


def find_delay(residual: ComplexArray, source: Delays, samples_per_symbol: float) -> ComplexArray:
    """A path of one tap, found without knowing the tag's clock or data.

    At the right delay, conj(source)·residual is the tag's own signal, which holds still for a
    symbol. At any other it is as wide as the source, and averages away.
    """
    length = max(round(samples_per_symbol), 1)
    count = residual.size // length * length
    some = slice(None, None, 1 + count // length // _SEARCH_SYMBOLS)  # the tag may start late
    rows = residual[:count].reshape(-1, length)[some]
    energies = []
    for copy in source.copies:
        shapes = copy[:count].reshape(-1, length)[some]
        energy = np.maximum(np.vecdot(shapes, shapes).real, 1e-30)
        energies.append(np.sum(np.abs(np.vecdot(shapes, rows)) ** 2 / energy, dtype=float))
    return np.asarray(np.eye(source.lags.size, dtype=complex)[np.argmax(energies)])


def refine_path(
    taps: ComplexArray,
    residual: ComplexArray,
    reference: ComplexArray,
    source: Delays,
    edges: FloatArray,
    levels: ComplexArray,
) -> tuple[ComplexArray, float]:
    """Better taps, and the share of the tag's power that the given ones miss.

    ``reference`` is the source after ``taps``, and ``levels`` are the soft decisions of the
    symbols between ``edges``, with gain and offset. What those do not explain is regressed on the
    delayed copies. The part along the reference is only a gain, so it is left out; the noise in
    the other parts had no say in the decisions, so they do not bias the fit.
    """
    bounds = np.clip(np.rint(edges).astype(np.intp), 0, residual.size)
    bounds = bounds[: np.searchsorted(bounds, bounds[0] + _FIT_SAMPLES)]
    level = np.repeat(levels[: bounds.size - 1].astype(np.complex64), np.diff(bounds))
    part = slice(bounds[0], bounds[-1])
    error = residual[part] - level * reference[part]
    energy = max(float(np.vdot(level, level).real), 1e-30)
    noise = float(np.vdot(error, error).real) / error.size / energy
    target = source.correlate(level.conj() * error, part.start) / energy
    along = source.gram @ taps / source.power(taps)
    gram = source.gram - np.outer(along, (source.gram @ taps).conj()) + 1e-4 * np.eye(taps.size)
    change = select(gram, target - along * np.vdot(taps, target), lambda _: noise)
    change -= taps * np.vdot(along, change)
    return (taps + change) / source.power(taps + change) ** 0.5, source.power(change)

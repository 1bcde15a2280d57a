"""The compiled loop that carries a circuit's charges and currents from symbol to symbol."""

import numpy as np

from bstag.jit import jit
from bstag.typing import ComplexArray, FloatArray, IntArray


@jit
def _exponentials(poles: ComplexArray, time: float, out: ComplexArray) -> None:
    """e^(p·t) to 1e-7, as the 32nd power of a Taylor series. np.exp is far slower."""
    for mode in range(poles.size):
        turns = poles[mode].imag * time / (2 * np.pi)
        w = complex(max(poles[mode].real * time, -20.0), 2 * np.pi * (turns - np.rint(turns))) / 32
        value = 1 / 24 + w * (1 / 120 + w * (1 / 720))
        value = 1 + w * (1 + w * (1 / 2 + w * (1 / 6 + w * value)))
        for _ in range(5):
            value *= value
        out[mode] = value


@jit
def add_transients(
    mean: ComplexArray,
    states: IntArray,
    starts: FloatArray,
    steady: ComplexArray,
    project: ComplexArray,
    shape: ComplexArray,
    poles: ComplexArray,
    per_sample: FloatArray,
    areas: ComplexArray,
    followed: IntArray,
    lasts: FloatArray,
    rest_row: ComplexArray,
) -> None:
    """Add the mean of Γ(t) − Γ_s to each sample. See :class:`bstag.circuit.modes.Modes`.

    Times count samples. The first ``followed[s]`` modes of a state are rendered, each for as long
    as it ``lasts``. The area of the rest, ``rest_row[s]``·d, goes into the switching's sample.
    """
    stores = steady.shape[1]
    kind = project.dtype
    deviation, amplitude = np.zeros(stores, kind), np.zeros(stores, kind)
    at_edge, at_stop = np.zeros(stores, kind), np.zeros(stores, kind)
    # Real and imaginary parts apart, so that the loop over the modes is vectorised.
    real, imag = np.zeros_like(per_sample[0, 0]), np.zeros_like(per_sample[0, 0])
    for symbol in range(1, states.size):
        state, start = states[symbol], starts[symbol]
        if start >= mean.size:
            break
        stop = min(starts[symbol + 1], mean.size) if symbol + 1 < states.size else mean.size
        first, last = max(int(np.floor(start)), 0), min(int(np.floor(stop)), mean.size - 1)
        count = followed[state]
        own_poles, own_areas = poles[state, :count], areas[state]

        # The area that is left of all the modes: at the start, at each sample edge, at the stop.
        left = left_at_stop = 0j
        for n in range(stores):
            deviation[n] += steady[states[symbol - 1], n] - steady[state, n]
            left += rest_row[state, n] * deviation[n]
        np.dot(project[state, :count], deviation, amplitude[:count])
        _exponentials(own_poles, stop - start, at_stop)
        for mode in range(count):
            at_stop[mode] *= amplitude[mode]
            left_at_stop += at_stop[mode] * own_areas[mode]
        np.dot(at_stop[:count], shape[state, :count], deviation)
        if last < 0:
            continue

        if start < 0:
            left = 0j
            _exponentials(own_poles, -start, at_edge)
            for mode in range(count):
                amplitude[mode] *= at_edge[mode]
        _exponentials(own_poles, first + 1 - max(start, 0.0), at_edge)
        for mode in range(count):
            left += amplitude[mode] * own_areas[mode]
            area = at_edge[mode] * amplitude[mode] * own_areas[mode]
            real[mode], imag[mode] = area.real, area.imag
        cos, sin = per_sample[state, 0], per_sample[state, 1]
        for sample in range(first, last):
            while count and lasts[state, count - 1] < sample + 1 - start:
                count -= 1
            total_real = total_imag = 0.0
            for mode in range(count):
                x, y = real[mode], imag[mode]
                total_real, total_imag = total_real + x, total_imag + y
                real[mode], imag[mode] = (
                    x * cos[mode] - y * sin[mode],
                    x * sin[mode] + y * cos[mode],
                )
            total = complex(total_real, total_imag)
            mean[sample] += left - total
            left = total
        mean[last] += left - left_at_stop

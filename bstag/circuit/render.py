"""The compiled loop that carries a circuit's charges and currents from symbol to symbol."""

import numpy as np

from bstag.jit import jit
from bstag.typing import BoolArray, ComplexArray, FloatArray, IntArray

_NEGLIGIBLE = 1e-8  # of Γ, in one sample
_DEAD = -18.0  # the exponent at which a mode has fallen that far


@jit
def add_transients(
    mean: ComplexArray,
    states: IntArray,
    starts: FloatArray,
    steady: ComplexArray,
    project: ComplexArray,
    shape: ComplexArray,
    poles: ComplexArray,
    per_sample: ComplexArray,
    areas: ComplexArray,
    lumped: BoolArray,
    lumped_row: ComplexArray,
) -> None:
    """Add the mean of Γ(t) − Γ_s to each sample. See :class:`bstag.circuit.modes.Modes`.

    Times count samples. The ``lumped`` modes go together into the sample of the switching.
    """
    stores = steady.shape[1]
    z, deviation = steady[states[0]].copy(), np.empty(stores, np.complex128)
    for symbol in range(1, states.size):
        state, start = states[symbol], starts[symbol]
        if start >= mean.size:
            break
        stop = min(starts[symbol + 1], mean.size) if symbol + 1 < states.size else mean.size
        first, last = max(int(np.floor(start)), 0), min(int(np.floor(stop)), mean.size - 1)

        whole = 0j
        for n in range(stores):
            deviation[n] = z[n] - steady[state, n]
            z[n] = steady[state, n]
            whole += lumped_row[state, n] * deviation[n]
        if start >= 0:
            mean[first] += whole

        for mode in range(stores):
            if lumped[state, mode]:
                continue
            pole, amplitude, at_stop = poles[state, mode], 0j, 0j
            for n in range(stores):
                amplitude += project[state, mode, n] * deviation[n]
            if pole.real * (stop - start) > _DEAD:
                at_stop = amplitude * np.exp(pole * (stop - start))
                for n in range(stores):
                    z[n] += at_stop * shape[state, mode, n]

            # What is left of the mode's area, at one sample edge after another.
            left = areas[state, mode] * amplitude
            if last < 0 or abs(left.real) + abs(left.imag) < _NEGLIGIBLE:
                continue
            at_edge = left * np.exp(pole * (first + 1 - start))
            if start < 0:
                left *= np.exp(-pole * start)
            sample = first
            while sample < last and abs(left.real) + abs(left.imag) > _NEGLIGIBLE:
                mean[sample] += left - at_edge
                left = at_edge
                at_edge *= per_sample[state, mode]
                sample += 1
            mean[sample] += left - areas[state, mode] * at_stop

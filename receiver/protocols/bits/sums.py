"""The loops that touch every sample. Times are in samples, and sample n lasts from n to n + 1."""

import numpy as np

from bstag.jit import jit
from bstag.typing import ComplexArray, FloatArray


class RunningSum:
    """Samples that were mixed down by ``cycles``, kept so that any mean costs the same.

    The sum is stored every ``step`` samples, and is a straight line in between.
    """

    def __init__(self, samples: ComplexArray, cycles: float, step: int) -> None:
        self._step = step
        table = np.exp(-2j * np.pi * cycles * np.arange(step)).astype(np.complex64)
        turn = complex(np.exp(-2j * np.pi * cycles * step))
        self._sums = np.empty(samples.size // step + 1, complex)
        _accumulate(samples.view(np.float32), table.view(np.float32), turn, self._sums)

    def means(self, starts: FloatArray, width: float) -> ComplexArray:
        """The mean over ``width`` samples from each start."""
        return self.parts(starts, starts + width, 1)[:, 0]

    def parts(self, starts: FloatArray, stops: FloatArray, count: int) -> ComplexArray:
        """One row for each interval: the means over its ``count`` equal parts."""
        means = np.empty((starts.size, count), np.complex64)
        _parts(self._sums, np.ascontiguousarray(starts), stops.copy(), 1 / self._step, means)
        return means

    def cells(self, steps: int, width: int) -> ComplexArray:
        """The means over ``width`` cells of ``steps`` steps, from each cell on."""
        sums = self._sums[::steps]
        means = (sums[width:] - sums[:-width]).astype(np.complex64)
        means *= np.float32(1 / (steps * width * self._step))
        return means


def turned(samples: ComplexArray, phases: FloatArray, block: int) -> ComplexArray:
    """samples·exp(−jφ), where φ runs straight between ``phases``, given at the blocks' middles."""
    if phases.size < 2:
        phases = np.append(phases, phases)
    slopes = np.diff(phases) / block
    # The first and the last line go on to the ends.
    firsts = np.append(0, block // 2 + block * np.arange(1, slopes.size))
    starts = phases[:-1] + slopes * (firsts - (block - 1) / 2 - block * np.arange(slopes.size))
    out = np.empty_like(samples)
    _turn(samples, np.append(firsts, samples.size), np.exp(-1j * starts), np.exp(-1j * slopes), out)
    return out


@jit
def _accumulate(x: FloatArray, table: FloatArray, turn: complex, sums: ComplexArray) -> None:
    total, rotor, size = 0j, 1 + 0j, np.uint64(table.size)
    sums[0] = 0
    one, two = np.uint64(1), np.uint64(2)
    for k in range(sums.size - 1):
        first = np.uint64(k) * size
        re = im = np.float32(0)
        for pair in range(size // two):
            n = two * np.uint64(pair)
            re += x[first + n] * table[n] - x[first + n + one] * table[n + one]
            im += x[first + n] * table[n + one] + x[first + n + one] * table[n]
        total += rotor * complex(re, im)
        rotor *= turn
        sums[k + 1] = total


@jit
def _parts(
    sums: ComplexArray, starts: FloatArray, stops: FloatArray, per_sample: float, out: ComplexArray
) -> None:
    count = out.shape[1]
    for row in range(starts.size):
        width = (stops[row] - starts[row]) / count
        left = 0j
        for part in range(count + 1):
            place = (starts[row] + part * width) * per_sample
            whole = min(max(int(place), 0), sums.size - 2)
            here, share = sums[np.uint64(whole)], place - whole
            rise = sums[np.uint64(whole + 1)] - here
            right = complex(here.real + share * rise.real, here.imag + share * rise.imag)
            if part:
                rise = right - left
                out[row, part - 1] = complex(rise.real / width, rise.imag / width)
            left = right


@jit
def _turn(
    x: ComplexArray,
    firsts: np.ndarray,
    rotors: ComplexArray,
    turns: ComplexArray,
    out: ComplexArray,
) -> None:
    for line in range(rotors.size):
        rotor, turn = rotors[line], turns[line]
        for n in range(firsts[line], min(firsts[line + 1], x.size)):
            out[np.uint64(n)] = x[np.uint64(n)] * rotor
            rotor *= turn

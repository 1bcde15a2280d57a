"""Where a reply can be: an energy detector for each octave of chip lengths.

The search for preambles costs a hundred times as much, and goes only where this finds more than
noise. The noise is measured in the recording itself, with its direction relative to the carrier, so
a tag still shows beside the leakage's phase noise. A false alarm costs only time.
"""

import cmath
import math

import numpy as np

from bstag.jit import jit
from bstag.typing import BoolArray, ComplexArray, FloatArray
from receiver.protocols.gen2.chips import Signal, power

_SHORTEST = 1.7  # octave k holds chips of 1 to 2 times this, times 2ᵏ samples

_BLOCK = 16  # outputs of the filter, two in a chip: they hold about 7 independent values
_FREEDOM = 6.5
_SPANS = (4, 12, 32)  # blocks: an RN16 in FM0, in Miller-2, and a weak one in Miller-8
# Real noise has long tails. Unless replies are weak, a lower threshold adds at most
# a small share of the time. A weak reply that is found lowers it for good.
_SIGMAS, _SMALL_SHARE = {True: (1.5,), None: (3.0,), False: (12.0, 6.0, 3.0)}, 0.02
_COLOURED = 2.0
_LEAST_CAP = 1.5
_CARRIER_OFF = 0.01  # of its usual power
_FEWEST_BLOCKS, _FLOOR_BLOCKS = 24, 1024  # that show the noise
_FLATTEST = 0.998
# Along one axis, noise passes so many times its mean in 1 block of 70. The rest have this mean.
_QUIET, _QUIET_MEAN = 2.6, 0.975


def noise_floor(
    signal: Signal, octave: int, taken: FloatArray, pauses: bool
) -> tuple[float, complex]:
    """The noise's power and shape outside the ``taken`` stretches; 0 if too little is left.

    Without clear ``pauses`` the replies may pass for noise. They hardly reach far below their own
    band, so a floor there counts if it is lower. With pauses, these may still be too short for
    this octave's blocks, and a floor far above that of shorter chips is not believed.
    """

    def floor(octave: int, factor: float = 1.0) -> tuple[float, complex]:
        noise, shape = _noise(signal, 1 << octave, _free(taken, 1 << octave, signal.size))
        return factor * noise, shape

    if pauses:
        others = [floor(octave - 2, _COLOURED)] if octave > 2 else []
    else:
        others = [floor(octave + 2), floor(octave + 3)]
    return min([floor(octave), *(each for each in others if each[0])], key=lambda each: each[0])


def active(
    signal: Signal,
    octave: int,
    taken: FloatArray,
    floor: tuple[float, complex],
    span: tuple[int, int],
    weak: bool | None,
) -> FloatArray:
    """Stretches within a span of samples, in rows of start and stop, outside the ``taken`` ones.

    Less evidence will do in an octave that has had ``weak`` replies. None says that there has been
    no reply yet, in any octave.
    """
    step, real = 1 << octave, not signal.level.imag and not signal.sums[-1].imag
    free, (noise, shape), (first, last) = _free(taken, step, signal.size), floor, span
    free[: first // (_BLOCK * step)] = free[last // (_BLOCK * step) + 1 :] = False
    if noise:
        energy = _whitened(signal.sums, signal.level, step, free, noise, 0j if real else shape)
        _ignore_switching(signal.sums, signal.level, _BLOCK * step, signal.carrier_power, energy)
        sigma = math.sqrt((1 + real) / _FREEDOM)
        passed = (free & _above_noise(energy.copy(), n * sigma) for n in _SIGMAS[weak])
        found = next(passed)
        for more in passed:
            added, most = (
                np.flatnonzero(more & ~found),
                int(_SMALL_SHARE * (last - first) / _BLOCK / step),
            )
            found[added[:most]] = True
            if added.size > most:
                break
        free = found
    ends = np.flatnonzero(np.diff(free, prepend=False, append=False)).reshape(-1, 2)
    # A block's filter reaches 6 steps on, and a reply may begin in the block before.
    return np.asarray(np.clip((ends - [1, -0.5]) * (_BLOCK * step), first, last))


def over_noise(signal: Signal, chip_samples: float, start: float, stop: float) -> float:
    """The power between two samples, over that of the noise about them."""
    step = 1 << octave_of(chip_samples)
    free, size = _free(np.empty((0, 2)), step, signal.size), _BLOCK * step
    first, last = int(start) // size, min(int(stop) // size, free.size)
    free[: max(first - _FLOOR_BLOCKS // 2, 0)] = free[last + _FLOOR_BLOCKS // 2 :] = False
    total = _moments(signal.sums, signal.level, step, np.arange(first, last))[0]
    noise = _noise(signal, step, free)[0]
    return float(total.mean()) / noise if noise and total.size else 0.0


def octave_of(chip_samples: float) -> int:
    return max(math.floor(math.log2(chip_samples / _SHORTEST)), 0)


def _noise(signal: Signal, step: int, free: BoolArray) -> tuple[float, complex]:
    """The power and the shape of the quietest blocks; 0 if there are too few."""
    blocks, size = np.flatnonzero(free), _BLOCK * step
    blocks = blocks[:: blocks.size // _FLOOR_BLOCKS + 1]
    # A reader that has switched its carrier off has taken its noise with it.
    carrier = (signal.sums[(blocks + 1) * size] - signal.sums[blocks * size]) / size + signal.level
    blocks = blocks[np.abs(carrier) ** 2 >= _CARRIER_OFF * signal.carrier_power]
    if blocks.size < _FEWEST_BLOCKS:
        return 0.0, 0j
    total, pseudo = _moments(signal.sums, signal.level, step, blocks)
    # Each principal axis has its own floor: a reply may be lost in one, and fill the other.
    quiet = np.ones(total.size, bool)
    for _ in range(2):
        axis = cmath.exp(1j * cmath.phase(pseudo[quiet].sum()))
        lean = (pseudo * axis.conjugate()).real
        (major, below), (minor, also) = _floor((total + lean) / 2), _floor((total - lean) / 2)
        quiet = (total + lean <= 2 * below) & (total - lean <= 2 * also)
    noise = major + minor + signal.floor * step + 1e-300
    return noise, axis * min(max((major - minor) / noise, -_FLATTEST), _FLATTEST)


@jit
def _floor(powers: FloatArray) -> tuple[float, float]:
    """The mean of the lowest cluster, by mean shift from below, and where that cluster ends."""
    low, high = 1e-300, 1e300
    for _ in range(14):
        middle, count = math.sqrt(low) * math.sqrt(high), 0
        for value in powers:
            count += value <= middle
        low, high = (low, middle) if count > powers.size // 100 else (middle, high)
    for _ in range(10):
        total, count = 0.0, 0
        for value in powers:
            total, count = (
                total + value * (value <= _QUIET * high),
                count + (value <= _QUIET * high),
            )
        high = max(total / count, 1e-300) / _QUIET_MEAN
    return high, _QUIET * high


@jit
def _free(taken: FloatArray, step: int, samples: int) -> BoolArray:
    """The blocks whose filter touches nothing that is taken."""
    size = _BLOCK * step
    free = np.ones(max((samples - 5 * step) // size, 0), np.bool_)
    for row in range(len(taken)):
        first = max(int(taken[row, 0] - 6 * step) // size, 0)
        for block in range(first, min(int(taken[row, 1] + step) // size + 1, free.size)):
            free[block] = False
    return free


@jit
def _block(sums: ComplexArray, level: complex, step: int, block: int) -> tuple[float, complex]:
    """E|d|² and E[d²] with the carrier along the real axis; d is a second difference of chips.

    White noise gives the same power in every octave.
    """
    first = block * _BLOCK * step
    total, pseudo = 0.0, 0j
    for n in range(first, first + _BLOCK * step, step):
        outer = sums[np.uint64(n + 6 * step)] - sums[np.uint64(n)]
        inner = sums[np.uint64(n + 4 * step)] - sums[np.uint64(n + 2 * step)]
        d = complex(outer.real - 3 * inner.real, outer.imag - 3 * inner.imag)
        total, pseudo = total + power(d), pseudo + d * d
    carrier = (sums[first + _BLOCK * step] - sums[first] + level * (_BLOCK * step)).conjugate()
    scale = 1 / (_BLOCK * step)
    return total * scale, pseudo * carrier * carrier * (scale / (power(carrier) + 1e-300))


@jit
def _moments(
    sums: ComplexArray, level: complex, step: int, blocks: np.ndarray
) -> tuple[FloatArray, ComplexArray]:
    total, pseudo = np.empty(blocks.size), np.empty(blocks.size, np.complex128)
    for n in range(blocks.size):
        total[n], pseudo[n] = _block(sums, level, step, blocks[n])
    return total, pseudo


@jit
def _whitened(
    sums: ComplexArray, level: complex, step: int, free: BoolArray, noise: float, shape: complex
) -> FloatArray:
    """Each free block's energy over the noise's, less 1."""
    energy, scale = np.zeros(free.size), 1 / (noise * (1 - power(shape)))
    for block in range(free.size):
        if free[block]:
            total, pseudo = _block(sums, level, step, block)
            energy[block] = (total - (pseudo * shape.conjugate()).real) * scale - 1
    return energy


@jit
def _ignore_switching(
    sums: ComplexArray, level: complex, size: int, carrier: float, energy: FloatArray
) -> None:
    """Give no energy to the blocks about which the carrier comes on or goes off."""
    for block in range(2, energy.size - 2):
        if energy[block] > _LEAST_CAP:
            before = power((sums[(block - 1) * size] - sums[(block - 2) * size]) / size + level)
            after = power((sums[(block + 3) * size] - sums[(block + 2) * size]) / size + level)
            if min(before, after) < _CARRIER_OFF * carrier < max(before, after) / 25:
                energy[block] = 0


@jit
def _above_noise(energy: FloatArray, limit: float) -> BoolArray:
    """The blocks of every span that is too strong. A longer span counts only the other blocks.

    No block counts for more than a part of the threshold, so that a lone edge passes none.
    """
    found, cap = np.zeros(energy.size, np.bool_), max(0.75 * limit, _LEAST_CAP)
    for block in range(energy.size):
        energy[block] = min(energy[block], cap)
    for span in _SPANS:
        total, done, least = 0.0, 0, limit * math.sqrt(span)
        for block in range(energy.size):
            total += energy[block] - (energy[block - span] if block >= span else 0.0)
            if total > least:
                for inside in range(max(block - span + 1, done), block + 1):
                    found[inside] = True
                done = block + 1
        for block in range(energy.size):
            if found[block]:
                energy[block] = min(energy[block], limit / math.sqrt(span))
    for block in range(energy.size):  # a weak reply shows only some way in
        for later in range(block + 1, min(block + _SPANS[0], energy.size)):
            found[block] |= found[later]
    return found

"""Estimate the direct path from the source, and take it out of one antenna's samples."""

from dataclasses import dataclass

import numpy as np

from bstag.tone import tone
from bstag.typing import ComplexArray
from receiver.ambient.paths import Delays
from receiver.dsp.selection import select
from receiver.dsp.smoothing import smooth, spread, strongest_line

_BLOCK_SYMBOLS = 16  # of the tag, whose data are the noise against which the path is followed
_MOST_ROUNDS = 3  # single precision leaves about −50 dB, and each round fits what is left
_FIT_ERROR = 1e-2  # of the power: a round does not look for taps that its own error could explain
_SPUR_SAMPLES = 2**16
_SPUR_SIGNIFICANCE = 25.0  # times the power of one bin within the source's band


@dataclass(frozen=True, eq=False)
class Cancelled:
    """What is left of one antenna's samples: the tag's modulation about its mean, and noise."""

    residual: ComplexArray
    taps: ComplexArray
    """The direct path. It includes the mean of the tag's reflection, which looks just the same."""
    image: complex
    """The gain of the mirror image that IQ imbalance made."""
    spur_cycles: float | None
    """The frequency of a stray tone, from the source's carrier."""
    block_phases: ComplexArray
    block: int

    def phase(self, count: int) -> ComplexArray:
        """The turn of the direct path that was taken out of the ``count`` valid samples."""
        return _expand(self.block_phases, self.block, count)


def cancel_direct(
    samples: ComplexArray,
    carrier: ComplexArray,
    source: Delays,
    samples_per_symbol: float,
) -> Cancelled:
    """Cancel the direct path in samples that were mixed down by ``carrier``.

    Outside ``source.valid`` the residual is zero.
    """
    valid = source.valid
    block, count = round(_BLOCK_SYMBOLS * samples_per_symbol), valid.stop - valid.start
    # The oscillators' phase noise turns both paths alike, so the strong one steadies the weak one.
    gains = _follow(samples[valid], source.aligned[valid], block)
    phases = np.exp(1j * np.angle(gains))
    turn = _expand(phases.conj(), block, count)
    steady = samples[valid] * turn

    taps, rest = np.zeros(source.lags.size, complex), steady.copy()
    direct: ComplexArray = np.zeros_like(steady)
    for _ in range(_MOST_ROUNDS):
        change = _proven_taps(rest, source, valid.start)
        if not change.any():
            break
        taps += change
        direct = source.filter(taps)[valid]
        np.subtract(steady, direct, out=rest)
    rest -= _expand(_follow(rest, direct, block), block, count) * direct

    turn *= carrier[valid].conj()
    _remove(rest, turn)  # the mixer's DC
    turn *= turn
    turn *= steady.conj()
    _remove(turn, direct)  # a real source on the centre frequency is nearly its own image
    image = _remove(rest, turn)
    spur_cycles = _spur(rest, source)
    if spur_cycles is not None:
        wave = tone(spur_cycles, 0, count)
        rest -= _expand(_follow(rest, wave, block), block, count) * wave
    # What has just been taken out may have hidden the weakest taps.
    if (change := _proven_taps(rest, source, valid.start)).any():
        taps += change
        rest -= source.filter(change)[valid]
    residual = np.pad(rest, (valid.start, samples.size - valid.stop))
    return Cancelled(residual, taps, image, spur_cycles, phases, block)


def _proven_taps(values: ComplexArray, source: Delays, start: int) -> ComplexArray:
    """The taps that explain more than chance would: any other only takes up the tag's data."""
    power = float(np.vdot(values, values).real) / values.size
    chips = values.size / source.samples_per_chip
    target = source.correlate(values, start) / values.size
    return select(source.gram, target, lambda merit: max(power - merit, _FIT_ERROR * power) / chips)


def _follow(values: ComplexArray, shape: ComplexArray, block: int) -> ComplexArray:
    """The slow gain of ``shape`` within ``values``, at the middle of each block."""
    whole = values.size // block * block
    rows, shapes = values[:whole].reshape(-1, block), shape[:whole].reshape(-1, block)
    gains = np.vecdot(shapes, rows) / np.maximum(np.vecdot(shapes, shapes).real, 1e-30)
    return smooth(gains.astype(complex)).values


def _expand(values: ComplexArray, block: int, count: int) -> ComplexArray:
    """Straight lines between values that belong to the middles of blocks."""
    return spread(values, (block - 1) / 2, block, count)


def _remove(values: ComplexArray, shape: ComplexArray) -> complex:
    """Subtract the best multiple of ``shape`` in place, and return it."""
    gain = complex(np.vdot(shape, values)) / max(float(np.vdot(shape, shape).real), 1e-30)
    values -= gain * shape
    return gain


def _spur(rest: ComplexArray, source: Delays) -> float | None:
    """The frequency of a tone that stands out of the tag's own spectrum."""
    head = rest[:_SPUR_SAMPLES]
    cycles = strongest_line(head).cycles
    line = abs(np.vdot(tone(cycles, 0, head.size), head)) ** 2
    bin_power = float(np.vdot(head, head).real) * source.samples_per_chip
    return cycles if line > _SPUR_SIGNIFICANCE * bin_power else None

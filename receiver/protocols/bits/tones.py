"""Where in the spectrum the subcarriers are."""

import numpy as np
from scipy import fft

from bstag.typing import ComplexArray, FloatArray
from receiver.dsp.smoothing import vertex
from receiver.protocols.bits.front import AS_IS, Front, spectrum
from receiver.protocols.bits.sums import RunningSum

_PEAKS = 4
_WEAKEST_PEAK = 0.02  # of the strongest
_FEWEST_CYCLES = 1.7  # in a chip. With one, a subcarrier is just a line code.
_CLOSEST_TONES = 0.25  # in chip rates; MSK has 0.5
_CELLS = 8  # of a chip, whose spectrum then reaches 4 chip rates to each side
_OFFSETS = np.arange(-12, 13) / 4  # in chip rates


def can_be_tones(tones: tuple[float, ...], chip: float, *, one_sided: bool = False) -> bool:
    """Whether these can be the subcarriers of chips of this length."""
    cycles = np.array(tones) * chip
    if len(tones) == 2 and np.ptp(cycles) < _CLOSEST_TONES:
        return False
    return one_sided or bool(np.abs(cycles).max() > _FEWEST_CYCLES < 2 * np.abs(cycles).min())


class Peaks:
    """The humps of a spectrum, where subcarriers may be."""

    def __init__(self, x: ComplexArray, front: Front) -> None:
        self._size = size = min(1 << max(x.size // 16, 16).bit_length() - 1, 2**16)
        power = spectrum(x, size, 31)
        self._sums = np.cumsum(np.tile(power, 3))
        self.front, self._floor = front, float(np.median(power))
        self.one_sided = front.kind == AS_IS and not front.real
        """There is no carrier to tell from, so a tone may be at any frequency, even at 0."""

    def at_width(self, width: float) -> list[float]:
        """The middles of the strongest bands of this width, in cycles per sample."""
        size = self._size
        reach = int(np.clip(width * size / 2, 1, size // 4))
        power = self._sums[size + reach :][:size] - self._sums[size - reach - 1 :][:size]
        power = power / (2 * reach + 1) - self._floor
        free = np.where((power >= np.roll(power, 1)) & (power >= np.roll(power, -1)), power, 0)
        if self.front.real:
            free[size // 2 + 1 :] = 0
        if not self.one_sided:
            free[np.abs(np.fft.fftfreq(size)) < width] = 0
        least = max(_WEAKEST_PEAK * free.max(), self._floor / np.sqrt(2 * reach + 1))
        found: list[float] = []
        while len(found) < _PEAKS and free[peak := int(np.argmax(free))] > least:
            around = power[np.arange(peak - 1, peak + 2) % size]
            cycles = (peak + vertex(np.maximum(around, 0))) / size
            found.append(cycles - (cycles > 0.5 and not self.front.real))
            free[np.arange(peak - 2 * reach, peak + 2 * reach + 1) % size] = 0
        return found


def two_tones(
    x: ComplexArray, chip: float, edges: FloatArray, near: list[float], front: Front
) -> tuple[float, float]:
    """The tone that varies most from chip to chip, and the one that is on while that is off."""
    step, x = max(int(chip / 16), 1), x[: int(edges[-1]) + 1]
    turns = np.exp(-2j * np.pi * np.outer(np.arange(_CELLS), _OFFSETS) / _CELLS)
    cycles = np.add.outer(near, _OFFSETS / chip).ravel()
    parts = [RunningSum(x, f, step).parts(edges[:-1], edges[1:], _CELLS) for f in near]
    sizes = np.abs(np.vstack([turns.T.astype(np.complex64) @ each.T for each in parts]))
    sizes = sizes[:, _active(np.max(sizes, axis=0))]
    rank = sizes.shape[1] // 20
    sizes -= np.partition(sizes, rank, axis=1)[:, [rank]]  # a spur is always there
    sizes[(np.abs(cycles - 0.25 * front.real) > (0.25 if front.real else 1))] = 0
    first = int(np.argmax(np.mean(sizes**2, axis=1)))
    beyond = np.mean(np.maximum(sizes - sizes[first], 0) ** 2, axis=1)
    together = np.mean(np.minimum(sizes, sizes[first]) ** 2, axis=1)  # as with its mirror image
    second = int(np.argmax(beyond**2 / (beyond + together / 4 + 1e-30)))
    return float(min(cycles[[first, second]])), float(max(cycles[[first, second]]))


def _active(sizes: FloatArray) -> np.ndarray:
    """Which chips belong to packets, if the tag rests in between."""
    level = np.convolve(sizes, np.ones(min(16, sizes.size)), "same")
    low, high = np.sort(level)[[level.size // 10, -1 - level.size // 100]]
    return np.asarray(level >= (low + high) / 2 * (high > 1.6 * low))


def centre_of(x: ComplexArray, cycles: float) -> float:
    """The frequency about which the spectrum is most alike, without a carrier to mark it."""
    size = min(1 << (x.size // 8).bit_length() - 1, 2**16)
    sizes = np.sqrt(spectrum(x, size, 15))
    twice = int(np.argmax(fft.irfft(fft.rfft(sizes) ** 2, size))) / size
    return cycles + (twice / 2 - cycles + 0.25) % 0.5 - 0.25

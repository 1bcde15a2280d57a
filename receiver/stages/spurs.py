"""Take out stray tones: strong ones from the samples, and what is left from the symbols."""

import numpy as np

from bstag.tone import tone
from bstag.typing import ComplexArray, IntArray
from receiver.stages.carrier import SpectralLine, Survey, wrap
from receiver.stages.smoothing import between_blocks, block_means, smooth, strongest_line

_MAX_SPURS = 3
_OVER_OWN_LINES = 8.0  # a spur exceeds the strongest line of the tag's own pattern this much
_HARMLESS = 0.01  # of the power in the tag's band; the symbols deal with a weaker one
_SIGNIFICANT = 14.0  # plus the logarithm of the number of bins: a false tone once in 1e6


def strong_spurs(
    survey: Survey,
    carrier_cycles: float,
    known_cycles: list[float],
    symbol_cycles: float,
    line_share: float,
) -> list[SpectralLine]:
    """The lines that neither the mixer nor the tag explains, with their distance from the carrier.

    A repeated pattern is itself made of lines; the strongest holds ``line_share`` of its power.
    """
    spurs = []
    band = survey.band_power(carrier_cycles, 2 * symbol_cycles)
    for line in survey.lines:
        offset = wrap(line.cycles - carrier_cycles)
        if min(abs(wrap(line.cycles - at)) for at in known_cycles) < 4 * survey.resolution_cycles:
            continue
        rest = band - line.power * (abs(offset) < symbol_cycles)
        limit = max(_OVER_OWN_LINES * line_share, _HARMLESS)
        if limit < 1 and line.power > limit * rest:
            spurs.append(SpectralLine(offset, line.power))
    return spurs[:_MAX_SPURS]


def remove_spur(baseband: ComplexArray, cycles: float, block: int) -> None:
    """Follow a tone near this frequency through the samples, and subtract it in place."""
    means = block_means(baseband * tone(-cycles, 0, baseband.size), block).astype(complex)
    line = strongest_line(means, 0.1)
    wave = tone(cycles + line.cycles / block, 0, baseband.size)
    level = smooth(block_means(baseband * wave.conj(), block).astype(complex)).values
    baseband -= wave * between_blocks(level, block, np.arange(baseband.size))


def has_tone(errors: ComplexArray, pilots: IntArray, count: int) -> bool:
    """Whether the pilots' errors, in a stretch of ``count`` symbols, hold a tone."""
    step = max(int(np.gcd.reduce(np.diff(pilots))), int(np.median(np.diff(pilots))))
    on_grid = pilots % step == np.bincount(pilots % step).argmax()
    grid = np.zeros(count // step + 1, np.complex64)
    grid[pilots[on_grid] // step] = errors[on_grid]
    return bool(strongest_line(grid).snr > np.log(grid.size) + _SIGNIFICANT)


def weak_tone(errors: ComplexArray, pilots: IntArray) -> ComplexArray | None:
    """The strongest tone in the symbols, or None if the pilots do not confirm it.

    Pilots alone are too sparse to tell its frequency, so that comes from all ``errors``, which
    for data are those against soft decisions. Its amplitude comes from the pilots alone.
    """
    wave = tone(strongest_line(errors).cycles, 0, errors.size)
    turned = (errors[pilots] * wave[pilots].conj()).astype(complex)
    level = smooth(turned).values
    if np.sum(np.abs(level) ** 2) < _SIGNIFICANT * np.var(turned - level):
        return None
    return np.asarray(wave * np.interp(np.arange(errors.size), pilots, level), np.complex64)

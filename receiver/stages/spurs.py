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


def remove_spur(baseband: ComplexArray, cycles: float, doubt_cycles: float, block: int) -> None:
    """Follow the tone within ``doubt_cycles`` of ``cycles``, and subtract it in place."""

    def line_of(samples: ComplexArray, near: float) -> tuple[ComplexArray, ComplexArray]:
        means = block_means(samples * tone(-near, 0, samples.size), block).astype(complex)
        offset = strongest_line(means, min(doubt_cycles * block, 0.25)).cycles / block
        wave = tone(near + offset, 0, samples.size)
        return wave, block_means(samples * wave.conj(), block).astype(complex)

    # The carrier is far stronger, and would leak into the spur's block means.
    carrier, level = line_of(baseband, 0.0)
    wave, level = line_of(baseband - carrier * complex(level.mean()), cycles)
    baseband -= wave * between_blocks(smooth(level).values, block, np.arange(baseband.size))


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

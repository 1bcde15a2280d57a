"""Take out stray tones: strong ones from the samples, and what is left from the symbols."""

import numpy as np

from bstag.tone import tone
from bstag.typing import ComplexArray, IntArray
from receiver.dsp.smoothing import between_blocks, block_means, smooth, spread, strongest_line
from receiver.stages.carrier import SpectralLine, Survey, wrap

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

    ``line_share`` is the share of the tag's power in the strongest of its own lines.
    """
    spurs = []
    for line in survey.lines:
        offset = wrap(line.cycles - carrier_cycles)
        if min(abs(wrap(line.cycles - at)) for at in known_cycles) < 4 * survey.resolution_cycles:
            continue
        if is_foreign(survey, line, offset, symbol_cycles, line_share):
            spurs.append(SpectralLine(offset, line.power))
    return spurs[:_MAX_SPURS]


def is_foreign(
    survey: Survey, line: SpectralLine, offset: float, symbol_cycles: float, line_share: float
) -> bool:
    """Whether a line, ``offset`` cycles from the carrier, is too strong to be the tag's own."""
    rest = survey.band_power(line.cycles - offset, 2 * symbol_cycles, without=[line.cycles])
    return line.power * (1 - line_share) > max(_OVER_OWN_LINES * line_share, _HARMLESS) * rest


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


def hidden_tone(errors: ComplexArray, pilots: IntArray) -> ComplexArray | None:
    """A tone that the pilots alone take for drift, from ``errors`` that include all drift."""
    length = 2 * int(np.max(np.diff(pilots)))
    if errors.size < 2 * length:
        return None
    fast = errors - spread(block_means(errors, length), (length - 1) / 2, length, errors.size)
    of_data = fast.copy()
    of_data[pilots] = 0
    line = strongest_line(of_data)
    is_tone = line.snr > 4 * (np.log(errors.size) + _SIGNIFICANT) and abs(line.cycles) * length > 1
    return weak_tone(fast, pilots) if is_tone else None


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

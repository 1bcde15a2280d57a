"""Take strong stray tones out of the samples, before they spoil the lock."""

from dataclasses import dataclass
from typing import Self

from bstag.tone import tone
from bstag.typing import ComplexArray
from receiver.dsp.smoothing import block_means, smooth, spread, strongest_line
from receiver.stages.carrier import SpectralLine, Survey, wrap

_MAX_SPURS = 3
_OVER_OWN_LINES = 8.0  # a spur exceeds the strongest line of the tag's own pattern this much
_HARMLESS = 0.01  # of the power in the tag's band; the symbols deal with a weaker one


@dataclass(frozen=True)
class Spurs:
    """Tone cancellation: each strong line is followed in amplitude and phase, and subtracted."""

    cycles: tuple[float, ...] = ()
    """Their distances from the carrier, per sample, the strongest first."""
    doubt_cycles: float = 0.0
    sample_rate_hz: float = 1.0

    @classmethod
    def fit(
        cls,
        survey: Survey,
        carrier_cycles: float,
        symbol_cycles: float,
        line_share: float,
        sample_rate_hz: float,
    ) -> Self:
        """The lines that neither the mixer nor the tag explains.

        ``line_share`` is the share of the tag's power in the strongest of its own lines.
        """
        known, offsets = (carrier_cycles, 0.0, -carrier_cycles), []
        for line in survey.lines:
            offset = wrap(line.cycles - carrier_cycles)
            apart = min(abs(wrap(line.cycles - at)) for at in known) >= 4 * survey.resolution_cycles
            if apart and is_foreign(survey, line, offset, symbol_cycles, line_share):
                offsets.append(offset)
        return cls(tuple(offsets[:_MAX_SPURS]), survey.resolution_cycles / 4, sample_rate_hz)

    def apply(self, baseband: ComplexArray, block: int) -> ComplexArray:
        """The same samples, changed in place. The tones are followed in blocks of ``block``."""
        for cycles in self.cycles:
            _remove(baseband, cycles, self.doubt_cycles, block)
        return baseband

    def decimated(self, factor: int) -> "Spurs":
        """The same tones, in samples that are averaged in groups of ``factor``."""
        cycles = tuple(each * factor for each in self.cycles)
        return Spurs(cycles, self.doubt_cycles * factor, self.sample_rate_hz / factor)

    @property
    def estimates(self) -> dict[str, float]:
        """The strongest one's distance from the carrier."""
        return {"spur_offset_hz": self.cycles[0] * self.sample_rate_hz} if self.cycles else {}


def is_foreign(
    survey: Survey, line: SpectralLine, offset: float, symbol_cycles: float, line_share: float
) -> bool:
    """Whether a line, ``offset`` cycles from the carrier, is too strong to be the tag's own."""
    rest = survey.band_power(line.cycles - offset, 2 * symbol_cycles, without=[line.cycles])
    return line.power * (1 - line_share) > max(_OVER_OWN_LINES * line_share, _HARMLESS) * rest


def _remove(baseband: ComplexArray, cycles: float, doubt_cycles: float, block: int) -> None:
    """Follow the tone within ``doubt_cycles`` of ``cycles``, and subtract it in place."""

    def line_of(samples: ComplexArray, near: float) -> tuple[ComplexArray, ComplexArray]:
        means = block_means(samples * tone(-near, 0, samples.size), block).astype(complex)
        offset = strongest_line(means, min(doubt_cycles * block, 0.25)).cycles / block
        wave = tone(near + offset, 0, samples.size)
        return wave, block_means(samples * wave.conj(), block).astype(complex)

    # The carrier is far stronger, and would leak into the spur's block means.
    carrier, level = line_of(baseband, 0.0)
    wave, level = line_of(baseband - carrier * complex(level.mean()), cycles)
    baseband -= wave * spread(smooth(level).values, (block - 1) / 2, block, baseband.size)

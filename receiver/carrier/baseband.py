"""From one antenna's samples to the tag's modulation alone."""

from dataclasses import dataclass

import numpy as np

from bstag.typing import ComplexArray
from receiver.dsp.smoothing import block_means
from receiver.plan import Plan
from receiver.sources.base import SourceInfo
from receiver.stages import leakage, spurs
from receiver.stages.carrier import SpectralLine, Survey, wrap
from receiver.stages.clipping import clipping, restore
from receiver.stages.framing import FrameFinder
from receiver.stages.mixer import MixerFaults, measure_faults, mix_down

_KEPT_SAMPLES_PER_SYMBOL = 48  # from twice as many up, samples are averaged in groups


@dataclass(frozen=True, eq=False)
class Baseband:
    """The tag's signal and noise, without carrier, offset or spurs."""

    samples: ComplexArray
    carrier_cycles: float
    faults: MixerFaults
    carrier_amplitude: float
    has_carrier: bool
    estimates: dict[str, float]


@dataclass(frozen=True)
class Jump:
    """Samples were lost somewhere from ``start`` to ``stop``."""

    start: int
    stop: int


class Downconverter:
    """The stages that work on samples."""

    def __init__(self, info: SourceInfo, plan: Plan, frames: FrameFinder) -> None:
        self._info, self._line_share = info, frames.line_share
        self.block_symbols = leakage.block_symbols(frames.template if plan.pilot_spacing else None)
        in_blocks = plan.data_repeats and self.block_symbols % frames.period
        self._repeat_symbols = frames.period if in_blocks else np.inf
        self._symbol_cycles = plan.symbol_rate_hz / info.sample_rate_hz
        self.decimation = max(int(1 / (self._symbol_cycles * _KEPT_SAMPLES_PER_SYMBOL)), 1)
        self.samples_per_symbol = 1 / (self._symbol_cycles * self.decimation)
        """After decimation."""

    def convert(
        self,
        samples: ComplexArray,
        survey: Survey,
        cycles: float,
        *,
        has_carrier: bool = True,
        stop_at_jump: bool = False,
    ) -> Baseband | Jump:
        """Take the tag's signal from around ``cycles``, or say where the carrier first jumps."""
        info, rate_hz = self._info, self._info.sample_rate_hz
        clipped, peak = clipping(samples, info.full_scale)
        estimates = {}
        if info.full_scale is not None and peak > 0:
            estimates = {"clipped_share": clipped, "headroom_db": _db(info.full_scale / peak)}
            if clipped and not info.magnitude_only:
                samples = restore(
                    samples, info.full_scale, clipped, cycles, 1 / self._symbol_cycles
                )
                survey = Survey(samples, 1 / self._symbol_cycles)
        faults = measure_faults(survey, cycles, self._symbol_cycles, self._line_share)
        mixed = mix_down(samples, cycles, faults, self.decimation)
        block = min(round(self.block_symbols * self.samples_per_symbol), mixed.size // 3)
        means = block_means(mixed, block)
        if stop_at_jump and (jump := leakage.find_jump(means)) is not None:
            return Jump(*((jump + side) * block * self.decimation for side in (-1, 1)))
        known = [cycles, 0.0, -cycles]
        strays = spurs.strong_spurs(survey, cycles, known, self._symbol_cycles, self._line_share)
        if strays and not info.magnitude_only:
            self._remove_spurs(mixed, strays, survey, block)
            means = block_means(mixed, block)
            estimates["spur_offset_hz"] = strays[0].cycles * rate_hz
        repeats = samples.size * self._symbol_cycles / self._repeat_symbols
        turn = has_carrier and not info.magnitude_only
        carrier = leakage.cancel(mixed, means, block, repeats, turn=turn)
        if not info.magnitude_only:
            estimates["carrier_hz"] = (cycles + carrier.cycles / self.decimation) * rate_hz
            estimates["followed_phase_noise_deg"] = float(np.degrees(carrier.phase_rms_rad))
        if faults.image:
            estimates["iq_gain_db"] = _db(abs(faults.skew))
            estimates["iq_phase_deg"] = float(np.degrees(np.angle(faults.skew)))
        return Baseband(mixed, cycles, faults, carrier.amplitude, has_carrier, estimates)

    def _remove_spurs(
        self, mixed: ComplexArray, strays: list[SpectralLine], survey: Survey, block: int
    ) -> None:
        """Remove these, and then any that they hid, such as their own images."""
        doubt = survey.resolution_cycles * self.decimation / 4
        for stray in strays:
            spurs.remove_spur(mixed, wrap(stray.cycles * self.decimation), doubt, block)
        left, band = Survey(mixed, self.samples_per_symbol), 1 / self.samples_per_symbol
        for stray in spurs.strong_spurs(left, 0.0, [0.0], band, self._line_share):
            spurs.remove_spur(mixed, stray.cycles, doubt, block)

    def calibrate(self, open_samples: ComplexArray, like: Baseband) -> float:
        """The leakage's amplitude, from samples taken while the tag was open."""
        mixed = mix_down(open_samples, like.carrier_cycles, like.faults, self.decimation)
        return leakage.open_level(mixed, self.samples_per_symbol)


def _db(amplitude_ratio: float) -> float:
    return float(20 * np.log10(amplitude_ratio))

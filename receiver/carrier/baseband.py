"""From one channel's samples to the tag's modulation alone."""

from dataclasses import dataclass

import numpy as np

from bstag.typing import ComplexArray, IntArray
from receiver.dsp.smoothing import block_means
from receiver.plan import Plan
from receiver.sources.base import SourceInfo
from receiver.stages.carrier import Survey
from receiver.stages.clipping import Clipping
from receiver.stages.envelope import ConstantEnvelope
from receiver.stages.framing import FrameFinder
from receiver.stages.leakage import Leakage, block_symbols, open_level
from receiver.stages.mixer import Mixer
from receiver.stages.spurs import Spurs
from receiver.stages.steps import BLOCK_CHIPS, CarrierSteps

_KEPT_SAMPLES_PER_SYMBOL = 48  # from twice as many up, samples are averaged in groups
_TAPERED_SAMPLES = 2**20  # from the start, in which the mixer is measured between breaks


@dataclass(frozen=True, eq=False)
class Baseband:
    """The tag's signal and noise, without carrier, offset or spurs, and what was taken out."""

    samples: ComplexArray
    mixer: Mixer
    steps: CarrierSteps
    spurs: tuple[Spurs, ...]
    leakage: Leakage
    has_carrier: bool
    real: bool
    """It is an envelope."""
    estimates: dict[str, float]

    @property
    def carrier_amplitude(self) -> float:
        """In the samples' unit."""
        return self.leakage.amplitude


class Downconverter:
    """The stages that work on samples."""

    def __init__(self, info: SourceInfo, plan: Plan, frames: FrameFinder) -> None:
        self._info, self._line_share = info, frames.line_share
        self._pattern = frames.template if plan.pilot_spacing else None
        self._block_symbols = block_symbols(self._pattern)
        in_blocks = plan.data_repeats and self._block_symbols % frames.period
        self._repeat_symbols = frames.period if in_blocks else np.inf
        self._symbol_cycles = plan.symbol_rate_hz / info.sample_rate_hz
        self.decimation = max(int(1 / (self._symbol_cycles * _KEPT_SAMPLES_PER_SYMBOL)), 1)
        self.samples_per_symbol = info.sample_rate_hz / plan.symbol_rate_hz / self.decimation
        """After decimation."""

    def convert(
        self,
        samples: ComplexArray,
        survey: Survey,
        cycles: float,
        *,
        has_carrier: bool = True,
        breaks: IntArray | None = None,
        like: Baseband | None = None,
    ) -> Baseband:
        """Take the tag's signal from around ``cycles``.

        ``breaks`` are those of the carrier, if they are known. ``like`` is another channel's
        baseband, whose phase, breaks and spurs this one is to share.
        """
        clipping = Clipping.fit(samples, self._info.full_scale)
        if self._info.magnitude_only:
            return self._of_envelope(samples, clipping.estimates, breaks, like)
        if (restored := clipping.apply(samples, cycles, 1 / self._symbol_cycles)) is not samples:
            samples, survey = restored, Survey(restored, 1 / self._symbol_cycles)
        mixer = Mixer.fit(survey, cycles, self._symbol_cycles, self._line_share)
        mixed = mixer.apply(samples, self.decimation)
        steps, means = self._steps(mixed, breaks, like, search=has_carrier)
        rate_hz = self._info.sample_rate_hz
        if steps.breaks.size:
            # The steps have smeared the spectrum, so what was read from it is read again.
            cycles += steps.cycles / self.decimation * (like is None)
            mixer = self._mixer_between(samples, steps, cycles, steps.apply(mixed))
            mixed = mixer.apply(samples, self.decimation)
            steps, _ = self._steps(mixed, steps.breaks, None)
            means, found = None, self._spurs_left(steps.apply(mixed))
        else:
            found = Spurs.fit(survey, cycles, self._symbol_cycles, self._line_share, rate_hz)
            found = found.decimated(self.decimation)
        spurs = (found,) * bool(found.cycles) if like is None else like.spurs
        for each in spurs:
            means, _ = None, each.apply(mixed, self._block(mixed))
        if spurs and like is None:  # they may have hidden others, such as their own images
            spurs += (self._spurs_left(mixed),)
            spurs[1].apply(mixed, self._block(mixed))
        leakage = self._cancel(mixed, means, like, turn=has_carrier)
        estimates = {
            "carrier_hz": (cycles + leakage.cycles / self.decimation) * rate_hz,
            **clipping.estimates,
            **mixer.estimates,
            **(spurs[0].estimates if spurs else {}),
            **leakage.estimates,
        }
        return Baseband(mixed, mixer, steps, spurs, leakage, has_carrier, False, estimates)

    def detect(
        self,
        samples: ComplexArray,
        envelope: ConstantEnvelope,
        *,
        breaks: IntArray | None = None,
        like: Baseband | None = None,
    ) -> Baseband:
        """Take the tag's signal from the envelope of a modulated source."""
        estimates = {
            "carrier_hz": envelope.cycles * self._info.sample_rate_hz,
            **Clipping.fit(samples, self._info.full_scale).estimates,
            **envelope.estimates,
        }
        magnitudes = envelope.apply(samples).astype(np.complex64)
        return self._of_envelope(magnitudes, estimates, breaks, like)

    def calibrate(self, open_samples: ComplexArray, like: Baseband) -> float:
        """The leakage's amplitude, from samples taken while the tag was open."""
        if like.real:
            return float(np.mean(np.abs(open_samples)))
        return open_level(like.mixer.apply(open_samples, self.decimation), self.samples_per_symbol)

    def _of_envelope(
        self,
        magnitudes: ComplexArray,
        estimates: dict[str, float],
        breaks: IntArray | None,
        like: Baseband | None,
    ) -> Baseband:
        mixed = Mixer().apply(magnitudes, self.decimation)
        steps, means = self._steps(mixed, breaks, like)
        leakage = self._cancel(steps.apply(mixed), None if steps.breaks.size else means, turn=False)
        mixed.imag = 0
        return Baseband(mixed, Mixer(), steps, (), leakage, True, True, estimates)

    def _steps(
        self,
        mixed: ComplexArray,
        breaks: IntArray | None,
        like: Baseband | None,
        *,
        search: bool = True,
    ) -> tuple[CarrierSteps, ComplexArray | None]:
        """The carrier's steps, and the short means in which they were sought."""
        if like is not None and like.steps.breaks.size:
            breaks = like.steps.breaks
        if (breaks is None and not search) or (breaks is not None and not breaks.size):
            return CarrierSteps(), None
        means = block_means(mixed, self._short_block)
        steps = CarrierSteps.fit(
            mixed, self.samples_per_symbol, pattern=self._pattern, breaks=breaks, means=means
        )
        return steps, means

    def _mixer_between(
        self, samples: ComplexArray, steps: CarrierSteps, cycles: float, mixed: ComplexArray
    ) -> Mixer:
        count = min(samples.size, _TAPERED_SAMPLES) // self.decimation
        # The median of its steps gives the tag's power, whatever is left of the breaks.
        symbols = block_means(mixed[:count], max(round(self.samples_per_symbol), 1))
        strongest = self._line_share * float(np.median(np.abs(np.diff(symbols)) ** 2))
        stretches = steps.stretches(count) * self.decimation
        return Mixer.between(samples, cycles, stretches, self._symbol_cycles, strongest)

    def _spurs_left(self, mixed: ComplexArray) -> Spurs:
        survey, rate_hz = Survey(mixed, self.samples_per_symbol), self._info.sample_rate_hz
        band = 1 / self.samples_per_symbol
        return Spurs.fit(survey, 0.0, band, self._line_share, rate_hz / self.decimation)

    @property
    def _short_block(self) -> int:
        return max(round(BLOCK_CHIPS * self.samples_per_symbol), 1)

    def _block(self, mixed: ComplexArray) -> int:
        """The samples over which the carrier is taken. Whole periods of a pattern must be exact."""
        block = round(self._block_symbols * self.samples_per_symbol)
        if self._repeat_symbols < np.inf or self._pattern is None:
            block = max(round(block / self._short_block), 1) * self._short_block
        return min(block, mixed.size // 3)

    def _cancel(
        self,
        mixed: ComplexArray,
        short_means: ComplexArray | None,
        like: Baseband | None = None,
        *,
        turn: bool,
    ) -> Leakage:
        block = self._block(mixed)
        if short_means is None or block % self._short_block:
            means = block_means(mixed, block)
        else:
            means = block_means(short_means, block // self._short_block)
        repeats = mixed.size / self.samples_per_symbol / self._repeat_symbols
        leakage = Leakage.fit(means, block, repeats, turn=turn, like=like.leakage if like else None)
        leakage.apply(mixed)
        return leakage

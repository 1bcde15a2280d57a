"""Find the stretches of samples in which the tag can be followed without a break."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from bstag.tone import tone
from bstag.typing import ComplexArray, IntArray
from receiver.carrier.baseband import Baseband, Downconverter, Jump
from receiver.dsp.smoothing import block_means
from receiver.plan import Plan
from receiver.sources.base import SourceInfo
from receiver.stages import leakage, spurs
from receiver.stages.carrier import Survey, carrier_candidates
from receiver.stages.framing import FrameFinder
from receiver.stages.matched_filter import integrate
from receiver.stages.span import MARGIN, Alignment, find_span
from receiver.stages.timing import Timing, find_timing

MIN_SYMBOLS = 100
"""A shorter stretch is not tried."""
WELL_EXPLAINED = 0.75
"""A pattern that accounts for less may be the wrong one, or be on the wrong carrier."""
_TRIMMED_SLACK = 0.05  # or chance at its ends would have a span cut again and again
_SHORTEST_PIECE = 2048  # symbols; a stretch without a lock is searched in quarters down to this
_FEW_LINES = 0.05  # the share of a pattern's power in one line from which tones could pass for it
_MAX_FREQUENCY_SEARCH = 2**16  # the longest pattern that is sought without a carrier


@dataclass(frozen=True, eq=False)
class Lock:
    """The tag's symbols, found in a stretch of samples."""

    basebands: list[Baseband]
    """One for each antenna."""
    timing: Timing
    """Where the symbols lie in the basebands."""
    alignment: Alignment
    mirrored: bool
    """I and Q are swapped."""
    explained: float = 1.0
    """The share of all that repeats with a pattern's period that the pattern accounts for."""
    first_sample: int = 0
    """Where in the window the basebands begin."""
    real: bool = False
    """The basebands are envelopes: a real channel."""
    spliced: IntArray | None = None
    """Each symbol's number in the transmission, where they do not simply count on from the lag."""

    @property
    def numbers(self) -> IntArray:
        """Each symbol's place in the known states, but for a multiple of their period."""
        if self.spliced is not None:
            return self.spliced
        return self.alignment.lag + np.arange(self.timing.edges.size - 1)


class _Piece(NamedTuple):
    start: int
    stop: int
    trimmed: bool = False
    """It was cut to a lock's span."""
    blind: bool = False
    """One of many that were cut from samples without a lock, in which long shots are left out."""


class Locker:
    """Tries carriers, clocks and lags, and cuts the samples where a lock ends."""

    def __init__(self, info: SourceInfo, plan: Plan) -> None:
        self._info, self._plan = info, plan
        self.frames = FrameFinder(plan)
        self.converter = Downconverter(info, plan, self.frames)
        self._samples_per_symbol = info.sample_rate_hz / plan.symbol_rate_hz
        self._mirrored: bool | None = False if info.magnitude_only else None
        self._expected_lag: int | None = None
        # A pattern that rests in a state for long makes the carrier jump by itself.
        repeated = np.resize(self.frames.template, max(2 * self.frames.period, 2**12))
        means = block_means(repeated, self.converter.block_symbols)
        self._trust_jumps = plan.pilot_spacing is None or leakage.find_jump(means) is None

    def locks(self, samples: ComplexArray, expected_lag: int | None = None) -> Iterator[Lock]:
        """The locks in a window, in order. Neighbours may overlap by a few symbols."""
        self._expected_lag = expected_lag
        pending = [_Piece(0, samples.shape[1])]
        margin = round(MARGIN * self._samples_per_symbol)
        while pending:
            start, stop, trimmed, blind = pending.pop()
            symbols = (stop - start) / self._samples_per_symbol
            if symbols < MIN_SYMBOLS:
                continue
            found = self._attempt(samples[:, start:stop], blind)
            self._expected_lag, pieces = None, []
            if isinstance(found, Jump):
                pieces = [_Piece(start, start + found.start), _Piece(start + found.stop, stop)]
            elif found is not None:
                ends = found.timing.edges[[found.alignment.start, found.alignment.stop]]
                first, last = (start + round(end * self.converter.decimation) for end in ends)
                slack = max(2 * margin, _TRIMMED_SLACK * (stop - start) * trimmed)
                if max(first - start, stop - last) <= slack:
                    yield replace(found, first_sample=start)
                else:
                    # What lies outside has misled the trackers, so the span is done again alone.
                    own = _Piece(max(first - margin, start), min(last + margin, stop), trimmed=True)
                    pieces = [_Piece(start, first), own, _Piece(last, stop)]
            elif symbols > 2 * _SHORTEST_PIECE or stop - start == samples.shape[1]:
                cuts = np.linspace(start, stop, 5).astype(int).tolist()
                pieces = [
                    _Piece(max(low - 4 * margin, start), high, blind=True)
                    for low, high in pairwise(cuts)
                ]
            pending += reversed(pieces)

    def _attempt(self, samples: ComplexArray, blind: bool) -> Lock | Jump | None:
        """Lock on the first antenna that allows it, and give the others the same timing."""
        if not all(alive := [row[:64].any() or row.any() for row in samples]):
            samples = samples[alive]
        for antenna, row in enumerate(samples):
            found = self._attempt_one(row, blind)
            if isinstance(found, Lock):
                self._mirrored = found.mirrored
                (own,) = found.basebands
                basebands = [
                    own if other == antenna else self._convert_like(samples[other], own)
                    for other in range(len(samples))
                ]
                return replace(found, basebands=basebands, real=self._info.magnitude_only)
            if found is not None:
                return found
        return None

    def _convert_like(self, samples: ComplexArray, like: Baseband) -> Baseband:
        survey = Survey(samples, self._samples_per_symbol)
        baseband = self.converter.convert(
            samples, survey, like.carrier_cycles, has_carrier=like.has_carrier
        )
        assert isinstance(baseband, Baseband)
        return baseband

    def _attempt_one(self, samples: ComplexArray, blind: bool) -> Lock | Jump | None:
        survey = Survey(samples, self._samples_per_symbol)
        offset_hz = self._plan.tone_offset_hz
        nominal = None if offset_hz is None else offset_hz / self._info.sample_rate_hz
        candidates = [0.0] if self._info.magnitude_only else carrier_candidates(survey, nominal)
        # Sparse pilots would also lock on one of a pattern's own lines, where it aliases to zero.
        faint = self._plan.pilot_spacing is not None and not any(
            spurs.is_foreign(
                survey, line, 0.0, 1 / self._samples_per_symbol, self.frames.line_share
            )
            for line in survey.lines[:1]
        )
        locks = [self._without_carrier(samples, survey)] if faint else []
        if locks and locks[0] is not None and locks[0].explained >= WELL_EXPLAINED:
            return locks[0]
        for rank, cycles in enumerate(candidates):
            baseband = self.converter.convert(
                samples, survey, cycles, stop_at_jump=self._trust_jumps and rank == 0
            )
            if isinstance(baseband, Jump):
                return baseband
            locks.append(lock := self._align(baseband, needs_clock=blind))
            if lock is not None and lock.explained >= WELL_EXPLAINED:
                return lock
        if not (faint or blind):
            locks.append(self._without_carrier(samples, survey))
        return max(filter(None, locks), key=lambda lock: lock.explained, default=None)

    def _without_carrier(self, samples: ComplexArray, survey: Survey) -> Lock | None:
        """With no leakage and states whose mean is zero, only the pattern tells the frequency."""
        if (
            self._plan.pilot_spacing is None
            or self._info.magnitude_only
            or self.frames.period > _MAX_FREQUENCY_SEARCH
        ):
            return None
        band = 1 / self._samples_per_symbol
        cycles = survey.centroid_cycles(band)
        if self.frames.line_share > _FEW_LINES and survey.has_dominant_line(cycles, 2 * band):
            return None
        baseband = self.converter.convert(samples, survey, cycles, has_carrier=False)
        assert isinstance(baseband, Baseband)
        timing = find_timing(baseband.samples, self.converter.samples_per_symbol)
        if not timing.found:
            return None
        # The pilots tell the turn only but for a multiple of their own rate. How the symbols turn
        # from their first half to their second is less exact, and tells which multiple.
        early, late = integrate(baseband.samples, timing.edges, 2).T
        rough = float(np.angle(np.vdot(early, late))) / np.pi
        z = timing.symbols * tone(-rough, 0, timing.symbols.size)
        turn = rough + self.frames.search_frequency(z)
        cycles += turn / (float(np.mean(np.diff(timing.edges))) * self.converter.decimation)
        baseband = self.converter.convert(samples, survey, cycles, has_carrier=False)
        assert isinstance(baseband, Baseband)
        return self._align(baseband)

    def _go_on(self, z: ComplexArray) -> Alignment | None:
        """Save the full search where a window carries on from the one before."""
        if self._expected_lag is None or self._plan.pilot_spacing is not None:
            return None
        lag = self.frames.search_near(z, self._expected_lag)
        alignment = None if lag is None else find_span(self.frames, z, lag)
        return alignment if alignment and alignment.stop - alignment.start > z.size / 2 else None

    def _align(self, baseband: Baseband, *, needs_clock: bool = False) -> Lock | None:
        """Find the symbols and their place in the transmission."""
        for nominal in (False, True):
            timing = find_timing(
                baseband.samples, self.converter.samples_per_symbol, nominal=nominal
            )
            # A short pattern is a few lines, which stray tones could match. They show no clock.
            if not timing.found and (needs_clock or self.frames.line_share > _FEW_LINES):
                return None
            z = timing.symbols
            seen = z.conj() if self._mirrored else z
            if (alignment := self._go_on(seen)) is not None:
                return Lock([baseband], timing, alignment, bool(self._mirrored))
            found = self.frames.search(seen, or_mirrored=self._mirrored is None)
            if found is not None:
                mirrored = found.mirrored or bool(self._mirrored)
                alignment = find_span(self.frames, z.conj() if mirrored else z, found.lag)
                if alignment is not None:
                    return Lock([baseband], timing, alignment, mirrored, found.explained)
            if timing.found:
                break
        return None

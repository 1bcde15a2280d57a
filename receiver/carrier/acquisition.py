"""Find the carrier, the clock and the frames in one channel's samples."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from bstag.tone import tone
from bstag.typing import ComplexArray, IntArray
from receiver.carrier.baseband import Baseband, Downconverter
from receiver.carrier.cutting import is_interrupted
from receiver.carrier.lock import WELL_EXPLAINED, Lock
from receiver.carrier.mending import mend
from receiver.plan import Plan
from receiver.sources.base import SourceInfo
from receiver.stages import spurs
from receiver.stages.carrier import Survey, carrier_candidates
from receiver.stages.envelope import ConstantEnvelope
from receiver.stages.framing import FrameFinder
from receiver.stages.gradual import gradual_timing
from receiver.stages.held import held_timing
from receiver.stages.runs import held_symbols, longest_hold
from receiver.stages.span import MARGIN, Alignment, explained_share
from receiver.stages.timing import Timing

_FEW_LINES = 0.05  # the share of a pattern's power in one line from which tones could pass for it
_MAX_FREQUENCY_SEARCH = 2**16  # the longest pattern that is sought without a carrier
_WORTH_REPAIRING = 1.04  # of the noise: 0.17 dB
_LONG_HOLD = 24  # symbols in one state, which could pass for a step of the carrier
_NOISY_ACROSS = 3.0  # the imaginary axis's power over the real one's, from which that may do better


class Acquirer:
    """Tries sources, carriers, clocks and lags. What has once locked is then taken for granted."""

    def __init__(self, info: SourceInfo, plan: Plan) -> None:
        self._info, self._plan = info, plan
        self.frames = FrameFinder(plan)
        self.converter = Downconverter(info, plan, self.frames)
        self._samples_per_symbol = info.sample_rate_hz / plan.symbol_rate_hz
        self._mirrored: bool | None = False if info.magnitude_only else None
        self._modulated: bool | None = False if info.magnitude_only else None
        self._holds = plan.pilot_spacing is not None and (
            longest_hold(plan.known) >= _LONG_HOLD or held_symbols(self.frames.template) > 2
        )
        self.expected_lag: int | None = None
        """Where the next samples carry on from the last."""

    def accept(self, lock: Lock) -> None:
        """Keep what this lock has shown of the radio and the source."""
        self._mirrored, self._modulated = lock.mirrored, lock.real and not self._info.magnitude_only

    def acquire(self, samples: ComplexArray, *, blind: bool) -> Lock | Baseband | None:
        """A lock, or else the likeliest baseband. ``blind`` leaves out the long shots."""
        of_envelope = None if self._modulated is False else self._on_envelope(samples, blind)
        if self._modulated:
            return of_envelope
        found = self._on_carrier(samples, blind or of_envelope is not None)
        if of_envelope is None:
            return found
        # A tag's own states can look like a source of constant envelope.
        better = isinstance(found, Lock) and _merit(found) > _merit(of_envelope)
        return found if better else of_envelope

    def convert_like(
        self, samples: ComplexArray, like: Baseband, breaks: IntArray | None = None
    ) -> Baseband:
        """Another channel's baseband; or with ``breaks``, the same channel's again."""
        shared = like if breaks is None else None
        if like.real and not self._info.magnitude_only:
            envelope = ConstantEnvelope.fit(samples, self._samples_per_symbol)
            return self.converter.detect(samples, envelope, breaks=breaks, like=shared)
        return self.converter.convert(
            samples,
            Survey(samples, self._samples_per_symbol),
            like.mixer.cycles,
            has_carrier=like.has_carrier,
            breaks=breaks,
            like=shared,
        )

    def _on_envelope(self, samples: ComplexArray, blind: bool) -> Lock | None:
        envelope = ConstantEnvelope.fit(samples, self._samples_per_symbol)
        if not (envelope.found or self._modulated):
            return None
        return self._locked(samples, self.converter.detect(samples, envelope), blind)

    def _on_carrier(self, samples: ComplexArray, blind: bool) -> Lock | Baseband | None:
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
        locks = [self._without_carrier(samples, survey, blind)] if faint else []
        if locks and locks[0] is not None and _is_whole(locks[0]):
            return locks[0]
        likeliest = None
        for cycles in candidates:
            baseband = self.converter.convert(samples, survey, cycles)
            likeliest = likeliest or baseband
            locks.append(lock := self._locked(samples, baseband, blind))
            if lock is not None and lock.explained >= WELL_EXPLAINED:
                break
        else:
            if not (faint or blind):
                locks.append(self._without_carrier(samples, survey, blind))
        return max(filter(None, locks), key=_merit, default=None) or likeliest

    def _without_carrier(self, samples: ComplexArray, survey: Survey, blind: bool) -> Lock | None:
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
        if (timing := next(self._timings(baseband, blind=True), None)) is None:
            return None
        # The pilots tell the turn only but for a multiple of their own rate. How the symbols turn
        # from their first half to their second is less exact, and tells which multiple.
        early, late = timing.apply(baseband.samples, 2).T
        rough = float(np.angle(np.vdot(early, late))) / np.pi
        z = timing.symbols * tone(-rough, 0, timing.symbols.size)
        turn = rough + self.frames.search_frequency(z)
        cycles += turn / (float(np.mean(np.diff(timing.edges))) * self.converter.decimation)
        baseband = self.converter.convert(samples, survey, cycles, has_carrier=False)
        return self._locked(samples, baseband, blind)

    def _locked(self, samples: ComplexArray, baseband: Baseband, blind: bool) -> Lock | None:
        """The lock on a baseband. A repair that a pattern does not need is left undone."""
        lock = self._mended(samples, baseband, blind)
        if not (self._holds and baseband.steps.breaks.size):
            return lock
        # The steps may be the pattern's own.
        plain = self.convert_like(samples, baseband, np.empty((0, 2), np.intp))
        other = self._mended(samples, plain, blind)
        return other if other and not (lock and self._is_better(lock, other)) else lock

    def _mended(self, samples: ComplexArray, baseband: Baseband, blind: bool) -> Lock | None:
        lock = timing = None
        for each in self._timings(baseband, blind):
            lock = self._aligned(baseband, each)
            timing = each if lock else timing or each
            if lock:
                break
        if self._plan.pilot_spacing is None or blind or timing is None:
            return lock
        stepped = bool(baseband.steps.breaks.size)
        if lock and not (timing.slips or stepped or is_interrupted(lock, *self._seen(lock))):
            return lock
        views = [baseband.real or (lock is not None and lock.along)]
        views += [True] * (lock is None and _is_noisy_across(timing.symbols))
        again = partial(self.convert_like, samples, baseband)
        for along in views:
            if mended := mend(baseband, timing.samples_per_symbol, self.frames, again, along=along):
                if lock and not stepped and not self._is_better(mended, lock):
                    return lock
                if not mended.along:
                    return mended
                mirrored = self.frames.looks_mirrored(mended.timing.symbols, mended.numbers)
                return replace(mended, mirrored=self._mirrored or mirrored)
        return lock

    def _seen(self, lock: Lock) -> tuple[ComplexArray, ComplexArray]:
        """The lock's symbols on the axes that count, and the pattern as it would arrive there."""
        z = lock.timing.symbols.real.astype(np.complex64) if lock.along else lock.timing.symbols
        pattern = self.frames.template.conj() if lock.mirrored else self.frames.template
        if lock.splices is not None:
            return z[lock.splices.usable], pattern[lock.numbers[lock.splices.usable] % pattern.size]
        return z, np.resize(np.roll(pattern, -lock.alignment.lag), z.size)

    def _is_better(self, repaired: Lock, plain: Lock) -> bool:
        """Whether a repair leaves less noise, by more than choosing its places could explain."""
        after, before = (1 - explained_share(*self._seen(each)) for each in (repaired, plain))
        odds = before / (1 - before + 1e-9), after / (1 - after + 1e-9)
        return odds[0] > _WORTH_REPAIRING * odds[1]

    def _timings(self, baseband: Baseband, blind: bool) -> Iterator[Timing]:
        """The clocks that are worth a search for the frames, the likeliest first."""
        per_symbol = self.converter.samples_per_symbol
        pattern = self.frames.template if self._plan.pilot_spacing else None
        for of_slow in (held_timing, gradual_timing):
            if pattern is not None and (timing := of_slow(baseband.samples, per_symbol, pattern)):
                yield timing
        if (timing := Timing.fit(baseband.samples, per_symbol)).found:
            yield timing
        # A short pattern is a few lines, which stray tones could match. They show no clock.
        elif not blind and self.frames.line_share <= _FEW_LINES:
            yield timing
            yield Timing.fit(baseband.samples, per_symbol, clock_error=0)

    def _aligned(self, baseband: Baseband, timing: Timing) -> Lock | None:
        """Find the symbols' place in the transmission."""
        z, mirrored = timing.symbols, bool(self._mirrored)
        views = [(z.conj() if mirrored else z, False)]
        if _is_noisy_across(z):
            views.insert(0, (z.real.astype(np.complex64), True))
        if (lag := self.expected_lag) is not None and self._plan.pilot_spacing is None:
            # A window that carries on from the one before needs no full search.
            seen, along = views[0]
            lag = self.frames.search_near(seen, lag)
            span = None if lag is None else Alignment.fit(self.frames, seen, lag)
            if span is not None and span.stop - span.start > z.size / 2:
                return Lock([baseband], timing, span, mirrored, along=along)
        matches = [
            (match, seen, along)
            for seen, along in views
            if (match := self.frames.search(seen, or_mirrored=self._mirrored is None and not along))
        ]
        if not matches:
            return None
        match, seen, along = max(matches, key=lambda found: found[0].strength)
        if not (along or baseband.real) and self._is_cleaner_along(z, match.lag):
            mirrored, along = mirrored or match.mirrored, True
            seen = z.real.astype(np.complex64)
        elif along and self._mirrored is None:
            mirrored = self.frames.looks_mirrored(z, match.lag + np.arange(z.size))
        span = Alignment.fit(self.frames, seen.conj() if match.mirrored else seen, match.lag)
        if span is None:
            return None
        return Lock(
            [baseband], timing, span, mirrored or match.mirrored, match.explained, along=along
        )

    def _is_cleaner_along(self, z: ComplexArray, lag: int) -> bool:
        """Whether the imaginary axis brings much more noise than signal."""
        pilots = self.frames.pilots(lag, min(z.size, 2**15))
        sent = self.frames.template[(lag + pilots) % self.frames.period]
        return (
            1 - explained_share(z[pilots].real + 0j, sent)
            < (1 - explained_share(z[pilots], sent)) / 2
        )


def _is_noisy_across(z: ComplexArray) -> bool:
    """Whether the leakage's phase noise may swamp the tag on the imaginary axis."""
    some = z[:: z.size // 4096 | 1]
    return bool(some.imag.var() > _NOISY_ACROSS * some.real.var())


def _is_whole(lock: Lock) -> bool:
    spans_all = len(lock.alignment) >= lock.timing.symbols.size - 4 * MARGIN
    return spans_all and lock.splices is None and lock.explained >= WELL_EXPLAINED


def _merit(lock: Lock) -> tuple[float, float]:
    """That it is the right pattern counts first, and then about the information that it holds."""
    span = lock.alignment
    bits = -np.log2(max(1 - span.share, 1e-6)) / (1 + (lock.real or lock.along))
    return min(lock.explained, WELL_EXPLAINED), float(bits * (span.stop - span.start))

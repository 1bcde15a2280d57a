"""Choose among the ways in which one signal can be read."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from receiver.protocols.bits.account import Lock
from receiver.protocols.bits.candidate import Candidate
from receiver.protocols.bits.codes import ENVELOPE, LEVEL, PHASE, TONES
from receiver.protocols.bits.front import AS_IS, MAGNITUDE
from receiver.protocols.bits.reader import Pattern, Stretch

# Above this SNR a reading is limited by distortion as much as by noise, and the better one is that
# which describes more of the signal.
_CLEAN_DB = 14.0
_SUBCARRIER_DB = 3.5  # for one that holds the whole signal
_TIE_DB = 0.3
_SUBCARRIER_SHARE = 0.16  # of the power above the noise, in one sideband; a square wave has 0.41
_WEAKER_TONE = 0.3  # of the other tone's swing
_MIRROR_DB = 8.0  # the most that the other sideband gains, with a noncoherent detector


@dataclass(frozen=True, eq=False)
class Trial:
    """A piece of a recording, read in one way."""

    candidate: Candidate
    pattern: Pattern
    stretch: Stretch

    @property
    def kind(self) -> str:
        return self.candidate.keying.kind

    @cached_property
    def edges(self) -> np.ndarray:
        """Of the longest run."""
        return max((run.edges for run in self.stretch.runs), key=len)

    @cached_property
    def _swings(self) -> np.ndarray:
        """The mean of a subcarrier, or of each tone's magnitude: a row for each of two states."""
        stream, run = self.candidate.stream, self.stretch.runs[0]
        parts = stream.parts(run.edges)
        parts = (parts @ stream.plain).real[:, None] if stream.coherent else parts
        sent = self.stretch.sent[: len(parts)]
        return np.array([parts[sent == s].sum(axis=0) / max(np.sum(sent == s), 1) for s in (0, 1)])

    @property
    def is_on_off(self) -> bool:
        """A subcarrier that is followed in phase may in fact be switched on and off."""
        sizes = np.abs(self._swings) if self.kind == PHASE else np.ones(1)
        return bool(sizes.min() < _WEAKER_TONE * sizes.max())

    @property
    def is_plausible(self) -> bool:
        """In FSK one tone comes as the other goes."""
        if self.kind != TONES:
            return True
        low, high = self._swings[1] - self._swings[0]
        return bool(low * high < 0 and _WEAKER_TONE < abs(low / high) < 1 / _WEAKER_TONE)

    @cached_property
    def share(self) -> float:
        """How much of the signal is in the subcarriers. Harmonics and edges have little."""
        front, keying = self.candidate.front, self.candidate.keying
        one_state = self.kind == ENVELOPE or self.is_on_off
        if self.kind == LEVEL or (one_state and front.kind == AS_IS and not front.real):
            return 0.0  # that may as well be the carrier itself
        ones = self.stretch.sent.mean()
        power = np.abs(self._swings).max(axis=1) ** 2 @ [1 - ones, ones]
        power *= 2 if front.real or keying.centre is not None else 1
        start, stop = self.stretch.runs[0].edges[[0, -1]].astype(int)
        return float(power / max(self.candidate.signal_power(start, stop), power, 1e-300))

    @property
    def is_on_subcarrier(self) -> bool:
        return self.share > _SUBCARRIER_SHARE * (1 + self.candidate.front.real)

    @cached_property
    def errors(self) -> float:
        """The share of wrong bits; without a code, of chips that lie nearer to another state."""
        if self.pattern.code is not None:
            return float(self.stretch.wrong_bits.mean())
        y, gamma = self.stretch.detected.y[:4096], self.pattern.states.gamma
        nearest = np.argmin(np.abs(y[:, None] - gamma), axis=1)
        return float(np.mean(nearest != self.stretch.sent[: y.size]))

    @property
    def is_coherent(self) -> bool:
        """It reads well, on a source that is steady enough: the envelope would add nothing."""
        block = self.candidate.front.block
        return self.errors < 0.01 and (block is None or block > 16 * self.stretch.chip)

    @property
    def snr_db(self) -> float:
        """Of a bit, on one scale for all detectors. A magnitude is the last resort."""
        front = self.candidate.front
        noise = self.stretch.detected.noise_variance
        noise *= 2 if front.real or self.kind in (TONES, ENVELOPE) else 1
        return 10 * float(np.log10(self.pattern.bit_chips / noise)) - (front.kind == MAGNITUDE)

    @cached_property
    def merit_db(self) -> float:
        """The SNR as far as it matters, and a little for describing more of the signal."""
        merit_db = self.snr_db - 0.95 * max(self.snr_db - _CLEAN_DB, 0)
        if self.kind != LEVEL:
            fuller_db = _SUBCARRIER_DB + 10 * float(np.log10(self.share + 1e-9))
            merit_db += max(fuller_db, 0) if self.is_on_subcarrier else -1
        return merit_db

    def is_like(self, other: "Trial") -> bool:
        """Whether both describe the same tag, and differ at most in the receiver."""
        kinds = {ENVELOPE if trial.is_on_off else trial.kind for trial in (self, other)}
        sizes = {(trial.pattern.code, len(trial.pattern.states)) for trial in (self, other)}
        return len(kinds) == len(sizes) == 1 and self._has_chips_of(other)

    def _has_chips_of(self, other: "Trial") -> bool:
        return abs(self.stretch.chip / other.stretch.chip - 1) < 0.03

    def outdoes(self, other: "Trial") -> bool:
        """Whether the other is a misreading, as of Manchester code as NRZ."""
        more_states = len(other.pattern.states) - len(self.pattern.states)
        if self.errors > other.errors + 0.01:
            return False
        if other.is_on_subcarrier:
            # The spike at each turn of a phase can pass for a second tone, or for a shorter chip.
            turns = self.kind == PHASE and other.kind == TONES and not self.is_on_off
            plainer = self.stretch.chip > (0.97 if turns else 1.8) * other.stretch.chip
            return plainer and self.share > 0.9 * other.share
        if self.kind != LEVEL:
            return False
        if more_states and other.kind == LEVEL:
            # Chips that straddle two make new states; a magnitude may lay two states on one.
            return (more_states > 0) != self._has_chips_of(other)
        # No chip is longer than the shortest pulse.
        pulse = np.diff(np.flatnonzero(np.diff(np.tile(self.stretch.pattern.chips, 3)))).min()
        longer = other.stretch.chip > 1.4 * pulse * self.stretch.chip
        return bool(longer and self.stretch.quality > 0.8 * other.stretch.quality)

    def lock(self, used_bits: float | None, **fields: object) -> Lock:
        """What it takes to read the whole recording in this way."""
        candidate, stretch = self.candidate, self.stretch
        keying = replace(candidate.keying, chip=stretch.chip)
        keying = replace(keying, tones=candidate.stream.retuned(self.edges))
        lock = Lock(
            candidate.front, keying, self.pattern, stretch.quality, stretch.sent.size, used_bits
        )
        return replace(lock, on_off=self.is_on_off, **fields)  # type: ignore[arg-type]


def best_of(
    trials: list[Trial], again: Callable[[Candidate, Pattern], Trial | None]
) -> Trial | None:
    """The best receiver for the best description, or the first of equals.

    ``again`` reads a candidate, here one with both sidebands.
    """
    trials = [trial for trial in trials if trial.is_plausible]
    trials = [t for t in trials if not any(other.outdoes(t) for other in trials)] or trials
    if not trials:
        return None
    least_db = max(trial.merit_db for trial in trials) - _MIRROR_DB
    tried: list[Trial] = []
    for trial in sorted(trials, key=lambda trial: -trial.snr_db):
        mirrored = None
        if trial.merit_db > least_db and not any(trial.kind == t.kind for t in tried):
            mirrored = trial.candidate.with_mirror()
        if mirrored is not None:
            tried.append(trial)
            if (both := again(mirrored, trial.pattern)) and both.snr_db > trial.snr_db:
                trials[trials.index(trial)] = both
    least_db = max(trial.merit_db for trial in trials) - _TIE_DB
    best = next(trial for trial in trials if trial.merit_db >= least_db)
    return max(
        trials, key=lambda trial: (best.is_like(trial), trial.snr_db + _TIE_DB * (trial is best))
    )

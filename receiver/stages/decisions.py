"""Follow offset and gain more closely than the pilots can, through soft decisions on the data.

y − E[Γ|y] is the score of the output density. Over its own variance it measures a wrong offset,
and likewise a wrong gain, so each correction is one Newton step of the likelihood. Only changes
are followed: the pilots alone may say where the states lie.
"""

import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from bstag.constellation import Constellation
from bstag.typing import ComplexArray, FloatArray, IntArray
from receiver.dsp.shape import noise_shape, unwhiten, whiten
from receiver.dsp.smoothing import block_means, smooth, spread
from receiver.metrics import OutputDensity
from receiver.stages.tracking import Tracker

_BLOCK = 16  # symbols; fewer where the pilots are closer
_WORTHWHILE = 0.004  # the share of noise that tracking must add before data symbols help
_FAST = 0.02  # with a larger share the offset moves within a block, which is then cut in four
_SHORT_STRETCH = 2**16  # symbols; in fewer they always do, since a small drift hides in the pilots
_SPARSE_PILOTS = 32  # likewise where the pilots are further apart
_CLOSE_ENOUGH = 0.05  # of the noise variance; soft decisions hardly feel such a change
_TABLE_FROM = 4096  # symbols
_SLOW = 1.2  # times the most that random data put into the lowest lines


class SoftDecisions:
    """E[Γ | y] in noise of any shape. A table of it serves while it is close enough."""

    def __init__(self, *, real: bool = False) -> None:
        self._real = real
        self._kept: tuple[ComplexArray, float, complex, OutputDensity] | None = None

    def expect(self, states: Constellation, errors: ComplexArray, count: int) -> Self:
        """Decide among these states from now on, on ``count`` symbols with errors like these."""
        variance = max(float(np.vdot(errors, errors).real) / errors.size, 1e-12) * (1 + self._real)
        shape = noise_shape(errors)
        if self._kept is not None:
            gamma, its_variance, its_shape, _ = self._kept
            moved = states.probabilities @ np.abs(states.gamma - gamma) ** 2
            quiet = variance * (1 - abs(shape))
            change = abs(its_variance * (1 - abs(its_shape)) - quiet) + moved
            if max(change, abs(its_shape - shape) * variance / 2) < _CLOSE_ENOUGH * quiet:
                return self
        whitened = Constellation(
            whiten(states.gamma.copy(), shape), states.probabilities, measured=True
        )
        density = OutputDensity(whitened, variance, tabulate=count >= _TABLE_FROM)
        self._kept = states.gamma, variance, shape, density
        return self

    def __call__(self, y: ComplexArray, amplitude: FloatArray | None = None) -> ComplexArray:
        """The decisions on y = a·Γ + w."""
        assert self._kept is not None
        _, _, shape, density = self._kept
        whitened = whiten(y.copy(), shape) if shape else y
        return unwhiten(density.posterior_mean(whitened, amplitude), shape)


@dataclass(frozen=True, eq=False)
class DecisionFollower:
    """Decision-directed tracking, with soft decisions and a Wiener smoother that looks both ways.

    It needs data that are as good as random: what a slow pattern's decisions lack passes for drift.
    """

    correction: ComplexArray
    """What it takes from each symbol; one zero where it would not pay."""
    errors: ComplexArray
    """The pilots' errors after that, as in :class:`Tracker`."""
    fast: bool = False
    """It moves so fast that each symbol has a part in its neighbours' corrections."""

    @classmethod
    def fit(
        cls,
        y: ComplexArray,
        pilots: IntArray,
        pilot_gamma: ComplexArray,
        states: Constellation,
        tracker: Tracker,
        *,
        amplitude: FloatArray | None = None,
        decide: SoftDecisions | None = None,
    ) -> Self:
        """``y`` = a·Γ + w is what ``tracker`` has normalised, and a has a mean square of 1."""
        always = y.size < _SHORT_STRETCH or tracker.spacing > _SPARSE_PILOTS
        offset_pays = always or sum(tracker.offset_shares) / 2 >= _WORTHWHILE
        gain_pays = amplitude is None and (always or tracker.gain_share >= _WORTHWHILE)
        if y.size < 2 * max(pilots.size, _BLOCK) or not (offset_pays or gain_pays):
            return cls(np.zeros(1, np.complex64), tracker.errors)
        state = _Following(y, pilots, pilot_gamma, tracker, amplitude)
        decide, length = decide or SoftDecisions(), min(tracker.spacing, _BLOCK)
        share = 0.0
        if offset_pays:
            share = state.follow_offset(decide.expect(states, state.errors, y.size), length)
            if share > _FAST:
                decide.expect(states, state.errors, y.size)
                state.follow_offset(decide, max(length // 4, 1))
        if gain_pays:
            state.follow_gain(decide.expect(states, state.errors, y.size), length)
        return cls(y - state.y, state.errors, share > _WORTHWHILE)

    def apply(self, y: ComplexArray) -> ComplexArray:
        """The symbols that it was fitted on, corrected."""
        return y if self.correction.size == 1 else np.asarray(y - self.correction)

    @property
    def estimates(self) -> dict[str, float]:
        """The power of what it followed, relative to |Γ| = 1."""
        return {"followed_drift_db": 10 * math.log10(max(float(np.var(self.correction)), 1e-12))}


def is_slow(pattern: ComplexArray) -> bool:
    """Whether a repeated pattern stays in a state, or near one, for longer than random data do.

    >>> pattern = np.random.default_rng(0).choice([1, 1j, -1, -1j], 500)
    >>> is_slow(pattern), is_slow(np.repeat(pattern, 3)), is_slow(np.sort(pattern))
    (False, True, True)
    """
    centred = pattern - pattern.mean()
    for feature in (centred, np.abs(centred) ** 2, centred**2, np.exp(99j * centred.real)):
        power = np.abs(np.fft.fft(feature - feature.mean())) ** 2
        if power.sum() < 1e-9 * pattern.size**2:
            continue
        # What the smoother could pass: the lowest lines, up to an eighth of the symbol rate.
        lines = np.arange(1, pattern.size // 8 + 1)
        shares = np.cumsum(power[lines] + power[-lines]) / power.mean()
        if np.any(shares > _SLOW * (lines + 4 * np.sqrt(lines) + 2) * 2):
            return True
    return False


class _Following:
    """The symbols, and all the drift that has been taken from them so far."""

    def __init__(
        self,
        y: ComplexArray,
        pilots: IntArray,
        pilot_gamma: ComplexArray,
        tracker: Tracker,
        amplitude: FloatArray | None,
    ) -> None:
        self.y, self.errors = y, tracker.errors
        self._pilots, self._gamma, self._tracker = pilots, pilot_gamma, tracker
        self._amplitude = None if amplitude is None else amplitude.astype(np.float32)
        # A preamble would give its block many times the weight of the others.
        self._alone = np.diff(pilots, prepend=-2) > 1
        gain, offset = tracker.everywhere(y.size)
        # A gain that turns also turns the noise's axes in y, so the offset is followed in z.
        self._to_axes = gain * np.complex64(1 / (tracker.axis * np.abs(gain).mean()))
        centre = np.complex64(pilot_gamma.mean())
        self._offset = (offset + gain * centre) * (self._to_axes / gain)

    def follow_offset(self, decide: SoftDecisions, length: int) -> float:
        """One Newton step on each axis. Gives the larger share of noise that the smoother adds."""
        error = self._scores(decide) * self._to_axes
        if self._amplitude is not None:
            error *= self._amplitude
        noise = self.errors * _at(self._to_axes, self._pilots)
        steps, before = _changes(error, length), _blocks(self._offset, length)
        followed, shares = [], []
        for part in (np.real, np.imag):
            variance = max(float(np.mean(part(noise) ** 2)), 1e-30)
            response = float(np.clip(np.mean(part(error[::3]) ** 2) / variance, 1 / length, 1))
            values, share = smooth(part(before) + part(steps) / response)
            followed.append(values)
            shares.append(share / (length * response))
        offset = spread(followed[0] + 1j * followed[1], (length - 1) / 2, length, error.size)
        change = offset - self._offset
        if max(shares) > _WORTHWHILE:
            # A symbol must not pull the offset towards its own noise, which would flatter the SNR.
            error.real *= shares[0]
            error.imag *= shares[1]
            change -= error
        self._offset = self._offset + change
        change *= 1 / self._to_axes
        self._correct(self.y - (change if self._amplitude is None else change * self._amplitude))
        return max(shares)

    def follow_gain(self, decide: SoftDecisions, length: int) -> None:
        """Size and angle each have their own response. The states' centre stays where it is."""
        gain = self._tracker.everywhere(self.y.size)[0]
        centre, gains = np.complex64(self._gamma.mean()), _blocks(gain, length)
        variance, shape = float(np.var(self.errors)) + 1e-12, noise_shape(self.errors)
        centred, error = self.y - centre, self._scores(decide)
        if shape:
            error -= np.complex64(shape) * error.conj()
        score, most = error * centred.conj(), float(self._gamma.var()) + variance
        followed = []
        for present, part in (
            (np.log(np.abs(gains)), score.real),
            (np.unwrap(np.angle(gains)), score.imag),
        ):
            response = 2 * float(part[::3].var()) / (variance * (1 - abs(shape) ** 2))
            response = float(np.clip(response, most / (2 * length), most))
            followed.append(smooth(present + _changes(part, length) / response).values)
        new = spread(np.exp(followed[0] + 1j * followed[1]), (length - 1) / 2, length, error.size)
        self._correct(centred * gain * (1 / new) + centre)

    def _scores(self, decide: SoftDecisions) -> ComplexArray:
        decided = decide(self.y, self._amplitude)
        decided[self._pilots[self._alone]] = self._gamma[self._alone]
        if self._amplitude is not None:
            decided *= self._amplitude
        return np.subtract(self.y, decided, out=decided)

    def _correct(self, y: ComplexArray) -> None:
        lit = 1 if self._amplitude is None else self._amplitude[self._pilots]
        self.y, self.errors = y, y[self._pilots] - lit * self._gamma


def _at(values: ComplexArray, places: IntArray) -> ComplexArray:
    return values if values.size == 1 else values[places]


def _blocks(values: ComplexArray, length: int) -> ComplexArray:
    return values if values.size == 1 else block_means(values, length)


def _changes(score: NDArray[Any], length: int) -> NDArray[Any]:
    means = block_means(score, length).astype(np.result_type(score, float))
    return np.asarray(means - means.mean())

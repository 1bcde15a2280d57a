"""Normalise to y = a·Γ + w: follow the tag's path at each antenna, and combine the antennas."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from bstag.typing import ComplexArray, FloatArray, IntArray
from receiver.ambient.combine import Combined
from receiver.dsp.selection import regress
from receiver.dsp.shape import noise_shape, noisy_axis
from receiver.stages.tones import Tones
from receiver.stages.tracking import Tracker

_NEIGHBOURS = np.array([-2, -1, 1, 2, 3])  # symbols back (ahead, if negative) that may leak in
_SPILL_PILOTS = 2048  # show a spill that costs 0.02 dB
_HOLDS_TAG = 12.0  # a gain's square, in its own variances: noise alone passes once in 10⁵


class Lit(NamedTuple):
    """y = a·Γ + w, with E a² = 1."""

    y: ComplexArray
    amplitude: FloatArray


@dataclass(frozen=True, eq=False)
class Diversity:
    """Maximum-ratio combining of antennas whose gains fade, with a sidelobe canceller behind it.

    Each antenna counts by its SNR at each symbol. What is left of each without the combined symbol
    holds no tag, only noise. Where that is shared, as the direct path's phase noise is with a
    second antenna or a reference channel, it predicts the combined noise and is subtracted.
    """

    trackers: list[Tracker]
    tones: list[Tones]
    noises: FloatArray
    """Each antenna's variance in z at unit energy; infinite where it holds no tag."""
    noise_variance: float
    """E|w|² in y."""
    shared: ComplexArray
    """The canceller's weights on the real and the imaginary parts of what is left."""

    @classmethod
    def fit(cls, combined: Combined, pilots: IntArray, pilot_gamma: ComplexArray) -> Self:
        """Fit gain, offset and tones to the symbols at ``pilots``."""
        trackers, tones = [], []
        for z, energy in zip(*combined, strict=True):
            tracker = Tracker.fit(z, pilots, pilot_gamma, energy)
            tones.append(Tones.fit(z, pilots, pilot_gamma, tracker))
            if tones[-1].cycles.size:
                tracker = Tracker.fit(tones[-1].apply(z), pilots, pilot_gamma, energy)
            trackers.append(tracker)
        snrs = np.array([1 / tracker.noise_variance for tracker in trackers])
        holds_tag = snrs >= min(_HOLDS_TAG / (pilots.size * np.var(pilot_gamma) + 1e-30), max(snrs))
        powers = np.array([np.mean(np.abs(tracker.gain) ** 2) for tracker in trackers])
        noises = np.where(holds_tag, np.maximum(powers / snrs, 1e-30), np.inf)
        plain = cls(trackers, tones, noises, 1.0, np.zeros(0, complex))
        lit, mean_snr, left = plain._combined(combined)
        if left is None:
            return replace(plain, noise_variance=1 / mean_snr)
        errors = lit.y[pilots] - lit.amplitude[pilots] * pilot_gamma
        shared = regress(left[:, pilots].T.astype(complex), errors.astype(complex))
        share = np.var(errors - shared @ left[:, pilots]) / max(float(np.var(errors)), 1e-30)
        return replace(plain, noise_variance=max(share / mean_snr, 1e-12), shared=shared)

    def apply(self, combined: Combined) -> Lit:
        """One symbol from all antennas, with its amplitude."""
        lit, _, left = self._combined(combined)
        if left is None or not self.shared.any():
            return lit
        return Lit(lit.y - self.shared.astype(np.complex64) @ left, lit.amplitude)

    @property
    def estimates(self) -> dict[str, float]:
        """The SNR that the pilots show."""
        return {"pilot_snr_db": -10 * math.log10(self.noise_variance)}

    def tracker(self, errors: ComplexArray) -> Tracker:
        """All of it as one tracker of y, whose pilots have these errors, to follow decisions."""
        first, one = self.trackers[0], np.ones(1, complex)
        if len(self.trackers) == first.gain.size == 1:
            return first
        axis = noisy_axis(noise_shape(errors))
        errors = errors * math.sqrt(self.noise_variance / max(float(np.var(errors)), 1e-30))
        return replace(first, gain=one, offset=0 * one, axis=axis, errors=errors)

    def _combined(self, combined: Combined) -> tuple[Lit, float, FloatArray | None]:
        """The plain combination, its mean SNR, and what is left of several antennas."""
        count = combined.z.shape[1]
        total, snr = np.zeros(count, np.complex64), np.full(count, 1e-30, np.float32)
        antennas = []
        for z, energy, tracker, tones, noise in zip(
            *combined, self.trackers, self.tones, self.noises.tolist(), strict=True
        ):
            gain, offset = tracker.everywhere(count)
            centred, weight = tones.apply(z) - offset, gain.conj() * energy / noise
            total += weight * centred
            snr += (weight * gain).real
            antennas.append((centred, gain))
        mean_snr = float(snr.mean(dtype=float))
        amplitude = np.sqrt(snr / mean_snr)
        lit = Lit(total * (1 / (amplitude * mean_snr)), amplitude)
        if len(antennas) == 1:
            return lit, mean_snr, None
        left = np.array([amplitude * centred - gain * lit.y for centred, gain in antennas])
        return lit, mean_snr, np.concatenate([left.real, left.imag])


@dataclass(frozen=True, eq=False)
class Spill:
    """What settling and echoes carry from symbol to symbol, cancelled with soft decisions.

    Unlike a linear equaliser, that does not spread the noise of a badly lit symbol.
    """

    weights: ComplexArray
    """Those of the neighbours' states. They come from the pilots alone."""
    centre: complex

    @classmethod
    def fit(
        cls,
        lit: Lit,
        pilots: IntArray,
        pilot_gamma: ComplexArray,
        decide: Callable[[ComplexArray, FloatArray], ComplexArray],
    ) -> Self:
        """``decide`` gives E[Γ | y] from y and a."""
        some = slice(None, None, max(pilots.size // _SPILL_PILOTS, 1))
        places, (y, a) = pilots[some], lit
        near = (places[:, None] - _NEIGHBOURS) % y.size
        known = np.minimum(np.searchsorted(pilots, near), pilots.size - 1)
        decided = decide(y[near.ravel()], a[near.ravel()]).reshape(near.shape)
        decided = np.where(pilots[known] == near, pilot_gamma[known], decided)
        centre, errors = complex(decided.mean()), y[places] - a[places] * pilot_gamma[some]
        return cls(regress(a[places, None] * (decided - centre), errors), centre)

    def apply(self, lit: Lit, decisions: ComplexArray) -> Lit:
        """The symbols without what their neighbours' ``decisions`` explain."""
        spilt = sum(
            weight * np.roll(decisions - self.centre, lag)
            for weight, lag in zip(self.weights.tolist(), _NEIGHBOURS, strict=True)
        )
        return Lit(lit.y - lit.amplitude * spilt, lit.amplitude)

    @property
    def settled_gain(self) -> float:
        """The amplitude of a state that is held, over that of one symbol: settling raises it."""
        return float(abs(1 + self.weights.sum()))

    @property
    def estimates(self) -> dict[str, float]:
        """What the spill takes from a symbol's own power."""
        return {"equaliser_noise_gain_db": 20 * math.log10(max(self.settled_gain, 1e-5))}

"""Undo settling, echoes and the analogue filter with a linear, fractionally spaced equaliser."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from bstag.typing import ComplexArray, FloatArray, IntArray
from receiver.dsp.selection import select
from receiver.dsp.shape import noise_shape, training_shape
from receiver.stages.tracking import Tracker

REACH = 8
"""The equaliser looks this many symbols back and ahead."""
_FINE = range(-1, 3)  # of these symbols it may weigh each part; of the others only the mean
_MAX_PILOTS = 4096  # more would improve the fit by about 0.01 dB
_MIN_PILOTS = 48
_HIGH_PASS = 0.7  # of a resting state, where the inverse of the pulse would pass all
_ROUNDS = 3  # the shape of the noise shows only as the interference goes
_SAME_SHAPE = 0.2  # of the variance along the quiet axis


@dataclass(frozen=True, eq=False)
class Equaliser:
    """Weights on the parts of the symbols from −REACH to REACH, one row a symbol.

    They are those of the unbiased minimum mean square error equaliser, with the error whitened.
    Phase noise then does not draw it into a high-pass, which would spoil the quiet axis.
    """

    weights: ComplexArray

    @classmethod
    def matched(cls, parts: int) -> Self:
        """The plain mean over one symbol."""
        weights = np.zeros((2 * REACH + 1, parts), np.complex64)
        weights[REACH] = 1 / parts
        return cls(weights)

    @classmethod
    def fit(
        cls,
        parts: ComplexArray,
        pilots: IntArray,
        pilot_gamma: ComplexArray,
        drift: Tracker,
        novelty: ComplexArray | None = None,
    ) -> Self:
        """Train on the pilots. ``drift`` is the gain and offset of the symbols' plain means.

        It starts as the matched filter and takes on a weight only where the pilots prove its
        worth, so it costs nothing on a clean channel.

        In a short pattern the neighbours predict a symbol, and an equaliser would use that to
        average noise away. ``novelty``, the part of each pilot that they do not predict, prevents
        it.
        """
        count, size = parts.shape
        inner = training_pilots(pilots, count, REACH)
        if inner.size < _MIN_PILOTS:
            return cls.matched(size)
        places, sent = pilots[inner], pilot_gamma[inner] - pilot_gamma[inner].mean()
        probe = sent if novelty is None else novelty[inner] - novelty[inner].mean()
        if not np.vdot(probe, sent):
            return cls.matched(size)
        means = parts @ np.full(size, 1 / size, np.complex64)
        shifts = np.arange(-REACH, REACH + 1)
        fine = np.take(parts, places[:, None] + np.array(_FINE), axis=0).reshape(places.size, -1)
        features = np.hstack([means[places[:, None] + shifts], fine])
        gain, offset = drift.at(places)
        features -= offset[:, None]
        features *= 1 / gain[:, None]
        features -= features.mean(axis=0)
        response = probe.conj().astype(np.complex64) @ features / np.vdot(probe, sent)
        features -= np.outer(sent.astype(np.complex64), response.astype(np.complex64))
        chosen = _choose(features, response, sent, float(np.vdot(probe, probe).real))
        weights = np.repeat(chosen[: shifts.size, None] / size, size, axis=1)
        weights[REACH + _FINE.start : REACH + _FINE.stop] += chosen[shifts.size :].reshape(-1, size)
        return cls(weights.astype(np.complex64))

    def apply(self, parts: ComplexArray) -> ComplexArray:
        """One value for each symbol."""
        count = parts.shape[0]
        used = np.flatnonzero(self.weights.any(axis=1))
        # As a real product it is twice as quick: I and Q of each part against w and j·w.
        weights = np.ascontiguousarray(self.weights[used].T)
        real = np.stack([weights, 1j * weights], axis=1).reshape(-1, used.size).view(np.float32)
        sums = (parts.view(np.float32) @ real).view(np.complex64)
        if used.tolist() == [REACH]:
            return np.asarray(sums[:, 0])
        z = np.zeros(count + 2 * REACH, np.complex64)
        for column, row in enumerate(used):
            z[2 * REACH - row :][:count] += sums[:, column]
        return z[REACH:-REACH]

    @property
    def estimates(self) -> dict[str, float]:
        """What it does to white noise."""
        return {"equaliser_noise_gain_db": 10 * math.log10(self.noise_gain)}

    @property
    def is_matched(self) -> bool:
        """It is the plain mean, but for a factor."""
        own = self.weights[REACH]
        return np.count_nonzero(self.weights) <= own.size and not np.ptp(own)

    @property
    def noise_gain(self) -> float:
        """The white noise that it passes, over that of the plain mean, at equal gain for DC."""
        total = max(abs(self.weights.sum()) ** 2, 1e-12)
        return float(self.weights.shape[1] * np.sum(np.abs(self.weights) ** 2) / total)

    def blocks_drift(
        self, parts: ComplexArray, pilots: IntArray, pilot_gamma: ComplexArray
    ) -> bool:
        """Whether it has become a high-pass against drift, and not the inverse of a long pulse."""
        if abs(passed := self.weights.sum()) > _HIGH_PASS:
            return False
        inner = training_pilots(pilots, len(parts), REACH)
        sent = pilot_gamma[inner] - pilot_gamma[inner].mean()
        around = parts[pilots[inner, None] + np.arange(-REACH, REACH + 1)].mean(axis=2)
        pulse = sent.conj() @ around
        proven = np.abs(pulse) ** 2 > 9 * np.vdot(sent, sent).real * around.var()
        return bool(abs(passed * pulse[proven].sum()) < _HIGH_PASS * abs(pulse[REACH]))


def _choose(
    disturbance: ComplexArray, response: ComplexArray, sent: ComplexArray, evidence: float
) -> ComplexArray:
    """The weights, from what disturbs each feature at each pilot, and how each follows Γ.

    The unknowns are the weights' real and imaginary parts, since whitening is not complex-linear.
    """
    values = disturbance.view(np.float32)
    gram = (values.T @ values).astype(float) / len(values)
    rr, ri, ir, ii = (gram[a::2, b::2] for a in (0, 1) for b in (0, 1))
    plain, pseudo = rr + ii + 1j * (ir - ri), rr - ii + 1j * (ir + ri)  # E[f·f*] and E[f·f]
    gain = np.concatenate([response.real, -response.imag])
    turn = np.concatenate([response.imag, response.real])
    shape, power = noise_shape(disturbance[:, REACH]), float(np.var(sent))
    for _ in range(_ROUNDS):
        weighting = training_shape(shape, sent)
        lean = weighting.conjugate() * pseudo
        cost: FloatArray = np.block(
            [
                [plain.real - lean.real, plain.imag + lean.imag],
                [lean.imag - plain.imag, plain.real + lean.real],
            ]
        )
        cost = cost / (1 - abs(weighting * shape)) + power * np.outer(turn, turn)
        parts = select(cost, gain, lambda snr: (1 + snr * power) / evidence, first=REACH).real
        chosen = parts[: response.size] + 1j * parts[response.size :]
        chosen /= chosen @ response
        before, shape = shape, noise_shape(disturbance @ chosen.astype(np.complex64))
        if abs(shape - before) < _SAME_SHAPE * (1 - abs(shape)):
            break
    return np.asarray(chosen)


def training_pilots(pilots: IntArray, count: int, reach: int) -> IntArray:
    """Which pilots show what neighbours do: those among data, ``reach`` symbols from the ends.

    A preamble's symbols have the same neighbours in every frame, and would pass for many.
    """
    usable = (pilots >= reach) & (pilots < count - reach)
    alone = usable & (np.diff(pilots, prepend=-2) > 1)
    chosen = np.flatnonzero(alone if alone.sum() > 1 else usable)
    return chosen[:: max(round(chosen.size / _MAX_PILOTS), 1)]


def pattern_novelty(pattern: ComplexArray) -> ComplexArray:
    """What is left of each symbol of a repeated pattern after predicting it from its neighbours."""
    centred = pattern - pattern.mean()
    power = np.abs(np.fft.fft(centred)) ** 2
    shifts = np.delete(np.arange(-REACH - 2, REACH + 3), REACH + 2)
    lags = np.fft.ifft(power)
    normal = lags[(shifts[None, :] - shifts[:, None]) % pattern.size]
    taps = np.linalg.lstsq(normal, lags[-shifts % pattern.size], rcond=1e-9)[0]
    predicted = sum(tap * np.roll(centred, -shift) for tap, shift in zip(taps, shifts, strict=True))
    return np.asarray(centred - predicted)

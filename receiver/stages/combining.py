"""Combine channels with their joint noise covariance over I and Q."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from bstag.typing import ComplexArray, FloatArray, IntArray
from receiver.dsp.shape import noise_shape, whiten
from receiver.stages.tracking import Tracker

_HOLDS_TAG = 12.0  # a gain's square, in its own variances: noise alone passes once in 10⁵
_DIFFERENCES_FROM = 48  # pilots, from which independent drifts are kept out of the covariance
_SHARED = 3.0  # twice the log likelihood ratio, for each term that the joint covariance adds
_FLOOR = 1e-9  # of each variance: single precision resolves no deeper null


@dataclass(frozen=True, eq=False)
class Combiner:
    """The best linear unbiased estimate of Γ from z = gain·Γ + offset + w on each channel.

    With H the real channel matrix and C the covariance of all channels' I and Q, it is
    (Hᵀ·C⁻¹·H)⁻¹·Hᵀ·C⁻¹·z: widely linear, minimum variance, distortionless. For independent noise
    that is maximum-ratio combining. Phase noise on the leakage lies along one direction in the
    space of all channels, so it cancels against a second antenna, or against a reference channel
    that sees only the carrier. The output keeps an offset, which a tracker then removes.
    """

    gains: ComplexArray
    """One row a channel, of zeros where it holds no tag. One column, or one for each symbol."""
    precision: FloatArray
    """C⁻¹, over I and Q of the first channel, then of the second, and so on."""

    @classmethod
    def fit(
        cls, z: ComplexArray | Sequence[ComplexArray], pilots: IntArray, pilot_gamma: ComplexArray
    ) -> Self:
        """``z`` has one row of symbols for each channel. Real rows give a real output."""
        gains, errors, evidence = [], [], []
        for row in z:
            tracker = Tracker.fit(row, pilots, pilot_gamma)
            # Whitening tells how much of the constellation lies along the quiet axis.
            centred = (pilot_gamma - pilot_gamma.mean()).astype(complex)
            seen = float(np.var(whiten(centred, noise_shape(tracker.errors)))) * pilots.size
            evidence.append(seen / tracker.noise_variance)
            gains.append(tracker.everywhere(row.size)[0])
            errors.append(row[pilots] - tracker.at(pilots)[0] * pilot_gamma)
        holds_tag = np.array(evidence) >= min(_HOLDS_TAG, max(evidence))
        noise: ComplexArray = np.array(errors)
        if pilots.size >= _DIFFERENCES_FROM:
            noise = np.asarray(np.diff(noise) / 2**0.5, complex)
        return cls.of(np.array(np.broadcast_arrays(*gains)) * holds_tag[:, None], noise)

    @classmethod
    def of(cls, gains: ComplexArray, noise: ComplexArray) -> Self:
        """From each channel's gain and a row of its noise: errors, or samples without the tag."""
        noise = noise - noise.mean(axis=1, keepdims=True)
        real = np.ascontiguousarray(noise.T, complex).view(float)
        count, size = real.shape
        joint = real.T @ real / max(count - 1, 1)
        variances = np.repeat(joint.diagonal().reshape(-1, 2).sum(axis=1), 2)
        variances = np.maximum(variances, _FLOOR * variances.max() + 1e-300)
        if noise.imag.any():
            variances /= 2
        else:
            joint[1::2, 1::2] = joint[::2, ::2]
        joint += np.diag(_FLOOR * variances)
        # Among few pilots, correlations by chance would cost more than real ones gain.
        ratio = count * (np.log(variances).sum() - np.linalg.slogdet(joint)[1])
        shared = count > 2 * size and ratio > _SHARED * size * (size + 1) / 2
        precision = np.linalg.inv(joint) if shared else np.diag(1 / variances)
        return cls(np.reshape(gains, (len(noise), -1)).astype(complex), precision)

    def apply(self, z: ComplexArray | Sequence[ComplexArray]) -> ComplexArray:
        """One channel from all. A row holds one value for each symbol, or a row of its parts."""
        direct, mirrored = self._weights()
        combined = np.zeros(z[0].shape, np.complex64)
        shape = (-1,) + (1,) * (combined.ndim - 1)
        for row, own, mirror in zip(z, direct, mirrored, strict=True):
            combined += own.astype(np.complex64).reshape(shape) * row
            if mirror.any():
                combined += mirror.astype(np.complex64).reshape(shape) * row.conj()
        return combined

    @property
    def estimates(self) -> dict[str, float]:
        """How many channels hold the tag, and how many do not."""
        with_tag = float(self.gains.any(axis=1).sum())
        return {"tag_channels": with_tag, "reference_channels": len(self.gains) - with_tag}

    def _weights(self) -> tuple[ComplexArray, ComplexArray]:
        """The output is Σ direct·z + mirrored·conj(z)."""
        rr, ri, ir, ii = (self.precision[a::2, b::2] for a in (0, 1) for b in (0, 1))
        # C⁻¹·z in complex form is plain·z + pseudo·conj(z). Then Hᵀ·C⁻¹·H·Γ = a·Γ + b·conj(Γ).
        plain, pseudo = (rr + ii + 1j * (ir - ri)) / 2, (rr - ii + 1j * (ir + ri)) / 2
        direct, mirrored = plain.T @ self.gains.conj(), pseudo.T @ self.gains.conj()
        a, b = (direct * self.gains).sum(axis=0).real, (mirrored * self.gains.conj()).sum(axis=0)
        scale = 1 / np.maximum(a**2 - np.abs(b) ** 2, 1e-300)
        return (a * direct - b * mirrored.conj()) * scale, (
            a * mirrored - b * direct.conj()
        ) * scale

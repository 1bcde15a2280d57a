"""Estimate the path over the tag: the waveform that maximum-ratio combining must match."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from bstag.typing import ComplexArray, FloatArray
from receiver.ambient.paths import CACHED_SAMPLES, Delays
from receiver.dsp.selection import select

_SEARCH_SYMBOLS = 4096
_FIT_SAMPLES = 2**19


class Despread(NamedTuple):
    """One antenna's residual r against the waveform ψ that lit the tag."""

    product: ComplexArray
    """conj(ψ)·r."""
    power: ComplexArray
    """|ψ|², as complex numbers, so that it is integrated like the product."""


@dataclass(frozen=True, eq=False)
class TagPath:
    """The way from the source over the tag to one antenna, as a sparse filter of unit power."""

    taps: ComplexArray
    delay_samples: float
    """After the source's waveform."""
    missed: float = 1.0
    """The share of the tag's power that the estimate before this one missed."""

    @classmethod
    def fit(cls, residual: ComplexArray, source: Delays, samples_per_symbol: float) -> Self:
        """A path of one tap, found without knowing the tag's clock or data.

        At the right delay, conj(source)·residual is the tag's own signal, which holds still for a
        symbol. At any other it is as wide as the source, and averages away.
        """
        length = max(round(samples_per_symbol), 1)
        count = source.valid.stop // length * length
        some = slice(None, None, 1 + count // length // _SEARCH_SYMBOLS)  # the tag may start late
        rows = residual[:count].reshape(-1, length)[some]
        energies = []
        for copy in source.copies:
            shapes = copy[:count].reshape(-1, length)[some]
            energy = np.maximum(np.vecdot(shapes, shapes).real, 1e-30)
            energies.append(np.sum(np.abs(np.vecdot(shapes, rows)) ** 2 / energy, dtype=float))
        best = int(np.argmax(energies))
        return cls(np.eye(source.lags.size, dtype=complex)[best], float(source.lags[best]))

    def refined(
        self, residual: ComplexArray, source: Delays, edges: FloatArray, levels: ComplexArray
    ) -> Self:
        """A better path, from the soft decisions ``levels`` on the symbols between ``edges``.

        They have their gain and offset. What they do not explain is regressed on the delayed
        copies. The part along the present path is only a gain, so it is left out; the noise in the
        other parts had no say in the decisions, so they do not bias the fit.
        """
        taps, bounds = self.taps, np.clip(np.rint(edges).astype(np.intp), 0, residual.size)
        length = min(source.excerpt.stop - source.excerpt.start, _FIT_SAMPLES)
        bounds = bounds[: np.searchsorted(bounds, bounds[0] + length)]
        level = np.repeat(levels[: bounds.size - 1].astype(np.complex64), np.diff(bounds))
        part = slice(bounds[0], bounds[-1])
        error = residual[part] - level * source.filter(taps, part)
        energy = max(float(np.vdot(level, level).real), 1e-30)
        noise = float(np.vdot(error, error).real) / error.size / energy
        target = source.correlate(level.conj() * error, part.start) / energy
        along = source.gram @ taps / source.power(taps)
        gram = source.gram - np.outer(along, (source.gram @ taps).conj()) + 1e-4 * np.eye(taps.size)
        change = select(gram, target - along * np.vdot(taps, target), lambda _: noise)
        change -= taps * np.vdot(along, change)
        taps = (taps + change) / source.power(taps + change) ** 0.5
        return type(self)(taps, source.delay_samples(taps), source.power(change))

    def apply(self, residual: ComplexArray, source: Delays) -> Despread:
        """Take the source's modulation off the tag's signal."""
        power = source.filter(self.taps, slice(source.valid.stop + 1))
        product = np.empty_like(power)
        for first in range(0, power.size, CACHED_SAMPLES):
            part = slice(first, min(first + CACHED_SAMPLES, power.size))
            np.conjugate(power[part], out=product[part])
            power[part] *= product[part]
            product[part] *= residual[part]
        return Despread(product, power)

    @property
    def estimates(self) -> dict[str, float]:
        """The path's delay."""
        return {"tag_delay_samples": self.delay_samples}

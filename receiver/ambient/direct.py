"""Decode the source and cancel its direct path, each with the other's help."""

import math
from typing import NamedTuple

import numpy as np

from bstag.typing import ComplexArray
from receiver.ambient.cancel import Cancelled, DirectPath
from receiver.ambient.decode import FEW_ERRORS, Source
from receiver.ambient.echoes import has_far_echoes, wider_span, without_echoes
from receiver.ambient.formats import AmbientSignal
from receiver.ambient.paths import USUAL_SPAN, Delays
from receiver.ambient.synchronise import SourceLock

EDGE_CHIPS = 104
"""Not rebuilt at each end of a run, besides the paths: an OFDM symbol, and the pulse."""

_MOST_DECODINGS = 6
_BETTER = 0.998  # a decoding that leaves more than this of the last one's residual is dropped
_SAME_RESIDUAL = 0.01  # a new path that changes the residual by less is not looked for
_FIT_LOSS = 0.001  # of the noise, that the errors of the direct path's taps may add
_FIRST_FIT_CHIPS, _FEWEST_FIT_CHIPS = 2**17, 2**14
_CHECKED_SHARE = 1 / 4  # of the chips that a fit needs: enough to notice a change of the path


class Cleared(NamedTuple):
    """A run of samples without the direct path."""

    source: Source
    delays: Delays
    paths: list[DirectPath]
    rows: list[Cancelled]

    @property
    def power_left(self) -> float:
        """The mean power of the residual, summed over the antennas."""
        energy = sum(float(np.vdot(row.residual, row.residual).real) for row in self.rows)
        return energy / int(self.delays.valid.stop - self.delays.valid.start)


class Canceller:
    """Keeps what outlasts a run: how far the paths spread, and how well they must be known."""

    def __init__(self, signal: AmbientSignal, per_chip: float, per_symbol: float) -> None:
        self._signal, self._per_chip, self._per_symbol = signal, per_chip, per_symbol
        self._span, self._fit_chips, self._searched_power = (
            USUAL_SPAN,
            float(_FIRST_FIT_CHIPS),
            math.inf,
        )
        self._known: list[DirectPath] = []

    def clear(self, samples: ComplexArray, lock: SourceLock) -> Cleared:
        """The samples are mixed down. Without its echoes, the source decodes with fewer errors."""
        best = self.cancel(samples, lock, Source.fit(samples, self._signal, lock))
        for _ in range(_MOST_DECODINGS - 1):
            source, delays, paths, rows = best
            if source.wrong_share < FEW_ERRORS and not has_far_echoes(paths[0], delays):
                break
            cleaned = [
                without_echoes(*own, delays) for own in zip(samples, paths, rows, strict=True)
            ]
            again = self.cancel(samples, lock, Source.fit(np.array(cleaned), self._signal, lock))
            if again.power_left > _BETTER * best.power_left:
                break
            best = again
        return best

    def cancel(
        self, samples: ComplexArray, lock: SourceLock, source: Source, part: slice | None = None
    ) -> Cleared:
        """Cancel within ``part``, over a span of delays that grows until it holds every path."""
        waveform, cycles = source.apply(samples), lock.cycles_per_sample
        while True:
            edge = math.ceil((EDGE_CHIPS + max(self._span)) * self._per_chip)
            valid = part or slice(edge, samples.shape[1] - edge)
            chips = self._fit_chips * (_CHECKED_SHARE if self._known else 1)
            delays = Delays(
                waveform, self._per_chip, valid, self._span, max(chips, _FEWEST_FIT_CHIPS)
            )
            earlier: list[ComplexArray | None] = [path.taps for path in self._known]
            earlier = earlier or [None] * len(samples)
            paths = [
                DirectPath.fit(row, delays, cycles, self._per_symbol, taps)
                for row, taps in zip(samples, earlier, strict=True)
            ]
            rows = [path.apply(row, delays) for path, row in zip(paths, samples, strict=True)]
            cleared = Cleared(source, delays, paths, rows)
            power = cleared.power_left
            if part or abs(power / self._searched_power - 1) < _SAME_RESIDUAL:
                return cleared
            if self._known and power > self._searched_power:
                self._known = []  # the path may have changed by more than one round mends
                continue
            self._span = wider_span(rows, delays, self._per_symbol)
            if self._span == delays.span:
                self._searched_power = max(power, 1e-30)
                return cleared
            self._known = []

    def suffices(self, cleared: Cleared, noise_variance: float) -> bool:
        """Whether the paths are known well enough for a tag with this noise. Then they are kept.

        Each tap takes up the tag's and the noise's power of one chip, and returns it as noise.
        """
        chip_snr = self._per_chip / self._per_symbol / noise_variance
        taps = max(np.count_nonzero(path.taps) for path in cleared.paths)
        used, self._fit_chips = self._fit_chips, taps * (1 + chip_snr / 2) / _FIT_LOSS
        if self._fit_chips > 2 * used and cleared.delays.excerpt != cleared.delays.valid:
            self._known = []
            return False
        self._known = cleared.paths if cleared.source.wrong_share < FEW_ERRORS else []
        return True

"""A propagation path as a short filter on the source's waveform."""

import math
from collections.abc import Sequence
from copy import copy
from typing import NamedTuple, Self

import numpy as np
from scipy.linalg import toeplitz
from scipy.linalg.blas import caxpy

from bstag.typing import ComplexArray
from receiver.dsp.smoothing import vertex

CACHED_SAMPLES = 2**14
"""So many stay in the cache while one operation after another visits them."""

_RIDGE = 1e-5  # of the source's power: nothing is known of a path where the source sends nothing


class Span(NamedTuple):
    """By how many chips a path may come before and after the strongest path from the source."""

    early: int
    late: int


USUAL_SPAN = Span(4, 8)


class Delays:
    """The source's waveform at delays of half a chip or less, which span any such path."""

    def __init__(
        self,
        waveform: ComplexArray,
        samples_per_chip: float,
        valid: slice,
        span: Span = USUAL_SPAN,
        fit_chips: float = math.inf,
    ) -> None:
        """``valid`` are the samples that count: at the ends the waveform is not known."""
        self.samples_per_chip, self.valid, self.span = samples_per_chip, valid, span
        spare = int(max(valid.stop - valid.start - fit_chips * samples_per_chip, 0) / 2)
        self.excerpt = slice(valid.start + spare, valid.stop - spare)
        """The ``fit_chips`` in their middle, to which paths are fitted."""
        spacing = max(int(samples_per_chip / 2 + 0.01), 1)
        early, late = (round(chips * samples_per_chip / spacing) for chips in span)
        self.lags = spacing * np.arange(-early, late + 1)
        """In samples."""
        padded = np.pad(waveform, (self.lags[-1], -self.lags[0]))
        self.copies = [padded[self.lags[-1] - lag :][: waveform.size] for lag in self.lags]
        self.aligned = self.copies[early]
        """The copy without delay."""
        self.gram = self._products(spacing) / (self.excerpt.stop - self.excerpt.start)
        """The mean products of the copies within the excerpt."""
        self.gram += _RIDGE * np.eye(self.lags.size)

    def head(self, count: int) -> Self:
        """The same, with only the first ``count`` of the valid samples."""
        short = copy(self)
        short.valid = slice(self.valid.start, min(self.valid.start + count, self.valid.stop))
        return short

    def correlate(self, values: ComplexArray, start: int = 0) -> ComplexArray:
        """Σ conj(copy)·values for each copy, where the values begin at sample ``start``."""
        sums = np.zeros(self.lags.size, complex)
        for first in range(0, values.size, CACHED_SAMPLES):
            block = values[first : first + CACHED_SAMPLES]
            part = slice(start + first, start + first + block.size)
            sums += [np.vdot(row[part], block) for row in self.copies]
        return sums

    def filter(self, taps: ComplexArray, part: slice) -> ComplexArray:
        """A part of the waveform, after the path that has these taps."""
        return weighted_sum([row[part] for row in self.copies], taps)

    def power(self, taps: ComplexArray) -> float:
        """The mean power of :meth:`filter`."""
        return float(np.vdot(taps, self.gram @ taps).real)

    def delay_samples(self, taps: ComplexArray) -> float:
        """The delay at which the source's waveform matches the path's best."""
        match = np.abs(self.gram @ taps) ** 2
        top = 1 + int(match[1:-1].argmax())
        return float(self.lags[top] + np.diff(self.lags)[0] * vertex(match[top - 1 : top + 2]))

    def _products(self, spacing: int) -> ComplexArray:
        """Down a diagonal the sums differ by what enters at one end and leaves at the other."""
        entering, leaving = (
            np.array([row[end - spacing : end] for row in self.copies], complex)
            for end in (self.excerpt.start, self.excerpt.stop)
        )
        change = entering.conj() @ entering.T - leaving.conj() @ leaving.T
        sums = toeplitz(self.correlate(self.copies[0][self.excerpt], self.excerpt.start))
        for row in range(1, len(sums)):
            sums[row, 1:] = sums[row - 1, :-1] + change[row - 1, :-1]
        return sums


def weighted_sum(rows: Sequence[ComplexArray], weights: ComplexArray) -> ComplexArray:
    """Σ weight·row for rows of complex64, such as the shifted copies of a filter's input."""
    total = np.empty(rows[0].size, np.complex64)
    used = [(row, weight) for row, weight in zip(rows, weights, strict=True) if weight]
    for first in range(0, total.size, CACHED_SAMPLES):
        block = total[first : first + CACHED_SAMPLES]
        block[:] = 0
        for row, weight in used:
            caxpy(row[first : first + CACHED_SAMPLES], block, a=weight)
    return total

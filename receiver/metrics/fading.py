"""A rate meter for symbols whose amplitude varies: it keeps their law and each block's rate."""

import numpy as np
from numpy.typing import ArrayLike

from bstag.typing import FloatArray
from receiver.metrics.meter import RateMeter
from receiver.symbols import Symbols

_LOWEST_DB, _HIGHEST_DB, _STEP_DB = -100, 140, 0.02  # the histogram of the symbols' SNRs
_QUANTILES = 4096


class FadingMeter(RateMeter):
    """A :class:`RateMeter` that also serves the ergodic and the outage figures."""

    def __init__(self, block_symbols: int) -> None:
        """A code block is ``block_symbols`` consecutive symbols, pilots included."""
        super().__init__()
        self._block_symbols = block_symbols
        self._histogram = np.zeros(round((_HIGHEST_DB - _LOWEST_DB) / _STEP_DB))
        self._block_sums = np.zeros((3, 0))

    def add(self, symbols: Symbols, sent_states: ArrayLike) -> FloatArray:
        bits, scored = super().add(symbols, sent_states), ~symbols.is_pilot
        if not bits.size:
            return bits
        amplitude = np.ones(bits.size) if symbols.amplitude is None else symbols.amplitude[scored]
        snr = amplitude**2 * self._latest_snr
        bins, size = (10 * np.log10(snr + 1e-30) - _LOWEST_DB) / _STEP_DB, self._histogram.size
        self._histogram += np.bincount(np.clip(bins, 0, size - 1).astype(np.intp), minlength=size)
        block = symbols.index[scored] // self._block_symbols
        first, stop = int(block[0]), int(block[-1]) + 1
        self._grow(stop)
        for sums, values in zip(self._block_sums, (None, bits, snr), strict=True):
            sums[first:stop] += np.bincount(block - first, values)
        return bits

    def power_gains(self) -> FloatArray:
        """Equally likely values of the symbols' SNR over its mean."""
        below = np.cumsum(self._histogram)
        bins = np.searchsorted(below, (np.arange(_QUANTILES) + 0.5) / _QUANTILES * below[-1])
        gains = 10 ** ((bins - bins[-1]) * _STEP_DB / 10)
        return np.asarray(gains / gains.mean())

    def blocks(self, sent_symbols: int) -> tuple[FloatArray, FloatArray]:
        """The rate in bits and the SNR (not in dB) of each whole block; zero where it was lost."""
        count = sent_symbols // self._block_symbols
        self._grow(count)
        sums = self._block_sums[:, :count]
        rates_bits, snrs = sums[1:] / np.maximum(sums[0], 1)
        return rates_bits, snrs

    def _grow(self, blocks: int) -> None:
        if blocks > self._block_sums.shape[1]:
            self._block_sums = np.pad(self._block_sums, ((0, 0), (0, blocks)))

"""What a report shows of the samples themselves, gathered as they pass to a receiver."""

from collections.abc import Iterator

import numpy as np

from bstag.typing import ComplexArray, FloatArray
from receiver.dsp.windows import located
from receiver.sources.base import Block, SampleSource
from sim.results.link import Spectrum
from sim.results.sections import Timeline

_SPECTRUM_BINS = 1024
_SPECTRUM_SAMPLES = 2**18
_TIME_BINS = 2000  # at most, and half as many at least
_LOOKS = 64  # samples that are looked at in each bin


class Tap:
    """A source that passes its samples on, and keeps their spectrum and their outline in time.

    A receiver may read the start of a source more than once; each sample counts once.
    """

    def __init__(self, source: SampleSource, skip_samples: int = 0) -> None:
        self.info, self._source, self._skip = source.info, source, skip_samples
        self._head: list[ComplexArray] = []
        self._wanted = skip_samples + _SPECTRUM_SAMPLES
        self._seen, self._bin_samples = 0, 1
        self._low: FloatArray = np.full(_TIME_BINS, np.inf)
        self._high: FloatArray = np.full(_TIME_BINS, -np.inf)

    def blocks(self) -> Iterator[Block]:
        return (block for _, block in self.located_blocks())

    def located_blocks(self) -> Iterator[tuple[int, Block]]:
        """Each block after the index of its first sample in the recording."""
        for start, block in located(self._source):
            if (new := block.samples[0, max(self._seen - start, 0) :]).size:
                self._keep(max(start, self._seen), new)
            yield start, block

    def _keep(self, start: int, samples: ComplexArray) -> None:
        if self._wanted > 0:
            self._head.append(samples[: self._wanted].copy())
            self._wanted -= self._head[-1].size
        self._seen = start + samples.size
        while (room := _TIME_BINS * self._bin_samples - start) < samples.size:
            if room > 0:
                self._outline(start, samples[:room])
                start, samples = start + room, samples[room:]
            self._bin_samples *= 2
            half = np.zeros(_TIME_BINS // 2)
            self._low = np.concatenate([self._low.reshape(-1, 2).min(axis=1), half + np.inf])
            self._high = np.concatenate([self._high.reshape(-1, 2).max(axis=1), half - np.inf])
        self._outline(start, samples)

    def _outline(self, start: int, samples: ComplexArray) -> None:
        stride = self._bin_samples // _LOOKS | 1  # odd, to fall into step with no subcarrier
        skipped = -start % stride
        looked = samples[skipped::stride]
        values = looked.real if self.info.magnitude_only else np.abs(looked)
        if not values.size:
            return
        start, size = start + skipped, self._bin_samples
        bins = np.arange(start // size, (start + stride * (values.size - 1)) // size + 1)
        first = np.maximum(-((start - bins * size) // stride), 0)
        self._high[bins] = np.maximum(self._high[bins], np.maximum.reduceat(values, first))
        self._low[bins] = np.minimum(self._low[bins], np.minimum.reduceat(values, first))

    def timeline(self) -> Timeline | None:
        """The least and the largest magnitude in each bin of time; zero where nothing was seen."""
        count = -(-self._seen // self._bin_samples)
        low, high = (np.where(np.isinf(x), 0, x)[:count] for x in (self._low, self._high))
        if not count or not (peak := np.abs([low, high]).max()):
            return None
        return Timeline(
            sample_rate_hz=self.info.sample_rate_hz,
            bin_samples=self._bin_samples,
            low=(low / peak).round(4).tolist(),
            high=(high / peak).round(4).tolist(),
        )

    def spectrum(self) -> Spectrum | None:
        """Welch's estimate, with side lobes too low to hide the tag under the leakage."""
        samples = np.concatenate([np.empty(0), *self._head])[self._skip :]
        rows = samples[: samples.size // _SPECTRUM_BINS * _SPECTRUM_BINS].reshape(
            -1, _SPECTRUM_BINS
        )
        if not rows.any():
            return None
        power = np.mean(np.abs(np.fft.fft(rows * np.kaiser(_SPECTRUM_BINS, 14))) ** 2, axis=0)
        level_db = 10 * np.log10(np.maximum(np.fft.fftshift(power) / power.max(), 1e-16))
        frequency_hz = np.fft.fftshift(np.fft.fftfreq(_SPECTRUM_BINS, 1 / self.info.sample_rate_hz))
        return Spectrum(frequency_hz=frequency_hz.tolist(), power_db=level_db.round(2).tolist())

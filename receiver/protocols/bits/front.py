"""Take the carrier out of the samples, as far as there is one."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import fft

from bstag.tone import tone
from bstag.typing import ComplexArray, FloatArray
from receiver.dsp.smoothing import strongest_line
from receiver.protocols.bits.lines import phase_of
from receiver.protocols.bits.sums import RunningSum, turned
from receiver.stages.envelope import ConstantEnvelope

AS_IS, LOCKED, MAGNITUDE = "as is", "locked", "magnitude"

_SEGMENT = 2**14  # samples of each spectrum in which the carrier is looked for
_LINE_BINS = 8  # to each side: the window's main lobe, and a wandering carrier
_CARRIER_SHARE = 0.15  # of the power above the noise; OOK without any leakage has 0.5
_LEAKAGE_SHARE = 0.9  # no subcarrier's own line is this strong
_STEADY_ENVELOPE = 0.1  # variance over mean²; that of noise is 0.27
_GUESSED_CHIPS = (16, 256)  # samples; only the second leaves room for a channel filter
_BLOCK_CHIPS = 256  # so many chips average out, and do not pass for a turn of the carrier


@dataclass(frozen=True)
class Front:
    """One way to bring a channel's samples to baseband."""

    channel: int
    kind: str
    real: bool = False
    """The outcome is a magnitude."""
    cycles: float = 0.0
    """The carrier's frequency, per sample."""
    block: int | None = None
    """The carrier wanders, and its phase must be read this often."""
    faults: tuple[complex, complex] = field(default=(0j, 0j), compare=False)
    """The mixer's DC offset, and its image of the carrier as a share of the carrier."""

    envelope: ConstantEnvelope | None = field(default=None, compare=False)
    """What the source's own modulation would leave in a magnitude, and how to take it out."""

    def refitted(self, samples: ComplexArray, shortest: float) -> "Front":
        """For a tag that is now known to hold each state for ``shortest`` samples at least."""
        if self.kind != MAGNITUDE:
            return self
        envelope = ConstantEnvelope.fit(samples[self.channel], shortest)
        return replace(self, envelope=envelope) if envelope.found else self

    def apply(self, samples: ComplexArray, chip: float = np.inf) -> tuple[ComplexArray, float]:
        """The baseband, and the carrier's frequency in these samples."""
        x, cycles = np.ascontiguousarray(samples[self.channel]), self.cycles
        if any(self.faults):
            x = x - np.complex64(self.faults[0])
            x -= np.complex64(self.faults[1]) * x.conj()
        if self.kind == AS_IS:
            return (x - x.mean() if self.real else x), cycles
        if self.kind == MAGNITUDE:
            x = (self.envelope.apply(x) if self.envelope else np.abs(x)).astype(np.complex64)
        else:
            block = max(int(min(self.block or np.inf, _BLOCK_CHIPS * chip, x.size // 16)), 1)
            short = max(min(block, x.size // 512), 1)
            means = RunningSum(x, cycles, short).cells(1, 1)
            offset = strongest_line(means[:8192]).cycles
            cycles, group = cycles + offset / short, block // short
            means = (means * tone(-offset, 0, means.size))[: means.size // group * group]
            means, block = means.reshape(-1, group).mean(axis=1), group * short
            phases = phase_of(means)
            middles = block * np.arange(means.size) + (block - 1) / 2
            x = turned(x, phases + 2 * np.pi * cycles * middles, block)
        x -= x.mean()
        return x, cycles


def fronts(samples: ComplexArray, magnitude_only: bool) -> list[Front]:
    """The front ends that are worth a try, the most likely first."""
    found = []
    for channel, x in enumerate(samples):
        if magnitude_only:
            found.append(Front(channel, AS_IS, real=True))
            continue
        cycles, share = carrier_line(x)
        if abs(cycles) * x.size < 1:  # the mixer's own offset may be the strongest line
            beside, beside_share = carrier_line(x - x.mean())
            if beside_share > _LEAKAGE_SHARE / 2:
                found.append(_locked(channel, x, beside))
        if share > _CARRIER_SHARE:
            found.append(_locked(channel, x, cycles))
        if share < _LEAKAGE_SHARE:
            found.append(Front(channel, AS_IS))
    return found


def envelope_fronts(samples: ComplexArray) -> Iterator[Front]:
    """Those for a source of constant envelope whose phase cannot be followed, such as FM."""
    for channel, x in enumerate(samples):
        wide, narrow = (ConstantEnvelope.fit(x, chip) for chip in _GUESSED_CHIPS)
        if narrow.found and narrow.band_cycles < 1:
            yield Front(channel, MAGNITUDE, real=True, envelope=narrow)
        sizes = np.abs(x[: 2**16])
        if wide.found or sizes.var() < _STEADY_ENVELOPE * sizes.mean() ** 2:
            yield Front(channel, MAGNITUDE, real=True, envelope=wide if wide.found else None)


def spectrum(x: ComplexArray, size: int, most_rows: int = 64) -> FloatArray:
    """Welch's estimate from up to ``most_rows`` segments, spread over all the samples."""
    rows = np.lib.stride_tricks.sliding_window_view(x, size)
    rows = rows[:: max(size // 2, -(-len(rows) // most_rows))]
    bins = fft.fft(rows * np.hanning(size + 2)[1:-1].astype(np.float32), overwrite_x=True)
    return np.asarray(np.mean(np.abs(bins) ** 2, axis=0), float)


def carrier_line(x: ComplexArray) -> tuple[float, float]:
    """The frequency of the strongest line, and its share of the power above the noise."""
    size = min(_SEGMENT, 1 << (x.size // 2).bit_length() - 1)
    power = spectrum(x, size, 8)
    peak = int(np.argmax(power))
    power -= np.median(power)
    line = power[np.arange(peak - _LINE_BINS, peak + _LINE_BINS + 1) % size].sum()
    block = max(size // 16, 1)
    means = RunningSum(np.ascontiguousarray(x), peak / size, block).cells(1, 1)
    cycles = peak / size + strongest_line(means, 0.1).cycles / block
    return (cycles + 0.5) % 1 - 0.5, float(line / max(power.sum(), line, 1e-300))


def _locked(channel: int, x: ComplexArray, cycles: float) -> Front:
    x = np.ascontiguousarray(x)
    means, length = RunningSum(x, cycles, 8).cells(1, 1).astype(complex), 8
    losses = {}
    while means.size >= 16:
        pairs = means[: means.size // 2 * 2].reshape(-1, 2)
        means, length = pairs.mean(axis=1), 2 * length
        losses[length] = 1 - np.vdot(means, means).real / (np.vdot(pairs, pairs).real / 2 + 1e-300)
    block = None
    if losses:  # noise and the tag make short blocks differ, and a wandering phase long ones
        limit = 2 * min(losses.values()) + 1e-12
        longest = max(size for size, loss in losses.items() if loss <= limit)
        block = longest if longest < length else None
    return Front(channel, LOCKED, False, cycles, block, _faults(x, cycles))


def _faults(x: ComplexArray, cycles: float) -> tuple[complex, complex]:
    """A tag's lines come in pairs about the carrier. One at DC or at the image comes alone."""
    if min(abs(cycles), 0.5 - abs(cycles)) * (size := min(x.size, 2**16)) < 32:
        return 0j, 0j
    window = np.hanning(size) ** 2
    weighted = x[:size] * (window / window.sum())
    dc, twin, carrier, image, image_twin = (
        complex(np.vdot(tone(k * cycles, 0, size), weighted)) for k in (0, 2, 1, -1, 3)
    )
    is_image = 3 * abs(image_twin) < abs(image) < 0.3 * abs(carrier)
    return dc * (abs(dc) > 3 * abs(twin)), image / carrier.conjugate() if is_image else 0j

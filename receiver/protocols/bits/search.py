"""Propose ways to read a piece of a recording, knowing nothing of its data."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import fft

from bstag.typing import ComplexArray, FloatArray
from receiver.dsp.smoothing import vertex
from receiver.protocols.bits.align import Grid
from receiver.protocols.bits.clock import MIN_CHIP, Clock, ClockLine, clock_lines
from receiver.protocols.bits.codes import ENVELOPE, LEVEL, PHASE, TONES
from receiver.protocols.bits.front import AS_IS, Front, spectrum
from receiver.protocols.bits.keying import Keying, Stream
from receiver.protocols.bits.reader import along_axis
from receiver.protocols.bits.sums import RunningSum

FEWEST_CHIPS = 24
RATE_TOLERANCE = 0.03
"""Of a rate that the user gives."""

_MOST_CELLS = 2**16  # in which a clock is looked for
_PEAKS, _CLOCKED_PEAKS = 4, 2
_LINES = 6  # that are followed up: on the carrier, and again on subcarriers
_WEAKEST_PEAK = 0.02  # of the strongest
_FEWEST_CYCLES = 1.7  # in a chip. With one, a subcarrier is just a line code.
_CLOSEST_TONES = 0.25  # in chip rates; MSK has 0.5
_TUNING_CHIPS = 1024
_SAME_CHIP = 0.015  # the clock finds its way from a line this close
_AT_ZERO = 1e-4  # cycles in a chip
_SPANS = (0.5, 0.25, 0.125)
_WIDE_ENOUGH = 0.58  # sharp edges give the widest span 0.61 of the narrowest one's coherence
_CELLS = 8  # of a chip, whose spectrum then reaches 4 chip rates to each side
_OFFSETS = np.arange(-12, 13) / 4  # in chip rates


@dataclass(frozen=True, eq=False)
class Candidate:
    """A front end and a keying, with the baseband of the piece in which they were found."""

    front: Front
    stream: Stream
    baseband: ComplexArray

    @property
    def keying(self) -> Keying:
        return self.stream.keying

    @cached_property
    def edges(self) -> FloatArray:
        return Clock(self.stream).edges()

    @cached_property
    def changes(self) -> np.ndarray:
        return self.stream.changes(self.edges)

    @cached_property
    def values(self) -> np.ndarray:
        """One for each chip."""
        return np.asarray(self.stream.parts(self.edges) @ self.stream.plain)

    @cached_property
    def soft(self) -> FloatArray:
        return along_axis(self.values)

    @cached_property
    def grid(self) -> Grid:
        return Grid(self.stream, most_chips=1024)

    def signal_power(self, start: int, stop: int) -> float:
        """The power above the white noise in these samples, without what drifts."""
        x = self.baseband[max(start, 0) : stop][: 2**16]
        size = min(1 << max(int(8 * self.keying.chip), 64).bit_length(), x.size)
        power = spectrum(x - x.mean(), size, 32) / (0.375 * size**2)
        return float(np.sum(power[2:-1] - np.median(power)))

    def with_mirror(self) -> "Candidate | None":
        """The same with both sidebands of each tone, where the recording may hold both."""
        keying = self.keying
        if self.front.real or keying.kind == LEVEL:
            return None
        centre = _centre(self.baseband, keying.tones[0]) if self.front.kind == AS_IS else 0.0
        tones = tuple(abs((cycles - centre + 0.5) % 1 - 0.5) for cycles in keying.tones)
        if 2 * min(tones) * keying.chip < _FEWEST_CYCLES or (
            keying.kind == TONES and abs(tones[0] - tones[1]) * keying.chip < _CLOSEST_TONES
        ):
            return None
        keying = replace(keying, tones=tones, centre=centre)
        return replace(self, stream=Stream(self.baseband, keying))


def candidates(
    front: Front,
    samples: ComplexArray,
    kinds: tuple[str, ...],
    most_chips: int,
    chips: tuple[float, ...] = (),
) -> Iterator[Candidate]:
    """Keyings of these kinds, each at a chip length that its edges suggest.

    ``chips`` are the only lengths that are allowed, where the user has given a rate.
    """
    x = front.apply(samples)[0]
    peaks = _Peaks(x, front)
    for line, tones in _lines(x, peaks, kinds, chips):
        part, chip = x[: int(most_chips * line.chip)], line.chip
        if not tones:
            yield Candidate(front, _best_span(Stream(part, Keying(LEVEL, chip))), part)
            continue
        head = part[: int(_TUNING_CHIPS * chip)]
        keying = Keying(TONES if len(tones) == 2 else PHASE, chip, tones)
        for turn in range(len(tones)):
            stream = Stream(head, keying)
            if (edges := Clock(stream).edges()).size < FEWEST_CHIPS:
                break
            if keying.kind == TONES and not turn:
                near = [*tones, *peaks.at_width(1 / chip)]
                keying = replace(keying, tones=_two_tones(head, chip, edges, near, front))
                stream = Stream(head, keying)
            keying = replace(keying, tones=stream.retuned(edges))
        else:
            if peaks.admit(keying.tones, chip):
                for kind in [TONES] if keying.kind == TONES else [PHASE, ENVELOPE]:
                    # A steady carrier at 0 needs no tone.
                    if kind in kinds and np.abs(keying.tones).max() * chip > _AT_ZERO:
                        yield Candidate(front, Stream(part, replace(keying, kind=kind)), part)


class _Peaks:
    """The humps of a spectrum, where subcarriers may be."""

    def __init__(self, x: ComplexArray, front: Front) -> None:
        self._size = size = min(1 << max(x.size // 16, 16).bit_length() - 1, 2**16)
        power = spectrum(x, size, 31)
        self._sums = np.cumsum(np.tile(power, 3))
        self.front, self._floor = front, float(np.median(power))
        self.one_sided = front.kind == AS_IS and not front.real
        """There is no carrier to tell from, so a tone may be at any frequency, even at 0."""

    def admit(self, tones: tuple[float, ...], chip: float) -> bool:
        """Whether these can be subcarriers of chips of this length."""
        if len(tones) == 2 and abs(tones[0] - tones[1]) * chip < _CLOSEST_TONES:
            return False
        cycles = np.abs(tones) * chip
        return self.one_sided or bool(cycles.max() > _FEWEST_CYCLES < 2 * cycles.min())

    def at_width(self, width: float) -> list[float]:
        """The middles of the strongest bands of this width, in cycles per sample."""
        size = self._size
        reach = int(np.clip(width * size / 2, 1, size // 4))
        power = self._sums[size + reach :][:size] - self._sums[size - reach - 1 :][:size]
        power = power / (2 * reach + 1) - self._floor
        free = np.where((power >= np.roll(power, 1)) & (power >= np.roll(power, -1)), power, 0)
        if self.front.real:
            free[size // 2 + 1 :] = 0
        if not self.one_sided:
            free[np.abs(np.fft.fftfreq(size)) < width] = 0
        least = max(_WEAKEST_PEAK * free.max(), self._floor / np.sqrt(2 * reach + 1))
        found: list[float] = []
        while len(found) < _PEAKS and free[peak := int(np.argmax(free))] > least:
            around = power[np.arange(peak - 1, peak + 2) % size]
            cycles = (peak + vertex(np.maximum(around, 0))) / size
            found.append(cycles - (cycles > 0.5 and not self.front.real))
            free[np.arange(peak - 2 * reach, peak + 2 * reach + 1) % size] = 0
        return found


_Found = tuple[ClockLine, tuple[float, ...]]


def _lines(
    x: ComplexArray, peaks: _Peaks, kinds: tuple[str, ...], chips: tuple[float, ...]
) -> list[_Found]:
    """Clock lines over all time scales, each with the tones on which it shows: none, 1 or 2."""
    found: list[list[_Found]] = [[], [], []]
    for span in (2**k for k in range((x.size // (2 * FEWEST_CHIPS)).bit_length())):
        if chips and not any(1.8 * span < chip < 36 * span for chip in chips):
            continue
        cell = max(span // 2, 1)
        part, lag = x[: _MOST_CELLS * cell], span // cell
        for tones in _places(part, peaks, kinds, 2 * span):
            if len(tones) == 2:
                low, high = (RunningSum(part, f, cell).cells(1, 2 * lag) for f in tones)
                soft = np.abs(high) - np.abs(low)
            else:
                soft = RunningSum(part, sum(tones), cell).cells(1, lag)
            for line in clock_lines(np.abs(soft[lag:] - soft[:-lag]) ** 2, cell, span):
                if chips and min(abs(line.chip / chip - 1) for chip in chips) > RATE_TOLERANCE:
                    continue
                if not tones or peaks.admit(tones, line.chip):
                    found[len(tones)].append((line, tones))
    found = [_distinct(each) for each in found]
    for line, _ in found[1][:4] if TONES in kinds else ():  # one tone's clock is the pair's too
        if all(abs(line.chip / other.chip - 1) > _SAME_CHIP for other, _ in found[2]):
            found[2] += [(line, tones) for tones in _places(x, peaks, (TONES,), line.chip)]
    given = [
        (ClockLine(chip, 0, 0), tones)
        for chip in chips
        if x.size > FEWEST_CHIPS * chip >= FEWEST_CHIPS * MIN_CHIP
        for tones in _places(x, peaks, kinds, chip)
    ]
    return [*(item for each in found for item in each), *given]


def _places(
    x: ComplexArray, peaks: _Peaks, kinds: tuple[str, ...], chip: float
) -> list[tuple[float, ...]]:
    """Where chips of about this length may be: on the carrier, on a subcarrier, or on two."""
    places: list[tuple[float, ...]] = [()] * (LEVEL in kinds)
    near = peaks.at_width(1 / (1.5 * chip))
    if PHASE in kinds or ENVELOPE in kinds:
        places += [(cycles,) for cycles in near[:_CLOCKED_PEAKS]]
    if TONES in kinds and near and chip >= 4:
        edges = chip * np.arange(min(int(x.size / chip), _TUNING_CHIPS), dtype=float)
        places.append(_two_tones(x, chip, edges, near, peaks.front))
    return places


def _distinct(lines: list[_Found]) -> list[_Found]:
    """The most coherent lines and the most certain ones in turn, each rate and tone once."""
    coherent = sorted(lines, key=lambda item: -item[0].coherence * min(item[0].sigmas / 8, 1) ** 2)
    # Slow lines of the pattern can be coherent too, but on few chips.
    certain = sorted(
        lines,
        key=lambda item: -(min(item[0].sigmas / 8, 1) ** 4) * item[0].coherence ** 2 / item[0].chip,
    )
    kept: list[_Found] = []
    for line, tones in (item for pair in zip(coherent, certain, strict=True) for item in pair):
        alike = [each for other, each in kept if abs(line.chip / other.chip - 1) < _SAME_CHIP]
        apart = (np.abs(np.abs(tones) - np.abs(each)).sum() * line.chip for each in alike)
        if len(kept) < _LINES and len(alike) < 2 and min(apart, default=np.inf) > 1:
            kept.append((line, tones))
    # Sharp edges make the harmonics of the chip rate as coherent as it is.
    for line, _ in kept[:3]:
        for slower, tones in coherent:
            ratio = slower.chip / line.chip
            harmonic = abs(ratio / max(round(ratio), 2) - 1) < 0.003
            known = any(abs(slower.chip / other.chip - 1) < _SAME_CHIP for other, _ in kept)
            if harmonic and not known and slower.coherence > 0.8 * line.coherence:
                kept.append((slower, tones))
    return kept


def _best_span(stream: Stream) -> Stream:
    """The widest span that shows the clock well: AC coupling leaves only a spike at each edge."""
    streams = [stream.with_span(span) for span in _SPANS if span * stream.chip >= 0.99]
    coherences = [Clock(each).coherence for each in streams]
    least = _WIDE_ENOUGH * max(coherences)
    return next((s for s, c in zip(streams, coherences, strict=True) if c >= least), stream)


def _two_tones(
    x: ComplexArray, chip: float, edges: FloatArray, near: list[float], front: Front
) -> tuple[float, float]:
    """The tone that varies most from chip to chip, and the one that is on while that is off."""
    step, x = max(int(chip / 16), 1), x[: int(edges[-1]) + 1]
    turns = np.exp(-2j * np.pi * np.outer(np.arange(_CELLS), _OFFSETS) / _CELLS)
    cycles = np.add.outer(near, _OFFSETS / chip).ravel()
    parts = [RunningSum(x, f, step).parts(edges[:-1], edges[1:], _CELLS) for f in near]
    sizes = np.abs(np.vstack([turns.T.astype(np.complex64) @ each.T for each in parts]))
    sizes = sizes[:, _active(np.max(sizes, axis=0))]
    rank = sizes.shape[1] // 20
    sizes -= np.partition(sizes, rank, axis=1)[:, [rank]]  # a spur is always there
    sizes[(np.abs(cycles - 0.25 * front.real) > (0.25 if front.real else 1))] = 0
    first = int(np.argmax(np.mean(sizes**2, axis=1)))
    beyond = np.mean(np.maximum(sizes - sizes[first], 0) ** 2, axis=1)
    together = np.mean(np.minimum(sizes, sizes[first]) ** 2, axis=1)  # as with its mirror image
    second = int(np.argmax(beyond**2 / (beyond + together / 4 + 1e-30)))
    return float(min(cycles[[first, second]])), float(max(cycles[[first, second]]))


def _active(sizes: FloatArray) -> np.ndarray:
    """Which chips belong to packets, if the tag rests in between."""
    level = np.convolve(sizes, np.ones(min(16, sizes.size)), "same")
    low, high = np.sort(level)[[level.size // 10, -1 - level.size // 100]]
    return np.asarray(level >= (low + high) / 2 * (high > 1.6 * low))


def _centre(x: ComplexArray, cycles: float) -> float:
    """The frequency about which the spectrum is most alike, without a carrier to mark it."""
    size = min(1 << (x.size // 8).bit_length() - 1, 2**16)
    sizes = np.sqrt(spectrum(x, size, 15))
    twice = int(np.argmax(fft.irfft(fft.rfft(sizes) ** 2, size))) / size
    return cycles + (twice / 2 - cycles + 0.25) % 0.5 - 0.25

"""How a chip shows in the baseband: as a level, as a subcarrier's phase, or as a tone."""

from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from bstag.tone import tone
from bstag.typing import ComplexArray, FloatArray
from receiver.dsp.smoothing import smooth, strongest_line
from receiver.protocols.bits.codes import LEVEL, PHASE, TONES
from receiver.protocols.bits.lines import phase_of
from receiver.protocols.bits.sums import RunningSum, turned

_STEPS = 24  # for each chip, at which the running sums are kept
_PARTS = 4  # of a chip, which the detector weighs
_DRIFT_CHIPS = 256  # for each reading of a frequency
_STEADY = 0.15  # cycles in a chip; so much costs 0.3 dB
_BLOCK_CHIPS = 8  # for each reading of a phase


@dataclass(frozen=True)
class Keying:
    """What to listen to, and how fast it changes."""

    kind: str
    chip: float
    """In samples."""
    tones: tuple[float, ...] = (0.0,)
    """In cycles per sample, from ``centre`` if there is one."""
    span: float = 0.5
    """A change is measured over this share of a chip to each side. AC coupling wants it short."""
    centre: float | None = None
    """Each tone has a mirror image about this frequency, and the two are added."""


class Stream:
    """One window's baseband under a keying."""

    def __init__(self, x: ComplexArray, keying: Keying) -> None:
        self.keying, self.size, self.chip = keying, x.size, keying.chip
        self._step = max(int(keying.chip / _STEPS), 1)
        if keying.centre is not None:
            x = _along_axis(x, keying, keying.centre)
        self._x = x
        self._sums = [RunningSum(x, cycles, self._step) for cycles in keying.tones]
        self.coherent = keying.kind in (LEVEL, PHASE)

    def with_span(self, span: float) -> Self:
        other = copy(self)
        other.keying = replace(self.keying, span=span)
        return other

    def following(self, edges: FloatArray) -> Self:
        """This stream, or one that follows its tones, if they drift too far for a chip's filter."""
        segments = (edges.size - 1) // _DRIFT_CHIPS
        if self.keying.kind == LEVEL or segments < 2:
            return self
        chosen = np.add.outer(
            _DRIFT_CHIPS * np.arange(segments), np.arange(_DRIFT_CHIPS // 2)
        ).ravel()
        turns = self._turns(edges[chosen], edges[chosen + 1]).reshape(
            -1, segments, _DRIFT_CHIPS // 2
        )
        clear = np.abs(turns.sum(axis=2)) > 0.6 * np.abs(turns).sum(axis=2)
        if clear.mean() < 0.7:
            return self
        errors = (
            np.array([smooth(np.unwrap(np.angle(each))).values for each in turns.sum(axis=2)])
            / np.pi
        )
        if np.ptp(errors, axis=1).max() < _STEADY and np.abs(errors).max() < _STEADY:
            return self
        other, block = copy(self), round(_DRIFT_CHIPS / 8 * self.chip)
        times = block * (np.arange(self.size // block + 1) + 0.5)
        middles = edges[_DRIFT_CHIPS // 4 :: _DRIFT_CHIPS][:segments]
        other._sums = [
            RunningSum(
                turned(
                    self._x,
                    2 * np.pi * block / self.chip * np.cumsum(np.interp(times, middles, error)),
                    block,
                ),
                cycles,
                self._step,
            )
            for cycles, error in zip(self.keying.tones, errors, strict=True)
        ]
        return other

    def edge_energy(self) -> tuple[FloatArray, float, int]:
        """The squared change around evenly spaced times, the first such time, and their spacing."""
        keying, chip = self.keying, self.chip
        steps = max(round(keying.span * chip / (3 if keying.span > 0.3 else 2) / self._step), 1)
        cell = steps * self._step
        lag = width = max(round(keying.span * chip / cell), 1)
        if keying.kind == TONES:  # a shorter look would not tell them apart
            apart = 1 / max(abs(keying.tones[1] - keying.tones[0]), 1 / chip)
            width = max(round(apart / cell), lag)
        soft = self._soft([sums.cells(steps, width) for sums in self._sums])
        change = soft[lag:] - soft[:-lag]
        energy = change.real**2 + change.imag**2 if self.coherent else change**2
        return energy, (lag + width) * cell / 2, cell

    def changes(self, edges: FloatArray) -> np.ndarray:
        """How the signal changes at the start of each chip, in a form that needs no phase."""
        if self.keying.kind == LEVEL:
            reach = max(self.keying.span * self.chip, 1)
            sides = self._sums[0].parts(edges[:-1] - reach, edges[:-1] + reach, 2)
            return np.asarray(sides[:, 1] - sides[:, 0])
        starts = np.append(edges[0] - self.chip, edges[:-1])
        change = np.diff(self._soft([sums.parts(starts, edges, 1)[:, 0] for sums in self._sums]))
        return np.abs(change) ** 2 if self.keying.kind == PHASE else change

    def parts(self, edges: FloatArray) -> np.ndarray:
        """One row for each chip: its parts in time, or the magnitudes of its tones."""
        starts, stops = edges[:-1], edges[1:]
        if not self.coherent:
            return np.abs(np.hstack([sums.parts(starts, stops, 1) for sums in self._sums]))
        parts = self._sums[0].parts(starts, stops, self.plain.size)
        if self.keying.kind == PHASE:
            parts *= _unturned(parts @ self.plain)[:, None]
        return parts

    @cached_property
    def plain(self) -> FloatArray:
        """The weights of the parts that suit white noise and chips without memory."""
        if not self.coherent:
            return np.array([-1, 1][-len(self._sums) :], np.float32)
        count = min(_PARTS, int(self.chip))
        if self.keying.kind == PHASE:  # half a cycle or less would not reject the tone's image
            count = int(np.clip(abs(self.keying.tones[0]) * self.chip / 2, 1, count))
        return np.full(count, 1 / count, np.float32)

    def retuned(self, edges: FloatArray) -> tuple[float, ...]:
        """The tones as they are in these chips, from the turn between the halves of each."""
        if self.keying.kind == LEVEL:
            return self.keying.tones
        errors = np.angle(self._turns(edges[:-1], edges[1:]).sum(axis=1)) / (np.pi * self.chip)
        if self.keying.kind == PHASE:  # squaring shows it better, but only near the right value
            chips = self._sums[0].parts(edges[:-1], edges[1:], 1)[:2048, 0]
            chips *= tone(-errors[0] * self.chip, 0, chips.size)
            errors += strongest_line(chips**2).cycles / (2 * self.chip)
        return tuple((self.keying.tones + errors).tolist())

    def _turns(self, starts: FloatArray, stops: FloatArray) -> ComplexArray:
        """For each tone and chip, its second half times conj(its first); 0 where it is off."""
        halves = np.array([sums.parts(starts, stops, 2) for sums in self._sums])
        sizes = np.abs(halves[..., 0] + halves[..., 1])
        return np.asarray(halves[..., 1] * halves[..., 0].conj() * (sizes == sizes.max(axis=0)))

    def _soft(self, means: list[ComplexArray]) -> np.ndarray:
        if self.coherent:
            return means[0]
        return np.abs(means[-1]) - np.abs(means[0]) if len(means) > 1 else np.abs(means[0])


def _unturned(chips: ComplexArray) -> ComplexArray:
    """The factors that lay two-phase chips along the real axis, but for a sign."""
    return np.asarray(np.exp(-0.5j * _phase(chips**2, np.arange(chips.size)).astype(np.float32)))


def _phase(values: ComplexArray, places: np.ndarray) -> FloatArray:
    """The phase of the line in ``values``, at any places."""
    line = strongest_line(values[:4096])
    block = int(np.clip(values.size // 32, 1, _BLOCK_CHIPS))
    steady = (values * tone(-line.cycles, 0, values.size))[: values.size // block * block]
    means = steady.reshape(-1, block).sum(axis=1)
    phases = phase_of(means)
    middles = block * np.arange(means.size) + (block - 1) / 2
    return np.asarray(np.interp(places, middles, phases) + 2 * np.pi * line.cycles * places)


def _along_axis(x: ComplexArray, keying: Keying, centre: float) -> ComplexArray:
    """The part of x along the line on which the tag switches, which holds both sidebands.

    The product of a tone and its mirror image has twice that line's angle, whatever the
    subcarrier's own phase.
    """
    chip = round(keying.chip)
    products = np.zeros(x.size // chip, np.complex64)
    for cycles in keying.tones:
        upper, lower = (RunningSum(x, centre + f, chip).cells(1, 1) for f in (cycles, -cycles))
        products += upper * lower
    places = np.arange(products.size // _BLOCK_CHIPS) * _BLOCK_CHIPS + (_BLOCK_CHIPS - 1) / 2
    ramp = 2 * np.pi * centre * (places * chip + (chip - 1) / 2)
    along = turned(x, _phase(products, places) / 2 + ramp, _BLOCK_CHIPS * chip)
    along.imag = 0
    return along

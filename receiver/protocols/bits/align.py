"""Find where in the pattern each chip lies: throughout a window, or packet by packet."""

from bisect import bisect
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft

from bstag.typing import ComplexArray, FloatArray
from receiver.protocols.bits.clock import Clock
from receiver.protocols.bits.codes import PHASE
from receiver.protocols.bits.keying import Stream

_SHORTEST_PROBE, _USUAL_PROBE, _LONGEST_PROBE = 16, 48, 1024
_PROBE_SNR = 40.0  # that a probe should gather
_MATCH = 0.4  # of the expected change; a chip that shows less counts against the lock
_LOST_EDGES, _LOST_NATS = 16.0, 16.0  # a lock is lost after so much evidence against it
_RUN_NATS = 15.0  # what one more packet must explain
_WEAKEST_RUN = 0.25  # of the usual gain
_PROBE_VALUES = 2**21  # correlations that are held at a time


class Template:
    """The changes that one period of a pattern causes.

    What all bits have in common, like the clock in Manchester code, says nothing about the place
    in the pattern. So the mean of each place in a bit is taken out.
    """

    def __init__(self, gamma: ComplexArray, keying_kind: str, bit_chips: int) -> None:
        changes = gamma - np.roll(gamma, 1)
        changes = np.abs(changes) ** 2 if keying_kind == PHASE else changes
        self.size, self.stride = gamma.size, bit_chips
        self._whole = (
            changes.astype(np.complex64) if changes.imag.any() else changes.real.astype(np.float32)
        )
        if np.var(centred(self._whole, bit_chips)) < 1e-3:
            self.stride = 0
        self.values = centred(self._whole, self.stride)
        self.power = float(np.mean(np.abs(self.values) ** 2))
        self.has_common_part = bool(np.abs(self._whole - self.values).max() > 0.05) or (
            bit_chips > 1
        )
        self._shapes: dict[int, np.ndarray] = {}

    @cached_property
    def _spectrum(self) -> ComplexArray:
        return np.asarray(fft.fft(self.values))

    def at(self, place: int, count: int, *, whole: bool = False) -> np.ndarray:
        values, place = self._whole if whole else self.values, place % self.size
        if count < 4 * self.size:
            return values.take(np.arange(place, place + count), mode="wrap")
        return np.tile(values, count // self.size + 2)[place : place + count]

    def shapes(self, length: int) -> np.ndarray:
        """One column for each place: the matched filter for so many chips from there on."""
        if length not in self._shapes:
            rows = np.lib.stride_tricks.sliding_window_view(self.at(0, self.size + length), length)
            rows = centred(rows[: self.size], self.stride)
            sizes = np.sum(np.abs(rows) ** 2, axis=1, keepdims=True)
            # A stretch of the pattern with few changes would fit too much else.
            rows /= np.sqrt(np.maximum(sizes, length * self.power / 2))
            self._shapes[length] = rows.conj().T
        return self._shapes[length]

    def locate(self, changes: np.ndarray) -> tuple[int, float]:
        """The most likely place of the first chip, and the squared correlation there."""
        changes = centred(changes, self.stride)
        folded = np.zeros(-(-changes.size // self.size) * self.size, changes.dtype)
        folded[: changes.size] = changes
        folded = folded.reshape(-1, self.size).sum(axis=0)
        match = np.abs(fft.ifft(self._spectrum * fft.fft(folded).conj()))
        place = int(np.argmax(match))
        energy = _energy(changes) * _energy(self.at(place, changes.size))
        return place, float(match[place]) ** 2 / (energy + 1e-300)


@dataclass(frozen=True, eq=False)
class Run:
    """Chips that follow the pattern without a break."""

    edges: FloatArray
    place: int
    """In the pattern, of the first chip."""
    gain: float
    explained: float
    """The energy of the changes that the pattern accounts for."""
    energy: float


def quality(runs: list[Run]) -> float:
    """The share of the changes' energy that the pattern accounts for."""
    return sum(run.explained for run in runs) / (sum(run.energy for run in runs) + 1e-300)


def find_runs(
    stream: Stream, clock: Clock, template: Template, expected: float | None = None
) -> list[Run]:
    """The runs of a window, in order. ``expected`` is the `quality` that earlier ones had."""
    edges = clock.throughout
    if edges.size <= max(_SHORTEST_PROBE, 3 * template.stride):
        return []
    probe = probe_chips(template, expected or 1.0)
    changes = stream.changes(edges)
    count = max(16 * probe, 2048)
    skipped = max(changes.size - count, 0) // 2
    place = (template.locate(changes[skipped:][:count])[0] - skipped) % template.size
    match = _Match(changes, template, place, block=8 * probe)
    whole = match.run(edges, place)
    if match.unbroken and quality([whole]) > 0.75 * (expected or 1.0):
        return [whole]
    runs = _packets(stream, clock, template, probe)
    noise = (whole.energy - whole.explained) / changes.size
    gained = sum(run.explained - _RUN_NATS * noise for run in runs) + _RUN_NATS * noise
    if runs and gained > whole.explained:
        return runs
    certain = whole.explained > (2 * np.log(template.size) + 2 * _RUN_NATS) * noise
    return [whole] if certain and quality([whole]) > 0.1 * (expected or 0) else []


def probe_chips(template: Template, expected: float = 1.0) -> int:
    """How many chips it takes to tell a place in the pattern."""
    least = np.clip(template.size, _SHORTEST_PROBE, _USUAL_PROBE * max(template.stride // 2, 1))
    return int(np.clip(_PROBE_SNR * (1 / max(expected, 1e-3) - 1) / 2, least, _LONGEST_PROBE))


class Grid:
    """Short looks at a stream's changes, each at the best of four phases of a steady clock."""

    def __init__(self, stream: Stream, most_chips: int | None = None) -> None:
        count = max(min(int(stream.size / stream.chip) - 1, most_chips or stream.size), 1)
        self._times = (np.arange(count + 1) + np.arange(4)[:, None] / 4) * stream.chip
        self._changes = np.array([stream.changes(edges) for edges in self._times])
        self._looks: dict[tuple[int, int, int], tuple[FloatArray, np.ndarray, FloatArray]] = {}

    def looks(
        self, length: int, hop: int, stride: int
    ) -> tuple[FloatArray, np.ndarray, FloatArray]:
        """Each look's time, its changes, and their energy; the largest first."""
        if (key := (length, hop, stride)) not in self._looks:
            firsts = np.arange(0, self._changes.shape[1] - length + 1, hop)
            rows = centred(self._changes[:, firsts[:, None] + np.arange(length)], stride)
            energies = np.sum(np.abs(rows) ** 2, axis=2)
            order = np.argsort(-energies.max(axis=0))
            # The changes are largest where the looks are on the chips' edges.
            best = np.argmax(energies, axis=0)[order], order
            self._looks[key] = self._times[best[0], firsts[order]], rows[best], energies[best]
        return self._looks[key]


def probes(
    grid: Grid, template: Template, length: int, most: int | None = None
) -> tuple[FloatArray, np.ndarray, FloatArray]:
    """The time of each look, its best place in the pattern, and the squared correlation there."""
    hop = length // (2 if template.size > 2 * length else 4)
    times, rows, energy = (each[:most] for each in grid.looks(length, hop, template.stride))
    shapes, places, fits = template.shapes(length), [], []
    for some in np.array_split(rows, 1 + len(rows) * template.size // _PROBE_VALUES):
        match = np.abs(some @ shapes)
        places.append(match.argmax(axis=1))
        fits.append(match.max(axis=1) ** 2)
    return times, np.concatenate(places), np.concatenate(fits) / (energy + 1e-30)


def chance(template: Template, length: int) -> float:
    """The squared correlation that few probes of other data reach."""
    return float(-np.expm1(-2 * (np.log(template.size) + 5) / (length - 2)))


def centred(values: np.ndarray, stride: int) -> np.ndarray:
    """Without the mean of every ``stride``-th value, along the last axis."""
    values = values.copy()
    for first in range(stride):
        part = values[..., first::stride]
        part -= part.mean(axis=-1, keepdims=True)
    return values


class _Match:
    """The evidence that each chip gives for a lock. Gain and phase come from the ``trusted``."""

    def __init__(
        self,
        changes: np.ndarray,
        template: Template,
        place: int,
        trusted: slice = slice(None),
        block: int | None = None,
    ) -> None:
        expected = template.at(place, changes.size)
        raw, changes = changes, changes.copy()
        self._changes = changes
        for first in range(trusted.start or 0, (trusted.start or 0) + template.stride):
            own = slice(first, trusted.stop, template.stride)
            rest = changes[own].mean()
            changes[first % template.stride :: template.stride] -= rest
        products, self._powers = changes * expected.conj(), np.abs(expected) ** 2
        if block and products.size > 2 * block and np.iscomplexobj(products):  # the phase may turn
            firsts = np.arange(0, products.size - block + 1, block)
            sums = np.add.reduceat(products, firsts)
            turns = np.repeat(np.sign(sums), np.diff(firsts, append=products.size))
        else:
            turns = np.sign(products[trusted].sum())
        self._products = (products * turns.conj()).real
        self._evidence = [_evidence(self._products, self._powers, trusted)]
        if template.has_common_part:  # which says nothing of the place, but shows a tag at rest
            whole = template.at(place, changes.size, whole=True)
            products = (raw * whole.conj() * turns.conj()).real
            self._evidence.append(_evidence(products, np.abs(whole) ** 2, trusted))

    @property
    def unbroken(self) -> bool:
        return not any(_lost(evidence, limit).any() for evidence, limit in self._evidence)

    def reach(self, outwards: slice) -> int:
        """How many of these chips the lock holds for."""
        count = self._products.size
        for evidence, limit in self._evidence:
            held = evidence[outwards][:count]
            held = held[: np.argmax(lost)] if (lost := _lost(held, limit)).any() else held
            count = int(np.argmax(np.append(0, np.cumsum(held))))
        return int(count)

    def run(self, edges: FloatArray, place: int, part: slice = slice(None)) -> Run:
        total, power = float(self._products[part].sum()), float(self._powers[part].sum()) + 1e-30
        return Run(edges, place, total / power, total**2 / power, _energy(self._changes[part]))


def _evidence(products: FloatArray, powers: FloatArray, trusted: slice) -> tuple[FloatArray, float]:
    """What each chip says for the lock, and how much must speak against it (Page's CUSUM)."""
    power = float(powers[trusted].mean()) + 1e-30
    gain = float(products[trusted].mean()) / power
    noise = float(np.mean((products[trusted] - gain * powers[trusted]) ** 2))
    drift = (1 - _MATCH) * gain * power + 1e-30
    return products - _MATCH * gain * powers, _LOST_EDGES * gain * power + _LOST_NATS * noise / (
        2 * drift
    )


def _lost(evidence: FloatArray, limit: float) -> np.ndarray:
    total = np.cumsum(evidence, dtype=float)
    return np.asarray(np.maximum.accumulate(np.maximum(total, 0)) - total > limit)


def _packets(stream: Stream, clock: Clock, template: Template, probe: int) -> list[Run]:
    """Grow the best probes into runs, each as far as the pattern holds."""
    times, places, fits = probes(Grid(stream), template, probe)
    starts, stops = [-np.inf, float(stream.size)], [0.0, np.inf]
    runs, least = [], chance(template, probe)
    for seed in np.argsort(-fits)[: np.count_nonzero(fits > least)]:
        edges = times[seed] + stream.chip * np.arange(probe + 1)
        after = bisect(starts, edges[probe // 2])
        free = stops[after - 1], starts[after]
        if free[0] > edges[probe // 4] or free[1] < edges[-probe // 4]:
            continue
        if (run := _grown(stream, clock, template, edges, int(places[seed]), free)) is not None:
            starts.insert(after, run.edges[0])
            stops.insert(after, run.edges[-1])
            if quality([run]) > chance(template, max(run.edges.size, 4)):
                runs.append(run)
    if not runs:
        return []
    usual = np.average([run.gain for run in runs], weights=[run.explained for run in runs])
    return sorted((r for r in runs if r.gain > _WEAKEST_RUN * usual), key=lambda r: r.edges[0])


def _grown(
    stream: Stream,
    clock: Clock,
    template: Template,
    edges: FloatArray,
    place: int,
    free: tuple[float, float],
) -> Run | None:
    reach, chip = 2 * edges.size + min(template.size, 128), stream.chip
    for _ in range(12):
        inner = np.flatnonzero((edges >= free[0]) & (edges <= free[1]))
        edges, place = edges[inner], place + int(inner[0])
        before, after = (
            min(reach, int(t / chip)) for t in (edges[0] - free[0], free[1] - edges[-1])
        )
        wide = np.concatenate(
            [
                edges[0] - chip * np.arange(before, 0, -1),
                edges,
                edges[-1] + chip * np.arange(1, after + 1),
            ]
        )
        trusted, middle = slice(before, before + edges.size - 1), before + edges.size // 2
        match = _Match(stream.changes(wide), template, place - before, trusted)
        first = middle - match.reach(slice(middle - 1, None, -1))
        last = middle + match.reach(slice(middle, None))
        if last - first < max(_SHORTEST_PROBE * 3 // 4, 3 * template.stride):
            return None
        timed = clock.edges(max(wide[first] - chip / 2, 0), wide[last] + chip / 2)
        place += middle - before - int(np.argmin(np.abs(timed - wide[middle])))
        grew = max(before - first, last - trusted.stop)
        # The change at a chip's start says nothing of its end.
        edges, reach = timed, 3 * reach
        if grew < reach // 6:
            break
    place %= template.size
    return _Match(stream.changes(edges[:-1]), template, place).run(edges[:-1], place)


def _energy(values: np.ndarray) -> float:
    return float(np.vdot(values, values).real)

"""Decide where the runs of an interrupted pattern begin and end, and time their symbols."""

from collections.abc import Iterable
from itertools import pairwise

import numpy as np

from bstag.typing import ComplexArray, FloatArray, IntArray
from receiver.carrier.baseband import Baseband
from receiver.carrier.lock import Lock
from receiver.dsp.changes import change_points, split
from receiver.dsp.smoothing import between_blocks, block_means, smooth
from receiver.stages.matched_filter import integrate
from receiver.stages.runs import Run, Runs, longest_hold
from receiver.stages.timing import measure_edges

_LONGEST_JOIN = 64  # symbols of interference or wrong entries, which stay in a run
_BLOCK, _TRACKING_BLOCK = 4, 32  # symbols
_TRACKED_SYMBOLS = 1024  # in a shorter run the clock does not wander
_UNEASY, _UNEASY_EVIDENCE = 2.5, 8.0  # errors of this many noise powers, by this sum, are cut off
_RESTING = 0.4  # of the pattern's power
_LEAST_DEPTH = 0.6  # of the modulation, under which a block speaks for a break
_AGAINST = 15.0  # times noise over gain²: 24 nat against such a depth


def is_interrupted(lock: Lock, z: ComplexArray, sent: ComplexArray) -> bool:
    """Whether the symbols anywhere stop following the centred pattern, or their gain steps."""
    real, power = not z[:256].imag.any(), max(float(np.vdot(sent, sent).real), 1e-30)
    z = z - z.mean()
    if real:
        terms = np.array([sent.real, sent.imag])
        sent = np.linalg.lstsq(terms @ terms.T, terms @ z.real, rcond=1e-4)[0] @ terms
        sent = sent.astype(np.complex64)
    else:
        sent = sent * np.complex64(np.vdot(sent, z) / power)
    errors, energy = z - sent, sent.real**2 + sent.imag**2
    some = errors[:: z.size // 2048 | 1]
    noise = max(float(np.median(np.abs(some) ** 2)) / np.log(2), 0.03 * float(energy.mean()))
    depth = (errors * sent.conj()).real
    spare = block_means(depth + np.float32(1 - _LEAST_DEPTH) * energy, _BLOCK)
    sums = np.cumsum(spare, dtype=float) * _BLOCK
    if np.max(np.maximum.accumulate(sums) - sums) > _AGAINST * noise * (1 + 2 * real):
        return True
    middles = lock.timing.edges[2 * _BLOCK :: 4 * _BLOCK][: z.size // (4 * _BLOCK)]
    means = block_means(errors, 4 * _BLOCK) + lock.basebands[0].leakage.level_at(middles)
    axes = [means.real, block_means(depth, 4 * _BLOCK), means.imag][: 3 - real]
    return bool(change_points(np.array(axes, float), (1, 4, 16)).size)


def joined_edges(runs: Iterable[Run]) -> FloatArray:
    """The edges of all runs, so that one filler lies between each two."""
    return np.concatenate([run.edges for run in runs])


class Cutter:
    """Joins the runs that only noise has parted, and parts those that hide a step."""

    def __init__(
        self, baseband: Baseband, found: Runs, period: float, states: IntArray, *, real: bool
    ) -> None:
        assert found.template is not None
        self._samples, self._steps, self._found = baseband.samples, baseband.steps, found
        self._leakage = baseband.leakage
        self._template, self._states, self._real = found.template, states, real
        self._power = float(np.var(found.template))
        self.period = period
        """The length of a symbol, in samples."""
        self.longest_join = _LONGEST_JOIN * period
        self.longest_hold = 2 * longest_hold(states) * period
        """The samples for which the pattern itself may seem to rest."""
        self.least_step = min(self._power**0.5 / max(baseband.carrier_amplitude, 1e-30), 0.3)
        """The change of the carrier's logarithm that is as large as the tag."""

    def runs(self, shortest: int) -> list[Run]:
        """Runs without a step of the carrier or the clock, and of at least so many symbols."""

        def long(runs: Iterable[Run]) -> list[Run]:
            return [run for run in runs if run.edges.size > shortest]

        runs = long(part for run in self._joined() for part in self._at_carrier_steps(run))
        if not runs:
            return []
        late = self._lateness(runs, self._samples)
        runs = long(part for pair in zip(runs, late, strict=True) for part in self._at_slips(*pair))
        if not runs:
            return []
        runs, _ = self.retimed(runs, self._samples)
        errors, arrived = self._errors(runs)
        noise = float(np.median(np.abs(np.diff(np.concatenate(errors))) ** 2)) / 2
        noise /= 0.455 if self._real else np.log(2)
        pairs = zip(runs, errors, arrived, strict=True)
        return long(part for pair in pairs for part in self._at_offset_steps(*pair, noise))

    def retimed(self, runs: list[Run], samples: ComplexArray) -> tuple[list[Run], float]:
        """The runs on one clock rate, each with its own phase, and the jitter of their edges."""
        doubt = 0.0
        for _ in range(2):
            late = self._lateness(runs, samples)
            measured = [(run.edges + own)[2:-2] for run, own in zip(runs, late, strict=True)]
            times = [np.arange(each.size) - (each.size - 1) / 2 for each in measured]
            moment = sum(t @ (m - m.mean()) for t, m in zip(times, measured, strict=True))
            self.period = float(moment / sum(t @ t for t in times))
            runs = [self._on_clock(*pair) for pair in zip(runs, measured, strict=True)]
            runs[1:] = [self._after(*pair) for pair in pairwise(runs)]
            every = np.concatenate(late)
            doubt = float(every.std() * (len(runs) / every.size) ** 0.5) / self.period
        return runs, doubt

    def rests(self, start: float, stop: float) -> bool:
        """Whether the tag's modulation is missing from these samples, or from their middle half."""
        count = int((stop - start) / self.period)
        if count < 3:
            return False
        z = integrate(self._samples, start + self.period * np.arange(count + 1), 1).ravel()
        steps = np.abs(np.diff(z.real if self._real else z)) ** 2
        usual = np.mean(np.abs(self._template - np.roll(self._template, 1)) ** 2)
        middle = steps[steps.size // 4 : steps.size - steps.size // 4]
        # A few steps may be small by chance.
        least = _RESTING * usual * min(middle.size / 16, 1) + 2 * self._found.noise_variance
        return bool(middle.mean() < least)

    def lacks_carrier(self, start: float, stop: float) -> bool:
        """Whether the carrier is absent from some of these samples."""
        absent = self._steps.breaks[self._steps.absent]
        return bool(np.any((absent[:, 0] < stop) & (absent[:, 1] > start)))

    def _joined(self) -> list[Run]:
        """Neighbours that are in step become one. Of others, what both claim is given up."""
        runs = list(self._found.runs[:1])
        for run in self._found.runs[1:]:
            last = runs.pop()
            kept = max(int(np.searchsorted(last.edges, run.edges[0] - self.period / 2)), 1)
            gap = last.edges[kept - 1], run.edges[0]
            count = round((gap[1] - gap[0]) / self.period)
            in_step = (last.number + kept - 1 + count - run.number) % self._template.size == 0
            if in_step and 0 < count <= _LONGEST_JOIN and not self.rests(last.edges[-1], gap[1]):
                between = np.linspace(*gap, count + 1)[1:-1]
                runs.append(Run(last.number, np.hstack([last.edges[:kept], between, run.edges])))
            else:
                first = int(np.searchsorted(run.edges, last.edges[-1] + self.period / 2))
                runs += [_part(last, 0, kept - 1), _part(run, min(first, run.edges.size - 1))]
        return runs

    def _at_carrier_steps(self, run: Run) -> list[Run]:
        breaks = self._steps.breaks
        inside = breaks[slice(*np.searchsorted(breaks[:, 1], run.edges[[0, -1]] + [0, 1]))]
        # The edges may still move, and one sample on the wrong side outweighs many symbols.
        before = np.searchsorted(run.edges, inside[:, 0] - self.period / 2) - 1
        after = np.searchsorted(run.edges, inside[:, 1] + self.period / 2)
        return _without(run, zip(before, after, strict=True))

    def _at_slips(self, run: Run, late: FloatArray) -> list[Run]:
        """Part a run where less than a symbol was lost."""
        phase = (run.edges + late - self.period * np.arange(late.size))[2:-2]
        if phase.size < 16:  # two blocks show a slope
            return [run]
        phase -= np.median(np.diff(block_means(phase, 8))) / 8 * np.arange(phase.size)
        places = change_points(block_means(phase, 8)[None], (4, 16), least=0.03 * self.period)
        return _without(run, ((8 * place - 6, 8 * place + 10) for place in places))

    def _at_offset_steps(
        self, run: Run, errors: ComplexArray, sent: ComplexArray, noise: float
    ) -> list[Run]:
        """Part a run where the carrier steps by less than the tag hides, and trim the parts."""
        means = block_means(errors, _BLOCK)
        depth = (
            block_means(((errors - errors.mean()) * sent.conj()).real, _BLOCK) / self._power**0.5
        )
        axes = np.array([means.real, depth, means.imag][: 3 - self._real], float)
        cuts = [0]
        for place in change_points(axes, (4, 16, 64), least=0.25 * noise**0.5):
            first = max(_BLOCK * (place - 4), cuts[-1])
            near = slice(first, _BLOCK * (place + 5))
            cuts.append(first + split(errors[near] * (sent[near] + self._leakage.amplitude).conj()))
        parts = []
        for start, stop in zip(cuts, [*cuts[1:], errors.size], strict=True):
            own = errors[start:stop]
            first, last = _uneasy(own, noise), _uneasy(own[::-1], noise)
            parts.append(_part(run, start + max(first, start > 0), max(stop - last, start)))
        return parts

    def _errors(self, runs: list[Run]) -> tuple[list[ComplexArray], list[ComplexArray]]:
        """Each symbol less its state, and that state, as it arrives in its run."""
        errors, arrived, states = [], [], []
        for run in runs:
            z = integrate(self._samples, run.edges, 1).ravel()
            places = (run.number + np.arange(z.size)) % self._template.size
            sent, z = self._template[places], z.real + 0j if self._real else z
            gain = np.vdot(sent - sent.mean(), z) / max(np.var(sent) * z.size, 1e-30)
            z = z + self._leakage.level_at(run.edges[1:])  # its follower would smear a step
            errors.append(z - z.mean() - gain * (sent - sent.mean()))
            arrived.append(gain * sent)
            states.append(self._states[places])
        every, kinds = np.concatenate(errors), np.concatenate(states)
        shifts = np.bincount(kinds, every.real) + 1j * np.bincount(kinds, every.imag)
        shifts /= np.bincount(kinds) + 8
        return [own - shifts[kind] for own, kind in zip(errors, states, strict=True)], arrived

    def _lateness(self, runs: list[Run], samples: ComplexArray) -> list[FloatArray]:
        late, _ = measure_edges(samples, joined_edges(runs), self.period, float(not self._real))
        return np.split(np.append(late, 0.0), np.cumsum([run.edges.size for run in runs])[:-1])

    def _after(self, before: Run, run: Run) -> Run:
        """A run without the symbols that leave no room for a filler."""
        first = np.searchsorted(run.edges, before.edges[-1] + self.period / 4)
        return _part(run, min(int(first), _BLOCK))

    def _on_clock(self, run: Run, measured: FloatArray) -> Run:
        count = np.arange(run.edges.size)
        phase = measured - self.period * count[2:-2]
        if phase.size < _TRACKED_SYMBOLS:
            return Run(run.number, phase.mean() + self.period * count)
        wander = smooth(block_means(phase, _TRACKING_BLOCK)).values
        edges = between_blocks(wander, _TRACKING_BLOCK, count - 2.0) + self.period * count
        return Run(run.number, edges)


def _part(run: Run, start: int, stop: int | None = None) -> Run:
    return Run(run.number + start, run.edges[start : None if stop is None else max(stop, 0) + 1])


def _without(run: Run, zones: Iterable[tuple[int, int]]) -> list[Run]:
    """The parts of a run that lie outside these ranges of its symbols."""
    ends = [0, *(end for zone in zones for end in zone), run.edges.size - 1]
    return [_part(run, start, stop) for start, stop in zip(ends[::2], ends[1::2], strict=True)]


def _uneasy(errors: ComplexArray, noise: float) -> int:
    """How many symbols at the start belong to a transient: a fading tag, or a settling AGC."""
    near = errors[:1024]
    if near.size < 8:
        return 0
    level = np.median(near.real) + 1j * np.median(near.imag)
    excess = np.cumsum(np.minimum(np.abs(near - level) ** 2 / noise, 12) - _UNEASY)
    return int(np.argmax(excess)) + 1 if excess.max() > _UNEASY_EVIDENCE else 0

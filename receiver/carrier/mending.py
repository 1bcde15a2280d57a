"""Join the runs of an interrupted pattern into one lock, and say what lay between them.

Samples that are lost after every buffer leave runs too short to be measured one by one. So the
runs get one clock rate and one carrier, and the stages that follow see one row of symbols.

The pattern says where the runs are. Within them, edges and carrier are then found from the signal
and the unscored symbols alone.
"""

from collections.abc import Callable
from itertools import pairwise

import numpy as np

from bstag.constellation import Constellation
from bstag.typing import BoolArray, ComplexArray, FloatArray, IntArray
from receiver.carrier.baseband import Baseband
from receiver.carrier.breaks import Break, Cause
from receiver.carrier.cutting import Cutter, joined_edges
from receiver.carrier.lock import WELL_EXPLAINED, Lock, Splices
from receiver.metrics import OutputDensity
from receiver.stages.framing import FrameFinder
from receiver.stages.matched_filter import integrate
from receiver.stages.runs import Run, Runs
from receiver.stages.span import Alignment, explained_share
from receiver.stages.timing import Timing

_GUARD = 2  # symbols at each end of a run, which the equaliser needs as neighbours
_IN_STEP = 0.05  # symbols
_SHORTEST_PAUSE = 3.0  # symbols; a shorter one shows only in the pattern's delay
_NEWTON_STEPS = 2


def mend(
    baseband: Baseband,
    samples_per_symbol: float,
    frames: FrameFinder,
    convert: Callable[[IntArray], Baseband],
    *,
    along: bool,
) -> Lock | None:
    """A spliced lock, or None unless the pattern is found in several runs.

    ``convert`` gives the baseband again, with the carrier made whole across these breaks. With
    ``along``, only the real axis is looked at.
    """
    plan, pattern, real = frames.plan, frames.template, along
    found = Runs.fit(baseband.samples, samples_per_symbol, pattern, real=real)
    if found.template is None or not found.runs:
        return None
    cutter = Cutter(baseband, found, samples_per_symbol, plan.known, real=real)
    runs = cutter.runs(found.proof + 4 * _GUARD)
    if len(runs) < 2:
        return None
    ends = [0.0, *(end for run in runs for end in run.edges[[0, -1]]), baseband.samples.size]
    gaps = np.clip(np.reshape(ends, (-1, 2)), 0, baseband.samples.size)
    gaps = np.column_stack([np.ceil(gaps[:, 0]), np.floor(gaps[:, 1])]).astype(np.intp)
    gaps.sort(axis=1)
    outer = np.diff(gaps[[0, -1]])[:, 0] > 2 * samples_per_symbol
    whole = convert(gaps[1 - outer[0] : len(gaps) - 1 + outer[1]])
    runs, jitter = cutter.retimed(runs, whole.samples)

    edges, period = joined_edges(runs), pattern.size
    sizes = np.array([run.edges.size for run in runs])  # with the filler after it
    firsts, owner = np.cumsum(sizes) - sizes, np.repeat(np.arange(sizes.size), sizes)[:-1]
    within = np.arange(owner.size) - firsts[owner]
    skips = [(b.number - a.number - a.edges.size) % period for a, b in pairwise(runs)]
    numbers = runs[0].number + np.arange(owner.size) + np.append(0, np.cumsum(skips))[owner]
    delays = np.array([_delay(a, b, cutter.period, period) for a, b in pairwise(runs)])
    moved = np.append(True, np.minimum(delays, period - delays) > _IN_STEP)
    filler = within == sizes[owner] - 1
    usable = within >= np.where(moved, max(found.proof, _GUARD), _GUARD)[owner]
    usable &= within < sizes[owner] - 1 - _GUARD
    pilots = np.arange(0, owner.size - 1, plan.pilot_spacing)
    pilots += filler[pilots]
    known = ~usable & ~filler
    known[pilots] = True

    z = integrate(whole.samples, edges, 1).ravel()
    states = plan.known[numbers % period]
    points = np.zeros(plan.constellation.gamma.size, complex)
    points[plan.known] = found.template
    factors = _factors(z + whole.carrier_amplitude, points, states, owner, known, ~filler, real)
    carrier = np.float32(whole.carrier_amplitude)
    for run, factor in zip(runs, factors.astype(np.complex64), strict=True):
        part = whole.samples[max(int(run.edges[0]), 0) : int(np.ceil(run.edges[-1]))]
        part[:] = (part + carrier) / factor - carrier
    z = np.where(filler, z, (z + carrier) / factors[owner] - carrier).astype(np.complex64)

    steps = whole.steps.sizes[int(outer[0]) :][: delays.size] + np.log(factors[1:] / factors[:-1])
    breaks = [
        _named(cutter, gap, delay, period, step)
        for gap, delay, step in zip(gaps[1:-1], delays, steps, strict=True)
    ]
    breaks += [Break(Cause.PAUSE, *gap) for gap in gaps[[0, -1]][outer] if cutter.rests(*gap)]
    seen = z.real.astype(np.complex64) if real else z.conj() if found.mirrored else z
    if (explained := frames.explained(seen[usable], numbers[usable])) < WELL_EXPLAINED:
        return None
    share = explained_share(seen[usable], pattern[numbers[usable] % period])
    return Lock(
        [whole],
        Timing(edges, z, True, jitter),
        Alignment(int(numbers[0]), 0, z.size, share),
        found.mirrored,
        explained,
        splices=Splices(numbers, pilots, usable, tuple(breaks)),
        along=along and not whole.real,
    )


def _delay(before: Run, after: Run, symbol_samples: float, period: int) -> float:
    """By how many symbols the pattern has got ahead of the samples, within one period."""
    passed = (after.edges[0] - before.edges[-1]) / symbol_samples
    return float((after.number - before.number - (before.edges.size - 1) - passed) % period)


def _named(cutter: Cutter, gap: IntArray, delay: float, period: int, step: complex) -> Break:
    """The cause for which there is evidence."""
    start, stop = gap.tolist()
    if cutter.lacks_carrier(start, stop):
        return Break(Cause.NO_CARRIER, start, stop)
    turns, long = abs(step.imag) > cutter.least_step, stop - start > cutter.longest_join
    held_up = _IN_STEP < period - delay < min(_SHORTEST_PAUSE, period / 8) and not turns
    in_step = min(delay, period - delay) <= _IN_STEP
    nothing_else = in_step and abs(step) < cutter.least_step
    beyond_chance = long or (not turns and stop - start > cutter.longest_hold)
    if held_up or ((nothing_else or beyond_chance) and cutter.rests(start, stop)):
        return Break(Cause.PAUSE, start, stop)
    if long:
        return Break(Cause.UNKNOWN, start, stop)
    if not in_step:
        return Break(Cause.LOSS if turns else Cause.SKIP, start, stop, delay * cutter.period)
    return Break.of_step(start, stop, step)


def _factors(
    x: ComplexArray,
    points: ComplexArray,
    states: IntArray,
    owner: IntArray,
    known: BoolArray,
    valid: BoolArray,
    real: bool,
) -> ComplexArray:
    """What each run's carrier and tag together, ``x``, are still multiplied by.

    The unscored symbols give a first value. Newton steps of the likelihood of all symbols, with
    soft decisions among ``points``, refine it.
    """
    if real:
        x = x.real + 0j
    sent = points[states]

    def per_run(values: ComplexArray | FloatArray, used: BoolArray) -> ComplexArray:
        sums = [np.bincount(owner, part * used) for part in (values.real, values.imag)]
        return np.asarray(sums[0] + 1j * sums[1])

    # The common model comes from the longest run, and then from all.
    used, factors = valid & (owner == np.bincount(owner).argmax()), np.ones(owner[-1] + 1)
    for _ in range(2):
        y, centred = (x / factors[owner])[used], sent[used] - sent[used].mean()
        gain = np.vdot(centred, y) / max(np.vdot(centred, centred).real, 1e-30)
        offset = np.mean(y - gain * sent[used])
        model, used = offset + gain * sent, known
        weights = per_run(np.abs(model) ** 2, known).real
        factors = per_run(x * model.conj(), known) / weights
    noise = float(np.mean(np.abs(x / factors[owner] - model)[known] ** 2))
    scale, shares = gain * np.abs(points).max(), np.bincount(states[valid], None, points.size)
    seen = Constellation(points / np.abs(points).max(), shares / shares.sum(), measured=True)
    density = OutputDensity(seen, max(noise * (1 + real) / abs(scale) ** 2, 1e-5))
    for _ in range(_NEWTON_STEPS):
        y = x / factors[owner]
        soft = density.posterior_mean(((y - offset) / scale).astype(np.complex64))
        decided = np.where(known, model, offset + scale * soft)
        response = np.clip(np.mean(np.abs(y - decided)[valid & ~known] ** 2) / noise, 0.05, 1)
        information = per_run(np.abs(decided) ** 2 * np.where(known, 1, response), valid).real
        factors *= 1 + per_run((y - decided) * decided.conj(), valid) / information
    return np.asarray(factors / np.exp(np.log(np.abs(factors)).mean()))

"""The matched filter's output on each of a lock's channels, as the stages on symbols need it."""

import numpy as np

from bstag.typing import BoolArray, ComplexArray, FloatArray, IntArray
from receiver.carrier.lock import Lock
from receiver.dsp.smoothing import between_blocks, block_means
from receiver.stages.leakage import Leakage
from receiver.stages.matched_filter import integrate
from receiver.stages.tracking import Tracker

_FINE_PARTS_FROM = 10  # samples a symbol, from which it is cut into eight parts and not four
_SLOW_SYMBOLS = 1024  # the carrier's drift over so many holds next to nothing of the data
_NEGLIGIBLE = 1e-5  # of the symbols' power
_OUTRUN = 1.5  # with so much more noise, the pilots cannot follow what the carrier's tracker did


def symbol_parts(
    lock: Lock, pilots: IntArray, pilot_gamma: ComplexArray, held: BoolArray | None, fine: bool
) -> list[ComplexArray]:
    """For each channel, the means over the parts of each symbol, one row a symbol.

    There are four, or with ``fine`` as many as an equaliser could use.

    The carrier's tracker cannot tell fast drift from data, and takes out some of both. That is put
    back, since pilots and earlier symbols can follow the drift alone.

    Neighbours share the sample on their edge, which lowers their noise and pays for it in
    interference. Where a slow pattern's state is ``held`` from the symbol before, nothing would
    pay, and the SNR would be flattered. There one symbol gets the whole sample.
    """
    timing, own = lock.timing, lock.channel
    count = 8 if timing.samples_per_symbol >= _FINE_PARTS_FROM and fine else 4
    if held is None:
        channels = [timing.apply(baseband.samples, count) for baseband in lock.basebands]
    else:
        edges = np.where(np.append(held, False), np.round(timing.edges), timing.edges)
        channels = [integrate(baseband.samples, edges, count) for baseband in lock.basebands]
    slow = _SLOW_SYMBOLS * timing.samples_per_symbol
    drifts = [_fast_drift(baseband.leakage, slow) for baseband in lock.basebands]
    if np.var(drifts[own]) > _NEGLIGIBLE * np.var(channels[own][:: len(pilots) // 256 + 1]):
        middles, block = (
            (timing.edges[:-1] + timing.edges[1:]) / 2,
            lock.basebands[own].leakage.block,
        )
        taken = [np.interp(middles, block * np.arange(each.size), each) for each in drifts]
        sent = pilot_gamma.conj() if lock.mirrored else pilot_gamma
        plain = channels[own].mean(axis=1)
        without, restored = (Tracker.fit(z, pilots, sent) for z in (plain, plain + taken[own]))
        if len(channels) > 1 or restored.geometric_variance < _OUTRUN * without.geometric_variance:
            for parts, drift in zip(channels, taken, strict=True):
                parts += drift.astype(np.complex64)[:, None]
    return [np.conjugate(parts, out=parts) for parts in channels] if lock.mirrored else channels


def _fast_drift(leakage: Leakage, slow_samples: float) -> ComplexArray:
    """What was taken out at the start of each block, less its slow part."""
    taken: ComplexArray = leakage.level + 1j * leakage.amplitude * leakage.phase
    length = int(np.clip(slow_samples / leakage.block, 1, max(taken.size // 2, 1)))
    fast = taken - between_blocks(block_means(taken, length), length, np.arange(taken.size))
    knots: FloatArray = np.arange(fast.size + 2.0) * leakage.block
    return between_blocks(fast, leakage.block, knots)

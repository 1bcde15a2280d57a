"""Where a tone sets in. Every tag's frame starts with one: a subcarrier, or FeliCa's preamble."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bstag.jit import jit
from bstag.typing import ComplexArray, FloatArray
from receiver.protocols.nfc.integral import Integral


class Tone(NamedTuple):
    """A tone whose onset is looked for."""

    period: int
    """In periods of the carrier."""
    window: int
    """The cycles that are summed: no more than the shortest start of a frame has."""
    threshold: float
    """The share of the window's power in the tone. Noise passes it about once in 1,000 windows."""


TONES = Tone(16, 32, 0.2), Tone(32, 24, 0.26), Tone(32, 96, 0.08), Tone(64, 24, 0.3)

_CELL = 4  # periods: a quarter cycle of the fastest tone
_STRIDE = 2**17  # periods that are searched at a time
_MARGIN = 3 * max(tone.period * tone.window for tone in TONES)
_PER_RAIL = 0.02  # what the noise of one more rail adds to the share
_FAINTEST = 1e-5  # of the carrier: below it, a tone may be the rounding of single precision


@dataclass(frozen=True, eq=False)
class Onset:
    """A tone that starts within about half a window of ``time``."""

    tone: Tone
    time: float
    """An edge of the tone, after which the weighted sum of the rails is high."""
    weights: FloatArray
    """Of the rails, for the best ratio of the tone to the noise before it."""


def find_onsets(signal: Integral, tones: tuple[Tone, ...]) -> Iterator[tuple[float, Tone]]:
    """The times at which each of these tones may set in, in order."""
    start, rails = -_CELL * 16.0 * 8, np.eye(signal.rails)
    while start < signal.end:
        signal.release(start)
        stride = min(_STRIDE, signal.end - start)
        times = np.arange(start - _MARGIN, start + stride + _MARGIN, _CELL)
        edges = [signal.at(times, rail) for rail in rails]
        floor = (_FAINTEST * max(abs(e[-1] - e[0]) for e in edges) / (times[-1] - times[0])) ** 2
        found = []
        for tone in tones:
            step = tone.period // (4 * _CELL)
            shares = np.zeros((times.size - 1) // (4 * step) - tone.window)
            for rail in edges:
                _add_shares(rail, step, tone.window, floor * tone.period**2 + 1e-60, shares)
            threshold = tone.threshold + _PER_RAIL * (signal.rails - 1)
            peaks = times[0] + tone.period * _peaks(shares, threshold, tone.window // 2)
            found += [(time, tone) for time in peaks.tolist() if 0 <= time - start < _STRIDE]
        yield from sorted(found)
        start += _STRIDE


def measure_onset(signal: Integral, time: float, tone: Tone) -> Onset:
    """The tone's phase, and the weights of the rails."""
    quarters = time + tone.period / 4 * np.arange(-5 * tone.window, 4 * tone.window + 1)
    cycles = np.array([_cycles(signal.at(quarters, rail)) for rail in np.eye(signal.rails)])
    phasors = cycles[:, -tone.window :].mean(axis=1)
    if signal.rails == 1:
        phase, weights = float(np.angle(phasors[0])), np.ones(1)
    else:
        # A second subcarrier may come before the tone, and keying may come with it.
        before = np.sort(np.abs(cycles[:, : tone.window]) ** 2)[:, tone.window * 5 // 8]
        noise = np.minimum(before, cycles[:, -tone.window :].var(axis=1))
        noise += 1e-3 * np.max(np.abs(phasors) ** 2) + 1e-60
        phase = float(np.angle(np.sum(phasors**2 / noise))) / 2
        weights = (phasors * np.exp(-1j * phase)).real / noise
        weights /= math.hypot(*weights) or 1
    return Onset(tone, time + tone.period * (phase / (2 * np.pi) - 1 / 8), weights)


def _cycles(integral: FloatArray) -> ComplexArray:
    """The tone in each cycle, as the time from the first quarter's middle to its crest."""
    return np.asarray((integral[1:] - integral[:-1]).reshape(-1, 4) @ _QUARTERS)


_QUARTERS = np.array([1, 1j, -1, -1j])


@jit
def _add_shares(edges: FloatArray, step: int, window: int, floor: float, out: FloatArray) -> None:
    """For each cycle: how much more tone the window from it on has than the window before it.

    That is a share of the window's own power, so no level of noise need be known.
    """
    count = out.size + window
    sums, sizes = np.zeros((count + 1, 3)), np.zeros(count)
    re = im = power = 0.0
    for k in range(count):
        n = 4 * step * k
        a, b, c = edges[n], edges[n + step], edges[n + 2 * step]
        d, e = edges[n + 3 * step], edges[n + 4 * step]
        i, q = (b - a) - (d - c), (c - b) - (e - d)
        re, im, power = re + i, im + q, power + (i * i + q * q)
        sums[k + 1, 0], sums[k + 1, 1], sums[k + 1, 2] = re, im, power
    for k in range(out.size):
        i, q = sums[k + window, 0] - sums[k, 0], sums[k + window, 1] - sums[k, 1]
        sizes[k] = math.sqrt(i * i + q * q)
    for k in range(window, out.size):
        power = abs(sums[k + window, 2] - sums[k, 2]) + window * floor
        # Noise alone gives a size of about √power, which is not held against the tone.
        rise = max(sizes[k] - 1.3 * max(sizes[k - window] - math.sqrt(power), 0.0), 0.0)
        out[k] += rise * rise / (window * power)


@jit
def _peaks(values: FloatArray, threshold: float, reach: int) -> FloatArray:
    """The places of the values above the threshold that are the highest within reach."""
    places, count = np.empty(values.size), 0
    for k in range(reach, values.size - reach):
        if values[k] > threshold:
            highest = True
            for other in range(1, reach + 1):
                if values[k - other] >= values[k] or values[k + other] > values[k]:
                    highest = False
                    break
            if highest:
                places[count] = k
                count += 1
    return places[:count]

"""Where a tone sets in. Every tag's frame starts with one: a subcarrier, or FeliCa's preamble."""

import cmath
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bstag.jit import jit
from bstag.typing import FloatArray, IntArray
from receiver.protocols.nfc.integral import Integral


class Tone(NamedTuple):
    """A tone whose onset is looked for."""

    period: int
    """In periods of the carrier."""
    window: int
    """The cycles that are summed: no more than the shortest start of a frame has."""
    threshold: float
    """The share of the window's power in the tone. Noise passes it about once in 1,000 windows."""
    purity: float
    """The least ratio of the tone to whatever else sets in with it."""
    ceiling: float = math.inf
    """A share above it is left to a shorter window, which places the onset better."""


TONES = (
    Tone(16, 32, 0.2, 0.25),
    Tone(16, 8, 0.85, 4),  # a reader may ask type B to start with as few as eight cycles
    Tone(32, 24, 0.26, 0.9),
    Tone(32, 96, 0.08, 0.9, 0.4),  # ISO 15693 at its low rate can be read far deeper in noise
    Tone(64, 24, 0.3, 0.9),
)

_CELL = 4  # periods: a quarter cycle of the fastest tone
_STRIDE = 2**18  # periods that are searched at a time
_MARGIN = 2 * max(tone.period * tone.window for tone in TONES)
_PER_RAIL = 1.2  # over the window: what the noise of one more rail adds to the share
_STEADY = 3.0  # the ratio of powers from which a change is more than chance
_CLEAR = 10.0  # the power of a tone over the noise in one cycle
_QUARTERS = np.array([1, 1j, -1, -1j])
_FAINTEST = 1e-5  # of the carrier: below it, a tone may be the rounding of single precision


@dataclass(frozen=True, eq=False)
class Onset:
    """A tone that starts within about half a window of ``time``."""

    tone: Tone
    time: float
    """An edge of the tone, after which the weighted sum of the rails is high."""
    weights: FloatArray
    """Of the rails, for the best ratio of the tone to the noise before it."""
    steady: bool
    """It may run without a pause through its first window."""
    clear: bool
    """It would still be read at a quarter of its size."""
    fade: float = 1.0
    """A factor on the level at which the frame is taken to have ended."""


def find_onsets(signal: Integral, tones: tuple[Tone, ...]) -> Iterator[tuple[float, Tone]]:
    """The times at which each of these tones may set in, in order."""
    start = -512.0  # a frame may start with the samples
    while start < signal.end:
        signal.release(start)
        first, stride = start - _MARGIN, min(_STRIDE, signal.end - start)
        edges = np.empty((signal.rails, int(stride + 2 * _MARGIN) // _CELL))
        signal.reach(first + _CELL * edges.shape[1])
        _on_grid(signal.table, signal.row(first), _CELL * signal.scale, edges)
        floor = _FAINTEST * np.abs(edges[:, -1] - edges[:, 0]).max() / edges.shape[1]
        found, sums = [], {}
        for tone in tones:
            step = tone.period // (4 * _CELL)
            if step not in sums:
                sums[step] = np.empty((signal.rails, 3, (edges.shape[1] - 1) // (4 * step) + 1))
                _running_sums(edges, step, sums[step])
            shares = _shares(sums[step], tone.window, (4 * step * floor) ** 2 + 1e-30)
            threshold = tone.threshold + _PER_RAIL / tone.window * (signal.rails - 1)
            peaks = _peaks(shares, threshold, tone.window // 2)
            times = first + tone.period * peaks[shares[peaks] < tone.ceiling]
            found += [(time, tone) for time in times.tolist() if 0 <= time - start < _STRIDE]
        yield from sorted(found)
        start += _STRIDE


def measure_onset(signal: Integral, time: float, tone: Tone) -> Onset | None:
    """The tone's phase, and the weights of the rails. None if it is no tag's tone."""
    quarter, window = tone.period / 4, tone.window
    edges = np.empty((signal.rails, 9 * window + 1))
    signal.reach(time + 4 * window * quarter)
    _on_grid(signal.table, signal.row(time - 5 * window * quarter), quarter * signal.scale, edges)
    cycles = (edges[:, 1:] - edges[:, :-1]).reshape(signal.rails, -1, 4) @ _QUARTERS
    powers = cycles.real**2 + cycles.imag**2
    phasors = cycles[:, -window:].sum(axis=1) / window
    tones = np.abs(phasors) ** 2
    during = powers[:, -window:].sum(axis=1) / window - tones
    before = np.sort(powers[:, :window])[:, window * 5 // 8]
    # A reader's pauses have harmonics at every tone, but much else that was not there before.
    main = np.argmax(tones)
    if tones[main] < tone.purity * (during[main] - _STEADY * before[main]):
        return None
    if signal.rails == 1:
        phase, weights = cmath.phase(phasors[0]), np.ones(1)
    else:
        # A second subcarrier may come before the tone, and keying may come with it.
        noise = np.minimum(before, during) + 1e-3 * tones.max() + 1e-60
        phase = cmath.phase(np.sum(phasors**2 / noise)) / 2
        weights = (phasors * np.exp(-1j * phase)).real / noise
        weights /= math.hypot(*weights) or 1
    steady = tones[main] >= _STEADY * (during[main] - _STEADY * before[main])
    time += tone.period * (phase / (2 * np.pi) - 1 / 8)
    return Onset(tone, time, weights, bool(steady), bool(tones[main] > _CLEAR * before[main]))


@jit
def _on_grid(table: FloatArray, row: float, step: float, out: FloatArray) -> None:
    """Each rail's integral at evenly spaced rows."""
    last = table.shape[0] - 2.0
    for rail in range(out.shape[0]):
        for n in range(out.shape[1]):
            place = min(max(row + n * step, 0.0), last)
            below = np.uint64(place)
            low, high = table[below, rail], table[below + np.uint64(1), rail]
            out[rail, n] = low + (place - below) * (high - low)


@jit
def _running_sums(edges: FloatArray, step: int, out: FloatArray) -> None:
    """For each rail: the sums of the tone's two parts and of its power, up to each cycle."""
    for rail in range(out.shape[0]):
        x, sums = edges[rail], out[rail]
        re = im = power = sums[0, 0] = sums[1, 0] = sums[2, 0] = 0.0
        for k in range(out.shape[2] - 1):
            n, s = np.uint64(4 * step * k), np.uint64(step)
            a, b, c, d, e = x[n], x[n + s], x[n + s + s], x[n + s + s + s], x[n + s + s + s + s]
            i, q = (b - a) - (d - c), (c - b) - (e - d)
            re, im, power = re + i, im + q, power + (i * i + q * q)
            sums[0, k + 1], sums[1, k + 1], sums[2, k + 1] = re, im, power


@jit
def _shares(sums: FloatArray, window: int, floor: float) -> FloatArray:
    """For each cycle: how much more tone the window from it on has than the window before it.

    That is a share of the window's own power, so no level of noise need be known.
    """
    out = np.zeros(sums.shape[2] - window)
    shares = out[window:]
    for rail in range(sums.shape[0]):
        i0, i1, i2 = sums[rail, 0], sums[rail, 0, window:], sums[rail, 0, 2 * window :]
        q0, q1, q2 = sums[rail, 1], sums[rail, 1, window:], sums[rail, 1, 2 * window :]
        p1, p2 = sums[rail, 2, window:], sums[rail, 2, 2 * window :]
        for k in range(shares.size):
            scale = 1 / (abs(p2[k] - p1[k]) + window * floor)
            now = math.sqrt(scale * ((i2[k] - i1[k]) ** 2 + (q2[k] - q1[k]) ** 2))
            before = math.sqrt(scale * ((i1[k] - i0[k]) ** 2 + (q1[k] - q0[k]) ** 2))
            # Noise alone gives about 1, which is not held against the tone.
            rise = max(now - 1.3 * max(before - 1, 0.0), 0.0)
            shares[k] += rise * rise / window
    return out


@jit
def _peaks(values: FloatArray, threshold: float, reach: int) -> IntArray:
    """The places of the values above the threshold that are the highest within reach."""
    places, count = np.empty(values.size, np.intp), 0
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

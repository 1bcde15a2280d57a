"""A frame's chips as symbols, normalised like those of any other link."""

import math

import numpy as np

from bstag.constellation import Constellation
from bstag.jit import jit
from bstag.typing import BoolArray, ComplexArray, FloatArray, IntArray
from receiver.protocols.nfc.frames import Waveform
from receiver.protocols.nfc.integral import Integral
from receiver.stages.short_frames import normalise, step_fit
from receiver.symbols import Symbols

STATES = Constellation([1, -1], name="two states")
"""As far apart as a passive load's can be, which makes the measured SNR a lower bound."""

PILOT_SPACING = 7
"""Odd, so that the pilots fall on both halves of the subcarrier's cycle."""

_CLOCK_CHIPS = 1024  # over which the clock is taken to be steady
_LEAD_PILOTS = 12  # of a frame's fixed start, which has too few patterns to show how chips smear
_QUIET = np.arange(-48.0, 0)  # the chips before a frame that show the noise of the field alone
_WILD = 30.0  # times the median: Gaussian noise gets there less than once in 4,000 steps
_TRIAL_PILOTS = 300  # enough to choose a window
# The parts of a chip that may be averaged, and the factor by which each must lower the noise that
# the pilots show. On a few pilots, a smaller gain may be chance.
_WINDOWS = np.array(
    [(0, 1), (0.1, 1.1), (-0.1, 0.9), (0.15, 0.85), (0.3, 1), (0, 0.7)]
    + [(start, start + 0.4) for start in (0.15, 0.3, 0.45, 0.6)]
)
_HANDICAPS = np.array([1] + [1.1] * 2 + [1.15] * 3 + [1.3] * 4)


def frame_symbols(signal: Integral, shape: Waveform, real: bool) -> tuple[Symbols, IntArray]:
    """The chips as y = Γ + w, and the state that decoding found for each.

    The fixed start of the frame and a sparse subset of the other chips are pilots, and are not
    scored. They also choose which part of each chip is averaged. Neighbours are never mixed in,
    because in a line code they predict the chip.
    """
    edges, high = _clocked(shape), shape.high
    signal.reach(edges[-1] + 64)
    rows, table = signal.row(0) + signal.scale * edges, signal.table
    index, parts = np.arange(high.size), 1 if real else 2
    if shape.pauses:
        chips = _means(table, rows, index[:_CLOCK_CHIPS], _WINDOWS[:1], 1)[0].real
        high = _with_true_pauses(shape.weights @ chips, high)
    is_pilot = index < shape.known
    is_pilot[-3::-PILOT_SPACING] = True
    pilots = np.flatnonzero(is_pilot)[shape.known - _LEAD_PILOTS :]
    gamma = 2.0 * high[pilots] - 1
    trials = _means(table, rows, pilots[:_TRIAL_PILOTS], _WINDOWS, parts)
    best, weights = _choose(
        trials, gamma[:_TRIAL_PILOTS], _HANDICAPS ** min(1, 8 / pilots.size**0.5)
    )
    rows = np.append(rows[0] + (rows[1] - rows[0]) * _QUIET, rows)
    channels = _means(table, rows, np.arange(rows.size - 1), _WINDOWS[best : best + 1], parts)[0]
    z = channels[0] if len(channels) == 1 else weights @ channels
    y = z[_QUIET.size :]
    noise, gain, offset = normalise(y, pilots, gamma)
    estimates = {"leakage_db": 20 * math.log10(offset / gain + 1e-6)}
    if (quiet := _white_noise(z[: _QUIET.size - 4]) * (2 if real else 1) / gain**2) > 1e-9:
        estimates["quiet_snr_db"] = -10 * math.log10(quiet)
    symbols = Symbols(
        index,
        y,
        is_pilot,
        STATES,
        noise * (2 if real else 1),
        real_channel=real,
        estimates=estimates,
    )
    return symbols, (~high).astype(np.intp)


def _white_noise(chips: ComplexArray) -> float:
    """The variance of an unmodulated field's chips, without its drift and the card's load steps."""
    steps = np.sort(np.abs(chips[1:] - chips[:-1])) ** 2
    steps = steps[steps <= _WILD * steps[steps.size // 2]]
    return float(steps.mean()) / 2


def _clocked(shape: Waveform) -> FloatArray:
    """The times of the chips' edges: a line through those of the bits, bent in a long frame."""
    count = shape.times.size
    middle = shape.step * (count - 1) / 2
    ramp = shape.step * np.arange(count) - middle
    delays, spread = shape.times - ramp, ramp @ ramp
    mean = delays.sum() / count
    delays -= mean
    slope = delays @ ramp / spread
    if slope**2 * spread * (count + 2) < 4 * (delays @ delays):  # within two deviations of 0
        slope = 0.0
    edges = (1 + slope) * (shape.edges - middle) + mean
    if (blocks := shape.high.size // _CLOCK_CHIPS) > 2:
        firsts = np.arange(blocks + 1) * count // blocks
        bends = np.add.reduceat(delays - slope * ramp, firsts[:-1]) / (firsts[1:] - firsts[:-1])
        edges += np.interp(shape.edges, shape.step * (firsts[1:] + firsts[:-1]) / 2, bends)
    return np.asarray(edges)


def _with_true_pauses(chips: FloatArray, high: BoolArray) -> BoolArray:
    """Only the level of the pauses says which of the two states they are in."""
    chips = chips - chips.sum() / chips.size
    pulses = high[: chips.size].astype(float)
    same, later, earlier = chips @ pulses, -chips[1:] @ pulses[:-1], -chips[:-1] @ pulses[1:]
    if same >= max(later, earlier):
        return high
    return ~(np.append(False, high[:-1]) if later > earlier else np.append(high[1:], False))


@jit
def _means(
    table: FloatArray, rows: FloatArray, chips: IntArray, windows: FloatArray, parts: int
) -> ComplexArray:
    """For each window, channel and chip: the mean. A channel is ``parts`` rails."""
    out = np.empty((windows.shape[0], table.shape[1] // parts, chips.size), np.complex128)
    last, one = table.shape[0] - 2.0, np.uint64(1)
    for window in range(windows.shape[0]):
        for n in range(chips.size):
            start, length = rows[chips[n]], rows[chips[n] + 1] - rows[chips[n]]
            a = min(max(start + length * windows[window, 0], 0.0), last - 1)
            b = min(max(start + length * windows[window, 1], a + 1e-3), last)
            i, j = np.uint64(a), np.uint64(b)
            for rail in range(table.shape[1]):
                low = table[i, rail] + (a - i) * (table[i + one, rail] - table[i, rail])
                high = table[j, rail] + (b - j) * (table[j + one, rail] - table[j, rail])
                mean = (high - low) / (b - a)
                if parts == 1:
                    out[window, rail, n] = mean
                elif rail % 2:
                    out[window, rail // 2, n] += 1j * mean
                else:
                    out[window, rail // 2, n] = mean
    return out


@jit
def _choose(
    trials: ComplexArray, gamma: FloatArray, handicaps: FloatArray
) -> tuple[int, ComplexArray]:
    """The window with the best SNR, and the channels' weights for maximum-ratio combining."""
    weights = np.empty(trials.shape[:2], np.complex128)
    best, most = 0, 0.0
    for window in range(trials.shape[0]):
        snr = 0.0
        for channel in range(trials.shape[1]):
            gain, noise = step_fit(trials[window, channel], gamma)
            weights[window, channel] = gain.conjugate() * (1 / noise)
            snr += (gain.real**2 + gain.imag**2) / noise
        if snr / handicaps[window] > most:
            best, most = window, snr / handicaps[window]
    return best, weights[best]

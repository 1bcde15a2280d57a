"""A frame's chips as symbols, normalised like those of any other link."""

import numpy as np

from bstag.constellation import Constellation
from bstag.typing import BoolArray, ComplexArray, FloatArray, IntArray
from receiver.protocols.nfc.frames import Waveform
from receiver.protocols.nfc.integral import Integral
from receiver.stages.tracking import normalise
from receiver.symbols import Symbols

STATES = Constellation([1, -1], name="two states")
"""As far apart as a passive load's can be, which makes the measured SNR a lower bound."""

PILOT_SPACING = 7
"""Odd, so that the pilots fall on both halves of the subcarrier's cycle."""

_CLOCK_CHIPS = 1024  # over which the clock is taken to be steady
_TRIAL_PILOTS = 160  # enough to choose a window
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
    weights, edges, high = shape.weights, _clocked(shape), shape.high
    if shape.pauses:
        high = _with_true_pauses(signal, weights, edges, high)
    index = np.arange(high.size)
    is_pilot = (index < shape.known) | ((index[-1] - index) % PILOT_SPACING == 0)
    pilots, gamma = index[is_pilot], np.where(high[is_pilot], 1.0, -1.0)
    # The start of a frame has too few patterns of chips to show how they smear.
    tried = np.flatnonzero(pilots >= shape.known - 8)[:_TRIAL_PILOTS]
    trials = _means(signal, weights, edges, pilots[tried], _WINDOWS)
    gain, noise = _fit(trials, gamma[tried])
    window = _WINDOWS[np.argmin(_HANDICAPS * noise / (gain**2 + 1e-60)), None]
    rails = np.vstack([_means(signal, rail, edges, index, window) for rail in np.eye(signal.rails)])
    channels = rails.astype(complex) if real else rails[::2] + 1j * rails[1::2]
    fit = normalise(_combined(channels, pilots, gamma), pilots, gamma.astype(complex))
    leakage = np.abs(fit.offset).mean() / np.abs(fit.gain).mean()
    symbols = Symbols(
        index,
        fit.y,
        is_pilot,
        STATES,
        fit.noise_variance * (2 if real else 1),
        real_channel=real,
        estimates={"leakage_db": 20 * float(np.log10(leakage + 1e-6))},
    )
    return symbols, (~high).astype(np.intp)


def _clocked(shape: Waveform) -> FloatArray:
    """The times of the chips' edges: a line through those of the bits, bent in a long frame."""
    count = shape.times.size
    nominal = shape.step * np.arange(count)
    delays, ramp = shape.times - nominal, nominal - nominal[-1] / 2
    mean, slope = delays.sum() / count, delays @ ramp / (ramp @ ramp)
    rest = delays - mean - slope * ramp
    if slope**2 * (ramp @ ramp) < 4 * (rest @ rest) / (count - 2):  # within two deviations of 0
        rest, slope = delays - mean, 0.0
    edges = (1 + slope) * shape.edges + (mean - slope * nominal[-1] / 2)
    if (blocks := shape.high.size // _CLOCK_CHIPS) > 2:
        firsts = np.arange(blocks + 1) * count // blocks
        bends = np.add.reduceat(rest, firsts[:-1]) / (firsts[1:] - firsts[:-1])
        edges += np.interp(shape.edges, shape.step * (firsts[1:] + firsts[:-1]) / 2, bends)
    return np.asarray(edges)


def _with_true_pauses(
    signal: Integral, weights: FloatArray, edges: FloatArray, high: BoolArray
) -> BoolArray:
    """Only the level of the pauses says which of the two states they are in."""
    count = min(high.size, _CLOCK_CHIPS)
    chips = _means(signal, weights, edges, np.arange(count), _WINDOWS[:1])
    options = high, ~np.roll(high, 1), ~np.roll(high, -1)
    fits = [chips[0] @ (option[:count] - option[:count].mean()) for option in options]
    return options[int(np.argmax(fits))]


def _means(
    signal: Integral, weights: FloatArray, edges: FloatArray, chips: IntArray, windows: FloatArray
) -> FloatArray:
    """The mean of the weighted rails over each window (a row) of each of these chips."""
    starts = edges[chips]
    lengths = edges[chips + 1] - starts
    integral = signal.at(starts + lengths * windows[:, :, None], weights)
    spans = lengths * (windows[:, 1:] - windows[:, :1])
    return np.asarray((integral[:, 1] - integral[:, 0]) / spans)


def _fit(rows: ComplexArray | FloatArray, gamma: FloatArray) -> tuple[ComplexArray, FloatArray]:
    """Each row's gain and noise, from the steps between pilots, which a drift hardly enters."""
    steps, sent = rows[:, 1:] - rows[:, :-1], gamma[1:] - gamma[:-1]
    gain = steps @ sent / (sent @ sent)
    return gain, (np.abs(steps - gain[:, None] * sent) ** 2).sum(axis=1)


def _combined(channels: ComplexArray, pilots: IntArray, gamma: FloatArray) -> ComplexArray:
    """Maximum-ratio combining."""
    if len(channels) == 1:
        return np.asarray(channels[0])
    gain, noise = _fit(channels[:, pilots], gamma)
    weights = gain.conj() / (noise + 1e-9 * np.max(np.abs(gain)) ** 2)
    return np.asarray(weights @ channels)

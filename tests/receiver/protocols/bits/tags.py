"""Tags that repeat bits, written from the codes' definitions. They share no receiver code."""

import numpy as np
from scipy.signal import lfilter, max_len_seq

from receiver.sources.base import ArraySource

RATE_HZ = 1e6


def prbs(order, count=None, skip=0):
    taps = {7: [1], 9: [4], 15: [1], 23: [5], 31: [3]}[order]
    state = np.random.default_rng(skip).integers(2, size=order) | np.eye(order, dtype=int)[0]
    return max_len_seq(order, state, count, taps)[0].astype(int)


def from_hex(text):
    return np.array([int(bit) for digit in text for bit in f"{int(digit, 16):04b}"])


def text(bits):
    return "".join(map(str, bits))


def line_code(bits, code):
    """Levels of ±1, one for each chip."""
    level, chips, before = 1, [], 1
    for bit in bits:
        if code == "nrz":
            chips += [2 * bit - 1]
        elif code == "manchester":
            chips += [1 - 2 * bit, 2 * bit - 1]
        elif code == "rz":
            chips += [2 * bit - 1, -1]
        elif code == "nrzi":
            chips += [level := -level if bit else level]
        elif code == "psk3":
            chips += [level := -level if bit and not before else level]
        elif code == "fm0":
            chips += [level := -level, level := level if bit else -level]
        elif code == "differential-manchester":
            chips += [level := level if bit else -level, level := -level]
        else:
            first = level = -level if not bit and not before else level
            level = -level if bit else level
            halves = [1, -1] * (int(code[6:] or 0) // 2) or [1]
            chips += [each * half for each in (first, level) for half in halves]
        before = bit
    return np.array(chips)


def waveform(chips, chip, keying="level", tones=(), drift=0.0, start=0.37, fine=4):
    """Γ over time. Each sample is the mean over its own duration; ``tones`` are cycles a chip.

    The clock runs faster by ``drift`` at the end than at the start.
    """
    count = int((len(chips) - 2) * chip * (1 - abs(drift)))
    time = np.arange(count * fine) / fine
    clock = start + (time + drift * (time**2 / (2 * count) - time / 2)) / chip
    sent = np.asarray(chips)[clock.astype(int)]
    if keying == "level":
        gamma = sent
    elif keying in ("psk", "ook"):
        square = np.where((clock * tones[0] + 0.01) % 1 < 0.5, 1.0, -1.0)
        gamma = sent * square if keying == "psk" else np.where(sent > 0, square, -1)
    else:
        cycles = np.cumsum(np.where(sent > 0, tones[1], tones[0]) * np.gradient(clock))
        square = np.where(cycles % 1 < 0.5, 1.0, -1.0)
        gamma = square if keying == "fsk" else np.exp(2j * np.pi * cycles)
    return gamma.reshape(-1, fine).mean(axis=1)


def on_air(gamma, chip, snr_db, leak=30.0, offset=0.0123, wander=0.0, seed=0):
    """IQ samples. The SNR is that of one chip at |Γ| = 1; ``wander`` is in rad for each √sample."""
    rng = np.random.default_rng(seed)
    phase = 2 * np.pi * offset * np.arange(gamma.size)
    phase += wander * np.cumsum(rng.normal(size=gamma.size))
    noise = rng.normal(size=(gamma.size, 2)) @ [1, 1j] * np.sqrt(chip / 2 * 10 ** (-snr_db / 10))
    return (leak + gamma * np.exp(0.9j)) * np.exp(1j * phase) + noise


def lf_switch(chips, chip, keying="level", cycles=()):
    """The switch of a 125 kHz tag, one value for each cycle of the field, which clocks it.

    ``cycles`` are the subcarriers' periods. In FSK, a period that has begun is finished.
    """
    sent = np.repeat(chips, chip)
    if keying == "level":
        return sent.astype(float)
    if keying == "psk":
        return sent * np.where(np.arange(sent.size) % cycles[0] < cycles[0] / 2, 1.0, -1.0)
    switch = []
    while len(switch) < sent.size:
        period = cycles[int(sent[len(switch)] > 0)]
        switch += [1.0] * (period // 2) + [-1.0] * (period - period // 2)
    return np.array(switch)


def proxmark(gamma, gain=400.0, noise=0.6, decay=14.0, fall=0.08, seed=0):
    """A 125 kHz reader's envelope: a peak detector, AC coupling, and 8 bits that clip.

    It rises at once, and falls by ``fall`` of the swing in a sample. The constants are assumed, to
    resemble a Proxmark's traces.
    """
    settled, ramp = lfilter([0.3], [1, -0.7], gamma), 2 * fall * np.arange(len(gamma))
    peaks = np.maximum.accumulate(settled + ramp) - ramp
    coupled = lfilter([1, -1], [1, -np.exp(-1 / decay)], peaks)[200:]
    noisy = gain / 2 * coupled - 7 + np.random.default_rng(seed).normal(0, noise, coupled.size)
    return np.clip(noisy.round(), -128, 127)


def source(samples):
    return ArraySource(samples, RATE_HZ)


def station(count, deviation=0.04, seed=0):
    """Broadcast FM at 1 MS/s: noise of 15 kHz as the programme, with a peak deviation in cycles."""
    programme = lfilter([1], [1, -1.8, 0.81], np.random.default_rng(seed).normal(size=count))
    return np.exp(2j * np.pi * np.cumsum(deviation / 3 * programme / programme.std() + 0.02))

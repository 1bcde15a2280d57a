"""Normalise the chips of one frame to y = Γ + w, through its pilots.

A reply has a few dozen pilots and a capture has thousands of replies, so this is compiled whole.
"""

import numpy as np

from bstag.jit import jit
from bstag.typing import ComplexArray, FloatArray, IntArray

_WORTH_NARROWING = 0.93  # on a few pilots, a smaller gain than this may be chance


@jit
def step_fit(received: ComplexArray, gamma: FloatArray) -> tuple[complex, float]:
    """Gain and noise variance from the steps between pilots, which a drift hardly enters."""
    cross, sent, power = 0j, 1e-9, 0.0
    for n in range(1, gamma.size):
        step, change = received[n] - received[n - 1], gamma[n] - gamma[n - 1]
        cross += step * change
        sent += change * change
        power += step.real**2 + step.imag**2
    rest = power - (cross.real**2 + cross.imag**2) / sent
    return cross / sent, max(rest, 1e-12 * power) / (2 * gamma.size - 4) + 1e-60


@jit
def normalise(z: ComplexArray, pilots: IntArray, gamma: FloatArray) -> tuple[float, float, float]:
    """Turn z = gain·Γ + offset + noise into y, in place. Give E|w|², |gain| and |offset|.

    The tag's own consumption moves both within a frame. Each is a running mean over the number of
    pilots that best predicts a pilot from its neighbours. That prediction's error is the noise.
    """
    count = pilots.size
    received, work = np.empty(count, np.complex128), np.empty(count, np.complex128)
    for n in range(count):
        received[n] = z[pilots[n]]
    first, _ = step_fit(received, gamma)
    gains, offsets = np.empty((2, count), np.complex128), np.empty((2, count), np.complex128)
    gains[:] = first
    noise = 0.0
    for turn in range(3):
        for n in range(count):
            if turn == 1:
                work[n] = (received[n] - offsets[0, n]) * gamma[n]
            else:
                work[n] = received[n] - gains[0, n] * gamma[n]
        noise = _running_mean(work, gains if turn == 1 else offsets)
    size, pilot = first.real**2 + first.imag**2 + 1e-60, 0
    for n in range(z.size):
        if pilot + 1 < count and n == pilots[pilot + 1]:
            pilot += 1
        after = min(pilot + 1, count - 1)
        part = min(max((n - pilots[pilot]) / (pilots[after] - pilots[pilot] + 1e-9), 0.0), 1.0)
        offset = offsets[1, pilot] + part * (offsets[1, after] - offsets[1, pilot])
        gain = gains[1, pilot] + part * (gains[1, after] - gains[1, pilot])
        power = max(gain.real**2 + gain.imag**2, 1e-2 * size)
        z[n] = (z[n] - offset) * gain.conjugate() * (1 / power)
    return max(noise / size, 1e-12), size**0.5, abs(offsets[1, count // 2])


@jit
def _running_mean(values: ComplexArray, out: ComplexArray) -> float:
    """Fill in the means about each value: without it, and with it but a step narrower.

    Gives the mean square error of the first.
    """
    count = values.size
    sums = np.zeros(count + 1, np.complex128)
    for n in range(count):
        sums[n + 1] = sums[n] + values[n]
    least, best, reach = np.inf, count, count
    while reach:
        error = 0.0
        for n in range(count):
            low, high = max(n - reach, 0), min(n + reach + 1, count)
            miss = values[n] - (sums[high] - sums[low] - values[n]) * (1 / (high - low - 1))
            error += miss.real**2 + miss.imag**2
        if error < _WORTH_NARROWING * least:
            least, best = error, reach
        reach = min((reach + 1) // 3, 122)
    for n in range(count):
        low, high = max(n - best, 0), min(n + best + 1, count)
        out[0, n] = (sums[high] - sums[low] - values[n]) * (1 / (high - low - 1))
        low, high = max(n - best + 1, 0), min(n + best, count)
        out[1, n] = (sums[high] - sums[low]) * (1 / (high - low))
    return least / count

"""A reply's chips as symbols, normalised like those of any other link."""

import math

import numpy as np

from bstag.constellation import Constellation
from bstag.jit import jit
from bstag.typing import ComplexArray, FloatArray, IntArray
from receiver.protocols.gen2.chips import power
from receiver.protocols.gen2.reply import TagReply
from receiver.stages.short_frames import normalise, step_fit
from receiver.symbols import Symbols

STATES = Constellation([1, -1], name="two states")
"""As far apart as a passive load's can be, which makes the measured SNR a lower bound."""

PILOT_SPACING = 7
"""Odd, so that the pilots fall on both halves of the subcarrier's cycle."""

# On a few pilots, a smaller gain than this may be chance.
_WORTH_NARROWING = 0.9
_HARMLESS = 0.1  # a noise variance that costs under 0.004 bit, whatever its shape
# Twice the log likelihood ratio against circular noise, on steps, of which neighbours share a chip.
_SIGNIFICANT, _FLATTEST = 14.0, 0.999


def reply_symbols(reply: TagReply, real_channel: bool) -> tuple[Symbols, IntArray]:
    """The chips as y = Γ + w, and the state that decoding found for each.

    The preamble and a sparse subset of the other chips are pilots, and are not scored. They
    also choose how much of each chip is averaged. Neighbours are never mixed in, because in a line
    code they predict the chip, and would average away noise that independent chips would keep.
    """
    is_pilot = np.zeros(reply.decoded.size, bool)
    is_pilot[: reply.known_chips] = is_pilot[::-PILOT_SPACING] = True
    pilots = is_pilot.nonzero()[0]
    y, noise, leakage = _normalised(reply.received, reply.idle, pilots, reply.decoded[pilots])
    symbols = Symbols(
        np.arange(y.size),
        y,
        is_pilot,
        STATES,
        noise * (2 if real_channel else 1),
        real_channel=real_channel,
        estimates={"leakage_db": 20 * math.log10(leakage + 1e-6)},
    )
    return symbols, (reply.decoded < 0).astype(np.intp)


@jit
def _normalised(
    received: ComplexArray, idle: ComplexArray, pilots: IntArray, gamma: FloatArray
) -> tuple[ComplexArray, float, float]:
    """y, E|w|², and the leakage over the tag's amplitude.

    Gain and offset are tracked on whitened chips, so that a noisy reader's one noisy axis does not
    spoil the other. The whitening is then undone, and the rate meter sees the noise as it was.
    """
    known = np.empty(pilots.size, np.complex128)
    for n in range(pilots.size):
        known[n] = received[0, pilots[n]]
    gain, plain = step_fit(known, gamma)
    shape = _noise_shape(known, gamma, gain, idle) if plain > _HARMLESS * power(gain) else 0j
    # z − b·conj(z) has circular noise.
    b = shape * (1 / (1 + math.sqrt(1 - power(shape))))
    y, least = received[0], np.inf
    for row in range(len(received)):
        trial = np.empty(y.size, np.complex128)
        for n in range(y.size):
            trial[n] = received[row, n] - b * received[row, n].conjugate()
        noise = normalise(trial, pilots, gamma)[0]
        if noise > _WORTH_NARROWING * least:
            break
        y, least = trial, noise
    # The inverse of that map, from and to the scale of Γ. It leaves ±1 in place.
    white = gain - b * gain.conjugate()
    mirrored = (
        b * white.conjugate() * gain.conjugate() * (1 / ((1 - power(b)) * power(gain) + 1e-300))
    )
    level = 0j
    for n in range(y.size):
        y[n] += mirrored * (y[n].conjugate() - y[n])
        level += received[0, n] * (1 / y.size)
    least *= power(1 - mirrored) + power(mirrored)
    return y, least, math.sqrt(power(level) / (power(gain) + 1e-300))


@jit
def _noise_shape(
    known: ComplexArray, gamma: FloatArray, gain: complex, idle: ComplexArray
) -> complex:
    """E[w²] / E|w|² from the steps between pilots and in the silence; 0 unless they prove it."""
    total, pseudo, imaginary = 1e-300, 0j, 0.0
    for n in range(1, known.size):
        step = known[n] - known[n - 1] - gain * (gamma[n] - gamma[n - 1])
        total, pseudo, imaginary = total + power(step), pseudo + step**2, imaginary + step.imag**2
    for n in range(1, idle.size):
        total, pseudo = total + power(idle[n] - idle[n - 1]), pseudo + (idle[n] - idle[n - 1]) ** 2
    size = min(math.sqrt(power(pseudo)) / total, _FLATTEST)
    if imaginary == 0 or -(known.size + idle.size) * math.log(1 - size**2) < _SIGNIFICANT:
        return 0j
    return pseudo * (size / math.sqrt(power(pseudo)))

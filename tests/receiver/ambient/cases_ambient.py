"""The ambient receiver's stages, for the contract suite."""

import numpy as np

from bstag.constellation import psk
from bstag.frames import DATA
from receiver.ambient import Alphabet, AmbientSignal, Pulse, SingleCarrier
from receiver.ambient.align import Numbering
from receiver.ambient.cancel import DirectPath
from receiver.ambient.combine import Combined
from receiver.ambient.decode import Source
from receiver.ambient.paths import Delays
from receiver.ambient.synchronise import SourceLock
from receiver.ambient.tag_path import TagPath
from receiver.ambient.track import Diversity, Lit, Spill
from receiver.plan import Plan
from receiver.stages.framing import FrameFinder

SIGNAL = AmbientSignal(SingleCarrier(Alphabet("psk", 4)), Pulse(0.25), 1.0)
STATES = np.random.default_rng(0).integers(4, size=2000)
GAMMA, PILOTS = psk(4).gamma[STATES], np.arange(0, 2000, 16)


def noisy(values):
    noise = np.random.default_rng(1).normal(0, 0.05, (*values.shape, 2)) @ [1, 1j]
    return (values + noise).astype(np.complex64)


def waveform():
    chips = SIGNAL.modulation.frames(12, np.random.default_rng(2))
    return SIGNAL.pulse.shape(chips.ravel(), 50, 0.5, 16_000)


def lock():
    samples = noisy(waveform()[None])
    return (samples, SIGNAL, 2.0), {}, (samples,)


def source():
    samples = noisy(waveform()[None])
    return (samples, SIGNAL, SourceLock.fit(samples, SIGNAL, 2.0)), {}, (samples,)


def direct_path():
    samples, delays = noisy(waveform()), Delays(waveform(), 2.0, slice(300, 15_700))
    return (samples, delays, 0.05, 8), {}, (samples, delays)


def tag_path():
    residual = noisy(np.repeat(GAMMA, 8) * waveform())
    delays = Delays(waveform(), 2.0, slice(300, 15_700))
    return (residual, delays, 8), {}, (residual, delays)


def numbering():
    frames = FrameFinder(Plan(psk(4), np.where(np.arange(2000) % 16, DATA, STATES), 1.0))
    return (noisy(GAMMA[None]), frames, 0), {}, (np.arange(2001.0),)


def diversity():
    combined = Combined(noisy(np.outer([1, 2j], GAMMA)), np.ones((2, 2000)))
    return (combined, PILOTS, GAMMA[PILOTS]), {}, (combined,)


def spill():
    lit = Lit(noisy(GAMMA + 0.2 * np.roll(GAMMA, 1)), np.ones(2000))
    return (lit, PILOTS, GAMMA[PILOTS], lambda y, _: y), {}, (lit, GAMMA)


CASES = {
    SourceLock: lock,
    Source: source,
    DirectPath: direct_path,
    TagPath: tag_path,
    Numbering: numbering,
    Diversity: diversity,
    Spill: spill,
}

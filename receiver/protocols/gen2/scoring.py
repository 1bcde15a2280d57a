"""A reply's chips as symbols, normalised like those of any other link."""

import numpy as np

from bstag.constellation import Constellation
from bstag.typing import IntArray
from receiver.protocols.gen2.reply import TagReply
from receiver.stages.tracking import normalise
from receiver.symbols import Symbols

STATES = Constellation([1, -1], name="two states")
"""As far apart as a passive load's can be, which makes the measured SNR a lower bound."""

PILOT_SPACING = 7
"""Odd, so that the pilots fall on both halves of the subcarrier's cycle."""

# On a few pilots, a smaller gain than this may be chance.
_WORTH_NARROWING = 0.9


def reply_symbols(reply: TagReply, real_channel: bool) -> tuple[Symbols, IntArray]:
    """The chips as y = Γ + w, and the state that decoding found for each.

    The preamble and a sparse subset of the other chips are pilots, and are not scored. They
    also choose how much of each chip is averaged. Neighbours are never mixed in, because in a line
    code they predict the chip, and would average away noise that independent chips would keep.
    """
    index = np.arange(reply.decoded.size)
    is_pilot = (index < reply.known_chips) | ((index[-1] - index) % PILOT_SPACING == 0)
    pilots = index[is_pilot], reply.decoded[is_pilot].astype(complex)
    fit = normalise(reply.received[0], *pilots)
    for narrower in reply.received[1:]:
        trial = normalise(narrower, *pilots)
        if trial.noise_variance > _WORTH_NARROWING * fit.noise_variance:
            break
        fit = trial
    leakage = np.abs(fit.offset).mean() / np.abs(fit.gain).mean()
    symbols = Symbols(
        index,
        fit.y,
        is_pilot,
        STATES,
        fit.noise_variance * (2 if real_channel else 1),
        real_channel=real_channel,
        estimates={"leakage_db": 20 * float(np.log10(leakage + 1e-6))},
    )
    return symbols, (reply.decoded < 0).astype(np.intp)

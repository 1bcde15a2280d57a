"""A reply's chips as symbols, normalised like those of any other link."""

import numpy as np

from bstag.constellation import Constellation
from bstag.typing import IntArray
from receiver.gen2.reply import TagReply
from receiver.stages.tracking import normalise
from receiver.symbols import Symbols

STATES = Constellation([1, -1], name="two states")
"""As far apart as a passive load's can be, which makes the measured SNR a lower bound."""

PILOT_SPACING = 7
"""Odd, so that the pilots fall on both halves of the subcarrier's cycle."""


def reply_symbols(reply: TagReply, real_channel: bool) -> tuple[Symbols, IntArray]:
    """The chips as y = Γ + w, and the state that decoding found for each.

    The preamble and a sparse subset of the other chips are pilots, and are not scored.
    """
    index = np.arange(reply.decoded.size)
    is_pilot = (index < reply.known_chips) | ((index[-1] - index) % PILOT_SPACING == 0)
    fit = normalise(reply.received, index[is_pilot], reply.decoded[is_pilot].astype(complex))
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

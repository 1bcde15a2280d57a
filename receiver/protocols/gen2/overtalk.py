"""What is left of a reply that the reader has cut into before its first word was through."""

import numpy as np

from bstag.typing import FloatArray
from receiver.protocols.gen2.bursts import EARLY_CHIPS, Extent, clock_of
from receiver.protocols.gen2.chips import (
    Signal,
    along,
    detrend,
)
from receiver.protocols.gen2.linecode import CODES, PILOT_BITS, LineCode, tone
from receiver.protocols.gen2.message import Message, as_hex
from receiver.protocols.gen2.reply import TagReply, chips_at
from receiver.protocols.gen2.search import Hit

_FEWEST_CHIPS, _PILOTS = 20, 12
_LEAST_SHARE = 0.85  # of the chips' power: 7.5 dB, with which their decisions can be trusted


def remnant(signal: Signal, hit: Hit, extent: Extent) -> TagReply | None:
    """The chips up to the command, if they are the opening of a reply in some line code.

    Of codes that open alike, the one with the fewest cycles is named. What follows the opening tone
    is left to be scored, known or not; the tone too, if there is too little else.
    """
    edges, axis = clock_of(signal, hit, extent)
    if edges.size <= _FEWEST_CHIPS + 2 * EARLY_CHIPS:
        return None
    chips = along(signal.chips(edges), axis)
    # Every reply opens by leaving the state in which the tag rests.
    moved = chips[: 2 * EARLY_CHIPS + 1] - chips[0]
    skip = int(np.argmax(np.abs(moved) > 1))
    chips = detrend(np.sign(moved[skip]) * chips[skip:])
    if not skip or np.mean(np.abs(chips)) ** 2 < _LEAST_SHARE * np.mean(chips**2):
        return None
    readings = [
        (_read(chips, code, pilot), code)
        for code in CODES
        for pilot in (0, PILOT_BITS * code.bit_chips)
    ]
    (_, share, decoded, bits), code = max(readings, key=lambda reading: reading[0][0])
    if share < _LEAST_SHARE:
        return None
    edges = edges[skip:]
    received, idle = chips_at(signal, edges)
    message = Message("other", bits, as_hex(bits))
    tone_chips = int(np.argmax(np.append(decoded[1:] == decoded[:-1], True)))
    known = max(tone_chips - _PILOTS, _PILOTS) if decoded.size > tone_chips + 4 else _PILOTS
    read = received, decoded, known, 0.0, idle, edges - edges[0]
    return TagReply(edges[0], edges[-1], code, message, *read, overtalk=True)


def _read(
    chips: FloatArray, code: LineCode, pilot: int
) -> tuple[float, float, FloatArray, np.ndarray]:
    """The merit of this reading, its share of the chips' power, its chips and its data bits."""
    bits = code.decode(np.concatenate([chips[pilot:], np.zeros(2 * code.bit_chips)]))
    sent = np.concatenate([tone(pilot), code.encode(bits)])[: chips.size]
    whole = max(chips.size - pilot - code.preamble.size, 0) // code.bit_chips
    pattern = detrend(sent)
    match = float(chips @ pattern)
    share = match * abs(match) / float((chips @ chips) * (pattern @ pattern))
    # Data that were free to fit count for less than a preamble.
    merit = round(float(np.sum(0.5 - np.abs(chips - pattern))) - 0.1 * whole, 6)
    return merit, share, sent, bits[:whole]

"""ISO 14443 type A at 106 kbit/s: Manchester code that keys a subcarrier of fc/16 on and off.

A frame is a start bit of 1, then bytes with odd parity, then silence. A 1 has the subcarrier in
its first half.
"""

from functools import reduce
from operator import xor
from typing import Any

import numpy as np

from bstag.typing import BoolArray, FloatArray
from receiver.protocols.nfc.frames import (
    Frame,
    Signalling,
    Waveform,
    has_crc_a,
    has_crc_b,
    packed,
    parity_errors,
    repaired,
)
from receiver.protocols.nfc.integral import Integral
from receiver.protocols.nfc.onsets import Onset
from receiver.protocols.nfc.tracking import Loop, Waveforms, follow, is_subcarrier

_SIGNALLING = Signalling("NFC-A", 128, 16)
_CHIP = 8
_SHAPES = Waveforms(128, [(64, _CHIP, 8)], [(0, _CHIP, 8)])
_LOOP = Loop(gain=0.2, patience=2.5)
_MOST_BITS = 9 * 4096 + 8
_CHIPS = np.array([[0] * 8 + [1, 0] * 4, [1, 0] * 4 + [0] * 8], bool)

_BEFORE, _AFTER = 72, 40  # chips on each side of the onset, in which the start is looked for
_QUIET = 48  # chips before that, which show the noise
_EDGES = _CHIP * np.arange(-_BEFORE - _QUIET, _AFTER + 5 * 16 + 1.0)
_SIGNS = (-1.0) ** np.arange(_EDGES.size - 1)
_STARTS = _QUIET + np.arange(_BEFORE + _AFTER)
_HALVES = _STARTS[:, None] + 8 * np.arange(-4, 10)

_ACK_BITS = 4
_UID_BITS = 45  # four bytes and their check byte. A reader may have sent the first bits itself
_ENCRYPTED_BYTES = 18  # a block of a MIFARE Classic and its CRC
# The level over the noise of a half bit, from which a frame that no check vouches for is listed.
_CLEAR, _CLEAR_ACK, _AUDIBLE = 5.5, 6.5, 3.2


def read_type_a(signal: Integral, onset: Onset) -> Frame | None:
    """The frame that starts at this onset, if there is one."""
    if onset.tone.window < 32 or (found := _start(signal, onset)) is None:
        return None
    start, weights, level, quiet = found
    track = follow(signal, weights, start, level, _SHAPES, _LOOP.of(onset), _MOST_BITS)
    if track.count <= _ACK_BITS or not track.ended:
        return None
    soft = track.soft[:, 1] - track.soft[:, 0]
    count, errors = track.count - 1, 0
    remarks: dict[str, Any] = {}
    # Noise may hide the last bit, and a step of the card's load may add one.
    whole = min(round(count / 9), (soft.size - 1) // 9)
    rows = soft[1 : 1 + 9 * whole].reshape(-1, 9)
    bits = rows > 0
    if whole and (wrong := parity_errors(bits)).size:
        mended, errors = repaired(rows, wrong), wrong.size
        if _has_crc(data := packed(mended[:, :8])) or (whole == 5 and _has_bcc(data)):
            bits, errors = mended, 0
    data, sent = packed(bits[:, :8]), bits.ravel()
    crc_ok: bool | None = True
    doubtful = False
    if not _has_crc(data):
        slipped = count == 9 * whole + 1 or (count == 9 * whole - 1 and level < 10 * quiet)
        sound = slipped and not errors and (whole == 2 or _has_bcc(data))
        if count % 9 and count < _UID_BITS and not sound:
            sent = soft[1 : 1 + count] > 0
            data, errors, remarks = _split_frame(sent)
        judged = _judge(track.soft[: 1 + sent.size], data, errors, quiet, remarks)
        halves = (track.times + 64 * (soft < 0))[: 1 + sent.size]
        if judged is None or not is_subcarrier(signal, weights, halves, _CHIP, 8):
            return None
        crc_ok, doubtful = judged
    high = _CHIPS[np.append(True, sent).astype(np.intp)].ravel()
    high = high[:-8] if sent[-1] else high  # the card's load may step as soon as it has finished
    edges = _CHIP * np.arange(high.size + 1.0)
    shape = Waveform(weights, edges, high, 16, track.seen[: 1 + sent.size], 128, pauses=True)
    return Frame(_SIGNALLING, data, crc_ok, shape, doubtful, remarks=remarks)


def _start(signal: Integral, onset: Onset) -> tuple[float, FloatArray, float, float] | None:
    """The start bit's time, the weights that make it start high, its level, and the noise."""
    integral = signal.at(onset.time + _EDGES, onset.weights)
    sums = np.cumsum((integral[1:] - integral[:-1]) * _SIGNS)
    halves = (sums[_HALVES + 7] - sums[_HALVES - 1]) / 64
    on, off = halves[:, 4::2], halves[:, 5::2]
    contrast = on[:, 0] - off[:, 0] + np.abs(on[:, 1:] - off[:, 1:]).sum(axis=1)
    best = int(np.argmax(contrast + on[:, 0] - np.abs(halves[:, :4].sum(axis=1))))
    level = float((on[best] + off[best]).sum()) / 5
    if not contrast[best] > 2 * level > 0 or on[best, 0] < 0.4 * level:
        return None
    # That has placed the bits. The start bit is the one from which they outweigh silence most.
    ons, offs = on[best % 16 :: 16, 0] - level / 2, off[best % 16 :: 16, 0] - level / 2
    either = np.maximum(ons, offs)
    first = int(_STARTS[best % 16 + 16 * np.argmax(ons - np.cumsum(either))])
    before = np.abs(sums[first - 41 : first - 4 : 2] - sums[first - 43 : first - 6 : 2])
    # The median ignores the card's own load steps. Half a bit has four cycles.
    quiet = 1.48 * float(np.sort(before)[before.size // 2]) / (2 * 16)
    return onset.time + _EDGES[first], onset.weights * _SIGNS[first], level, quiet


def _has_crc(data: bytes) -> bool:
    return has_crc_a(data) or has_crc_b(data)  # NFC Forum type 1 tags send CRC_B


def _has_bcc(data: bytes) -> bool:
    return len(data) == 5 and reduce(xor, data) == 0


def _split_frame(bits: BoolArray) -> tuple[bytes, int, dict[str, Any]]:
    """An acknowledgement, or the rest of a UID: its bytes, parity errors, and number of bits.

    The bits of a UID's first byte keep their places, and that byte's parity means nothing.
    """
    if bits.size == _ACK_BITS:
        return packed(bits), 0, {"bits": _ACK_BITS}
    missing = -bits.size % 9
    rows = np.append(np.zeros(missing, bool), bits).reshape(-1, 9)
    return packed(rows[:, :8]), parity_errors(rows[1:]).size, {"bits": 8 * len(rows) - missing}


def _judge(
    soft: FloatArray, data: bytes, errors: int, quiet: float, remarks: dict[str, Any]
) -> tuple[bool | None, bool] | None:
    """For a frame with no valid CRC: ``crc_ok`` and whether it is doubtful. None if it is no frame.

    Adds to the remarks.
    """
    count, strong, weak = len(soft) - 1, soft.max(axis=1), soft.min(axis=1)
    level = float(strong.mean())
    collided = weak > np.maximum(0.3 * strong, 4.5 * quiet)
    if 9 < count <= _UID_BITS and not collided[0] and 0 < collided.mean() < 0.75:
        strong, weak = (strong + weak * collided), weak[~collided]
        remarks["collision"] = True
    noise = max(float(np.sqrt(np.mean(weak**2))), 0.7 * quiet, 1e-3 * level)
    # Between neighbours, since the level may drift.
    uneven = float(np.sqrt(np.mean((strong[1:] - strong[:-1]) ** 2) / 2))
    margin = level / max(noise, 0.7 * uneven)
    if margin < _AUDIBLE or (count < 10 and count not in (_ACK_BITS, 9)):
        return None
    if count < 10:
        return (None, False) if margin > _CLEAR_ACK and not errors else None
    if "collision" in remarks:
        return (None, True) if margin > _CLEAR else None
    if "bits" in remarks:
        return (None, errors > 0) if margin > _CLEAR else None
    if len(data) == 2 or _has_bcc(data):
        return (None, errors > 0) if margin > _CLEAR or not errors else None
    # MIFARE Classic: a nonce has no CRC, and the cipher hides a block's CRC and parity.
    if len(data) == 4 and not errors:
        return None, False
    if margin > _CLEAR and (len(data) == 4 or (len(data) == _ENCRYPTED_BYTES and errors > 1)):
        remarks["encrypted"] = True
        return None, False
    return False, True

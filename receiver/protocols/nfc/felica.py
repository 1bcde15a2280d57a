"""FeliCa (NFC-F) at 212 and 424 kbit/s: Manchester code of either polarity, with no subcarrier.

A frame is 48 or more bits of 0, the sync code B24D, a length byte that counts itself, the payload
and a CRC, all MSB first. Reader and tag send alike. A command's first byte is even, and the
answer's is the odd number after it.
"""

import numpy as np

from receiver.protocols.nfc.frames import Frame, Signalling, Waveform, has_crc_f
from receiver.protocols.nfc.integral import Integral
from receiver.protocols.nfc.onsets import Onset
from receiver.protocols.nfc.tracking import Loop, Waveforms, follow

_SHAPES = {bit: Waveforms(bit, [(0, bit / 2, 2)]) for bit in (32, 64)}
_LOOP = Loop(gain=0.05, patience=10, faded=0.35)
_SYNC = np.unpackbits(np.array([0xB2, 0x4D], np.uint8)).astype(bool)
_MARK = np.append(np.ones(8), np.where(_SYNC, -1, 1))  # the preamble's end and the sync code
_MARK_CHIPS = np.outer(_MARK, [1, -1]).ravel()
_BEFORE, _AFTER = 20, 160  # bits on each side of the onset, in which the sync code is looked for
_PREAMBLE = 48
_MOST_BITS = _BEFORE + _AFTER + 8 * 258
_AUDIBLE = 2.6  # the level over the noise, from which a frame is listed although its CRC fails


def read_felica(signal: Integral, onset: Onset) -> Frame | None:
    """The frame that starts at this onset, the reader's too, if there is one."""
    bit = onset.tone.period
    edges = onset.time + bit / 2 * np.arange(-2 * _BEFORE, 2 * _AFTER + 1)
    integral = signal.at(edges, onset.weights)
    chips = integral[1:] - integral[:-1]
    fits = np.correlate(chips, _MARK_CHIPS)
    mark = int(np.argmax(np.abs(fits)))
    sign = np.sign(fits[mark])
    values = sign * (chips[mark % 2 : -1 : 2] - chips[mark % 2 + 1 :: 2]) / bit
    level, place = abs(float(fits[mark])) / (bit * _MARK.size), mark // 2
    if np.count_nonzero(values[place : place + _MARK.size] * _MARK > 0) < _MARK.size - 2:
        return None
    lead = 9 + int(np.argmax(np.cumsum(values[place::-1] - level / 2))) - 1
    if abs(lead - _PREAMBLE) <= 2 and place + 8 >= _PREAMBLE:
        lead = _PREAMBLE
    start = edges[mark] + bit * (8 - lead)
    weights = sign * onset.weights
    track = follow(signal, weights, start, level, _SHAPES[bit], _LOOP, _MOST_BITS)
    known = lead + _SYNC.size
    soft = track.soft[known:, 1]
    data = np.packbits(soft[: soft.size // 8 * 8] > 0).tobytes()
    if len(data) < 4 or data[0] < 2:
        return None
    size = data[0] + 2
    if not (crc_ok := len(data) >= size and has_crc_f(data[:size])):
        size = min(round((track.count - known) / 8), len(data))
        sizes = np.abs(soft[: 8 * size])
        # The eighth bit of the second byte alone says who has sent the frame.
        if size < 4 or sizes.mean() < max(_AUDIBLE * sizes.std(), sizes[15] * 0.5):
            return None
        if sizes[15] < 0.5 * sizes.mean():
            return None
    bits = np.concatenate([np.zeros(lead, bool), _SYNC, soft[: 8 * size] > 0])
    high = np.stack([~bits, bits], axis=1).ravel()
    edges = bit / 2 * np.arange(high.size + 1)
    shape = Waveform(weights, edges, high, 2 * known, track.seen[: bits.size], bit)
    signalling = Signalling("NFC-F", bit, 2)
    return Frame(signalling, data[:size], crc_ok, shape, from_reader=data[1] % 2 == 0)

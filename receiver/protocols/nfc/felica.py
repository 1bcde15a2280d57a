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
_MARK_BITS = 24  # the preamble's end and the sync code, with an entry for each half bit
_MARK = np.outer(np.append(np.ones(8), np.where(_SYNC, -1, 1)), [1, 0]).ravel()[:-1]
_MATCH = 0.93  # the preamble alone reaches 1/3, and a wrong bit of full size leaves 11/12
_BEFORE, _AFTER = 20, 160  # bits on each side of the onset, in which the sync code is looked for
_PREAMBLE = 48
_MOST_BITS = _BEFORE + _AFTER + 8 * 258
_AUDIBLE = 2.6  # the level over the noise, from which a frame is listed although its CRC fails


def read_felica(signal: Integral, onset: Onset) -> Frame | None:
    """The frame that starts at this onset, the reader's too, if there is one."""
    bit = onset.tone.period
    edges = onset.time + bit / 2 * np.arange(-2 * _BEFORE, 2 * _AFTER + 1)
    integral = signal.at(edges, onset.weights)
    steps = (2 * integral[1:-1] - integral[:-2] - integral[2:]) / bit
    fits = np.correlate(steps, _MARK)
    matches = np.abs(fits) > _MATCH * np.correlate(np.abs(steps), np.abs(_MARK))
    if not matches.any():
        return None
    # Half a bit early, every other bit vanishes and the rest still match.
    mark = int(np.argmax(matches))
    mark += int(np.argmax(np.abs(fits[mark : mark + 3])))
    sign, level = np.sign(fits[mark]), abs(float(fits[mark])) / _MARK_BITS
    values = sign * steps[mark % 2 :: 2]
    place = mark // 2
    if np.count_nonzero(values[place : place + _MARK_BITS] * _MARK[::2] > 0) < _MARK_BITS - 2:
        return None
    lead = 8 + int(np.argmax(np.cumsum(values[place::-1] - level / 2)))
    if abs(lead - _PREAMBLE) <= 2 and place + 8 >= _PREAMBLE:
        lead = _PREAMBLE
    start = edges[mark] + bit * (8 - lead)
    weights = sign * onset.weights
    track = follow(signal, weights, start, level, _SHAPES[bit], _LOOP.of(onset), _MOST_BITS)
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
        if size < 4 or not _AUDIBLE * sizes.std() < sizes.mean() < 2 * sizes[15]:
            return None
    bits = np.concatenate([np.zeros(lead, bool), _SYNC, soft[: 8 * size] > 0])
    high = np.stack([~bits, bits], axis=1).ravel()
    edges = bit / 2 * np.arange(high.size + 1)
    shape = Waveform(weights, edges, high, 2 * known, track.seen[: bits.size], bit)
    signalling = Signalling("NFC-F", bit, 2)
    return Frame(signalling, data[:size], crc_ok, shape, from_reader=data[1] % 2 == 0)

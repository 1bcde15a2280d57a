"""A reader's field with tags in it, written from the standards without the receiver's code.

A waveform has one value for each period of the carrier: 1 where the tag's load is on, or where the
reader modulates.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft

FC = 13.56e6


def crc(data, kind):
    """The bytes with their CRC, by a shift register."""
    register = {"A": 0x6363, "B": 0xFFFF, "F": 0}[kind]
    for byte in data:
        for place in range(8):
            if kind == "F":
                feedback = (register >> 15 ^ byte >> 7 - place) & 1
                register = (register << 1 & 0xFFFF) ^ 0x1021 * feedback
            else:
                register = register >> 1 ^ 0x8408 * ((register ^ byte >> place) & 1)
    register ^= 0xFFFF * (kind == "B")
    return bytes(data) + register.to_bytes(2, "big" if kind == "F" else "little")


def lsb_first(data):
    return [byte >> place & 1 for byte in data for place in range(8)]


def with_parity(data):
    return [bit for byte in data for bit in [*lsb_first([byte]), 1 - byte.bit_count() % 2]]


def cycles(period, count):
    return np.tile(np.repeat([1.0, 0.0], period // 2), count)


def tag_a106(bits):
    on, off = cycles(16, 4), np.zeros(64)
    return np.concatenate([half for b in [1, *bits] for half in ((on, off) if b else (off, on))])


def phase_keyed(ones):
    return np.where(
        ones, *(np.resize(wave, len(ones)) for wave in (cycles(16, 1), 1 - cycles(16, 1)))
    )


def tag_a(data, etu=128):
    bits = with_parity(data)
    if etu == 128:
        return tag_a106(bits)
    bits[-1] ^= 1
    return phase_keyed(np.append(np.ones(512), np.repeat([0, *bits], etu)))


def characters(data, etu, guard=0, sof=(10, 2), eof=10):
    runs = [(0, sof[0]), (1, sof[1])]
    for byte in data:
        runs += [(0, 1), *((bit, 1) for bit in lsb_first([byte])), (1, 1 + guard)]
    return np.concatenate([np.full(round(n * etu / 8) * 8, bit) for bit, n in [*runs, (0, eof)]])


def tag_b(data, etu=128, lead=80, tail=0, **framing):
    return phase_keyed(np.r_[np.ones(16 * lead), characters(data, etu, **framing), np.ones(tail)])


def felica(data, etu=64, preamble=48):
    bits = [0] * preamble + [b >> 7 - place & 1 for b in b"\xb2\x4d" + data for place in range(8)]
    return np.repeat([half for bit in bits for half in (1.0 - bit, bit)], etu // 2)


def tag_v(data, pulses=8, dual=False):
    mark = cycles(32, pulses)
    space = cycles(28, pulses * 9 // 8) if dual else np.zeros(32 * pulses)
    halves = [space] * 3 * dual + [mark] * 3
    for bit in [1, *lsb_first(data), 0]:
        halves += [space, mark] if bit else [mark, space]
    return np.concatenate(halves + [mark] * 3 + [space] * 3 * dual)


def reader_a(bits, etu=128):
    """Modified Miller code."""
    bits = [0, *bits, 0]
    wave, pause = np.zeros(etu * (len(bits) + 1)), round(0.3 * etu)
    for n, bit in enumerate(bits):
        if bit or n == 0 or not bits[n - 1]:
            wave[n * etu + bit * etu // 2 :][:pause] = 1
    return wave


def reader_b(data, etu=128):
    return 1.0 - characters(data, etu)


def reader_v(data):
    """One out of four."""
    slots = [1, 0, 0, 0, 0, 1, 0, 0]
    for byte in data:
        for shift in 0, 2, 4, 6:
            slots += [slot == 2 * (byte >> shift & 3) + 1 for slot in range(8)]
    return np.repeat([*slots, 0, 0, 1, 0], 128).astype(float)


@dataclass
class Sent:
    """A tag's frame, and what a receiver should say of it."""

    wave: np.ndarray
    data: bytes
    coding: str
    bit_rate: int
    crc_ok: bool | None = True
    start: int = 0

    @property
    def listed(self):
        return self.coding, self.bit_rate, self.data.hex().upper(), self.crc_ok


MODES = [f"{kind}{rate}" for kind in "AB" for rate in (106, 212, 424, 848)]
MODES += ["F212", "F424", "V26", "V6", "V53", "W26", "W6"]  # W has two subcarriers


def exchange(mode, rng, size=8):
    """A command, as a factor on the field, and a reply with this many bytes before its CRC."""
    kind, rate, payload, asked = mode[0], int(mode[1:]), rng.bytes(size), rng.bytes(4)
    etu = round(128 * 106 / rate)
    if kind == "A":
        data = crc(payload, "A")
        command, wave = 1 - reader_a(with_parity(asked), etu), tag_a(data, etu)
    elif kind == "B":
        data = crc(payload, "B")
        command, wave = 1 - 0.2 * reader_b(asked, etu), tag_b(data, etu)
    elif kind == "F":
        data = crc(bytes([size + 1, 7]) + payload[1:], "F")
        command, wave = 1 - 0.2 * felica(crc(b"\x06\x06" + asked, "F"), etu), felica(data, etu)
    else:
        data, pulses = crc(payload, "B"), {26: 8, 6: 32, 53: 4}[rate]
        command = np.pad(1 - reader_v(asked), 3000, constant_values=1)
        wave = tag_v(data, pulses, kind == "W")
        etu = 64 * pulses - pulses // 2 * (kind == "W")
    return command, Sent(wave, data, "NFC-" + kind.replace("W", "V"), round(FC / etu))


def field(events, depth=0.1, pause=1300):
    """The complex envelope of commands and replies in turn. Sets each reply's ``start``."""
    parts = [np.ones(4000)]
    for number, event in enumerate(events):
        if isinstance(event, Sent):
            event.start = sum(map(len, parts))
            event = 1 - depth * event.wave
        parts += [event, np.ones(pause + 7 * number % 64)]
    return np.concatenate([*parts, np.ones(3000)])


def record(envelope, rate_hz, rng, noise=0.0, offset_hz=None, ppm=0.0, bandwidth_hz=None):
    """The samples of a radio with an ideal filter, behind an antenna with one pole.

    ``noise`` is the deviation of each rail. With no ``offset_hz`` they are magnitudes.
    """
    count = fft.next_fast_len(round(envelope.size * rate_hz / FC) + 16)
    # The nearest ratio of lengths: it adds up to half a sample over the whole recording.
    size = round(count * FC * (1 + ppm * 1e-6) / rate_hz)
    spectrum = fft.fft(np.resize(np.append(envelope, np.ones(max(size - envelope.size, 0))), size))
    if bandwidth_hz:
        spectrum /= 1 + 1j * fft.fftfreq(size, 1 / FC) / bandwidth_hz
    half, kept = min(size, count) // 2, np.zeros(count, complex)
    kept[:half], kept[1 - half :] = spectrum[:half], spectrum[1 - half :]
    samples = fft.ifft(kept) * count / size
    samples += noise * rng.standard_normal(2 * count).view(complex)
    if offset_hz is None:
        return np.abs(samples).astype(np.float32)
    turns = offset_hz / rate_hz * np.arange(count) + rng.random()
    return (samples * np.exp(2j * np.pi * turns)).astype(np.complex64)


def listed(bursts):
    return [tuple(b.reply[key] for key in ("coding", "bit_rate", "hex", "crc_ok")) for b in bursts]


def expected(events):
    return [event.listed for event in events if isinstance(event, Sent)]

"""A Gen2 reader and tag on the air, written from the standard without the product's code."""

import binascii

import numpy as np


def bits_of(hex_digits):
    return "".join(f"{int(digit, 16):04b}" for digit in hex_digits)


def with_crc(hex_digits):
    return f"{hex_digits}{binascii.crc_hqx(bytes.fromhex(hex_digits), 0xFFFF) ^ 0xFFFF:04X}"


def epc_reply(epc):
    """The bits of PC, EPC and CRC."""
    return bits_of(with_crc(f"{len(epc) // 4 << 11:04X}{epc}"))


def fm0_levels(bits, pilot):
    levels, level = [], 0
    for symbol in "0" * 12 * pilot + "1010v1" + bits + "1":
        level ^= symbol != "v"
        levels.append(level)
        level ^= symbol == "0"
        levels.append(level)
    return levels


def miller_levels(bits, cycles, pilot):
    baseband, phase, previous = [0] * (32 if pilot else 8), 0, None
    for bit in "010111" + bits + "1":
        phase ^= bit == previous == "0"
        baseband.append(phase)
        phase ^= bit == "1"
        baseband.append(phase)
        previous = bit
    return [half ^ (chip + 1) % 2 for half in baseband for chip in range(cycles)]


class Air:
    """A timeline of commands and replies, which `samples` turns into a recording."""

    def __init__(self, link_hz=40e3, cycles=1, pilot=False, tari_s=25e-6, one=2.0, pulse=0.5):
        self.link_hz, self.cycles, self.pilot = link_hz, cycles, pilot
        self.tari_s, self.one, self.pulse = tari_s, one, pulse
        self.now_s, self.starts_s = 0.0, []
        self._pulses, self._chips = [], []

    def wait(self, seconds):
        self.now_s += seconds
        return self

    def command(self, bits, query=False):
        """Pulse-interval encoding: delimiter, data-0, RTcal, TRcal for a Query, then the bits."""
        rtcal = 1 + self.one
        lengths = [1, rtcal] + [2 * rtcal] * query + [self.one if b == "1" else 1 for b in bits]
        self._pulses += [self.now_s, self.wait(12.5e-6).now_s]
        for length in lengths:
            self.wait(length * self.tari_s)
            self._pulses += [self.now_s - self.pulse * self.tari_s, self.now_s]
        return self.wait(max(rtcal * self.tari_s, 10 / self.link_hz))

    def reply(self, bits, drift=0.0, strength=1.0):
        """``drift`` is the share by which the link frequency changes from start to end."""
        if self.cycles == 1:
            levels = fm0_levels(bits, self.pilot)
        else:
            levels = miller_levels(bits, self.cycles, self.pilot)
        self.starts_s.append(self.now_s)
        for level, change in zip(levels, np.linspace(-0.5, 0.5, len(levels)) * drift, strict=True):
            self._chips.append((self.now_s, level * strength))
            self.wait(0.5 / self.link_hz / (1 + change))
        self._chips.append((self.now_s, 0))
        return self.wait(3 / self.link_hz)

    def back(self, seconds):
        """What comes next overlaps what has been: a command that does not wait for the tag."""
        return self.wait(-seconds)

    def inventory(self, rn16, epc, drift=0.0):
        self.wait(1e-3).command("1000000000000000010000", query=True).reply(bits_of(rn16), drift)
        return self.command("01" + bits_of(rn16)).reply(epc_reply(epc), drift).wait(3e-4)

    def samples(
        self, rate_hz, rng, snr_db=20, leakage_db=30, offset_hz=0, tag_rad=0.6, reversing=False
    ):
        """The tag's two states are 2 apart, and ``snr_db`` refers to one chip."""
        edges = np.arange(int(self.now_s * rate_hz) + 1) / rate_hz
        pulses = np.array(self._pulses)
        signs = (-1.0) ** (np.arange(pulses.size) // 2 + 1) if reversing else 1
        high = np.where(np.arange(pulses.size) % 2, signs, 0 if reversing else 0.05)
        carrier = _sampled(edges, [-1, *pulses], [1, *high])
        tag = _sampled(edges, *zip((-1, 0), *self._chips, strict=True))
        clean = carrier * (10 ** (leakage_db / 20) + 2 * np.exp(1j * tag_rad) * tag)
        clean = clean * np.exp(2j * np.pi * (offset_hz * edges[1:] + rng.random()))
        sigma = np.sqrt(rate_hz / (2 * self.link_hz) / 10 ** (snr_db / 10) / 2)
        return clean + sigma * rng.standard_normal(2 * clean.size).view(complex)


def _sampled(edges, times, levels):
    """The mean of a staircase over each sample."""
    times = np.append(times, max(edges[-1], times[-1]) + 1)
    area = np.append(0, np.cumsum(np.diff(times) * levels)) - levels[0]
    return np.diff(np.interp(edges, times, area)) / np.diff(edges)

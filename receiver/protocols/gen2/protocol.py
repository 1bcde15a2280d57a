"""Gen2 replies as bursts of chips, sorted by line code and link frequency."""

import math
from collections import Counter
from collections.abc import Generator, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bstag.errors import NoTagFoundError
from bstag.files.units import format_quantity
from bstag.typing import Progress
from receiver.protocols.base import Burst, Chips, Findings, Mode, Protocol
from receiver.protocols.gen2.collisions import Collision
from receiver.protocols.gen2.linecode import LineCode
from receiver.protocols.gen2.reply import TagReply
from receiver.protocols.gen2.scoring import PILOT_SPACING, STATES, reply_symbols
from receiver.protocols.gen2.stream import find_all
from receiver.protocols.gen2.window import highest_link_frequency_hz
from receiver.sources.base import SampleSource, SourceInfo

# Tags that answer the same Query differ by up to 22 % in link frequency.
_SAME_MODE_RATIO = 1.3
_HIGHEST_LINK_FREQUENCY_HZ = 640e3
# More than the scatter of one RN16's measured SNR, between the outer tenths of the replies.
_SNR_SPREAD_DB = 9.0


@dataclass
class _Group:
    """The replies of one mode, as far as they passed or had no CRC."""

    code: LineCode
    mode: Mode
    separated: bool
    chips: int = 0
    link_frequencies_hz: list[float] = field(default_factory=list)
    snrs_db: list[float] = field(default_factory=list)

    def includes(self, reply: TagReply, link_hz: float) -> bool:
        ratio = 2 * link_hz / self.mode.chip_rate_hz
        alike = reply.code == self.code and reply.collision == self.separated
        return alike and 1 / _SAME_MODE_RATIO < ratio < _SAME_MODE_RATIO


class Gen2(Protocol):
    """EPC Gen2 (ISO/IEC 18000-63): FM0 and Miller replies at any link frequency."""

    name = "gen2"

    def read(
        self, source: SampleSource, progress: Progress | None = None
    ) -> Generator[Burst, None, Findings]:
        info = source.info
        sound: list[_Group] = []
        damaged: list[_Group] = []
        counts: Counter[str] = Counter()
        for reply in find_all(source, progress):
            if isinstance(reply, Collision):
                counts["unseparated"] += 1
                counts["commanded"] += reply.commanded
                yield Burst(None, _listed_collision(reply))
                continue
            counts["replies"] += 1
            counts["separated"] += reply.collision
            counts["overtalk"] += reply.overtalk
            link_hz, code = reply.link_frequency_hz(info.sample_rate_hz), reply.code
            doubtful = reply.message.crc_ok is False and not reply.overtalk
            groups = damaged if doubtful else sound
            group = next((group for group in groups if group.includes(reply, link_hz)), None)
            if group is None:
                name = f"{code.name} at {format_quantity(link_hz, 'Hz', 3)}"
                name += ", from collisions" * reply.collision
                said = tuple(_assumptions(code, info))
                mode = Mode(name, STATES, 2 * link_hz, 1 / code.bit_chips, said)
                groups.append(group := _Group(code, mode, reply.collision))
            symbols, sent = reply_symbols(reply, info.magnitude_only)
            group.chips += sent.size
            group.link_frequencies_hz.append(link_hz)
            group.snrs_db.append(-10 * math.log10(symbols.noise_variance))
            yield Burst(Chips(group.mode, symbols, sent, doubtful), _listed(reply, link_hz, info))
        if counts["commanded"] and not counts["replies"]:
            raise NoTagFoundError(
                f"no tag measured: several tags replied at once, {counts['commanded']} times, "
                "and their states could not be told apart. Raise the reader's Q, or leave one tag."
            )
        if not sound + damaged:
            raise NoTagFoundError(_nothing_found(info.sample_rate_hz))
        main = max(sound or damaged, key=lambda group: group.chips)
        link_hz = float(np.mean(main.link_frequencies_hz))
        estimates = {"link_frequency_hz": link_hz, "symbol_rate_hz": 2 * link_hz}
        return Findings(tuple(_warnings(main, counts)), estimates=estimates)


def _listed(reply: TagReply, link_hz: float, info: SourceInfo) -> dict[str, Any]:
    message = reply.message
    samples = reply.decoded.size * info.sample_rate_hz / (2 * link_hz)
    return {
        "start_sample": max(round(reply.start_sample), 0),
        "stop_sample": round(reply.start_sample + samples),
        "kind": message.kind,
        "hex": message.hex,
        "crc_ok": message.crc_ok,
        "coding": reply.code.name,
        "link_frequency_hz": round(link_hz, 1),
        "pc": message.pc,
        "crc": message.crc,
        "collision": reply.collision,
        "overtalk": reply.overtalk,
    }


def _listed_collision(collision: Collision) -> dict[str, Any]:
    return {
        "start_sample": max(round(collision.start_sample), 0),
        "stop_sample": round(collision.stop_sample),
        "kind": "other",
        "hex": "",
        "crc_ok": None,
        **dict.fromkeys(("coding", "link_frequency_hz", "pc", "crc")),
        "collision": True,
        "overtalk": False,
    }


def _nothing_found(sample_rate_hz: float) -> str:
    highest_hz = min(highest_link_frequency_hz(sample_rate_hz), _HIGHEST_LINK_FREQUENCY_HZ)
    return (
        f"no tag found: the recording holds no Gen2 reply at a link frequency of 40 kHz to "
        f"{format_quantity(highest_hz, 'Hz', 3)}. Check the sample rate, and that the reader "
        "read a tag meanwhile."
    )


def _assumptions(code: LineCode, info: SourceInfo) -> list[str]:
    assumptions = [
        f"A symbol is one chip, half a period of the link frequency. {code.name} spends "
        f"{code.bit_chips} chips on a bit; preambles, CRCs and the reader's turns come on top.",
        "The tag's two states are unknown, and are taken as Γ = +1 and −1, as far apart as a "
        "passive load allows. The SNR, and with it the capacity, is therefore a lower bound.",
        "The rate is what independent, equally likely chips would carry through this channel. "
        "The tag's chips are not independent, so it carries only its line code's share.",
        "The chips that were sent are known only by decoding, and an RN16 has no CRC. Replies too "
        "weak to decode are not scored, which flatters a link that loses many.",
        f"Gain and leakage are tracked from the preamble and one chip in {PILOT_SPACING}, which "
        "are not scored. Each chip is read alone: smearing by its neighbours counts as noise.",
    ]
    if info.channels > 1:
        assumptions.append(
            f"The {info.channels} channels are combined for each reply, by its preamble and their "
            "joint noise covariance. Where one channel alone fits better, that one is scored."
        )
    if info.magnitude_only:
        assumptions.append(
            "The capture holds only magnitudes. That is a real channel, and the capacity is that "
            "of a real input from −1 to 1. Its SNR counts the unseen half of the noise too, and "
            "so is 3 dB below the ratio of the chips' power to the noise that is seen."
        )
    return assumptions


def _warnings(group: _Group, counts: Counter[str]) -> Iterator[str]:
    if counts["overtalk"]:
        yield (
            f"The reader talks over the tag: it began a command during {counts['overtalk']} of "
            f"{counts['replies']} replies, as if it expected shorter ones. Each is measured up to "
            "that command. Where that leaves mostly the pilot tone, which shows no smearing "
            "between chips, the SNR may be too high and the line code is a guess."
        )
    if collided := counts["separated"] // 2 + counts["unseparated"]:
        yield (
            f"Collisions: several tags replied at once in {collided} of the slots. The two RN16s "
            f"were separated in {counts['separated'] // 2} of them, and are scored apart from lone "
            "replies."
        )
    low_db, high_db = np.percentile(group.snrs_db, [10, 90])
    if high_db - low_db > _SNR_SPREAD_DB:
        yield (
            f"The replies' SNR ranges from {low_db:.0f} to {high_db:.0f} dB, as with several tags "
            "or a moving one. The strong replies dominate the mean SNR, and with it the capacity."
        )

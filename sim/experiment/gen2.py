"""What commercial EPC Gen2 tags use of their link, beside what the link could carry."""

from dataclasses import dataclass, field

import numpy as np

from bstag.errors import NoTagFoundError
from bstag.files.units import format_quantity
from bstag.typing import Progress
from receiver.protocols.gen2 import TagReply, find_replies
from receiver.protocols.gen2.linecode import LineCode
from receiver.protocols.gen2.scoring import PILOT_SPACING, STATES, reply_symbols
from receiver.protocols.gen2.search import highest_link_frequency_hz
from receiver.sources import Recording, SampleSource, SourceInfo
from sim.experiment.scoring import SpectrumTap, Tally, link_result
from sim.results.link import LinkResult, Reply, Spectrum

# Tags that answer the same Query differ by up to 22 % in link frequency.
_SAME_MODE_RATIO = 1.3
_HIGHEST_LINK_FREQUENCY_HZ = 640e3
# More than the scatter of one RN16's measured SNR, between the outer tenths of the replies.
_SNR_SPREAD_DB = 9.0
_SPECTRUM_SAMPLES = 2**18
_ADVICE = {
    "alphabet": None,
    "pilots": "Gen2 fixes the preamble. Longer replies, or no pilot tone, lessen its share.",
    "the rest": "This is the scatter of a short record: capture more replies.",
}


@dataclass
class _Mode:
    """The scored replies of one line code and link frequency. Only their chips are comparable."""

    code: LineCode
    tally: Tally = field(default_factory=Tally)
    link_frequencies_hz: list[float] = field(default_factory=list)
    snrs_db: list[float] = field(default_factory=list)

    def includes(self, code: LineCode, link_hz: float) -> bool:
        ratio = link_hz / self.link_frequencies_hz[0]
        return code == self.code and 1 / _SAME_MODE_RATIO < ratio < _SAME_MODE_RATIO


def analyze_gen2(
    recording: SampleSource, title: str = "recording", progress: Progress | None = None
) -> LinkResult:
    """Decode the replies in a recording, and score their chips. Rates are bits per chip."""
    info = recording.info
    replies: list[Reply] = []
    # Replies with a wrong CRC are scored only if there are no others.
    sound: list[_Mode] = []
    damaged: list[_Mode] = []
    for reply in find_replies(recording, progress):
        link_hz = reply.link_frequency_hz(info.sample_rate_hz)
        replies.append(_listed(reply, link_hz))
        modes = damaged if reply.message.crc_ok is False else sound
        mode = next((mode for mode in modes if mode.includes(reply.code, link_hz)), None)
        if mode is None:
            modes.append(mode := _Mode(reply.code))
        symbols, sent = reply_symbols(reply, info.magnitude_only)
        mode.tally.add(symbols, sent)
        mode.link_frequencies_hz.append(link_hz)
        mode.snrs_db.append(-10 * np.log10(symbols.noise_variance))
    if not replies:
        raise NoTagFoundError(_nothing_found(title, info.sample_rate_hz))

    mode = max(sound or damaged, key=lambda mode: mode.tally.received)
    link_hz = float(np.mean(mode.link_frequencies_hz))
    result = link_result(
        mode.tally,
        STATES,
        2 * link_hz,
        source="recording",
        title=title,
        replies=replies,
        used_bits=1 / mode.code.bit_chips,
        spectrum=_spectrum(recording),
        frequency_hz=recording.center_frequency_hz if isinstance(recording, Recording) else None,
        assumptions=_assumptions(mode.code, info),
        warnings=_warnings(recording, replies, mode, len(sound)),
    )
    result.estimates["link_frequency_hz"] = link_hz
    # The stages that tell thermal noise from other kinds need a continuous signal.
    result.available_snr_db = result.available_capacity_bits = None
    result.losses = [
        loss.model_copy(update={"advice": _ADVICE[loss.name] or loss.advice})
        for loss in result.losses
        if loss.name in _ADVICE
    ]
    return result


def _listed(reply: TagReply, link_hz: float) -> Reply:
    message = reply.message
    return Reply(
        start_sample=max(round(reply.start_sample), 0),
        kind=message.kind,
        hex=message.hex,
        crc_ok=message.crc_ok,
        coding=reply.code.name,
        link_frequency_hz=round(link_hz, 1),
        pc=message.pc,
        crc=message.crc,
    )


def _spectrum(source: SampleSource) -> Spectrum | None:
    tap, seen = SpectrumTap(source), 0
    for block in tap.blocks():
        if (seen := seen + block.samples.shape[1]) >= _SPECTRUM_SAMPLES:
            break
    return tap.spectrum()


def _nothing_found(title: str, sample_rate_hz: float) -> str:
    highest_hz = min(highest_link_frequency_hz(sample_rate_hz), _HIGHEST_LINK_FREQUENCY_HZ)
    return (
        f"no tag found: {title} holds no Gen2 reply at a link frequency of 40 kHz to "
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
            f"The {info.channels} channels are combined for each reply, with weights from its "
            "preamble. Where one channel alone fits better, that one is scored."
        )
    if info.magnitude_only:
        assumptions.append(
            "The capture holds only magnitudes. That is a real channel, and the capacity is that "
            "of a real input from −1 to 1. Its SNR counts the unseen half of the noise too, and "
            "so is 3 dB below the ratio of the chips' power to the noise that is seen."
        )
    return assumptions


def _warnings(source: SampleSource, replies: list[Reply], mode: _Mode, modes: int) -> list[str]:
    warnings = list(source.warnings) if isinstance(source, Recording) else []
    failed = sum(reply.crc_ok is False for reply in replies)
    if failed == len(replies):
        warnings.append(
            "No reply passed its CRC. The decoded chips hold errors, so the SNR and the rate may "
            "be too high."
        )
    elif failed:
        warnings.append(
            f"Replies that failed their CRC are not scored: {failed} of {len(replies)}."
        )
    if modes > 1:
        link = format_quantity(float(np.mean(mode.link_frequencies_hz)), "Hz", 3)
        warnings.append(
            f"The replies use {modes} combinations of line code and link frequency. The rates are "
            f"those of {mode.code.name} at {link}, which has the most chips."
        )
    low_db, high_db = np.percentile(mode.snrs_db, [10, 90])
    if high_db - low_db > _SNR_SPREAD_DB:
        warnings.append(
            f"The replies' SNR ranges from {low_db:.0f} to {high_db:.0f} dB, as with several tags "
            "or a moving one. The strong replies dominate the mean SNR, and with it the capacity."
        )
    return warnings

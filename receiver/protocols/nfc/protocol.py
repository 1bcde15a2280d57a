"""The replies of NFC tags in a recording, one after the other."""

import math
from collections import Counter
from collections.abc import Callable, Generator, Iterator
from dataclasses import replace
from typing import Any

from bstag.errors import NoTagFoundError
from bstag.files.units import format_quantity
from bstag.typing import Progress
from receiver.protocols.base import Burst, Chips, Findings, Mode, Protocol
from receiver.protocols.nfc.baseband import stretches, upsampling
from receiver.protocols.nfc.bpsk import read_bpsk
from receiver.protocols.nfc.felica import read_felica
from receiver.protocols.nfc.frames import Frame, Signalling
from receiver.protocols.nfc.integral import CARRIER_HZ, Integral
from receiver.protocols.nfc.onsets import TONES, Onset, Tone, find_onsets, measure_onset
from receiver.protocols.nfc.scoring import PILOT_SPACING, STATES, frame_symbols
from receiver.protocols.nfc.type_a import read_type_a
from receiver.protocols.nfc.vicinity import read_vicinity
from receiver.sources.base import SampleSource, SourceInfo

_READERS: dict[int, tuple[Callable[[Integral, Onset], Frame | None], ...]] = {
    16: (read_type_a, read_bpsk),
    32: (read_felica, read_vicinity),
    64: (read_felica,),
}
_TECHNOLOGIES = {16: "ISO 14443", 32: "ISO 15693 and FeliCa at 424 kbit/s", 64: "FeliCa"}
_SAMPLES_PER_CYCLE = 2.2  # of a tone, below which its sidebands alias
_HIGHEST_RATE_HZ = 250e6  # the search holds 20 ms of samples
_DEEP_FADE = 0.25
_UID_REST_BYTES = 3  # the one length of such a rest that could also be a frame with a CRC
# Periods. A frame without a valid CRC may have been cut, unless this much silence is seen about it.
_SILENCE_BEFORE, _SILENCE_AFTER = 480, 160


class Nfc(Protocol):
    """ISO 14443 A and B, FeliCa and ISO 15693 tags, from magnitude or IQ samples.

    Each frame is found by the onset of its tone, and its technology and bit rate by its form, so
    the reader's commands need not be in the recording. Its bits come from matched filters under a
    timing loop, which follows the reader's clock. A frame whose CRC fails, or which has none, is
    listed only if its line code stands clear of the noise.

    Examples:
        >>> Nfc().name
        'nfc'
    """

    name = "nfc"

    def read(
        self, source: SampleSource, progress: Progress | None = None
    ) -> Generator[Burst, None, Findings]:
        info = source.info
        tones = tuple(tone for tone in TONES if info.sample_rate_hz >= _least_rate_hz(tone))
        if not tones:
            raise NoTagFoundError(f"no tag found: {_too_slow(info, TONES[-1], 'NFC')}")
        if info.sample_rate_hz > _HIGHEST_RATE_HZ:
            limit = format_quantity(_HIGHEST_RATE_HZ, "S/s", 3)
            raise NoTagFoundError(
                f"no tag found: NFC is read at up to {limit}. Decimate the samples."
            )
        modes: dict[Signalling, Mode] = {}
        counts: Counter[str] = Counter()
        factor = upsampling(info.sample_rate_hz)
        columns = info.channels * (1 if info.magnitude_only else 2)
        for position, pieces in stretches(source, progress):
            signal = Integral(pieces, columns, factor * info.sample_rate_hz)
            for frame in _frames(signal, tones):
                if frame.from_reader:
                    counts["commands"] += 1
                elif not frame.crc_ok and (
                    frame.start < _SILENCE_BEFORE or frame.stop > signal.end - _SILENCE_AFTER
                ):
                    counts["cut"] += 1
                else:
                    if frame.signalling not in modes:
                        modes[frame.signalling] = _mode(frame)
                    scored = frame_symbols(signal, frame.waveform, info.magnitude_only)
                    doubtful = frame.doubtful or frame.crc_ok is False
                    counts.update(key for key, value in frame.remarks.items() if value is True)
                    chips = Chips(modes[frame.signalling], *scored, doubtful)
                    yield Burst(chips, _listed(frame, position, info.sample_rate_hz))
        missing = [_too_slow(info, t, _TECHNOLOGIES[t.period]) for t in TONES if t not in tones]
        if not modes:
            raise NoTagFoundError(_nothing_found(counts, missing))
        return Findings(_warnings(counts, missing), _assumptions(info))


def _least_rate_hz(tone: Tone) -> float:
    return _SAMPLES_PER_CYCLE * CARRIER_HZ / tone.period


def _frames(signal: Integral, tones: tuple[Tone, ...]) -> Iterator[Frame]:
    busy_until, resolving = -math.inf, False
    for time, tone in find_onsets(signal, tones):
        if time < busy_until:
            continue
        if (onset := measure_onset(signal, time, tone)) is None:
            continue
        frame = _decoded(signal, onset)
        # A card whose consumption changes may lose most of its modulation within a frame.
        if onset.clear and not (frame and frame.crc_ok):
            longer = _decoded(signal, replace(onset, fade=_DEEP_FADE))
            frame = longer if longer and longer.crc_ok else frame
        if frame is None:
            continue
        # After a collision the reader sends a UID's first bytes, and the tag the rest.
        if resolving and frame.crc_ok is False and len(frame.data) == _UID_REST_BYTES:
            frame = replace(frame, crc_ok=None, doubtful=False)
        busy_until, resolving = frame.stop, "collision" in frame.remarks
        yield frame


def _decoded(signal: Integral, onset: Onset) -> Frame | None:
    return next(filter(None, (read(signal, onset) for read in _READERS[onset.tone.period])), None)


def _listed(frame: Frame, position: int, sample_rate_hz: float) -> dict[str, Any]:
    per_period = sample_rate_hz / CARRIER_HZ
    return {
        "start_sample": position + max(round(frame.start * per_period), 0),
        "stop_sample": position + round(frame.stop * per_period),
        "coding": frame.signalling.technology,
        "bit_rate": round(frame.signalling.bit_rate),
        "hex": frame.data.hex().upper(),
        "crc_ok": frame.crc_ok,
        **frame.remarks,
    }


def _mode(frame: Frame) -> Mode:
    signalling = frame.signalling
    chip = "half a bit" if signalling.technology == "NFC-F" else "half a cycle of the subcarrier"
    assumptions = [
        f"A symbol is one chip, {chip}. {signalling.name} spends {signalling.bit_chips} chips on a "
        "bit; framing, parity, CRCs and the reader's turns come on top."
    ]
    if signalling.bit_chips > 2 and not frame.waveform.pauses:
        assumptions.append(
            "The subcarrier never pauses, so nearly every chip lies between two of the other "
            "state. That hides part of the smearing which independent chips would suffer."
        )
    chip_rate_hz = signalling.bit_chips * signalling.bit_rate
    return Mode(signalling.name, STATES, chip_rate_hz, 1 / signalling.bit_chips, tuple(assumptions))


def _assumptions(info: SourceInfo) -> tuple[str, ...]:
    assumptions = [
        "The tag's two states are unknown, and are taken as Γ = +1 and −1, as far apart as a "
        "passive load allows. The SNR, and with it the capacity, is therefore a lower bound.",
        "The rate is what independent, equally likely chips would carry through this channel. "
        "The tag's chips are not independent, so it carries only its line code's share.",
        "The chips that were sent are known only by decoding, and some frames have no CRC. Replies "
        "too weak to decode are not scored, which flatters a link that loses many.",
        f"Gain and leakage are tracked from the start of each frame and one chip in {PILOT_SPACING}"
        ", which are not scored. Each chip is read alone: the ringing of the antennas and smearing "
        "by its neighbours count as noise.",
    ]
    if info.channels > 1:
        assumptions.append(
            f"The {info.channels} channels are combined for each reply, with weights from its "
            "pilots."
        )
    if info.magnitude_only:
        assumptions.append(
            "The capture holds only magnitudes. That is a real channel, and the capacity is that "
            "of a real input from −1 to 1. Its SNR counts the unseen half of the noise too, and "
            "so is 3 dB below the ratio of the chips' power to the noise that is seen."
        )
    return tuple(assumptions)


def _warnings(counts: Counter[str], missing: list[str]) -> tuple[str, ...]:
    notes = {
        "cut": "Replies that an end of the recording or a gap may have cut are left out: {}.",
        "collision": "Replies in which several tags collide: {}. Each bit is the stronger tag's.",
        "encrypted": "Replies whose parity looks encrypted, as a MIFARE Classic's is: {}. Their "
        "bytes are listed as they were sent, and cannot be checked.",
    }
    warnings = [note.format(counts[key]) for key, note in notes.items() if counts[key]]
    return (*warnings, *(text[0].upper() + text[1:] for text in missing[:1]))


def _too_slow(info: SourceInfo, tone: Tone, what: str) -> str:
    given, needed = (
        format_quantity(rate, "S/s", 3) for rate in (info.sample_rate_hz, _least_rate_hz(tone))
    )
    return f"at {given} the recording cannot hold {what}, which needs {needed} or more."


def _nothing_found(counts: Counter[str], missing: list[str]) -> str:
    text = "no tag found: the recording holds no reply of an ISO 14443, FeliCa or ISO 15693 tag"
    if counts["cut"]:
        return (
            f"{text} that is whole. Record from before the reader's command until after the reply."
        )
    if counts["commands"]:
        return (
            f"{text}, only a reader's FeliCa commands. Check that the reader read a tag meanwhile."
        )
    if missing:
        return f"{text}, and {missing[0]}"
    return f"{text}. Check the sample rate, and that the reader read a tag meanwhile."

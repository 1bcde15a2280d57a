"""Score what a protocol reads in a recording: what the tag uses, and what its link could carry."""

from collections import Counter, defaultdict
from collections.abc import Iterator

from bstag.errors import NoTagFoundError
from bstag.threads import one_thread
from bstag.typing import Progress
from receiver.protocols.base import Findings, Mode, Protocol, Reading
from receiver.sources.base import SampleSource
from sim.experiment.scoring import Tally, link_result
from sim.experiment.tap import Tap
from sim.results.link import LinkResult
from sim.results.sections import ModeRates, Reply, Traffic

_FALSE_LOCK_DB, _NO_BITS = 12.0, 0.05  # data this far below the pilots, which carry nothing
_MAX_MODES = 16  # that are listed
# The losses that short replies can show, with their advice where it is not the usual one.
_ADVICE = {
    "alphabet": None,
    "pilots": "The protocol fixes the preamble. Longer replies lessen its share.",
    "the rest": "This is the scatter of a short record: capture more replies.",
}


@one_thread()
def score_protocol(
    protocol: Protocol,
    source: SampleSource,
    title: str = "recording",
    progress: Progress | None = None,
) -> LinkResult:
    """The result of the mode with the most chips, with all replies and the other modes' rates."""
    tap = Tap(source)
    reading, replies = Reading(protocol, tap, progress), []
    sound: defaultdict[Mode, Tally] = defaultdict(Tally)
    doubtful: defaultdict[Mode, Tally] = defaultdict(Tally)
    bursts: Counter[Mode] = Counter()
    failed = 0
    for burst in reading:
        if burst.reply is not None:
            replies.append(Reply(**burst.reply))
        if (chips := burst.chips) is not None and not chips.symbols.is_pilot.all():
            (doubtful if chips.doubtful else sound)[chips.mode].add(chips.symbols, chips.sent)
            bursts[chips.mode] += not chips.doubtful
            failed += chips.doubtful
    tallies = sorted((sound or doubtful).items(), key=lambda item: -item[1].received)
    if not tallies:
        raise NoTagFoundError(
            f"no tag measured: {len(replies)} replies were found, but none has chips to score"
        )
    findings = reading.findings
    results = [_result(*tallies[0], findings, title)]
    results += [_result(mode, tally, Findings(), title) for mode, tally in tallies[1:_MAX_MODES]]
    result, (mode, tally) = results[0], tallies[0]
    if result.snr_db < tally.pilot_snr_db - _FALSE_LOCK_DB and result.rate_bits < _NO_BITS:
        raise NoTagFoundError(
            "no tag found: the pilots seemed to lock, but the other symbols are not the pattern's. "
            "Check the pattern; a weak tag needs some carrier, or a longer capture"
        )
    used, played_hz = mode.used_bits, result.estimates.get("symbol_rate_hz", mode.chip_rate_hz)
    result.spectrum = tap.spectrum()
    result.add(
        Traffic(
            protocol=protocol.name,
            replies=replies or None,
            used_bits=used,
            used_bps=used and used * played_hz,
            used_share=used and used / result.capacity_bits,
            bit_error_rate=findings.bit_error_rate,
            found_pattern=findings.found_pattern and list(findings.found_pattern),
            modes=[
                _rates(mode, bursts[mode], each)
                for (mode, _), each in zip(tallies, results, strict=False)
            ],
            timeline=tap.timeline(),
        )
    )
    result.warnings = [*_warnings(bursts.total(), failed, len(sound), mode), *result.warnings]
    if replies:
        if "thermal_snr_db" not in result.estimates:
            result.available_snr_db = result.available_capacity_bits = None
            # The account then starts from the capacity for the measured noise.
            states_bits = result.constellation_rate_bits
            bits = {
                "alphabet": result.capacity_bits - states_bits,
                "pilots": result.rate_bits - result.net_rate_bits,
                "the rest": states_bits - result.rate_bits,
            }
            changed = (x.model_copy(update={"bits": bits.get(x.name, 0.0)}) for x in result.losses)
            result.losses = sorted(changed, key=lambda loss: -loss.bits)
        result.losses = [
            loss.model_copy(update={"advice": _ADVICE.get(loss.name) or loss.advice})
            for loss in result.losses
            if loss.name in _ADVICE or loss.bits
        ]
    return result


def _result(mode: Mode, tally: Tally, findings: Findings, title: str) -> LinkResult:
    result = link_result(
        tally,
        mode.states,
        findings.estimates.get("symbol_rate_hz", mode.chip_rate_hz),
        source="recording",
        title=title,
        assumptions=[*mode.assumptions, *findings.assumptions],
        warnings=findings.warnings,
    )
    result.estimates |= findings.estimates
    return result


def _rates(mode: Mode, bursts: int, result: LinkResult) -> ModeRates:
    return ModeRates(
        name=mode.name,
        chip_rate_hz=result.symbol_rate_hz,
        bursts=bursts,
        chips_scored=result.symbols_scored,
        snr_db=result.snr_db,
        rate_bits=result.rate_bits,
        capacity_bits=result.capacity_bits,
        used_bits=mode.used_bits,
    )


def _warnings(passed: int, failed: int, modes: int, main: Mode) -> Iterator[str]:
    if not passed:
        yield (
            "No reply passed its CRC. The decoded chips hold errors, so the SNR and the rate may "
            "be too high."
        )
    elif failed:
        yield f"Replies that failed their CRC are not scored: {failed} of {passed + failed}."
    if modes > 1:
        yield (
            f"The replies use {modes} modes of signalling. The figures are "
            f"those of {main.name}, which has the most chips; the report lists the others."
        )

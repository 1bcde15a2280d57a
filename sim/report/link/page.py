"""The report of one link measurement."""

from collections.abc import Iterator, Mapping
from itertools import groupby
from typing import Any

from bstag.files.units import format_quantity
from sim.report.kit.page import Block, Bullets, Highlight, Page, Section, Table, reproduction
from sim.report.kit.wording import (
    ABOVE_CAPACITY,
    CAPACITY_NAMES,
    CONSTELLATION,
    PROTOCOL_NAMES,
    count,
    exceeds,
    fixed,
    interval,
    loss_label,
    margin,
    origin,
    sentence,
    share,
    unused_sections,
    value_text,
)
from sim.report.link import figures as link_figures
from sim.report.link.built import built_blocks
from sim.report.link.estimates import estimates_table
from sim.report.link.noise import is_shaped, noise_blocks
from sim.report.link.traffic import traffic_blocks
from sim.results.link import LinkResult, Loss

_MAX_FRAME_RUNS = 40
_SEEN_BITS = 5e-4  # a smaller loss shows as 0.000, and needs no advice
_LOSSES = {
    "alphabet": "the choice of constellation",
    "line code": "the line code",
    "pilots": "preambles and pilots",
    "the rest": "causes that the receiver cannot tell apart",
}
_LINE_CODE = "Spend fewer chips on a bit, if the reader and the regulations allow it."
_CAPACITIES = {
    "passive": "the capacity of a passive load",
    "real": "the capacity of a magnitude-only channel",
    "ergodic": "the ergodic capacity",
}


def build(result: Mapping[str, Any]) -> Page:
    """The page of a :class:`~sim.results.link.LinkResult`."""
    link = LinkResult.model_validate(result)
    sections = [
        Section("Rate and capacity", list(_rates(link))),
        Section("The file", list(_payload(link))),
        Section("The tag as built", list(built_blocks(link))),
        Section("What the tag sent", list(traffic_blocks(link))),
        Section("Where the gap to capacity goes", list(_losses(link))),
        Section("Noise and the oscillator", list(noise_blocks(link))),
        Section("The received signal", list(_signal(link))),
        Section("Assumptions", list(_assumptions(link))),
        reproduction(link.command),
    ]
    return Page(
        title=f"Backscatter link: {link.title}",
        conclusion=" ".join(_conclusion(link)),
        origin=origin([link.source]),
        highlights=list(_highlights(link)),
        warnings=[*map(sentence, link.warnings), *_excess(link)],
        sections=sections,
        provenance=_provenance(link),
        failed=_file_lost(link),
        unused_settings=unused_sections(link.scenario, coded=link.frame_errors is not None),
    )


def _excess(link: LinkResult) -> Iterator[str]:
    if exceeds(link.rate_bits, link.rate_ci_bits[0], link.capacity_bits):
        yield f"The rate lies above the capacity. {ABOVE_CAPACITY}"


def _provenance(link: LinkResult) -> list[tuple[str, str]]:
    rows = {
        "Source of the samples": link.source,
        "Capture": link.capture_file,
        "Tag": link.states.name,
        "Carrier": link.frequency_hz and format_quantity(link.frequency_hz, "Hz", 7),
    }
    readback = (link.readback or {}).items()
    rows |= {f"Read back: {key}": value_text(key, value, 10) for key, value in readback}
    return [(name, str(value)) for name, value in rows.items() if value]


def _file_lost(link: LinkResult) -> bool:
    return link.frame_errors is not None and (link.frame_errors > 0 or link.payload_file is None)


def _conclusion(link: LinkResult) -> Iterator[str]:
    if _file_lost(link):
        yield f"The file did not arrive whole: {count(link.frame_errors or 0, 'frame')} failed."
    elif link.goodput_bits is not None:
        yield f"The file arrived intact, at {fixed(link.goodput_bits, 2)} bit per symbol."
    if link.replies is not None:
        protocol = PROTOCOL_NAMES.get(link.protocol or "", link.protocol)
        replies = count(len(link.replies), f"{protocol} reply", f"{protocol} replies")
        yield f"The recording holds {replies}."
    symbol = link.symbol_name
    carries = "the link carries" if symbol == "symbol" else "the tag's chips could carry"
    yield (
        f"At a measured SNR of {fixed(link.snr_db, 1)} dB {carries} "
        f"{fixed(link.rate_bits, 2)} bit per {symbol}, which is "
        f"{share(link.rate_bits, link.capacity_bits)} of {_CAPACITIES[link.capacity_kind]} "
        f"{'in the measured noise ' * is_shaped(link)}({fixed(link.capacity_bits, 2)} bit)."
    )
    if link.capacity_bits < link.rate_bits and not any(_excess(link)):
        yield "The excess lies within the measurement's scatter."
    if link.used_bits is not None:
        yield (
            f"The tag itself sends {link.used_bits:.3g} bit per {symbol}, "
            f"{share(link.used_bits, link.capacity_bits)} of that capacity."
        )
    if link.outage_rate_bits is not None and link.outage_probability is not None:
        yield (
            f"With {100 * link.outage_probability:.3g} % outage it sustains "
            f"{fixed(link.outage_rate_bits, 2)} bit."
        )


def _highlights(link: LinkResult) -> Iterator[Highlight]:
    unit = f"bit/{link.symbol_name}"
    around = margin(link.rate_bits, link.rate_ci_bits)
    yield Highlight("Measured rate", fixed(link.rate_bits), f"{around} {unit}")
    yield Highlight("Capacity", fixed(link.capacity_bits), unit)
    if link.goodput_bits is not None:
        yield Highlight("Goodput", fixed(link.goodput_bits), unit)
    if link.used_bits is not None:
        speed = format_quantity(link.used_bps or link.used_bits * link.symbol_rate_hz, "bit/s", 3)
        yield Highlight("Sent by the tag", fixed(link.used_bits), f"{unit}, {speed}")
    if link.outage_rate_bits is not None:
        yield Highlight("Outage rate", fixed(link.outage_rate_bits), unit)
    true = "" if link.true_snr_db is None else f"{fixed(link.true_snr_db, 1)} dB simulated"
    yield Highlight("Measured SNR", f"{fixed(link.snr_db, 1)} dB", true)
    if link.symbol_name == "symbol":
        at = f"at {format_quantity(link.symbol_rate_hz, 'Bd', 4)}"
        yield Highlight("After pilots", format_quantity(link.net_rate_bps, "bit/s", 3), at)


def _rates(link: LinkResult) -> Iterator[Block]:
    yield link_figures.rate_figure(link)
    outage = f"{100 * (link.outage_probability or 0):.3g} %"
    symbol = link.symbol_name
    rows = [
        (
            CAPACITY_NAMES[link.capacity_kind],
            link.capacity_bits,
            "Computed: the most that any passive tag could carry over this channel.",
        ),
        (
            CONSTELLATION,
            link.constellation_rate_bits,
            f"Computed: the mutual information of its {len(link.states.gamma)} states.",
        ),
        (
            "Measured",
            link.rate_bits,
            "A lower bound on the mutual information, from "
            f"{count(link.symbols_scored, f'data {symbol}')}. "
            f"The 95 % interval is {interval(link.rate_ci_bits)}.",
        ),
        (
            "After pilots",
            link.net_rate_bits if symbol == "symbol" else None,
            "Per symbol sent, preambles and pilots included.",
        ),
        ("Goodput", link.goodput_bits, "Delivered bits per symbol sent, all overhead counted."),
        ("Sent by the tag", link.used_bits, "The data bits that its line code puts on one chip."),
        (
            "Outage capacity",
            link.outage_capacity_bits,
            f"Computed: the capacity is lower {outage} of the time.",
        ),
        (
            "Outage rate",
            link.outage_rate_bits,
            f"Measured: the rate is lower {outage} of the time.",
        ),
    ]
    yield Table(
        ["Rate", f"bit/{symbol}", "Share", "Meaning"],
        [
            [name, fixed(bits), share(bits, link.capacity_bits), meaning]
            for name, bits, meaning in rows
            if bits is not None
        ],
        f"Rates at the measured SNR of {fixed(link.snr_db, 2)} dB, and their shares of capacity.",
    )
    if link.true_snr_db is not None and link.receiver_loss_bits is not None:
        side = "below" if link.receiver_loss_bits >= 0 else "above"
        yield (
            "The measured SNR counts the receiver's own errors as noise. The true SNR is "
            f"{fixed(link.true_snr_db, 2)} dB, and the measured rate lies "
            f"{fixed(abs(link.receiver_loss_bits))} bit {side} the constellation's rate there."
        )


def _payload(link: LinkResult) -> Iterator[Block]:
    if link.frame_errors is None:
        return
    if not _file_lost(link):
        yield f"Every frame passed its CRC, and the file its hash. It is in {link.payload_file}."
        return
    yield f"{count(link.frame_errors, 'frame')} failed, so the file was not delivered."
    if link.failed_frames:
        yield f"Counted from 0, the failed frames are: {_runs(link.failed_frames)}."


def _runs(numbers: list[int]) -> str:
    """Frame numbers in short.

    >>> _runs([0, 1, 2, 7, 9, 10])
    '0–2, 7, 9–10'
    """
    groups = groupby(enumerate(sorted(numbers)), lambda pair: pair[1] - pair[0])
    runs = [[number for _, number in group] for _, group in groups]
    texts = [f"{run[0]}–{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs]
    more = " and more, listed in result.json" if len(texts) > _MAX_FRAME_RUNS else ""
    return ", ".join(texts[:_MAX_FRAME_RUNS]) + more


def _losses(link: LinkResult) -> Iterator[Block]:
    if not link.losses:
        return
    losses, symbol, end = link.losses, link.symbol_name, "the rate after pilots"
    if link.used_bits is not None:
        # A commercial tag spends its chips on a line code, not on the receiver's pilots.
        unused = Loss(name="line code", bits=link.rate_bits - link.used_bits, advice=_LINE_CODE)
        losses = sorted([unused, *(x for x in losses if x.name != "pilots")], key=lambda x: -x.bits)
        end = "what the tag sends"
    total, largest, smallest_bits = sum(x.bits for x in losses), losses[0], losses[-1].bits
    start = f"The capacity is {fixed(link.capacity_bits)} bit per {symbol}."
    if link.available_snr_db is not None and link.available_capacity_bits is not None:
        start = (
            f"Thermal noise alone would leave an SNR of {fixed(link.available_snr_db, 2)} dB and a "
            f"capacity of {fixed(link.available_capacity_bits)} bit per {symbol}."
        )
    yield (
        f"{start} From there down to {end}, the gap is {fixed(total)} bit. Its largest "
        f"part, {fixed(largest.bits)} bit, goes to {_LOSSES.get(largest.name, largest.name)}."
    )
    yield link_figures.losses_figure(losses, symbol, end)
    yield Table(
        ["Loss", f"bit/{symbol}", "What to change"],
        [
            [loss_label(x.name), fixed(x.bits), sentence(x.advice) if x.bits >= _SEEN_BITS else "—"]
            for x in losses
        ],
        "The parts of the gap, largest first."
        + " A negative part is the measurement's error." * (smallest_bits < -_SEEN_BITS),
    )


def _signal(link: LinkResult) -> Iterator[Block]:
    yield link_figures.symbols_figure(link)
    if link.capacity_kind == "real" and link.received:
        yield link_figures.histogram_figure(link)
    if link.spectrum is not None:
        yield link_figures.spectrum_figure(link, link.spectrum)
    if link.estimates:
        yield estimates_table(link.estimates)


def _assumptions(link: LinkResult) -> Iterator[Block]:
    model = (
        "The model is y = Γ + w with |Γ| ≤ 1 and Gaussian noise w of variance 1/ρ, so the SNR ρ "
        "refers to |Γ| = 1 and to one symbol (Dumphart, Sager and Wittneben, IEEE Trans. Wireless "
        "Commun., 2023, arXiv:2207.08100)."
    )
    yield Bullets([*map(sentence, link.assumptions), model])

"""What a protocol has read: the recording over time, the replies, the modes and the pattern."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from bstag.files.units import format_quantity
from sim.report.kit.figures import (
    FULL,
    GRAY,
    GREEN,
    SKY,
    VERMILION,
    legend_below,
    new_axes,
    si_prefix,
)
from sim.report.kit.page import Block, Code, Figure, Mark, Table
from sim.report.kit.wording import count, fixed, share
from sim.results.link import LinkResult
from sim.results.sections import ModeRates, Reply, Timeline

_MAX_REPLIES = 200  # rows; result.json holds them all
_MAX_CHIPS = 2048
_HEX_GROUP = 16  # digits, between which a line may break
_CHECKS: dict[bool | None, str | Mark] = {
    True: Mark("✓ valid", "good"),
    False: Mark("✗ wrong", "bad"),
    None: "none sent",
}
_MARKS = {
    True: ("Reply, CRC valid", GREEN, "v"),
    None: ("Reply without a CRC", SKY, "o"),
    False: ("Reply, CRC wrong", VERMILION, "X"),
}
_COLUMNS: dict[str, Callable[[Reply], str | Mark]] = {
    "First sample": lambda reply: f"{reply.start_sample:,}",
    "Kind": lambda reply: reply.description,
    "Content (hex)": lambda reply: _content(reply),
    "CRC": lambda reply: _CHECKS[reply.crc_ok],
    "Coding": lambda reply: reply.coding or "",
    "Bit rate": lambda reply: _quantity(reply.bit_rate, "bit/s"),
    "Link frequency": lambda reply: _quantity(reply.link_frequency_hz, "Hz"),
}


def traffic_blocks(link: LinkResult) -> Iterator[Block]:
    """Nothing for a link of bstag's own."""
    if link.timeline is not None:
        yield timeline_figure(link.timeline, link.replies or [])
    if link.modes and link.used_bits is not None:
        yield _modes_table(link.modes)
    if link.bit_error_rate is not None:
        yield f"The bit error rate, before any error correction, is {link.bit_error_rate:.3g}."
    if (pattern := link.found_pattern) is not None:
        cut = " The first are shown; result.json holds all." * (len(pattern) > _MAX_CHIPS)
        yield f"The tag repeats {count(len(pattern), 'chip')}, given by their states' numbers.{cut}"
        between = "" if max(pattern) < 10 else " "
        rows = (pattern[i : i + 64] for i in range(0, min(len(pattern), _MAX_CHIPS), 64))
        yield Code("\n".join(between.join(map(str, row)) for row in rows))
    if link.replies:
        yield _replies_table(link.replies)


def timeline_figure(timeline: Timeline, replies: Sequence[Reply]) -> Figure:
    """The magnitude of the whole recording, with the replies marked."""
    edges_s = np.arange(len(timeline.low) + 1) * timeline.bin_samples / timeline.sample_rate_hz
    scale, prefix = si_prefix(edges_s)
    axes = new_axes(f"Time ({prefix}s)", "Magnitude (re peak)", (FULL[0], 2.5))
    time = (edges_s[1:] + edges_s[:-1]) / 2
    axes.fill_between(time / scale, timeline.low, timeline.high, color=GRAY, lw=0.3, zorder=2)
    axes.set(xlim=(0, edges_s[-1] / scale), ymargin=0.15)
    data: dict[str, dict[str, Any]] = {
        "Magnitude": {"time_s": time, "low": timeline.low, "high": timeline.high}
    }
    for crc_ok, (label, color, marker) in _MARKS.items():
        chosen = [reply for reply in replies if reply.crc_ok is crc_ok]
        if spans := [(r.start_sample, r.stop_sample or r.start_sample) for r in chosen]:
            start_s, stop_s = np.transpose(spans) / timeline.sample_rate_hz
            _mark(axes, start_s / scale, stop_s / scale, label, color, marker)
            data[label] = {"time_s": start_s, "stop_s": stop_s}
    caption = "The recording over time: the range of its magnitude at the first antenna."
    if replies:
        legend_below(axes)
        caption += " The tag's replies are marked; deep dips are the reader's commands."
    return Figure("timeline", caption, axes, data)


def _mark(
    axes: Axes, starts: np.ndarray, stops: np.ndarray, label: str, color: str, marker: str
) -> None:
    along = axes.get_xaxis_transform()
    if starts.size <= _MAX_REPLIES:
        bars = list(zip(starts, stops - starts, strict=True))
        axes.broken_barh(bars, (0, 1), transform=along, color=color, alpha=0.25, lw=0)
    # Marks nearer to each other than their width would only make the file larger.
    middles = (starts + stops) / 2
    _, apart = np.unique(np.round(middles / axes.get_xlim()[1] * _MAX_REPLIES), return_index=True)
    axes.plot(middles[apart], 0.96 + 0 * apart, marker, color=color, transform=along, label=label)


def _modes_table(modes: Sequence[ModeRates]) -> Table:
    header = ["Mode", "Chip rate", "Chips", "SNR (dB)", "Sent", "Measured", "Capacity", "Used"]
    rows = [
        [
            mode.name,
            _quantity(mode.chip_rate_hz, "Bd"),
            f"{mode.chips_scored:,}",
            fixed(mode.snr_db, 1),
            *map(fixed, (mode.used_bits, mode.rate_bits, mode.capacity_bits)),
            "—" if mode.used_bits is None else share(mode.used_bits, mode.capacity_bits),
        ]
        for mode in modes
    ]
    caption = (
        "In bits per chip: what the tag sends, what its chips were measured to be able to carry, "
        "and the capacity. The last column is the share of the capacity that the tag uses."
    )
    return Table(header, rows, caption)


def _replies_table(replies: Sequence[Reply]) -> Table:
    shown = replies[:_MAX_REPLIES]
    columns = {name: [*map(cell, shown)] for name, cell in _COLUMNS.items()}
    columns = {name: cells for name, cells in columns.items() if any(cells)}
    caption = "The decoded replies."
    if len(replies) > len(shown):
        caption = f"The first {len(shown)} of {len(replies):,} replies; result.json holds all."
    return Table(list(columns), list(zip(*columns.values(), strict=True)), caption)


def _content(reply: Reply) -> str:
    """Long frames are grouped so that they wrap. An EPC stays in one piece, to be copied."""
    if reply.pc:
        return f"{reply.hex} (PC\N{NO-BREAK SPACE}{reply.pc})"
    return " ".join(reply.hex[i : i + _HEX_GROUP] for i in range(0, len(reply.hex), _HEX_GROUP))


def _quantity(value: float | None, unit: str) -> str:
    return "" if value is None else format_quantity(value, unit, 4)

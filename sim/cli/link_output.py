"""How ``run`` and ``analyze`` choose their folder and show their result."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING

import typer

from sim.cli.common import print_json, print_rows, warn

if TYPE_CHECKING:
    from sim.results.link import LinkResult

_ORIGIN = {
    "simulation": "simulation",
    "virtual-bench": "virtual bench (emulated, not a hardware measurement)",
    "hardware": "hardware",
    "recording": "recording",
}
_REPLIES_SHOWN, _CHIPS_SHOWN = 12, 48
_NOTABLE_BITS = 0.02
_FOR_DRAWING = ("received", "spectrum", "capacity_curve", "timeline")


@contextmanager
def result_folder(out: Path | None, name: str, overwrite: bool) -> Iterator[Path]:
    """The folder for a result. A new one that a failure leaves empty is removed."""
    from sim.results.stored import output_folder

    existed = out is not None and out.exists()
    folder = output_folder(out, name, overwrite=overwrite)
    try:
        yield folder
    finally:
        if not existed:
            with suppress(OSError):
                folder.rmdir()


def show(result: "LinkResult", folder: Path, as_json: bool) -> None:
    """Print the result, and exit non-zero if a file was sent and did not arrive."""
    report = folder / "report.html"
    for message in result.warnings:
        warn(message)
    if as_json:
        data = {key: value for key, value in result.to_json().items() if key not in _FOR_DRAWING}
        print_json({**data, "report_file": report})
    else:
        print_rows([*_rows(result), ("report", str(report))])
    if result.frame_errors is not None and result.payload_file is None:
        raise typer.Exit(1)


def _rows(result: "LinkResult") -> Iterator[tuple[str, str]]:
    from bstag.files.units import format_quantity
    from sim.report.kit.wording import loss_label

    low, high = result.rate_ci_bits
    true = "" if result.true_snr_db is None else f" (true {result.true_snr_db:.2f} dB)"
    share, unit = result.rate_bits / result.capacity_bits, f"bit/{result.symbol_name}"
    own = result.symbol_name == "symbol"
    yield result.title, _ORIGIN[result.source]
    if result.modes and not own:
        chip_rate = format_quantity(result.symbol_rate_hz, "chip/s", 4)
        yield "signalling", f"{result.modes[0].name}, {chip_rate}"
    yield "SNR", f"{result.snr_db:.2f} dB{true}"
    if result.used_bits is not None and result.used_bps is not None:
        sent = f"{result.used_bits:.3f} {unit}, {format_quantity(result.used_bps, 'bit/s', 3)}"
        yield "the tag sends", f"{sent}, {result.used_share:.1%} of the capacity"
    measured = f"{result.rate_bits:.3f} {unit} (95 %: {low:.3f} to {high:.3f})"
    yield "measured rate", measured if own else f"{measured}: what its chips could carry"
    yield "constellation", f"{result.constellation_rate_bits:.3f} {unit}"
    yield "capacity", f"{result.capacity_bits:.3f} {unit}, of which {share:.1%} is reached"
    if own:
        speed = format_quantity(result.net_rate_bps, "bit/s", 3)
        yield "after pilots", f"{result.net_rate_bits:.3f} {unit}, {speed}"
    if result.receiver_loss_bits is not None:
        yield "receiver's loss", f"{result.receiver_loss_bits:.3f} bit"
    if result.losses and own:
        largest = result.losses[0]
        yield "largest loss", f"{loss_label(largest.name).lower()}, {largest.bits:.3f} bit"
    if (noise := result.noise) and noise.oscillator_cost_bits >= _NOTABLE_BITS:
        remedy = "".join(f"; {r.name} would win back {r.bits:.3f}" for r in noise.remedies[:1])
        yield "oscillator", f"costs {noise.oscillator_cost_bits:.3f} bit{remedy}"
    if result.outage_rate_bits is not None:
        capacity = f"capacity {result.outage_capacity_bits:.3f}"
        yield "outage rate", f"{result.outage_rate_bits:.3f} bit/symbol ({capacity})"
    if result.goodput_bits is not None:
        yield "goodput", f"{result.goodput_bits:.3f} bit/symbol, {result.frame_errors} frames lost"
        yield "file", result.payload_file or "did not arrive whole"
    yield from _traffic(result)


def _traffic(result: "LinkResult") -> Iterator[tuple[str, str]]:
    if result.bit_error_rate is not None:
        yield "bit error rate", f"{result.bit_error_rate:.3g}"
    if pattern := result.found_pattern:
        chips = ("" if max(pattern) < 10 else " ").join(map(str, pattern[:_CHIPS_SHOWN]))
        yield "pattern", f"{len(pattern):,} chips: {chips}" + "…" * (len(pattern) > _CHIPS_SHOWN)
    replies = result.replies or []
    for reply in replies[:_REPLIES_SHOWN]:
        check = {None: None, True: "CRC good", False: "CRC bad"}[reply.crc_ok]
        notes = ", ".join(filter(None, [reply.coding, check]))
        yield f"sample {reply.start_sample}", f"{reply.description} {reply.hex} ({notes})".strip()
    if len(replies) > _REPLIES_SHOWN:
        yield "", f"and {len(replies) - _REPLIES_SHOWN} more replies in result.json"

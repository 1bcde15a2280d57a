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
_REPLIES_SHOWN = 12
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

    low, high = result.rate_ci_bits
    true = "" if result.true_snr_db is None else f" (true {result.true_snr_db:.2f} dB)"
    share = result.rate_bits / result.capacity_bits
    yield result.title, _ORIGIN[result.source]
    yield "SNR", f"{result.snr_db:.2f} dB{true}"
    yield "measured rate", f"{result.rate_bits:.3f} bit/symbol (95 %: {low:.3f} to {high:.3f})"
    yield "constellation", f"{result.constellation_rate_bits:.3f} bit/symbol"
    yield "capacity", f"{result.capacity_bits:.3f} bit/symbol, of which {share:.1%} is reached"
    speed = format_quantity(result.net_rate_bps, "bit/s", 3)
    yield "after pilots", f"{result.net_rate_bits:.3f} bit/symbol, {speed}"
    if result.receiver_loss_bits is not None:
        yield "receiver's loss", f"{result.receiver_loss_bits:.3f} bit"
    if result.losses:
        yield "largest loss", f"{result.losses[0].name}, {result.losses[0].bits:.3f} bit"
    if result.outage_rate_bits is not None:
        capacity = f"capacity {result.outage_capacity_bits:.3f}"
        yield "outage rate", f"{result.outage_rate_bits:.3f} bit/symbol ({capacity})"
    if result.goodput_bits is not None:
        yield "goodput", f"{result.goodput_bits:.3f} bit/symbol, {result.frame_errors} frames lost"
        yield "file", result.payload_file or "did not arrive whole"
    if result.replies is not None:
        if result.used_bits is not None:
            yield "the tag uses", f"{result.used_bits:.3f} bit/symbol"
        for reply in result.replies[:_REPLIES_SHOWN]:
            check = {None: "", True: ", CRC good", False: ", CRC bad"}[reply.crc_ok]
            yield (
                f"sample {reply.start_sample}",
                f"{reply.kind} {reply.hex} ({reply.coding}{check})",
            )
        if len(result.replies) > _REPLIES_SHOWN:
            yield "", f"and {len(result.replies) - _REPLIES_SHOWN} more replies in the report"

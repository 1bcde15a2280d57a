"""What ``bstag design`` and ``bstag tag`` both print and check."""

from collections.abc import Mapping
from pathlib import Path

from bstag.circuit.export import FILES
from bstag.errors import InputError
from bstag.files.units import format_quantity
from sim.results.stored import output_folder
from sim.studies.design.parts import BoardFacts
from sim.studies.design.result import DesignResult


def require_free(out: Path | None, overwrite: bool) -> None:
    """Refuse a folder that holds an earlier result or a tag's files, before any work is done."""
    if out is None:
        return
    output_folder(out, "", overwrite=overwrite)
    for name in () if overwrite else FILES.values():
        if (out / name).exists():
            raise InputError(f"{out / name} exists; choose another --out, or add --overwrite")


def switches_row(counts: Mapping[str, int]) -> tuple[str, str]:
    names = {"pins": "pins", "on_off": "on/off", "two_way": "two-way"}
    return "switches", ", ".join(f"{n} {names[key]}" for key, n in counts.items() if n)


def parts_rows(model: str | None, board: BoardFacts | None) -> list[tuple[str, str]]:
    """What the rate takes for granted about the parts."""
    if board is None:
        texts = {
            "ideal": "ideal: no loss, no parasitics",
            "lossy": "lossy, but with no layout or bias",
        }
        return [("parts", texts[model])] if model else []
    (width, height), time = board.size_mm, format_quantity(board.switching_time_s, "s", 3)
    return [
        (
            "parts",
            f"{board.parts} on a board of {width:.0f} × {height:.0f} mm, modelled as laid out",
        ),
        ("switch", f"{board.switch}, which opens in {time}"),
    ]


def settling_row(settling_time_s: float, rate_hz: float | None) -> tuple[str, str]:
    if rate_hz is None:
        return "settling", "at once"
    time, rate = format_quantity(settling_time_s, "s", 3), format_quantity(rate_hz, "Bd", 3)
    return "settling", f"{time} to within 0.01; symbols up to {rate}"


def spread_row(p5_bits: float, p95_bits: float) -> tuple[str, str]:
    return "as built", f"{p5_bits:.3f} to {p95_bits:.3f} bit (5 to 95 %), after training"


def result_rows(result: DesignResult, paths: Mapping[str, Path]) -> list[tuple[str, str]]:
    """A result in a few lines."""
    share = result.rate_bits / result.capacity_bits
    rows = [
        ("rate", f"{result.rate_bits:.4f} bit per symbol, {share:.1%} of capacity"),
        ("capacity", f"{result.capacity_bits:.4f} bit per symbol at {result.snr_db:.4g} dB"),
    ]
    if noise := result.noise:
        plain = f"a design for circular noise carries {noise.circular_design_rate_bits:.4f} in it"
        rows.append(("noise", f"knowing its shape gains {noise.gain_bits:.3f} bit: {plain}"))
    if spread := result.spread:
        rows.append(spread_row(spread.p5_bits, spread.p95_bits))
    return [
        *rows,
        *parts_rows(result.parts_model, result.board),
        switches_row(result.switch_count),
        settling_row(result.settling_time_s, result.max_symbol_rate_hz),
        *file_rows(paths),
    ]


def file_rows(paths: Mapping[str, object]) -> list[tuple[str, str]]:
    names = {"tag_file": "tag file", "kicad_project_file": "KiCad", "report_file": "report"}
    return [(name, str(paths[key])) for key, name in names.items() if key in paths]

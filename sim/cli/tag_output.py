"""What ``bstag design`` and ``bstag tag`` both print and check."""

from collections.abc import Mapping
from pathlib import Path

from bstag.circuit.export import FILES
from bstag.errors import InputError
from bstag.files.units import format_quantity
from sim.results.stored import output_folder
from sim.studies.design.result import DesignResult, max_symbol_rate_hz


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


def settling_row(frequency_hz: float, settling_time_s: float) -> tuple[str, str]:
    rate_hz = max_symbol_rate_hz(frequency_hz, settling_time_s)
    if rate_hz is None:
        return "settling", "at once"
    time, rate = format_quantity(settling_time_s, "s", 3), format_quantity(rate_hz, "Bd", 3)
    return "settling", f"{time} to within 0.01, which allows {rate}"


def result_rows(result: DesignResult, paths: Mapping[str, Path]) -> list[tuple[str, str]]:
    """A result in a few lines."""
    share = result.rate_bits / result.capacity_bits
    rows = [
        ("rate", f"{result.rate_bits:.4f} bit per symbol, {share:.1%} of capacity"),
        ("capacity", f"{result.capacity_bits:.4f} bit per symbol at {result.snr_db:g} dB"),
    ]
    if spread := result.spread:
        rows.append(("as built", f"{spread.p5_bits:.3f} to {spread.p95_bits:.3f} bit (5 to 95 %)"))
    return [
        *rows,
        switches_row(result.switch_count),
        settling_row(result.tag["frequency_hz"], result.settling_time_s),
        ("tag file", str(paths["tag_file"])),
        ("report", str(paths["report_file"])),
    ]

"""The report of ``bstag validate``."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from bstag.errors import InputError
from sim.report.kit.page import (
    Block,
    Bullets,
    Highlight,
    Page,
    Section,
    Table,
    reproduction,
    verdict,
)
from sim.report.kit.wording import count, fixed, interval, listing, share
from sim.report.validation import inputs, rates
from sim.studies.validation.result import Check, ValidationResult

_RELATIONS = {"equal": "", "at least": "≥ ", "at most": "≤ "}
_NAMED_FAILURES = 3
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def build(result: Mapping[str, Any]) -> Page:
    """The verdict and the paper's errors first, then each group with its plots and checks."""
    data = ValidationResult.model_validate(result)
    sections = [
        Section(
            "Failed checks", [_checks_table(data.failures, "All parts")] if data.failures else []
        ),
        Section("Summary", _summary(data)),
        Section("Where the paper is off", _corrections(data)),
    ]
    for group in _groups(data):
        title, blocks = _SECTIONS[group]
        checks = [check for check in data.checks if check.group == group]
        try:
            content = blocks(data)
        except KeyError:
            if all(check.error is None for check in checks):
                raise InputError(f"the result lacks the plots of {group}; run it again") from None
            content = ["This group stopped early, so it has no plots."]
        sections.append(Section(title, [*content, _checks_table(checks, title)]))
    left_out = [name for name in _SECTIONS if name not in (*data.groups, "added")]
    return Page(
        title="Validation against the published theory",
        conclusion=conclusion(data),
        failed=not data.passed,
        highlights=_highlights(data),
        warnings=[f"This is a partial run, without {listing(left_out)}."] if left_out else [],
        sections=[*sections, reproduction(data.command)],
        origin=_origin(data),
        provenance=[("The paper", data.citation)],
        unused_settings=list(data.scenario or ()),  # the command says it all
    )


def conclusion(data: ValidationResult) -> str:
    """The verdict in a sentence or two."""
    total = count(len(data.checks), "check")
    if data.passed:
        return (
            f"All {total} passed. Computed afresh, the results agree with the paper of Dumphart, "
            "Sager and Wittneben and with independent calculations, within the stated tolerances."
        )
    names = [f"“{check.name}”" for check in data.failures[:_NAMED_FAILURES]]
    more = len(data.failures) - len(names)
    return (
        f"{len(data.failures)} of {total} failed: {listing(names + [f'{more} more'] * (more > 0))}."
    )


def _groups(data: ValidationResult) -> list[str]:
    return [name for name in _SECTIONS if any(check.group == name for check in data.checks)]


def _origin(data: ValidationResult) -> str:
    text = "The theory was computed for this report."
    if "link" in data.groups:
        text += " Its measured rates came from simulations, with no radio and no tag."
    if sources := dict.fromkeys(m.source for m in data.measurements if m.group == "added"):
        text += f" The added results came from: {listing(sources)}."
    return text


def _highlights(data: ValidationResult) -> list[Highlight]:
    passed = len(data.checks) - len(data.failures)
    found = [Highlight("Checks passed", f"{passed} of {len(data.checks)}")]
    if gaps := [g for series in data.plots.get("gaps", {}).values() for g in series["gap_bits"]]:
        found.append(Highlight("Capacities proved to", _power(max(gaps)), "bit/symbol"))
    if designs := data.plots.get("designs"):
        best = max(designs.values(), key=lambda design: design["rate_bits"])
        detail = f"bit/symbol at 20 dB; the paper's has {fixed(best['published_bits'][0])}"
        found.append(Highlight("Best circuit", fixed(best["rate_bits"][0]), detail))
    if data.measurements:
        found.append(Highlight("Measured rates", str(len(data.measurements)), "on the plots"))
    return found


def _summary(data: ValidationResult) -> list[Block]:
    rows = []
    for group in _groups(data):
        passes = [check.passed for check in data.checks if check.group == group]
        rows.append((_SECTIONS[group][0], str(len(passes)), str(sum(passes)), verdict(all(passes))))
    return [
        "The channel is y = Γ + w, with a load state |Γ| ≤ 1 and complex Gaussian noise w of "
        "variance 1/ρ. A curve passes only if each of its points does; the tables show the point "
        "that comes nearest to failing, and each figure's CSV holds them all. Monte Carlo means "
        "and measured rates may deviate by five standard errors.",
        Table(["Part", "Checks", "Passed", "Verdict"], rows),
    ]


def _corrections(data: ValidationResult) -> list[Block]:
    texts = [text for group in data.corrections.values() for text in group]
    blocks: list[Block] = [Bullets(texts)] if texts else []
    if "brackets" in data.plots:
        columns = data.plots["brackets"]["Passive load"]
        keys = ("snr_db", "published_bits", "capacity_bits", "upper_bound_bits")
        rows = [
            (
                fixed(at, 0),
                fixed(theirs, 6 if at < 40 else 4),
                fixed(low, 8),
                fixed(high, 8),
                fixed(low - theirs, 6),
            )
            for at, theirs, low, high in zip(*(columns[key] for key in keys), strict=True)
        ]
        header = ["SNR (dB)", "Published", "Achieved here", "Dual bound", "Published is low by"]
        caption = (
            "The capacity of a passive load, in bit/symbol, lies between the achieved rate and the "
            "dual bound. The published value at 40 dB is from the authors' code."
        )
        blocks += [Table(header, rows, caption), inputs.certificate(data), inputs.gaps(data)]
    return blocks


def _capacity(data: ValidationResult) -> list[Block]:
    names = (
        "In the paper's notation R_max, R_psk and R_res are the capacities of the passive, the "
        "reactive and the resistive load, and R_ud is the rate of a uniform disk. The independent "
        "table comes from a separate program, which optimises over a fine grid of radii. Where it "
        "gives a bracket, the reference is the bracket's nearest point."
    )
    return [names, rates.capacities(data), rates.differences(data, "capacity")]


def _distributions(data: ValidationResult) -> list[Block]:
    return [
        *inputs.rings(data),
        inputs.optimal_inputs(data),
        inputs.mass_points(data),
        inputs.disk_in_impedance(),
        inputs.impedance_laws(data),
    ]


def _regions(data: ValidationResult) -> list[Block]:
    return [inputs.regions(data), rates.region_losses(data)]


def _alphabets(data: ValidationResult) -> list[Block]:
    return [rates.alphabets(data), rates.differences(data, "alphabets"), inputs.apsk(data)]


def _circuits(data: ValidationResult) -> list[Block]:
    rows = []
    for label, design in data.plots["designs"].items():
        rate, theirs, limit = (
            design[key][0] for key in ("rate_bits", "published_bits", "capacity_bits")
        )
        rows.append((label, fixed(rate), fixed(theirs), fixed(rate - theirs), share(rate, limit)))
    header = ["Circuit", "Rate", "The paper's bank", "Gain", "Share of capacity"]
    return [
        "Each circuit was designed for this report from random starts, with ideal parts. The bank "
        "is most likely the paper's topology. The paper gives no part values, so only its rates "
        "at the design SNR are targets."
        + ("" if data.full else " These are short searches; a full run may find a little more."),
        Table(
            header,
            rows,
            "The circuits' rates at 20 dB, in bit/symbol; C counts switched capacitors and R "
            "switched resistors. Without resistors the share is of the reactive capacity.",
        ),
        rates.circuits(data),
        inputs.circuit_states(data),
        rates.parts(data),
    ]


def _ambient(data: ValidationResult) -> list[Block]:
    return [rates.ergodic(data), rates.spreading(data), rates.outage(data)]


def _link(data: ValidationResult) -> list[Block]:
    measured = [m for m in data.measurements if m.group != "added"]
    rows = [
        (
            m.label,
            fixed(m.true_snr_db, 1),
            fixed(m.snr_db, 2),
            fixed(m.rate_bits),
            interval(m.rate_ci_bits),
            fixed(m.constellation_rate_bits),
            fixed(m.capacity_bits),
            fixed(m.receiver_loss_bits),
        )
        for m in measured
    ]
    header = [
        "Link",
        "True SNR (dB)",
        "SNR (dB)",
        "Rate",
        "95 % interval",
        "Theory",
        "Capacity",
        "Loss",
    ]
    caption = (
        "The measured rates, in bit/symbol. Theory (the constellation's rate) and capacity are "
        "at the measured SNR, where the receiver's own errors count as noise. The loss is against "
        "the constellation's rate at the true SNR."
    )
    intro = (
        "Each of these rates was measured end to end: frames, a channel simulated at sample level, "
        "an ADC, and the receiver that also serves a bench. They are the black marks above."
    )
    return [intro, rates.measured(data), Table(header, rows, caption)] if rows else []


def _added(data: ValidationResult) -> list[Block]:
    rows = [
        (
            m.label,
            m.source,
            fixed(m.snr_db, 2),
            fixed(m.rate_bits),
            interval(m.rate_ci_bits),
            fixed(m.capacity_bits),
        )
        for m in data.measurements
        if m.group == "added"
    ]
    header = ["Result", "Source", "SNR (dB)", "Rate", "95 % interval", "Capacity"]
    shown = rows[: rates.MAX_LISTED]
    cut = "" if shown == rows else f" These are the first {len(shown)} of {len(rows):,}."
    return [rates.added(data), Table(header, shown, f"The added rates, in bit/symbol.{cut}")]


_SECTIONS: dict[str, tuple[str, Callable[[ValidationResult], list[Block]]]] = {
    "capacity": ("Capacities and bounds", _capacity),
    "distributions": ("The inputs that achieve capacity", _distributions),
    "regions": ("Restricted loads", _regions),
    "alphabets": ("PSK, QAM and APSK", _alphabets),
    "circuits": ("Switched circuits", _circuits),
    "ambient": ("Ambient sources and fading", _ambient),
    "link": ("Rates measured through the link", _link),
    "added": ("Added results", _added),
}


def _checks_table(checks: Sequence[Check], title: str) -> Table:
    rows = [
        (
            check.name
            + (f" ({check.unit})" if check.unit not in ("", "bit") else "")
            + (f": {check.error}" if check.error else ""),
            "—" if check.snr_db is None else _number(round(check.snr_db, 1)),
            _figure(check.value, check.tolerance),
            _RELATIONS[check.relation] + _figure(check.reference, check.tolerance),
            _number(check.difference, 2),
            _number(check.tolerance, 2),
            verdict(check.passed),
        )
        for check in checks
    ]
    header = ["Check", "SNR (dB)", "Ours", "Reference", "Diff.", "Tol.", "Verdict"]
    caption = f"{title}: each check's difference and its tolerance. Rates are in bit/symbol."
    return Table(header, rows, caption)


def _figure(value: float | None, tolerance: float) -> str:
    """A compared number, with the decimals that its tolerance calls for.

    >>> _figure(0.01435553, 1e-6), _figure(4.78503, 0.1), _figure(2.3e-7, 1e-6), _figure(4, 0)
    ('0.0143555', '4.785', '2.3e−7', '4')
    """
    if value is None or abs(value) < 1e-4 or value == round(value, 2):
        return _number(value, 6 if abs(value or 0) >= 1e-4 else 2)
    return fixed(value, int(np.clip(np.ceil(0.99 - np.log10(tolerance or 1e-4)), 3, 7)))


def _power(value: float) -> str:
    """A small number as it is printed.

    >>> _power(2.31e-7)
    '2.3·10⁻⁷'
    """
    mantissa, exponent = f"{value:.1e}".split("e")
    return f"{mantissa}·10{str(int(exponent)).translate(_SUPERSCRIPTS)}"


def _number(value: float | None, digits: int = 6) -> str:
    if value is None:
        return "—"
    # Leading zeros count as digits, which keeps the columns narrow.
    zeros = int(np.clip(-np.log10(abs(value) or 1), 0, digits))
    text = f"{value:z.{max(2, digits - zeros - (abs(value) < 1))}g}"
    return text.replace("e-0", "e-").replace("-", "−")

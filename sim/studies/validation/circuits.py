"""Switched loads, designed afresh."""

from dataclasses import dataclass

import numpy as np

from bstag import capacity, circuit
from bstag.constellation import alphabet_rate_bits
from sim.studies.validation import link, references
from sim.studies.validation.ledger import Ledger

DESIGN_DB = 20


@dataclass(frozen=True)
class _Circuit:
    label: str
    topology: str
    switches: int
    resistors: int | None
    effort: float
    """Of a short run; a full one uses the designer's default."""
    floor_bits: float | None = None
    """What must be reached, where that is more than the paper's figure."""
    measured_db: tuple[float, ...] = ()

    @property
    def column(self) -> str:
        """The paper's circuit with as many switches."""
        return "bank_5c3r_at20" if self.switches == 8 else "bank_5c0r_at20"


_CIRCUITS = (
    _Circuit("Bank, 5 C and 3 R", "bank", 8, 3, 0.5, measured_db=(12, 26)),
    _Circuit("Series, 5 C and 3 R", "series", 8, 3, 0.5),
    _Circuit("Rings, 8 pins", "rings", 8, None, 0.5),
    _Circuit("Ladder, 8 switches", "ladder", 8, 2, 0.4, 5.55, (8, 20, 28)),
    _Circuit("Bank, 5 C", "bank", 5, 0, 1, measured_db=(20,)),
    _Circuit("Ladder, 5 C", "ladder", 5, 0, 0.3, 4.28),
)
_PARTS_EFFORT = {False: 0.1, True: 0.25}  # for few switches and for many
_MANY_SWITCHES = 8
_ATTEMPTS = 3
_SEARCH_SLACK_BITS = 0.02  # by which a short search may miss the optimum


def run(ledger: Ledger) -> None:
    """Design the paper's circuits and better ones, and vary the number of parts."""
    snr_db = np.arange(0, 30.1)
    for load, label in (("passive", "Capacity"), ("reactive", "Reactive capacity")):
        rates = capacity.capacity_curve_bits(snr_db, load)
        ledger.plot("circuit-limits", label, snr_db=snr_db, rate_bits=rates)
    for column, label in (("bank_5c3r_at20", "5 C and 3 R"), ("bank_5c0r_at20", "5 C")):
        at_db, rates = references.published(column)
        ledger.plot("published-circuits", label, snr_db=at_db, rate_bits=rates)

    for wanted in ledger.steps(_CIRCUITS, 0, 0.6):
        tag = circuit.design_tag(
            wanted.topology,
            wanted.switches,
            DESIGN_DB,
            resistors=wanted.resistors,
            effort=1 if ledger.full else wanted.effort,
            seed=ledger.seed,
        ).tag
        states, label = tag.constellation(), wanted.label
        rate, theirs = (
            alphabet_rate_bits(states, DESIGN_DB),
            references.published_at(wanted.column, DESIGN_DB),
        )
        ledger.check(f"{label}: the paper's rate", rate, "at least", theirs, snr_db=DESIGN_DB)
        if wanted.floor_bits is not None:
            ledger.check(
                f"{label}: our own target", rate, "at least", wanted.floor_bits, snr_db=DESIGN_DB
            )
        solve = capacity.reactive_capacity if wanted.resistors == 0 else capacity.passive_capacity
        limit = solve(DESIGN_DB).upper_bound_bits
        ledger.check(f"{label}: below the dual bound", rate, "at most", limit, snr_db=DESIGN_DB)
        ledger.plot("designs", label, rate_bits=rate, published_bits=theirs, capacity_bits=limit)
        ledger.plot("circuits", label, snr_db=snr_db, rate_bits=alphabet_rate_bits(states, snr_db))
        gamma = states.gamma
        ledger.plot(
            "states",
            label,
            gamma_re=gamma.real,
            gamma_im=gamma.imag,
            probability=states.probabilities,
        )
        if wanted.topology == "rings":
            _check_rings(ledger, tag, rate)
        settings = {"tag": {"circuit": tag.to_dict(), "probabilities": "given"}}
        link.measure(ledger, label, "ideal", settings, wanted.measured_db)
    _vary_parts(ledger)


def _check_rings(ledger: Ledger, tag: circuit.Tag, rate_bits: float) -> None:
    # Each pin switches either the phase or the radius, so the radius ignores the phase pins.
    radii = np.abs(tag.constellation().gamma).reshape((2,) * tag.switches)
    spreads = np.array([np.ptp(radii, axis=pin).max() for pin in range(tag.switches)])
    shifters = tag.switches // 2
    spread = np.sort(spreads)[shifters - 1]
    ledger.check(
        f"Rings: change of |Γ| by {shifters} phase pins", spread, "equal", 0, 1e-6, unit=""
    )
    ledger.correct(
        "The paper knows no circuit whose states lie on concentric rings. A matched, switched "
        f"phase shifter before switched resistors is one. With 8 pins it carries {rate_bits:.3f} "
        "bit at 20 dB, though each of its phase pins drives two-way switches."
    )


def _vary_parts(ledger: Ledger) -> None:
    capacitors, resistors = np.arange(1, 8 if ledger.full else 7), np.arange(4)
    table = np.zeros((resistors.size, capacitors.size))
    for r, column in ledger.steps(list(np.ndindex(table.shape)), 0.6, 1):
        switches, fewer_bits = int(capacitors[column]) + r, table[: r + 1, : column + 1].max()
        effort = 1 if ledger.full else _PARTS_EFFORT[switches >= _MANY_SWITCHES]
        # A design that is no better than one with fewer parts has left a part idle.
        for seed in range(ledger.seed, ledger.seed + _ATTEMPTS):
            design = circuit.design_tag(
                "bank", switches, DESIGN_DB, resistors=r, effort=effort, seed=seed
            )
            table[r, column] = np.maximum(table[r, column], design.rate_bits)
            if design.rate_bits > fewer_bits + _SEARCH_SLACK_BITS:
                break
    for count, row in zip(resistors, table, strict=True):
        ledger.plot("parts", f"{count} R", capacitors=capacitors, rate_bits=row)
    for axis, part in enumerate(("resistor", "capacitor")):
        gains = np.diff(table, axis=axis)
        name = f"Bank: the gain from one more {part}"
        ledger.check(name, gains, "at least", 0, _SEARCH_SLACK_BITS, snr_db=DESIGN_DB)
    reactive = capacity.reactive_capacity(DESIGN_DB).upper_bound_bits
    name = "Bank: without resistors, below the reactive capacity"
    ledger.check(name, table[0], "at most", reactive, snr_db=DESIGN_DB)

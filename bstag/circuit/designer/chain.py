"""Γ of every state of a draft, and its exact derivatives in the immittances.

One pass from the far end gives each part's voltage v and current i, and D = v + Z_A·i at the
antenna. The ladder is reciprocal, so the same pass gives the derivatives (Tellegen's theorem):
∂Γ/∂Z = 2R_A·i²/D² in series, ∂Γ/∂Y = −2R_A·v²/D² in shunt, and 2R_A·(Z₀i² − v²/Z₀)/D² for the
exponent of a line.
"""

from itertools import groupby

import numpy as np

from bstag.circuit.designer.layout import Bench, Draft, Slot
from bstag.circuit.ladder import Switch
from bstag.typing import ComplexArray, FloatArray

_IDEAL = 1e-15  # ohms of a closed switch and siemens of an open one
_NEPERS_PER_DB = np.log(10) / 20


class Chain:
    """The arithmetic of one layout, with the parasitics of the bench's parts."""

    def __init__(self, draft: Draft, bench: Bench) -> None:
        self._antenna, self._open_end = bench.antenna_ohm, draft.end == "open"
        parts, slots = bench.parts, draft.slots
        switch = parts.switch if parts else Switch()
        on_ohm = switch.on_resistance_ohm + _IDEAL
        off_siemens = 1j * bench.omega * switch.off_capacitance_f + _IDEAL
        off_siemens += 1 / switch.off_resistance_ohm if switch.off_resistance_ohm else 0

        # With its switch, an immittance w becomes w·present/(1 + w·other), for each pin level.
        siemens = np.array([off_siemens, off_siemens + 1 / on_ohm])
        others = {"series": siemens, "shunt": 1 / siemens}
        self._other = np.array(
            [(0, 0) if slot.pin is None or slot.two_way else others[slot.place] for slot in slots]
        )
        self._present = np.array([(not slot.two_way, 1) for slot in slots], float)
        states = np.arange(2**draft.pins)
        levels = np.array([states >> (slot.pin or 0) & 1 for slot in slots])
        self._picks = levels + 2 * np.arange(len(slots))[:, None]
        self._units = np.array([[_unit(slot, sign, bench) for slot in slots] for sign in (-1, 1)])

        # From the far end: (place, slot number or None, a constant or a line's impedance).
        self._steps: list[tuple[str, int | None, complex]] = []
        entry = [("shunt", None, off_siemens), ("series", None, on_ohm)] if parts else []
        numbered = list(enumerate(slots))[::-1]
        for path, run in groupby(numbered, lambda pair: pair[1].pin if pair[1].two_way else None):
            steps = [(slot.place, number, complex(slot.line_ohm)) for number, slot in run]
            self._steps += steps if path is None else [*entry, *steps, *entry[::-1]]

    def __call__(self, immittances: FloatArray) -> tuple[ComplexArray, ComplexArray]:
        """Γ for each state, and ∂Γ/∂immittance with a row for each slot."""
        unit = np.where(immittances > 0, self._units[1], self._units[0])[:, None]
        alone = unit * immittances[:, None]
        share = self._present / (1 + alone * self._other)
        effective, slopes = (alone * share).take(self._picks), (unit * share**2).take(self._picks)

        v = np.full(effective.shape[1], complex(self._open_end))
        i = 1 - v
        for place, number, constant in self._steps:
            w = constant if number is None else effective[number]
            if place == "series":
                weight, v = i * i, v + w * i
            elif place == "shunt":
                weight, i = -v * v, i + w * v
            else:
                weight, cosh, sinh = constant * i * i - v * v / constant, np.cosh(w), np.sinh(w)
                v, i = cosh * v + sinh * constant * i, cosh * i + sinh / constant * v
            if number is not None:
                slopes[number] *= weight
        drive = v + self._antenna * i
        gain = 2 * self._antenna.real / drive
        return 1 - gain * i, slopes * (gain / drive)


def _unit(slot: Slot, sign: int, bench: Bench) -> complex:
    """The complex impedance, admittance or exponent for each unit of an immittance of this sign."""
    letter, parts = slot.letter(sign), bench.parts
    if letter == "R" or parts is None:
        return 1 if letter == "R" else 1j
    if letter == "T":
        return complex(parts.line_loss_db_per_wavelength * _NEPERS_PER_DB / (2 * np.pi), 1)
    loss = slot.sign(letter) / (parts.inductor_q if letter == "L" else parts.capacitor_q)
    return 1j + loss if slot.place == "series" else 1j / (1 + 1j * loss)

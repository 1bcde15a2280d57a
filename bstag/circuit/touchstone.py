"""Touchstone files as instruments and people write them.

scikit-rf would try to unpickle a file that it is given by name, and misreads several layouts
without a sign. So the text is checked here, and scikit-rf converts only the checked numbers.
"""

import re
from pathlib import Path
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, model_validator

from bstag.errors import InputError
from bstag.files.notes import note
from bstag.files.settings import Settings
from bstag.files.touchstone import HERTZ, MAX_POINTS, Sweep, read_sweep
from bstag.files.units import format_quantity
from bstag.typing import ComplexArray

MAX_REFLECTION = 1.2
"""A passive load measures a percent or two above 1. Far more is a wrong format or calibration."""

_NEARLY_REAL = 0.1  # of the resistance: below this reactance, the definitions of S hardly differ
_REPEAT_TOLERANCE = 0.02  # segmented sweeps measure their joints twice; the two are averaged
_RANGE_ROUNDING = 1e-9  # instruments write 110 GHz as 109.999999992
_SLOPE_SPAN, _SLOPE_POINTS = 0.002, 5  # a slope is fitted over ±0.2 %, and at least five points


class Reflection(Settings):
    """A measured one-port: S11 against a real reference, at ascending frequencies."""

    source: str = "the measurement"
    reference_ohm: float = Field(50.0, gt=0)
    frequency_hz: tuple[float, ...] = Field(min_length=1, max_length=MAX_POINTS, repr=False)
    s11_re: tuple[float, ...] = Field(repr=False)
    s11_im: tuple[float, ...] = Field(repr=False)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not len(self.frequency_hz) == len(self.s11_re) == len(self.s11_im):
            raise InputError("frequency_hz, s11_re and s11_im differ in length. Make them equal.")
        if np.any(np.diff(self.frequency_hz) <= 0):
            raise InputError("frequency_hz does not ascend. Sort the points.")
        return self

    @property
    def span(self) -> str:
        """The frequency range, for messages."""
        ends = (format_quantity(self.frequency_hz[end], "Hz", 7) for end in (0, -1))
        return " to ".join(dict.fromkeys(ends))

    def s11(self, frequency_hz: ArrayLike) -> ComplexArray:
        """S11, linear between the points. A frequency outside them is refused."""
        wanted = np.asarray(frequency_hz, float)
        low, high = self.frequency_hz[0], self.frequency_hz[-1]
        outside = (wanted < low * (1 - _RANGE_ROUNDING)) | (wanted > high * (1 + _RANGE_ROUNDING))
        if np.any(outside):
            raise InputError(
                f"{format_quantity(wanted[outside][0], 'Hz', 7)} is outside the range of "
                f"{self.source}, {self.span}. Choose a frequency inside it, or measure more widely."
            )
        points = np.array(self.s11_re) + 1j * np.array(self.s11_im)
        s11 = np.asarray(np.interp(wanted, self.frequency_hz, points))
        if (largest := np.abs(s11).max()) > MAX_REFLECTION:
            raise InputError(
                f"{self.source} has |S11| = {largest:.3g}, which no passive load has. "
                "Check the calibration, and the format (RI, MA or DB) on the file's # line."
            )
        return s11

    def impedance_ohm(self, frequency_hz: ArrayLike) -> ComplexArray:
        """Z = R·(1 + S11) / (1 − S11); very large, not infinite, for an open circuit."""
        s11 = self.s11(frequency_hz)
        return np.asarray(self.reference_ohm * (1 + s11) / np.where(s11 == 1, 1e-15, 1 - s11))

    def slope_ohm_s(self, frequency_hz: float) -> complex:
        """dZ/dω, from a fit that averages the noise of neighbouring points; 0 for one point."""
        offset = np.array(self.frequency_hz) / frequency_hz - 1
        s11 = complex(self.s11(frequency_hz))
        if offset.size == 1 or s11 == 1:
            return 0j
        count = max(_SLOPE_POINTS, np.count_nonzero(np.abs(offset) < _SLOPE_SPAN))
        near = np.argsort(np.abs(offset))[:count]
        points = (np.array(self.s11_re) + 1j * np.array(self.s11_im))[near]
        reach = np.abs(offset[near]).max()
        powers = np.vander(offset[near] / reach, min(4, near.size), increasing=True)
        per_omega = np.linalg.lstsq(powers, points)[0][1] / (reach * 2 * np.pi * frequency_hz)
        return complex(2 * self.reference_ohm * per_omega / (1 - s11) ** 2)


def read_touchstone(path: str | Path) -> Reflection:
    """Read a one-port, port 1 of a two-port, or the differential port of a mixed-mode file."""
    path = Path(path)
    sweep = read_sweep(path)
    table, (port, references) = sweep.table, _port(sweep, path)
    reference_ohm = references[port].real
    with np.errstate(all="ignore"):
        s11 = _against(_s11(sweep, port, references, path), sweep, references[port], path)
    if not np.isfinite(s11).all():
        raise InputError(f"{path} is not a passive network. Check the file.")

    frequency_hz, order, place = np.unique(table[:, 0], return_index=True, return_inverse=True)
    clash = np.abs(s11 - s11[order][place]) > _REPEAT_TOLERANCE
    if clash.any():
        raise InputError(
            f"{path} has different values for the frequency {table[clash][0, 0]:g}. "
            "Keep one sweep in a file, and write enough digits of each frequency."
        )
    mean = (np.bincount(place, s11.real) + 1j * np.bincount(place, s11.imag)) / np.bincount(place)
    return Reflection(
        source=path.name,
        reference_ohm=reference_ohm,
        frequency_hz=(frequency_hz * HERTZ[sweep.options["unit"]]).tolist(),
        s11_re=mean.real.tolist(),
        s11_im=mean.imag.tolist(),
    )


def _port(sweep: Sweep, path: Path) -> tuple[int, ComplexArray]:
    """Which row of the matrix is wanted, and the reference of each row.

    A differential mode has its two ports' references in series, a common mode in parallel.
    """
    single = np.resize(np.array(sweep.references, complex), sweep.ports)
    if "mixed-mode order" not in sweep.keywords:
        return 0, single
    modes = re.findall(r"([dcs])(\d)(?:\s*,\s*(\d))?", sweep.keywords["mixed-mode order"])
    numbers = [int(number) for _, *pair in modes for number in pair if number]
    paired = all(bool(second) == (kind != "s") for kind, _, second in modes)
    if len(modes) != sweep.ports or not paired or set(numbers) != {*range(1, sweep.ports + 1)}:
        raise InputError(
            f"{path}: [Mixed-Mode Order] does not fit its {sweep.ports} ports. Correct it."
        )
    factors = {"s": 1, "d": 2, "c": 0.5}
    references = [factors[kind] * single[int(first) - 1] for kind, first, _ in modes]
    port = min(
        range(len(modes)), key=lambda n: (modes[n][0] != "d", modes[n][0] != "s", modes[n][1])
    )
    if sweep.ports > 2:
        kind, first, second = modes[port]
        mode = f"{kind.upper()}{first},{second}".rstrip(",")
        note(f"{path} has {sweep.ports} modes, of which {mode} was used.")
    return port, np.array(references)


def _s11(sweep: Sweep, port: int, references: ComplexArray, path: Path) -> ComplexArray:
    """The port's reflection, with all others terminated in their references."""
    first, second, form = sweep.table[:, 1::2], sweep.table[:, 2::2], sweep.options["format"]
    size = 10 ** (first / 20) if form == "db" else first
    values = first + 1j * second if form == "ri" else size * np.exp(1j * np.radians(second))
    if not np.all(np.abs(values) < 1e100):
        raise InputError(f"{path} holds absurdly large values. Check the format on its # line.")
    # A port's own reflection is the same for the transposed matrix, so the data order is no matter.
    count = sweep.ports
    if values.shape[1] == count**2:
        matrices = values.reshape(-1, count, count)
    else:
        upper = sweep.keywords["matrix format"] == "upper"
        rows, columns = (np.triu_indices if upper else np.tril_indices)(count)
        matrices = np.zeros((len(values), count, count), complex)
        matrices[:, rows, columns] = matrices[:, columns, rows] = values
    if sweep.options["parameter"] == "s":
        return np.asarray(matrices[:, port, port])

    from skrf.network import y2s, z2s

    # Version 1 stores Z/R and Y·R; version 2 stores ohms and siemens.
    z0 = references.real if "version" in sweep.keywords else np.ones(count)
    try:
        convert = z2s if sweep.options["parameter"] == "z" else y2s
        return np.asarray(convert(matrices, z0)[:, port, port])
    except np.linalg.LinAlgError:
        raise InputError(f"{path} is not a passive network. Check the file.") from None


def _against(s11: ComplexArray, sweep: Sweep, reference: complex, path: Path) -> ComplexArray:
    """S11 against the real part of ``reference``, from S11 against the port's own impedance Z₀.

    Power waves (Kurokawa) have S = (Z − Z₀*) / (Z + Z₀); the other definitions have Z₀ for Z₀*.
    """
    stated = sweep.port_impedances
    if sweep.options["parameter"] != "s" or not (stated or reference.imag):
        return s11
    if (len(stated) != len(s11) and len(set(stated)) > 1) or (
        stated and "mixed-mode order" in sweep.keywords
    ):
        raise InputError(
            f"{path}: its {len(stated)} comments on the port impedance do not fit its {len(s11)} "
            "rows. Export it again, renormalised to 50 Ω."
        )
    z0 = np.resize(np.array(stated or [reference]), len(s11))
    waves = sweep.waves or ("traveling" if stated else "power")
    if not sweep.waves and np.any(np.abs(z0.imag) > _NEARLY_REAL * z0.real):
        other = "traveling" if waves == "power" else "power"
        note(
            f"{path} has a complex reference impedance, and was read with {waves} waves. If it has "
            f"{other} waves, add the line '! S-parameter uses the {other} definition'."
        )
    z = (z0.conj() if waves == "power" else z0) + z0 * s11
    return np.asarray((z - reference.real * (1 - s11)) / (z + reference.real * (1 - s11)))

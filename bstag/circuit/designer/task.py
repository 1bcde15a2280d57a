"""What a design is asked to be, checked before any search."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, Self

from numpy.typing import ArrayLike
from pydantic import Field, field_validator, model_validator

from bstag.circuit.antenna import Antenna
from bstag.circuit.board.planning import plan_board
from bstag.circuit.board.settings import Board
from bstag.circuit.board.transfer import Transfers
from bstag.circuit.designer.layout import Bench
from bstag.circuit.designer.parts import RealParts
from bstag.circuit.designer.topologies import TOPOLOGIES
from bstag.circuit.fields import Carrier
from bstag.circuit.ladder import MAX_SWITCHES
from bstag.circuit.parts.catalogue import load_catalogue
from bstag.circuit.parts.figures import Series, Volts
from bstag.circuit.tagfile import parse_antenna
from bstag.constellation.noise import NoiseShape
from bstag.errors import InputError
from bstag.files.settings import Settings, validate
from bstag.files.units import Decibels

DEFAULT_FREQUENCY_HZ = 915e6


class PcbSettings(Settings):
    """The choices for a board. See ``pcb`` in :func:`design_tag`."""

    switch: str | None = None
    catalogue: Path | None = None
    balanced: bool | None = None
    pin_v: Volts = Field(5.0, ge=1, le=5.5)
    series: Series | None = None
    tolerance: float = Field(0.0, ge=0, le=0.5)
    """In the tolerance study, where it is wider than a part's own."""


class DesignSettings(Settings):
    """What a design is asked to be. See :func:`design_tag`."""

    topology: str = "ladder"
    switches: int = Field(8, ge=1, le=MAX_SWITCHES)
    resistors: int | None = Field(None, ge=0)
    snr_db: Decibels = Field(20.0, ge=-30, le=60)
    frequency_hz: Carrier = DEFAULT_FREQUENCY_HZ
    antenna: Antenna = Antenna(impedance_ohm=50)
    parts: RealParts | None = None
    pcb: PcbSettings | None = None
    board: Board | None = Field(None, exclude=True)
    """What ``pcb`` leads to. It is stored with the tag."""
    noise_covariance: tuple[tuple[float, float], tuple[float, float]] | None = None
    uniform: bool = False
    effort: float = Field(1.0, gt=0, le=100)
    seed: int = Field(0, ge=0)
    name: str | None = None

    @field_validator("topology")
    @classmethod
    def _known(cls, topology: str) -> str:
        if topology.casefold() not in TOPOLOGIES:
            raise InputError(f"{topology!r:.40} is unknown. Choose {', '.join(TOPOLOGIES)}.")
        return topology.casefold()

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.resistors or 0) > self.switches:
            raise InputError(
                f"{self.resistors} resistors need as many switches, and there are "
                f"{self.switches}. Ask for fewer resistors."
            )
        self.antenna.impedance_at(self.frequency_hz, self.frequency_hz)
        return self

    @property
    def antenna_ohm(self) -> complex:
        return complex(self.antenna.impedance_at(self.frequency_hz, self.frequency_hz))

    @property
    def noise(self) -> NoiseShape | None:
        return self.noise_covariance and NoiseShape(self.noise_covariance)

    @property
    def parts_text(self) -> str:
        if self.board:
            return f"a board with {self.board.switch.name}"
        return f"{self.parts.series if self.parts else 'ideal'} parts"

    def bench(self) -> Bench:
        """What the search works on."""
        if not (self.board and self.pcb):
            return Bench(self.antenna_ohm, self.frequency_hz, self.parts)
        switch = self.board.switch
        figures = {
            "on_resistance_ohm": switch.on_resistance_ohm,
            "off_capacitance_f": switch.off_capacitance_f + switch.ground_capacitance_f,
        }
        guide = RealParts.typical(self.frequency_hz, figures)
        cells = Transfers(self.board, self.frequency_hz)
        return Bench(self.antenna_ohm, self.frequency_hz, guide, cells, self.pcb.series)


def design_settings(
    antenna: Antenna | str | complex,
    frequency_hz: float | str | None,
    parts: RealParts | Mapping[str, Any] | None,
    pcb: bool | Mapping[str, Any] = False,
    noise: NoiseShape | ArrayLike | None = None,
    **others: Any,
) -> DesignSettings:
    """The arguments of :func:`design_tag`, checked and completed."""
    antenna = antenna if isinstance(antenna, Antenna) else parse_antenna(antenna)
    if frequency_hz is None:
        frequency_hz = _default_frequency_hz(antenna)
    asked = {"antenna": antenna, "frequency_hz": frequency_hz}
    if noise is not None:
        noise = noise if isinstance(noise, NoiseShape) else NoiseShape(noise)
        asked |= {"noise_covariance": noise.covariance.tolist(), "snr_db": noise.snr_db}
    asked |= {key: value for key, value in others.items() if value is not None}
    settings = validate(DesignSettings, asked, "the design")
    if isinstance(pcb, Mapping) or pcb:
        return _on_a_board(settings, pcb if isinstance(pcb, Mapping) else {}, parts)
    if isinstance(parts, Mapping):
        parts = RealParts.typical(settings.frequency_hz, parts)
    return settings.model_copy(update={"parts": parts})


def _on_a_board(
    settings: DesignSettings, asked: Mapping[str, Any], parts: RealParts | Mapping[str, Any] | None
) -> DesignSettings:
    changes = {key.casefold(): value for key, value in dict(parts or {}).items()}
    if others := set(changes) - {"series", "tolerance"}:
        raise InputError(
            f"a board's parts have the figures of the catalogue, so {min(others)} cannot be "
            "changed. Put your own parts into a file, and give it with --catalogue."
        )
    pcb = validate(PcbSettings, {**asked, **changes}, "the board")
    balanced = settings.antenna.kind in ("dipole", "coil") if pcb.balanced is None else pcb.balanced
    catalogue, antenna_ohm = load_catalogue(pcb.catalogue), settings.antenna_ohm
    board = plan_board(
        catalogue, settings.frequency_hz, antenna_ohm, balanced, pcb.switch, pcb.pin_v
    )
    return settings.model_copy(update={"pcb": pcb, "board": board})


def _default_frequency_hz(antenna: Antenna) -> float:
    if antenna.measured and len(antenna.measured.frequency_hz) == 1:
        return antenna.measured.frequency_hz[0]
    if antenna.measured:
        source, span = antenna.measured.source, antenna.measured.span
        raise InputError(f"{source} covers {span}. Choose one with --frequency.")
    if antenna.kind == "coil":
        raise InputError('a coil needs a frequency. Give one, as in --frequency "13.56 MHz".')
    return DEFAULT_FREQUENCY_HZ

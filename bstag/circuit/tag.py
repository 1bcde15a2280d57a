"""A tag: a circuit on an antenna, a measurement of each state, or only the Γ of each state."""

from collections.abc import Mapping
from functools import cached_property
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, model_validator

from bstag.circuit.antenna import Antenna
from bstag.circuit.board.layout import Layout, lay_out
from bstag.circuit.board.model import BoardModel
from bstag.circuit.board.settings import Board
from bstag.circuit.fields import FORMAT_VERSION, Carrier, Gamma, require_carriers, require_version
from bstag.circuit.ladder import MAX_SECTIONS, MAX_SWITCHES, Ladder, Section, Switch
from bstag.circuit.loads import gamma_against, measured_gamma, measured_modes
from bstag.circuit.modes import Modes, circuit_modes
from bstag.circuit.netlist import REFERENCE_OHM, Element, elements_of
from bstag.circuit.tagkeys import require_one_load, require_probabilities
from bstag.circuit.tagtext import tag_text
from bstag.circuit.touchstone import MAX_REFLECTION, Reflection
from bstag.circuit.transient import CircuitEnvelope, SlowOpening
from bstag.constellation.model import Constellation
from bstag.display import Shown
from bstag.envelope import Envelope, StepEnvelope
from bstag.errors import InputError
from bstag.files.atomic import write_text
from bstag.files.settings import Settings, validate
from bstag.files.units import Seconds, format_quantity
from bstag.typing import ComplexArray, FloatArray

if TYPE_CHECKING:
    import skrf

MAX_STATES = 2**MAX_SWITCHES
_CALIBRATION_SPAN = 2e-3  # a calibration still holds for a carrier sent as an offset tone


class Tag(Settings, Shown):
    """A backscatter tag. The fields are the keys of its file; :func:`load_tag` reads one.

    Each state has Γ = (Z_L − Z_A*) / (Z_L + Z_A). Its number is the byte on the switch pins, with
    switch 0 as bit 0. The load is one of ``ladder``, ``states`` and ``gamma``.

    Attributes:
        name: What reports call it.
        description: Free text.
        frequency_hz: The carrier that it is made for.
        end: What follows the ladder's last section: by default a short after a part in series,
            and otherwise nothing.
        time_constant_s: How the steps between the values in ``gamma`` settle.
        antenna: What Γ refers to.
        switch: What all of a ladder's switches are like; ideal if absent.
        ladder: The load's parts, from the antenna to the far end.
        board: The real parts and the stack-up that the ladder is built of, in place of
            ``switch``. Γ is then that of the laid-out board, at its antenna connector.
        states: The load in each state, measured without the antenna.
        gamma: The Γ of each state.
        probabilities: Of each state; equal if absent.

    Examples:
        >>> short = {"place": "shunt", "resistance_ohm": 0, "switch": 0}
        >>> tag = Tag(frequency_hz="915 MHz", antenna={"impedance_ohm": 50}, ladder=[short])
        >>> tag
        <Tag 'tag': 2 states at 915 MHz, a ladder of 1 part>
        >>> tag.constellation().gamma.real.round(9)
        array([ 1., -1.])
    """

    name: str = "tag"
    description: str | None = None
    frequency_hz: Carrier
    end: Literal["open", "short"] | None = None
    time_constant_s: Seconds | None = Field(None, ge=0)
    antenna: Antenna | None = None
    switch: Switch | None = None
    ladder: tuple[Section, ...] | None = Field(None, max_length=MAX_SECTIONS)
    board: Board | None = None
    states: tuple[Reflection, ...] | None = Field(None, max_length=MAX_STATES)
    gamma: tuple[Gamma, ...] | None = Field(None, max_length=MAX_STATES)
    probabilities: tuple[float, ...] | None = Field(None, repr=False)

    @model_validator(mode="after")
    def _check(self) -> Self:
        require_one_load({key: value for key, value in self if value is not None})
        if self.gamma and (largest := max(map(abs, self.gamma))) > MAX_REFLECTION:
            raise InputError(f"gamma reaches {largest:.3g}, but a passive load stays within 1.")
        circuit = self.circuit  # a ladder checks itself as it is made
        if self.board and circuit:
            self.board.require_ladder(circuit)
            self.board.switch.require_band(self.frequency_hz)
        require_probabilities(self.probabilities, self.state_count)
        if self.antenna is not None:
            self.antenna_ohm()
        for state in self.states or ():
            state.s11(self.frequency_hz)
        return self

    @classmethod
    def from_dict(cls, data: Mapping[str, Any], origin: str = "the tag") -> Self:
        """The inverse of :meth:`to_dict`. Values may carry units."""
        keys = {str(key).casefold(): key for key in data}
        written = data.get(keys.get("format_version", ""), FORMAT_VERSION)
        require_version(written, origin)
        heading = (keys.get("format_version"), keys.get("bstag_version"))
        return validate(cls, {k: v for k, v in data.items() if k not in heading}, origin)

    @classmethod
    def from_states(cls, constellation: Constellation, frequency_hz: float) -> Self:
        """A calibrated tag, of which only the Γ of each state is known."""
        return cls.from_dict(
            {
                "name": constellation.name or "calibrated",
                "frequency_hz": frequency_hz,
                "gamma": constellation.gamma.tolist(),
                "probabilities": constellation.probabilities.tolist(),
            }
        )

    def to_dict(self) -> dict[str, Any]:
        """Data for JSON or TOML that needs no other file."""
        heading = {"format_version": FORMAT_VERSION, "bstag_version": version("bstag")}
        return heading | self.model_dump(mode="json", exclude_none=True)

    def save(self, path: str | Path) -> Path:
        """Write the tag file."""
        write_text(path, tag_text(self.to_dict()))
        return Path(path)

    @property
    def circuit(self) -> Ladder | None:
        """The load's circuit, if it is known."""
        if self.ladder is None:
            return None
        end = self.end or ("short" if self.ladder[-1].place == "series" else "open")
        if self.board:
            return self.board.ladder(self.ladder, end)
        return Ladder(self.ladder, end, self.switch or Switch())

    @cached_property
    def layout(self) -> Layout | None:
        """The placed and routed board, if the tag has one."""
        return lay_out(self.board, self.circuit) if self.board and self.circuit else None

    @cached_property
    def board_model(self) -> BoardModel | None:
        """The circuit of that layout."""
        return BoardModel.of(self.layout, self.frequency_hz) if self.layout else None

    @property
    def state_count(self) -> int:
        circuit = self.circuit
        return 2**circuit.pins if circuit else len(self.states or self.gamma or ())

    @property
    def switches(self) -> int:
        """The number of control pins."""
        return max(1, (self.state_count - 1).bit_length())

    def antenna_ohm(self, frequency_hz: ArrayLike | None = None) -> ComplexArray:
        """Z_A, at the tag's frequency or at others."""
        if self.antenna is None:
            raise InputError(f"{self.name} gives only Γ, and no antenna. Use a tag that has one.")
        return self.antenna.impedance_at(self._frequencies(frequency_hz), self.frequency_hz)

    def gamma_at(self, frequency_hz: ArrayLike, factors: FloatArray | None = None) -> ComplexArray:
        """Γ of every state (the last axis), at one frequency or across a band.

        ``factors[n, k]`` multiplies the value of a circuit's part n at the frequency k. On a
        board, n counts the values that have a tolerance.
        """
        wanted = self._frequencies(frequency_hz)
        if self.gamma is not None:
            self._require_own_frequency(wanted)
            return np.tile(np.array(self.gamma), (*wanted.shape, 1))
        band = wanted.ravel()
        antenna = self.antenna_ohm(band)[:, None]
        circuit = self.circuit
        if self.board_model:
            gamma = gamma_against(self.board_model.s11(band, factors), REFERENCE_OHM, antenna)
        elif circuit:
            from bstag.circuit.network import ladder_s11

            s11 = ladder_s11(circuit, band, self.frequency_hz, factors)
            gamma = gamma_against(s11, REFERENCE_OHM, antenna)
        else:
            gamma = measured_gamma(self.states or (), band, antenna)
        if not np.all(np.abs(gamma) <= MAX_REFLECTION):
            raise InputError(
                f"{self.name}: a state has |Γ| = {np.abs(gamma).max():.3g} against this antenna, "
                "whose resistance is as small as the error of the measurements. Calibrate and "
                "measure again."
            )
        if circuit:
            gamma /= np.maximum(1, np.abs(gamma))  # rounding only
        return np.asarray(gamma.reshape(*wanted.shape, -1))

    def constellation(self, frequency_hz: float | None = None) -> Constellation:
        """The states, with the tag's probabilities or else equal ones."""
        own = frequency_hz in (None, self.frequency_hz)
        gamma = self._own_gamma if own else self.gamma_at(self._frequencies(frequency_hz))
        given = self.probabilities
        probabilities = None if given is None else np.array(given) / sum(given)
        return Constellation(gamma, probabilities, self.name, measured=self.ladder is None)

    def networks(self, frequency_hz: ArrayLike) -> "list[skrf.Network]":
        """Each state as a scikit-rf one-port whose power-wave reference is the antenna."""
        import skrf

        band = np.atleast_1d(self._frequencies(frequency_hz))
        axis, z0 = skrf.Frequency.from_f(band, unit="Hz"), self.antenna_ohm(band)[:, None]
        return [
            skrf.Network(frequency=axis, s=gamma, z0=z0, s_def="power", name=f"state{state}")
            for state, gamma in enumerate(self.gamma_at(band).T)
        ]

    def elements(self) -> list[Element]:
        """The circuit with all its parasitics, behind the antenna's equivalent RLC circuit."""
        circuit = self.circuit
        if circuit is None or self.antenna is None:
            raise InputError(f"{self.name} holds measurements and no circuit. Give a [[ladder]].")
        antenna = self.antenna.resonator(self.frequency_hz)
        if self.board_model:
            return self.board_model.behind(antenna)
        return elements_of(circuit, antenna, self.frequency_hz)

    def envelope(self, frequency_hz: float | None = None) -> Envelope:
        """Γ(t) while the tag switches, from the natural modes of each state.

        - Switches inject no charge, and off a board they take no time. An ideal one shares
          charge, or stops a coil's current, at once.
        - Γ(t) is the mean over the carrier's phase at a switching. The rest of one transient
          varies with twice that phase, and is left out.
        - Trapped charge drains through ``off_resistance_ohm``. No mode outlasts a time constant
          of 10,000 carrier cycles, even with ideal parts.
        - Lines are LC cells of at most 15°, which are exact at the carrier.
        - A measured state is one resonator with the antenna, with the pole −Z/|dZ/dω| for
          Z = Z_A + Z_L, and carries its current across a switching.
        - A board's hundreds of parasitics are projected on the modes that its switches excite.
        - Where no transient has more area than 1/20 of a sample, or a board's are over in half a
          sample, each goes whole into the sample of its switching.
        """
        if frequency_hz is not None and frequency_hz != self.frequency_hz:
            return self.at(frequency_hz).envelope()
        if self.gamma is not None:
            return StepEnvelope(self._own_gamma, self.time_constant_s or 0.0)
        if self.board is None:
            return CircuitEnvelope(self._own_gamma, self._modes)
        delay_s = self.switching_time_s
        prompt = CircuitEnvelope(self._own_gamma, self._modes, self.settling_time_s() - delay_s)
        return SlowOpening(prompt, delay_s)

    @property
    def switching_time_s(self) -> float:
        """How long a switch stays closed after its pin has fallen. Only a board's take time."""
        return self.board.switching_time_s if self.board else 0.0

    def settling_time_s(self, tolerance: float = 0.01) -> float:
        """The time after the worst switching from which Γ stays within ``tolerance`` of its end.

        Γ is averaged over a carrier cycle. The time is an upper bound, since it adds the sizes of
        the modes. Its inverse is the symbol rate up to which every symbol reaches its state.
        """
        if not 1e-9 <= tolerance < 1:
            raise InputError(f"the tolerance is {tolerance}. Give one from 1e-9 to below 1.")
        if self.gamma is None:
            if tolerance not in (known := self._settling_s):
                known[tolerance] = self._modes.settling_time_s(tolerance, self.frequency_hz)
            return self.switching_time_s + known[tolerance]
        step = max(np.abs(self._own_gamma - gamma).max() for gamma in self._own_gamma)
        return (self.time_constant_s or 0.0) * float(np.log(max(step / tolerance, 1)))

    @property
    def max_symbol_rate_hz(self) -> float | None:
        """The rate at which every symbol settles and the switches follow; None if there is none."""
        settling_s = self.settling_time_s()
        most_hz = self.board.max_symbol_rate_hz if self.board else np.inf
        return min(1 / settling_s, self.frequency_hz, most_hz) if settling_s else None

    def require_symbol_rate(self, rate_hz: float) -> None:
        """Refuse a symbol rate that the tag's switches cannot follow. Ideal ones follow any."""
        if self.board:
            self.board.require_symbol_rate(rate_hz)

    def at(self, frequency_hz: float, antenna: Antenna | None = None) -> Self:
        """The same parts at another frequency, and on another antenna if one is given."""
        wanted, own_hz = self._frequencies(frequency_hz), self.frequency_hz
        if self.gamma is not None:
            self._require_own_frequency(wanted)
        return self.replace(
            frequency_hz=frequency_hz,
            antenna=antenna or (self.antenna and self.antenna.moved(own_hz, frequency_hz)),
            ladder=self.ladder and [section.moved(own_hz, frequency_hz) for section in self.ladder],
        )

    def replace(self, **changes: Any) -> Self:
        """A checked copy with other values for some keys."""
        fields = {name: getattr(self, name) for name in type(self).model_fields}
        return validate(type(self), fields | changes, self.name)

    def __repr__(self) -> str:
        circuit, load = self.circuit, "measured" if self.states else "given as Γ"
        if circuit:
            parts = len(circuit.labels())
            load = f"a ladder of {parts} part{'s' * (parts > 1)}" + " on a board" * bool(self.board)
        frequency = format_quantity(self.frequency_hz, "Hz", 7)
        return f"<Tag {self.name!r:.60}: {self.state_count} states at {frequency}, {load}>"

    __str__ = __repr__

    def __eq__(self, other: object) -> bool:
        # Without this, cached arrays would be compared too.
        return isinstance(other, Tag) and self.model_dump() == other.model_dump()

    @cached_property
    def _own_gamma(self) -> ComplexArray:
        return self.gamma_at(self.frequency_hz)

    @cached_property
    def _settling_s(self) -> dict[float, float]:
        return {}

    @cached_property
    def _modes(self) -> Modes:
        frequency_hz, antenna = self.frequency_hz, complex(self.antenna_ohm())
        if self.states is None:
            few = self.board is not None
            return circuit_modes(self.elements(), self.switches, frequency_hz, antenna.real, few)
        assert self.antenna is not None
        slope = self.antenna.slope_ohm_s(frequency_hz)
        return measured_modes(self.states, frequency_hz, antenna, slope)

    def _frequencies(self, frequency_hz: ArrayLike | None) -> FloatArray:
        wanted = np.asarray(self.frequency_hz if frequency_hz is None else frequency_hz, float)
        require_carriers(wanted)
        return wanted

    def _require_own_frequency(self, wanted: FloatArray) -> None:
        if not np.allclose(wanted, self.frequency_hz, rtol=_CALIBRATION_SPAN, atol=0):
            raise InputError(
                f"{self.name} is known only at {format_quantity(self.frequency_hz, 'Hz')}. "
                "Use that frequency, or calibrate the tag at the other."
            )

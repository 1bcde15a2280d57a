"""A scenario: everything that decides a result."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import Field, model_validator

from bstag.capacity import alphabet
from bstag.circuit import load_tag
from bstag.coding.settings import CodingSettings
from bstag.errors import InputError
from bstag.files.settings import Settings, validate
from sim.scenario.ambient import AmbientSettings
from sim.scenario.bench import BenchSettings
from sim.scenario.sections import (
    BudgetSettings,
    ChannelSettings,
    FrameSettings,
    RadioSettings,
    TagSettings,
)

FORMAT_VERSION = 1
MAX_SYMBOLS = 10**8
MIN_SAMPLES_PER_SYMBOL = 4
MAX_SAMPLES_PER_SYMBOL = 10**5
MAX_SAMPLES = 10**10  # over all antennas: about an hour of simulation, or 40 GB of capture

RigName = Literal["model", "pluto-loopback", "pluto-board"]
# Values of ``link`` that name a rig, and stand for a carrier on that rig.
_RIG_ALIASES: dict[str, RigName] = {
    "pluto-loopback": "pluto-loopback",
    "pluto-board": "pluto-board",
}

# A new value for the first key would have no effect while the others stand, so it clears them.
_DISPLACES = {
    "tag.file": ("tag.alphabet", "tag.circuit", "tag.points"),
    "tag.alphabet": ("tag.file", "tag.circuit", "tag.points"),
    "radio.samples_per_symbol": ("radio.sample_rate_hz",),
    "channel.snr_db": ("channel.snr_reference_hz",),
    "channel.leakage_db": ("budget.isolation_db",),
    "budget": ("channel.snr_db", "channel.snr_reference_hz"),
}


class Scenario(Settings):
    """A tag, a channel and a radio. Get one from ``load_scenario``.

    ``bstag init`` prints every setting of every section, with its meaning; keys end in their unit.

    Attributes:
        link: What lights the tag: ``carrier`` (or ``bistatic``), ``monostatic`` or ``ambient``.
            ``pluto-loopback`` and ``pluto-board`` stand for a carrier on that rig.
        rig: Where the samples come from: ``model`` (the default), or one of those two.
        seed: One seed gives one result.
        symbols: How many are sent, pilots included.
        tag: The circuit or the constellation, and its clock.
        frame: Preambles and pilots.
        radio: The receiver's tuning, and the faults of its front end.
        channel: SNR, leakage, oscillator and echoes.
        budget: The link budget, used where ``channel.snr_db`` is not given.
        ambient: The source of an ambient link.
        bench: The levels on a bench.
        coding: The code for a file that is sent.

    Examples:
        >>> scenario = Scenario().with_settings({"tag.symbol_rate_hz": "50 kHz"})
        >>> scenario.sample_rate_hz, scenario.link_name, scenario.rig_name
        (1000000.0, 'carrier', 'model')
    """

    format_version: int = Field(FORMAT_VERSION, ge=1)
    name: str = Field("scenario", description="The report's title.")
    link: Literal[
        "carrier", "bistatic", "monostatic", "ambient", "pluto-loopback", "pluto-board"
    ] = Field("bistatic", description="carrier (or bistatic), monostatic, or ambient.")
    rig: RigName | None = Field(None, description="model, pluto-loopback or pluto-board.")
    seed: int = Field(1, ge=0, description="One seed gives one result.")
    symbols: int = Field(200_000, ge=256, le=MAX_SYMBOLS, description="Pilots included.")
    tag: TagSettings = TagSettings()
    frame: FrameSettings = FrameSettings()
    radio: RadioSettings = RadioSettings()
    channel: ChannelSettings = ChannelSettings()
    budget: BudgetSettings = BudgetSettings()
    ambient: AmbientSettings = AmbientSettings()
    bench: BenchSettings = BenchSettings()
    coding: CodingSettings = CodingSettings()

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.format_version > FORMAT_VERSION:
            raise ValueError("this scenario is for a newer bstag; upgrade to read it")
        if self.rig is not None and _RIG_ALIASES.get(self.link, self.rig) != self.rig:
            raise ValueError(f'link = "{self.link}" names another rig: set link = "carrier"')
        if self.sample_rate_hz < MIN_SAMPLES_PER_SYMBOL * self.tag.symbol_rate_hz:
            raise ValueError(
                f"the receiver needs {MIN_SAMPLES_PER_SYMBOL} samples a symbol or more: "
                "raise radio.sample_rate_hz or lower tag.symbol_rate_hz"
            )
        if abs(self.tone_offset_hz) >= self.sample_rate_hz / 2:
            raise ValueError("radio.tone_offset_hz must be less than half the sample rate")
        return self

    @property
    def sample_rate_hz(self) -> float:
        """The sample rate, as given or from the samples per symbol."""
        return self.radio.sample_rate_hz or self.radio.samples_per_symbol * self.tag.symbol_rate_hz

    @property
    def tone_offset_hz(self) -> float:
        """Where the carrier is put in the band."""
        if self.radio.tone_offset_hz is not None:
            return self.radio.tone_offset_hz
        return min(self.sample_rate_hz, self.radio.bandwidth_hz or self.sample_rate_hz) / 8

    @property
    def link_name(self) -> Literal["carrier", "ambient"]:
        """What lights the tag, whichever alias ``link`` holds."""
        return "ambient" if self.link == "ambient" else "carrier"

    @property
    def rig_name(self) -> RigName:
        """Where the samples come from, as ``rig`` or an alias in ``link`` says."""
        return self.rig or _RIG_ALIASES.get(self.link, "model")

    @property
    def on_bench(self) -> bool:
        """Whether this scenario needs a Pluto."""
        return self.rig_name != "model"

    def check_size(self, symbols: int | None = None) -> None:
        """Refuse a run of too many samples: of ``symbols``, by default the scenario's own."""
        per_symbol = self.sample_rate_hz / self.tag.symbol_rate_hz
        if per_symbol > MAX_SAMPLES_PER_SYMBOL:
            raise InputError(
                f"these settings give {per_symbol:.3g} samples a symbol, above the limit of "
                f"{MAX_SAMPLES_PER_SYMBOL:,}: lower radio.sample_rate_hz, or raise "
                "tag.symbol_rate_hz"
            )
        sent = (symbols or self.symbols) + self.frame.open_symbols
        if (samples := sent * per_symbol * self.radio.antennas) > MAX_SAMPLES:
            raise InputError(
                f"these settings give {samples:.3g} samples (symbols × samples a symbol × "
                f"antennas), above the limit of {MAX_SAMPLES:.0e}: send fewer symbols, or lower "
                "the sample rate"
            )

    def with_settings(self, changes: Mapping[str, Any]) -> "Scenario":
        """A copy with dotted keys changed, as in ``{"channel.snr_db": 5}``. None clears a key."""
        data = self.model_dump(exclude_none=True)
        changes = {key.strip().lower(): value for key, value in changes.items()}
        for key in changes:
            for displaced in _DISPLACES.get(key, ()) + _DISPLACES.get(key.split(".")[0], ()):
                _put(data, displaced, None)
        if "rig" in changes and self.link in _RIG_ALIASES:
            data["link"] = "carrier"
        if str(changes.get("link")) in _RIG_ALIASES:
            data.pop("rig", None)
        for key, value in changes.items():
            _put(data, key, value)
        return validate(Scenario, data, "the settings")

    def to_dict(self) -> dict[str, Any]:
        """The scenario as JSON- and TOML-ready data that needs no other file."""
        data = self.model_dump(mode="json", exclude_none=True)
        tag = self.tag
        if tag.file is not None and tag.circuit is None:
            data["tag"]["circuit"] = load_tag(tag.file).to_dict()
        if tag.alphabet is not None and tag.points is None and Path(tag.alphabet).is_file():
            states = alphabet(tag.alphabet)
            columns = (states.gamma.real, states.gamma.imag, states.probabilities)
            data["tag"]["points"] = [list(map(float, row)) for row in zip(*columns, strict=True)]
        return data

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> "Scenario":
        """The inverse of :meth:`to_dict`."""
        return validate(cls, dict(data), "the scenario")


def _put(data: dict[str, Any], key: str, value: Any) -> None:
    *sections, name = key.split(".")
    for section in sections:
        data = data.setdefault(section, {})
        if not isinstance(data, dict):
            raise InputError(f"{key}: {section} is a value, not a section; set it whole")
    if value is not None or name not in data:
        data[name] = value  # an unknown key stays, to be refused by name
    else:
        del data[name]

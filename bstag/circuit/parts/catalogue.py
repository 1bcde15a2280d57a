"""The catalogue: the packaged entries, behind those of a user's own file."""

from functools import cache
from importlib.resources import files
from pathlib import Path

from bstag.circuit.parts.figures import ChipFamily, StackUp, SwitchPart
from bstag.errors import InputError
from bstag.files.settings import Settings, parse_toml, read_toml, validate
from bstag.files.units import format_quantity


class Catalogue(Settings):
    """Where several entries suit a task, the first is taken."""

    switch: tuple[SwitchPart, ...] = ()
    chip: tuple[ChipFamily, ...] = ()
    stack_up: StackUp | None = None

    def switch_for(self, frequency_hz: float, name: str | None = None) -> SwitchPart:
        """The switch of that name or part number, or the first one for the frequency."""
        if name is None:
            for switch in self.switch:
                if switch.band_hz[0] <= frequency_hz <= switch.band_hz[1]:
                    return switch
            raise _nothing_for("switch", frequency_hz, [part.band_hz for part in self.switch])
        for switch in self.switch:
            if name.strip().casefold() in (switch.name.casefold(), switch.number.casefold()):
                switch.require_band(frequency_hz)
                return switch
        raise InputError(
            f"the catalogue has no switch {name!r:.40}. Choose one of "
            f"{', '.join(switch.name for switch in self.switch)}, or add it with --catalogue FILE."
        )

    def chips_for(self, frequency_hz: float) -> tuple[ChipFamily, ...]:
        """The families for a frequency, all in the package of the first."""
        fit = [chip for chip in self.chip if chip.band_hz[0] <= frequency_hz <= chip.band_hz[1]]
        if not fit:
            raise _nothing_for("chips", frequency_hz, [chip.band_hz for chip in self.chip])
        return tuple(chip for chip in fit if chip.package == fit[0].package)


def load_catalogue(path: str | Path | None = None) -> Catalogue:
    """The packaged catalogue, with the entries of a user's file in front."""
    packaged = _packaged()
    if path is None:
        return packaged
    data = read_toml(path)
    for key, value in data.items():
        if key.casefold() in ("switch", "chip") and isinstance(value, dict):
            data[key] = [value]  # one entry, headed [switch]
    own = validate(Catalogue, data, str(path))
    return Catalogue(
        switch=own.switch + packaged.switch,
        chip=own.chip + packaged.chip,
        stack_up=own.stack_up or packaged.stack_up,
    )


@cache
def _packaged() -> Catalogue:
    text = (files("bstag.circuit.parts") / "catalogue.toml").read_text(encoding="utf-8")
    return validate(Catalogue, parse_toml(text, "the catalogue"), "the catalogue")


def _nothing_for(what: str, frequency_hz: float, bands: list[tuple[float, float]]) -> InputError:
    low, high = (format_quantity(end, "Hz") for end in (min(min(bands)), max(map(max, bands))))
    return InputError(
        f"the catalogue has no {what} for {format_quantity(frequency_hz, 'Hz')}; its entries span "
        f"{low} to {high}. Add one with --catalogue FILE, or leave out --pcb."
    )

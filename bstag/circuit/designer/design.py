"""Designing a tag: from an antenna and a number of switches to a circuit and its rate."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from bstag.circuit.antenna import Antenna
from bstag.circuit.designer import discrete
from bstag.circuit.designer.climb import USUAL_STATES, Candidate, Climber
from bstag.circuit.designer.layout import Bench
from bstag.circuit.designer.parts import RealParts
from bstag.circuit.designer.search import best_first, explore, prune
from bstag.circuit.designer.topologies import TOPOLOGIES
from bstag.circuit.ladder import MAX_SWITCHES
from bstag.circuit.tag import Carrier, Tag
from bstag.circuit.tagfile import parse_antenna
from bstag.constellation.rate import alphabet_rate_bits
from bstag.constellation.shaping import optimal_probabilities
from bstag.errors import InputError
from bstag.files.settings import Settings, validate
from bstag.files.units import Decibels, format_quantity
from bstag.threads import one_thread
from bstag.typing import Progress

DEFAULT_FREQUENCY_HZ = 915e6

# Above this SNR the rate is rough and slow to evaluate; only the last climbs go there.
_SEARCH_SNR_DB = 26.0
_FEW_STATES = 32  # a circuit with fewer has few hills, and the search is shorter
_IDEAL_PART_BITS, _REAL_PART_BITS = 5e-5, 3e-3  # what a fixed part must add to be kept
_DISCRETE_FINALISTS = 2
_FINISH_EVALUATIONS = {False: 1500, True: 7000}  # ideal and real; for the progress bar alone


class DesignSettings(Settings):
    """What a design is asked to be. See :func:`design_tag`."""

    topology: str = "ladder"
    switches: int = Field(8, ge=1, le=MAX_SWITCHES)
    resistors: int | None = Field(None, ge=0)
    snr_db: Decibels = Field(20.0, ge=-30, le=60)
    frequency_hz: Carrier = DEFAULT_FREQUENCY_HZ
    antenna: Antenna = Antenna(impedance_ohm=50)
    parts: RealParts | None = None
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


@dataclass(frozen=True)
class Design:
    """A designed tag. Its rate comes from the tag as it is saved, not from the search."""

    tag: Tag
    rate_bits: float
    settings: DesignSettings
    evaluations: int
    free_values_rate_bits: float | None = None
    """With real parts: the rate before the values were taken from the E series."""
    rounded_rate_bits: float | None = None
    """With real parts: the rate if each value had only been rounded."""


def design_tag(
    topology: str = "ladder",
    switches: int = 8,
    snr_db: float = 20.0,
    *,
    resistors: int | None = None,
    antenna: Antenna | str | complex = 50,
    frequency_hz: float | str | None = None,
    parts: RealParts | Mapping[str, Any] | None = None,
    uniform: bool = False,
    effort: float = 1.0,
    seed: int = 0,
    name: str | None = None,
    progress: Progress | None = None,
) -> Design:
    """Maximise I(y; Γ) over the part values and, unless ``uniform``, the probabilities.

    ``topology`` is ``bank``, ``series``, ``ladder`` or ``rings``. ``switches`` counts control
    pins, of which ``resistors`` switch a resistor; the search chooses if that is None.
    ``parts=None`` means ideal parts, and ``parts={}`` the typical real ones for the frequency,
    with any keys of :class:`RealParts` changed. The time taken grows in step with ``effort``.

    >>> design = design_tag("bank", 2, snr_db=30, effort=0.1)
    >>> round(design.rate_bits, 3), design.tag.switches
    (2.0, 2)
    """
    settings = design_settings(
        antenna,
        frequency_hz,
        parts,
        topology=topology,
        switches=switches,
        resistors=resistors,
        snr_db=snr_db,
        uniform=uniform,
        effort=effort,
        seed=seed,
        name=name,
    )
    return run_design(settings, progress)


def design_settings(
    antenna: Antenna | str | complex,
    frequency_hz: float | str | None,
    parts: RealParts | Mapping[str, Any] | None,
    **others: Any,
) -> DesignSettings:
    """The arguments of :func:`design_tag`, checked and completed."""
    antenna = antenna if isinstance(antenna, Antenna) else parse_antenna(antenna)
    if frequency_hz is None:
        frequency_hz = _default_frequency_hz(antenna)
    asked = {"antenna": antenna, "frequency_hz": frequency_hz, **others}
    settings = validate(DesignSettings, asked, "the design")
    if isinstance(parts, Mapping):
        parts = RealParts.typical(settings.frequency_hz, parts)
    return settings.model_copy(update={"parts": parts})


def run_design(settings: DesignSettings, progress: Progress | None = None) -> Design:
    """The search itself."""
    # The matrices are small: more threads only slow them, and could change the last digits.
    with one_thread():
        return _design(settings, progress or (lambda _: None))


def _default_frequency_hz(antenna: Antenna) -> float:
    if antenna.measured and len(antenna.measured.frequency_hz) == 1:
        return antenna.measured.frequency_hz[0]
    if antenna.measured:
        source, span = antenna.measured.source, antenna.measured.span
        raise InputError(f"{source} covers {span}. Choose one with --frequency.")
    if antenna.kind == "coil":
        raise InputError('a coil needs a frequency. Give one, as in --frequency "13.56 MHz".')
    return DEFAULT_FREQUENCY_HZ


def _design(settings: DesignSettings, progress: Progress) -> Design:
    frequency_hz, pins = settings.frequency_hz, settings.switches
    antenna_ohm = complex(settings.antenna.impedance_at(frequency_hz, frequency_hz))
    bench, topology = (
        Bench(antenna_ohm, frequency_hz, settings.parts),
        TOPOLOGIES[settings.topology],
    )
    share = min(2**pins / _FEW_STATES, 1, (USUAL_STATES / 2**pins) ** 0.75)
    budget = int(settings.effort * topology.evaluations * share)
    patience = min(1.0, max(0.3, settings.effort))
    expected = budget + patience * _FINISH_EVALUATIONS[settings.parts is not None]

    def count() -> None:
        progress(min(climber.evaluations / expected, 0.99))

    climber = Climber(bench, min(settings.snr_db, _SEARCH_SNR_DB), settings.uniform, count)
    rng = np.random.default_rng(settings.seed)
    # Reactances carry more than resistances do, so more than half is never best.
    splits = range(pins // 2 + 1) if settings.resistors is None else [settings.resistors]
    draws = [partial(topology.draw, pins - count, count, bench, rng) for count in splits]
    finalists = explore(climber, list(draws), budget, rng)

    climber.snr_db = settings.snr_db
    if settings.parts is None:
        best = prune(climber, climber.climb(finalists[0], 50), _IDEAL_PART_BITS, int(80 * patience))
        climber.coarse = False
        design = _finish(climber.climb(best, int(300 * patience)), settings, climber)
    else:
        finalists = finalists[: _DISCRETE_FINALISTS if settings.effort >= 1 else 1]
        designs = [_buildable(finalist, settings, climber, patience) for finalist in finalists]
        design = max(designs, key=lambda design: design.rate_bits)
    progress(1.0)
    return replace(design, evaluations=climber.evaluations)


def _buildable(
    candidate: Candidate, settings: DesignSettings, climber: Climber, patience: float
) -> Design:
    candidate = prune(climber, climber.climb(candidate, 50), _REAL_PART_BITS, int(80 * patience))
    free = discrete.within_limits(climber, candidate, int(300 * patience))
    rounded = discrete.rounded(climber, free, 100)
    best = best_first([discrete.searched(climber, free, int(40 * patience)), rounded])[0]
    # The steps between values may have crossed into a better valley.
    free = best_first([free, climber.climb(discrete.released(best), int(300 * patience))])[0]
    return replace(
        _finish(best, settings, climber),
        free_values_rate_bits=_finish(free, settings, climber).rate_bits,
        rounded_rate_bits=_finish(rounded, settings, climber).rate_bits,
    )


def _finish(candidate: Candidate, settings: DesignSettings, climber: Climber) -> Design:
    parts, pins = settings.parts, settings.switches
    tag = Tag(
        name=settings.name or f"{settings.topology}-{pins}",
        description=(
            f"Topology {settings.topology}, {parts.series if parts else 'ideal'} parts, for "
            f"{settings.snr_db:g} dB at {format_quantity(settings.frequency_hz, 'Hz')}."
        ),
        frequency_hz=settings.frequency_hz,
        antenna=settings.antenna,
        switch=parts.switch if parts else None,
        ladder=tuple(candidate.draft.sections(climber.bench)),
        end=candidate.draft.end,
    )
    if not settings.uniform:
        shaped = optimal_probabilities(tag.constellation(), settings.snr_db).probabilities
        tag = tag.replace(probabilities=np.round(shaped, 8).tolist())
    rate_bits = alphabet_rate_bits(tag.constellation(), settings.snr_db)
    return Design(tag, rate_bits, settings, climber.evaluations)

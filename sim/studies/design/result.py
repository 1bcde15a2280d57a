"""A tag's result: its rate beside capacity, its band, its transients, and the files to build it."""

from typing import Any, Literal

import numpy as np
from pydantic import BaseModel

from bstag.capacity import capacity_curve_bits, passive_capacity
from bstag.circuit.designer.design import Design
from bstag.circuit.designer.parts import RealParts
from bstag.circuit.export import demonstration
from bstag.circuit.tag import Tag
from bstag.circuit.tolerance import rate_spread
from bstag.constellation import Constellation, alphabet_rate_bits
from bstag.errors import InputError
from sim.results.link import pairs
from sim.results.stored import Stored

DEFAULT_TRIALS = 300
_DEFAULT_BAND = 0.002  # of the frequency, in the tolerance study
_PLOTTED_BAND = 0.1
_BAND_POINTS, _ENVELOPE_POINTS = 41, 300

Pairs = list[tuple[float, float]]


class Spread(BaseModel):
    """The tolerance study."""

    tolerance: float
    capacitance_tolerance_f: float
    band_hz: tuple[float, float]
    p5_bits: float
    median_bits: float
    p95_bits: float
    rate_bits: list[float]


class Switching(BaseModel):
    """Γ(t) over a few symbols."""

    states: list[int]
    symbol_s: float
    time_s: list[float]
    gamma: Pairs


class DesignResult(Stored):
    """What ``bstag design`` and ``bstag tag --out`` store. ``scenario`` has the settings."""

    kind: Literal["design"] = "design"
    command: str | None = None
    tag: dict[str, Any]
    snr_db: float
    rate_bits: float
    capacity_bits: float
    uniform_rate_bits: float
    free_values_rate_bits: float | None = None
    rounded_rate_bits: float | None = None
    gamma: Pairs
    probabilities: list[float]
    antenna_ohm: tuple[float, float] | None = None
    switch_count: dict[str, int]
    settling_time_s: float
    max_symbol_rate_hz: float | None = None
    spread: Spread | None = None
    against_snr: dict[str, list[float]]
    against_frequency: dict[str, list[float]] | None = None
    switching: Switching | None = None
    warnings: list[str]


def design_result(
    design: Design, bandwidth_hz: float | None = None, trials: int = DEFAULT_TRIALS
) -> DesignResult:
    """The result of a design. One of real parts gets a tolerance study over ``bandwidth_hz``."""
    settings, tag = design.settings, design.tag
    result = tag_result(tag, settings.snr_db)
    result.scenario = settings.model_dump(mode="json", exclude_none=True)
    result.scenario["antenna"] = _without_points(result.scenario["antenna"])
    result.seed = settings.seed
    result.free_values_rate_bits = design.free_values_rate_bits
    result.rounded_rate_bits = design.rounded_rate_bits
    if settings.parts:
        result.spread = tolerance_study(
            tag, settings.snr_db, settings.parts, bandwidth_hz, trials, settings.seed
        )
    return result


def tag_result(tag: Tag, snr_db: float) -> DesignResult:
    """The result of any tag at an SNR."""
    states, circuit, settling_s = tag.constellation(), tag.circuit, tag.settling_time_s()
    snrs_db = np.clip(snr_db + np.arange(-20, 20.1, 1.25), -60, 100)
    antenna = None if tag.antenna is None else complex(tag.antenna_ohm())
    return DesignResult(
        tag=tag.to_dict(),
        snr_db=snr_db,
        rate_bits=alphabet_rate_bits(states, snr_db),
        capacity_bits=passive_capacity(snr_db).capacity_bits,
        uniform_rate_bits=alphabet_rate_bits(states.with_probabilities(None), snr_db),
        gamma=pairs(states.gamma),
        probabilities=states.probabilities.tolist(),
        antenna_ohm=None if antenna is None else (antenna.real, antenna.imag),
        switch_count=circuit.switch_count if circuit else {"pins": tag.switches},
        settling_time_s=settling_s,
        max_symbol_rate_hz=max_symbol_rate_hz(tag.frequency_hz, settling_s),
        against_snr={
            "snr_db": snrs_db.tolist(),
            "rate_bits": alphabet_rate_bits(states, snrs_db).tolist(),
            "capacity_bits": np.asarray(capacity_curve_bits(snrs_db)).tolist(),
        },
        against_frequency=_against_frequency(tag, snr_db),
        switching=_switching(tag) if settling_s else None,
        warnings=tag_warnings(tag),
    )


def tolerance_study(
    tag: Tag, snr_db: float, parts: RealParts, bandwidth_hz: float | None, trials: int, seed: int
) -> Spread:
    """The spread of the rate over the parts' tolerances and a band around the tag's frequency."""
    band_hz = study_band_hz(tag.frequency_hz, bandwidth_hz, _measured_range_hz(tag))
    spread = rate_spread(
        tag,
        snr_db,
        np.random.default_rng(seed),
        tolerance=parts.tolerance,
        capacitance_tolerance_f=parts.capacitance_tolerance_f,
        band_hz=band_hz,
        trials=trials,
    )
    return Spread(
        tolerance=parts.tolerance,
        capacitance_tolerance_f=parts.capacitance_tolerance_f,
        band_hz=band_hz,
        p5_bits=spread.percentile_bits(5),
        median_bits=spread.percentile_bits(50),
        p95_bits=spread.percentile_bits(95),
        rate_bits=spread.rate_bits.round(6).tolist(),
    )


def study_band_hz(
    frequency_hz: float, bandwidth_hz: float | None, known_hz: tuple[float, float] = (0, np.inf)
) -> tuple[float, float]:
    """The ends of a band. Only the default one is cut to where the antenna is known."""
    if bandwidth_hz is None:
        ends = frequency_hz * (1 + _DEFAULT_BAND * np.array([-0.5, 0.5]))
        return float(max(ends[0], known_hz[0])), float(min(ends[1], known_hz[1]))
    if not 0 <= bandwidth_hz <= frequency_hz:
        raise InputError("the bandwidth must lie between 0 and the frequency. Give a smaller one.")
    return frequency_hz - bandwidth_hz / 2, frequency_hz + bandwidth_hz / 2


def max_symbol_rate_hz(frequency_hz: float, settling_time_s: float) -> float | None:
    """The rate at which every symbol still settles; None for a tag without transients."""
    return min(1 / settling_time_s, frequency_hz) if settling_time_s else None


def tag_warnings(tag: Tag) -> list[str]:
    """What a user should know before relying on a tag's states."""
    warnings = []
    if (largest := np.abs(tag.constellation().gamma).max()) > 1 + 1e-6:
        warnings.append(
            f"a state has |Γ| = {largest:.4f}, above 1 by an error of measurement; "
            "it is used as measured"
        )
    measurements = [*(tag.states or ()), tag.antenna and tag.antenna.measured]
    names = [m.source for m in measurements if m and m.source.casefold().endswith("2p")]
    if names:
        warnings.append(
            f"{names[0]} has two ports; S11 is used, with port 2 ended in its reference"
        )
    return warnings


def _measured_range_hz(tag: Tag) -> tuple[float, float]:
    measurements = [m for m in (*(tag.states or ()), tag.antenna and tag.antenna.measured) if m]
    return (
        max((m.frequency_hz[0] for m in measurements), default=0.0),
        min((m.frequency_hz[-1] for m in measurements), default=np.inf),
    )


def _against_frequency(tag: Tag, snr_db: float) -> dict[str, list[float]] | None:
    low, high = study_band_hz(tag.frequency_hz, _PLOTTED_BAND * tag.frequency_hz)
    known = _measured_range_hz(tag)
    band_hz = np.linspace(max(low, known[0]), min(high, known[1]), _BAND_POINTS)
    if tag.gamma is not None or band_hz[0] >= band_hz[-1]:
        return None
    band_hz = np.unique(np.append(band_hz, tag.frequency_hz))
    try:
        gammas = tag.gamma_at(band_hz)
    except InputError:
        return None  # the antenna's model or measurement does not hold over the whole band
    probabilities = tag.constellation().probabilities
    states = (Constellation(gamma, probabilities, measured=True) for gamma in gammas)
    return {
        "frequency_hz": band_hz.tolist(),
        "rate_bits": [alphabet_rate_bits(each, snr_db) for each in states],
    }


def _switching(tag: Tag) -> Switching:
    states, symbol_s = demonstration(tag)
    # Means over whole carrier cycles leave out what lies near 0 Hz and twice the carrier.
    cycles = round(2.25 * symbol_s * tag.frequency_hz)
    edges = np.arange(0, cycles + 1, max(1, cycles // _ENVELOPE_POINTS)) / tag.frequency_hz
    edges -= round(symbol_s * tag.frequency_hz / 4) / tag.frequency_hz
    gamma = tag.envelope().mean_gamma(np.array(states), symbol_s * np.arange(-1.0, 2), edges)
    time_s = (edges[1:] + edges[:-1]) / 2
    return Switching(states=states, symbol_s=symbol_s, time_s=time_s.tolist(), gamma=pairs(gamma))


def _without_points(antenna: dict[str, Any]) -> dict[str, Any]:
    """A measured antenna by its file's name. Its points are stored once, in the tag."""
    return {"file": antenna["measured"]["source"]} if "measured" in antenna else antenna

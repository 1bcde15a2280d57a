"""A tag's result: its rate beside capacity, its band, its transients, and the files to build it."""

from typing import Any, Literal

import numpy as np
from pydantic import BaseModel

from bstag.capacity import capacity_curve_bits, passive_capacity
from bstag.capacity.elliptic import elliptic_capacity_bits
from bstag.circuit.designer.design import Design
from bstag.circuit.export import demonstration
from bstag.circuit.tag import Tag
from bstag.circuit.tolerance import rate_in_noise, rate_spread
from bstag.constellation import Constellation, NoiseShape, alphabet_rate_bits
from bstag.errors import InputError
from sim.results.link import pairs
from sim.results.stored import Stored
from sim.studies.design.parts import (
    IDEAL_PARTS,
    BoardFacts,
    PartsModel,
    board_facts,
    board_warnings,
    parts_model,
)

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


class NoiseGain(BaseModel):
    """The noise that a design is for, and what knowing its shape gains."""

    covariance: list[list[float]]
    """Over Re Γ and Im Γ, at the design's SNR."""
    circular_design_rate_bits: float
    """What a design for circular noise of the same power carries in this noise."""
    gain_bits: float
    circular_noise_rate_bits: float
    """What this design carries in circular noise of the same power."""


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
    parts_model: PartsModel | None = None
    board: BoardFacts | None = None
    noise: NoiseGain | None = None
    spread: Spread | None = None
    against_snr: dict[str, list[float]]
    against_frequency: dict[str, list[float]] | None = None
    switching: Switching | None = None
    warnings: list[str]


def design_result(
    design: Design, bandwidth_hz: float | None = None, trials: int = DEFAULT_TRIALS
) -> DesignResult:
    """Everything that the report of a design shows.

    Args:
        design: From :func:`bstag.design_tag`. One of real parts gets a tolerance study.
        bandwidth_hz: The band of that study; 0.2 % of the carrier if None.
        trials: How many tags it draws.

    Returns:
        The result, for :func:`save_design`.

    Examples:
        >>> from bstag import design_tag
        >>> result = design_result(design_tag("bank", 2, snr_db=30, effort=0.1))
        >>> round(result.rate_bits, 3), result.parts_model
        (2.0, 'ideal')
    """
    settings, tag, noise = design.settings, design.tag, design.settings.noise
    result = _nominal_result(tag, settings.snr_db, noise)
    result.scenario = settings.model_dump(mode="json", exclude_none=True)
    result.scenario["antenna"] = _without_points(result.scenario["antenna"])
    result.seed = settings.seed
    result.free_values_rate_bits = design.free_values_rate_bits
    result.rounded_rate_bits = design.rounded_rate_bits
    if parts := settings.parts or settings.pcb:
        least_f = settings.parts.capacitance_tolerance_f if settings.parts else 0.0
        result.spread = _tolerance_study(
            tag, result, noise, bandwidth_hz, trials, parts.tolerance, least_f
        )
    else:
        result.warnings.append(IDEAL_PARTS)
    if noise and (plain_bits := design.circular_design_rate_bits) is not None:
        result.noise = NoiseGain(
            covariance=(noise.covariance * 10 ** ((noise.snr_db - settings.snr_db) / 10)).tolist(),
            circular_design_rate_bits=plain_bits,
            gain_bits=result.rate_bits - plain_bits,
            circular_noise_rate_bits=alphabet_rate_bits(tag.constellation(), settings.snr_db),
        )
    return result


def tag_result(tag: Tag, snr_db: float, noise: NoiseShape | None = None) -> DesignResult:
    """Everything that the report of any tag shows.

    Args:
        tag: A circuit, a measured tag or a calibrated one. A board gets a tolerance study.
        snr_db: ρ, the SNR of a symbol at |Γ| = 1.
        noise: The shape of noise that is not circular. The capacity is then a bound for it.

    Returns:
        The result, for :func:`save_design`.

    Examples:
        >>> from bstag import load_tag
        >>> result = tag_result(load_tag("bank-ideal"), 20)
        >>> round(result.rate_bits, 2), round(result.capacity_bits, 2)
        (5.37, 5.58)
    """
    result = _nominal_result(tag, snr_db, noise)
    if tag.board:
        result.spread = _tolerance_study(tag, result, noise)
    return result


def _nominal_result(tag: Tag, snr_db: float, noise: NoiseShape | None) -> DesignResult:
    states, circuit, settling_s = tag.constellation(), tag.circuit, tag.settling_time_s()
    snrs_db = np.clip(snr_db + np.arange(-20, 20.1, 1.25), -60, 100)
    antenna = None if tag.antenna is None else complex(tag.antenna_ohm())
    if noise is None:
        capacity_bits = passive_capacity(snr_db).capacity_bits
        capacities_bits = np.asarray(capacity_curve_bits(snrs_db)).tolist()
    else:
        snrs_db = snrs_db[::2]  # each bound takes a search
        capacity_bits = elliptic_capacity_bits(noise, snr_db)
        capacities_bits = [elliptic_capacity_bits(noise, each_db) for each_db in snrs_db]
    return DesignResult(
        tag=tag.to_dict(),
        snr_db=snr_db,
        rate_bits=rate_in_noise(states, snr_db, noise),
        capacity_bits=capacity_bits,
        uniform_rate_bits=rate_in_noise(states.with_probabilities(None), snr_db, noise),
        gamma=pairs(states.gamma),
        probabilities=states.probabilities.tolist(),
        antenna_ohm=None if antenna is None else (antenna.real, antenna.imag),
        switch_count=circuit.switch_count if circuit else {"pins": tag.switches},
        settling_time_s=settling_s,
        max_symbol_rate_hz=tag.max_symbol_rate_hz,
        parts_model=parts_model(tag),
        board=board_facts(tag),
        against_snr={
            "snr_db": snrs_db.tolist(),
            "rate_bits": [rate_in_noise(states, each_db, noise) for each_db in snrs_db],
            "capacity_bits": capacities_bits,
        },
        against_frequency=_against_frequency(tag, snr_db, noise),
        switching=_switching(tag) if settling_s else None,
        warnings=tag_warnings(tag),
    )


def _tolerance_study(
    tag: Tag,
    nominal: DesignResult,
    noise: NoiseShape | None,
    bandwidth_hz: float | None = None,
    trials: int = DEFAULT_TRIALS,
    tolerance: float = 0.0,
    least_f: float = 0.0,
) -> Spread:
    """The spread of the rate over the parts' tolerances and a band around the tag's frequency."""
    band_hz = study_band_hz(tag.frequency_hz, bandwidth_hz, _measured_range_hz(tag))
    spread = rate_spread(
        tag,
        nominal.snr_db,
        np.random.default_rng(nominal.seed or 0),
        tolerance=tolerance,
        capacitance_tolerance_f=least_f,
        band_hz=band_hz,
        trials=trials,
        noise=noise,
    )
    return Spread(
        tolerance=tolerance,
        capacitance_tolerance_f=least_f,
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
    return warnings + board_warnings(tag)


def _measured_range_hz(tag: Tag) -> tuple[float, float]:
    measurements = [m for m in (*(tag.states or ()), tag.antenna and tag.antenna.measured) if m]
    return (
        max((m.frequency_hz[0] for m in measurements), default=0.0),
        min((m.frequency_hz[-1] for m in measurements), default=np.inf),
    )


def _against_frequency(
    tag: Tag, snr_db: float, noise: NoiseShape | None
) -> dict[str, list[float]] | None:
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
        "rate_bits": [rate_in_noise(each, snr_db, noise) for each in states],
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

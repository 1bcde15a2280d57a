"""Designing a tag: from an antenna and a number of switches to a circuit and its rate."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bstag.circuit.antenna import Antenna
from bstag.circuit.designer import discrete
from bstag.circuit.designer.climb import USUAL_STATES, Candidate, Climber
from bstag.circuit.designer.parts import RealParts
from bstag.circuit.designer.search import best_first, explore, prune
from bstag.circuit.designer.task import DesignSettings, design_settings
from bstag.circuit.designer.topologies import TOPOLOGIES
from bstag.circuit.tag import Tag
from bstag.circuit.tolerance import rate_in_noise
from bstag.constellation.noise import NoiseShape
from bstag.constellation.shaping import optimal_probabilities
from bstag.display import Shown
from bstag.files.units import format_quantity
from bstag.threads import one_thread
from bstag.typing import Progress, part_of

# Above this SNR the rate is rough and slow to evaluate; only the last climbs go there.
_SEARCH_SNR_DB = 26.0
_FEW_STATES = 32  # a circuit with fewer has few hills, and the search is shorter
_IDEAL_PART_BITS, _REAL_PART_BITS = 5e-5, 3e-3  # what a fixed part must add to be kept
_DISCRETE_FINALISTS = 2
_FINISH_EVALUATIONS = {False: 1500, True: 7000}  # ideal and real; for the progress bar alone


@dataclass(frozen=True, repr=False)
class Design(Shown):
    """A designed tag. Its rate comes from the tag as it is saved, not from the search."""

    tag: Tag
    rate_bits: float
    settings: DesignSettings
    evaluations: int
    free_values_rate_bits: float | None = None
    """With real parts: the rate before the values were taken from the E series."""
    rounded_rate_bits: float | None = None
    """With real parts: the rate if each value had only been rounded."""
    circular_design_rate_bits: float | None = None
    """For noise with a shape: what a design for circular noise of that power carries in it."""

    def __repr__(self) -> str:
        settings = self.settings
        return (
            f"<Design {self.tag.name!r:.60}: {self.rate_bits:.3f} bit per symbol at "
            f"{settings.snr_db:.4g} dB, {self.tag.switches} pins, {settings.parts_text}>"
        )


def design_tag(
    topology: str = "ladder",
    switches: int = 8,
    snr_db: float | None = None,
    *,
    resistors: int | None = None,
    antenna: Antenna | str | complex = 50,
    frequency_hz: float | str | None = None,
    parts: RealParts | Mapping[str, Any] | None = None,
    pcb: bool | Mapping[str, Any] = False,
    noise: NoiseShape | ArrayLike | None = None,
    uniform: bool = False,
    effort: float = 1.0,
    seed: int = 0,
    name: str | None = None,
    progress: Progress | None = None,
) -> Design:
    """Design a switched load: maximise I(y; Γ) over its part values and its probabilities.

    Short runs of Adam's rule rank many random starts, and try the best again with a few values
    perturbed. L-BFGS on exact gradients finishes the winners, and each fixed part that adds almost
    nothing is dropped. Real parts are then set to values that are sold, one at a time and the most
    critical first, while the others make up for each; a search among neighbouring values follows.
    On a board, every step sees the pads, tracks, vias and bias of the layout, and dropping a part
    shortens that layout. Another processor may round differently, and so end in another circuit
    of about the same rate.

    Args:
        topology: ``bank``, ``series``, ``ladder`` or ``rings``.
        switches: The control pins, 1 to 12, which give 2^L states.
        snr_db: ρ, the SNR of a symbol at |Γ| = 1. By default that of ``noise``, or else 20 dB.
        resistors: How many pins switch a resistor; the search chooses if None.
        antenna: An impedance in ohms, a ``.s1p`` file, ``dipole[:LENGTH]`` or ``coil:L:Q``.
        frequency_hz: The carrier; 915 MHz by default.
        parts: None for ideal parts, or ``{}`` for typical lossy ones, with any keys of
            :class:`RealParts` changed. With ``pcb``, only ``series`` and ``tolerance`` apply.
        pcb: True to lay out a board of catalogue parts, or a mapping with any of ``switch`` (a
            name in the catalogue), ``catalogue`` (a file of more parts), ``balanced`` (by default
            true of a dipole and a coil) and ``pin_v`` (the level of the pins, 5 V by default).
        noise: Noise that is not circular: ``sim.measured_noise(result)``, or its 2 × 2 covariance
            over Re Γ and Im Γ. A second search, for circular noise, shows what this gains.
        uniform: Hold the states equally likely.
        effort: The length of the search, and so its time.
        seed: Of the random starts.
        name: The tag's.
        progress: Called with the fraction done.

    Returns:
        The design, with its ``tag``, and the ``rate_bits`` computed anew from that tag.

    Examples:
        >>> design_tag("bank", 2, snr_db=30, effort=0.1)
        <Design 'bank-2': 2.000 bit per symbol at 30 dB, 2 pins, ideal parts>
    """
    settings = design_settings(
        antenna,
        frequency_hz,
        parts,
        pcb,
        noise,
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


def run_design(settings: DesignSettings, progress: Progress | None = None) -> Design:
    """The search itself."""
    # The matrices are small: more threads only slow them, and could change the last digits.
    report = progress or (lambda _: None)
    with one_thread():
        if settings.noise is None:
            return _design(settings, report)
        circular = settings.model_copy(update={"noise_covariance": None})
        plain = _design(circular, part_of(report, 0, 0.4) or report)
        shaped = _design(settings, part_of(report, 0.4, 1) or report)
        # Where the noise is nearly circular, the first search may have been the luckier.
        reused = _shaped(plain.tag.replace(description=shaped.tag.description), settings)
        best = max(shaped, reused, key=lambda design: design.rate_bits)
        plain_bits = rate_in_noise(plain.tag.constellation(), settings.snr_db, settings.noise)
    evaluations = plain.evaluations + shaped.evaluations
    return replace(best, evaluations=evaluations, circular_design_rate_bits=plain_bits)


def _design(settings: DesignSettings, progress: Progress) -> Design:
    pins, bench, topology = settings.switches, settings.bench(), TOPOLOGIES[settings.topology]
    share = min(2**pins / _FEW_STATES, 1, (USUAL_STATES / 2**pins) ** 0.75)
    budget = int(settings.effort * topology.evaluations * share)
    patience = min(1.0, max(0.3, settings.effort))
    expected = budget + patience * _FINISH_EVALUATIONS[bench.parts is not None]

    def count() -> None:
        progress(min(climber.evaluations / expected, 0.99))

    search_db, search_noise = _search_noise(settings)
    climber = Climber(bench, search_db, settings.uniform, count, search_noise)
    rng = np.random.default_rng(settings.seed)
    # Reactances carry more than resistances do, so more than half is never best.
    splits = range(pins // 2 + 1) if settings.resistors is None else [settings.resistors]
    draws = [partial(topology.draw, pins - count, count, bench, rng) for count in splits]
    finalists = explore(climber, list(draws), budget, rng)

    climber = replace(climber, snr_db=settings.snr_db, noise=settings.noise)
    if bench.parts is None:
        best = prune(climber, climber.climb(finalists[0], 50), _IDEAL_PART_BITS, int(80 * patience))
        climber.coarse = False
        design = _finish(climber.climb(best, int(300 * patience)), settings, climber)
    else:
        finalists = finalists[: _DISCRETE_FINALISTS if settings.effort >= 1 else 1]
        designs = [_buildable(finalist, settings, climber, patience) for finalist in finalists]
        design = max(designs, key=lambda design: design.rate_bits)
    progress(1.0)
    return replace(design, evaluations=climber.evaluations)


def _search_noise(settings: DesignSettings) -> tuple[float, NoiseShape | None]:
    """The SNR and the noise for the rough search, in which no axis is too quiet."""
    if (noise := settings.noise) is None:
        return min(settings.snr_db, _SEARCH_SNR_DB), None
    variances, axes = np.linalg.eigh(noise.covariance)
    variances *= 10 ** ((noise.snr_db - settings.snr_db) / 10)
    rough = NoiseShape(axes * np.maximum(variances, 10 ** (-_SEARCH_SNR_DB / 10) / 2) @ axes.T)
    return rough.snr_db, rough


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
    tag = Tag(
        name=settings.name or f"{settings.topology}-{settings.switches}",
        description=(
            f"Topology {settings.topology}, {settings.parts_text}, for {settings.snr_db:.6g} dB"
            f"{' of a measured noise' * bool(settings.noise)} "
            f"at {format_quantity(settings.frequency_hz, 'Hz')}."
        ),
        frequency_hz=settings.frequency_hz,
        antenna=settings.antenna,
        switch=settings.parts.switch if settings.parts else None,
        ladder=tuple(candidate.draft.sections(climber.bench)),
        board=settings.board,
        end=candidate.draft.end,
    )
    return _shaped(tag, settings)


def _shaped(tag: Tag, settings: DesignSettings) -> Design:
    snr_db, noise = settings.snr_db, settings.noise
    if not settings.uniform:
        shaped = optimal_probabilities(tag.constellation(), snr_db, noise).probabilities
        tag = tag.replace(probabilities=np.round(shaped, 8).tolist())
    return Design(tag, rate_in_noise(tag.constellation(), snr_db, noise), settings, 0)

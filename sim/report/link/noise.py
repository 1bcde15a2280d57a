"""What the noise's shape gains and what the oscillator costs, for a link's report."""

import math
from collections.abc import Iterator

import numpy as np
from scipy.interpolate import PchipInterpolator

from bstag.capacity import capacity_curve_bits
from bstag.capacity.elliptic import elliptic_capacity_bits
from bstag.constellation import Constellation, NoiseShape, alphabet_rate_bits
from bstag.constellation.snr import MAX_SNR_DB, MIN_SNR_DB
from bstag.files.units import format_quantity
from bstag.typing import FloatArray
from sim.report.kit.page import Block, Table
from sim.report.kit.wording import count, fixed, sentence
from sim.results.link import LinkResult

_SEEN_BITS = 0.005  # smaller gains and costs are not worth a section
_KNOTS = 6  # of a curve, each of which takes a search


def noise_blocks(link: LinkResult) -> Iterator[Block]:
    """Nothing where the noise is circular and white, and the oscillator costs nothing."""
    noise, unit = link.noise, f"bit/{link.symbol_name}"
    if noise is None:
        return
    cost_bits, estimates = noise.oscillator_cost_bits, link.estimates
    gain_bits = noise.whitening_gain_bits + noise.prediction_gain_bits
    references = round(estimates.get("reference_channels", 0))
    if max(cost_bits, gain_bits) < _SEEN_BITS and not references:
        return
    (quiet, noisy), axes = np.linalg.eigh(noise.covariance)
    angle_deg = (math.degrees(math.atan2(axes[1, 1], axes[0, 1])) + 90) % 180 - 90
    ratio_db = 10 * math.log10(noisy / quiet)
    said = [
        f"The noise that the detector is left with is {fixed(ratio_db, 1)} dB "
        f"stronger along one axis of the Γ plane, at {fixed(angle_deg, 0)}°, than across it."
    ]
    if cost_bits >= _SEEN_BITS:
        said.append(
            "That axis lies at a right angle to the leaked carrier, as phase noise does. The "
            f"oscillator costs {fixed(cost_bits)} {unit}."
        )
    elif "phase_noise_share" in estimates:
        said.append(f"Phase noise on the leaked carrier costs under {_SEEN_BITS} {unit}.")
    if references:
        verb = "holds" if references == 1 else "hold"
        said.append(f"{count(references, 'channel')} {verb} no tag, and served as a reference.")
    if "tone_hz" in estimates:
        said.append(f"A spur at {format_quantity(estimates['tone_hz'], 'Hz', 3)} was removed.")
    yield " ".join(said)

    whitened_bits = noise.circular_rate_bits + noise.whitening_gain_bits
    rows = [
        ("Taken as circular and white", noise.circular_rate_bits, link.circular_capacity_bits),
        ("Whitened", whitened_bits, None),
        ("And predicted from earlier symbols", link.constellation_rate_bits, link.capacity_bits),
    ]
    if cost_bits >= _SEEN_BITS:
        rows.append(("Without phase noise", link.constellation_rate_bits + cost_bits, None))
    yield Table(
        ["Noise", "Constellation", "Capacity"],
        [[name, fixed(bits), "—" if most is None else fixed(most)] for name, bits, most in rows],
        f"Computed rates in {unit}. The measured rate belongs to the third row.",
    )
    if noise.remedies:
        yield Table(
            ["Remedy", unit, "What to change"],
            [[r.name.capitalize(), fixed(r.bits), sentence(r.advice)] for r in noise.remedies],
            "What each change alone would win back, computed from the measured noise.",
        )


def is_shaped(link: LinkResult) -> bool:
    """Whether the link's capacity is not the one for circular white noise."""
    return link.circular_capacity_bits not in (None, link.capacity_bits)


def shaped_curves(link: LinkResult, snr_db: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The capacity and the constellation's rate, were the measured noise scaled to these SNRs."""
    gamma = np.array(link.states.learned_gamma) @ [1, 1j]
    states = Constellation(gamma, link.states.probabilities, measured=True)
    if link.noise is None:
        levels_db = snr_db + link.estimates.get("prediction_gain_db", 0)
        levels_db = np.clip(levels_db, MIN_SNR_DB, MAX_SNR_DB)
        return capacity_curve_bits(levels_db, "resistive"), alphabet_rate_bits(states, levels_db)
    noise = NoiseShape(link.noise.covariance)
    knots_db = np.unique(
        np.append(np.linspace(snr_db[0], snr_db[-1], _KNOTS), link.snr_db).round(3)
    )
    levels_db = np.clip(knots_db + noise.snr_db - link.snr_db, MIN_SNR_DB, MAX_SNR_DB)
    capacity = [elliptic_capacity_bits(noise, level_db) for level_db in levels_db]
    rate = alphabet_rate_bits(noise.whitened(states), levels_db)
    return PchipInterpolator(knots_db, capacity)(snr_db), PchipInterpolator(knots_db, rate)(snr_db)

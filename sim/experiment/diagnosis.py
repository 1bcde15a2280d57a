"""Where the bits went, what to change, and what to beware of."""

import math
from collections.abc import Callable, Mapping

import numpy as np

from bstag.constellation import Constellation, NoiseShape, alphabet_rate_bits
from bstag.typing import FloatArray
from receiver.metrics import MeasuredRate
from sim.results.link import LinkResult, Loss
from sim.results.noise import Remedy

_SETTLING_DB = 0.25  # an equaliser that costs more is undoing settling, not just the band's edge
# Interference that the equaliser leaves, and the edges' jitter, add about as much again.
_SETTLING_PER_GAIN = 2.0
_WORTH_A_REMEDY_BITS, _TEN_DB = 0.02, 10.0
_CLIPPED_SHARE = 1e-4  # fewer clipped values are noise peaks
_QUANTISATION_SHARE = 0.1  # of the noise: about 0.5 dB
_ELLIPTICITY = 0.1
_OUTLIER_SHARE = 1e-3
_FEW_SYMBOLS = 1000

_ADVICE = {
    "alphabet": "Use more states, spread over the disk: bstag design finds them for this SNR.",
    "pilots": "Space the pilots more widely (frame.pilot_spacing), if the channel holds still.",
    "settling": "Lower the symbol rate or the tag's Q, widen the receiver's band, or avoid echoes. "
    "A sweep over tag.symbol_rate_hz finds the most bit/s.",
    "phase noise": "Reduce the leakage, which carries it: part the antennas, cross their "
    "polarisations, or cancel the carrier before the receiver. Or record the carrier on a second "
    "channel.",
    "the rest": "Take more samples a symbol and a longer capture, and attend to any warnings.",
}
_REMEDIES = {
    "less leakage": "Lower the leakage or the oscillator's phase noise by 10 dB.",
    "reference channel": "Record the carrier alone on a second channel of the same radio, 10 dB "
    "above the leakage on the first. The receiver finds such a channel by itself.",
    "shaping": "Put the states where this noise lets them be told apart, with bstag design --noise "
    "or run --noise. This gain is the most that any tag could have, and holds while nothing moves.",
}


def available_snr_db(snr_db: float, estimates: Mapping[str, float]) -> float:
    """The SNR that thermal noise alone would leave. It is no lower than that on the quiet axis."""
    return min(max(_quiet_db(snr_db, estimates), estimates.get("thermal_snr_db", snr_db)), 100.0)


def _quiet_db(snr_db: float, estimates: Mapping[str, float]) -> float:
    """The SNR without the phase noise."""
    return snr_db - 10 * math.log10(max(1 - estimates.get("phase_noise_share", 0), 1e-10))


def account(result: LinkResult, rate_at: Callable[[float], float]) -> list[Loss]:
    """Split the gap from the capacity at the available SNR down to the net rate.

    ``rate_at`` gives the constellation's rate in circular noise. A cause gets only as much as its
    own evidence explains: phase noise the excess at a right angle to the carrier, and settling
    what goes with the equaliser's noise gain. What is left stays unattributed.
    """
    assert result.available_snr_db is not None and result.available_capacity_bits is not None
    estimates, available_db = result.estimates, result.available_snr_db
    quiet_db = min(_quiet_db(result.snr_db, estimates), available_db)
    available_bits, left_bits = rate_at(available_db), result.constellation_rate_bits
    quiet_bits = max(rate_at(quiet_db), left_bits) if quiet_db > result.snr_db else left_bits
    settling_bits = 0.0
    if (gain_db := estimates.get("equaliser_noise_gain_db", 0)) > _SETTLING_DB:
        settled_db = max(quiet_db, available_db - _SETTLING_PER_GAIN * gain_db)
        settling_bits = max(available_bits - max(rate_at(settled_db), quiet_bits), 0)
    bits = {
        "alphabet": max(result.available_capacity_bits - available_bits, 0),
        "pilots": result.rate_bits - result.net_rate_bits,
        "settling": settling_bits,
        "phase noise": quiet_bits - left_bits,
    }
    bits["the rest"] = result.available_capacity_bits - result.net_rate_bits - sum(bits.values())
    losses = (Loss(name=name, bits=value, advice=_ADVICE[name]) for name, value in bits.items())
    return sorted(losses, key=lambda loss: -loss.bits)


def remedies(
    result: LinkResult, states: Constellation, covariance: FloatArray, cost_bits: float
) -> list[Remedy]:
    """What would win back the oscillator's cost, the largest gain first."""
    if cost_bits < _WORTH_A_REMEDY_BITS or result.capacity_kind != "passive":
        return []
    (quiet, noisy), axes = np.linalg.eigh(covariance)

    def gain_bits(excess: float) -> float:
        noise = NoiseShape(axes * [quiet, quiet + excess] @ axes.T)
        rate_bits = float(alphabet_rate_bits(noise.whitened(states), noise.snr_db))
        return min(max(rate_bits - result.constellation_rate_bits, 0), cost_bits)

    excess = noisy - quiet
    bits = {
        "less leakage": gain_bits(excess / _TEN_DB),
        "shaping": result.capacity_bits - result.constellation_rate_bits,
    }
    if not result.estimates.get("reference_channels"):
        # The reference's own thermal noise is what limits the cancellation.
        bits["reference channel"] = gain_bits(excess * quiet / (quiet + _TEN_DB * excess))
    found = (Remedy(name=name, bits=value, advice=_REMEDIES[name]) for name, value in bits.items())
    return sorted(found, key=lambda remedy: -remedy.bits)


def warnings_for(
    result: LinkResult, measured: MeasuredRate, breaks: int, missing: int
) -> list[str]:
    """What casts doubt on a result, or has spoiled it."""
    estimates, found = result.estimates, []
    if (clipped := estimates.get("clipped_share", 0)) > _CLIPPED_SHARE:
        found.append(
            f"The ADC clipped {100 * clipped:.2g} % of the values. Lower the receiver's gain."
        )
    if estimates.get("quantisation_share", 0) > _QUANTISATION_SHARE:
        found.append(
            f"The tag spans only {max(estimates['tag_on_adc_bits'], 0):.1f} bits of the ADC, so "
            f"rounding makes {estimates['quantisation_share']:.0%} of the noise. Reduce the "
            "leakage, or raise the gain if there is headroom."
        )
    if breaks or missing > 0.02 * result.symbols_scored:
        times = {0: "for part of the capture", 1: "once"}.get(breaks, f"{breaks} times")
        skipped = f"{missing:,} symbols" if missing else "The symbols in between"
        found.append(
            f"The receiver lost lock {times}: samples were lost, or the tag faded or stopped. "
            f"{skipped} were not received, and are not scored."
        )
    elliptic = measured.ellipticity > _ELLIPTICITY + 4 / math.sqrt(measured.symbols)
    if elliptic and result.capacity_kind == "ergodic":
        found.append(
            f"The noise is not circular (ellipticity {measured.ellipticity:.2f}). Where the gain "
            "varies, rate and capacity are those for circular noise of the same power; the true "
            "ones are higher."
        )
    if measured.wild_share * measured.symbols > max(_OUTLIER_SHARE * measured.symbols, 5):
        found.append(
            f"{100 * measured.wild_share:.2g} % of the symbols are outliers, far outside the "
            "noise. Look for interference, or for symbols that were not sent as stated."
        )
    if measured.symbols < _FEW_SYMBOLS:
        found.append(f"Only {measured.symbols} symbols were scored; a longer capture says more.")
    return found

"""Where the bits went, what to change, and what to beware of."""

import math
from collections.abc import Mapping

from receiver.metrics import MeasuredRate
from sim.results.link import LinkResult, Loss

_SETTLING_DB = 0.25  # an equaliser that costs more is undoing settling, not just the band's edge
_CLIPPED_SHARE = 1e-4  # fewer clipped values are noise peaks
_QUANTISATION_SHARE = 0.1  # of the noise: about 0.5 dB
_ELLIPTICITY = 0.1
_WILD_SHARE = 1e-3
_FEW_SYMBOLS = 1000

_ADVICE = {
    "alphabet": "Use more states, spread over the disk: bstag design finds them for this SNR.",
    "pilots": "Space the pilots more widely (frame.pilot_spacing), if the channel holds still.",
    "settling": "Lower the symbol rate or the tag's Q, widen the receiver's band, or avoid echoes. "
    "A sweep over tag.symbol_rate_hz finds the most bit/s.",
    "phase noise": "Reduce the leakage, which carries it: part the antennas, cross their "
    "polarisations, or cancel the carrier before the receiver.",
    "the rest": "Take more samples a symbol and a longer capture, and attend to any warnings.",
}


def available_snr_db(snr_db: float, estimates: Mapping[str, float]) -> float:
    """The SNR that thermal noise alone would leave. It cannot be below the measured one."""
    return min(max(snr_db, estimates.get("thermal_snr_db", snr_db)), 100.0)


def account(result: LinkResult, available_rate_bits: float) -> list[Loss]:
    """Split the gap from the capacity at the available SNR down to the net rate.

    ``available_rate_bits`` is the constellation's rate at that SNR. What is lost between it and
    the measured SNR is shared out by the noise power that each cause adds.
    """
    assert result.available_snr_db is not None and result.available_capacity_bits is not None
    estimates = result.estimates
    added = 1 - 10 ** ((result.snr_db - result.available_snr_db) / 10)  # share of all noise
    phase = min(estimates.get("phase_noise_share", 0), added)
    settles = estimates.get("equaliser_noise_gain_db", 0) > _SETTLING_DB
    per_share = (available_rate_bits - result.constellation_rate_bits) / added if added else 0
    bits = {
        "alphabet": max(result.available_capacity_bits - available_rate_bits, 0),
        "pilots": result.rate_bits - result.net_rate_bits,
        "settling": (added - phase) * per_share * settles,
        "phase noise": phase * per_share,
    }
    bits["the rest"] = result.available_capacity_bits - result.net_rate_bits - sum(bits.values())
    losses = (Loss(name=name, bits=value, advice=_ADVICE[name]) for name, value in bits.items())
    return sorted(losses, key=lambda loss: -loss.bits)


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
    if measured.ellipticity > _ELLIPTICITY + 4 / math.sqrt(measured.symbols):
        found.append(
            f"The noise is not circular (ellipticity {measured.ellipticity:.2f}), as when the "
            "leakage carries phase noise. Rate and capacity are those for circular noise of the "
            "same power; the true ones are higher."
        )
    if measured.wild_share * measured.symbols > max(_WILD_SHARE * measured.symbols, 5):
        found.append(
            f"{100 * measured.wild_share:.2g} % of the symbols lie far outside the noise. Look for "
            "interference, or for symbols that were not sent as stated."
        )
    if measured.symbols < _FEW_SYMBOLS:
        found.append(f"Only {measured.symbols} symbols were scored; a longer capture says more.")
    return found

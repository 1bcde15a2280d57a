"""The receiver's estimates, with names and meanings for a reader who does not know its keys."""

from collections.abc import Mapping

from sim.report.kit.page import Table
from sim.report.kit.wording import name_and_unit, value_text

# In the order of the table: the signals, the noise, the radio.
_GLOSSARY = {
    "carrier_hz": ("Carrier offset", "From the centre of the radio's band."),
    "leakage_db": ("Leakage", "The direct path's power over the tag's at |Γ| = 1."),
    "symbol_rate_hz": ("Symbol rate", "As the tag played it."),
    "link_frequency_hz": ("Link frequency", "Half the chip rate."),
    "clock_error_ppm": ("Tag's clock error", "Against the radio's clock."),
    "source_clock_error_ppm": ("Source's clock error", "Against the radio's clock."),
    "tag_delay_s": ("Tag's delay", "Behind the direct path."),
    "source_snr_db": ("Source's SNR", "Of its decoded symbols."),
    "source_error_share": ("Source's errors", "The share of its symbols expected to be wrong."),
    "thermal_snr_db": ("Thermal SNR", "What white noise alone would leave."),
    "quiet_snr_db": ("SNR between replies", "What the noise just before each reply would leave."),
    "followed_phase_noise_deg": ("Phase noise removed", "The carrier's tracked phase, rms."),
    "phase_noise_share": ("Phase noise left", "Its share of the noise."),
    "noise_ellipticity": ("Noise ellipticity", "0 if circular, 1 if along a line."),
    "tone_hz": ("Spur in the symbols", "Its offset from the carrier; it was removed."),
    "tone_db": ("Spurs removed", "Their power over the tag's."),
    "prediction_gain_db": ("Noise prediction", "What earlier symbols' errors take from the noise."),
    "transients_db": ("Transients cancelled", "What that took from the noise."),
    "tag_channels": ("Channels with the tag", "They were combined."),
    "reference_channels": ("Reference channels", "They hold no tag."),
    "timing_jitter_symbols": ("Timing jitter", "The rms error of the edges, in symbols."),
    "equaliser_noise_gain_db": ("Equaliser's cost", "The noise that it adds."),
    "iq_gain_db": ("IQ gain imbalance", "Between the radio's I and Q branches."),
    "iq_phase_deg": ("IQ phase imbalance", "Their deviation from 90°."),
    "dc_offset_db": ("DC offset", "Its power over the tag's."),
    "spur_offset_hz": ("Spur", "The frequency of the strongest stray tone."),
    "headroom_db": ("ADC headroom", "Full scale over the largest sample."),
    "clipped_share": ("Clipped samples", "Their share of all."),
    "tag_on_adc_bits": ("Tag's span on the ADC", "From Γ = −1 to Γ = 1."),
    "quantisation_share": ("Quantisation noise", "Its share of the noise."),
}


def estimates_table(estimates: Mapping[str, float]) -> Table:
    """One row for each estimate. One that the glossary lacks is named after its key."""
    rows = []
    for key in {**_GLOSSARY, **estimates}:
        if key in estimates:
            name, meaning = _GLOSSARY.get(key, (name_and_unit(key)[0], ""))
            rows.append((name, _text(key, estimates[key]), meaning))
    caption = "What the receiver estimated from the samples."
    return Table(["Estimate", "Value", "Meaning"], rows, caption)


def _text(key: str, value: float) -> str:
    """No estimate of a level, an angle or a ratio is good to more than a few decimals.

    >>> _text("iq_gain_db", -1e-12), _text("leakage_db", 29.9876), _text("tag_delay_s", 2.0881e-8)
    ('0 dB', '29.99 dB', '20.88 ns')
    """
    decimals = {"db": 2, "bits": 1, "deg": 3, "ppm": 1, "ellipticity": 3, "hz": 3}
    return value_text(key, round(value, decimals.get(key.rpartition("_")[2], 15)) + 0.0, 4)

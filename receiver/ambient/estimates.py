"""What the stages measured of one run, under names that carry their unit."""

import math

import numpy as np

from bstag.typing import ComplexArray
from receiver.ambient.cancel import DirectPath
from receiver.ambient.demodulate import Demodulated
from receiver.ambient.paths import Delays
from receiver.sources.base import SourceInfo
from receiver.stages.clipping import clipping


def path_estimates(
    info: SourceInfo, source: Delays, direct: DirectPath, tag: Demodulated
) -> dict[str, float]:
    """Both paths and the front end's faults, at the first antenna."""
    trackers, settled, path = tag.diversity.trackers, tag.spill.settled_gain, tag.paths[0]
    powers = [float(np.mean(np.abs(settled * tracker.gain) ** 2)) for tracker in trackers]
    level = settled * trackers[0].gain.mean() + trackers[0].offset.mean()
    open_tag = direct.taps + level * path.taps  # at Γ = 1
    symbol_rate_hz = info.sample_rate_hz / tag.samples_per_symbol
    estimates = {
        "symbol_rate_hz": symbol_rate_hz,
        "leakage_db": _db(source.power(open_tag) / powers[0]),
        "tag_delay_s": (path.delay_samples - source.delay_samples(open_tag)) / info.sample_rate_hz,
        "thermal_snr_db": _db(float(np.sum(powers / np.maximum(tag.thermal_noises, 1e-30)))),
        "phase_noise_share": abs(tag.shape),
        **tag.spill.estimates,
        **direct.estimates,
    }
    if tones := tag.diversity.tones[0].estimates:
        estimates |= {"tone_db": tones["tone_db"], "tone_hz": tones["tone_cycles"] * symbol_rate_hz}
    if direct.spur_cycles is not None:
        estimates["spur_offset_hz"] = direct.spur_cycles * info.sample_rate_hz
    if info.step is not None:
        estimates["tag_on_adc_bits"] = math.log2(2 * powers[0] ** 0.5 / info.step)
        # Rounding I and Q adds step²/6 to each sample.
        rounding = info.step**2 / (6 * tag.samples_per_symbol * sum(powers))
        estimates["quantisation_share"] = min(rounding / tag.noise_variance, 1)
    return estimates


def level_estimates(info: SourceInfo, samples: ComplexArray) -> dict[str, float]:
    """How the samples fill the ADC, if its range is known."""
    if info.full_scale is None:
        return {}
    shares, peaks = zip(*(clipping(row, info.full_scale) for row in samples), strict=True)
    clipped, peak = float(np.mean(shares)), max(peaks)
    return {"clipped_share": clipped, "headroom_db": _db((info.full_scale / peak) ** 2)}


def _db(power_ratio: float) -> float:
    return 10 * math.log10(max(power_ratio, 1e-10))

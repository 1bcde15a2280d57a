"""What the stages of the ambient receiver measured, under names that carry their unit."""

import math

import numpy as np

from bstag.typing import ComplexArray
from receiver.ambient.cancel import Cancelled
from receiver.ambient.demodulate import Demodulated
from receiver.ambient.paths import Delays
from receiver.sources.base import SourceInfo
from receiver.stages.clipping import clipping


def path_estimates(
    info: SourceInfo, source: Delays, direct: Cancelled, tag: Demodulated
) -> dict[str, float]:
    """Both paths and the front end's faults, at the first antenna."""
    gains, path = tag.fit.gains[0] * tag.fit.settled_gain, tag.paths[0]
    tag_power = float(np.mean(np.abs(gains) ** 2))
    open_tag = direct.taps + np.mean(gains + tag.fit.offsets[0]) * path  # at Γ = 1
    delay_samples = source.delay_samples(path) - source.delay_samples(open_tag)
    skew = (1 - direct.image.conjugate()) / (1 + direct.image.conjugate())
    estimates = {
        "leakage_db": _db(source.power(open_tag) / tag_power),
        "tag_delay_s": delay_samples / info.sample_rate_hz,
        "thermal_snr_db": _db(tag.thermal_snr),
        "equaliser_noise_gain_db": _db(tag.fit.settled_gain**2),
        "phase_noise_share": tag.one_axis_share,
        "iq_gain_db": _db(abs(skew) ** 2),
        "iq_phase_deg": float(np.degrees(np.angle(skew))),
    }
    if direct.spur_cycles is not None:
        estimates["spur_offset_hz"] = direct.spur_cycles * info.sample_rate_hz
    if info.step is not None:
        estimates["tag_on_adc_bits"] = math.log2(2 * tag_power**0.5 / info.step)
        # Rounding I and Q adds step²/6 to each sample.
        rounding = info.step**2 / (6 * tag.samples_per_symbol * tag_power * info.channels)
        estimates["quantisation_share"] = min(rounding / tag.fit.noise_variance, 1)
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

"""The ``[bench]`` section of a scenario, and what real and virtual benches agree on."""

from pydantic import Field

from bstag.errors import InputError
from bstag.files.settings import Settings
from bstag.files.units import Decibels
from sim.scenario.ambient import AmbientSettings
from sim.scenario.sections import ChannelSettings, RadioSettings


class BenchSettings(Settings):
    """The levels on a bench. Frequency, sample rate and bandwidth are in ``[radio]``."""

    tx_gain_db: Decibels = Field(
        -20.0,
        ge=-89.75,
        le=0,
        description="The most that is used. 0 is about +1 dBm at full scale.",
    )
    rx_gain_db: Decibels | None = Field(None, description="Default: from the received level.")
    attenuation_db: Decibels = Field(
        0.0, ge=0, le=200, description="The least loss from TX to any RX: attenuator, or isolation."
    )
    headroom_db: Decibels = Field(
        6.0, ge=1, le=40, description="The automatic RX gain keeps peaks this far from clipping."
    )


def check_channels(radio: RadioSettings) -> None:
    """Refuse more channels than a Pluto has."""
    if radio.channels > 2:
        raise InputError(
            f"a Pluto has two receivers at most, and this scenario needs {radio.channels}. "
            "Set radio.antennas to 2, or to 1 beside radio.reference_db."
        )


def drive_rms(link: str) -> float:
    """Of the DAC's full scale: the source stays in the transmitter's linear range.

    A modulated source needs 6 dB more room for its peaks than a carrier.
    """
    return 0.25 if link == "ambient" else 0.5


def unmodelled(
    channel: ChannelSettings, radio: RadioSettings, ambient: AmbientSettings
) -> list[str]:
    """The settings that only a pure simulation follows."""
    settings = {
        "channel.echoes": channel.echoes,
        "channel.dropouts": channel.dropouts,
        "channel.carrier_offset_ppm": channel.carrier_offset_ppm,
        "channel.shared_oscillator": channel.shared_oscillator,
        "radio.adc_bits": radio.adc_bits != 12,
        "radio.dc_offset_db": radio.dc_offset_db is not None,
        "radio.iq_gain_db": radio.iq_gain_db,
        "radio.iq_phase_deg": radio.iq_phase_deg,
        "radio.spur_db": radio.spur_db is not None,
        "ambient.tag_delay_s": ambient.tag_delay_s,
        "ambient.direct_echoes": ambient.direct_echoes,
        "ambient.fading": ambient.fading != "none",
    }
    return [key for key, is_set in settings.items() if is_set]

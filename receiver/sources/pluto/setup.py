"""Taking a Pluto over from whatever state it was left in, and tuning it without a sound."""

from typing import Any

from bstag.errors import InputError
from bstag.files.units import format_quantity
from receiver.sources.pluto import facts
from receiver.sources.pluto.attributes import (
    RX,
    RX_LO,
    TX,
    TX_LO,
    attribute,
    power_down,
    set_decimation,
    value_range,
)
from receiver.sources.pluto.exits import signals_deferred

TRACKING = ("bb_dc_offset_tracking_en", "rf_dc_offset_tracking_en", "quadrature_tracking_en")


def check_range(name: str, value: float, limits: tuple[float, float], unit: str) -> None:
    """Refuse a value outside ``limits``."""
    if not limits[0] <= value <= limits[1]:
        given, low, high = (format_quantity(number, unit) for number in (value, *limits))
        raise InputError(f"this Pluto cannot take a {name} of {given}. Choose {low} to {high}.")


def check_tuning(sdr: Any, frequency_hz: float, rate_hz: int, bandwidth_hz: float | None) -> None:
    """Refuse what lies outside the ranges that the radio states."""
    most_hz = value_range(sdr, RX, "sampling_frequency")[1]
    check_range("sample rate", rate_hz, (facts.SAMPLE_RATE_RANGE_HZ[0], most_hz), "S/s")
    for lo in (RX_LO, TX_LO):
        check_range("frequency", frequency_hz, value_range(sdr, lo, "frequency"), "Hz")
    if bandwidth_hz is not None:
        check_range("bandwidth", bandwidth_hz, value_range(sdr, TX, "rf_bandwidth"), "Hz")


def claim_transmitter(sdr: Any) -> None:
    """Fail with EBUSY if another program transmits: a looping buffer has one owner."""
    drop_waveform(sdr)
    sdr.tx_cyclic_buffer = True
    sdr._tx_init_channels()
    drop_waveform(sdr)


def drop_waveform(sdr: Any) -> None:
    """A buffer closes in a finaliser, which would swallow Ctrl-C."""
    with signals_deferred():
        sdr.tx_destroy_buffer()


def take_over(sdr: Any) -> None:
    """Silence the transmitter, and undo what other programs left: a Pluto keeps its state."""
    sdr.dds_scales = [0] * len(sdr.dds_scales)
    # Asleep, the driver refuses gain and power-down, so they can only follow at once.
    if sdr._ctrl.attrs["ensm_mode"].value != "fdd":
        sdr._ctrl.attrs["ensm_mode"].value = "fdd"
    power_down(sdr._ctrl)
    sdr.loopback = 0
    set_decimation(sdr, 1)
    attribute(sdr, RX_LO, "powerdown").value = "0"
    for name in TRACKING:
        attribute(sdr, RX, name).value = "1"


def tune(sdr: Any, frequency_hz: float, rate_hz: int, bandwidth_hz: float | None) -> int:
    """Set both LOs, the rate and the filters, and return the bandwidth to expect."""
    # The driver would calibrate the transmitter after each of these steps, with tones at full
    # power. One mode stops that for the LO, and the other for the rate and the bandwidth.
    for mode in ("manual", "manual_tx_quad"):
        sdr._ctrl.attrs["calib_mode"].value = mode
    sdr.rx_lo = sdr.tx_lo = round(frequency_hz)
    sdr.sample_rate = rate_hz
    power_down(sdr._ctrl)  # a change of rate can lose the TX gain
    wanted_hz = round(bandwidth_hz or min(rate_hz, value_range(sdr, TX, "rf_bandwidth")[1]))
    sdr.rx_rf_bandwidth = sdr.tx_rf_bandwidth = wanted_hz
    if not wanted_hz > sdr.rx_rf_bandwidth == facts.STOCK_BANDWIDTH_HZ:
        return wanted_hz
    if bandwidth_hz is None:
        return round(facts.STOCK_BANDWIDTH_HZ)
    limit = format_quantity(facts.STOCK_BANDWIDTH_HZ, "Hz")
    raise InputError(
        f"this Pluto's AD9363 limits the bandwidth to {limit}. "
        f"Set radio.bandwidth_hz to {limit} or less, or leave it out."
    )

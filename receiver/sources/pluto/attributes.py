"""The IIO attributes of a Pluto that pyadi-iio has no property for."""

from typing import Any

from receiver.sources.pluto import facts

# Channels of ad9361-phy: the id, and whether it is an output.
RX, TX = ("voltage0", False), ("voltage0", True)
RX_LO, TX_LO = ("altvoltage0", True), ("altvoltage1", True)


def attribute(sdr: Any, channel: tuple[str, bool], name: str) -> Any:
    return sdr._ctrl.find_channel(*channel).attrs[name]


def value_range(sdr: Any, channel: tuple[str, bool], name: str) -> tuple[float, float]:
    low, _, high = attribute(sdr, channel, f"{name}_available").value.strip("[] ").split()
    return float(low), float(high)


def tx_gains(phy: Any) -> list[Any]:
    """The gain of each transmitter. A second one runs on the same LO, used or not."""
    channels = (phy.find_channel(name, True) for name in ("voltage0", "voltage1"))
    return [channel.attrs["hardwaregain"] for channel in channels if channel is not None]


def power_down(phy: Any) -> None:
    """The least gain still leaks: only a TX LO without power is silent."""
    phy.find_channel(*TX_LO).attrs["powerdown"].value = "1"
    for gain in tx_gains(phy):
        gain.value = str(facts.TX_GAIN_MIN_DB)


def set_decimation(sdr: Any, rx_factor: int) -> float:
    """Set the FPGA's RX filter to 1 or 8, and its TX filter to 1; return the stream's rate.

    Unlike the chip's own rate, these start no calibration.
    """
    for device, output, factor in ((sdr._txdac, True, 1), (sdr._rxadc, False, rx_factor)):
        attrs = device.find_channel("voltage0", output).attrs
        rates = sorted(map(int, attrs["sampling_frequency_available"].value.split()))
        wanted = rates[-1] if factor == 1 else rates[0]
        if int(attrs["sampling_frequency"].value) != wanted:
            attrs["sampling_frequency"].value = str(wanted)
    return float(wanted)

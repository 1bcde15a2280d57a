"""Figures of the ADALM-Pluto, from Analog Devices' documentation and driver."""

from bstag.errors import InputError

RX_FULL_SCALE = 2047
TX_FULL_SCALE = 32767

TX_FULL_POWER_DBM = 7.0
"""A full-scale tone at a TX gain of 0 dB, without loss in the FIR filter."""
TX_GAIN_MIN_DB = -89.75
TX_GAIN_STEP_DB = 0.25
RX_DAMAGE_DBM = 2.5
DAMAGE_MARGIN_DB = 6.0
"""The output power varies by a few dB with frequency and from unit to unit."""

SAMPLE_RATE_RANGE_HZ = (521e3, 61.44e6)
"""With the chip's decimating FIR filter, which pyadi-iio loads."""
PASSBAND = 0.4
"""That filter is flat to this share of the sample rate, on either side."""
STOCK_BANDWIDTH_HZ = 20e6
"""The driver clamps an AD9363A to this, though it lists more as available."""
NETWORK_RATE_HZ = 5.3e6
"""What the USB cable sustains as ``ip:``, over all channels; as ``usb:`` it is about 6.8 MS/s."""
FPGA_DECIMATION = 8
MAX_BUFFER_SAMPLES = 2**22
DEFAULT_KERNEL_BUFFERS = 4

STATUS_REGISTER = 0x80000088
OVERFLOW_BIT = 0x4

VIRTUAL_ATTRIBUTE = "bstag,virtual"
"""A context attribute that only the virtual Pluto has."""

SECOND_CHANNEL_HELP = (
    "A Pluto of Rev. C or later has one, on a U.FL connector inside. To enable it, log in to the "
    "Pluto and run: fw_setenv attr_name compatible; fw_setenv attr_val ad9361; fw_setenv "
    "compatible ad9361; fw_setenv mode 2r2t; reboot"
)

_LOSSY_FIR_RATE_HZ, _LOSSY_FIR_DB = 20e6, 6.02


def tx_power_dbm(tx_gain_db: float, sample_rate_hz: float) -> float:
    """The power of a full-scale tone. Up to 20 MS/s, the FIR that pyadi-iio loads takes 6 dB.

    >>> round(tx_power_dbm(-10, 2e6)), round(tx_power_dbm(-10, 30e6))
    (-9, -3)
    """
    return TX_FULL_POWER_DBM + tx_gain_db - _LOSSY_FIR_DB * (sample_rate_hz <= _LOSSY_FIR_RATE_HZ)


def check_safe_level(tx_gain_db: float, attenuation_db: float) -> None:
    """Refuse a TX gain at which full scale, less the stated loss, could harm the receiver.

    It does not count on the FIR's loss, which another version of pyadi-iio may not have.

    >>> check_safe_level(0, attenuation_db=30)
    """
    arriving_dbm = TX_FULL_POWER_DBM + tx_gain_db - attenuation_db
    excess_db = arriving_dbm - (RX_DAMAGE_DBM - DAMAGE_MARGIN_DB)
    if excess_db > 0:
        raise InputError(
            f"a TX gain of {tx_gain_db:g} dB with {attenuation_db:g} dB of attenuation can put "
            f"{arriving_dbm:+.1f} dBm on the receiver, which is damaged at {RX_DAMAGE_DBM:+g} dBm. "
            f"Lower bench.tx_gain_db to {tx_gain_db - excess_db:g}, or fit an attenuator of "
            f"{attenuation_db + excess_db:g} dB or more and state it in bench.attenuation_db."
        )

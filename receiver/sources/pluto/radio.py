"""One Pluto: its settings, its transmitter and its stream of samples."""

import math
from typing import Any, Self

import numpy as np

from bstag.errors import BstagError, DeviceError, InputError, message_with
from bstag.files.units import format_quantity
from bstag.typing import ComplexArray
from receiver.sources.base import Block
from receiver.sources.pluto import facts
from receiver.sources.pluto.connection import RX, RX_LO, TX, TX_LO, Connection
from receiver.sources.pluto.exits import signals_deferred

# Together the kernel's buffers hold most of a second, so the host may talk to the board or
# be descheduled without a loss. A buffer is long beside the round trip that checks for overflow.
_KERNEL_BUFFERS = 32
_BUFFER_S = 0.025
_LARGEST_BUFFER = 2**18
_OVERFLOWS_IN_A_ROW = 8
_TX_ALIGNMENT = 2  # samples: the DMA moves 8 bytes at a time

_TRACKING = ("bb_dc_offset_tracking_en", "rf_dc_offset_tracking_en", "quadrature_tracking_en")
_TOLERANCE_HZ = 20  # the synthesisers step by a few Hz, and the driver rounds rates down


class Pluto:
    """A Pluto at an explicit URI. Use it in a ``with`` block: leaving it silences the transmitter.

    ``attenuation_db`` is the least loss from the TX port to the RX port, and bounds the TX gain.
    """

    def __init__(self, uri: str | None, attenuation_db: float = 0.0) -> None:
        self._connection = Connection(uri)
        self.uri, self.identity = self._connection.uri, self._connection.identity
        self.attenuation_db = attenuation_db
        self.overflows = 0
        self._sample_rate_hz: float | None = None
        self._streaming = False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, _: object, error: BaseException | None, __: object) -> None:
        try:
            self.close()
        except DeviceError as failure:
            if not isinstance(error, BstagError):
                raise
            raise DeviceError(message_with(error, f"Also, {failure}")) from None

    def configure(
        self, frequency_hz: float, sample_rate_hz: float, bandwidth_hz: float | None = None
    ) -> None:
        """Tune both LOs, set manual gain, and leave the transmitter off at its least gain."""
        rate = round(sample_rate_hz)
        with self._connection.talking("being set up") as sdr:
            _check_range("sample rate", rate, facts.SAMPLE_RATE_RANGE_HZ, "S/s")
            for lo in (RX_LO, TX_LO):
                _check_range("frequency", frequency_hz, _range(sdr, lo, "frequency"), "Hz")
            bandwidths = _range(sdr, TX, "rf_bandwidth")
            bandwidth = round(bandwidth_hz or min(rate, bandwidths[1]))
            _check_range("bandwidth", bandwidth, bandwidths, "Hz")

            self.stop_stream()
            # A looping buffer has one owner, so opening an empty one shows whether another
            # program is transmitting, before its settings are disturbed.
            _drop_waveform(sdr)
            sdr.tx_cyclic_buffer = True
            sdr._tx_init_channels()
            _drop_waveform(sdr)
            self._connection.in_charge = True
            sdr.tx_hardwaregain_chan0 = facts.TX_GAIN_MIN_DB
            # The chip calibrates its transmitter when it is retuned, which needs the LO on.
            _attribute(sdr, TX_LO, "powerdown").value = "0"
            _undo_other_programs(sdr)
            # The LOs come first: later calibrations then send in this band, and hold for it.
            sdr.rx_lo = sdr.tx_lo = round(frequency_hz)
            sdr.sample_rate = rate
            sdr.rx_rf_bandwidth = sdr.tx_rf_bandwidth = bandwidth
            sdr.gain_control_mode_chan0 = "manual"
            _attribute(sdr, TX_LO, "powerdown").value = "1"

            sdr.rx_buffer_size = min(2 ** math.ceil(math.log2(rate * _BUFFER_S)), _LARGEST_BUFFER)
            sdr._rxadc.set_kernel_buffers_count(_KERNEL_BUFFERS)
            self._sample_rate_hz = float(sdr.sample_rate)
            self._verify("sample rate", self._sample_rate_hz, rate, _TOLERANCE_HZ)
            self._verify("RX frequency", sdr.rx_lo, frequency_hz, _TOLERANCE_HZ)
            self._verify("TX frequency", sdr.tx_lo, frequency_hz, _TOLERANCE_HZ)
            self._verify("bandwidth", sdr.rx_rf_bandwidth, bandwidth, _TOLERANCE_HZ)

    @property
    def sample_rate_hz(self) -> float:
        """As read back."""
        if self._sample_rate_hz is None:
            raise InputError("this Pluto is not set up yet. Call configure() first.")
        return self._sample_rate_hz

    @property
    def frequency_range_hz(self) -> tuple[float, float]:
        with self._connection.talking("being asked for its range") as sdr:
            return _range(sdr, TX_LO, "frequency")

    @property
    def rx_gain_range_db(self) -> tuple[float, float]:
        """At the present frequency."""
        with self._connection.talking("being asked for its range") as sdr:
            return _range(sdr, RX, "hardwaregain")

    def set_rx_gain(self, gain_db: float) -> float:
        """Set the nearest whole dB, and return it."""
        _check_range("RX gain", gain_db, self.rx_gain_range_db, "dB")
        with self._connection.talking("setting the RX gain") as sdr:
            self.stop_stream()
            sdr.rx_hardwaregain_chan0 = round(gain_db)
            return self._verify("RX gain", sdr.rx_hardwaregain_chan0, round(gain_db), 0)

    def set_tx_gain(self, gain_db: float) -> float:
        """Set the next step at or below ``gain_db``, if that is safe, and return it."""
        _check_range("TX gain", gain_db, (facts.TX_GAIN_MIN_DB, 0), "dB")
        facts.check_safe_level(gain_db, self.attenuation_db)
        step = math.floor(gain_db / facts.TX_GAIN_STEP_DB) * facts.TX_GAIN_STEP_DB
        with self._connection.talking("setting the TX gain") as sdr:
            self.stop_stream()
            self._connection.in_charge = True
            sdr.tx_hardwaregain_chan0 = step
            return self._verify("TX gain", sdr.tx_hardwaregain_chan0, step, 0)

    def transmit(self, waveform: ComplexArray) -> None:
        """Send a waveform again and again. Its full scale is 1, and its length is even."""
        _ = self.sample_rate_hz  # before configure(), the gain is whatever was left
        if not 0 < waveform.size <= facts.MAX_BUFFER_SAMPLES or waveform.size % _TX_ALIGNMENT:
            raise InputError(
                f"the Pluto cannot loop {waveform.size} samples. "
                f"Give an even number up to {facts.MAX_BUFFER_SAMPLES}."
            )
        if not np.all(np.abs([waveform.real, waveform.imag]) <= 1):
            raise InputError("this waveform would wrap in the DAC. Scale it to at most 1.")
        with self._connection.talking("being given a waveform") as sdr:
            self.stop_stream()
            _drop_waveform(sdr)
            _attribute(sdr, TX_LO, "powerdown").value = "0"
            sdr.tx(np.round(waveform * facts.TX_FULL_SCALE))  # pyadi-iio would truncate

    def read(self) -> Block:
        """The next buffer in ADC counts, all of it received with the present settings.

        It is ``after_gap`` if the stream had to start anew: at first, after any change, and
        after an overflow, which also counts in ``overflows``.
        """
        _ = self.sample_rate_hz
        after_gap = not self._streaming
        with self._connection.talking("receiving") as sdr:
            for _ in range(_OVERFLOWS_IN_A_ROW):
                streaming, self._streaming = self._streaming, False  # unless this read succeeds
                if not streaming:
                    # The flag is set whenever nobody listens, and the first buffer holds the
                    # settling of the gain and of the tracking loops.
                    sdr.rx()
                    sdr._rxadc.reg_write(facts.STATUS_REGISTER, facts.OVERFLOW_BIT)
                samples = sdr.rx()
                if not sdr._rxadc.reg_read(facts.STATUS_REGISTER) & facts.OVERFLOW_BIT:
                    self._streaming = True
                    return Block(samples.astype(np.complex64)[np.newaxis], after_gap)
                # The hole is somewhere among the queued buffers, so they all go.
                self.overflows += 1
                self.stop_stream()
                after_gap = True
        raise DeviceError(
            f"the Pluto at {self.uri} overflows all the time. Lower radio.sample_rate_hz: "
            f"USB carries about {format_quantity(facts.NETWORK_RATE_HZ, 'S/s')}."
        )

    def stop_stream(self) -> None:
        """Drop the queued buffers, which would go on showing the past."""
        self._streaming = False
        # A buffer closes in a finaliser, which would swallow Ctrl-C.
        with self._connection.talking("ending its stream") as sdr, signals_deferred():
            sdr.rx_destroy_buffer()

    def read_back(self) -> dict[str, Any]:
        """The settings as the radio reports them now."""
        with self._connection.talking("being asked for its settings") as sdr:
            return {
                "rx_lo_hz": sdr.rx_lo,
                "tx_lo_hz": sdr.tx_lo,
                "sample_rate_hz": sdr.sample_rate,
                "rx_bandwidth_hz": sdr.rx_rf_bandwidth,
                "tx_bandwidth_hz": sdr.tx_rf_bandwidth,
                "gain_control_mode": sdr.gain_control_mode_chan0,
                "rx_gain_db": sdr.rx_hardwaregain_chan0,
                "tx_gain_db": sdr.tx_hardwaregain_chan0,
                "tx_powered": _attribute(sdr, TX_LO, "powerdown").value == "0",
                **{name: _attribute(sdr, RX, name).value == "1" for name in _TRACKING},
            }

    def close(self) -> None:
        """Power the transmitter down and free the radio. One that was only read is left alone."""
        self._connection.close()

    def _verify(self, name: str, found: float, wanted: float, tolerance: float) -> float:
        if abs(found - wanted) > tolerance:
            raise DeviceError(
                f"the Pluto at {self.uri} reports {found:.10g} as its {name}, not {wanted:.10g}. "
                "Close other programs that use it, or plug it in again."
            )
        return float(found)


def _drop_waveform(sdr: Any) -> None:
    with signals_deferred():
        sdr.tx_destroy_buffer()


def _undo_other_programs(sdr: Any) -> None:
    """A Pluto keeps its state until it loses power."""
    sdr.loopback = 0
    sdr.dds_scales = [0] * len(sdr.dds_scales)
    if sdr.rx_dec8_filter_en:
        sdr.rx_dec8_filter_en = False
    if sdr.tx_int8_filter_en:
        sdr.tx_int8_filter_en = False
    if sdr._ctrl.attrs["ensm_mode"].value != "fdd":
        sdr._ctrl.attrs["ensm_mode"].value = "fdd"
    _attribute(sdr, RX_LO, "powerdown").value = "0"
    for name in _TRACKING:
        _attribute(sdr, RX, name).value = "1"


def _attribute(sdr: Any, channel: tuple[str, bool], name: str) -> Any:
    return sdr._ctrl.find_channel(*channel).attrs[name]


def _range(sdr: Any, channel: tuple[str, bool], name: str) -> tuple[float, float]:
    low, _, high = _attribute(sdr, channel, f"{name}_available").value.strip("[] ").split()
    return float(low), float(high)


def _check_range(name: str, value: float, limits: tuple[float, float], unit: str) -> None:
    if not limits[0] <= value <= limits[1]:
        given, low, high = (format_quantity(number, unit) for number in (value, *limits))
        raise InputError(f"this Pluto cannot take a {name} of {given}. Choose {low} to {high}.")

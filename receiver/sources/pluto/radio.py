"""One Pluto: its settings, its transmitter and its stream of samples."""

import math
from typing import Any, Self

import numpy as np

from bstag.errors import BstagError, DeviceError, InputError, message_with
from bstag.files.units import format_quantity
from bstag.typing import ComplexArray
from receiver.sources.base import Block
from receiver.sources.pluto import facts, setup
from receiver.sources.pluto.attributes import (
    RX,
    TX_LO,
    attribute,
    set_decimation,
    tx_gains,
    value_range,
)
from receiver.sources.pluto.connection import Connection
from receiver.sources.pluto.exits import signals_deferred

# Together the kernel's buffers hold most of a second, so the host may talk to the board or
# be descheduled without a loss. A buffer is long beside the round trip that checks for overflow.
_KERNEL_BUFFERS = 32
_BUFFER_S = 0.025
_LARGEST_BUFFER = 2**18
_OVERFLOWS_IN_A_ROW = 8
_TX_ALIGNMENT = 2  # samples: the DMA moves 8 bytes at a time

_TOLERANCE_HZ = 20  # the synthesisers step by a few Hz, and the driver rounds rates down


class Pluto:
    """An ADALM-Pluto. Use it in a `with` block: leaving it silences the transmitter.

    Nothing is sent before `transmit`, and then only at the frequency given to `configure`.

    Args:
        uri: As `ip:ADDRESS` or `usb:BUS.DEVICE.INTERFACE`. No radio is ever searched for.
        attenuation_db: The least loss from the TX port to an RX port. It bounds the TX gain.

    Attributes:
        identity: The model, serial number and firmware, and whether it is the virtual Pluto.
        receivers: The receive channels that are enabled: 2 on a Rev. C in 2r2t mode, else 1.
        channels: How many of them `read` delivers.
        overflows: How often samples have been lost.

    Raises:
        DeviceError: libiio is missing, or no Pluto answers.

    Examples:
        With the URI of a real radio, or of a `sim.VirtualBench`::

            with Pluto(uri, attenuation_db=30) as pluto:
                pluto.configure(915e6, 2e6)
                samples = pluto.read().samples  # ADC counts, a row for each channel
    """

    def __init__(self, uri: str | None, attenuation_db: float = 0.0) -> None:
        self._connection = Connection(uri)
        self.uri, self.identity = self._connection.uri, self._connection.identity
        self.receivers, self.channels = self._connection.receivers, 1
        self.attenuation_db = attenuation_db
        self.overflows = 0
        self._sample_rate_hz: float | None = None
        self._streaming = self._tuned = self._calibrated = False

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
        self,
        frequency_hz: float,
        sample_rate_hz: float,
        bandwidth_hz: float | None = None,
        channels: int = 1,
    ) -> None:
        """Tune both LOs, set manual gain, and leave the transmitter off at its least gain.

        Args:
            frequency_hz: Of both LOs.
            sample_rate_hz: From 521 kS/s; USB carries about 5.3 MS/s over all channels.
            bandwidth_hz: Of the analogue filters. By default the sample rate, or the chip's limit.
            channels: The receive channels to read: 1 or 2.
        """
        rate = round(sample_rate_hz)
        with self._connection.talking("being set up") as sdr:
            setup.check_tuning(sdr, frequency_hz, rate, bandwidth_hz)
            self._take_over(sdr, channels)
            bandwidth = setup.tune(sdr, frequency_hz, rate, bandwidth_hz)
            for channel in range(channels):
                setattr(sdr, f"gain_control_mode_chan{channel}", "manual")
            found_hz = self._verify("sample rate", sdr.sample_rate, rate, _TOLERANCE_HZ)
            self._verify("RX frequency", sdr.rx_lo, frequency_hz, _TOLERANCE_HZ)
            self._verify("TX frequency", sdr.tx_lo, frequency_hz, _TOLERANCE_HZ)
            self._verify("bandwidth", sdr.rx_rf_bandwidth, bandwidth, _TOLERANCE_HZ)
            for gain in tx_gains(sdr._ctrl):
                self._verify("TX gain", float(gain.value.split()[0]), facts.TX_GAIN_MIN_DB, 0)
            self._size_buffers(sdr, found_hz)
            self._tuned = True

    def listen(self, channels: int = 1) -> None:
        """Silence the transmitter, and get ready to `read` at the tuning that the radio has.

        A rate that USB cannot carry is divided by 8 in the FPGA. The chip is not retuned, so it
        has no reason to send calibration tones.
        """
        with self._connection.talking("being set up") as sdr:
            self._take_over(sdr, channels)
            too_fast = sdr.sample_rate * channels > facts.NETWORK_RATE_HZ
            self._size_buffers(sdr, set_decimation(sdr, facts.FPGA_DECIMATION if too_fast else 1))

    @property
    def sample_rate_hz(self) -> float:
        """As read back."""
        if self._sample_rate_hz is None:
            raise InputError("this Pluto is not set up yet. Call configure() first.")
        return self._sample_rate_hz

    @property
    def frequency_range_hz(self) -> tuple[float, float]:
        """The lowest and highest LO."""
        with self._connection.talking("being asked for its range") as sdr:
            return value_range(sdr, TX_LO, "frequency")

    @property
    def rx_gain_range_db(self) -> tuple[float, float]:
        """At the present frequency."""
        with self._connection.talking("being asked for its range") as sdr:
            return value_range(sdr, RX, "hardwaregain")

    @property
    def rx_gains_db(self) -> list[float]:
        """Of each channel, as read back."""
        with self._connection.talking("being asked for its gain") as sdr:
            return [getattr(sdr, f"rx_hardwaregain_chan{n}") for n in range(self.channels)]

    def set_rx_gain(self, gain_db: float, channel: int | None = None) -> float:
        """Set the nearest whole dB on one channel or on all, and return it."""
        setup.check_range("RX gain", gain_db, self.rx_gain_range_db, "dB")
        with self._connection.talking("setting the RX gain") as sdr:
            self.stop_stream()
            for number in range(self.channels) if channel is None else [channel]:
                setattr(sdr, name := f"rx_hardwaregain_chan{number}", round(gain_db))
                self._verify("RX gain", getattr(sdr, name), round(gain_db), 0)
        return float(round(gain_db))

    def set_tx_gain(self, gain_db: float) -> float:
        """Set the next step at or below ``gain_db``, if that is safe, and return it."""
        setup.check_range("TX gain", gain_db, (facts.TX_GAIN_MIN_DB, 0), "dB")
        facts.check_safe_level(gain_db, self.attenuation_db)
        step = math.floor(gain_db / facts.TX_GAIN_STEP_DB) * facts.TX_GAIN_STEP_DB
        with self._connection.talking("setting the TX gain") as sdr:
            self.stop_stream()
            self._connection.in_charge = True
            sdr.tx_hardwaregain_chan0 = step
            return self._verify("TX gain", sdr.tx_hardwaregain_chan0, step, 0)

    def transmit(self, waveform: ComplexArray) -> None:
        """Send a waveform again and again. Its full scale is 1, and its length is even."""
        if not self._tuned:  # the frequency is whatever was left
            raise InputError("this Pluto is not tuned yet. Call configure() first.")
        if not 0 < waveform.size <= facts.MAX_BUFFER_SAMPLES or waveform.size % _TX_ALIGNMENT:
            raise InputError(
                f"the Pluto cannot loop {waveform.size} samples. "
                f"Give an even number up to {facts.MAX_BUFFER_SAMPLES}."
            )
        if not np.all(np.abs([waveform.real, waveform.imag]) <= 1):
            raise InputError("this waveform would wrap in the DAC. Scale it to at most 1.")
        with self._connection.talking("being given a waveform") as sdr:
            self.stop_stream()
            setup.drop_waveform(sdr)
            attribute(sdr, TX_LO, "powerdown").value = "0"
            if not self._calibrated:  # its tones were held back until now
                sdr._ctrl.attrs["calib_mode"].value = "tx_quad"
                self._calibrated = True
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
                    _receive(sdr)
                    sdr._rxadc.reg_write(facts.STATUS_REGISTER, facts.OVERFLOW_BIT)
                samples = _receive(sdr)
                if not sdr._rxadc.reg_read(facts.STATUS_REGISTER) & facts.OVERFLOW_BIT:
                    self._streaming = True
                    return Block(np.atleast_2d(np.asarray(samples, np.complex64)), after_gap)
                # The hole is somewhere among the queued buffers, so they all go.
                self.overflows += 1
                self.stop_stream()
                after_gap = True
        raise DeviceError(
            f"the Pluto at {self.uri} overflows all the time. Lower radio.sample_rate_hz: "
            f"USB carries about {format_quantity(facts.NETWORK_RATE_HZ, 'S/s')} over all channels."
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
                **({"rx2_gain_db": sdr.rx_hardwaregain_chan1} if self.channels == 2 else {}),
                "tx_gain_db": sdr.tx_hardwaregain_chan0,
                "tx_powered": attribute(sdr, TX_LO, "powerdown").value == "0",
                **{name: attribute(sdr, RX, name).value == "1" for name in setup.TRACKING},
            }

    def close(self) -> None:
        """Power the transmitter down and free the radio. One that was only read is left alone."""
        self._connection.close()

    def _take_over(self, sdr: Any, channels: int) -> None:
        if channels not in (1, 2):
            raise InputError(f"a Pluto has no {channels} receive channels. Ask for 1 or 2.")
        if channels > self.receivers:
            raise DeviceError(
                f"the Pluto at {self.uri} has no second receive channel enabled. "
                f"{facts.SECOND_CHANNEL_HELP}"
            )
        self.stop_stream()
        setup.claim_transmitter(sdr)
        self._connection.in_charge = True
        self._sample_rate_hz, self._tuned, self._calibrated = None, False, False
        setup.take_over(sdr)
        self.channels, sdr.rx_enabled_channels = channels, list(range(channels))

    def _size_buffers(self, sdr: Any, rate_hz: float) -> None:
        sdr.rx_buffer_size = min(2 ** math.ceil(math.log2(rate_hz * _BUFFER_S)), _LARGEST_BUFFER)
        sdr._rxadc.set_kernel_buffers_count(_KERNEL_BUFFERS)
        self._sample_rate_hz = rate_hz

    def _verify(self, name: str, found: float, wanted: float, tolerance: float) -> float:
        if abs(found - wanted) > tolerance:
            raise DeviceError(
                f"the Pluto at {self.uri} reports {found:.10g} as its {name}, not {wanted:.10g}. "
                "Close other programs that use it, or plug it in again."
            )
        return float(found)


def _receive(sdr: Any) -> Any:
    """pyadi-iio closes a buffer that has failed. Uncancelled, that waits out a second time-out."""
    if not sdr._rxbuf:
        sdr._rx_init_channels()
    buffer = sdr._rxbuf
    try:
        return sdr.rx()
    except OSError:
        buffer.cancel()
        raise

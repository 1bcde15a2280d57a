"""The settings of a Pluto, and the rules by which its Linux driver takes or refuses them."""

import math
import re

import numpy as np

from receiver.sources.pluto import facts
from sim.channel.processes import amplitude, random_phase
from sim.virtual.context import (
    ADC,
    DAC,
    FIR,
    PHY,
    RECEIVERS,
    RX_LO,
    TRANSMITTERS,
    TX_LO,
    Key,
    power_up_values,
)
from sim.virtual.iiod import EACCES, EINVAL, ENOENT, Refusal

_LO_STEP_HZ = 2.384
_LEAST_RATE_HZ = 25e6 / 12  # the ADC's least clock over the half-band filters' decimation
_LOW_BAND_HZ = 1.3e9  # the gain table changes here
_RECALIBRATION_HZ = 100e6  # the driver calibrates when the TX LO is this far from the last time
_UNIT_TAP = 2**15

_FIR_ON: Key = (PHY, FIR, "voltage_filter_fir_en")
_MODE: Key = (PHY, "", "ensm_mode")
_NEED_CLOCKS = ("hardwaregain", "powerdown", "frequency", "sampling_frequency", "rf_bandwidth")


class Chip:
    """Attributes as text for the server, and as numbers for the signal path.

    With one channel it is a stock AD9363A, and with two an AD9361 in the mode 2r2t.
    """

    def __init__(self, rng: np.random.Generator, channels: int = 1) -> None:
        self.channels = channels
        self._values = power_up_values(channels)
        self._rng = rng
        self._rate_hz = 30_720_000
        self._fir_decimation, self._fir_tx_gain = 0, 1.0
        self._fpga_decimation = {ADC: 1, DAC: 1}
        self._asleep = False
        self._calibrates_after = {"tuning", "filters"}
        self._calibrated_hz = self.number(TX_LO, "frequency")
        self.lo_phase = random_phase(rng)
        """Of the TX synthesiser against the RX one. It is drawn anew whenever either relocks."""
        self.emissions: list[tuple[str, float]] = []
        """What a client has made the transmitter send, "calibration" or "lo", and at which LO."""

    @property
    def sample_rate_hz(self) -> float:
        return self._rate_hz / self._fpga_decimation[ADC]

    @property
    def running(self) -> bool:
        return self._values[_MODE] == "fdd"

    @property
    def transmitting(self) -> bool:
        return self.running and not self.number(TX_LO, "powerdown")

    @property
    def tx_filter_gain(self) -> float:
        """Of the interpolating FIR filter in its pass band."""
        return self._fir_tx_gain if self._values[_FIR_ON] == "1" else 1.0

    def number(self, place: str, name: str, device: str = PHY) -> float:
        return float(self.read(device, place, name).split()[0])

    def set_rx_gain(self, place: str, gain_db: float) -> None:
        """The nearest entry of this band's gain table."""
        key = PHY, place, "hardwaregain"
        low, high = self._range(key)
        self._values[key] = f"{round(min(max(gain_db, low), high)):.6f} dB"

    def read(self, device: str, place: str, name: str) -> str:
        if (device, place, name) not in self._values:
            raise Refusal(ENOENT)
        rate, fir = self._rate_hz, self._fir_decimation if self._values[_FIR_ON] == "1" else 1
        match name:
            case "sampling_frequency":
                return str(rate // self._fpga_decimation.get(device, 1))
            case "sampling_frequency_available" if device == PHY:
                most_hz = facts.SAMPLE_RATE_RANGE_HZ[1] / self.channels
                return f"[{int(_LEAST_RATE_HZ / fir)} 1 {most_hz:.0f}]"
            case "sampling_frequency_available":
                return f"{rate} {rate // facts.FPGA_DECIMATION} "
            case "hardwaregain_available" if place in RECEIVERS:
                return (
                    "[-1 1 73]" if self.number(RX_LO, "frequency") < _LOW_BAND_HZ else "[-3 1 71]"
                )
            case "filter_fir_en":
                return self._values[_FIR_ON]
            case "tx_path_rates":
                stages = {"BBPLL": 32, "DAC": 4, "T2": 4, "T1": 2, "TF": 1}
                rates = [f"{stage}:{factor * fir * rate}" for stage, factor in stages.items()]
                return " ".join([*rates, f"TXSAMP:{rate}"])
        return self._values[device, place, name]

    def write(self, device: str, place: str, name: str, text: str) -> None:
        self.read(device, place, name)
        if self._asleep and device == PHY and name in _NEED_CLOCKS:
            raise Refusal(EINVAL)
        before = self.transmitting, self.number(TX_LO, "frequency")
        self._apply(device, place, name, text)
        if self.transmitting and before != (True, tuned_hz := self.number(TX_LO, "frequency")):
            self.emissions.append(("lo", tuned_hz))

    def _apply(self, device: str, place: str, name: str, text: str) -> None:
        key = device, place, name
        match name:
            case "sampling_frequency" if device == PHY:
                self._rate_hz = int(_within(_integer(text), *self._range(key)))
                self._calibrate("filters")
                # A change of rate can lose the TX gain (pyadi-iio issue 112): here, for the worse.
                for output in TRANSMITTERS[: self.channels]:
                    self._apply(PHY, output, "hardwaregain", "-10")
            case "sampling_frequency":
                _choose(text, self.read(device, place, f"{name}_available"))
                self._fpga_decimation[device] = self._rate_hz // _integer(text)
            case "rf_bandwidth":
                low, high = self._range(key)
                high = facts.STOCK_BANDWIDTH_HZ if self.channels == 1 else high
                self._values[key] = str(int(np.clip(_integer(text), low, high)))
                self._calibrate("filters")
            case "frequency" if device == PHY:
                steps = math.ceil(_within(_integer(text), *self._range(key)) / _LO_STEP_HZ)
                self._values[key] = str(int(min(steps * _LO_STEP_HZ, self._range(key)[1])))
                self.lo_phase = random_phase(self._rng)
                for receiver in RECEIVERS[: self.channels]:
                    self.set_rx_gain(receiver, self.number(receiver, "hardwaregain"))
                if abs(self.number(TX_LO, "frequency") - self._calibrated_hz) > _RECALIBRATION_HZ:
                    self._calibrate("tuning")
            case "powerdown":
                if _choose(text, "0 1") != self._values[key] and place in (RX_LO, TX_LO):
                    self.lo_phase = random_phase(self._rng)
                self._values[key] = text
            case "hardwaregain" if place in TRANSMITTERS:
                gain_db = _within(_decimal(text), *self._range(key))
                self._values[key] = f"{math.ceil(gain_db * 4) / 4:.6f} dB"
            case "hardwaregain":
                if self._values[PHY, place, "gain_control_mode"] == "manual":
                    self.set_rx_gain(place, _within(_decimal(text), *self._range(key)))
            case "gain_control_mode" | "ensm_mode":
                self._values[key] = _choose(text, self._values[device, place, f"{name}_available"])
                self._asleep = self._values[_MODE] == "sleep" or (self._asleep and not self.running)
            case "calib_mode":
                self._set_calibration(_choose(text, self._values[PHY, "", "calib_mode_available"]))
            case "filter_fir_config":
                self._load_fir(text)
            case "voltage_filter_fir_en" | "filter_fir_en":
                decimation = self._fir_decimation if _choose(text, "0 1") == "1" else 1
                _within((self._rate_hz + 1) * decimation, _LEAST_RATE_HZ, math.inf)
                self._values[_FIR_ON] = text
                self._calibrate("filters")
            case "scale":
                self._values[key] = f"{_within(_decimal(text), -1, 1):.6f}"
            case "frequency" | "phase" | "watermark":
                self._values[key] = str(_integer(text))
            case "loopback":
                self._values[key] = _choose(text, "0 1 2")
            case "rf_port_select":
                _choose(text, self._values[key])  # a Pluto has one port each way
            case _ if name == "raw" or name.endswith("_tracking_en"):
                self._values[key] = _choose(text, "0 1")
            case _:
                raise Refusal(EACCES)

    def _set_calibration(self, mode: str) -> None:
        if mode == "auto":
            self._calibrates_after = {"tuning", "filters"}
        elif mode in ("manual", "manual_tx_quad"):
            self._calibrates_after.discard("tuning" if mode == "manual" else "filters")
        else:
            if mode == "tx_quad":
                self._calibrate()
            return
        self._values[PHY, "", "calib_mode"] = mode

    def _calibrate(self, after: str | None = None) -> None:
        """The TX quadrature calibration sends its tones whatever the gain and the power-down."""
        if after is None or after in self._calibrates_after:
            self._calibrated_hz = self.number(TX_LO, "frequency")
            self.emissions.append(("calibration", self._calibrated_hz))

    def _load_fir(self, text: str) -> None:
        header = re.search(r"^RX \d GAIN -?\d+ DEC ([124])$", text, re.MULTILINE)
        tx_header = re.search(r"^TX \d GAIN (0|-6) INT ([124])$", text, re.MULTILINE)
        tx_taps = [int(tap) for tap in re.findall(r"^(-?\d{1,5})(?:,-?\d+)?$", text, re.MULTILINE)]
        taps = len(tx_taps)
        if not (header and tx_header) or taps % 16 or not 0 < taps <= 128:
            raise Refusal(EINVAL)
        self._fir_decimation = factor = int(header[1])
        # Of every few inputs to an interpolator, all but one are zeros.
        self._fir_tx_gain = (
            amplitude(int(tx_header[1])) * sum(tx_taps) / _UNIT_TAP / int(tx_header[2])
        )
        self._values[PHY, "", "filter_fir_config"] = f"FIR Rx: {taps},{factor} Tx: {taps},{factor}"

    def _range(self, key: Key) -> tuple[float, float]:
        low, _, high = self.read(key[0], key[1], f"{key[2]}_available").strip("[]").split()
        return float(low), float(high)


def _integer(text: str) -> int:
    if not re.fullmatch(r"[0-9]{1,12}", text):
        raise Refusal(EINVAL)
    return int(text)


def _decimal(text: str) -> float:
    if not (match := re.fullmatch(r"(-?[0-9]{1,9}(\.[0-9]*)?)( ?dB)?", text)):
        raise Refusal(EINVAL)
    return float(match[1])


def _within(value: float, low: float, high: float) -> float:
    if not low <= value <= high:
        raise Refusal(EINVAL)
    return value


def _choose(text: str, choices: str) -> str:
    if text not in choices.split():
        raise Refusal(EINVAL)
    return text

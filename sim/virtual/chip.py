"""The settings of a Pluto, and the rules by which its Linux driver takes or refuses them."""

import math
import re

import numpy as np

from sim.channel.processes import random_phase
from sim.virtual.context import ADC, DAC, FIR, PHY, RX, RX_LO, TX, TX_LO, Key, power_up_values
from sim.virtual.iiod import EACCES, EINVAL, ENOENT, Refusal

_LO_STEP_HZ = 2.384
_LEAST_RATE_HZ = 25e6 / 12  # the ADC's least clock over the half-band filters' decimation
_MOST_RATE_HZ = 61_440_000
_FPGA_DECIMATION = 8
_LOW_BAND_HZ = 1.3e9  # the gain table changes here

_FIR_ON: Key = (PHY, FIR, "voltage_filter_fir_en")
_RX_GAIN: Key = (PHY, RX, "hardwaregain")


class Chip:
    """Attributes as text for the server, and as numbers for the signal path."""

    def __init__(self, rng: np.random.Generator) -> None:
        self._values = power_up_values()
        self._rng = rng
        self._rate_hz = 30_720_000
        self._fir_decimation = 0
        self._fpga_decimation = {ADC: 1, DAC: 1}
        self.lo_phase = random_phase(rng)
        """Of the TX synthesiser against the RX one. It is drawn anew whenever either relocks."""

    @property
    def sample_rate_hz(self) -> float:
        return self._rate_hz / self._fpga_decimation[ADC]

    def number(self, place: str, name: str, device: str = PHY) -> float:
        return float(self.read(device, place, name).split()[0])

    def set_rx_gain(self, gain_db: float) -> None:
        """The nearest entry of this band's gain table."""
        low, high = self._range(_RX_GAIN)
        self._values[_RX_GAIN] = f"{round(min(max(gain_db, low), high)):.6f} dB"

    def read(self, device: str, place: str, name: str) -> str:
        if (device, place, name) not in self._values:
            raise Refusal(ENOENT)
        rate, fir = self._rate_hz, self._fir_decimation if self._values[_FIR_ON] == "1" else 1
        match name:
            case "sampling_frequency":
                return str(rate // self._fpga_decimation.get(device, 1))
            case "sampling_frequency_available" if device == PHY:
                return f"[{int(_LEAST_RATE_HZ / fir)} 1 {_MOST_RATE_HZ}]"
            case "sampling_frequency_available":
                return f"{rate} {rate // _FPGA_DECIMATION} "
            case "hardwaregain_available" if place == RX:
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
        key = device, place, name
        self.read(*key)
        match name:
            case "sampling_frequency" if device == PHY:
                self._rate_hz = int(_within(_integer(text), *self._range(key)))
            case "sampling_frequency":
                _choose(text, self.read(device, place, f"{name}_available"))
                self._fpga_decimation[device] = self._rate_hz // _integer(text)
            case "rf_bandwidth":
                self._values[key] = str(int(np.clip(_integer(text), *self._range(key))))
            case "frequency" if device == PHY:
                steps = math.ceil(_within(_integer(text), *self._range(key)) / _LO_STEP_HZ)
                self._values[key] = str(int(min(steps * _LO_STEP_HZ, self._range(key)[1])))
                self.lo_phase = random_phase(self._rng)
                self.set_rx_gain(self.number(RX, "hardwaregain"))
            case "powerdown":
                if _choose(text, "0 1") != self._values[key] and place in (RX_LO, TX_LO):
                    self.lo_phase = random_phase(self._rng)
                self._values[key] = text
            case "hardwaregain" if place == TX:
                gain_db = _within(_decimal(text), *self._range(key))
                self._values[key] = f"{math.ceil(gain_db * 4) / 4:.6f} dB"
            case "hardwaregain":
                if self._values[PHY, RX, "gain_control_mode"] == "manual":
                    self.set_rx_gain(_within(_decimal(text), *self._range(key)))
            case "gain_control_mode" | "ensm_mode":
                self._values[key] = _choose(text, self._values[device, place, f"{name}_available"])
            case "filter_fir_config":
                self._load_fir(text)
            case "voltage_filter_fir_en" | "filter_fir_en":
                decimation = self._fir_decimation if _choose(text, "0 1") == "1" else 1
                _within((self._rate_hz + 1) * decimation, _LEAST_RATE_HZ, math.inf)
                self._values[_FIR_ON] = text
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

    def _load_fir(self, text: str) -> None:
        header = re.search(r"^RX \d GAIN -?\d+ DEC ([124])$", text, re.MULTILINE)
        taps = len(re.findall(r"^-?\d+(?:,-?\d+)?$", text, re.MULTILINE))
        if not header or taps % 16 or not 0 < taps <= 128:
            raise Refusal(EINVAL)
        self._fir_decimation = factor = int(header[1])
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

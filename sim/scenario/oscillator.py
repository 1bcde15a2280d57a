"""An oscillator's phase noise as a data sheet gives it, and the profiles that have a name."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bstag.files.units import parse_quantity
from bstag.typing import FloatArray

Levels = Sequence[tuple[float, float]]
"""Pairs of an offset from the carrier in Hz and a level."""

_MOST_POINTS = 2000  # a whole trace of a signal source analyser
_MOST_SPURS = 64
_LOWEST_OFFSET_HZ = 1e-3


@dataclass(frozen=True)
class Profile:
    """The single-sideband phase noise L(f) of a carrier, and its spurs.

    L(f) in dB is linear over log f between the points, and flat beyond the first and the last.

    Attributes:
        points: Offsets in Hz, ascending, each with L(f) in dBc/Hz.
        spurs: Offsets in Hz, each with the level of one of its two sidebands in dBc.
        carrier_hz: The carrier at which the levels hold.
    """

    points: Levels
    spurs: Levels
    carrier_hz: float

    def at(self, carrier_hz: float) -> "Profile":
        """The same oscillator multiplied to another carrier: 6 dB more for each octave."""
        rise_db = 20 * float(np.log10(carrier_hz / self.carrier_hz))
        points, spurs = (
            [(offset_hz, level + rise_db) for offset_hz, level in levels]
            for levels in (self.points, self.spurs)
        )
        return Profile(points, spurs, carrier_hz)

    def density(self, offsets_hz: FloatArray) -> FloatArray:
        """The two-sided density of the phase in rad²/Hz, which is L(f), without the spurs."""
        if not self.points:
            return np.zeros(offsets_hz.shape)
        known_hz, levels = np.array(self.points).T
        where = np.log(np.maximum(offsets_hz, known_hz[0]))
        return np.asarray(10 ** (np.interp(where, np.log(known_hz), levels) / 10))


PROFILES = {
    # Assumed, not measured: a PLL's usual shape, for the transmit and receive synthesisers
    # together. It integrates to 0.34° up to 1 MHz, and the spur is 0.22° rms. Analog Devices states
    # 0.3° for one (wiki.analog.com/university/tools/pluto/users/receiver_sensitivity).
    "pluto": Profile(
        points=((100, -84), (1e3, -96), (10e3, -102), (100e3, -104), (300e3, -105), (1e6, -120)),
        spurs=((2.1e3, -51.32),),
        carrier_hz=2.9e9,
    ),
}


def read_profile(value: Any) -> str | Levels | None:
    """A name of `PROFILES`, or the points of a profile."""
    if isinstance(value, str):
        if (name := value.strip().lower()) not in PROFILES:
            raise ValueError(
                f"{value!r:.40} is not a known profile. Give {' or '.join(PROFILES)}, or offsets "
                'with their dBc/Hz, as in [["1 kHz", -96], ["1 MHz", -120]].'
            )
        return name
    return _read_levels(value, "dBc/Hz", _MOST_POINTS)


def read_spurs(value: Any) -> Levels | None:
    """The spurs of a profile."""
    return _read_levels(value, "dBc", _MOST_SPURS)


def _read_levels(value: Any, unit: str, most: int) -> Levels | None:
    """Pairs in any order, from ``[["1 kHz", -96], …]`` or ``{"1 kHz" = -96, …}``."""
    if value is None:
        return None
    pairs = list(value.items()) if isinstance(value, Mapping) else value
    pairs = pairs.tolist() if isinstance(pairs, np.ndarray) else pairs
    if not isinstance(pairs, list | tuple) or not all(
        isinstance(pair, list | tuple) and len(pair) == 2 for pair in pairs
    ):
        raise ValueError(f'give pairs of an offset and a level in {unit}, as in [["1 kHz", -96]].')
    if len(pairs) > most:
        raise ValueError(f"{len(pairs)} offsets are too many. Give at most {most}.")
    levels = sorted((parse_quantity(f, "Hz"), parse_quantity(level, "dB")) for f, level in pairs)
    for number, (offset_hz, level) in enumerate(levels):
        if offset_hz < _LOWEST_OFFSET_HZ:
            raise ValueError(
                f"{offset_hz:g} Hz is no offset. Give the offset first, {_LOWEST_OFFSET_HZ:g} Hz "
                "or more, and then its level."
            )
        if level > 0:
            raise ValueError(f"{level:g} {unit} is above the carrier. Is its minus sign missing?")
        if number and offset_hz == levels[number - 1][0]:
            raise ValueError(f"the offset of {offset_hz:g} Hz is given twice. Remove one.")
    return levels

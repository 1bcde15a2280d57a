"""Follow a spectral line whose frequency drifts."""

import numpy as np
from scipy import fft

from bstag.typing import ComplexArray, FloatArray
from receiver.dsp.smoothing import follow_phase, smooth, strongest_line

_SEGMENT, _PADDED = 32, 256  # values from which a frequency is read
_CLEAR = 10.0  # a segment's peak over its mean power; noise reaches about 5


def phase_of(values: ComplexArray, limit_cycles: float = 0.5) -> FloatArray:
    """The unwrapped phase, at each value, of the strongest line within ±``limit_cycles``."""
    sweep = _sweep(values, limit_cycles)
    if sweep is not None:
        values, limit_cycles = values * np.exp(-1j * sweep), 1 / _SEGMENT
    # Drift smears a line, so its height says little of whether it can be followed.
    phases = follow_phase(values, strongest_line(values, limit_cycles)._replace(snr=np.inf))
    return phases if sweep is None else phases + sweep


def _sweep(values: ComplexArray, limit_cycles: float) -> FloatArray | None:
    """A rough phase from the frequency in each segment, if that shows clearly and changes."""
    rows = values[: values.size // _SEGMENT * _SEGMENT].reshape(-1, _SEGMENT)
    if len(rows) < 4:
        return None
    cycles = fft.fftfreq(_PADDED)
    power = np.abs(fft.fft(rows.astype(np.complex64), _PADDED)) ** 2
    peaks = np.argmax(power * (np.abs(cycles) <= limit_cycles), axis=1)
    clear = power[np.arange(len(rows)), peaks] > _CLEAR * power.mean(axis=1)
    if clear.mean() < 0.7:
        return None
    middles = _SEGMENT * (np.arange(len(rows)) + 0.5)
    found = np.interp(middles, middles[clear], cycles[peaks[clear]])
    found[1:-1] = np.sort([found[:-2], found[1:-1], found[2:]], axis=0)[1]
    if np.ptp(found) < 0.5 / _SEGMENT:
        return None
    found = smooth(found).values if len(rows) >= 16 else found
    return np.asarray(2 * np.pi * np.cumsum(np.interp(np.arange(values.size), middles, found)))

"""Undo the DC offset and the IQ imbalance, and bring the carrier to zero."""

from dataclasses import dataclass

import numpy as np

from bstag.jit import jit
from bstag.tone import tone
from bstag.typing import ComplexArray, FloatArray
from receiver.stages.carrier import Survey, wrap

_OVER_FLOOR = 8.0  # a weaker line is not told from noise, and is left alone
_OVER_OWN_LINES = 1.5  # for the error in the tag's power
_MAX_IMAGE = 0.3  # a stronger mirror line is not the mixer's
_ROW = 512


@dataclass(frozen=True)
class MixerFaults:
    """x = s + image·conj(s) + dc."""

    dc: complex = 0j
    image: complex = 0j

    @property
    def skew(self) -> complex:
        """The gain and the angle of Q against I."""
        return (1 - self.image.conjugate()) / (1 + self.image.conjugate())


def measure_faults(
    survey: Survey, carrier_cycles: float, symbol_cycles: float, line_share: float
) -> MixerFaults:
    """Read the offset at DC, and the imbalance from the carrier's mirror image.

    With the carrier at DC the three lines coincide. The offset then counts as leakage, and the
    imbalance is learned with the states. A line that could be the tag's own, of which the
    strongest has ``line_share`` of its power, is left to the symbols.
    """
    if abs(wrap(2 * carrier_cycles)) < 4 * survey.resolution_cycles:
        return MixerFaults()
    strongest = (
        _OVER_OWN_LINES
        * line_share
        * survey.band_power(carrier_cycles, 2 * symbol_cycles, without=(0.0, -carrier_cycles))
    )

    def line(cycles: float) -> complex:
        value = survey.amplitude(cycles)
        symbol_rates = abs(wrap(cycles - carrier_cycles)) / symbol_cycles
        own = strongest / max(np.pi * symbol_rates, 1) ** 2  # the envelope of sinc²
        return value if abs(value) ** 2 > max(_OVER_FLOOR * survey.floor(cycles), own) else 0j

    dc, mirror = line(0.0), line(-carrier_cycles)
    carrier = survey.amplitude(carrier_cycles).conjugate()
    return MixerFaults(dc, mirror / carrier if abs(mirror) < _MAX_IMAGE * abs(carrier) else 0j)


def mix_down(
    samples: ComplexArray, carrier_cycles: float, faults: MixerFaults, decimation: int = 1
) -> ComplexArray:
    """Corrected samples with the carrier at zero, averaged in groups of ``decimation``."""
    # s ∝ x − image·conj(x) is a real 2×2 matrix on I and Q, and the offset goes through it.
    a, b = faults.image.real, faults.image.imag
    dc = faults.dc - faults.image * faults.dc.conjugate()
    correction = np.array([1 - a, -b, 1 + a, dc.real, dc.imag], np.float32)
    mixed = np.empty(samples.size, np.complex64)
    _mix(
        np.ascontiguousarray(samples).view(np.float32),
        correction,
        tone(-carrier_cycles, 0, _ROW).view(np.float32),
        tone(-carrier_cycles * _ROW, 0, samples.size // _ROW + 1).view(np.float32),
        mixed.view(np.float32),
    )
    if decimation == 1:
        return mixed
    groups = mixed[: mixed.size // decimation * decimation].reshape(-1, decimation)
    return np.asarray(groups @ np.full(decimation, 1 / decimation, np.complex64))


@jit
def _mix(x: FloatArray, c: FloatArray, fine: FloatArray, rows: FloatArray, out: FloatArray) -> None:
    ii, iq, qq, dc_i, dc_q = c[0], c[1], c[2], c[3], c[4]
    for row in range(rows.size // 2):
        source, target = x[row * fine.size : (row + 1) * fine.size], out[row * fine.size :]
        row_re, row_im = rows[2 * row], rows[2 * row + 1]
        for n in range(source.size // 2):
            i = ii * source[2 * n] + iq * source[2 * n + 1] - dc_i
            q = iq * source[2 * n] + qq * source[2 * n + 1] - dc_q
            re = row_re * fine[2 * n] - row_im * fine[2 * n + 1]
            im = row_re * fine[2 * n + 1] + row_im * fine[2 * n]
            target[2 * n] = i * re - q * im
            target[2 * n + 1] = i * im + q * re

"""Undo the DC offset and the IQ imbalance, and bring the carrier to zero."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from bstag.jit import jit
from bstag.tone import tone
from bstag.typing import ComplexArray, FloatArray, IntArray
from receiver.dsp.smoothing import block_means
from receiver.stages.carrier import Survey, wrap

_OVER_FLOOR = 8.0  # a weaker line is not told from noise, and is left alone
_OVER_OWN_LINES = 1.5  # for the error in the tag's power
_MAX_IMAGE = 0.3  # a stronger mirror line is not the mixer's
_TURNS = 6  # of the carrier in a stretch, from which its window keeps the three lines apart
_ROW = 512


@dataclass(frozen=True)
class Mixer:
    """A direct-conversion receiver's faults, x = s + image·conj(s) + dc, and the downconversion."""

    cycles: float = 0.0
    """The carrier's frequency, per sample."""
    dc: complex = 0j
    image: complex = 0j

    @classmethod
    def fit(cls, survey: Survey, cycles: float, symbol_cycles: float, line_share: float) -> Self:
        """Read the offset at DC, and the IQ imbalance from the mirror image of the carrier.

        With the carrier at DC the three lines coincide. The offset then counts as leakage, and the
        imbalance is learned with the states. A line that could be the tag's own, of which the
        strongest has ``line_share`` of its power, is left to the symbols.
        """
        if abs(wrap(2 * cycles)) < 4 * survey.resolution_cycles:
            return cls(cycles)
        tag_power = survey.band_power(cycles, 2 * symbol_cycles, without=(0.0, -cycles))
        strongest = line_share * tag_power

        def line(at: float) -> complex:
            value = survey.amplitude(at)
            own = _own_line(at - cycles, symbol_cycles, strongest)
            return value if abs(value) ** 2 > max(_OVER_FLOOR * survey.floor(at), own) else 0j

        dc, mirror, carrier = line(0.0), line(-cycles), survey.amplitude(cycles).conjugate()
        return cls(cycles, dc, mirror / carrier if abs(mirror) < _MAX_IMAGE * abs(carrier) else 0j)

    @classmethod
    def between(
        cls,
        samples: ComplexArray,
        cycles: float,
        stretches: IntArray,
        symbol_cycles: float,
        strongest: float,
    ) -> Self:
        """Likewise for a carrier that jumps, by least squares over the stretches between its jumps.

        A fault counts if it stands clear of the scatter from stretch to stretch, and of the tag's
        own lines, of which the ``strongest`` has this power.
        """
        rows = []
        for start, stop in stretches[np.diff(stretches)[:, 0] * abs(wrap(cycles)) > _TURNS]:
            weights = np.sin(np.linspace(0, np.pi, stop - start, dtype=np.float32)) ** 4
            part, wave = samples[start:stop] * weights, tone(cycles, start, stop - start)
            rows.append([np.vdot(wave, part), part.sum(), np.dot(wave, part), weights.sum()])
        if len(rows) < 2 or abs(wrap(2 * cycles)) < abs(wrap(cycles)) / 2:
            return cls(cycles)
        carrier, dc, mirror, sizes = np.array(rows, complex).T

        def ratio(values: ComplexArray, base: ComplexArray, offset: float) -> complex:
            fitted = np.vdot(base, values) / max(float(np.vdot(base, base).real), 1e-30)
            doubt = np.sum(np.abs(values - fitted * base) ** 2) / (len(rows) - 1)
            own = _own_line(offset, symbol_cycles, strongest) * np.vdot(sizes, sizes).real
            return (
                complex(fitted) if np.sum(np.abs(fitted * base) ** 2) > max(4 * doubt, own) else 0j
            )

        image = ratio(mirror, carrier.conj(), 2 * cycles)
        return cls(cycles, ratio(dc, sizes, cycles), image if abs(image) < _MAX_IMAGE else 0j)

    def apply(self, samples: ComplexArray, decimation: int = 1) -> ComplexArray:
        """Corrected samples with the carrier at zero, averaged in groups of ``decimation``."""
        # s ∝ x − image·conj(x) is a real 2×2 matrix on I and Q, and the offset goes through it.
        a, b = self.image.real, self.image.imag
        dc = self.dc - self.image * self.dc.conjugate()
        mixed = np.empty(samples.size, np.complex64)
        _mix(
            np.ascontiguousarray(samples).view(np.float32),
            np.array([1 - a, -b, 1 + a, dc.real, dc.imag], np.float32),
            tone(-self.cycles, 0, _ROW).view(np.float32),
            tone(-self.cycles * _ROW, 0, samples.size // _ROW + 1).view(np.float32),
            mixed.view(np.float32),
        )
        return mixed if decimation == 1 else block_means(mixed, decimation)

    @property
    def estimates(self) -> dict[str, float]:
        """The gain and the angle of Q against I."""
        if not self.image:
            return {}
        ratio = (1 - self.image.conjugate()) / (1 + self.image.conjugate())
        return {
            "iq_gain_db": float(20 * np.log10(abs(ratio))),
            "iq_phase_deg": float(np.degrees(np.angle(ratio))),
        }


def _own_line(offset: float, symbol_cycles: float, strongest: float) -> float:
    """The most that a line of the tag could hold so far from the carrier: sinc²'s envelope."""
    return _OVER_OWN_LINES * strongest / max(np.pi * abs(wrap(offset)) / symbol_cycles, 1) ** 2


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

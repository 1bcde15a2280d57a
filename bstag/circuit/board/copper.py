"""Tracks, pads and vias as lumped parts, from scikit-rf's microstrip over the stack-up."""

import cmath
import math

from bstag.circuit.board.drawing import VIA_DRILL_MM
from bstag.circuit.parts.figures import StackUp

_COPPER_OHM_M = 1.72e-8
_MU_0 = 4e-7 * math.pi
_PLATING_M = 18e-6
_SKIN_DEPTHS = 3.1  # the microstrip's conductor loss holds for copper thicker than three


class Copper:
    """The immittances of a stack-up's copper at one frequency."""

    def __init__(self, stack_up: StackUp, frequency_hz: float) -> None:
        self.stack_up, self.frequency_hz = stack_up, frequency_hz
        self._per_metre: dict[float, tuple[complex, complex]] = {}

    def per_metre(self, width_mm: float) -> tuple[complex, complex]:
        """The series impedance and the shunt admittance of a track.

        Where the current fills the copper, the line is taken at the lowest frequency at which it
        does not, and scaled down to the resistance of the whole cross-section.
        """
        if width_mm not in self._per_metre:
            from skrf import Frequency
            from skrf.media import MLine

            stack, width_m = self.stack_up, width_mm * 1e-3
            thick_hz = _COPPER_OHM_M / (math.pi * _MU_0) * (_SKIN_DEPTHS / stack.copper_m) ** 2
            at_hz = max(self.frequency_hz, thick_hz)
            line = MLine(
                Frequency.from_f([at_hz], unit="Hz"),
                w=width_m,
                h=stack.thickness_m,
                t=stack.copper_m,
                ep_r=stack.permittivity,
                tand=stack.loss_tangent,
                rho=_COPPER_OHM_M,
            )
            z0, beta, scale = line.z0[0].real, line.gamma[0].imag, self.frequency_hz / at_hz
            skin = 2 * z0 * line.alpha_conductor[0].real * math.sqrt(scale)
            ohms = max(skin, _COPPER_OHM_M / (width_m * stack.copper_m))
            self._per_metre[width_mm] = (
                complex(ohms, scale * beta * z0),
                scale * complex(2 * line.alpha_dielectric[0].real, beta) / z0,
            )
        return self._per_metre[width_mm]

    def track(self, width_mm: float, length_mm: float) -> tuple[complex, complex]:
        """The series impedance and each end's admittance of the π that equals the track."""
        z, y = self.per_metre(width_mm)
        return line_as_pi(cmath.sqrt(z / y), cmath.sqrt(z * y) * length_mm * 1e-3)

    def pad(self, length_mm: float, width_mm: float, track_mm: float) -> complex:
        """The admittance that a pad adds to the track that runs to its centre.

        Its open end counts as a line longer by 0.412·h·(w/h + 0.264)/(w/h + 0.8), after
        Hammerstad's formula for a permittivity well above 1.
        """
        ratio = width_mm * 1e-3 / self.stack_up.thickness_m
        end_m = 0.412 * self.stack_up.thickness_m * (ratio + 0.264) / (ratio + 0.8)
        whole = self.per_metre(width_mm)[1] * (length_mm * 1e-3 + end_m)
        return whole - self.per_metre(min(track_mm, width_mm))[1] * length_mm * 1e-3 / 2

    def via(self) -> complex:
        """The impedance of a via into the plane. The inductance is Goldfarb and Pucel's."""
        height, radius = self.stack_up.thickness_m, VIA_DRILL_MM * 1e-3 / 2
        slant = math.hypot(height, radius)
        metres = height * math.log((height + slant) / radius) + 1.5 * (radius - slant)
        skin_m = math.sqrt(_COPPER_OHM_M / (math.pi * _MU_0 * self.frequency_hz))
        ohms = _COPPER_OHM_M * height / (2 * math.pi * radius * min(_PLATING_M, skin_m))
        return complex(ohms, self.frequency_hz * _MU_0 * metres)


def line_as_pi(impedance_ohm: complex, exponent: complex) -> tuple[complex, complex]:
    """Z₀·sinh γl in series, between two of tanh(γl/2)/Z₀."""
    return impedance_ohm * cmath.sinh(exponent), cmath.tanh(exponent / 2) / impedance_ohm

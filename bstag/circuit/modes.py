"""The natural modes of a switched circuit, from its state equations.

Nodal analysis gives E·dx/dt + G_s·x = b·e^(jωt), where only G depends on the state s. A switching
keeps E·x: every capacitor's charge and every coil's flux. With z = √C·v and √L·i, the circuit
then leaves its new steady state z_s by a sum of modes, each with its own pole.

The modes are the eigenvectors of M = K·(G + ωE)⁻¹·Kᵀ, where ωE = KᵀK; an eigenvalue μ belongs to
the pole ω·(1 − 1/μ). This form needs no inverse of E, so it holds with ideal switches too: the
charge that a closing switch shares, and the current that an opening one stops, have μ = 0.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bstag.circuit.equations import Equations
from bstag.circuit.netlist import Element
from bstag.errors import InputError
from bstag.typing import ComplexArray, FloatArray

LONGEST_CYCLES = 1e4
"""No mode outlasts this time constant, in carrier cycles. Only ideal parts would."""

_MAX_ENTRIES = 15_000_000  # states × stores²: half a gigabyte of modes
_EARLIER_STATES = 256  # the worst switching is sought among this many earlier states
_SPLIT = 1e-11  # parts equal eigenvalues, whose vectors could otherwise come out parallel
_STATIC = 1e-8  # a pole this near to 0, over ω, is a charge or a flux that nothing drains


@dataclass(frozen=True, eq=False)
class Modes:
    """For each state s (the first axis), how a deviation d = z − ``steady[s]`` dies away.

    With a = ``project[s]``·d, the deviation after a time t is Σ a_k·e^(p_k·t)·``shape[s, k]``,
    and the integral of Γ − Γ_s up to then is Σ a_k·``area_s[s, k]``·(1 − e^(p_k·t)).
    """

    steady: ComplexArray
    project: ComplexArray
    shape: ComplexArray
    poles_per_s: ComplexArray
    """Relative to the carrier, and slowest first."""
    area_s: ComplexArray
    slowest_s: float
    """The longest time constant that a switching can excite."""

    def amplitudes(self, state: int) -> FloatArray:
        """|a_k| on entering a state, with a column for each settled state before it."""
        step = max(1, len(self.steady) // _EARLIER_STATES) | 1  # odd, so that every pin varies
        steps = self.steady[::step] - self.steady[state]
        return np.asarray(np.abs(self.project[state] @ steps.T))

    @cached_property
    def reach_s(self) -> FloatArray:
        """The largest area that each mode of each state takes from Γ(t) in one switching."""
        largest = np.array([self.amplitudes(s).max(axis=1) for s in range(len(self.steady))])
        return np.asarray(largest * np.abs(self.area_s))

    def settling_time_s(self, tolerance: float, frequency_hz: float) -> float:
        """When the modes' sizes in Γ add up to less than ``tolerance`` after every switching.

        Γ is averaged over a carrier cycle, since no receiver sees what rings at 0 Hz or a harmonic.
        """
        from scipy.optimize import brentq

        longest = 0.0
        for state, poles in enumerate(self.poles_per_s):
            per_cycle = self.area_s[state] * np.expm1(poles / frequency_hz) * frequency_hz
            sizes = np.abs(per_cycle) * self.amplitudes(state).T

            def excess(
                log_time: float, sizes: FloatArray = sizes, p: ComplexArray = poles
            ) -> float:
                return float(np.max(sizes @ np.exp(p.real * np.exp(log_time)))) - tolerance

            earliest = np.log(longest or 1e-18)
            if excess(earliest) > 0:
                longest = np.exp(
                    brentq(excess, earliest, np.log(100 / -poles.real.max()), xtol=1e-6)
                )
        return float(longest)


def circuit_modes(
    elements: list[Element], pins: int, frequency_hz: float, antenna_ohm: float, few: bool = False
) -> Modes:
    """The modes of every state of a circuit whose antenna has the resistance ``antenna_ohm``.

    ``few`` is for a board's hundreds of parasitics: it keeps the modes that a switching excites.
    """
    omega = 2 * np.pi * frequency_hz
    equations = Equations(elements, omega)
    most = math.isqrt(_MAX_ENTRIES >> pins)
    stores = min(len(equations.stores), most) if few else len(equations.stores)
    if 2**pins * stores**2 > _MAX_ENTRIES:
        raise InputError(
            f"the transients of {2**pins} states with {stores} coils and capacitors (a line counts "
            "two for every 15°) are past the limit. Use fewer switches or shorter lines."
        )
    reduced = equations.projected(2**pins, most) if few else equations.whole(2**pins)
    stores = reduced.shape[1] - 1
    matrix, drive, current = reduced[:, :-1, :-1], reduced[:, :-1, -1:], reduced[:, -1:, :-1]

    mu, vectors = np.linalg.eig(matrix + np.diag(_SPLIT * np.arange(1, stores + 1)))
    mu = mu.astype(complex)
    natural = 1 - 1 / np.where(mu.real > _SPLIT, mu, _SPLIT)
    order = np.argsort(-natural.real)
    mu, natural = np.take_along_axis(mu, order, 1), np.take_along_axis(natural, order, 1)
    vectors = np.take_along_axis(vectors.astype(complex), order[:, None], 2)
    project = np.linalg.inv(vectors)
    steady = vectors @ (project @ drive / (1 + (1j - 1) * mu[..., None]))

    static = np.abs(natural) < _STATIC
    natural = np.minimum(natural.real, -1 / (2 * np.pi * LONGEST_CYCLES)) + 1j * natural.imag
    poles = natural - 1j
    # Γ = 1 − 2·R_A·i for a unit voltage, and the source's own current is −i.
    area = -2 * antenna_ohm * (current @ vectors)[:, 0] * (1 - natural) / poles
    # Where the switches leak, a charge without a drain has no source either.
    leaky = any(element.name.startswith("Roff") for element in elements)
    excited = natural.real[~(static & leaky)]
    return Modes(
        steady=steady[..., 0],
        project=project,
        shape=np.ascontiguousarray(vectors.transpose(0, 2, 1)),
        poles_per_s=omega * poles,
        area_s=area / omega,
        slowest_s=float(np.max(-1 / excited, initial=0.0)) / omega,
    )


def single_modes(
    gamma: ComplexArray, loop_ohm: ComplexArray, slope_ohm_s: ComplexArray, frequency_hz: float
) -> Modes:
    """One mode for each state, from the impedance Z = Z_A + Z_L of the loop and dZ/dω.

    A series resonator has dZ/dω = 2jL and the pole −Z/2L, and it carries its current across a
    switching. A state that is nowhere near a resonance settles within a radian or so.
    """
    omega = 2 * np.pi * frequency_hz
    poles = -loop_ohm / np.maximum(np.abs(slope_ohm_s), 1e-9 * np.abs(loop_ohm) / omega)
    poles = np.where(np.abs(poles) > omega / 4, -np.abs(poles), poles)
    poles = np.minimum(poles.real, -frequency_hz / LONGEST_CYCLES) + 1j * poles.imag
    ones = np.ones((gamma.size, 1, 1), complex)
    slowest_s = float(np.max(-1 / poles.real))
    return Modes(gamma[:, None].copy(), ones, ones, poles[:, None], -1 / poles[:, None], slowest_s)

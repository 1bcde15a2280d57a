"""What four-throw switches in front of free loads could reach, to set beside the boards.

Each switch hangs on a ladder of fixed reactances, and takes two pins. The model favours it: there
is no layout and no bias, any value may be had, and the open throws load nothing.
Usage: python benchmarks/multi_throw.py
"""

import numpy as np
from scipy.optimize import minimize
from threadpoolctl import threadpool_limits

from bstag import Constellation, alphabet_rate_bits, optimal_probabilities, rate_with_gradients
from bstag.circuit import design_tag
from bstag.circuit.parts.catalogue import load_catalogue

SNR_DB, STARTS, LEVEL_OHM, STEP = 20.0, 12, 60.0, 1e-6
CAPACITOR_Q, INDUCTOR_Q = 300.0, 45.0
# Switches, antenna in ohms, frequency, on-resistance, and the capacitance of a throw to ground.
# The SKY13322 loses 0.45 dB between 50 Ω, which 5.3 Ω would. The other is made of 74LVC1G66.
TASKS = {
    "SKY13322, 8 pins, 50 Ω, 915 MHz": (4, 50 + 0j, 915e6, 5.3, 0.0),
    "four 74LVC1G66, 6 pins, coil, 13.56 MHz": (3, 8.52 + 127.8j, 13.56e6, 6.2, 6.5e-12),
}


def lossy(reactance: np.ndarray) -> np.ndarray:
    return 1j * reactance + np.where(
        reactance > 0, reactance / INDUCTOR_Q, -reactance / CAPACITOR_Q
    )


def gamma_of(values: np.ndarray, task: tuple) -> np.ndarray:
    """``values[trial, switch]``: a series and a shunt reactance, then each throw's X and √R."""
    switches, antenna_ohm, frequency_hz, on_ohm, throw_f = task
    states, stray = np.arange(4**switches), 2j * np.pi * frequency_hz * throw_f
    v, i = np.ones((len(values), states.size), complex), 0j
    for n in reversed(range(switches)):
        own = values[:, n]
        loads = lossy(LEVEL_OHM * np.tan(own[:, 2:6])) + LEVEL_OHM * own[:, 6:] ** 2
        throws = 1 / (on_ohm + 1 / (1 / loads + stray))
        fixed = stray + 1 / lossy(-LEVEL_OHM / np.sinh(own[:, 1:2]))
        i = i + v * (fixed + throws[:, states >> 2 * n & 3])
        v = v + i * lossy(LEVEL_OHM * np.sinh(own[:, :1]) - antenna_ohm.imag * (n == 0))
    return 1 - 2 * antenna_ohm.real * i / (v + antenna_ohm * i)


def best_bits(task: tuple, rng: np.random.Generator) -> float:
    shape, count = (task[0], 10), 4 ** task[0]
    size = shape[0] * shape[1]
    steps = np.vstack([np.zeros(size), STEP * np.eye(size)])

    def loss(point: np.ndarray) -> tuple[float, np.ndarray]:
        gamma = gamma_of((point[:size] + steps).reshape(-1, *shape), task)
        weights = np.exp(np.sqrt(count) * (point[size:] - point[size:].max()))
        weights /= weights.sum()
        bits, by_gamma, by_weight = rate_with_gradients(gamma[0], weights, SNR_DB, coarse=True)
        by_value = ((gamma[1:] - gamma[0]) @ by_gamma.conj()).real / STEP
        by_logit = np.sqrt(count) * weights * (by_weight - weights @ by_weight)
        return -bits, -np.append(by_value, by_logit)

    def climbed(point: np.ndarray, evaluations: int) -> np.ndarray:
        return minimize(loss, point, jac=True, method="L-BFGS-B", options={"maxfun": evaluations}).x

    def start() -> np.ndarray:
        values = rng.normal(0, 0.5, shape)
        values[:, 2:6] = rng.uniform(-np.pi, 0, (shape[0], 4)) / 2 - 0.3
        values[:, 6:] *= 0.3
        return np.append(values, np.zeros(count))

    point = min((climbed(start(), 300) for _ in range(STARTS)), key=lambda point: loss(point)[0])
    gamma = gamma_of(climbed(point, 1500)[:size].reshape(1, *shape), task)[0]
    return alphabet_rate_bits(optimal_probabilities(Constellation(gamma), SNR_DB), SNR_DB)


def on_off_bits(task: tuple) -> float:
    """A ladder of the boards' own switch, with the same chips and free values."""
    switches, antenna_ohm, frequency_hz, *_ = task
    part = load_catalogue().switch_for(frequency_hz)
    parts = {
        "capacitor_q": CAPACITOR_Q,
        "inductor_q": INDUCTOR_Q,
        "on_resistance_ohm": part.on_resistance_ohm,
        "off_capacitance_f": part.off_capacitance_f + part.ground_capacitance_f,
        "off_resistance_ohm": part.off_resistance_ohm[0][1],
    }
    task_keys = {"antenna": antenna_ohm, "frequency_hz": frequency_hz, "parts": parts}
    return design_tag("ladder", 2 * switches, SNR_DB, effort=0.3, **task_keys).free_values_rate_bits


if __name__ == "__main__":
    with threadpool_limits(1):
        for name, task in TASKS.items():
            print(f"{name}: {best_bits(task, np.random.default_rng(0)):.3f} bit", flush=True)
            print(f"  on/off switches, with no layout either: {on_off_bits(task):.3f} bit")

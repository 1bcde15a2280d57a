"""Find the period of a stream of chips, and the states in one averaged period."""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from bstag.typing import ComplexArray, IntArray
from receiver.protocols.bits.codes import NRZ
from receiver.protocols.bits.reader import along_axis

_FEWEST_REPEATED = 40  # chips that must come a second time
_SIGMAS = 6.0
_STATE_COUNTS = (*range(2, 17), 32, 64)
_DISTORTION = 0.01  # of the amplitude; a smaller scatter does not argue for more states


def periods(changes: np.ndarray) -> list[int]:
    """The shortest lag that fits as well as any, and the shortest that fits nearly as well."""
    count = changes.size
    lags = np.arange(2, count - max(_FEWEST_REPEATED, count // 3) + 1)
    if not lags.size:
        return []
    changes = changes.astype(complex) - changes.mean()
    size = fft.next_fast_len(2 * count)
    products = fft.ifft(np.abs(fft.fft(changes, size)) ** 2).real[lags]
    energy, overlap = np.cumsum(np.abs(changes) ** 2), count - lags
    fit = 2 * products / (energy[overlap - 1] + energy[-1] - energy[lags - 1] + 1e-300)
    doubt = np.maximum(1 - fit, 0) * np.sqrt(3 / overlap)
    best = int(np.argmax(fit - 3 * doubt))
    if fit[best] * np.sqrt(overlap[best]) < _SIGMAS:
        return []
    least = fit[best] - 3 * np.hypot(doubt[best], (1 - fit[best]) * np.sqrt(3 / overlap))
    return list(dict.fromkeys(int(lags[np.argmax(fit >= least - more)]) for more in (1e-9, 0.04)))


@dataclass(frozen=True, eq=False)
class Levels:
    """One period as state numbers."""

    chips: IntArray
    gamma: ComplexArray
    """The smallest circle around the states is the unit circle."""
    separation: float
    """The distance of the closest states, in standard deviations of an averaged chip."""


def clustered(chips: np.ndarray, noise: float, most_states: int) -> Levels:
    """The number of states that stand furthest apart. ``noise`` is that of ``chips``, per axis."""
    chips = chips.astype(complex) - chips.mean()
    floor = max(noise, _DISTORTION**2 * float(np.mean(np.abs(chips) ** 2)), 1e-300)
    neighbours = np.column_stack([np.roll(chips, 1), np.roll(chips, -1)])
    seeds, best = [chips[np.argmax(np.abs(chips))]], None
    distances = np.abs(chips - seeds[0])
    for count in _STATE_COUNTS:
        if count > 2 and (
            count > min(most_states, chips.size / 3) or distances.max() ** 2 < 16 * floor
        ):
            break
        while len(seeds) < count:  # the furthest chip starts the next state
            seeds.append(chips[np.argmax(distances)])
            distances = np.minimum(distances, np.abs(chips - seeds[-1]))
        states, values, fitted = np.array(seeds), chips, 0
        for turn in range(4):
            labels = np.argmin(np.abs(values[:, None] - states), axis=1)
            sizes = np.bincount(labels, minlength=count)
            if not sizes.all():
                break
            states = _means(values, labels, sizes)
            if turn and chips.size >= 8 * count:  # take out what the neighbours add to a chip
                own = np.column_stack([c - _means(c, labels, sizes)[labels] for c in neighbours.T])
                echo = np.linalg.lstsq(own, chips - _means(chips, labels, sizes)[labels], 1e-2)[0]
                if np.abs(echo).sum() < 0.5:
                    values, fitted = chips - neighbours @ echo, 2
                    states = _means(values, labels, sizes)
        else:
            error = values - states[labels]
            scatter = (np.vdot(error, error).real + abs(error @ error)) / 2
            variance = max(scatter / max(chips.size - count - fitted, 1), floor)
            gaps = np.abs(states[:, None] - states)[np.triu_indices(count, 1)]
            if (separation := float(gaps.min() / np.sqrt(variance))) > (best[0] if best else 0):
                best = separation, labels, states
    if best is None:
        return Levels(np.zeros(chips.size, np.intp), np.array([-1, 1], complex), 0.0)
    separation, labels, states = best
    order = np.argsort(along_axis(states))
    return Levels(np.argsort(order)[labels], _in_unit_disk(states[order]), separation)


def from_changes(changes: np.ndarray, noise: float) -> Levels:
    """Two states from their changes alone, which is all that AC coupling leaves."""
    soft = along_axis(changes).astype(float)
    step = np.abs(soft).max() / 2
    for _ in range(3):
        step = np.abs(soft)[np.abs(soft) >= step].mean() / 2
    thrice = np.tile(soft / (step + 1e-300), 3)
    chips = NRZ.decode(thrice, -np.ones(thrice.size), np.zeros(thrice.size, bool))
    chips = chips[soft.size : 2 * soft.size].astype(np.intp)
    # Clipping makes rises differ from falls, and the tail of each reaches into the next chips.
    kinds = np.unique(4 * np.roll(chips, 2) + 2 * np.roll(chips, 1) + chips, return_inverse=True)[1]
    sizes, rises = np.bincount(kinds), chips - np.roll(chips, 1)
    scatter = np.sum((soft - _means(soft, kinds, sizes).real[kinds]) ** 2)
    variance = max(scatter / max(soft.size - sizes.size, 1), noise, (_DISTORTION * step) ** 2)
    still = soft[rises == 0]
    lowest = [(soft[rises == sign] * sign).min(initial=np.inf) for sign in (-1, 1)]
    clear = rises.any() and min(lowest) > 1.2 * np.abs(still).max(initial=0.4 * step)
    separation = 2 * step / np.sqrt(variance + 1e-300) if clear else 0.0
    return Levels(chips, np.array([-1, 1], complex), float(separation))


def _means(values: np.ndarray, labels: IntArray, sizes: IntArray) -> ComplexArray:
    sums = np.bincount(labels, values.real) + 1j * np.bincount(labels, values.imag)
    return np.asarray(sums / sizes)


def _in_unit_disk(states: ComplexArray) -> ComplexArray:
    if states.size == 2:
        return np.array([-1, 1], complex)
    centre = states.mean()
    for turn in range(2, 300):  # Bădoiu and Clarkson's iteration for the smallest enclosing ball
        centre += (states[np.argmax(np.abs(states - centre))] - centre) / turn
    states = states - centre
    return np.asarray(states * np.sign(states[-1] - states[0]).conj() / np.abs(states).max())

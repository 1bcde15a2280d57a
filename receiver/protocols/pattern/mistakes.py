"""Find the entries of a pattern that the tag does not play as stated."""

import math

import numpy as np

from bstag.typing import ComplexArray, IntArray

_FEWEST_REPEATS = 3
_MOST_WRONG = 0.25  # of the entries; more are another pattern, and no slip
_SIGNIFICANT = 10.0  # plus the logarithm of the number of entries, in nats
_STEADY = 4.0  # an entry that scatters so many times the usual was hit by interference
_LANDED = 1 / 3  # of the way that it has gone, an entry lies from the state that it is taken for
_STRAY = 4.0  # times the limit of chance, for an entry that lies near no stated state
_FINEST = 1e-5  # of the states' power; a smaller miss is rounding, or the tag's own doing
_LISTED = 24


def corrected(
    y: ComplexArray, numbers: IntArray, gamma: ComplexArray, states: IntArray
) -> ComplexArray | None:
    """The pattern as it was played, if a few of its entries differ from ``gamma[states]``.

    ``y`` holds received symbols, and ``numbers`` their places in the pattern. The repeats of each
    entry are averaged. An entry is wrong if it lies far from where its state arrives, and at
    another state or well clear of all. A state that arrives out of place in all its entries is the
    tag's doing, which the receiver learns.
    """
    size, place = states.size, numbers % states.size
    if y.size < _FEWEST_REPEATS * size:
        return None
    counts = np.bincount(place, minlength=size)
    if counts.min() < _FEWEST_REPEATS - 1:
        return None
    re, im, squares = (
        np.bincount(place, part, size) / counts for part in (y.real, y.imag, np.abs(y) ** 2)
    )
    means = re + 1j * im
    scatter = np.maximum(squares - np.abs(means) ** 2, 0) * counts / (counts - 1)

    terms = np.column_stack([gamma.real, gamma.imag, np.ones(gamma.size)])
    model = _trimmed_fit(terms[states], means)
    stated, usual = terms @ model, float(np.median(scatter))
    centres = _medians(states, means, stated)
    miss, from_stated = (np.abs(means - each[states]) ** 2 for each in (centres, stated))
    chance = np.maximum(usual / counts, np.quantile(miss, 0.7) / -math.log(0.3))
    limit = 2 * (math.log(size) + _SIGNIFICANT) * np.maximum(chance, _FINEST * np.var(means))
    # Most entries of a state may be wrong. One that arrives as stated then shows where it lies.
    misled = states[(from_stated < limit / 4) & (miss > limit)]
    centres[misled] = stated[misled]
    miss = np.abs(means - centres[states]) ** 2
    suspects = np.flatnonzero((miss > limit) & (scatter < _STEADY * usual + miss / 50))
    if not 0 < suspects.size <= _MOST_WRONG * size:
        return None

    played = gamma[states]
    for entry in suspects.tolist():
        distance = np.abs(means[entry] - centres) ** 2
        nearest = int(np.argmin(distance))
        if distance[nearest] < min(_LANDED**2 * miss[entry], limit[entry]):
            played[entry] = gamma[nearest]
        elif miss[entry] > _STRAY * limit[entry] and y.imag.any():
            step = means[entry] - centres[states[entry]]
            axes = np.array([model[:2].real, model[:2].imag])
            change = np.linalg.lstsq(axes, [step.real, step.imag], rcond=0.1)[0] @ [1, 1j]
            played[entry] += change
    return played if np.any(played != gamma[states]) else None


def listing(stated: ComplexArray, played: ComplexArray) -> str:
    """The warning about a pattern's wrong entries.

    >>> listing(np.array([1, 1j, -1]), np.array([1, -1j, -1]))[-42:]
    'Counted from 1: entry 2 is 0-1j, not 0+1j.'
    """
    wrong = np.flatnonzero(np.abs(stated - played) > 2e-3)
    said = [f"entry {k + 1} is {_text(played[k])}, not {_text(stated[k])}" for k in wrong[:_LISTED]]
    if rest := ", ".join(str(k + 1) for k in wrong[_LISTED : 10 * _LISTED]):
        said.append(f"also entries {rest}" + " and more" * (wrong.size > 10 * _LISTED))
    return (
        f"The tag does not play {wrong.size} of the pattern's {stated.size} entries as stated. The "
        "figures are for the pattern as it arrived; correct the file, or the tag. Counted from 1: "
        f"{'; '.join(said)}."
    )


def _text(value: complex) -> str:
    return f"{round(value.real, 3) + 0:g}{round(value.imag, 3) + 0:+g}j"


def _trimmed_fit(terms: np.ndarray, values: ComplexArray) -> ComplexArray:
    """Least trimmed squares, by concentration steps."""
    kept = np.arange(values.size)
    for _ in range(4):
        model = np.linalg.lstsq(terms[kept], values[kept], rcond=1e-6)[0]
        miss = np.abs(values - terms @ model)
        kept = np.flatnonzero(miss <= 2 * np.quantile(miss, 1 - _MOST_WRONG))
    return np.asarray(model)


def _medians(states: IntArray, means: ComplexArray, otherwise: ComplexArray) -> ComplexArray:
    """Each state's median entry, where it has three or more."""
    counts = np.bincount(states, minlength=otherwise.size)
    starts = np.cumsum(counts) - counts
    middles = np.minimum([starts + (counts - 1) // 2, starts + counts // 2], states.size - 1)
    re, im = (
        part[np.lexsort((part, states))][middles].mean(axis=0) for part in (means.real, means.imag)
    )
    return np.where(counts >= 3, re + 1j * im, otherwise)

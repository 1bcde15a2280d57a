"""Least squares that uses only the terms that the data prove."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bstag.typing import ComplexArray
from receiver.dsp.shape import whiten

_SIGNIFICANT = 6.0  # plus the logarithm of the number of terms: a useless one once in 400 fits
_BEYOND_DOUBT = 50.0  # after such a term there is an effect, and its smaller terms are expected
_LIKELY = 2.0  # a term that gains twice what it costs
_INDEPENDENT = 1e-5  # of a term's power; with less left over, the chosen ones already span it


def select(
    gram: NDArray[Any],
    target: NDArray[Any],
    chance: Callable[[float], float],
    first: int | None = None,
) -> ComplexArray:
    """Forward selection: solve gram·x = target on terms chosen one by one; the others are zero.

    The merit of a subset is targetᴴ·gram⁻¹·target. ``chance(merit)`` is what a useless term adds
    to it on average. The term ``first`` is always in.
    """
    floor = _INDEPENDENT * gram.diagonal().real + 1e-300
    gram = gram + np.diag(1e-3 * floor + 1e-12 * floor.max())
    rest, left = gram.copy(), target.astype(complex)
    chosen: list[int] = []
    merit, threshold = 0.0, _SIGNIFICANT + np.log(target.size)
    for _ in range(target.size):
        spread = rest.diagonal().real
        gains = np.where(spread > floor, np.abs(left) ** 2 / np.maximum(spread, floor), 0)
        best = first if first is not None and not chosen else int(np.argmax(gains))
        if chosen or first is None:
            if gains[best] <= threshold * chance(merit):
                break
            if gains[best] > _BEYOND_DOUBT * chance(merit):
                threshold = _LIKELY
        chosen.append(best)
        merit += float(gains[best])
        column = rest[:, best] / rest[best, best]
        left = left - column * left[best]
        rest = rest - np.outer(column, rest[best])
    solution = np.zeros(target.size, complex)
    solution[chosen] = np.linalg.solve(gram[np.ix_(chosen, chosen)], target[chosen])
    return solution


def regress(terms: ComplexArray, values: ComplexArray, shape: complex = 0j) -> ComplexArray:
    """The coefficients of values ≈ terms·x, with one column a term, zero where not proven.

    With a ``shape`` the errors are whitened by it, which makes the unknowns real.
    """
    count = values.size
    if shape:
        columns = whiten(np.column_stack([terms, 1j * terms, values]), shape)
        rows = np.vstack([columns.real, columns.imag])
        parts = _regress(rows[:, :-1], rows[:, -1], count // 2).real
        return np.asarray(parts[: parts.size // 2] + 1j * parts[parts.size // 2 :])
    return _regress(terms, values, count)


def _regress(terms: NDArray[Any], values: NDArray[Any], count: int) -> ComplexArray:
    total = float(np.vdot(values, values).real)
    gram, target = terms.conj().T @ terms, terms.conj().T @ values
    return select(
        gram.astype(complex), target, lambda merit: max(total - merit, 1e-6 * total) / count
    )

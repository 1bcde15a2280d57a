"""From the parts of each chip to y = Γ + w.

Nothing that is fitted has seen the chips that it is used on. Pilots follow what drifts. The filter
is fitted on the other folds, as a model of how a chip arises from its own state and from the chip
before, so it gains nothing from a line code or from the pattern's repeats.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from bstag.typing import BoolArray, ComplexArray, FloatArray
from receiver.stages.tracking import Tracker

_WORTH = 0.9  # of the noise; a smaller gain may be chance
_LONG = 2048  # chips; from here half of them fit well enough
_MOST_TRAINING = 2048
_FEWEST_TRAINING = 48  # for the filter, with its 5 unknowns for each part
_LOADING = 1e-2  # of the mean noise, added to each part's: a clipped part seems to have none


@dataclass(frozen=True, eq=False)
class Detected:
    """The chips of one window."""

    y: ComplexArray
    """With the echo of the state that was sent before each taken out."""
    echo: ComplexArray
    """Without that knowledge, a chip is y + echo·(the state before)."""
    noise_variance: float
    filter_gain_db: float
    """By which the fitted filter beats the plain mean of a chip; 0 if it was not used."""


def detect(parts: np.ndarray, plain: FloatArray, gamma: ComplexArray, pilot: BoolArray) -> Detected:
    """``gamma`` was sent. ``plain`` weighs the columns of ``parts`` as for an ideal channel."""
    z = parts @ plain
    gamma = gamma.astype(z.dtype) if np.iscomplexobj(z) else gamma.real.astype(z.dtype)
    y, echo, noise = _cross_fit(z[:, None], gamma, [])
    pilots = np.flatnonzero(pilot)
    if pilots.size >= 16 and np.var(gamma[pilots]) > 0:
        tracker = Tracker.fit(z, pilots, gamma[pilots].astype(complex))
        if tracker.gain.size > 1 or tracker.offset.size > 1:
            gain, offset = (v if np.iscomplexobj(z) else v.real for v in tracker.everywhere(z.size))
            tracked = (z - offset) / gain
            if (left := _power(tracked - gamma)) < _WORTH * noise:
                parts = (parts - offset[:, None] * (plain / (plain @ plain))) / gain[:, None]
                z, y, noise = tracked, tracked, left
    gain_db = 0.0
    if z.size > _FEWEST_TRAINING:
        past = [np.roll(gamma, 1), np.roll(z, 1), np.roll(parts[:, -1], 1)][: 2 + (plain.size > 1)]
        head = slice(_LONG)
        trial = _cross_fit(parts[head], gamma[head], [column[head] for column in past])
        if trial[2] < _WORTH * _power((y - gamma)[head]):
            trial = _cross_fit(parts, gamma, past) if z.size > _LONG else trial
            if trial[2] < _WORTH * noise:
                gain_db = 10 * float(np.log10(noise / trial[2]))
                y, echo, noise = trial
    return Detected(y.astype(np.complex64), echo, noise, gain_db)


def _cross_fit(
    parts: np.ndarray, gamma: np.ndarray, past: list[np.ndarray]
) -> tuple[np.ndarray, np.ndarray, float]:
    """Fit parts = a·Γ + B·(1, past) + noise, and solve for Γ with the whitened matched filter.

    Returns y, the weight in it of the first of ``past``, and the noise's variance.
    """
    count, size = gamma.size, 2 + len(past)
    columns = np.vstack([gamma, np.ones_like(gamma), *past, parts.T])
    folds = 2 if count >= _LONG else 6
    ends = np.linspace(0, count, folds * (4 if count >= _LONG else 1) + 1).astype(int)
    runs = [slice(*pair) for pair in pairwise(ends)]
    grams = np.zeros((folds, len(columns), len(columns)), np.result_type(columns, float))
    for number, run in enumerate(runs):
        some = columns[:, run][:, :_MOST_TRAINING].astype(grams.dtype)
        grams[number % folds] += some.conj() @ some.T
    others = grams.sum(axis=0) - grams
    known, cross = others[:, :size, :size], others[:, :size, size:]
    ridge = 1e-7 * np.einsum("fii->fi", known).real + 1e-30
    model = np.linalg.solve(known + ridge[:, :, None] * np.eye(size), cross)
    scatter = others[:, size:, size:] - cross.conj().transpose(0, 2, 1) @ model
    loading = _LOADING * np.abs(np.einsum("fii->f", scatter)) / parts.shape[1] + 1e-30
    scatter += loading[:, None, None] * np.eye(parts.shape[1])
    weights = np.linalg.solve(scatter, model[:, 0, :, None].conj())
    weights /= model[:, :1] @ weights + 1e-300
    filters = np.concatenate([-model[:, 1:] @ weights, weights], axis=1)[:, :, 0]
    filters = np.clip(filters.view(float), -1e18, 1e18).view(filters.dtype).astype(columns.dtype)
    y, echo = np.empty(count, columns.dtype), np.zeros(count, columns.dtype)
    for number, run in enumerate(runs):
        y[run] = filters[number % folds] @ columns[1:, run]
        if past:
            echo[run] = -filters[number % folds, 1]
    return y, echo, _power(y - gamma)


def _power(values: np.ndarray) -> float:
    values = values.astype(np.result_type(values, float))
    return max(float(np.vdot(values, values).real) / values.size, 1e-12)

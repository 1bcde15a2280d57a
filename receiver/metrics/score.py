"""The information that each received symbol carries about the state that was sent."""

import math
from itertools import accumulate, pairwise

import numpy as np

from bstag.constellation import Constellation
from bstag.jit import jit
from bstag.typing import ComplexArray, FloatArray, IntArray
from receiver.dsp.shape import whiten
from receiver.metrics.density import OutputDensity
from receiver.metrics.fit import Fits, Record

LEAST_FLOOR = 1e-5
"""ε when no outlier has been seen: it costs 1.4e-5 bit, and an outlier costs 17 bits."""

_VARIANCE_STEP = 0.04  # in ln σ²: folds mostly share one table, for 1e-4 bit on average
_FAR = 100.0  # σ; beyond it q counts as zero, since rounding would decide the ratio
_NEGLIGIBLE = -20.0  # a state's term that lies so far below the largest, in nats


def information_bits(
    record: Record, constellation: Constellation, edges: IntArray, fits: Fits
) -> FloatArray:
    """log₂((1 − ε)·q(y|Γ) / Σ p(Γ′)·q(y|Γ′) + ε) for each symbol: the auxiliary-channel bound.

    q is Gaussian. The runs between ``edges`` are dealt out to the folds in turn, and each fold
    takes q and ε from its row of ``fits``. Where each fold is one run, the stretch is short.
    """
    bits, p = np.empty(record.y.size, np.float32), constellation.probabilities
    if edges.size == fits.size:
        log_p = np.log(np.maximum(p, 1e-300))
        arrays = record.y, record.states, record.amplitude, constellation.gamma
        _score_directly(*arrays, log_p, edges, fits, np.empty((3, p.size)), bits)
    else:
        _score_by_table(record, constellation, edges, fits, bits)
    if not p.all():
        # A state that the input never sends has no place in the bound: count it as an outlier.
        bits[p[record.states] == 0] = math.log2(LEAST_FLOOR)
    return bits


def _score_by_table(
    record: Record, constellation: Constellation, edges: IntArray, fits: Fits, bits: FloatArray
) -> None:
    runs = [slice(*ends) for ends in pairwise(edges.tolist())]
    densities: dict[tuple[float, complex], OutputDensity] = {}
    for fold, fit in enumerate(fits[:2]):
        own, shape = runs[fold::2], complex(fit["metric_shape"])
        variance = math.exp(
            round(math.log(fit["metric_variance"]) / _VARIANCE_STEP) * _VARIANCE_STEP
        )
        if (variance, shape) not in densities:
            gamma = whiten(constellation.gamma.copy(), shape)
            states = Constellation(gamma, constellation.probabilities, measured=True)
            densities[variance, shape] = OutputDensity(states, variance, tabulate=not record.fades)
        y, gamma = (np.concatenate([part[run] for run in own]) for part in (record.y, record.gamma))
        offset, a = complex(fit["metric_offset"]), None
        if record.fades:
            a = np.concatenate([record.amplitude[run] for run in own])
            gamma *= a
        y -= offset if a is None else a * offset
        y *= 1 / complex(fit["metric_gain"])
        error = np.abs(whiten(np.subtract(y, gamma, out=gamma), shape))
        log_f = densities[variance, shape].log_density(whiten(y, shape), a)
        scores = _scores(error, log_f, variance, max(float(fit["outlier_share"]), LEAST_FLOOR))
        ends = accumulate((run.stop - run.start for run in own), initial=0)
        for run, (start, stop) in zip(own, pairwise(ends), strict=True):
            bits[run] = scores[start:stop]


def _scores(error: FloatArray, log_f: FloatArray, variance: float, floor: float) -> FloatArray:
    """The score of symbols that lie ``error`` from their state. Works in place, on ``error``."""
    far = error > _FAR * math.sqrt(variance)
    error[far] = 0
    work = np.square(error, out=error)
    work *= -1 / variance
    work -= log_f
    work += math.log((1 - floor) / (math.pi * variance))
    # The ratio never exceeds 1/p. Below e⁻⁴⁰ it is lost beside ε.
    work[far] = -40
    np.exp(np.clip(work, -40, 80, out=work), out=work)
    work += floor
    return np.asarray(np.log2(work, out=work))


@jit
def _score_directly(
    y: ComplexArray,
    sent: IntArray,
    amplitude: FloatArray,
    gamma: ComplexArray,
    log_p: FloatArray,
    edges: IntArray,
    fits: Fits,
    work: FloatArray,
    bits: FloatArray,
) -> None:
    """Sum over all states, in whitened coordinates. Each run is a fold."""
    state_x, state_y, exponent = work[0], work[1], work[2]
    for fold in range(edges.size - 1):
        fit = fits[fold]
        shape, gain, floor = fit["metric_shape"], fit["metric_gain"], fit["outlier_share"]
        size, angle = math.hypot(shape.real, shape.imag), math.atan2(shape.imag, shape.real) / 2
        along = 1 / math.sqrt(fit["metric_variance"] * (1 + size))
        across = 1 / math.sqrt(fit["metric_variance"] * (1 - size))
        turn, floor = complex(math.cos(angle), -math.sin(angle)), max(floor, LEAST_FLOOR)
        for k in range(gamma.size):
            state_x[k], state_y[k] = (gamma[k] * turn).real * along, (gamma[k] * turn).imag * across
        turn *= gain.conjugate() * (1 / (gain.real**2 + gain.imag**2))
        for n in range(edges[fold], edges[fold + 1]):
            a = amplitude[n]
            point = (y[n] - a * fit["metric_offset"]) * turn
            u, v, top, total = point.real * along, point.imag * across, -math.inf, 0.0
            for k in range(gamma.size):
                exponent[k] = log_p[k] - (u - a * state_x[k]) ** 2 - (v - a * state_y[k]) ** 2
            for k in range(gamma.size):
                top = max(top, exponent[k])
            for k in range(gamma.size):
                if exponent[k] - top > _NEGLIGIBLE:
                    total += math.exp(exponent[k] - top)
            own = exponent[sent[n]] - log_p[sent[n]]
            ratio = math.exp(min(own - top, 80)) / total if own > -(_FAR**2) else 0.0
            bits[n] = math.log2((1 - floor) * ratio + floor)

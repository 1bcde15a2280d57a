"""Follow offset and gain more closely than the pilots can, through soft decisions on the data.

y − E[Γ|y] is the score of the output density. Over its own variance it measures a wrong offset,
and likewise a wrong gain, so each correction is one Newton step of the likelihood. Only changes
are followed: the pilots alone may say where the states lie.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bstag.typing import ComplexArray, IntArray
from receiver.dsp.smoothing import block_means, smooth, smooth_axes, spread
from receiver.stages.tracking import Normalised

_WORTHWHILE = 0.004  # the share of noise that tracking must add before data symbols help
_FAST = 0.02  # with a larger share the offset moves within a block, which is then cut in four
_SHORT_STRETCH = 2**16  # symbols; in fewer they always do, since a small drift hides in the pilots


def follow_decisions(
    fit: Normalised,
    pilots: IntArray,
    pilot_gamma: ComplexArray,
    decide: Callable[[ComplexArray], ComplexArray],
) -> Normalised:
    """A better fit, where ``decide`` gives E[Γ|y]."""
    if fit.y.size < 2 * pilots.size:
        return fit
    length, short = int(np.max(np.diff(pilots))), fit.y.size < _SHORT_STRETCH
    # A preamble would give its block many times the weight of the others.
    alone = np.diff(pilots, prepend=-2) > 1

    def errors(y: ComplexArray) -> ComplexArray:
        decided = decide(y)
        decided[pilots[alone]] = pilot_gamma[alone]
        return np.subtract(y, decided, out=decided)

    if short or fit.tracking_share >= _WORTHWHILE:
        fit = _follow_offset(fit, errors(fit.y), length)
        if fit.tracking_share > _FAST:
            fit = _follow_offset(fit, errors(fit.y), max(length // 4, 1))
    if short or fit.gain_share >= _WORTHWHILE:
        fit = _follow_gain(fit, errors(fit.y), length, pilot_gamma)
    return fit


def _follow_offset(fit: Normalised, error: ComplexArray, length: int) -> Normalised:
    response = np.vdot(error, error).real / (error.size * fit.noise_variance)
    response = float(np.clip(response, 1 / length, 1))
    step = _blocks(fit.gain, length) * _changes(error, length) / response
    smoothed, shares = smooth_axes(_blocks(fit.offset, length) + step)
    offset = spread(smoothed, (length - 1) / 2, length, error.size)
    share = float(np.mean(shares)) / (length * response)
    if share > _WORTHWHILE:
        # A symbol must not pull the offset towards its own noise, which would flatter the SNR.
        own = error * fit.gain
        offset.real -= shares[0] / (length * response) * own.real
        offset.imag -= shares[1] / (length * response) * own.imag
    return replace(
        fit,
        y=fit.y + (fit.offset - offset) * (1 / fit.gain),
        offset=offset,
        noise_variance=fit.noise_variance * (1 + share) / (1 + fit.tracking_share),
        tracking_share=share,
    )


def _follow_gain(
    fit: Normalised, error: ComplexArray, length: int, pilot_gamma: ComplexArray
) -> Normalised:
    """Size and angle each have their own response. The states' centre stays where it is."""
    centre, gains = np.complex64(pilot_gamma.mean()), _blocks(fit.gain, length)
    centred = fit.y - centre
    score, most = error * centred.conj(), float(pilot_gamma.var()) + fit.noise_variance
    followed = []
    for present, part in (
        (np.log(np.abs(gains)), score.real),
        (np.unwrap(np.angle(gains)), score.imag),
    ):
        response = np.clip(2 * float(part.var()) / fit.noise_variance, most / (2 * length), most)
        followed.append(smooth(present + _changes(part, length) / response).values)
    gain = spread(np.exp(followed[0] + 1j * followed[1]), (length - 1) / 2, length, error.size)
    y, offset = centred * fit.gain * (1 / gain) + centre, fit.offset + (fit.gain - gain) * centre
    return replace(fit, y=y, gain=gain, offset=offset)


def _blocks(values: ComplexArray, length: int) -> ComplexArray:
    return values if values.size == 1 else block_means(values, length)


def _changes(score: NDArray[Any], length: int) -> NDArray[Any]:
    means = block_means(score, length).astype(np.result_type(score, float))
    return np.asarray(means - means.mean())

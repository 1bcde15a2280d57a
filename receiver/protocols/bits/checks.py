"""Tell a pattern in noise from another pattern that only resembles it."""

import numpy as np

from bstag.typing import ComplexArray, FloatArray, IntArray
from receiver.dsp.smoothing import block_means
from receiver.protocols.bits.codes import LEVEL
from receiver.protocols.bits.front import carrier_line
from receiver.protocols.bits.keying import Stream
from receiver.protocols.bits.reader import Stretch

_SIGMAS = 3.0
_MOST_CHIPS = 4096
_PAUSE_LEVEL = 0.45  # of the carrier. Gen2 and NFC readers go to 0.2 or less.


def wrong_share(stretch: Stretch) -> float:
    """The share of the pattern's bits that are wrong by more than noise can explain.

    If a share f is wrong and noise flips a share p, then 1 − 2·BER = (1 − 2f)(1 − 2p). Errors in
    different repeats of one bit then have the covariance f(1 − f)(1 − 2p)².
    """
    wrong, places = stretch.wrong_bits, stretch.bit_places
    counts, errors = np.bincount(places), np.bincount(places, wrong)
    rate, pairs = float(wrong.mean()), float(counts @ (counts - 1))
    if rate >= 0.5:
        return 0.5
    if pairs >= wrong.size / 2:
        deviation = errors - rate * counts
        covariance = (deviation @ deviation - wrong.size * rate * (1 - rate)) / pairs
        covariance -= rate * (1 - rate) * np.sqrt(2 / pairs)
        kept = 1 / (1 + 4 * max(covariance, 0) / (1 - 2 * rate) ** 2)
    else:  # without repeats: two clear levels have a lower kurtosis than noisy ones
        y, x = stretch.detected.y.real.astype(float), 2.0 * stretch.sent - 1
        flatness = (3 - np.mean(y**4) / np.mean(y**2) ** 2 - _SIGMAS * np.sqrt(24 / y.size)) / 2
        kept = (y @ x) ** 2 / (y @ y * x.size) / np.sqrt(max(flatness, 1e-12))
    return min(rate, float(1 - np.sqrt(min(kept, 1))) / 2)


def wrong_places(counts: FloatArray, errors: FloatArray) -> IntArray:
    """The bits that are wrong in nearly all their repeats, too often for chance."""
    suspect = (errors >= 2) & (errors > 0.7 * counts)
    rate = (errors[~suspect].sum() + 1) / (counts[~suspect].sum() + 2)
    surprise = -errors * np.log(rate) - counts * np.log(2) * (errors < counts)
    return np.flatnonzero(suspect & (surprise > np.log(counts.size + 1) + 4))


def explained_shares(
    stream: Stream, edges: list[FloatArray], places: IntArray, gamma: ComplexArray
) -> tuple[float, float]:
    """How much of what repeats is the pattern: with flat chips, and with chips of any one shape.

    Sampled at any whole fraction of its period, every periodic signal gives chips that repeat.
    Only at the tag's own chip rate do they account for what happens within the chips too.
    """
    count = min(4, int(stream.chip)) if stream.keying.kind == LEVEL else 2
    rows, total = [], 0
    for run in edges:
        if total < _MOST_CHIPS:
            run = run[: _MOST_CHIPS + 1]
            fine = np.interp(
                np.arange((run.size - 1) * count + 1) / count, np.arange(run.size), run
            )
            rows.append((stream.parts(fine) @ stream.plain).reshape(-1, count))
            total += len(rows[-1])
    places = places[:total]
    parts = np.concatenate(rows).astype(complex)
    own, before = gamma[places], gamma[places - 1]
    for row, first in zip(rows, np.cumsum([0, *map(len, rows)]), strict=False):
        span = slice(first, first + len(row))  # each may have its own sign and offset
        parts[span] -= parts[span].mean()
        parts[span] *= np.sign(np.vdot(parts[span].sum(axis=1), own[span])) if len(rows) > 1 else 1
    counts = np.bincount(places, minlength=gamma.size)
    sums = np.zeros((gamma.size, count), complex)
    np.add.at(sums, places, parts)
    energy, seen = _energy(parts), counts > 0
    repeating = _energy(sums[seen] / np.sqrt(counts[seen, None]))
    if (freedom := total - seen.sum()) > total / 4:
        noise = (energy - repeating) / freedom
        repeating -= noise * (seen.sum() + np.sqrt(2 * seen.sum()))
    else:
        repeating = energy
    own = own - own.mean()
    flat = abs(np.vdot(own, parts.sum(axis=1))) ** 2 / (count * _energy(own) + 1e-300)
    design = np.column_stack([np.ones(total), own, before])
    shaped = _energy(design @ np.linalg.lstsq(design, parts)[0])
    return flat / max(repeating, flat, 1e-300), shaped / max(repeating, shaped, 1e-300)


def is_a_reader(x: ComplexArray, chip: float) -> bool:
    """Whether a carrier is keyed off in short pauses of one length, as a reader's commands are."""
    if not x.imag.any() and x.real.min() < -0.3 * x.real.max():  # AC coupling leaves no carrier
        return False
    level = np.abs(x[: 2**20])
    level = block_means(level, max(int(chip / 4), 1))
    paused = level < _PAUSE_LEVEL * np.quantile(level, 0.75)
    ends = np.flatnonzero(np.diff(paused, prepend=False, append=False))
    lengths = ends[1::2] - ends[::2]
    if lengths.size < 8 or paused.mean() > 0.42:
        return False
    usual = np.median(lengths)
    return bool(usual >= 2 and np.mean(np.abs(lengths - usual) <= 0.3 * usual + 0.5) > 0.85)


def what_is_there(samples: ComplexArray, magnitude_only: bool) -> str:
    """Words for samples in which no pattern was found."""
    x = samples[0]
    if (x == x[0]).all():
        return "all samples are the same"
    has_carrier = abs(x.mean()) > 3 * x.std() if magnitude_only else carrier_line(x)[1] > 0.5
    return "there is a carrier" if has_carrier else "there is no steady carrier"


def _energy(values: np.ndarray) -> float:
    return float(np.vdot(values, values).real)

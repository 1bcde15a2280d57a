"""The measured information rate of a stream of symbols: a lower bound, with its interval."""

import cmath
import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bstag.constellation import Constellation
from bstag.errors import InputError
from bstag.typing import BoolArray, ComplexArray, FloatArray, IntArray
from receiver.dsp.shape import covariance_of
from receiver.metrics.blocks import BlockMean
from receiver.metrics.fit import FEWEST_SYMBOLS, LEAST_VARIANCE, Fits, Record, cross_fit
from receiver.metrics.prediction import FEWEST_PREDICTED, predicted
from receiver.metrics.score import LEAST_FLOOR, information_bits
from receiver.symbols import Symbols

_LONG_STRETCH = 4096  # symbols; from here half of them fit well enough, and a table pays
_SHORT_FOLDS = 8  # a shorter stretch is fitted on 7/8 of its symbols
_RUN_SYMBOLS, _MOST_RUNS = 512, 16  # of each of two folds, so that both see the whole stretch
_SAMPLE_SYMBOLS = 3000  # enough to draw
_SNR_RANGE = 1e-6, 1e10  # −60 to 100 dB, where capacities can be computed
_UNSEEN_BITS = 4.0  # what errors too rare to have shown in the record may cost in all
_GOLDEN = np.uint32(0x9E3779B9)  # 2³²/φ: its multiples fall into step with no pattern


@dataclass(frozen=True, eq=False)
class MeasuredRate:
    """What the data symbols of a record carried. :meth:`RateMeter.result` gives it.

    Attributes:
        rate_bits: A lower bound on the mutual information, in bits per data symbol.
        rate_ci_bits: Its 95 % interval.
        snr_db: ρ = 1 / E|w|² of the symbols as they were given, with any error of gain or offset
            taken out. It refers to |Γ| = 1 and a = 1.
        symbols: How many were scored.
        ellipticity: The circularity coefficient |E w²| / E|w|²: 0 for circular noise (and on a
            real channel), 1 for noise along a line.
        noise_axis_rad: The direction in the Γ plane of the strongest noise, from −π/2 to π/2.
        received: Up to 3,000 of the scored symbols, as y / a, taken evenly from the whole record.
        wild_share: The share of outliers. They lower the rate, but not ``snr_db``.
        covariance: The 2 × 2 covariance over Re Γ and Im Γ of the noise that the detector is left
            with, after prediction from earlier symbols. On a real channel, and where the
            amplitude varies, it is that of circular noise with the same SNR.
        delivered_covariance: The same before prediction.

    Examples:
        >>> states, sent = Constellation([1, -1]), np.random.default_rng(0).integers(2, size=9000)
        >>> y = states.gamma[sent] + np.random.default_rng(1).normal(size=(9000, 2)) @ [0.1, 0.3j]
        >>> meter = RateMeter()
        >>> _ = meter.add(Symbols(np.arange(9000), y, np.zeros(9000, bool), states, 0.1), sent)
        >>> measured = meter.result()
        >>> round(measured.snr_db), measured.covariance.diagonal().round(2)
        (10, array([0.01, 0.09]))
    """

    rate_bits: float
    rate_ci_bits: tuple[float, float]
    snr_db: float
    symbols: int
    ellipticity: float
    noise_axis_rad: float
    received: ComplexArray
    wild_share: float = 0.0
    covariance: FloatArray = field(default_factory=lambda: np.full((2, 2), np.nan))
    delivered_covariance: FloatArray = field(default_factory=lambda: np.full((2, 2), np.nan))


class RateMeter:
    """Scores stretches of symbols against the states that were sent, in flat memory.

    The rate is the auxiliary-channel bound: the mean of log₂(q(y|Γ) / Σ p(Γ′)·q(y|Γ′)), which is a
    lower bound on the mutual information for any q that was not fitted on the symbol it scores.
    q is a Gaussian with the noise's 2 × 2 covariance, about the state plus the noise that the
    errors of earlier symbols predict. Its gain, offset and covariance are cross-fitted: on one half
    of a stretch for the other, or in eight folds below 4,096 symbols. A fitted value is used only
    where it differs clearly from the receiver's own, since a needless fit costs rate.

    Examples:
        >>> rng = np.random.default_rng(0)
        >>> states, sent = Constellation([1, 1j, -1, -1j]), rng.integers(4, size=20_000)
        >>> y = states.gamma[sent] + rng.normal(0, 0.5**0.5, (sent.size, 2)) @ [1, 1j]
        >>> meter = RateMeter()
        >>> _ = meter.add(Symbols(np.arange(y.size), y, np.zeros(y.size, bool), states, 1.0), sent)
        >>> low, high = meter.result().rate_ci_bits
        >>> low < 0.972 < high  # QPSK at 0 dB
        True
    """

    def __init__(self) -> None:
        self._bits = BlockMean()
        self._entropy_bits = 0.0
        self._states: Constellation | None = None
        self._pilot_snr = self._latest_snr = 0.0
        self._delivered, self._detected = _Noise(), _Noise()
        self._sample = _Sample()

    def add(self, symbols: Symbols, sent_states: ArrayLike) -> FloatArray:
        """Score one stretch. Its pilots are skipped.

        Args:
            symbols: What the receiver delivered.
            sent_states: The number of the state that was sent in each of the symbols.

        Returns:
            The score, in bits, of each symbol that is not a pilot.
        """
        scored = ~symbols.is_pilot
        given, states = _record(symbols, sent_states, scored)
        if not (count := int(np.count_nonzero(scored))):
            return np.empty(0, np.float32)
        variance = symbols.noise_variance
        variance = variance if variance > LEAST_VARIANCE else LEAST_VARIANCE
        self._pilot_snr += count / variance
        self._latest_snr = 1 / variance
        variance = self._detected.usual_variance or variance

        size, long = scored.size, count >= _LONG_STRETCH
        record, fits, delivered = given, None, None
        edges = _edges(size, 2 * min(max(size // (2 * _RUN_SYMBOLS), 1), _MOST_RUNS))
        if count >= FEWEST_PREDICTED and not record.fades:
            fits = cross_fit(record, edges, 2, variance)
            delivered = fits[-1]
            record, fits = _least_noisy(record, fits, edges, variance, symbols.followed)
        if not long:
            edges = _edges(count, min(_SHORT_FOLDS, count))
            edges[1:-1], edges[-1] = np.flatnonzero(scored)[edges[1:-1]], size
        if fits is None or not long:
            fits = cross_fit(record, edges, 2 if long else edges.size - 1, variance)
        bits = information_bits(record, states, edges, fits)[scored]

        if count >= FEWEST_SYMBOLS:
            self._delivered.add(fits[-1] if delivered is None else delivered, count)
            self._detected.add(fits[-1], count)
            self._latest_snr = max(float(fits[-1]["snr"]), _SNR_RANGE[0])
        if states is not self._states:
            self._states, self._entropy_bits = states, max(self._entropy_bits, states.entropy_bits)
        self._sample.add(given)
        self._bits.add(bits)
        return bits

    def result(self) -> MeasuredRate:
        """The rate of all that has been added so far.

        Returns:
            The rate, its interval and the noise that was measured.

        Raises:
            InputError: No data symbol has been added.
        """
        count = self._bits.count
        if not count:
            raise InputError("there is no data symbol to score: record for longer")
        mean = self._bits.value
        low, high = self._bits.interval()
        low = mean - math.hypot(mean - low, _UNSEEN_BITS / count)
        high -= math.log2(1 - LEAST_FLOOR)
        # No input carries less than nothing or more than its entropy.
        low, rate, high = (min(max(bits, 0.0), self._entropy_bits) for bits in (low, mean, high))
        delivered, fitted = self._delivered, max(self._delivered.count, 1)
        snr = delivered.snr / fitted if delivered.count else self._pilot_snr / count
        return MeasuredRate(
            rate_bits=rate,
            rate_ci_bits=(low, high),
            snr_db=10 * math.log10(np.clip(snr, *_SNR_RANGE)),
            symbols=count,
            ellipticity=abs(delivered.raw_shape) / fitted,
            noise_axis_rad=cmath.phase(delivered.raw_shape) / 2,
            received=self._sample.values(),
            wild_share=delivered.outliers / fitted,
            covariance=self._detected.covariance(snr),
            delivered_covariance=delivered.covariance(snr),
        )


class _Noise:
    """Sums over the stretches that were long enough to fit, each weighted by its length."""

    def __init__(self) -> None:
        self.count = 0
        self.snr = self.outliers = self._log_variance = self._precision = 0.0
        self.raw_shape = self._lean = 0j

    def add(self, fit: Any, count: int) -> None:
        precision = count * float(fit["precision"])
        self.count += count
        self.snr += count * float(fit["snr"])
        self.outliers += count * float(fit["outlier_share"])
        self.raw_shape += count * complex(fit["raw_shape"])
        self._log_variance += count * math.log(fit["variance"])
        self._precision += precision
        self._lean += max(precision, 0) * complex(fit["shape"])

    @property
    def usual_variance(self) -> float | None:
        return math.exp(self._log_variance / self.count) if self.count else None

    def covariance(self, snr: float) -> FloatArray:
        """The inverse of the mean inverse covariance; without one, circular noise at ``snr``.

        Information is concave in the inverse covariance, so its mean gives a bound on the mean.
        """
        shape = 0j
        if self._precision > abs(self._lean):
            shape = self._lean / self._precision
            snr = self._precision / self.count * (1 - abs(shape) ** 2)
        return covariance_of(1 / float(np.clip(snr, *_SNR_RANGE)), shape)


class _Sample:
    """Keeps the data symbols whose running numbers hash lowest."""

    def __init__(self) -> None:
        self._values: list[ComplexArray] = []
        self._ranks: list[IntArray] = []
        self._seen = self._held = 0
        self._highest = 2**32 - 1

    def add(self, record: Record) -> None:
        ranks = np.arange(record.y.size, dtype=np.uint32)
        ranks += np.uint32(self._seen % 2**32)
        ranks *= _GOLDEN
        new = np.flatnonzero(ranks <= self._highest)
        new = new[record.weight[new] > 0]
        y = record.y[new]
        if record.fades:
            y = np.divide(y, record.amplitude[new], out=y, where=record.amplitude[new] > 0)
        self._seen += ranks.size
        if new.size:
            self._values.append(y)
            self._ranks.append(ranks[new])
            self._held += new.size
        if self._held > 2 * _SAMPLE_SYMBOLS:
            self.values()

    def values(self) -> ComplexArray:
        y, ranks = np.concatenate(self._values), np.concatenate(self._ranks)
        if ranks.size > _SAMPLE_SYMBOLS:
            kept = np.sort(np.argpartition(ranks, _SAMPLE_SYMBOLS)[:_SAMPLE_SYMBOLS])
            y, ranks = y[kept], ranks[kept]
            self._highest = int(ranks.max())
        self._values, self._ranks, self._held = [y], [ranks], y.size
        return y.copy()


def _least_noisy(
    record: Record, fits: Fits, edges: IntArray, variance: float, followed: ComplexArray | None
) -> tuple[Record, Fits]:
    """The record as it is or after prediction, with its two folds' fits.

    What a decision-directed tracker has followed holds a little of each symbol's own noise. A
    predictor on top of it would shrink that noise, and flatter the covariance.
    """
    plain, plain_fits = record, fits
    if followed is not None:
        plain = replace(record, y=record.y + followed.astype(np.complex64, copy=False))
        plain_fits = cross_fit(plain, edges, 2, variance)
    if (y := predicted(plain, edges, plain_fits)) is None:
        return record, fits
    other = replace(record, y=y)
    other_fits = cross_fit(other, edges, 2, variance)
    before, after = (
        fit["precision"] * math.sqrt(1 - abs(fit["shape"]) ** 2)
        for fit in (fits[-1], other_fits[-1])
    )
    return (other, other_fits) if after > before else (record, fits)


def _edges(size: int, runs: int) -> IntArray:
    return np.arange(runs + 1) * size // runs


def _record(
    symbols: Symbols, sent_states: ArrayLike, scored: BoolArray
) -> tuple[Record, Constellation]:
    sent, states = np.asarray(sent_states), symbols.constellation
    if sent.shape != symbols.y.shape:
        raise InputError(f"{sent.size} sent states for {symbols.y.size} symbols: give one for each")
    sent, y = sent.astype(np.intp), symbols.y.astype(np.complex64)
    if sent.size and sent.view(np.uintp).max() >= len(states):
        unknown = sent.view(np.uintp) >= len(states)
        if unknown[scored].any():
            raise InputError(f"the sent states must be numbers from 0 to {len(states) - 1}")
        sent[unknown], y[unknown] = 0, states.gamma[0]  # pilots that predict nothing
    if not np.isfinite(y.view(np.float32)).all():
        y[~np.isfinite(y)] = 0
    if symbols.real_channel:
        y.imag = 0
        if states.gamma.imag.any():
            states = Constellation(states.gamma.real, states.probabilities, measured=True)
    amplitude, fades = np.ones(y.size, np.float32), symbols.amplitude is not None
    if fades:
        amplitude[:] = symbols.amplitude
    gamma, weight = states.gamma.astype(np.complex64).take(sent), scored.astype(np.float32)
    return Record(y, sent, gamma, amplitude, weight, bool(symbols.real_channel), fades), states

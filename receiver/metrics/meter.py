"""The measured information rate of a stream of symbols: a lower bound, with its interval."""

import cmath
import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from bstag.constellation import Constellation
from bstag.errors import InputError
from bstag.typing import ComplexArray, FloatArray
from receiver.metrics.blocks import BlockMean
from receiver.metrics.fit import FEWEST_SYMBOLS, fit_channel, usable_variance
from receiver.metrics.score import LEAST_FLOOR, Scored, information_bits
from receiver.symbols import Symbols

_SAMPLE_SYMBOLS = 3000  # enough to draw
_SNR_RANGE = 1e-6, 1e10  # −60 to 100 dB, where capacities can be computed
_UNSEEN_BITS = 4.0  # what errors too rare to have shown in the record may cost in all
_GOLDEN = np.uint32(0x9E3779B9)  # 2³²/φ: its multiples fall into step with no pattern


@dataclass(frozen=True, eq=False)
class MeasuredRate:
    """What the data symbols of a record carried."""

    rate_bits: float
    """A lower bound on the mutual information, per data symbol."""
    rate_ci_bits: tuple[float, float]
    """Its 95 % interval."""
    snr_db: float
    """ρ, which refers to |Γ| = 1 and a = 1, with any error of gain or offset taken out."""
    symbols: int
    """How many were scored."""
    ellipticity: float
    """|E w²| / E|w|²: 0 for circular noise (and on a real channel), 1 for noise along a line."""
    noise_axis_rad: float
    """The direction in the Γ plane along which the noise is strongest, from −π/2 to π/2."""
    received: ComplexArray
    """Up to 3,000 of the scored symbols, as y / a, taken evenly from the whole record."""
    wild_share: float = 0.0
    """The share of symbols far outside the noise. They lower the rate, but not ``snr_db``."""


class RateMeter:
    """Scores stretches of symbols against the states that were sent, in flat memory.

    The rate is the mean of log₂(q(y|Γ) / Σ p(Γ′)·q(y|Γ′)), which is a lower bound on the mutual
    information for any q that was not fitted on the symbol it scores.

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
        self._pilot_snr = self._latest_snr = 0.0
        # Sums over the stretches that were long enough to fit, each weighted by its length.
        self._fitted = 0
        self._snr = self._log_variance = self._wild = 0.0
        self._pseudo_variance = 0j
        self._sample = np.empty(0, np.complex64)
        self._ranks = np.empty(0, np.uint32)

    def add(self, symbols: Symbols, sent_states: ArrayLike) -> FloatArray:
        """Score a stretch, given the state that was sent in each of its symbols.

        Pilots are skipped. Returns the score in bits of each of the other symbols.
        """
        data = _data_symbols(symbols, sent_states)
        count = data.y.size
        if not count:
            return np.empty(0, np.float32)
        variance = usable_variance(symbols.noise_variance)
        self._pilot_snr += count / variance
        self._latest_snr = 1 / variance
        if self._fitted:
            variance = math.exp(self._log_variance / self._fitted)
        bits = information_bits(data, variance)
        if count >= FEWEST_SYMBOLS:
            fit = fit_channel(data.y, data.gamma, data.amplitude, real=data.real)
            self._fitted += count
            self._latest_snr = max(fit.snr, _SNR_RANGE[0])
            self._snr += count * fit.snr
            self._log_variance += count * math.log(fit.noise_variance)
            self._pseudo_variance += count * fit.pseudo_variance / fit.noise_variance
            self._wild += count * fit.wild_share
        p = data.constellation.probabilities
        self._entropy_bits = max(self._entropy_bits, -float(p[p > 0] @ np.log2(p[p > 0])))
        self._keep_sample(data)
        self._bits.add(bits)
        return bits

    def result(self) -> MeasuredRate:
        """The rate of all that has been added so far."""
        count = self._bits.count
        if not count:
            raise InputError("there is no data symbol to score: record for longer")
        mean = self._bits.value
        low, high = self._bits.interval()
        low = mean - math.hypot(mean - low, _UNSEEN_BITS / count)
        high -= math.log2(1 - LEAST_FLOOR)
        # No input carries less than nothing or more than its entropy.
        low, rate, high = (min(max(bits, 0.0), self._entropy_bits) for bits in (low, mean, high))
        snr = self._snr / self._fitted if self._fitted else self._pilot_snr / count
        fitted = max(self._fitted, 1)
        return MeasuredRate(
            rate_bits=rate,
            rate_ci_bits=(low, high),
            snr_db=10 * math.log10(np.clip(snr, *_SNR_RANGE)),
            symbols=count,
            ellipticity=abs(self._pseudo_variance) / fitted,
            noise_axis_rad=cmath.phase(self._pseudo_variance) / 2,
            received=self._sample.copy(),
            wild_share=self._wild / fitted,
        )

    def _keep_sample(self, data: Scored) -> None:
        """Keep the symbols whose running numbers hash lowest."""
        first = np.uint32(self._bits.count % 2**32)
        ranks = (np.arange(data.y.size, dtype=np.uint32) + first) * _GOLDEN
        full = self._ranks.size == _SAMPLE_SYMBOLS
        new = np.flatnonzero(ranks < self._ranks.max()) if full else np.arange(ranks.size)
        y = data.y[new]
        if data.amplitude is not None:
            y = np.divide(y, data.amplitude[new], out=y, where=data.amplitude[new] > 0)
        ranks, y = np.concatenate([self._ranks, ranks[new]]), np.concatenate([self._sample, y])
        if ranks.size > _SAMPLE_SYMBOLS:
            kept = np.sort(np.argpartition(ranks, _SAMPLE_SYMBOLS)[:_SAMPLE_SYMBOLS])
            ranks, y = ranks[kept], y[kept]
        self._ranks, self._sample = ranks, y


def _data_symbols(symbols: Symbols, sent_states: ArrayLike) -> Scored:
    sent, states = np.asarray(sent_states), symbols.constellation
    if sent.shape != symbols.y.shape:
        raise InputError(f"{sent.size} sent states for {symbols.y.size} symbols: give one for each")
    scored = ~symbols.is_pilot
    sent = sent[scored].astype(np.intp)
    if sent.size and not 0 <= sent.min() <= sent.max() < len(states):
        raise InputError(f"the sent states must be numbers from 0 to {len(states) - 1}")
    y = symbols.y[scored].astype(np.complex64, copy=False)
    if not np.isfinite(y.view(np.float32)).all():
        y[~np.isfinite(y)] = 0
    if symbols.real_channel:
        y.imag = 0
        states = Constellation(states.gamma.real, states.probabilities, measured=True)
    amplitude = None if symbols.amplitude is None else symbols.amplitude[scored].astype(np.float32)
    gamma = states.gamma.astype(np.complex64).take(sent)
    return Scored(y, sent, gamma, amplitude, states, symbols.real_channel)

"""The ambient signals: what a standard would publish about each, and how each is decoded.

A source sends frames of chips through one pulse. A chip is one PSK or QAM symbol, or one
time-domain sample of an OFDM symbol. Each frame opens with a known sync word; its data are unknown.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple, Protocol

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from bstag.typing import ComplexArray
from receiver.ambient.paths import weighted_sum
from receiver.ambient.pulse import Pulse

FRAME_CHIPS = 800

_SYNC_CHIPS = 64
_EQUALISER_CHIPS = 8  # either side: undoes the analogue filter and echoes of a few chips
_TRAINING_CHIPS = 8192  # the equaliser's own error is then 27 dB below the noise
_JUDGED_FRAMES = 256  # give the error power on each OFDM carrier to 0.3 dB
_RIDGE = 1e-6  # keeps the normal equations of a noiseless capture solvable

# The numerology of IEEE 802.11a.
_FFT, _PREFIX = 64, 16
_CARRIERS = np.r_[-26:0, 1:27]
_BACK_OFF = 5  # chips: the FFT starts inside the prefix, clear of the next symbol's precursors


@dataclass(frozen=True)
class Alphabet:
    """PSK or square QAM with unit mean power.

    >>> Alphabet("qam", 16).nearest(np.array([0.2 + 5j])) * 10**0.5
    array([1.+3.j], dtype=complex64)
    """

    family: Literal["psk", "qam"]
    size: int

    @cached_property
    def points(self) -> ComplexArray:
        if self.family == "psk":
            return np.exp(2j * np.pi * np.arange(self.size) / self.size).astype(np.complex64)
        levels = np.arange(1 - self._side, self._side, 2) * self._half_gap
        return np.asarray((levels[:, None] + 1j * levels).ravel(), np.complex64)

    def nearest(self, values: ComplexArray) -> ComplexArray:
        """The point nearest to each value."""
        if self.family == "psk":
            angles = np.arctan2(values.imag.copy(), values.real.copy())  # quicker unstrided
            sector = np.rint(angles * (self.size / (2 * np.pi))).astype(np.intp)
            return np.asarray(self.points.take(sector & (self.size - 1)))
        parts = np.ascontiguousarray(values, np.complex64).view(np.float32)
        odd = 2 * np.floor(parts / (2 * self._half_gap)) + 1
        nearest = np.clip(odd, 1 - self._side, self._side - 1) * self._half_gap
        return np.asarray(nearest.view(np.complex64))

    def error_rate(self, snr_db: float) -> float:
        """The share of symbols that white noise moves past a decision boundary."""
        root = 10 ** (snr_db / 20)
        if self.family == "qam":
            return 1 - (1 - (1 - 1 / self._side) * math.erfc(self._half_gap * root)) ** 2
        return math.erfc(root * math.sin(math.pi / self.size)) / (2 if self.size == 2 else 1)

    @property
    def _side(self) -> int:
        return round(float(self.size**0.5))

    @property
    def _half_gap(self) -> float:
        return float((1.5 / (self.size - 1)) ** 0.5)


class Decisions(NamedTuple):
    """The frames that were sent, as far as the receiver can tell."""

    frames: ComplexArray
    sync_error: float
    """The mean square error of the equalised sync words: 1/SNR."""
    data_error: float
    """That of all symbols from their decisions, which wrong decisions make too small."""
    wrong_share: float
    """The share of wrong decisions that noise of this power makes."""


class Modulation(Protocol):
    """How frames of chips are made and recovered. Chips have unit mean power."""

    @property
    def alphabet(self) -> Alphabet:
        """The symbols that carry the data."""

    @property
    def sync(self) -> ComplexArray:
        """The chips that open every frame."""

    def frames(self, count: int, rng: np.random.Generator) -> ComplexArray:
        """Frames of random data, one in each row."""

    def decode(self, received: ComplexArray, whole: slice) -> Decisions:
        """Equalise and decide.

        ``received`` is the matched filter's output by antenna, frame and chip, with a steady
        phase. ``whole`` are the frames of which every chip was received.
        """


@dataclass(frozen=True)
class SingleCarrier:
    """PSK or QAM behind a sync word of 64 symbols, decoded with a linear equaliser."""

    alphabet: Alphabet

    @cached_property
    def sync(self) -> ComplexArray:
        return _sync_sequence(_SYNC_CHIPS)

    def frames(self, count: int, rng: np.random.Generator) -> ComplexArray:
        frames = rng.choice(self.alphabet.points, (count, FRAME_CHIPS))
        frames[:, :_SYNC_CHIPS] = self.sync
        return frames

    def decode(self, received: ComplexArray, whole: slice) -> Decisions:
        rows = np.pad(received.reshape(len(received), -1), ((0, 0), (_EQUALISER_CHIPS,) * 2))
        windows = sliding_window_view(rows, 2 * _EQUALISER_CHIPS + 1, axis=1).swapaxes(0, 1)
        starts = FRAME_CHIPS * np.arange(received.shape[1])[whole]
        known = starts[:: 1 + starts.size * _SYNC_CHIPS // _TRAINING_CHIPS, None]
        taps = _train(
            windows[(known + np.arange(_SYNC_CHIPS)).ravel()], np.tile(self.sync, len(known))
        )
        # The sync word alone shows the equaliser few patterns; decisions show it all the others.
        length = FRAME_CHIPS - _SYNC_CHIPS
        data = np.arange(0, starts.size * length, 1 + starts.size * length // _TRAINING_CHIPS)
        some = windows[starts[data // length] + _SYNC_CHIPS + data % length]
        taps = _train(some, self.alphabet.nearest(np.tensordot(some, taps)))
        shifted = [windows[:, antenna, lag] for antenna, lag in np.ndindex(taps.shape)]
        soft = weighted_sum(shifted, taps.ravel()).reshape(-1, FRAME_CHIPS)
        frames = self.alphabet.nearest(soft)
        frames[:, :_SYNC_CHIPS] = self.sync
        errors = np.abs(_some(soft[whole]) - _some(frames[whole])) ** 2
        sync_error = float(np.mean(np.abs(soft[whole, :_SYNC_CHIPS] - self.sync) ** 2))
        wrong_share = self.alphabet.error_rate(-10 * math.log10(sync_error))
        return Decisions(frames, sync_error, float(errors.mean()), wrong_share)


@dataclass(frozen=True)
class Ofdm:
    """QAM on 52 of 64 subcarriers with a prefix of 16; one symbol in ten is known training."""

    alphabet: Alphabet

    @cached_property
    def sync(self) -> ComplexArray:
        return _ofdm_chips(_sync_sequence(_CARRIERS.size))

    def frames(self, count: int, rng: np.random.Generator) -> ComplexArray:
        shape = count, FRAME_CHIPS // (_FFT + _PREFIX), _CARRIERS.size
        carriers = rng.choice(self.alphabet.points, shape)
        carriers[:, 0] = _sync_sequence(_CARRIERS.size)
        return _ofdm_chips(carriers).reshape(-1, FRAME_CHIPS)

    def decode(self, received: ComplexArray, whole: slice) -> Decisions:
        symbols = received.reshape(*received.shape[:2], -1, _FFT + _PREFIX)
        start = _PREFIX - _BACK_OFF
        carriers = np.asarray(fft.fft(symbols[..., start : start + _FFT]).take(_CARRIERS, axis=-1))
        training = _sync_sequence(_CARRIERS.size)
        channel = carriers[:, whole, 0].mean(axis=1) / training
        weights = channel.conj() / np.sum(np.abs(channel) ** 2, axis=0)
        soft = np.sum(carriers * weights[:, None, None], axis=0)
        decided = self.alphabet.nearest(soft)
        decided[:, 0] = training
        errors = np.abs(_some(soft[whole]) - _some(decided[whole])) ** 2
        frames = _ofdm_chips(decided).reshape(-1, FRAME_CHIPS)
        # Echoes weaken single carriers, and the training symbol hides the harm of late ones.
        noises = np.maximum(errors[:, 0].mean(axis=0), errors.mean(axis=(0, 1)))
        wrong_share = np.mean([self.alphabet.error_rate(-10 * math.log10(n)) for n in noises])
        # A carrier in an echo's null would outweigh all others in a plain mean.
        usual = math.exp(np.mean(np.log(errors.mean(axis=(0, 1)) + 1e-30)))
        return Decisions(frames, float(errors[:, 0].mean()), usual, float(wrong_share))


@dataclass(frozen=True)
class AmbientSignal:
    """All that the receiver is told of the ambient source."""

    modulation: Modulation
    pulse: Pulse
    chip_rate_hz: float
    """The nominal rate; the source's crystal may be off."""


def _some(frames: ComplexArray) -> ComplexArray:
    return frames[:: 1 + len(frames) // _JUDGED_FRAMES]


def _sync_sequence(length: int) -> ComplexArray:
    """QPSK from the shift register x⁷ + x⁶ + 1. Unlike a chirp, it tells delay from frequency."""
    bits = [1, 0, 0, 1, 0, 1, 1]
    while len(bits) < 2 * length:
        bits.append(bits[-7] ^ bits[-6])
    return np.asarray((1 - 2 * np.reshape(bits, (-1, 2))) @ [1, 1j] / 2**0.5, np.complex64)


def _ofdm_chips(carriers: ComplexArray) -> ComplexArray:
    spectrum = np.zeros((*carriers.shape[:-1], _FFT), np.complex64)
    side, scaled = _CARRIERS.size // 2, carriers * np.float32(_FFT / _CARRIERS.size**0.5)
    spectrum[..., -side:], spectrum[..., 1 : side + 1] = scaled[..., :side], scaled[..., side:]
    body = fft.ifft(spectrum)
    return np.concatenate([body[..., -_PREFIX:], body], axis=-1)


def _train(windows: ComplexArray, wanted: ComplexArray) -> ComplexArray:
    """The least-squares taps, scaled to unit gain so that they do not shrink the alphabet."""
    inputs = windows.reshape(len(windows), -1).astype(complex)
    gram = inputs.conj().T @ inputs
    cross = inputs.conj().T @ wanted
    taps = np.linalg.solve(gram + _RIDGE * np.diag(gram.diagonal()), cross)
    taps *= np.vdot(wanted, wanted) / np.vdot(cross, taps)
    return np.asarray(taps.reshape(windows.shape[1:]), np.complex64)

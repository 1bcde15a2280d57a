"""Find the runs in which a tag plays its pattern in step, however often it is interrupted.

This only says where a recording is whole. It looks at every symbol of the pattern, so the symbols
that prove a run's place in the pattern (``Runs.proof``) must not be scored.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy import fft

from bstag.jit import jit
from bstag.typing import ComplexArray, FloatArray, IntArray
from receiver.stages.matched_filter import integrate

_PROBES, _PROBE_SYMBOLS = 12, (32, 128, 512)
_SIGNIFICANT = 11.0  # nat, plus the logarithm of the number of places tried
_LEAST_SHARE = 0.25  # of the power that the pattern must explain; another pattern may by chance
_LEAST_NOISE = 0.1  # of the power: room for what settles, echoes or lies beside its stated place
_LOST = 25.0  # nat against a run end it
_WORST, _BEST = -8.0, 2.0  # nat; what one symbol may count
_GAINS = (0.55, 1.8)  # of the usual one, at which a run may begin
_LONGEST_HEAD = 4096


class Run(NamedTuple):
    """Symbols that follow each other in the pattern."""

    number: int
    """The first one's place in it."""
    edges: FloatArray
    """Their boundaries, in samples."""


@dataclass(frozen=True, eq=False)
class Runs:
    """Acquisition by correlation, a delay-locked loop, and Page's CUSUM test for loss of lock."""

    runs: tuple[Run, ...] = ()
    template: ComplexArray | None = None
    """The pattern as it arrives, but for a phase: centred, scaled, and mirrored or projected."""
    noise_variance: float = 0.0
    mirrored: bool = False
    proof: int = 0
    """So many symbols show a run's place in the pattern by themselves."""

    @classmethod
    def fit(
        cls, baseband: ComplexArray, samples_per_symbol: float, pattern: ComplexArray, *, real: bool
    ) -> Self:
        """Search samples without a carrier for the centred ``pattern``; ``real``: on that axis."""
        count = int(baseband.size / samples_per_symbol)
        quarters = integrate(baseband, np.arange(count + 1) * samples_per_symbol, 4).ravel()
        means = (quarters[:-3] + quarters[1:-2] + quarters[2:-1] + quarters[3:]) * np.float32(0.25)
        if real:
            means.imag = 0
        if (probed := _probe(means, pattern, real)) is None:
            return cls()
        template, noise, mirrored = probed
        search = _Search(means, template, noise, real)
        runs = [Run(number, places * (samples_per_symbol / 4)) for number, places in search.all()]
        return cls(tuple(runs), template, noise, mirrored, search.proof)

    def apply(self, baseband: ComplexArray) -> list[ComplexArray]:
        """The symbols of each run."""
        return [integrate(baseband, run.edges, 1).ravel() for run in self.runs]

    @property
    def estimates(self) -> dict[str, float]:
        """How often the pattern was interrupted."""
        return {"breaks_count": float(max(len(self.runs) - 1, 0))}


def held_symbols(pattern: ComplexArray) -> float:
    """For how long a centred pattern stays like itself: 1 if it is random."""
    steps = np.mean(np.abs(pattern - np.roll(pattern, 1)) ** 2)
    return float(np.clip(2 * np.mean(np.abs(pattern) ** 2) / max(steps, 1e-30), 1, pattern.size))


def longest_hold(states: IntArray) -> int:
    """The most symbols for which a repeated pattern stays in one state."""
    changes = np.flatnonzero(states != np.roll(states, 1))
    return int(np.diff(changes, append=changes[:1] + states.size).max(initial=1))


def _heads(means: ComplexArray, place: int, size: int) -> ComplexArray:
    """``size`` centred symbols from each of the four quarters at ``place``."""
    heads = means[place : place + 4 * size].reshape(size, 4).T
    return np.asarray(heads - heads.mean(axis=1, keepdims=True))


def _correlate(heads: ComplexArray, spectrum: ComplexArray) -> ComplexArray:
    """Σ head[k]·conj(pattern[lag + k]) for each row and lag."""
    folded = np.zeros((len(heads), -(-heads.shape[1] // spectrum.size) * spectrum.size), "F")
    folded[:, : heads.shape[1]] = heads
    folded = folded.reshape(len(heads), -1, spectrum.size).sum(axis=1)
    return np.asarray(fft.ifft(fft.fft(folded).conj() * spectrum).conj())


def _energies(pattern: ComplexArray, size: int) -> FloatArray:
    """That of the ``size`` symbols from each lag, less their mean."""
    tiled = np.resize(pattern, pattern.size + size).astype(complex)
    sums, squares = (np.append(0, np.cumsum(x))[:-1] for x in (tiled, np.abs(tiled) ** 2))
    energies = squares[size:] - squares[:-size] - np.abs(sums[size:] - sums[:-size]) ** 2 / size
    return np.asarray(np.maximum(energies, 1e-3 * energies.mean()))


def _probe(
    means: ComplexArray, pattern: ComplexArray, real: bool
) -> tuple[ComplexArray, float, bool] | None:
    """How the pattern arrives, and in what noise, from a few places all over the samples."""
    views = [pattern] if real else [pattern, pattern.conj()]
    spectra, held, found = [fft.fft(view) for view in views], held_symbols(pattern), []
    for size in sorted({min(int(size * held), _LONGEST_HEAD) for size in _PROBE_SYMBOLS}):
        if 4 * size > means.size:
            break
        energies = _energies(pattern, size)
        for place in np.linspace(0, means.size - 4 * size, _PROBES).astype(int):
            heads = _heads(means, place, size)
            match = np.array([np.abs(_correlate(heads, each)) ** 2 / energies for each in spectra])
            match[1:] *= 0.9  # states on a line match their mirror image just as well
            mirrored, quarter, lag = np.unravel_index(np.argmax(match), match.shape)
            sent = views[mirrored][(lag + np.arange(size)) % pattern.size]
            terms = np.array([sent.real, sent.imag] if real else [sent]).T
            terms, head = terms - terms.mean(axis=0), heads[quarter]
            gain = np.linalg.lstsq(terms, head, rcond=1e-4)[0]
            noise = float(np.mean(np.abs(head - terms @ gain) ** 2)) * size / (size - 2)
            left = max(noise / max(float(np.mean(np.abs(head) ** 2)), 1e-30), 1e-6)
            evidence = -size * np.log(left) / (1 + real)
            if noise > 0 and left < 1 - _LEAST_SHARE and evidence > _needed(pattern) + 5:
                seen = gain @ [pattern.real, pattern.imag] if real else gain * views[mirrored]
                found.append((evidence, seen, noise, bool(mirrored), left))
    if not found:
        return None
    # A head that lies partly outside a run has too low a gain.
    least = min(each[-1] for each in found)
    found = [each for each in found if each[-1] < 2 * least + 0.02]
    _, seen, noise, is_mirrored, _ = max(found, key=lambda each: each[0])
    usual = np.median([np.std(each[1]) for each in found])
    return (seen * usual / np.std(seen)).astype(np.complex64), noise, is_mirrored


def _needed(pattern: ComplexArray) -> float:
    return float(np.log(4 * pattern.size) + _SIGNIFICANT)


class _Search:
    """Goes through the means of sliding symbols, of which there are four to a symbol."""

    def __init__(
        self, means: ComplexArray, template: ComplexArray, noise: float, real: bool
    ) -> None:
        self._means, self._template, self._real = means, template, real
        power, held = float(np.var(template)), held_symbols(template)
        self._noise = max(noise, _LEAST_NOISE * (power + noise))
        self._total = power + self._noise
        each = np.log(self._total / self._noise) / (1 + real)
        self.proof = int(min(np.ceil(_needed(template) / each), _LONGEST_HEAD))
        self._size = int(min(max(2 * self.proof, 20) * held, _LONGEST_HEAD))
        self._spectrum, self._energies = fft.fft(template), _energies(template, self._size)

    def all(self) -> list[tuple[int, IntArray]]:
        """Each run's first number, and the places of its edges."""
        runs: list[tuple[int, IntArray]] = []
        place = 0
        while place + 4 * self._size <= self._means.size:
            if (run := self._run_at(place, int(runs[-1][1][0]) if runs else 0)) is not None:
                place = max(int(run[1][-1]), place)
                if runs and run[1][0] <= runs[-1][1][0] + 8:  # it explains the last one too
                    runs.pop()
                runs.append(run)
            if run is None or place > run[1][-1] - 2 * self._size:
                place += 8 if run is not None and place == run[1][-1] else 2 * self._size
        return runs

    def _run_at(self, place: int, earliest: int) -> tuple[int, IntArray] | None:
        size, period = self._size, self._template.size
        heads = _heads(self._means, place, size)
        energies = np.sum(np.abs(heads) ** 2, axis=1)
        if energies.max() < _GAINS[0] ** 2 * self._energies.min():  # the tag rests
            return None
        sums = _correlate(heads, self._spectrum)
        match = sums.real if self._real else np.abs(sums)
        quarter, lag = divmod(int(np.argmax(2 * match - self._energies)), period)
        gain = complex(sums[quarter, lag] / self._energies[lag])
        left = 1 - abs(gain) ** 2 * self._energies[lag] / energies[quarter]
        evidence = -size * np.log(max(left, 1e-6)) / (1 + self._real)
        if evidence < _needed(self._template) or not _GAINS[0] < abs(gain) < _GAINS[1]:
            return None
        gain, place = gain / abs(gain), place + quarter
        sent = self._template[(lag + np.arange(size)) % period]
        offset = complex(np.mean(self._means[place : place + 4 * size : 4] - gain * sent))
        # The head may begin or end outside the run, so that is followed from its middle.
        place, lag = place + 4 * (size // 2), lag + size // 2
        later = self._follow(place, lag, 1, self._means.size - 1, gain, offset)
        earlier = self._follow(place - 4, lag - 1, -1, earliest, gain, offset)
        places = np.concatenate([earlier[::-1], later])
        if places.size < max(size // 2, self.proof):
            return None
        return (lag - earlier.size) % period, np.append(places, places[-1] + 4)

    def _follow(
        self, place: int, lag: int, way: int, limit: int, gain: complex, offset: complex
    ) -> IntArray:
        places = np.empty(abs(limit - place) // 3 + 2, np.intp)
        start = (place, lag % self._template.size, way, limit)
        model = (gain, offset, self._noise * (1 + self._real), self._total * (1 + self._real))
        count = _follow(self._means, self._template, start, model, 1 + self._real, places)
        return places[:count].copy()


@jit
def _follow(
    means: ComplexArray,
    template: ComplexArray,
    start: tuple[int, int, int, int],
    model: tuple[complex, complex, float, float],
    axes: int,
    places: IntArray,
) -> int:
    """Fill in the place of symbol after symbol, and give the count with the most evidence."""
    place, lag, way, limit = start
    gain, offset, noise, total = model
    bonus, power = np.log(total / noise) / axes, (total - noise) / axes
    evidence = most = early = late = 0.0
    count = best = 0
    while (limit - place) * way >= 0 and count < places.size and evidence > most - _LOST:
        sent = template[lag]
        error = means[place] - offset - gain * sent
        miss = error.real**2 + error.imag**2
        ratio = abs(error + gain * sent) ** 2 / total - miss / noise + bonus
        evidence += min(max(ratio, _WORST), _BEST)
        places[count] = place
        count += 1
        if evidence > most:
            most, best = evidence, count
        if ratio > 0.5 * _WORST:
            offset += error / 64
            gain += error * np.conj(sent) / (256 * power)
            gain *= max(abs(gain), _GAINS[0]) / abs(gain)
        if 0 < place < means.size - 1:
            early = max(early + miss - abs(error + means[place - 1] - means[place]) ** 2, 0.0)
            late = max(late + miss - abs(error + means[place + 1] - means[place]) ** 2, 0.0)
            if max(early, late) > 3 * noise:
                place += 1 if late > early else -1
                early = late = 0.0
        place += 4 * way
        lag = (lag + way) % template.size
    return best

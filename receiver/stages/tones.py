"""Take tones out of the symbols: an oscillator's spurs on the leakage, and weak interferers."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy import fft

from bstag.tone import tone
from bstag.typing import ComplexArray, FloatArray, IntArray
from receiver.dsp.smoothing import vertex
from receiver.stages.tracking import Tracker

_MAX_TONES = 8
_FEWEST_PILOTS = 96
_SIGNIFICANT = 12.0  # plus the logarithm of the number of bins: a false tone once in 10⁵
_CELL_BINS = 12, 48  # the fewest and the most whose median is the floor under a line
_WANDERS_FROM = 2048  # pilots, from which a tone's envelope is a cubic and not a straight line
_BLOCK = 128  # symbols, over which an envelope holds still


@dataclass(frozen=True, eq=False)
class Tones:
    """Sinusoids in the errors, each with its own amplitude and phase on I and on Q.

    The pilots' periodogram finds a tone, but only up to a multiple of their own rate. The spectrum
    of all symbols, in which the data are noise, tells the multiple. Amplitudes come from the pilots
    alone, by least squares. A tone that is slow against the record is left to the trackers.
    """

    cycles: FloatArray
    """Each tone's frequency, per symbol, from 0 to 0.5."""
    envelopes: ComplexArray
    """For each tone, the Legendre series over the record of what multiplies cos and sin."""
    power: float
    """That of all together, relative to |Γ| = 1."""

    @classmethod
    def fit(
        cls, z: ComplexArray, pilots: IntArray, pilot_gamma: ComplexArray, drift: Tracker
    ) -> Self:
        """``drift`` gives the gain and the noise's axes. Its offset may have followed a tone."""
        # A preamble would weigh its moment many times.
        alone = np.diff(pilots, prepend=-2) > (1 if drift.spacing > 1 else 0)
        places, terms = pilots[alone], 4 if pilots.size >= _WANDERS_FROM else 2
        errors = z[places] - drift.at(places)[0] * pilot_gamma[alone]
        found: list[float] = []
        envelopes, power = [], 0.0
        while places.size >= _FEWEST_PILOTS and len(found) < _MAX_TONES:
            errors = errors - errors.mean()
            lines = _lines(errors / drift.axis, places, drift)
            cycles = next(filter(None, (_alias(z, errors, places, *line) for line in lines)), None)
            if cycles is None or any(abs(cycles - other) * z.size < 0.5 for other in found):
                break
            angles = 2 * np.pi * cycles * places
            waves = np.array([np.cos(angles), np.sin(angles)])
            basis = waves[:, None] * legvander(2 * places / z.size - 1, terms - 1).T
            basis = basis.reshape(2 * terms, -1)
            envelope = np.linalg.lstsq(basis @ basis.T, basis @ errors, rcond=1e-3)[0]
            errors = errors - (fitted := envelope @ basis)
            power += float(np.var(fitted) / np.mean(np.abs(drift.gain) ** 2))
            found.append(cycles)
            envelopes.append(envelope)
        return cls(np.array(found), np.array(envelopes, complex).reshape(-1, 2, terms), power)

    def apply(self, z: ComplexArray) -> ComplexArray:
        """The symbols without the tones."""
        if not self.cycles.size:
            return z
        block = min(_BLOCK, max(z.size // 256, 1))
        starts = np.arange(0, z.size, block)
        series = legvander((2 * starts + block - 1) / z.size - 1, self.envelopes.shape[2] - 1)
        of_cos, of_sin = series @ self.envelopes.transpose(1, 2, 0)
        # By the sum of angles, each block is a mixture of the same few short waves.
        turn = np.exp(2j * np.pi * np.outer(starts, self.cycles))
        mixture = [of_cos * turn.real + of_sin * turn.imag, of_sin * turn.real - of_cos * turn.imag]
        waves = np.exp(2j * np.pi * np.outer(self.cycles, np.arange(block)))
        short = np.vstack([waves.real, waves.imag]).astype(np.complex64)
        return np.asarray(z - (np.hstack(mixture).astype(np.complex64) @ short).ravel()[: z.size])

    @property
    def estimates(self) -> dict[str, float]:
        """The power of all, and the frequency of the first that was found. Empty without tones."""
        if not self.cycles.size:
            return {}
        return {"tone_db": 10 * math.log10(self.power), "tone_cycles": float(self.cycles[0])}


def _lines(
    errors: ComplexArray, places: IntArray, drift: Tracker
) -> list[tuple[float, int, complex]]:
    """The likeliest lines: each with its lowest alias, the pilots' spacing, and its axis in z."""
    step, slots = drift.spacing, (places - places[0] + drift.spacing // 2) // drift.spacing
    grid = np.zeros((2, fft.next_fast_len(2 * int(slots[-1]) + 2, real=True)), np.float32)
    grid[0, slots], grid[1, slots] = errors.real, errors.imag
    spectra = fft.rfft(grid)
    power = spectra.real**2 + spectra.imag**2
    width = 2 * int(np.clip(places.size // 16, *_CELL_BINS))
    cells = power[:, : power.shape[1] // width * width].reshape(2, -1, width)[..., ::2]
    medians = np.sort(cells)[..., width // 4] / math.log(2)
    around = np.pad(medians, ((0, 0), (1, 2)), "edge")
    floor = np.maximum(around[:, 1:-1], np.maximum(around[:, :-2], around[:, 2:]))
    floor = np.maximum(floor, 1e-6 * floor.max() + 1e-30)
    clear = power / np.repeat(floor, width, axis=1)[:, : power.shape[1]]
    lines = []
    # The lowest cell holds drift, or a tone that the pilots' own rate brings there.
    for low, high in ((width, power.shape[1] - 1), (1, width)):
        axis, peak = np.unravel_index(clear[:, low:high].argmax(), (2, high - low))
        peak += low
        if clear[axis, peak] > math.log(places.size) + _SIGNIFICANT:
            bins = peak + vertex(power[axis, peak - 1 : peak + 2])
            lines.append((float(bins) / (grid.shape[1] * step), step, drift.axis * 1j ** int(axis)))
    return lines


def _alias(
    z: ComplexArray, errors: ComplexArray, places: IntArray, cycles: float, step: int, axis: complex
) -> float | None:
    """Of ``cycles`` + k / ``step``, the frequency at which all symbols agree with the pilots."""
    rows = z[: z.size // step * step].reshape(-1, step)
    turns = tone(-cycles * step, 0, len(rows))
    turns -= turns.mean()
    sums = (np.array([turns.real, turns.imag]) @ rows.view(np.float32)).view(np.complex64) / axis
    phases = (sums[0].real + 1j * sums[1].real) * np.exp(-2j * np.pi * cycles * np.arange(step))
    of_all = fft.fft(phases) / rows.size
    turned, phase = (errors / axis).real * np.exp(-2j * np.pi * cycles * places), places % step
    phases = np.bincount(phase, turned.real, step) + 1j * np.bincount(phase, turned.imag, step)
    of_pilots = fft.fft(phases) / places.size
    misfit = np.abs(of_all - of_pilots) ** 2
    best = int(np.argmax(np.abs(of_pilots) ** 2 - misfit))
    found = abs((cycles + best / step + 0.5) % 1 - 0.5)
    # The other aliases show what the data alone put there.
    chance = np.median(np.abs(np.delete(of_all, best)) ** 2) if step > 2 else 0
    agrees = max(3 * misfit[best], 8 * chance) < abs(of_pilots[best]) ** 2
    return found if agrees and found * z.size > 2 * _CELL_BINS[0] else None

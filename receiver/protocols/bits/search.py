"""Propose ways to read a piece of a recording, knowing nothing of its data."""

from collections.abc import Iterator

import numpy as np

from bstag.typing import ComplexArray
from receiver.protocols.bits.candidate import Candidate
from receiver.protocols.bits.clock import MIN_CHIP, Clock, ClockLine, clock_lines
from receiver.protocols.bits.codes import ENVELOPE, LEVEL, PHASE, TONES
from receiver.protocols.bits.front import Front
from receiver.protocols.bits.keying import Keying, Stream
from receiver.protocols.bits.sums import RunningSum
from receiver.protocols.bits.tones import Peaks, can_be_tones, two_tones

FEWEST_CHIPS = 24

_RATE_TOLERANCE = 0.03  # of a rate that the user gives
_MOST_CELLS = 2**16  # in which a clock is looked for
_CLOCKED_PEAKS = 2
_LINES = 6  # that are followed up: on the carrier, on one subcarrier, and on two
_TUNING_CHIPS = 1024
_SAME_CHIP = 0.015  # the clock finds its way from a line this close
_AT_ZERO = 1e-4  # cycles in a chip: a steady carrier there needs no tone
_SPANS = (0.5, 0.25, 0.125)
_WIDE_ENOUGH = 0.58  # sharp edges give the widest span 0.61 of the narrowest one's coherence

_Found = tuple[ClockLine, tuple[float, ...]]
"""A clock, and the tones on which it shows: none, one or two."""


class Search:
    """For keyings of these ``kinds``, with chips of up to ``longest`` samples.

    ``chips`` are the only lengths that are allowed, where the user has given a rate.
    """

    def __init__(
        self,
        front: Front,
        samples: ComplexArray,
        kinds: tuple[str, ...],
        longest: float,
        chips: tuple[float, ...] = (),
    ) -> None:
        self._front, self._kinds, self._longest, self._chips = front, kinds, longest, chips
        self._x = front.apply(samples)[0]
        self._peaks = Peaks(self._x, front)

    def candidates(self, most_chips: int) -> Iterator[Candidate]:
        """Each at a chip length that its edges suggest."""
        for line, tones in self._lines():
            part, chip = self._x[: int(most_chips * line.chip)], line.chip
            if not tones:
                yield Candidate(self._front, _best_span(Stream(part, Keying(LEVEL, chip))), part)
                continue
            kinds = [k for k in ([TONES] if tones[1:] else [PHASE, ENVELOPE]) if k in self._kinds]
            if kinds and (tuned := self._tuned(chip, tones)):
                for kind in kinds:
                    yield Candidate(self._front, Stream(part, Keying(kind, chip, tuned)), part)

    def _tuned(self, chip: float, tones: tuple[float, ...]) -> tuple[float, ...]:
        """The tones as whole chips show them; none if those are no subcarriers."""
        head, kind = self._x[: int(_TUNING_CHIPS * chip)], TONES if tones[1:] else PHASE
        stream = Stream(head, Keying(kind, chip, tones))
        if (edges := Clock(stream).throughout).size < FEWEST_CHIPS:
            return ()
        if kind == TONES:
            near = [*tones, *self._peaks.at_width(1 / chip)]
            stream = Stream(
                head, Keying(kind, chip, two_tones(head, chip, edges, near, self._front))
            )
            if np.abs(np.subtract(stream.keying.tones, tones)).max() * chip > 0.3:
                stream = Stream(head, Keying(kind, chip, stream.retuned(edges)))
                edges = Clock(stream).throughout
        tones = stream.retuned(edges)
        return tones if self._admits(tones, chip) and max(map(abs, tones)) * chip > _AT_ZERO else ()

    def _admits(self, tones: tuple[float, ...], chip: float) -> bool:
        if self._chips and min(abs(chip / given - 1) for given in self._chips) > _RATE_TOLERANCE:
            return False
        return chip <= self._longest and (
            not tones or can_be_tones(tones, chip, one_sided=self._peaks.one_sided)
        )

    def _lines(self) -> list[_Found]:
        """Over all time scales."""
        found: list[list[_Found]] = [[], [], []]
        for span in (2**k for k in range(int(self._longest / 2).bit_length())):
            if self._chips and not any(1.8 * span < chip < 36 * span for chip in self._chips):
                continue
            cell = max(span // 2, 1)
            part, lag = self._x[: _MOST_CELLS * cell], span // cell
            for tones in self._places(2 * span):
                if len(tones) == 2:
                    low, high = (RunningSum(part, f, cell).cells(1, 2 * lag) for f in tones)
                    soft = np.abs(high) - np.abs(low)
                else:
                    soft = RunningSum(part, sum(tones), cell).cells(1, lag)
                lines = clock_lines(np.abs(soft[lag:] - soft[:-lag]) ** 2, cell, span)
                found[len(tones)] += [(ln, tones) for ln in lines if self._admits(tones, ln.chip)]
        found = [_distinct(each) for each in found]
        for line, _ in found[1][:4]:  # one tone's clock is the pair's too
            if all(abs(line.chip / other.chip - 1) > _SAME_CHIP for other, _ in found[2]):
                found[2] += [(line, tones) for tones in self._places(line.chip) if tones[1:]]
        given = [
            (ClockLine(chip, 0, 0), tones)
            for chip in self._chips
            if MIN_CHIP <= chip <= self._longest
            for tones in self._places(chip)
        ]
        return [*(item for each in found for item in each), *given]

    def _places(self, chip: float) -> list[tuple[float, ...]]:
        """Where chips of about this length may be: on the carrier, on a subcarrier, or on two."""
        places: list[tuple[float, ...]] = [()] * (LEVEL in self._kinds)
        near = self._peaks.at_width(1 / (1.5 * chip))
        places += [(cycles,) for cycles in near[: _CLOCKED_PEAKS if PHASE in self._kinds else 1]]
        if TONES in self._kinds and near and chip >= 4:
            edges = chip * np.arange(min(int(self._x.size / chip), _TUNING_CHIPS), dtype=float)
            places.append(two_tones(self._x, chip, edges, near, self._front))
        return places


def _distinct(lines: list[_Found]) -> list[_Found]:
    """The most coherent lines and the most certain ones in turn, each rate and tone once."""
    coherent = sorted(lines, key=lambda item: -item[0].coherence * min(item[0].sigmas / 8, 1) ** 2)
    # Slow lines of the pattern can be coherent too, but on few chips.
    certain = sorted(
        lines,
        key=lambda item: -(min(item[0].sigmas / 8, 1) ** 4) * item[0].coherence ** 2 / item[0].chip,
    )
    kept: list[_Found] = []
    for line, tones in (item for pair in zip(coherent, certain, strict=True) for item in pair):
        alike = [each for other, each in kept if abs(line.chip / other.chip - 1) < _SAME_CHIP]
        apart = (np.abs(np.abs(tones) - np.abs(each)).sum() * line.chip for each in alike)
        if len(kept) < _LINES and len(alike) < 2 and min(apart, default=np.inf) > 1:
            kept.append((line, tones))
    # Sharp edges make the harmonics of the chip rate as coherent as it is.
    for line, _ in kept[:3]:
        for slower, tones in coherent:
            ratio = slower.chip / line.chip
            harmonic = abs(ratio / max(round(ratio), 2) - 1) < 0.003
            known = any(abs(slower.chip / other.chip - 1) < _SAME_CHIP for other, _ in kept)
            if harmonic and not known and slower.coherence > 0.8 * line.coherence:
                kept.append((slower, tones))
    return kept


def _best_span(stream: Stream) -> Stream:
    """The widest span that shows the clock well: AC coupling leaves only a spike at each edge."""
    streams = [stream.with_span(span) for span in _SPANS if span * stream.chip >= 0.99]
    coherences = [Clock(each).coherence for each in streams]
    least = _WIDE_ENOUGH * max(coherences)
    return next((s for s, c in zip(streams, coherences, strict=True) if c >= least), stream)

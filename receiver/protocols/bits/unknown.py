"""A tag that repeats a pattern of which nothing is known."""

from dataclasses import replace

import numpy as np

from bstag.constellation import Constellation
from bstag.files.units import format_quantity
from bstag.typing import IntArray
from receiver.protocols.bits.account import Lock
from receiver.protocols.bits.candidate import Candidate
from receiver.protocols.bits.checks import explained_shares, is_a_reader, what_is_there
from receiver.protocols.bits.choice import Trial, best_of
from receiver.protocols.bits.codes import LEVEL, Modulation
from receiver.protocols.bits.keying import Stream
from receiver.protocols.bits.levels import Levels, clustered, from_changes, periods
from receiver.protocols.bits.reader import TWO_STATES, Pattern, Stretch
from receiver.protocols.bits.repeating import Piece, RepeatingTag
from receiver.protocols.bits.search import FEWEST_CHIPS

_MOST_CHIPS, _MOST_CHIPS_AT_LAST = 2**13, 2**17
_MOST_STATES = 64
_FEWEST_CHANGES = 3  # in a period. Two make a square wave, which any hum gives.
_SHORT_PATTERN = 24  # chips; up to here a few harmonics of a hum may pass for chips
_EXPLAINED, _FLAT = 0.75, 0.85


class UnknownPattern(RepeatingTag):
    """Any tag that repeats a pattern. The first repeats give it, and the others are scored.

    Args:
        symbol_rate_hz: The chip rate, to within 3 %. It is found if left out.
    """

    name = "repeating"

    def __init__(self, symbol_rate_hz: float | None = None) -> None:
        super().__init__(symbol_rate_hz)

    def _lock(self, piece: Piece, misses: list[str]) -> Lock | None:
        return find_pattern(piece, self._rate_hz, misses)

    def _refusal(self, pieces: list[Piece], misses: list[str]) -> str:
        if misses:
            return f"no tag found: {misses[-1]}."
        there = what_is_there(pieces[0].samples, pieces[0].info.magnitude_only)
        at = f" at {format_quantity(self._rate_hz, 'Bd')}" if self._rate_hz else ""
        return (
            f"no tag found: {there}, and no pattern of chips{at} repeats above the noise. Check "
            "that the tag was sending, and record at least two repeats."
        )


def find_pattern(piece: Piece, rate_hz: float | None, misses: list[str]) -> Lock | None:
    """The slowest chips that repeat and account for the signal. Near misses are explained."""
    chips = (piece.info.sample_rate_hz / rate_hz,) if rate_hz else ()
    most = _MOST_CHIPS_AT_LAST if piece.thorough else _MOST_CHIPS
    trials: list[Trial] = []
    for found in piece.candidates(Modulation().keyings, (2 * FEWEST_CHIPS, most), chips, trials):
        trials += filter(None, (_trial(each, piece, misses, slower=not chips) for each in found))
    best = best_of(sorted(trials, key=lambda trial: -trial.stretch.chip), _again)
    if best and is_a_reader(piece.samples[best.candidate.front.channel], best.stretch.chip):
        misses.append(
            "what repeats are short pauses in the carrier itself, as in a reader's commands, and "
            "no tag's reply. If it is a tag after all, give its --bits"
        )
        return None
    return _locked(best, piece) if best else None


def _again(candidate: Candidate, pattern: Pattern) -> Trial | None:
    stretch = candidate.read(pattern)
    return Trial(candidate, pattern, stretch) if stretch else None


def _trial(candidate: Candidate, piece: Piece, misses: list[str], *, slower: bool) -> Trial | None:
    keying, front = candidate.keying, candidate.front
    if candidate.edges.size < 2 * FEWEST_CHIPS:
        return None
    values = candidate.values.real if front.real else candidate.values
    changes = candidate.changes if keying.kind == LEVEL else np.diff(values, prepend=values[0])
    for period in periods(changes):
        count = max(values.size // (2 * period), 1) * period
        levels = _levels(values, changes, period, count, candidate)
        chips = _one_period(levels.chips)
        flips = np.flatnonzero(chips != np.roll(chips, 1))
        # With these odds, one pattern in ten would have a wrong chip.
        if levels.separation < 2 * np.sqrt(2 * np.log(3 * period)) + 0.5:
            continue
        if flips.size < _FEWEST_CHANGES:
            continue
        if slower and (factor := int(np.gcd.reduce([*np.diff(flips), chips.size]))) > 1:
            stream = Stream(
                candidate.baseband,
                replace(
                    keying,
                    chip=factor * keying.chip,
                    span=max(keying.span / factor, 0.125) if keying.span < 0.5 else 0.5,
                ),
            )
            return _trial(replace(candidate, stream=stream), piece, misses, slower=False)
        states = TWO_STATES
        if (size := levels.gamma.size) > 2:
            states = Constellation(levels.gamma, np.bincount(chips) / chips.size, f"{size} states")
        places = np.arange(values.size) % chips.size
        flat, shaped = explained_shares(
            candidate.stream, [candidate.edges], places, states.gamma[chips]
        )
        sharp = keying.span < 0.5 and size == 2 and shaped > 0.9
        if shaped < _EXPLAINED or (
            chips.size < _SHORT_PATTERN * (size - 1) and flat < _FLAT and not sharp
        ):
            continue
        pattern = Pattern(chips, states, learned=(count, float(candidate.edges[count])))
        stretch = candidate.read(pattern)
        if stretch is not None and _repeats(stretch, candidate.edges[count], values.size - count):
            return Trial(candidate, pattern, stretch)
    return None


def _levels(
    values: np.ndarray, changes: np.ndarray, period: int, count: int, candidate: Candidate
) -> Levels:
    """The states in the mean of the first ``count`` chips' repeats."""

    def folded(each: np.ndarray) -> tuple[np.ndarray, float]:
        error = np.diff((each[period:] - each[:-period]).astype(complex))
        noise = (np.vdot(error, error).real + abs(error @ error)) / (8 * error.size)
        return each[:count].reshape(-1, period).mean(axis=0), float(noise * period / count)

    on_carrier = candidate.keying.kind == LEVEL
    levels = clustered(*folded(values), _MOST_STATES if on_carrier else 2)
    if not on_carrier:
        return levels
    two = from_changes(*folded(changes))
    # Under AC coupling a chip's level tells how long ago the last change was.
    echoes = two.separation > 8 and np.all(
        (np.diff(levels.chips) != 0) >= (np.diff(two.chips) != 0)
    )
    return (
        two
        if two.separation > levels.separation or (echoes and _only_echoes(levels, two))
        else levels
    )


def _only_echoes(levels: Levels, two: Levels) -> bool:
    """Whether each chip's level follows from the last few of the two states."""
    history = sum(np.roll(two.chips, back) << back for back in range(3))
    pairs = np.unique(history * _MOST_STATES + levels.chips).size
    return bool(pairs <= np.unique(history).size + 2)


def _repeats(stretch: Stretch, start: float, count: int) -> bool:
    """Whether the chips from ``start`` on, of which there should be ``count``, are the pattern."""
    later = stretch.times >= start - stretch.chip / 2
    if later.sum() < max(0.3 * count, FEWEST_CHIPS):
        return False
    y, sent = stretch.detected.y[later][:4096], stretch.sent[later][:4096]
    gamma = stretch.pattern.states.gamma
    squares = np.abs(y[:, None] - gamma) ** 2
    own = squares[np.arange(sent.size), sent]
    closest = np.abs(gamma[:, None] - gamma)[np.triu_indices(gamma.size, 1)].min()
    # Data that change lie on other states; noise lies anywhere.
    limit = 2 * gamma.size * squares.min(axis=1).mean() + 0.01 * closest**2
    by_state = np.bincount(sent, own) / np.maximum(np.bincount(sent), 1)
    uneven = gamma.size > 2 and by_state.max() > 8 * np.median(by_state) + 0.1 * closest**2
    return bool(own.mean() < limit and not uneven)


def _one_period(chips: IntArray) -> IntArray:
    text = chips.astype(np.uint8).tobytes()
    return chips[: (2 * text).index(text, 1)]


def _locked(trial: Trial, piece: Piece) -> Lock:
    pattern = trial.pattern
    chips, used_bits, scheme = pattern.chips, None, tuple[str, ...]()
    flips = chips != np.roll(chips, 1)
    pairs = len(pattern.states) == 2 and chips.size >= _SHORT_PATTERN and not chips.size % 2
    if pairs and (flips[::2].all() or flips[1::2].all()):
        used_bits, scheme = 0.5, ("The chips obey Manchester or biphase code: two make a bit.",)
    repeats = pattern.learned[0] // chips.size
    learned = (
        f"The pattern of {chips.size:,} chips comes from its first "
        f"{f'{repeats:,} repeats' if repeats > 1 else 'repeat'}; only later ones are scored. Where "
        "it starts, and which state is which, cannot be told."
    )
    start = piece.start + pattern.learned[1]
    return trial.lock(used_bits, scored_from=start, assumptions=(learned, *scheme))

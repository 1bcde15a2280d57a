"""A tag that repeats bits that the user knows."""

from collections import Counter
from collections.abc import Iterable

import numpy as np

from bstag.typing import IntArray
from receiver.protocols.bits.account import Lock
from receiver.protocols.bits.align import chance, probe_chips, probes
from receiver.protocols.bits.candidate import Candidate
from receiver.protocols.bits.checks import explained_shares, what_is_there, wrong_share
from receiver.protocols.bits.choice import Trial, best_of
from receiver.protocols.bits.codes import (
    Modulation,
    modulation_named,
)
from receiver.protocols.bits.reader import Pattern, Stretch, stretch_of_prbs
from receiver.protocols.bits.repeating import ENOUGH_CHIPS, Piece, RepeatingTag
from receiver.protocols.bits.search import FEWEST_CHIPS
from receiver.protocols.bits.sequence import Prbs, parse_bits
from receiver.protocols.bits.unknown import find_pattern

_LONGEST_HELD_PRBS = 11  # a longer one is found from its shift register's state
_MOST_CHIPS = 4096
_CERTAIN_NATS = 24.0  # beyond what the search for a place explains
_TRIED = 3  # of each keying's best matches, which are read in full
_CLEAR = 0.01  # with more errors, the tag may be sending packets that another reading fits better
_MOST_WRONG = 0.125  # of the bits; more, and it is another pattern
_SHORT_PATTERN = 32  # chips; up to here another signal may fit by chance
_EXPLAINED = 0.75


class KnownBits(RepeatingTag):
    """A tag that repeats known bits. Rate, subcarriers, polarity and start are found.

    Args:
        bits: ``0x2DD4`` (most significant bit first), ``1001101`` or ``prbs7``.
        modulation: One of ``MODULATIONS``. It is found if left out.
        symbol_rate_hz: The bit rate or the chip rate, to within 3 %. It is found if left out.

    Raises:
        InputError: The bits or the modulation cannot be understood.
    """

    name = "bits"

    def __init__(
        self, bits: str, modulation: str | None = None, symbol_rate_hz: float | None = None
    ) -> None:
        super().__init__(symbol_rate_hz)
        self._bits, self._named = parse_bits(bits), modulation
        self._modulation = modulation_named(modulation)
        self._patterns = _patterns(self._bits, self._modulation)

    def _lock(self, piece: Piece, misses: list[str]) -> Lock | None:
        return _lock(piece, self._patterns, self._modulation, self._rate_hz, misses)

    def _refusal(self, pieces: list[Piece], misses: list[str]) -> str:
        rate_hz, bits = pieces[0].info.sample_rate_hz, self._bits
        pieces = [piece for piece in pieces if piece.start == pieces[0].start]
        doubts: list[tuple[IntArray | Prbs, str]] = []
        if self._named or self._rate_hz:
            remedy = "--modulation" * bool(self._named), "--symbol-rate" * bool(self._rate_hz)
            doubts.append(
                (bits, f"these bits, but as {{}}. Leave out {' and '.join(filter(None, remedy))}")
            )
        if not isinstance(bits, Prbs):
            if bits.size % 8 == 0 and bits.size > 8:
                swapped = bits.reshape(-1, 8)[:, ::-1].ravel()
                doubts.append(
                    (
                        swapped,
                        "each byte with its lowest bit first, as {}. Give the bits in the order "
                        "in which they are sent",
                    )
                )
            doubts.append(
                (
                    bits[::-1],
                    "these bits backwards, as {}. Give them in the order in which they are sent",
                )
            )
        for piece in pieces:
            patterns = {p: text for other, text in doubts for p in _patterns(other, Modulation())}
            if patterns and (lock := _lock(piece, list(patterns), Modulation(), None, [])):
                text = patterns.get(lock.pattern, doubts[0][1])
                return f"no tag found as stated: the tag sends {text.format(lock.name(rate_hz))}."
            if (lock := find_pattern(piece, None, [])) is not None:
                chips = lock.pattern.chips
                shown = "".join(np.base_repr(state, 36) for state in chips[:128].tolist())
                return (
                    f"no tag found with these bits: a tag repeats another pattern, of "
                    f"{chips.size:,} chips ({lock.name(rate_hz)}): {shown}"
                    f"{'…' * (chips.size > 128)}. Check --bits, or leave it out."
                )
        if misses:
            return f"no tag found with these bits: {misses[0]}. Check --bits."
        there = what_is_there(pieces[-1].samples, pieces[-1].info.magnitude_only)
        return (
            f"no tag found: {there}, and neither these bits nor any other repeating pattern stand "
            "out of the noise. Check that the tag was sending them; a weak one needs a longer "
            "recording, or --symbol-rate."
        )


def _patterns(bits: IntArray | Prbs, modulation: Modulation) -> list[Pattern]:
    versions: list[tuple[IntArray, Prbs | None]] = []
    if isinstance(bits, Prbs):
        count = 2**bits.order - 1 if bits.order <= _LONGEST_HELD_PRBS else 256
        rules = (bits, bits.reciprocal)
        versions += [(rule.after(np.ones(bits.order, int), count), rule) for rule in rules]
    else:
        versions.append((bits, None))
    if modulation.rising_edges:
        versions = [(each & (1 - np.roll(each, 1)), None) for each, _ in versions]
    return [Pattern.of(code, *version) for code in modulation.codes for version in versions]


def _lock(
    piece: Piece,
    patterns: list[Pattern],
    modulation: Modulation,
    rate_hz: float | None,
    misses: list[str],
) -> Lock | None:
    bit = piece.info.sample_rate_hz / rate_hz if rate_hz else 0
    chips = tuple({bit, *(bit / pattern.bit_chips for pattern in patterns)}) if bit else ()
    trials: list[Trial] = []
    counts = FEWEST_CHIPS if piece.thorough else ENOUGH_CHIPS, _MOST_CHIPS
    for found in piece.candidates(modulation.keyings, counts, chips, trials):
        pairs = [(candidate, pattern) for candidate in found for pattern in patterns]
        trials += _tried(pairs, (_match(*pair) for pair in pairs), piece, misses)
        if not any(trial.errors < _CLEAR for trial in trials):
            trials += _tried(pairs, (_match_in_packets(*pair) for pair in pairs), piece, misses)
    # Of what the same signal fits equally, such as a PRBS and its NRZI, the first is the plainest.
    trials.sort(key=lambda trial: patterns.index(trial.pattern))
    best = best_of(trials, lambda candidate, pattern: _trial(candidate, pattern, piece, []))
    return _locked(best, modulation) if best else None


def _match(candidate: Candidate, pattern: Pattern) -> float:
    """The squared correlation with a pattern that runs throughout; 0 if it may be chance."""
    if pattern.endless:
        found = stretch_of_prbs(candidate.soft, pattern)
        if found is None:
            return 0.0
        pattern = found
    template, changes = pattern.template(candidate.keying.kind), candidate.changes
    fit = template.locate(changes)[1]
    few = min(changes.size / pattern.bit_chips / 64, 1)  # bits, on which a fit says less
    return float(few * fit * (_nats(fit, changes.size) > np.log(template.size) + _CERTAIN_NATS / 2))


def _match_in_packets(candidate: Candidate, pattern: Pattern) -> float:
    """The same for the best of some short looks."""
    if pattern.endless:
        return 0.0
    template = pattern.template(candidate.keying.kind)
    length = probe_chips(template)
    fits = np.sort(probes(candidate.grid, template, length, most=48)[2])[-8:]
    fit = float(fits.mean()) if fits.size else 0.0
    return float(_nats(fit, length) / np.log(8 * template.size) * (fit > chance(template, length)))


def _nats(fit: float, count: int) -> float:
    return -count / 2 * float(np.log(max(1 - fit, 1e-3)))


def _tried(
    pairs: list[tuple[Candidate, Pattern]], fits: Iterable[float], piece: Piece, misses: list[str]
) -> list[Trial]:
    ranked = sorted(zip(fits, pairs, strict=True), key=lambda item: -round(item[0], 4))
    trials, tried = [], Counter[str]()
    for fit, (candidate, pattern) in ranked:
        if fit > 0.25 * ranked[0][0] and tried[kind := candidate.keying.kind] < _TRIED:
            tried[kind] += 1
            trials.append(_trial(candidate, pattern, piece, misses))
    return [trial for trial in trials if trial is not None]


def _trial(candidate: Candidate, pattern: Pattern, piece: Piece, misses: list[str]) -> Trial | None:
    """Read the piece in full, and accept only what is these bits but for noise."""
    stretch = candidate.read(pattern)
    if stretch is None:
        return None
    own, count = stretch.pattern, stretch.wrong_bits.size
    sent = own.bits[stretch.bit_places].astype(float)
    decided = np.abs(sent - stretch.wrong_bits)
    if not sent.std() * decided.std():
        return None
    fit = max(float(np.corrcoef(sent, decided)[0, 1]), 0) ** 2
    search = len(stretch.runs) * np.log(2 * own.bits.size)
    if min(_nats(fit, count), count * np.log(2)) < search + _CERTAIN_NATS / 2:
        return None
    if own.chips.size < _SHORT_PATTERN:
        edges, gamma = [run.edges for run in stretch.runs], own.states.gamma[own.chips]
        if explained_shares(candidate.stream, edges, stretch.places, gamma)[1] < _EXPLAINED:
            return None
    trial = Trial(candidate, pattern, stretch)
    rarer = min(own.bits.mean(), 1 - own.bits.mean())
    if (wrong := wrong_share(stretch)) > min(_MOST_WRONG, rarer / 2):
        if own.bits.size >= _SHORT_PATTERN and wrong < 2 * _MOST_WRONG:
            name = trial.lock(1).name(piece.info.sample_rate_hz)
            misses.append(f"the closest is {name}, where about {wrong:.0%} of them differ")
        return None
    if not _covers(candidate, stretch):
        return None
    return trial


def _covers(candidate: Candidate, stretch: Stretch) -> bool:
    """Whether packets hold the whole pattern, and are no chance finds among other data."""
    own, changes = stretch.pattern, candidate.changes
    if stretch.sent.size > 0.9 * changes.size:
        return True
    counts = np.bincount(stretch.bit_places, minlength=own.bits.size)
    whole = np.mean(counts > 0.3 * counts.max()) > 0.8
    if whole and own.bits.size >= _SHORT_PATTERN:
        return True
    # A part will do if the tag is otherwise silent.
    energy = np.abs(changes) ** 2
    after = np.searchsorted(stretch.times, candidate.edges[:-1] + stretch.chip / 2) - 1
    inside = np.abs(candidate.edges[:-1] - stretch.times[after]) < stretch.chip
    outside = np.sum(energy[~inside]) - np.sum(~inside) * energy[inside].mean() * (
        1 - stretch.quality
    )
    return bool(outside < 0.5 * np.sum(energy[inside]) * stretch.quality) and (
        whole or own.prbs is not None or counts.max() < 2
    )


def _locked(trial: Trial, modulation: Modulation) -> Lock:
    pattern = trial.pattern
    assert pattern.code is not None
    assumptions, warnings = [], []
    if pattern.bit_chips > 1:
        assumptions.append(
            f"A symbol is one chip. {pattern.code.name} spends {pattern.bit_chips} on a bit."
        )
    if pattern.prbs is not None:
        assumptions.append(f"The PRBS is that of {pattern.prbs.polynomial}.")
    if modulation.rising_edges:
        assumptions.append("PSK3 sends only the rises of the bits, so errors are counted in those.")
    if np.count_nonzero(np.diff(pattern.chips)) <= 2:
        warnings.append(
            "These bits make a plain square wave, which hum or a spur would fit too. Check the "
            "rate that was found."
        )
    return trial.lock(
        1 / pattern.bit_chips, assumptions=tuple(assumptions), warnings=tuple(warnings)
    )

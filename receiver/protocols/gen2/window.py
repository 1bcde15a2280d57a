"""Everything that tags sent in one window of samples.

The reader's commands are set aside first. Then each octave of chip lengths is searched where it
holds more than noise, that of the last reply first. A reply that is beyond doubt is set aside too,
so an inventory is searched only where its replies begin.
"""

import math

import numpy as np

from bstag.typing import ComplexArray, FloatArray
from receiver.protocols.gen2.activity import active, noise_floor, octave_of
from receiver.protocols.gen2.antennas import Antennas
from receiver.protocols.gen2.chips import Signal
from receiver.protocols.gen2.collisions import Collision
from receiver.protocols.gen2.commands import find_commands
from receiver.protocols.gen2.ledger import Ledger, merit
from receiver.protocols.gen2.reply import TagReply
from receiver.protocols.gen2.search import LENGTH_RATIO, Candidate, Hit, candidates, find_hits
from receiver.protocols.gen2.slots import settle

# The standard's 40 to 640 kHz, and its widest tolerance of 22 %.
_LOWEST_LINK_HZ, _HIGHEST_LINK_HZ = 30e3, 780e3
_MIN_CHIP_SAMPLES = 1.5
_FIRST_CHIPS, _MOST_CHIPS = 48, 1024  # searched at once: a reply mostly begins with its stretch
_NEAR = LENGTH_RATIO ** np.arange(-1, 2)
_CLEAR_HIT = 0.7  # a share from which a hit that gave no reply is looked into
_SHORTEST_REST = 8  # chips: what a stretch has left after its reply
_STRONG_SNR = 25.0  # along the tag's axis; such replies pass the highest threshold
_LOWER_FLOOR = 1.3
_FIRST_PART = 2**15  # samples


def highest_link_frequency_hz(sample_rate_hz: float) -> float:
    return min(sample_rate_hz / (2 * _MIN_CHIP_SAMPLES), _HIGHEST_LINK_HZ)


class Inventory:
    """Reads one window after another, and remembers what the replies have been like."""

    def __init__(self, sample_rate_hz: float) -> None:
        self._rate_hz, self._length, self._weak = sample_rate_hz, 0.0, dict[int, bool]()
        self._misfits: list[float] = []
        shortest = sample_rate_hz / (2 * highest_link_frequency_hz(sample_rate_hz))
        count = math.ceil(math.log(sample_rate_hz / (2 * _LOWEST_LINK_HZ) / shortest, LENGTH_RATIO))
        lengths = shortest * LENGTH_RATIO ** np.arange(count + 2)
        octaves = np.array([octave_of(length) for length in lengths])
        self._lengths = {int(octave): lengths[octaves == octave] for octave in set(octaves)}

    def read(self, samples: ComplexArray, first: int, last: int) -> list[TagReply | Collision]:
        """What begins between two samples, in order of time. The carrier is at 0 Hz."""
        antennas = Antennas(samples)
        ledger = Ledger(find_commands(antennas.strongest, self._rate_hz), self._rate_hz)
        search = _Search(antennas, ledger, self._length, self._weak)

        def sweep(start: int, stop: int) -> None:
            usual = octave_of(search.length) if search.length else max(self._lengths) / 2
            for octave in sorted(self._lengths, key=lambda octave: abs(octave - usual - 0.1)):
                for signal in antennas.signals:
                    search.octave(signal, octave, self._lengths[octave], (start, stop))

        # A reply costs most in the octaves that it is not in, so the first is sought in parts.
        start, part = first, _FIRST_PART
        while start < last and not search.length:
            sweep(start, min(start + part, last))
            start, part = start + part, 2 * part
        if search.length:
            sweep(first, last)
        self._length = search.length
        found = settle(ledger, antennas.signals, search.unexplained, self._misfits)
        return sorted(found, key=lambda each: each.start_sample)


class _Search:
    def __init__(
        self, antennas: Antennas, ledger: Ledger, length: float, weak: dict[int, bool]
    ) -> None:
        self._antennas, self._ledger, self.length = antennas, ledger, length
        self._weak = weak
        """For each octave that has had a reply: whether any was weak."""
        self._tried: list[Candidate] = []
        self.unexplained: list[tuple[Hit, Signal]] = []

    def octave(
        self, signal: Signal, octave: int, lengths: FloatArray, span: tuple[int, int]
    ) -> None:
        """Search where there is more than noise; again, if the replies had passed for noise."""
        ledger, last, found, weak = self._ledger, math.inf, -1, None
        while len(ledger.replies) > found:
            found, taken = len(ledger.replies), ledger.taken()
            before, weak = weak, self._weak.get(octave, False) if self._weak else None
            floor = noise_floor(signal, octave, taken, weak is False and ledger.has_commands)
            if floor[0] * _LOWER_FLOOR >= last and (before or not weak):
                return
            last = floor[0]
            for start, stop in active(signal, octave, taken, floor, span, weak).tolist():
                self._stretch(signal, lengths, start, stop)

    def _stretch(self, signal: Signal, lengths: FloatArray, start: float, stop: float) -> None:
        """Decode the replies that begin between two samples."""
        chips, length = _FIRST_CHIPS, float(lengths[lengths.size // 2])
        while (start := self._ledger.after_certain(start)) + _SHORTEST_REST * length < stop:
            end = min(start + chips * length, stop)
            # The next reply is mostly like the last, and then one sixth of the grid finds it.
            usual = (
                chips <= 2 * _FIRST_CHIPS and 0.95 * lengths[0] < self.length < lengths[-1] / 0.95
            )
            reply = self._first_certain(signal, self.length * _NEAR, start, end) if usual else None
            if reply := reply or self._first_certain(signal, lengths, start, end):
                self.length = reply.chip_samples
                if reply.start_sample - start > 2 * _FIRST_CHIPS * length:
                    self._stretch(
                        signal, lengths, start, reply.start_sample - _FIRST_CHIPS * length
                    )
                start, chips = max(reply.stop_sample, start + length), _FIRST_CHIPS
                continue
            if usual and stop - start > _FIRST_CHIPS * self.length:
                # Preambles that collide may look like none.
                guesses = (Hit(0.0, start + n * self.length, self.length, 1) for n in (24, 40))
                self.unexplained += [(hit, signal) for hit in guesses]
            start, chips = end, min(2 * chips, _MOST_CHIPS)

    def _first_certain(
        self, signal: Signal, lengths: FloatArray, start: float, stop: float
    ) -> TagReply | None:
        """Try the hits between two samples, until one gives a reply that is beyond doubt."""
        hits, ledger = find_hits(signal, lengths, start, stop), self._ledger
        for hit in hits:
            if ledger.after_certain(hit.start) > hit.start:
                continue
            for candidate in filter(self._is_new, candidates(signal, hit)):
                limit = ledger.between_commands(candidate.start)[1]
                readings = self._antennas.readings(candidate, signal, limit)
                best = max(readings, key=merit, default=None)
                if best and ledger.keep(best):
                    octave, is_weak = octave_of(best.chip_samples), best.snr < _STRONG_SNR
                    # A second mode was found in spite of a high threshold, and may have more.
                    self._weak[octave] = self._weak.get(octave, bool(self._weak)) or is_weak
                    if best.certain:
                        return best
        self.unexplained += [(hit, signal) for hit in hits[:3] if hit.share > _CLEAR_HIT]
        return None

    def _is_new(self, new: Candidate) -> bool:
        """Whether no better description of the same preamble has just been tried."""
        for old in self._tried:
            if (
                old.code is new.code
                and old.share >= new.share
                and abs(old.start - new.start) < 2 * new.code.bit_chips * new.chip_samples
                and abs(old.chip_samples / new.chip_samples - 1) < 0.1
            ):
                return False
        self._tried = [new, *self._tried[:7]]
        return True

"""What all tags that repeat a pattern share: lock on the head, then read window by window."""

from abc import abstractmethod
from collections.abc import Generator, Iterator
from dataclasses import dataclass, replace
from itertools import chain

import numpy as np

from bstag.errors import InputError, NoTagFoundError
from bstag.typing import ComplexArray, Progress
from receiver.dsp.windows import cut, located
from receiver.protocols.base import Burst, Chips, Findings, Protocol
from receiver.protocols.bits.account import Account, Lock
from receiver.protocols.bits.align import probe_chips
from receiver.protocols.bits.candidate import Candidate
from receiver.protocols.bits.choice import Trial
from receiver.protocols.bits.clock import MIN_CHIP, Clock
from receiver.protocols.bits.front import Front, envelope_fronts, fronts
from receiver.protocols.bits.keying import Stream
from receiver.protocols.bits.reader import read_stretch
from receiver.protocols.bits.search import FEWEST_CHIPS, Search
from receiver.sources.base import Block, SampleSource, SourceInfo

_HEAD = 2**22  # samples that are held while the tag is looked for
_PIECES = (2**15, 2**17, 2**19, _HEAD)
_FEWEST_SAMPLES = 128
ENOUGH_CHIPS = 400  # a lock on fewer is sought again in a longer piece
_CLEAR = 0.7  # a lock of lower quality takes five times as many
_WINDOW_CHIPS, _SHORTEST_WINDOW_CHIPS = 2**15, 2**10
_LONGEST_WINDOW = 2**21  # samples, unless that is too few chips
_CONTEXT_CHIPS = 64


@dataclass(frozen=True, eq=False)
class Piece:
    """Samples in which a tag is looked for."""

    samples: ComplexArray
    start: int
    info: SourceInfo
    thorough: bool
    """No longer piece will follow."""

    def candidates(
        self,
        kinds: tuple[str, ...],
        counts: tuple[int, int],
        chips: tuple[float, ...],
        found: list[Trial],
    ) -> Iterator[list[Candidate]]:
        """Those of each front end in turn, as far as the trials ``found`` so far leave a need.

        ``counts`` are the fewest chips that are worth looking for, and the most that are read.
        """
        longest = self.samples.shape[1] / counts[0]

        def in_turn() -> Iterator[Front]:
            yield from fronts(self.samples, self.info.magnitude_only)
            if not self.info.magnitude_only and not any(trial.is_coherent for trial in found):
                yield from envelope_fronts(self.samples)

        for front in in_turn():
            search = Search(front, self.samples, kinds, longest, chips)
            yield [c for c in search.candidates(counts[1]) if c.edges.size > FEWEST_CHIPS]


class RepeatingTag(Protocol):
    """A tag that repeats one pattern, without a pause or in packets."""

    def __init__(self, symbol_rate_hz: float | None) -> None:
        if symbol_rate_hz is not None and not 0 < symbol_rate_hz < np.inf:
            raise InputError(f"the symbol rate is {symbol_rate_hz:g}; it must be above 0")
        self._rate_hz = symbol_rate_hz

    @abstractmethod
    def _lock(self, piece: Piece, misses: list[str]) -> Lock | None:
        """How to read the tag in this piece. What came close is explained in ``misses``."""

    @abstractmethod
    def _refusal(self, pieces: list[Piece], misses: list[str]) -> str:
        """Why there is no lock in these pieces, which are those of the recording's head."""

    def read(
        self, source: SampleSource, progress: Progress | None = None
    ) -> Generator[Burst, None, Findings]:
        info = source.info
        if self._rate_hz and (chip := info.sample_rate_hz / self._rate_hz) < MIN_CHIP:
            raise InputError(
                f"{info.sample_rate_hz:g} samples/s at {self._rate_hz:g} symbols/s are {chip:.2g} "
                "samples a symbol, and the receiver needs 2: check both rates"
            )
        lock, blocks = self._acquire(located(source), info)
        account = Account(lock, info)
        front, keying, pattern = lock.front, lock.keying, lock.pattern
        probe = probe_chips(pattern.template(keying.kind), lock.quality)
        context = int(max(_CONTEXT_CHIPS, 2 * probe) * keying.chip)
        hop = min(_WINDOW_CHIPS * keying.chip, _LONGEST_WINDOW)
        hop = max(hop, min(_SHORTEST_WINDOW_CHIPS * keying.chip, 4 * _LONGEST_WINDOW), 2 * context)
        for window in cut(blocks, int(hop), context, context):
            stretch = None
            if window.samples.shape[1] > max(_CONTEXT_CHIPS / 4 * keying.chip, _FEWEST_SAMPLES):
                baseband, cycles = front.apply(window.samples, keying.chip)
                stream = Stream(baseband, keying)
                stretch = read_stretch(stream, Clock(stream), pattern, front.real, lock.quality)
            if (symbols := account.add(window, stretch)) is not None:
                yield Burst(Chips(account.mode, *symbols))
            if stretch is not None:  # the next window starts from what this one has shown
                edges = max((run.edges for run in stretch.runs), key=len)
                front = replace(front, cycles=cycles)
                if edges.size > _CONTEXT_CHIPS:
                    edges = edges[-_SHORTEST_WINDOW_CHIPS:]
                    chip = float(np.ptp(edges)) / (edges.size - 1)
                    keying = replace(keying, chip=chip, tones=stream.retuned(edges))
            if progress is not None and info.total_samples:
                progress(min((window.start + window.own.stop) / info.total_samples, 1.0))
        return account.findings()

    def _acquire(
        self, blocks: Iterator[tuple[int, Block]], info: SourceInfo
    ) -> tuple[Lock, Iterator[tuple[int, Block]]]:
        """The lock, and the blocks from the head in which it was found on.

        A tag may start late, so heads 0, 1, 2, 4, 8, … are tried.
        """
        first: list[Piece] = []
        misses: list[str] = []
        number = skipped = 0
        while head := _take(blocks):
            if number & (number - 1):
                skipped += 1
            else:
                pieces = _pieces(head, info)
                first, lock = first or pieces, None
                for piece in pieces:
                    lock = self._lock(piece, misses) or lock
                    enough = ENOUGH_CHIPS * (1 if lock and lock.quality > _CLEAR else 5)
                    if lock and (piece.thorough or lock.chips >= enough):
                        fastest = max(2 * max(map(abs, lock.keying.tones)), 1 / lock.keying.chip)
                        lock = replace(lock, front=lock.front.refitted(piece.samples, 1 / fastest))
                        return lock, chain(_drain(head), blocks)
            number += 1
        if not first:
            raise NoTagFoundError(f"no tag found: that takes more than {_FEWEST_SAMPLES} samples")
        partly = f" Only {1 - skipped / number:.0%} of this long recording was searched."
        raise NoTagFoundError(self._refusal(first, misses) + partly * bool(skipped))


def _take(blocks: Iterator[tuple[int, Block]]) -> list[tuple[int, Block]]:
    head, size = [], 0
    for position, block in blocks:
        head.append((position, Block(block.samples.copy(), block.after_gap)))
        if (size := size + block.samples.shape[1]) >= _HEAD:
            break
    return head


def _drain(head: list[tuple[int, Block]]) -> Iterator[tuple[int, Block]]:
    while head:
        yield head.pop(0)


def _pieces(head: list[tuple[int, Block]], info: SourceInfo) -> list[Piece]:
    """Ever longer pieces from the start, and then short ones from further on."""
    samples = np.concatenate([block.samples for _, block in head], axis=1)
    total = samples.shape[1]
    if total <= _FEWEST_SAMPLES:
        return []
    spans = [(0, size) for size in _PIECES if 1.5 * size < total] + [(0, total)]
    if total > 4 * _PIECES[0]:
        size = max(total // 8, 2 * _PIECES[0])
        spans += [(start, start + size) for start in ((total - size) // 2, total - size)]
    return [
        Piece(samples[:, start:stop], head[0][0] + start, info, start > 0 or stop == total)
        for start, stop in spans
    ]

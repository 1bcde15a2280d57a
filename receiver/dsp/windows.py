"""The one window loop: cut a stream into overlapping windows that do not depend on its blocks."""

import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from bstag.typing import ComplexArray, Progress
from receiver.sources.base import Block, SampleSource

_Result = TypeVar("_Result")


@dataclass(frozen=True, eq=False)
class Window:
    """Samples without a known gap. They are overwritten when the next window is asked for."""

    samples: ComplexArray
    """One row for each channel."""
    start: int
    """The number of its first sample in the stream."""
    after_gap: bool
    continues: bool
    """The next window overlaps this one."""
    own: slice
    """The columns that this window answers for. Every sample is one window's own."""


def scan(
    source: SampleSource,
    hop: int,
    before: int = 0,
    after: int = 0,
    progress: Progress | None = None,
    shortest: int = 0,
) -> Iterator[Window]:
    """Windows over a source, in one pass and in flat memory, so a pipe of unknown length will do.

    Args:
        source: The samples. Where it knows the length of its gaps, ``Window.start`` counts them.
        hop: The samples that each window owns. The last before a gap or the end may own more, by
            up to a quarter of a window, so that no sliver is left.
        before: Samples of context ahead of those.
        after: Samples of context behind them.
        progress: Told the share that is done after each window, if the length is known.
        shortest: A gap after fewer samples is passed over, for a caller that finds gaps itself.

    Examples:
        >>> from receiver.sources.base import ArraySource
        >>> for window in scan(ArraySource(np.arange(14.0), 1), hop=4, before=1, after=2):
        ...     print(window.start, window.samples[0, window.own].real)
        0 [0. 1. 2. 3. 4.]
        4 [5. 6. 7. 8.]
        8 [ 9. 10. 11. 12. 13.]
    """
    total = source.info.total_samples
    for window in cut(located(source), hop, before, after, shortest):
        yield window
        if progress is not None and total:
            progress(min((window.start + window.own.stop) / total, 1.0))


def located(source: SampleSource) -> Iterator[tuple[int, Block]]:
    """Each block after the number of its first sample."""
    own = getattr(source, "located_blocks", None)
    blocks: Iterable[tuple[int, Block]] = own() if own else _counted(source.blocks())
    return iter(blocks)


def cut(
    blocks: Iterable[tuple[int, Block]],
    hop: int,
    before: int = 0,
    after: int = 0,
    shortest: int = 0,
) -> Iterator[Window]:
    """:func:`scan` for blocks that were worked on first, each after its first sample's number."""
    length = before + hop + after
    buffer = np.empty((0, 0), np.complex64)
    start = filled = first = 0
    after_gap = False
    for position, block in blocks:
        rest = block.samples
        if not buffer.size:
            buffer = np.empty((len(rest), length + max(length // 4, 1)), rest.dtype)
        if block.after_gap and not 0 < filled < shortest:
            if filled:
                yield Window(buffer[:, :filled], start, after_gap, False, slice(first, filled))
            filled, after_gap = 0, True
        if not filled:
            start, first = position, 0
        while rest.shape[1]:
            if filled == buffer.shape[1]:
                yield Window(buffer[:, :length], start, after_gap, True, slice(first, before + hop))
                buffer[:, : filled - hop] = buffer[:, hop:]
                start, filled, first, after_gap = start + hop, filled - hop, before, False
            taken = min(rest.shape[1], buffer.shape[1] - filled)
            buffer[:, filled : filled + taken], rest = rest[:, :taken], rest[:, taken:]
            filled += taken
    if filled:
        yield Window(buffer[:, :filled], start, after_gap, False, slice(first, filled))


def one_ahead(work: Callable[[Window], _Result], windows: Iterable[Window]) -> Iterator[_Result]:
    """``map(work, windows)``; a second core works on each while the caller has the last result.

    The source is read in the caller's thread, and never while ``work`` runs. So ``work`` may keep
    state, but its result must not refer to the window's samples.
    """
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    if cores == 1:
        yield from map(work, windows)
        return
    done: list[_Result] = []
    with ThreadPoolExecutor(1) as pool:
        for window in windows:
            if not done:
                done.append(work(window))
                continue
            running = pool.submit(copy_context().run, work, window)
            yield done.pop()
            done.append(running.result())
    yield from done


def _counted(blocks: Iterable[Block]) -> Iterator[tuple[int, Block]]:
    position = 0
    for block in blocks:
        yield position, block
        position += block.samples.shape[1]

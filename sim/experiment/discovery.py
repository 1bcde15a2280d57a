"""Find out what a tag sends when the user does not say: a known protocol, or else a pattern."""

from collections.abc import Iterator
from dataclasses import replace

from bstag.errors import InputError, NoTagFoundError
from bstag.typing import Progress, part_of
from receiver.protocols import PROTOCOLS, protocol_named, unknown_pattern
from receiver.sources import Block, SampleSource
from receiver.sources.pipe import HEAD_BYTES
from sim.experiment.traffic import score_protocol
from sim.results.link import LinkResult

_BYTES_KEPT_A_SAMPLE = 32  # twice the widest format, since a pipe is read in whole blocks


def discover(source: SampleSource, title: str, progress: Progress | None = None) -> LinkResult:
    """The result of the first protocol that finds a tag.

    Each known protocol sees the whole of a file before a pattern is sought, because a reader's
    repeated commands are a pattern too. Of a stream, which cannot be read twice, they see the head.
    """
    streaming = source.info.total_samples is None
    step = 1 / (len(PROTOCOLS) + 1)
    for number, name in enumerate(PROTOCOLS):
        share = part_of(progress, number * step, (number + 1) * step)
        try:
            result = score_protocol(
                protocol_named(name), _Head(source) if streaming else source, title, share
            )
        except (NoTagFoundError, InputError):
            continue  # the sample rate may not suit it; a fault of the file comes again below
        return score_protocol(protocol_named(name), source, title) if streaming else result
    try:
        return score_protocol(unknown_pattern(), source, title, part_of(progress, 1 - step, 1))
    except NoTagFoundError as error:
        where = " at the start of the stream" * streaming
        raise NoTagFoundError(
            f"{str(error).rstrip('.')}. No reply of a known protocol ({', '.join(PROTOCOLS)}) was "
            f"found{where} either. A weak tag may still be found with --bits or --sent."
        ) from None


class _Head:
    """As much of a stream as can be read again."""

    def __init__(self, source: SampleSource) -> None:
        self._source = source
        self._samples = HEAD_BYTES // _BYTES_KEPT_A_SAMPLE // source.info.channels
        self.info = replace(source.info, total_samples=self._samples)

    def blocks(self) -> Iterator[Block]:
        left = self._samples
        for block in self._source.blocks():
            yield Block(block.samples[:, :left], block.after_gap)
            if (left := left - block.samples.shape[1]) <= 0:
                return

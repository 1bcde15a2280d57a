"""What the bursts turn out to be that were not decoded, or not well: collisions, or cut replies."""

from bisect import bisect_right
from collections.abc import Iterator
from math import exp, log
from statistics import median
from typing import TypeVar

from receiver.protocols.gen2 import collisions
from receiver.protocols.gen2.bursts import Extent, extent_of
from receiver.protocols.gen2.chips import Signal
from receiver.protocols.gen2.collisions import Collision
from receiver.protocols.gen2.ledger import Ledger
from receiver.protocols.gen2.linecode import CODES, FM0, LineCode
from receiver.protocols.gen2.overtalk import remnant
from receiver.protocols.gen2.reply import TagReply
from receiver.protocols.gen2.search import Hit

_SAME_LENGTH = 0.12  # in ln(chip length): one attempt at separation covers this much
_MISFITS, _OVER_USUAL = 5, 1.6
_Found = TypeVar("_Found")


def settle(
    ledger: Ledger, signals: list[Signal], hits: list[tuple[Hit, Signal]], misfits: list[float]
) -> Iterator[TagReply | Collision]:
    """The ledger's replies, and what else the ``hits`` that gave no reply have found.

    ``misfits`` keeps those of the last lone replies in which a second tag was sought in vain. They
    are the link's own distortion, and a reply that fits no worse is not taken apart.
    """
    slots, replaced = _Slots(ledger), set[int]()
    for number, reply in enumerate(ledger.replies):
        misfit = collisions.excess_misfit(reply)
        usual = _OVER_USUAL * median(misfits) if len(misfits) == _MISFITS and reply.certain else 0
        if number in replaced or misfit <= usual:
            continue
        hit = Hit(1.0, reply.start_sample, reply.chip_samples, int(reply.code != FM0))
        for signal in signals:
            if not (extent := slots.extent(signal, hit)):
                continue
            found: list[TagReply | Collision] = [
                *slots.separated(signal, hit, extent, [reply.code])
            ]
            if not found and not reply.certain:
                found += slots.unseparated(signal, hit, extent, [reply.code])
            if found:
                replaced.update(ledger.overlapping(extent.start, extent.stop))
                yield from found
                break
        else:
            misfits[:] = [*misfits, *[misfit] * reply.certain][-_MISFITS:]
    yield from (reply for n, reply in enumerate(ledger.replies) if n not in replaced)

    left = []
    for hit, signal in sorted(hits, key=lambda pair: -pair[0].share):
        inside, codes = hit.start + 6 * hit.chip_samples, list(CODES) if hit.trigger else [FM0]
        if ledger.overlapping(inside, inside) or not (extent := slots.extent(signal, hit)):
            continue
        if ledger.overlapping(extent.start, extent.stop):
            continue
        if extent.interrupted:
            yield from slots.cut(signal, hit, extent)
        elif ledger.may_answer(extent.start):
            yield from slots.separated(signal, hit, extent, codes)
            left.append((signal, hit, extent, codes))
    # A part of a burst can pass for a whole one of shorter chips.
    for burst in sorted(left, key=lambda burst: burst[2].start - burst[2].stop):
        yield from slots.unseparated(*burst)


class _Slots:
    """Explains each burst once."""

    def __init__(self, ledger: Ledger) -> None:
        self._ledger = ledger
        self._explained: list[Extent] = []
        self._tried: set[tuple[int, int, int]] = set()

    def extent(self, signal: Signal, hit: Hit) -> Extent | None:
        extent = extent_of(signal, hit, *self._ledger.between_commands(hit.start))
        return extent if extent and self._is_open(extent) else None

    def cut(self, signal: Signal, hit: Hit, extent: Extent) -> list[TagReply]:
        reply = remnant(signal, hit, extent)
        return self._claim(extent, [reply] if reply else [])

    def separated(
        self, signal: Signal, hit: Hit, extent: Extent, codes: list[LineCode]
    ) -> list[TagReply]:
        length = hit.chip_samples
        band = round(log(length) / _SAME_LENGTH)
        key = id(signal), band, round(extent.start / exp(band * _SAME_LENGTH) / 16)
        if key in self._tried or not collisions.lasts_an_rn16(extent, length, codes):
            return []
        self._tried.add(key)
        limit = self._ledger.between_commands(extent.start)[1]
        return self._claim(extent, collisions.separate(signal, extent, length, limit))

    def unseparated(
        self, signal: Signal, hit: Hit, extent: Extent, codes: list[LineCode]
    ) -> list[Collision]:
        is_one = (
            self._is_open(extent)
            and self._ledger.may_answer(extent.start)
            and collisions.lasts_an_rn16(extent, hit.chip_samples, codes)
            and collisions.has_more_states(signal, hit, extent)
        )
        return self._claim(
            extent, [Collision(extent.start, extent.stop, self._ledger.has_commands)] * is_one
        )

    def _is_open(self, extent: Extent) -> bool:
        place = self._place(extent)
        return not place or self._explained[place - 1].stop <= extent.start

    def _claim(self, extent: Extent, found: list[_Found]) -> list[_Found]:
        if found:
            self._explained.insert(self._place(extent), extent)
        return found

    def _place(self, extent: Extent) -> int:
        return bisect_right(self._explained, extent.stop, key=lambda other: other.start)

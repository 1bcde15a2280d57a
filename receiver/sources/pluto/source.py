"""A Pluto as a source of sample blocks."""

from collections.abc import Iterator

from receiver.sources.base import Block, SourceInfo
from receiver.sources.pluto import facts
from receiver.sources.pluto.radio import Pluto


class PlutoSource:
    """Fresh samples in ADC counts from a configured Pluto: ``total_samples``, or without end."""

    def __init__(self, pluto: Pluto, total_samples: int | None = None) -> None:
        self._pluto = pluto
        self._earlier_overflows = pluto.overflows
        self.info = SourceInfo(
            pluto.sample_rate_hz, pluto.channels, total_samples, facts.RX_FULL_SCALE, step=1
        )

    @property
    def warnings(self) -> list[str]:
        """The overflows since this source was made."""
        if not (count := self._pluto.overflows - self._earlier_overflows):
            return []
        return [
            f"The Pluto overflowed {'once' if count == 1 else f'{count} times'}: the host did not "
            "fetch its samples in time. The samples around each overflow were left out, not "
            "scored. Lower radio.sample_rate_hz, or close other programs."
        ]

    def blocks(self) -> Iterator[Block]:
        """Each call starts a new stream, so no sample is older than the call's first block."""
        self._pluto.stop_stream()
        total, count = self.info.total_samples, 0
        while total is None or count < total:
            block = self._pluto.read()
            samples = block.samples if total is None else block.samples[:, : total - count]
            yield Block(samples, block.after_gap and count > 0)
            count += samples.shape[1]
        self._pluto.stop_stream()

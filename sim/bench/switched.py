"""``pluto-board``: the Pluto lights a real tag, and the board switches it."""

import time
from collections.abc import Iterator
from dataclasses import asdict, replace
from typing import Any

from bstag.errors import InputError
from bstag.typing import IntArray
from firmware_if import Board
from receiver.sources.base import Block
from receiver.sources.pluto import Pluto, PlutoSource
from sim.bench.base import Bench, joined
from sim.bench.light import LIGHTS, Light
from sim.bench.trimming import busy_span
from sim.results.link import Source
from sim.scenario import Scenario
from sim.transmission.sending import Transmission

_SLOWEST_CLOCK = 0.975  # a ceramic resonator is within 0.5 %; a scenario may ask for 2 %
_MARGIN_S = 0.01
_LEVEL_SHARE = 8  # an eighth of a frame shows the peaks, and is quick to upload
_CHECK_EVERY_S = 1.0


class SwitchedTag(Bench):
    """Each burst is uploaded, then played once while the Pluto listens."""

    has_real_tag = True

    def __init__(
        self, scenario: Scenario, transmission: Transmission, pluto: Pluto, board: Board
    ) -> None:
        self._board, self.board_info = board, board.info()
        info, frame_symbols = self.board_info, scenario.frame.frame_symbols
        if len(transmission.constellation) > 2**info.switches:
            raise InputError(
                f"this tag has {len(transmission.constellation)} states, and the board's "
                f"{info.switches} switches give {2**info.switches}. Choose a smaller tag."
            )
        if frame_symbols > info.capacity_symbols:
            raise InputError(
                f"the board holds {info.capacity_symbols} symbols, less than a frame. "
                "Lower frame.frame_symbols."
            )
        self.burst_symbols = info.capacity_symbols // frame_symbols * frame_symbols
        symbol_rate_hz = info.nearest_symbol_rate_hz(scenario.tag.symbol_rate_hz)
        super().__init__(scenario, transmission, pluto)
        self.plan = replace(
            transmission.plan(scenario),
            symbol_rate_hz=symbol_rate_hz,
            open_samples=int(self._rest_s * pluto.sample_rate_hz),
        )
        self._send("carrier")

    @property
    def source(self) -> Source:
        return "virtual-bench" if self.board_info.emulated else super().source

    def read_back(self) -> dict[str, Any]:
        board = asdict(self.board_info) | {"symbol_rate_hz": self.plan.symbol_rate_hz}
        return super().read_back() | {"board": board}

    def check(self) -> None:
        self._board.status()

    def watched(self, blocks: Iterator[Block]) -> Iterator[Block]:
        """The same blocks, with a check of the board now and then."""
        checked_s = time.monotonic()
        for block in blocks:
            yield block
            if time.monotonic() - checked_s > _CHECK_EVERY_S:
                self.check()
                checked_s = time.monotonic()

    def loop(self, states: IntArray) -> None:
        self.pluto.stop_stream()
        self._board.upload(states)
        self._board.play(self.plan.symbol_rate_hz, loop=True)

    def get_ready(self) -> None:
        if self.scenario.link_name != "carrier":
            self._send(self.scenario.link_name)
        self.loop(self.transmission.states[: self.scenario.frame.frame_symbols // _LEVEL_SHARE])

    def capture(self, states: IntArray, blocks: list[Block]) -> None:
        self.pluto.stop_stream()
        self._board.upload(states)
        self._board.set_state(self.transmission.open_state)
        rate_hz, began_s = self.pluto.sample_rate_hz, time.monotonic()
        stream = self.watched(PlutoSource(self.pluto).blocks())
        count = 0

        def take_until(duration_s: float) -> None:
            nonlocal count
            while count < duration_s * rate_hz:
                blocks.append(next(stream))
                count += blocks[-1].samples.shape[1]

        take_until(self._rest_s + _MARGIN_S)
        self._board.play(self.plan.symbol_rate_hz, loop=False)
        # No wire tells the Pluto when the board began, but it was before this answer came.
        latest_start_s = max(time.monotonic() - began_s, count / rate_hz)
        take_until(
            latest_start_s + states.size / self.plan.symbol_rate_hz / _SLOWEST_CLOCK + _MARGIN_S
        )
        self.pluto.stop_stream()
        self.check()
        if not any(block.after_gap for block in blocks):
            samples = joined(blocks)
            per_symbol = rate_hz / self.plan.symbol_rate_hz
            direct = self._light.direct(samples[0])
            start, stop = busy_span(samples[0], direct, per_symbol, states.size)
            blocks[:] = [Block(samples[:, max(start - self.plan.open_samples, 0) : stop])]

    def _send(self, link_name: str) -> None:
        self._light: Light = LIGHTS[link_name](self.scenario, self.pluto.sample_rate_hz)
        self.pluto.transmit(self._light.waveform)
        self.plan = replace(self.plan, tone_offset_hz=self._light.offset_hz)

    @property
    def _rest_s(self) -> float:
        return self.scenario.frame.open_symbols / self.scenario.tag.symbol_rate_hz

"""What a board says about itself."""

import struct
from dataclasses import dataclass

from bstag.errors import DeviceError, InputError
from firmware_if.protocol import Flag, Reply

_STATUS = struct.Struct("<BBIHIBHIII")  # the name follows


@dataclass(frozen=True)
class BoardInfo:
    """What a board can do. A symbol lasts a whole number of cycles of its clock.

    ``emulated`` is true when the firmware runs in the emulator.
    """

    name: str
    protocol_version: int
    switches: int
    capacity_symbols: int
    clock_hz: float
    min_period_cycles: int
    max_period_cycles: int
    emulated: bool

    @property
    def min_symbol_rate_hz(self) -> float:
        return self.clock_hz / self.max_period_cycles

    @property
    def max_symbol_rate_hz(self) -> float:
        return self.clock_hz / self.min_period_cycles

    def period_cycles(self, symbol_rate_hz: float) -> int:
        """The length of a symbol that comes nearest to this rate."""
        slowest, fastest = (
            self.clock_hz / (self.max_period_cycles + 0.5),
            self.clock_hz / (self.min_period_cycles - 0.5),
        )
        if not slowest < symbol_rate_hz < fastest:
            raise InputError(
                f"the board cannot play {symbol_rate_hz:,.10g} Bd: choose a symbol rate from "
                f"{self.min_symbol_rate_hz:,.0f} to {self.max_symbol_rate_hz:,.0f} Bd"
            )
        return round(self.clock_hz / symbol_rate_hz)

    def nearest_symbol_rate_hz(self, symbol_rate_hz: float) -> float:
        """The rate that the board plays when it is asked for this one: clock / round(clock / rate).

        >>> mega = BoardInfo("ATmega2560", 1, 8, 7680, 16e6, 29, 1_000_000, False)
        >>> round(mega.nearest_symbol_rate_hz(300e3))
        301887
        """
        return self.clock_hz / self.period_cycles(symbol_rate_hz)


@dataclass(frozen=True)
class BoardStatus:
    """What a board is doing.

    ``state`` is None while it plays, and ``symbol_rate_hz`` while it does not.
    ``pattern_symbols`` is 0 unless it holds a verified pattern, whose CRC-32 is ``pattern_crc``.
    """

    playing: bool
    looping: bool
    state: int | None
    symbol_rate_hz: float | None
    pattern_symbols: int
    pattern_crc: int


def decode_status(reply: Reply) -> tuple[BoardInfo, BoardStatus]:
    """Read the body of a reply to STATUS or PLAY."""
    flags, state, period, length, crc, switches, capacity, clock_hz, min_period, max_period = (
        _STATUS.unpack_from(reply.body.ljust(_STATUS.size, b"\0"))
    )
    playing = bool(flags & Flag.PLAYING)
    sound = len(reply.body) >= _STATUS.size and 1 <= switches <= 8 and clock_hz > 0
    if not (sound and 0 < min_period <= (period if playing else max_period) <= max_period):
        raise DeviceError(
            "the board's status makes no sense: load the firmware again with `bstag board flash`"
        )
    name = reply.body[_STATUS.size :].decode("ascii", "replace")
    info = BoardInfo(
        name="".join(letter for letter in name if letter.isprintable()),
        protocol_version=reply.version,
        switches=switches,
        capacity_symbols=capacity,
        clock_hz=float(clock_hz),
        min_period_cycles=min_period,
        max_period_cycles=max_period,
        emulated=bool(flags & Flag.EMULATED),
    )
    status = BoardStatus(
        playing=playing,
        looping=bool(flags & Flag.LOOPING),
        state=None if playing else state,
        symbol_rate_hz=clock_hz / period if playing else None,
        pattern_symbols=length,
        pattern_crc=crc,
    )
    return info, status

"""What a board says about itself."""

import struct
from dataclasses import dataclass

from bstag.errors import DeviceError, InputError
from firmware_if.protocol import Flag, Reply

_STATUS = struct.Struct("<BBIHIBHIII")  # the name follows


@dataclass(frozen=True)
class BoardInfo:
    """What a board can do. A symbol lasts a whole number of cycles of its clock.

    Attributes:
        name: The firmware's name for its chip.
        protocol_version: Of the wire protocol.
        switches: The number of control pins.
        capacity_symbols: The longest pattern.
        clock_hz: The nominal clock.
        min_period_cycles: The shortest symbol.
        max_period_cycles: The longest symbol.
        emulated: The firmware runs in the emulator.

    Examples:
        >>> mega = BoardInfo("ATmega2560", 1, 8, 7680, 16e6, 29, 1_000_000, False)
        >>> round(mega.max_symbol_rate_hz), round(mega.nearest_symbol_rate_hz(300e3))
        (551724, 301887)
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
        """The slowest that the board plays."""
        return self.clock_hz / self.max_period_cycles

    @property
    def max_symbol_rate_hz(self) -> float:
        """The fastest that the board plays."""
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
        """The rate that is played when this one is asked for: clock / round(clock / rate)."""
        return self.clock_hz / self.period_cycles(symbol_rate_hz)


@dataclass(frozen=True)
class BoardStatus:
    """What a board is doing.

    Attributes:
        playing: A pattern is being played.
        looping: It repeats until it is stopped.
        state: The number on the pins; None while it plays.
        symbol_rate_hz: The nominal rate of the play; None while it does not play.
        pattern_symbols: The length of the verified pattern, or 0 without one.
        pattern_crc: That pattern's CRC-32.

    Examples:
        >>> from firmware_if import Board
        >>> from firmware_if.emulator import BoardEmulator
        >>> with BoardEmulator() as emulator, Board(emulator.port) as board:
        ...     board.set_state(0b101)
        ...     status = board.status()
        >>> status.playing, status.state
        (False, 5)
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

"""Checks of a bench before its first run. Nothing is sent, and no switch is moved."""

import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from importlib.metadata import version
from typing import Literal

from bstag.errors import BstagError, DeviceError
from bstag.files.units import format_quantity
from firmware_if import Board
from firmware_if.emulator import check_tools
from receiver.sources.pluto import Pluto, PlutoSource, facts
from receiver.sources.pluto.library import load_libiio

_TEST_S = 0.7
_NEEDED_RATE_HZ = 2e6  # that of pluto-board
_LEAST_SPEED = 0.8  # of real time: the count includes the start of the stream


@dataclass(frozen=True)
class Check:
    """One finding. Unless it is ok, ``detail`` says what to do."""

    name: str
    status: Literal["ok", "warning", "failed", "skipped"]
    detail: str


def check_bench(uri: str | None = None, port: str | None = None) -> Iterator[Check]:
    """Check libiio, the AVR tools, and the Pluto and the board that are named. None is sought."""
    library = _attempt("libiio", _check_library)
    yield library
    if uri is None:
        yield Check("pluto", "skipped", "Give --uri to check one; `iio_info -s` lists them.")
    elif library.status == "failed":
        yield Check("pluto", "skipped", "It needs libiio.")
    else:
        yield (pluto := _attempt("pluto", lambda: _check_pluto(uri)))
        if pluto.status == "ok":
            yield _attempt("stream", lambda: _check_stream(uri))
            yield _attempt("second channel", lambda: _check_second_channel(uri))
    if port is None:
        yield Check("board", "skipped", "Give --port to check one.")
    else:
        yield _attempt("board", lambda: _check_board(port))
    try:
        check_tools()
    except DeviceError as error:
        yield Check("emulator", "warning", f"{error}. A real bench does not need it.")
    else:
        yield Check("emulator", "ok", "The AVR compiler and simavr are installed.")


def _attempt(name: str, check: Callable[[], str]) -> Check:
    try:
        return Check(name, "ok", check())
    except BstagError as error:
        return Check(name, "failed", str(error))


def _check_library() -> str:
    major, minor, _ = load_libiio().version
    return (
        f"libiio {major}.{minor}, pylibiio {version('pylibiio')}, pyadi-iio {version('pyadi-iio')}"
    )


def _check_pluto(uri: str) -> str:
    with Pluto(uri) as pluto:
        low, high = (format_quantity(limit, "Hz") for limit in pluto.frequency_range_hz)
        return f"{pluto.identity.model}, firmware {pluto.identity.firmware}, {low} to {high}"


def _check_stream(uri: str) -> str:
    """At the rate that the radio has, since setting another one could send calibration tones."""
    with Pluto(uri) as pluto:
        pluto.listen()
        rate_hz = pluto.sample_rate_hz
        source, began_s = PlutoSource(pluto, round(_TEST_S * rate_hz)), time.monotonic()
        alive = [block.samples.std() > 0 for block in source.blocks()]
        speed_hz = _TEST_S * rate_hz / (time.monotonic() - began_s)
        if not all(alive):
            raise DeviceError("the receiver gives constant samples. Plug the Pluto in again.")
        # The kernel's buffers would hide a slow link for longer than this test lasts.
        if speed_hz < _LEAST_SPEED * min(rate_hz, _NEEDED_RATE_HZ) and not pluto.identity.virtual:
            raise DeviceError(
                f"only {format_quantity(speed_hz, 'S/s', 2)} arrive. Plug the Pluto straight into "
                "the computer, with no hub in between, or lower radio.sample_rate_hz."
            )
        if source.warnings and rate_hz <= facts.NETWORK_RATE_HZ:
            raise DeviceError(source.warnings[0])
        outcome = "more than USB carries" if source.warnings else "with no overflow"
        return f"{format_quantity(rate_hz, 'S/s')}, {outcome}; the transmitter is off."


def _check_second_channel(uri: str) -> str:
    with Pluto(uri) as pluto:
        if pluto.receivers == 1:
            return f"Not enabled; one channel is enough for a run. {facts.SECOND_CHANNEL_HELP}"
        pluto.listen(channels=2)
        if not pluto.read().samples[1].std() > 0:
            raise DeviceError("it gives constant samples. Plug the Pluto in again.")
        return "Enabled. Use it with radio.antennas = 2, or as a reference with radio.reference_db."


def _check_board(port: str) -> str:
    with Board(port) as board:
        info = board.info()
    return (
        f"{info.name}{' (emulated)' if info.emulated else ''}, protocol {info.protocol_version}, "
        f"{info.switches} switches, {info.capacity_symbols} symbols, "
        f"up to {format_quantity(info.max_symbol_rate_hz, 'Bd', 3)}"
    )

"""The connection to one Pluto: its errors in a user's terms, and an end that silences it."""

import atexit
import errno
import traceback
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from typing import Any

from bstag.errors import DeviceError
from receiver.sources.pluto import facts
from receiver.sources.pluto.exits import endings_unwind, signals_deferred
from receiver.sources.pluto.library import check_uri, open_context

# Channels of ad9361-phy: the id, and whether it is an output.
RX, TX = ("voltage0", False), ("voltage0", True)
RX_LO, TX_LO = ("altvoltage0", True), ("altvoltage1", True)


@dataclass(frozen=True)
class Identity:
    """What a radio says of itself."""

    model: str
    serial: str
    firmware: str
    virtual: bool


class Connection:
    """pyadi-iio's object for an explicit URI. It is closed when Python ends, if not before."""

    def __init__(self, uri: str | None) -> None:
        self.uri = check_uri(uri)
        self.in_charge = False
        """The transmitter was touched, so closing must silence it."""
        context = open_context(self.uri)
        model, serial, firmware = (
            context.attrs.get(key, "unknown") for key in ("hw_model", "hw_serial", "fw_version")
        )
        self.identity = Identity(model, serial, firmware, facts.VIRTUAL_ATTRIBUTE in context.attrs)

        import adi

        self._sdr: Any = adi.Pluto(context)
        self._on_close = ExitStack()
        self._on_close.enter_context(endings_unwind())
        self._on_close.callback(atexit.unregister, self.close)
        atexit.register(self.close)

    @contextmanager
    def talking(self, activity: str) -> Iterator[Any]:
        """The ``adi.Pluto``, for a block in which each of its failures becomes a DeviceError."""
        radio = f"the Pluto at {self.uri}"
        if self._sdr is None:
            raise DeviceError(f"{radio} is closed. Open it again.")
        try:
            yield self._sdr
        except BaseException as error:
            # The library's frames hold its buffers, which must not live on in a traceback.
            traceback.clear_frames(error.__traceback__)
            if isinstance(error, KeyError):
                raise DeviceError(
                    f"{radio} has no attribute {error}. Update its firmware."
                ) from None
            if isinstance(error, OSError):
                raise DeviceError(_describe(error, radio, activity)) from None
            raise

    def close(self) -> None:
        """Power the transmitter down and free the radio. One that was only read is left alone."""
        if self._sdr is None:
            return
        with self._on_close, signals_deferred():
            sdr, self._sdr = self._sdr, None
            silent = not self.in_charge or _power_down(sdr.ctx)
            if not silent:
                for name in ("_rxbuf", "_txbuf"):
                    if getattr(sdr, name):
                        getattr(sdr, name).cancel()  # or closing it waits out another time-out
            # A buffer that outlives its context crashes the interpreter.
            sdr.rx_destroy_buffer()
            sdr.tx_destroy_buffer()
            if silent and self.in_charge:
                with suppress(OSError):  # the next program would get our long queue of stale data
                    sdr._rxadc.set_kernel_buffers_count(facts.DEFAULT_KERNEL_BUFFERS)
            # USB admits one context at a time, and a traceback may keep this object alive.
            vars(sdr).clear()
            if not silent:
                with suppress(DeviceError):
                    silent = _power_down(open_context(self.uri))
            if not silent:
                raise DeviceError(
                    "the transmitter could not be switched off. If the Pluto has power, unplug it."
                )


def _power_down(context: Any) -> bool:
    """The least gain still leaks: only a TX LO without power is silent."""
    phy = context.find_device("ad9361-phy")
    try:
        phy.find_channel(*TX_LO).attrs["powerdown"].value = "1"
        phy.find_channel(*TX).attrs["hardwaregain"].value = str(facts.TX_GAIN_MIN_DB)
        return bool(phy.find_channel(*TX_LO).attrs["powerdown"].value == "1")
    except (OSError, KeyError):
        return False


def _describe(error: OSError, radio: str, activity: str) -> str:
    if error.errno == errno.EBUSY:
        return f"{radio} is in use by another program. Close that program."
    if error.errno in (errno.EINVAL, errno.ENOMEM):
        return f"{radio} refused while {activity} ({error.strerror}). Plug it in again and retry."
    return (
        f"{radio} stopped answering while {activity} ({error.strerror}). "
        "Check its cable and power, or that the virtual bench still runs."
    )

"""The connection to one Pluto: its errors in a user's terms, and an end that silences it."""

import atexit
import errno
import threading
import traceback
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from typing import Any

from bstag.errors import DeviceError
from receiver.sources.pluto import facts
from receiver.sources.pluto.attributes import TX_LO, power_down, set_decimation
from receiver.sources.pluto.exits import before_console_closes, endings_unwind, signals_deferred
from receiver.sources.pluto.library import check_uri, open_context

_LAST_TRY_S = 1.5  # for a new connection; a radio that answers at all needs a tenth of that
_CONSOLE_WAIT_S = 2.0  # for a call in progress: Windows ends the process after 5 s
_REFUSALS = (errno.EBUSY, errno.EINVAL, errno.ENOMEM)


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

        has_second = context.find_device("cf-ad9361-lpc").find_channel("voltage2") is not None
        self.receivers = 1 + has_second
        self._lost = self._ending = False
        self._turn = threading.RLock()

        import adi

        self._sdr: Any = (adi.ad9361 if has_second else adi.Pluto)(context)
        self._sdr.tx_enabled_channels = self._sdr.rx_enabled_channels = [0]
        self._on_close = ExitStack()
        self._on_close.enter_context(endings_unwind())
        self._on_close.enter_context(before_console_closes(self._silence_for_good))
        self._on_close.callback(atexit.unregister, self.close)
        atexit.register(self.close)

    @contextmanager
    def talking(self, activity: str) -> Iterator[Any]:
        """pyadi-iio's object, for a block in which each of its failures becomes a DeviceError."""
        radio = f"the Pluto at {self.uri}"
        with self._turn:
            if self._sdr is None or self._ending:
                raise DeviceError(f"{radio} is closed. Open it again.")
            try:
                yield self._sdr
            except BaseException as error:
                if isinstance(error, OSError) and error.errno not in _REFUSALS:
                    self._lost = True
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
        with self._on_close, signals_deferred(), self._turn:
            sdr, self._sdr = self._sdr, None
            # On a lost connection, every call would wait out a time-out of its own.
            silent = not self.in_charge or (not self._lost and _silence(sdr.ctx))
            if self._lost or not silent:
                for name in ("_rxbuf", "_txbuf"):
                    if getattr(sdr, name):
                        getattr(sdr, name).cancel()
            # A buffer that outlives its context crashes the interpreter.
            sdr.rx_destroy_buffer()
            sdr.tx_destroy_buffer()
            if silent and self.in_charge:
                with suppress(OSError):  # the next program would get our long queue of stale data
                    sdr._rxadc.set_kernel_buffers_count(facts.DEFAULT_KERNEL_BUFFERS)
                    set_decimation(sdr, 1)
            # USB admits one context at a time, and a traceback may keep this object alive.
            vars(sdr).clear()
            if not (silent or _silence_anew(self.uri)):
                raise DeviceError(
                    "the transmitter could not be switched off. If the Pluto has power, unplug it."
                )

    def _silence_for_good(self) -> None:
        """From another thread, while the process is being ended."""
        self._ending = True
        has_turn = self._turn.acquire(timeout=_CONSOLE_WAIT_S)
        try:
            if self.in_charge and (sdr := self._sdr) is not None:
                _silence(sdr.ctx)
        finally:
            if has_turn:
                self._turn.release()


def _silence(context: Any) -> bool:
    """Whether the transmitter is off after this. The driver gets its calibrations back."""
    phy = context.find_device("ad9361-phy")
    try:
        try:
            power_down(phy)
        except OSError as error:
            if error.errno != errno.EINVAL or phy.attrs["ensm_mode"].value == "fdd":
                raise
        with suppress(KeyError):
            phy.attrs["calib_mode"].value = "auto"
        powered = phy.find_channel(*TX_LO).attrs["powerdown"].value != "1"
        return bool(not powered or phy.attrs["ensm_mode"].value == "sleep")
    except (OSError, KeyError):
        return False


def _silence_anew(uri: str) -> bool:
    """Over a new connection, in a thread: libiio cannot be told how long to wait for one."""
    done = threading.Event()

    def attempt() -> None:
        with suppress(DeviceError):
            if _silence(open_context(uri)):
                done.set()

    thread = threading.Thread(target=attempt, daemon=True)
    thread.start()
    thread.join(_LAST_TRY_S)
    return done.is_set()


def _describe(error: OSError, radio: str, activity: str) -> str:
    if error.errno == errno.EBUSY:
        return f"{radio} is in use by another program. Close that program."
    if error.errno in _REFUSALS:
        return f"{radio} refused while {activity} ({error.strerror}). Plug it in again and retry."
    return (
        f"{radio} stopped answering while {activity} ({error.strerror}). "
        "Check its cable and power, or that the virtual bench still runs."
    )

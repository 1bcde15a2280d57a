"""Loading libiio, and opening a context with errors that a user can act on."""

import errno
import re
import sys
from typing import Any

from bstag.errors import DeviceError, InputError

_URI_HELP = (
    "Give --uri as ip:ADDRESS or usb:BUS.DEVICE.INTERFACE. `iio_info -s` lists the attached "
    "radios, and `bstag virtual-bench` prints the URI of an emulated one."
)
_DEVICES = ("ad9361-phy", "cf-ad9361-lpc", "cf-ad9361-dds-core-lpc")
_REMEDIES = {
    errno.ECONNREFUSED: "Nothing serves there. Check the address and port; a Pluto needs about "
    "15 s after it is plugged in, and a virtual bench must still be running.",
    errno.EACCES: "Install Analog Devices' udev rule 53-adi-plutosdr-usb.rules, join the group "
    "plugdev and plug the Pluto in again, or use its ip: address.",
    errno.EPIPE: "Something listens there, but does not answer as iiod. Check the port; if it is "
    "right, the Pluto has hung: plug it in again.",
    errno.EBUSY: "Another program has it open. Close that program.",
    errno.ENOSYS: "This libiio was built without that kind of URI. Use the Pluto's ip: address.",
}
_REMEDY = "Check the URI, and that the cable is in the Pluto's middle USB socket."
_SYSTEM_REMEDIES = {
    "win32": "Windows sees a Pluto only once Analog Devices' USB driver is installed "
    "(PlutoSDR-M2k-USB-Drivers).",
    "darwin": "macOS reaches an ip: address only with the Pluto's USB Ethernet mode at CDC-NCM: "
    "set usb_ethernet_mode = ncm in config.txt on its drive, and eject that. A usb: URI needs no "
    "such step.",
}
# The slowest call, a change of rate, takes about a second.
_TIMEOUT_MS = 4000


def load_libiio() -> Any:
    """The module ``iio``, or a DeviceError that says how to install the library behind it."""
    try:
        import iio
    except ImportError as error:
        raise DeviceError(
            f"the Python binding of libiio cannot be loaded ({error}). "
            "Run: pip install 'pylibiio>=0.25,<1'"
        ) from None
    except (OSError, AttributeError, TypeError):
        # The binding calls ctypes as it is imported, so each platform fails in its own way.
        raise DeviceError(
            "libiio 0.2x is not installed, and a Pluto needs it. On Debian or Ubuntu run: sudo apt "
            "install libiio0 libiio-utils. For Windows and macOS take a 0.2x release from "
            "github.com/analogdevicesinc/libiio. If it is installed, the binding does not match "
            "it: pip install 'pylibiio>=0.25,<1'"
        ) from None
    return iio


def check_uri(uri: str | None) -> str:
    """The URI, if it names one radio. libiio answers an empty one by scanning the network."""
    text = (uri or "").strip()
    if not text:
        raise InputError(f"no Pluto was named, and none is ever guessed. {_URI_HELP}")
    kind, _, address = text.partition(":")
    if not re.fullmatch(r"[!-~]{1,255}", text) or kind.lower() not in ("ip", "usb") or not address:
        bare_host = re.fullmatch(r"[\w-]+(\.[\w-]+)+(:\d+)?", text)
        hint = f"Did you mean ip:{text}?" if bare_host else _URI_HELP
        raise InputError(f"{text!r:.80} is not the URI of a Pluto. {hint}")
    return f"{kind.lower()}:{address}"


def open_context(uri: str) -> Any:
    """The IIO context at ``uri``, which has the three devices of a Pluto."""
    iio = load_libiio()
    try:
        context = iio.Context(uri)
        context.set_timeout(_TIMEOUT_MS)
    except OSError as error:
        cause = f" ({error.strerror})" if error.errno else ""
        remedy = _REMEDIES.get(error.errno or 0, _REMEDY)
        # A missing driver shows as no device or no route; udev exists only on Linux.
        if sys.platform in _SYSTEM_REMEDIES and remedy in (_REMEDY, _REMEDIES[errno.EACCES]):
            remedy = f"{_SYSTEM_REMEDIES[sys.platform]} If that is done: {_REMEDY}"
        if iio.version[:2] < (0, 24) and re.fullmatch(r"ip:[^:]+:\d+", uri):
            remedy = "A URI with a port, as the virtual bench has, needs libiio 0.24 or later."
        raise DeviceError(f"no Pluto answers at {uri}{cause}. {remedy}") from None
    if missing := [name for name in _DEVICES if context.find_device(name) is None]:
        raise DeviceError(f"{uri} is not a Pluto: it has no {missing[0]}. Check the URI.")
    return context

"""The checks on single keys of a tag file."""

from typing import Annotated

import numpy as np
from numpy.typing import ArrayLike
from pydantic import AfterValidator, PlainSerializer, PlainValidator

from bstag.errors import InputError
from bstag.files.units import Hertz, parse_complex, parse_quantity

FORMAT_VERSION = 1
_LOWEST_HZ, _HIGHEST_HZ = 1e3, 1e13


def require_carriers(frequency_hz: ArrayLike) -> ArrayLike:
    wanted = np.asarray(frequency_hz, float)
    if not (wanted.size and np.all((wanted >= _LOWEST_HZ) & (wanted <= _HIGHEST_HZ))):
        raise InputError(
            'a frequency must lie between 1 kHz and 10 THz. Give its unit, as in "915 MHz".'
        )
    return frequency_hz


def require_version(written: object, origin: str) -> None:
    try:
        number = parse_quantity(written, "")
    except InputError:
        number = 0.5
    if number > FORMAT_VERSION:
        raise InputError(
            f"{origin} has the format version {number:g}, and this bstag reads {FORMAT_VERSION}. "
            "Upgrade bstag."
        )
    if not number.is_integer():
        raise InputError(f"{origin}: format_version is {written!r:.20}. Write format_version = 1.")


Carrier = Annotated[Hertz, AfterValidator(require_carriers)]
Gamma = Annotated[
    complex,
    PlainValidator(lambda value: parse_complex(value)),
    PlainSerializer(lambda z: [z.real, z.imag], return_type=list[float]),
]

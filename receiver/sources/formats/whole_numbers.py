"""One whole number a line, as a Proxmark saves a trace: parsed ten times as fast as by numpy."""

import numpy as np

from bstag.jit import jit
from bstag.typing import FloatArray, IntArray

_MOST_DIGITS = 15  # are exact in a float
_NEWLINE, _MINUS, _ZERO = b"\n-0"


def whole_numbers(text: str) -> FloatArray | None:
    """The numbers as one column; None if any line holds anything else, or nothing.

    >>> whole_numbers("12\\n-7").tolist(), whole_numbers("12\\n0.5\\n"), whole_numbers("1-2\\n")
    ([[12.0], [-7.0]], None, None)
    """
    codes = np.frombuffer((text.removesuffix("\n") + "\n").encode(), np.uint8)
    values = np.empty(codes.size // 2)
    count = _parse(codes, values)
    return values[:count, None] if count > 0 else None


@jit
def _parse(codes: IntArray, values: FloatArray) -> int:
    count, value, digits, sign = 0, 0, 0, 1
    for code in codes:
        if _ZERO <= code <= _ZERO + 9 and digits < _MOST_DIGITS:
            value, digits = 10 * value + int(code - _ZERO), digits + 1
        elif code == _NEWLINE and digits:
            values[count] = sign * value
            count, value, digits, sign = count + 1, 0, 0, 1
        elif code == _MINUS and not digits and sign > 0:
            sign = -1
        else:
            return -1
    return count

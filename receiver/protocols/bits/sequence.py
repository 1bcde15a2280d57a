"""The bits that a user says a tag sends."""

import re
from dataclasses import dataclass

import numpy as np

from bstag.errors import InputError
from bstag.typing import IntArray

MAX_BITS = 2**16

# Bit k is the sum of the bits that lie these many places back. ITU-T O.150 gives the orders 9, 11,
# 15, 20, 23 and 31, and IEEE 802.3 the order 13; the others are primitive trinomials.
_PRBS_TAPS = {
    3: (3, 2),
    4: (4, 3),
    5: (5, 3),
    6: (6, 5),
    7: (7, 6),
    9: (9, 5),
    10: (10, 7),
    11: (11, 9),
    13: (13, 12, 2, 1),
    15: (15, 14),
    20: (20, 3),
    23: (23, 18),
    31: (31, 28),
}
_SEPARATORS = re.compile(r"[\s_,:\-]+")


@dataclass(frozen=True)
class Prbs:
    """A maximal-length sequence."""

    taps: tuple[int, ...]

    @property
    def order(self) -> int:
        return self.taps[0]

    @property
    def reciprocal(self) -> "Prbs":
        """The same sequence backwards, which a shift register wired the other way round gives."""
        return Prbs((self.order, *sorted((self.order - t for t in self.taps[1:]), reverse=True)))

    @property
    def polynomial(self) -> str:
        return " + ".join([*(f"x^{tap}" if tap > 1 else "x" for tap in self.taps), "1"])

    def after(self, seed: IntArray, count: int) -> IntArray:
        """``count`` bits, of which the first are the seed's.

        >>> "".join(map(str, Prbs((3, 2)).after(np.ones(3, int), 10)))
        '1110010111'
        """
        bits = np.zeros(max(count, self.order), np.uint8)
        bits[: self.order], known, stride = seed[: self.order], self.order, 1
        while known < count:
            # Over GF(2), p(x)² = p(x²): the same rule holds with all taps twice as far back.
            stride *= 2 if known >= 2 * stride * self.order else 1
            size = min(stride * self.taps[-1], count - known)
            for tap in self.taps:
                bits[known : known + size] ^= bits[known - stride * tap :][:size]
            known += size
        return bits[:count]

    def around(self, bits: IntArray) -> IntArray | None:
        """The stretch of the sequence that ``bits`` are, but for errors; None if there is none."""
        checks = bits[self.order :].copy()
        for tap in self.taps:
            checks ^= bits[self.order - tap : bits.size - tap]
        failed = np.flatnonzero(np.concatenate([[1], checks, [1]]))
        lengths = np.diff(failed) - 1
        for best in np.argsort(-lengths)[:8]:
            start = failed[best] + max(lengths[best] - self.order, 0) // 2
            seed = bits[start : start + self.order]
            # Zeros, as from a tag at rest, obey the rule too.
            if lengths[best] >= self.order and seed.any():
                before = self.reciprocal.after(seed[::-1], start + self.order)[self.order :]
                return np.concatenate([before[::-1], self.after(seed, bits.size - start)])
        return None


def parse_bits(text: str) -> IntArray | Prbs:
    """One period of the bits, or the rule of a PRBS.

    >>> parse_bits("0x2D").tolist(), parse_bits("110 110").tolist(), parse_bits("PRBS-7")
    ([0, 0, 1, 0, 1, 1, 0, 1], [1, 1, 0], Prbs(taps=(7, 6)))
    """
    words = _SEPARATORS.split(str(text).strip().lower())
    joined = "".join(words)
    if prbs := re.fullmatch(r"(?:prbs|pn)(\d{1,4})", joined):
        if (order := int(prbs[1])) not in _PRBS_TAPS:
            orders = ", ".join(map(str, _PRBS_TAPS))
            raise InputError(f"prbs{order} is not known; the orders are {orders}")
        return Prbs(_PRBS_TAPS[order])
    if joined.startswith("0x"):
        if all(word.startswith("0x") for word in words) and len(words) > 1:  # as in a C array
            words = [word[2:].zfill(2) for word in words]
        digits = "".join(word.removeprefix("0x") for word in words)
        if not re.fullmatch(r"[0-9a-f]+", digits):
            raise InputError(f"--bits {text:.40}: after 0x come only the digits 0 to 9 and A to F")
        joined = f"{int(digits, 16):0{4 * len(digits)}b}"
    joined = joined.removeprefix("0b")
    if not re.fullmatch(r"[01]+", joined):
        hint = "; hexadecimal needs 0x in front" * bool(re.fullmatch(r"[0-9a-f]+", joined))
        raise InputError(f"--bits '{text:.40}' is not like 0x2DD4, 1001101 or prbs7{hint}")
    joined = joined[: (2 * joined).index(joined, 1)]
    if len(joined) == 1:
        raise InputError(
            "the bits are all alike, so the tag cannot be told from a steady carrier or a tone: "
            "let it send both zeros and ones"
        )
    if len(joined) > MAX_BITS:
        raise InputError(f"{len(joined):,} bits are too many; the limit is {MAX_BITS:,}")
    return np.frombuffer(joined.encode(), np.uint8) - np.uint8(ord("0"))

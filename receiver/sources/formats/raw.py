"""Files of bare samples, and a check that their bytes fit the format that they are given.

A format fits if it makes the bytes predictable. Each candidate is scored by the bits that a
linear predictor needs to code one byte of the file: a wrong reading comes near 8.
"""

import math
import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from bstag.errors import InputError
from receiver.sources.formats.binary import Encoding, Span, binary_contents
from receiver.sources.formats.contents import Contents

_CANDIDATES = (
    "cf32",
    "ci16",
    "cu8",
    "ci8",
    "cf64",
    "ci32",
    "cu16",
    "cf32_be",
    "ci16_be",
    "ci32_be",
)
_EXCERPTS = 4
_EXCERPT_BYTES = 2**13
_MIN_BYTES = 2**11
_MAX_HEADER_BYTES = 2**15
# Values of the past from which the next is predicted: two complex samples fix a tone and an offset.
_ORDER = 4
# In bits for each byte: the lead at which another format is named, and the cost above which the
# given format is taken to be garbage, not just second best.
_CLEAR_LEAD_BITS = 0.9
_GARBAGE_BITS = 5.5
_IMPOSSIBLE_BITS = 10.0
# Noise-free test signals have too few different values for statistics.
_MIN_DISTINCT_WORDS = 64
# No radio writes floats outside this range; other bytes read as floats mostly fall outside it.
_FLOAT_RANGE = (1e-20, 1e12)
_MAX_STRAY_FLOATS = 0.05
_CHANNEL_COUNTS = (2, 3, 4)
# Of the power. An image 20 dB down, of a carrier at a quarter of the sample rate, gives 0.2.
_CHANNEL_CONTRAST = 0.25
_ADC_BITS = (10, 12, 14)
# How many times steadier a carrier's magnitude must be, if I and Q are the file's two halves.
# Magnitudes that are misread as pairs give up to √2.
_PLANAR_LEAD = 1.7


def read_raw(path: Path, datatype: str, channels: int | None = None) -> Contents:
    encoding = _encoding(datatype, channels or 1)
    start = _header_bytes(path, encoding)
    excerpts = _excerpts(path, encoding.channels, start)
    encoding = _sign_extended(excerpts, encoding)
    spans = [Span(start, path.stat().st_size)]
    contents = binary_contents(lambda: path.open("rb"), encoding, spans, str(path))
    if start:
        contents.warnings.append(
            f"The first {start:,} bytes of {path} are no samples. They were taken for a header, "
            "and left out."
        )
    if encoding.spare_bits:
        contents.warnings.append(
            f"{path} holds signed numbers of {encoding.bits - encoding.spare_bits} bits without "
            "sign extension, and was read so."
        )
    if not excerpts or encoding.spare_bits:
        return contents
    if _is_planar(path, encoding, start):
        contents.warnings.append(
            f"{path} seems to hold all of I and then all of Q, and is misread if so. Save I and Q "
            "in turn, or as a complex array."
        )
        return contents
    cost = _cost_bits(excerpts, encoding)
    best, best_cost = _best(excerpts, encoding.channels)
    same_numbers = _same_numbers(encoding, best)
    if cost - best_cost >= _CLEAR_LEAD_BITS and not same_numbers:
        message = (
            f"{path} does not look like {datatype}; it looks like {best}. Try --format {best}."
        )
        if _is_garbage(cost, encoding):
            raise InputError(message)
        contents.warnings.append(message)
    elif channels is None and encoding.is_complex and (count := _channels(excerpts, encoding)) > 1:
        contents.warnings.append(
            f"{path} is read as one channel, but looks like {count} in turn. If it is, add "
            f"--channels {count}."
        )
    elif same_numbers and not channels and (better := _other_pairing(excerpts, encoding, datatype)):
        kind = "magnitudes" if encoding.is_complex else "pairs of I and Q"
        contents.warnings.append(f"{path} looks like {kind}. If it is, use --format {better}.")
    return contents


def better_datatype(path: Path, datatype: str) -> str | None:
    """The format that the bytes look like, if they make no sense as ``datatype``."""
    excerpts, encoding = _excerpts(path), _encoding(datatype)
    if not excerpts or not _is_garbage(cost := _cost_bits(excerpts, encoding), encoding):
        return None
    best, best_cost = _best(excerpts)
    clear = cost - best_cost >= _CLEAR_LEAD_BITS and not _same_numbers(encoding, best)
    return best if clear else None


def likely_datatype(path: Path) -> str | None:
    """The raw format that explains the file's bytes best, if any explains them."""
    excerpts = _excerpts(path)
    if not excerpts:
        return None
    best, cost = _best(excerpts)
    if cost > 8 - _CLEAR_LEAD_BITS / 2:
        return None
    return _other_pairing(excerpts, _encoding(best), best) or best


def is_signed(path: Path, start: int) -> bool:
    """Whether the bytes from ``start`` make clearly more sense as signed than as unsigned."""
    if not (excerpts := _excerpts(path, 1, start)):
        return False
    signed, unsigned = (_cost_bits(excerpts, _encoding(name)) for name in ("ci8", "cu8"))
    return unsigned - signed >= _CLEAR_LEAD_BITS / 2


def looks_interleaved(values: np.ndarray) -> bool:
    """Whether real values are I and Q in turn: each is more like the next but one than the next."""
    with np.errstate(all="ignore"):
        pairs = values[: values.size // 2 * 2].astype(float).reshape(-1, 2)
        pairs = pairs[np.isfinite(pairs).all(axis=1)]
        if len(pairs) < _MIN_DISTINCT_WORDS:
            return False
        return bool(np.abs(np.diff(pairs, axis=0)).mean() < 0.5 * np.abs(np.diff(pairs)).mean())


def _header_bytes(path: Path, encoding: Encoding) -> int:
    """The length of a header of unknown make: text, or words that no sample could be.

    The file ends with a whole sample, which tells where samples begin, but for their number.
    """
    size, sample_bytes = path.stat().st_size, encoding.sample_bytes
    with path.open("rb") as file:
        head = file.read(_MAX_HEADER_BYTES)
    end, shift = 0, size % sample_bytes
    text = re.match(rb"[ -~\t\r\n]{20,}\x00*", head)
    if text and re.search(rb"[a-zA-Z]{3}[ =:]", text[0]) and text.end() < len(head) // 2:
        rest = np.frombuffer(head[text.end() :], np.uint8)
        if np.mean((rest < 32) | (rest > 126)) > 0.1 and len(set(text[0])) > 12:
            end = max(text.end() - sample_bytes + 1, 1)
    if shift and not end and (shifted := _excerpts(path, encoding.channels, shift)):
        as_it_is = _cost_bits(_excerpts(path, encoding.channels) or shifted, encoding)
        end = shift * (as_it_is - _cost_bits(shifted, encoding) >= _CLEAR_LEAD_BITS)
    if encoding.kind == "f" and len(head) >= 2 * _MIN_BYTES:
        # Small integers read as floats are far below any level, and most text is far above.
        width = encoding.bits // 8
        with np.errstate(invalid="ignore"):
            words = np.abs(encoding.values(head[shift % width :][: 2 * _MIN_BYTES - width]))
            foreign = np.isfinite(words) & (words > 0) & (words != np.clip(words, *_FLOAT_RANGE))
        (places,) = np.nonzero(foreign)
        if places.size and places[0] < 16 and places[-1] < foreign.size // 2:
            end = max(end, shift % width + (int(places[-1]) + 1) * width)
    return end and end + (shift - end) % sample_bytes


def _sign_extended(excerpts: list[bytes], encoding: Encoding) -> Encoding:
    """The encoding of an ADC's narrower words, if negative ones wrap round to the top of it."""
    if not excerpts or (encoding.kind, encoding.bits) != ("i", 16):
        return encoding
    values = encoding.values(b"".join(excerpts))
    bits = int(values.max()).bit_length()
    if values.min() < 0 or bits not in _ADC_BITS:
        return encoding
    narrow = replace(encoding, spare_bits=encoding.bits - bits)
    lead_bits = _cost_bits(excerpts, encoding) - _cost_bits(excerpts, narrow)
    return narrow if lead_bits >= _CLEAR_LEAD_BITS / 2 else encoding


def _is_planar(path: Path, encoding: Encoding, start: int) -> bool:
    """Whether the file's halves are I and Q, as MATLAB's ``fwrite`` of two columns leaves them.

    With the carrier near a quarter of the sample rate, both readings look alike.
    """
    width, count = encoding.bits // 8, (path.stat().st_size - start) // encoding.sample_bytes
    length = min(count, _EXCERPT_BYTES) // 2 * 2
    if not encoding.is_complex or encoding.channels > 1:
        return False
    halves = np.empty((2, _EXCERPTS, length))
    places = np.linspace(0, count - length, _EXCERPTS).astype(int)
    with path.open("rb") as file, np.errstate(all="ignore"):
        for half, index in np.ndindex(2, _EXCERPTS):
            file.seek(start + (half * count + places[index]) * width)
            halves[half, index] = encoding.values(file.read(length * width)) - float(encoding.zero)
        planar, in_turn = np.hypot(*halves), np.hypot(halves[..., ::2], halves[..., 1::2])
        # I and Q of one sample differ; two samples of I do not, on average.
        steps = halves[..., ::2] - halves[..., 1::2]
        alike = (np.abs(steps.mean(axis=-1)) < 0.2 * steps.std(axis=-1)).all()
        return bool(alike and _PLANAR_LEAD * planar.std() < in_turn.std())


def _channels(excerpts: list[bytes], encoding: Encoding) -> int:
    """How many channels take turns: the period with which the samples' statistics repeat."""
    contrasts = np.zeros((len(excerpts), len(_CHANNEL_COUNTS)))
    alternation = 1.0
    for row, data in zip(contrasts, excerpts, strict=True):
        z = encoding.decode(data)[0].astype(complex)
        if not np.isfinite(z).all() or np.ptp(z.imag) == 0 or np.array_equal(z.real, z.imag):
            return 1
        z -= z.mean()
        z /= z.std()
        for index, count in enumerate(_CHANNEL_COUNTS):
            turns = z[: z.size // count * count].reshape(-1, count)
            power = np.abs(turns) ** 2
            chance = 3 * power.std(axis=0).mean() / math.sqrt(len(turns))
            # Symbols of this many samples change the size of a step's mean, but not its angle.
            steps = (turns * np.roll(turns, 1).conj()).mean(axis=0)
            twist = np.exp(1j * np.angle(steps)).std() * np.abs(steps).min()
            row[index] = max(power.mean(axis=0).std(), twist) - chance
        alternation = min(alternation, abs(z[::2].mean()) ** 2)
    contrast = np.median(contrasts, axis=0)
    if contrast.max() < _CHANNEL_CONTRAST:
        # Two carriers at 0 Hz look like one at half the sample rate, where nobody puts it.
        return 2 if alternation > 0.5 else 1
    return _CHANNEL_COUNTS[int(np.argmax(contrast > 0.97 * contrast.max()))]


def _encoding(datatype: str, channels: int = 1) -> Encoding:
    encoding = Encoding.named(datatype, channels)
    # Raw cu8 comes from the RTL-SDR, whose zero lies between two codes.
    return replace(encoding, zero=127.5) if datatype == "cu8" else encoding


def _same_numbers(encoding: Encoding, datatype: str) -> bool:
    return replace(encoding, is_complex=True, zero=0, channels=1) == replace(
        _encoding(datatype), zero=0
    )


def _is_garbage(cost_bits: float, encoding: Encoding) -> bool:
    return cost_bits >= (_IMPOSSIBLE_BITS if encoding.kind == "f" else _GARBAGE_BITS)


def _excerpts(path: Path, channels: int = 1, start: int = 0) -> list[bytes]:
    """Pieces from all over the file, or none if it is too short or too plain to judge."""
    whole = 16 * channels  # a whole sample in every format
    size = max(path.stat().st_size - start, 0) // whole * whole
    length = min(size, _EXCERPT_BYTES * channels)
    excerpts = []
    with path.open("rb") as file:
        for index in np.unique(np.linspace(0, size - length, _EXCERPTS).astype(int) // whole):
            file.seek(start + index * whole)
            excerpts.append(file.read(length))
    varied = (e for e in excerpts if np.unique(np.frombuffer(e, "u4")).size >= _MIN_DISTINCT_WORDS)
    return list(varied) if length >= _MIN_BYTES * channels else []


def _best(excerpts: list[bytes], channels: int = 1) -> tuple[str, float]:
    costs = {name: _cost_bits(excerpts, _encoding(name, channels)) for name in _CANDIDATES}
    best = min(costs, key=costs.__getitem__)
    return best, costs[best]


def _cost_bits(excerpts: list[bytes], encoding: Encoding) -> float:
    shape = (-1, encoding.channels, 1 + encoding.is_complex)
    firsts = (encoding.values(data).reshape(shape)[:, 0].ravel() for data in excerpts)
    costs = [_value_bits(values) / (encoding.bits / 8) for values in firsts]
    return min(float(np.mean(costs)), _IMPOSSIBLE_BITS)


def _value_bits(stored: np.ndarray) -> float:
    """Bits to code one value: the entropy of a Laplace residual on the values' own grid."""
    with np.errstate(invalid="ignore"):
        values = stored.astype(float)
    if stored.dtype.kind == "f":
        size = np.abs(values)
        stray = np.isfinite(size) & (size > 0) & (size != np.clip(size, *_FLOAT_RANGE))
        # Real NaNs share one or two bit patterns; those of misread bytes are all different.
        patterns = np.unique(stored.view(f"u{stored.itemsize}")[np.isnan(values)]).size
        if stray.sum() + patterns > _MAX_STRAY_FLOATS * values.size:
            return math.inf
        values[stray | ~np.isfinite(values)] = 0
    spread = _prediction_error(values)
    if spread == 0:
        return 0.0
    if stored.dtype.kind == "f":
        mantissa, exponent = np.frexp(values[values != 0])
        whole = (np.abs(mantissa) * 2**53).astype(np.int64)
        grid = np.ldexp((whole & -whole).astype(float), exponent - 53).min()
        steps = np.maximum(np.maximum(np.abs(values), spread) * np.finfo(stored.dtype).eps, grid)
    else:
        steps = np.array(max(np.gcd.reduce(np.diff(stored.astype(np.int64))), 1))
    return float(np.mean(np.log2(1 + 2 * math.e * spread / steps)))


def _prediction_error(values: np.ndarray) -> float:
    """Mean absolute error when each pair of values is predicted from the pairs before it."""
    pairs = values.reshape(-1, 2) - values.reshape(-1, 2).mean(axis=0)
    rows = np.lib.stride_tricks.sliding_window_view(pairs.ravel(), _ORDER + 2)[::2]
    past, present = rows[:, :_ORDER], rows[:, _ORDER:]
    return float(np.abs(present - past @ np.linalg.lstsq(past, present)[0]).mean())


def _other_pairing(excerpts: list[bytes], encoding: Encoding, datatype: str) -> str | None:
    """The real format for a complex one, or the reverse, if the values call for it.

    Magnitudes are never negative, and their even and odd samples have the same mean.
    """
    with np.errstate(all="ignore"):
        pairs = encoding.values(b"".join(excerpts)).astype(float).reshape(-1, 2)
        pairs = pairs[np.isfinite(pairs).all(axis=1)]
        if encoding.kind == "u" or not pairs.size:
            return None
        difference = pairs[:, 0] - pairs[:, 1]
        alike = abs(difference.mean()) < 0.2 * difference.std()
        # In a smooth real signal, the step within a pair is like the step to the next pair.
        onward = (pairs[1:, 0] - pairs[:-1, 1]).std()
        smooth = 0.95 * onward < difference.std() < min(1.05 * onward, 0.5 * pairs.std())
    if encoding.is_complex:
        return f"r{datatype[1:]}" if alike and (pairs.min() >= 0 or smooth) else None
    return f"c{datatype[1:]}" if looks_interleaved(pairs.ravel()) else None

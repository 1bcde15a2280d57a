"""SigMF pairs and archives.

The `sigmf` package interprets the metadata. The samples are streamed here, because the package
maps a dataset whole and unpacks a compressed archive into memory.
"""

import json
import math
import re
import tarfile
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path, PurePosixPath
from typing import IO, Any

from bstag.errors import InputError
from bstag.files.text import decode_text, read_text, resolve_path
from bstag.files.units import parse_quantity
from receiver.sources.formats.binary import Encoding, Opener, Span, binary_contents
from receiver.sources.formats.contents import Contents
from receiver.sources.formats.raw import better_datatype

META, DATA = ".sigmf-meta", ".sigmf-data"
ARCHIVE = re.compile(r"\.sigmf(\.(gz|xz|zip))?$", re.IGNORECASE)
FORMAT_VERSION = 1
"""Of the ``bstag:`` keys."""

# The metadata of our own captures holds every symbol that was sent.
_MAX_META_BYTES = 512 * 2**20
# Recorders stamp captures from the host's clock, which is no better than this.
_CLOCK_TOLERANCE_S = 1e-3


def metadata_path(path: Path) -> Path | None:
    """The metadata file that belongs to either file of a pair, or to their common stem."""
    in_pair = path.suffix.lower() in (META, DATA)
    stem = path.stem if in_pair else path.name
    return _sibling(path.parent, stem, META) if in_pair or not path.exists() else None


def read_pair(meta: Path) -> Contents:
    document = _parse(read_text(meta, _MAX_META_BYTES), str(meta))
    named = document["global"].get("core:dataset")
    data = resolve_path(str(named), meta) if named else None
    if data is None or not data.is_file():
        data = _sibling(meta.parent, meta.stem, DATA)
    if data is None:
        raise InputError(
            f"{meta} has no samples beside it. Put {named or meta.stem + DATA} in the same folder."
        )
    contents = _contents(document, lambda: data.open("rb"), data.stat().st_size, str(meta))
    # Only a dataset of bare samples from one channel can be judged like a raw file.
    stated = str(contents.metadata["core:datatype"]).strip().lower()
    bare = (
        data.stat().st_size == (contents.total_samples or 0) * Encoding.named(stated).sample_bytes
    )
    if bare and (better := better_datatype(data, stated)):
        contents.warnings.append(
            f"{meta} says {stated}, but the samples look like {better}. Check core:datatype."
        )
    return contents


def read_archive(path: Path, name: str | None) -> Contents:
    """One recording of an archive. Nothing is unpacked to disk."""
    with open_archive(path) as (sizes, member):
        # macOS adds a ._ file of attributes for each file that it packs.
        found = (PurePosixPath(entry) for entry in sizes if entry.lower().endswith(META))
        metas = {str(entry): entry.stem for entry in found if not entry.name.startswith("._")}
        chosen = [entry for entry, stem in metas.items() if name in (None, stem, entry)]
        if not metas:
            raise InputError(f"{path} holds no {META} file. Check that it is a SigMF archive.")
        if len(chosen) != 1:
            unique = len(set(metas.values())) == len(metas)
            names = ", ".join(metas.values() if unique else metas)
            raise InputError(f"{path} holds the recordings {names}. Choose one with --variable.")
        meta = chosen[0]
        if sizes[meta] > _MAX_META_BYTES:
            raise InputError(f"{path}: {meta} is too large for metadata. Check the archive.")
        with member(meta) as file:
            document = _parse(decode_text(file.read(), f"{path}: {meta}"), str(path))
    named = PurePosixPath(meta).parent / str(document["global"].get("core:dataset"))
    wanted = (str(named).lower(), meta[: -len(META)].lower() + DATA)
    data = next((entry for entry in sizes if str(PurePosixPath(entry)).lower() in wanted), None)
    if data is None:
        raise InputError(f"{path} holds no samples for {meta}. Pack the {DATA} file with it.")

    @contextmanager
    def opener() -> Iterator[IO[bytes]]:
        with open_archive(path) as (_, member), member(data) as file:
            yield file

    return _contents(document, opener, sizes[data], str(path))


@contextmanager
def open_archive(path: Path) -> Iterator[tuple[dict[str, int], Callable[[str], Any]]]:
    """The size of each file in a tar or zip archive, and a function that opens one."""
    with path.open("rb") as file:
        is_zip = file.read(4) == b"PK\x03\x04"
    try:
        if is_zip:
            with zipfile.ZipFile(path) as zipped:
                yield {entry.filename: entry.file_size for entry in zipped.infolist()}, zipped.open
        else:
            with tarfile.open(path) as tar:
                files = {str(PurePosixPath(entry.name)): entry for entry in tar if entry.isfile()}
                sizes = {name: entry.size for name, entry in files.items()}
                yield sizes, lambda name: tar.extractfile(files[name])
    except InputError:
        raise
    except Exception as error:  # each decompressor has errors of its own
        reason = str(error).partition("\n")[0].rstrip(":")
        raise InputError(f"{path} is a damaged archive ({reason}). Copy it again.") from error


def _sibling(folder: Path, stem: str, suffix: str) -> Path | None:
    paths = (folder / f"{stem}{ending}" for ending in (suffix, suffix.upper()))
    return next((path for path in paths if path.is_file()), None)


def _parse(text: str, origin: str) -> dict[str, Any]:
    try:
        document = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{origin} is not valid JSON: {error}. Correct it.") from None
    if not isinstance(document, dict) or not isinstance(document.get("global"), dict):
        raise InputError(f'{origin} has no "global" object. Check that it is SigMF metadata.')
    version = document["global"].get("bstag:format_version", FORMAT_VERSION)
    if not isinstance(version, int) or version > FORMAT_VERSION:
        raise InputError(f"{origin} was written by a newer bstag. Upgrade bstag to read it.")
    return document


def _contents(document: dict[str, Any], opener: Opener, size: int, origin: str) -> Contents:
    import sigmf

    try:
        captures = document.get("captures") or [{}]
        if not isinstance(captures, list) or not all(isinstance(c, dict) for c in captures):
            raise InputError('"captures" is not a list of objects. Correct it.')
        described = sigmf.SigMFFile(global_info=document["global"])
        info = described.get_global_info()
        if sigmf.DATATYPE_KEY not in info:
            raise InputError(f'{sigmf.DATATYPE_KEY} is missing. Add it, for example "cf32_le".')
        datatype = str(info[sigmf.DATATYPE_KEY]).strip().lower()
        encoding = Encoding.named(datatype, _count(info, sigmf.NUM_CHANNELS_KEY))
        rate = _number(info, sigmf.SAMPLE_RATE_KEY, "Hz")
        end = size - _count(info, sigmf.TRAILING_BYTES_KEY)
        captures = sorted(captures, key=lambda capture: _count(capture, sigmf.SAMPLE_START_KEY))
        spans = _spans(captures, encoding.sample_bytes, _count(info, sigmf.OFFSET_KEY), end, rate)
        tunings = [_number(capture, sigmf.FREQUENCY_KEY, "Hz") for capture in captures]
        stated = {key: _number(info, f"bstag:{key}") for key in ("full_scale", "step")}
    except (InputError, RecursionError) as error:
        raise InputError(f"{origin}: {error}") from None

    contents = binary_contents(opener, encoding, spans, origin)
    contents.metadata, contents.sample_rate_hz = info, rate or None
    frequencies = list(dict.fromkeys(tuning for tuning in tunings if tuning is not None))
    contents.center_frequency_hz = frequencies[0] if frequencies else None
    if "bstag:format_version" in info:
        contents.full_scale, contents.step = stated["full_scale"], stated["step"]
    if len(frequencies) > 1:
        contents.warnings.append(
            f"The captures in {origin} were made at {len(frequencies)} different frequencies, "
            "and are analysed together."
        )
    if encoding.channels == 2 and not encoding.is_complex and "bstag:format_version" not in info:
        contents.warnings.append(
            f"The two real channels of {origin} are read as two magnitudes. If they are I and Q, "
            f"set core:datatype to c{datatype[1:]} and core:num_channels to 1."
        )
    if spans[-1].start > end:
        contents.warnings.append(f"The samples of {origin} end before its last capture begins.")
    if info.get("bstag:complete") is False:
        contents.warnings.append(f"The run that recorded {origin} was stopped before its end.")
    return contents


def _spans(
    captures: list[dict[str, Any]], sample_bytes: int, offset: int, end: int, rate: float | None
) -> list[Span]:
    """Where each capture lies in the dataset. Header bytes may precede each of them."""
    starts = [_count(capture, "core:sample_start") for capture in captures]
    # Indices are absolute, but some recorders count from their own file all the same.
    origin = offset if starts[0] >= offset else 0
    firsts = [0, *(start - origin for start in starts[1:])]
    spans, headers = [], 0
    for index, capture in enumerate(captures):
        headers += _count(capture, "core:header_bytes")
        stop = end if index + 1 == len(captures) else headers + firsts[index + 1] * sample_bytes
        elapsed = starts[index] - starts[index - 1]
        gap = capture.get("bstag:after_gap") is True or (
            index > 0 and _is_gap(captures[index - 1], capture, elapsed, rate)
        )
        spans.append(Span(headers + firsts[index] * sample_bytes, min(stop, end), gap))
    return spans


def _is_gap(old: dict[str, Any], new: dict[str, Any], samples: int, rate: float | None) -> bool:
    """A capture continues the one before unless its tuning, index or time says otherwise."""
    if new.get("core:frequency", old.get("core:frequency")) != old.get("core:frequency"):
        return True
    if "core:global_index" in new:
        key = "core:global_index" if "core:global_index" in old else "core:sample_start"
        return _count(new, "core:global_index") - _count(old, key) != samples
    try:
        times = [datetime.fromisoformat(capture["core:datetime"]) for capture in (old, new)]
        seconds = (times[1] - times[0]).total_seconds()
    except (KeyError, TypeError, ValueError):
        return False
    return not rate or not math.isclose(seconds, samples / rate, abs_tol=_CLOCK_TOLERANCE_S)


def _number(fields: dict[str, Any], key: str, unit: str = "") -> float | None:
    try:
        return None if fields.get(key) is None else parse_quantity(fields[key], unit)
    except InputError as error:
        raise InputError(f"{key}: {error}") from None


def _count(fields: dict[str, Any], key: str) -> int:
    value = _number(fields, key) or 0.0
    if not 0 <= value < 2**63 or not value.is_integer():
        raise InputError(f"{key} is {value:g}. Give a whole number that is not negative.")
    return fields[key] if isinstance(fields.get(key), int) else int(value)

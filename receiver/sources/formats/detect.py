"""Which reader a file needs: by its first bytes, then by ``--format``, then by its name."""

import re
from pathlib import Path

from bstag.errors import InputError
from bstag.files.text import decode_text, existing_file, nearest
from receiver.sources.formats import arrays, file_names, headed, raw, sigmf, text, wav
from receiver.sources.formats.binary import DATATYPE, Encoding
from receiver.sources.formats.contents import Contents, Request

_FORMATS = (
    "sigmf",
    "cf32",
    "ci16",
    "cu8",
    "ci8",
    "ci32",
    "cf64",
    "rf32",
    "wav",
    "npy",
    "npz",
    "mat",
    "text",
    "sdriq",
    "gnuradio",
    "au",
    "blue",
    "wv",
    "iq-tar",
)
_READERS = {
    "mat": arrays.read_mat,
    "npz": arrays.read_npz,
    "npy": arrays.read_npy,
    "text": text.read_text_samples,
    "wav": wav.read_wav,
    "au": headed.read_au,
}
# These hold one recording, and so take no --variable.
_SINGLE_READERS = {
    "sdriq": headed.read_sdriq,
    "gnuradio": headed.read_gnuradio,
    "blue": headed.read_blue,
    "wv": headed.read_wv,
    "iq-tar": headed.read_iq_tar,
}
# Other names for a format, as --format and as a file's suffix.
_ALIASES = {
    **dict.fromkeys(("fc32", "cfile", "complex", "complex64"), "cf32"),
    **dict.fromkeys(("fc64", "complex128"), "cf64"),
    **dict.fromkeys(("sc16", "cs16", "c16", "complex32s", "sc16q11"), "ci16"),
    **dict.fromkeys(("sc8", "cs8", "c8", "complex16s"), "ci8"),
    **dict.fromkeys(("txt", "csv", "tsv", "pm3", "lvm"), "text"),
    **dict.fromkeys(("h5", "hdf5"), "mat"),
    **dict.fromkeys(("sc32", "cs32"), "ci32"),
    "complex16u": "cu8",
    "complex32u": "cu16",
    "f32": "rf32",
}
_SIGNATURES = {
    "wav": rb"(?s)(RIF[FX]|RF64|BW64)....WAVE",
    "npy": rb"\x93NUMPY",
    "mat": rb"MATLAB \d|\x89HDF\r\n|# Created by Octave",
    "gnuradio": rb"(?s)[\x07\x09]\x07\x02\x00.{,140}(?<=\x04)strt\x0b",
    "au": rb"\.snd\x00\x00",
    "blue": rb"BLUE(EEEI|IEEE)",
    "wv": rb"\{TYPE: ?[\w-]*WV",
    "iq-tar": rb"(?s)(?=.{257}ustar)[^\x00]*\.(xml|xslt|(float|int)\d+)\x00",
}
# Files that hold no samples as they are: their first bytes, what they are, and the remedy.
_WRAPPERS = (
    (
        rb"(?s)PK\x03\x04.*(\[Content_Types\]|docProps/|xl/|opendocument)|\xd0\xcf\x11\xe0\xa1",
        "is a spreadsheet. Save it as CSV.",
    ),
    (rb"PAR1\x15|ARROW1\x00|TDSm", "is a Parquet, Arrow or TDMS table. Save it as CSV or .npy."),
    (rb"fLaC\x00|OggS\x00|ID3[\x02-\x04]\x00|riff\.\x91", "is audio, but not WAV. Save it as WAV."),
    (
        rb"(?s)(AG|RG)[01]\d.{4}[\x01-\x08]\0\0\0|..:WFM#|(#9\d{9})?WAVEDESC|:WFMP|<SALEAE>"
        rb"|\xa5\xa5(\x00\x00|\x38\x00)",
        "is an oscilloscope's or logic analyser's own file. Export the waveform as CSV.",
    ),
    (
        rb"\x1f\x8b\x08[\x00-\x1f]|\xfd7zXZ|BZh\d1AY&SY|7z\xbc\xaf|\x28\xb5\x2f\xfd|PK\x03\x04",
        "is compressed. Unpack it first.",
    ),
    (
        rb"(?s)\x80[\x04\x05]\x95...\x00{5}[\x8c(\]}]|(\x80[\x02\x03])?cnumpy\.",
        "is a Python pickle, which is never loaded because it could run code. Save the samples "
        "with numpy.save.",
    ),
    (
        rb'\s*\{\s*"collection"',
        "is a SigMF collection. Give the .sigmf-meta file of one of its recordings.",
    ),
)
_HEAD_BYTES = 1024


def read_contents(path: Path, request: Request) -> Contents:
    contents = _read(path, request)
    file_names.add_from_name(contents, path)
    if request.channels not in (None, contents.channels):
        raise InputError(
            f"{path} has {contents.channels} channel{'s' * (contents.channels > 1)}, "
            f"not {request.channels}. Leave out --channels."
        )
    return contents


def goes_on(path: Path, request: Request) -> bool:
    """Whether this is the start of samples that simply go on, to an end that it does not state."""
    kind = _format_of(path, asked_format(request))
    return wav.is_open_ended(path) if kind == "wav" else kind in ("sdriq", "au") or _is_raw(kind)


def asked_format(request: Request) -> str | None:
    if request.format is None:
        return None
    if asked := _named(request.format):
        return asked
    guess = nearest(request.format, _FORMATS)
    hint = f"Did you mean {guess}?" if guess else f"Use one of {', '.join(_FORMATS)}."
    raise InputError(f"{request.format!r} is not a format of recordings. {hint}")


def _read(path: Path, request: Request) -> Contents:
    asked, variable = asked_format(request), request.variable
    if meta := sigmf.metadata_path(path):
        return _as_described(_whole(sigmf.read_pair(meta), variable, path), asked, path)
    if existing_file(path).stat().st_size == 0:
        raise InputError(f"{path} is empty. Check the recorder, and record it again.")
    if sigmf.ARCHIVE.search(path.name):
        return _as_described(sigmf.read_archive(path, variable), asked, path)
    kind = _format_of(path, asked)
    if kind == "sigmf":
        return sigmf.read_archive(path, variable)
    if kind in _READERS:
        return _READERS[kind](path, request)
    if kind in _SINGLE_READERS:
        return _whole(_SINGLE_READERS[kind](path, request), variable, path)
    return _whole(raw.read_raw(path, kind, request.channels), variable, path)


def _is_raw(kind: str) -> bool:
    return DATATYPE.fullmatch(kind) is not None


def _named(name: str) -> str | None:
    name = name.strip().lower().lstrip(".").removesuffix("_le")
    name = _ALIASES.get(name, name)
    return name if name in _FORMATS or DATATYPE.fullmatch(name) else None


def _format_of(path: Path, asked: str | None) -> str:
    with path.open("rb") as file:
        head = file.read(_HEAD_BYTES)
        file.seek(max(path.stat().st_size - _HEAD_BYTES, 0) // 4 * 4)
        tail = file.read()
    seen = next((name for name, mark in _SIGNATURES.items() if re.match(mark, head)), None)
    if head.startswith(b"PK\x03\x04") and b".npy" in head:
        seen = "npz"
    elif headed.is_sdriq(head):
        seen = "sdriq"
    elif seen is None and _has_detached_header(path) and not _is_raw(asked or ""):
        seen = "gnuradio"
    elif seen is None and _is_text(head, tail):
        seen = "text"
    for mark, problem in _WRAPPERS:
        if seen != "npz" and asked != "sigmf" and re.match(mark, head):
            raise InputError(f"{path} {problem}")
    # The header says how the samples are stored, and a user may well know that too.
    if seen and asked and seen != asked and not (seen in _SINGLE_READERS and _is_raw(asked)):
        raise InputError(f"{path} is not {asked}; it looks like {seen}. Use --format {seen}.")
    expected = (
        seen or asked or ("cf32" if file_names.GQRX.match(path.name) else _named(path.suffix))
    )
    if expected is None and path.suffix.lower() == sigmf.DATA:
        problem = f"has no {path.stem}{sigmf.META} beside it"
    elif expected is None:
        problem = "does not say its format"
    elif seen is None and expected in ("wav", "npy", "npz"):
        problem = f"has no {expected} header"
    elif seen is None and expected == "text" and b"\x00" in head[0::2] and b"\x00" in head[1::2]:
        problem = "is not text"
    else:
        return expected
    if likely := raw.likely_datatype(path):
        raise InputError(f"{path} {problem}; it looks like {likely}. Try --format {likely}.")
    raise InputError(f"{path} {problem}. Give --format: one of {', '.join(_FORMATS)}.")


def _has_detached_header(path: Path) -> bool:
    if not (header := headed.detached_header(path)).is_file():
        return False
    with header.open("rb") as file:
        return re.match(_SIGNATURES["gnuradio"], file.read(_HEAD_BYTES)) is not None


def _is_text(head: bytes, tail: bytes) -> bool:
    """Whether the bytes are lines of numbers. Samples of 8 bits can be printable by chance."""
    try:
        first = decode_text(head, "")
        last = decode_text(tail, "")
    except InputError:
        return False
    return any(
        ("\n" in part or len(re.findall(r"\d\.\d\d", part)) > 30)
        and len(re.findall(r"\d", part)) > 0.05 * len(part)
        and len(re.findall(r"[\d\s.,;+-]", part)) > 0.7 * len(part)
        for part in (first, last)
    )


def _whole(contents: Contents, variable: str | None, path: Path) -> Contents:
    if variable is not None:
        raise InputError(f"{path} holds one recording and no variables. Leave out --variable.")
    return contents


def _as_described(contents: Contents, asked: str | None, path: Path) -> Contents:
    stated = contents.metadata["core:datatype"].strip().lower()
    if asked is None or asked == "sigmf":
        return contents
    if DATATYPE.fullmatch(asked) and Encoding.named(asked) == Encoding.named(stated):
        return contents
    raise InputError(
        f"{path} is not {asked}; its SigMF metadata says {stated}. Leave out --format."
    )

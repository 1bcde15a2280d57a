"""Which reader a file needs: by its first bytes, then by ``--format``, then by its name."""

import re
from pathlib import Path

from bstag.errors import InputError
from bstag.files.text import decode_text, existing_file, nearest
from receiver.sources.formats import arrays, raw, sigmf, text, wav
from receiver.sources.formats.binary import DATATYPE, Encoding
from receiver.sources.formats.contents import Contents, Request

_FORMATS = (
    "sigmf",
    "cf32",
    "ci16",
    "cu8",
    "ci8",
    "cf64",
    "rf32",
    "wav",
    "npy",
    "npz",
    "mat",
    "text",
)
# Other names for a format, as --format and as a file's suffix.
_ALIASES = {
    **dict.fromkeys(("fc32", "cfile", "complex", "complex64"), "cf32"),
    **dict.fromkeys(("fc64", "complex128"), "cf64"),
    **dict.fromkeys(("sc16", "cs16"), "ci16"),
    **dict.fromkeys(("sc8", "cs8"), "ci8"),
    **dict.fromkeys(("txt", "csv", "tsv"), "text"),
    **dict.fromkeys(("h5", "hdf5"), "mat"),
    **dict.fromkeys(("sc32", "cs32"), "ci32"),
    "f32": "rf32",
}
_SIGNATURES = {
    "wav": rb"(?s)(RIFF|RF64|BW64)....WAVE",
    "npy": rb"\x93NUMPY",
    "mat": rb"MATLAB \d|\x89HDF\r\n|# Created by Octave",
}
# Files that hold no samples as they are: their first bytes, what they are, and the remedy.
_WRAPPERS = (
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
    if request.channels not in (None, contents.channels):
        raise InputError(
            f"{path} says that it has {contents.channels} channel{'s' * (contents.channels > 1)}, "
            f"not {request.channels}. Leave out --channels."
        )
    return contents


def goes_on(path: Path, request: Request) -> bool:
    """Whether this is the start of samples that simply go on, to an end that it does not state."""
    kind = _format_of(path, asked_format(request))
    return bool(DATATYPE.fullmatch(kind))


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
    match kind := _format_of(path, asked):
        case "sigmf":
            return sigmf.read_archive(path, variable)
        case "mat":
            return arrays.read_mat(path, variable)
        case "npz":
            return arrays.read_npz(path, variable)
        case "text":
            return text.read_text_samples(path, variable)
        case "npy":
            return _whole(arrays.read_npy(path), variable, path)
        case "wav":
            return _whole(wav.read_wav(path), variable, path)
        case _:
            return _whole(raw.read_raw(path, kind, request.channels), variable, path)


def _named(name: str) -> str | None:
    name = name.strip().lower().lstrip(".").removesuffix("_le")
    name = _ALIASES.get(name, name)
    return name if name in _FORMATS or DATATYPE.fullmatch(name) else None


def _format_of(path: Path, asked: str | None) -> str:
    with path.open("rb") as file:
        head = file.read(_HEAD_BYTES)
    seen = next((name for name, mark in _SIGNATURES.items() if re.match(mark, head)), None)
    if head.startswith(b"PK\x03\x04") and b".npy" in head:
        seen = "npz"
    elif seen is None and _is_text(head):
        seen = "text"
    for mark, problem in _WRAPPERS:
        if seen != "npz" and asked != "sigmf" and re.match(mark, head):
            raise InputError(f"{path} {problem}")
    if seen and asked and seen != asked:
        raise InputError(f"{path} is not {asked}; it looks like {seen}. Use --format {seen}.")
    expected = seen or asked or _named(path.suffix)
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


def _is_text(head: bytes) -> bool:
    """Whether the bytes are lines of numbers. Samples of 8 bits can be printable by chance."""
    try:
        decoded = decode_text(head, "")
    except InputError:
        return False
    return "\n" in decoded and len(re.findall(r"[\d\s.,;+-]", decoded)) > 0.7 * len(decoded)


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

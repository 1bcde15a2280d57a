"""Reading text in whatever encoding an editor, a spreadsheet or an instrument saved it."""

import codecs
import difflib
import re
from collections.abc import Iterable, Iterator
from pathlib import Path

from bstag.errors import InputError

MAX_TEXT_BYTES = 64 * 2**20
"""A Touchstone file of 100,001 points and two ports takes a quarter of this."""

# UTF-32 comes first because its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_CODE_PAGES = ("cp1252", "cp1250", "cp1251", "cp1253", "cp932", "gb18030", "cp949", "cp950")
_CONTROLS = [chr(code) for code in (*range(0x09), *range(0x0E, 0x20))]
_SNIFF_BYTES = 4096
_PIECE_CHARACTERS = 2**19


def read_text(path: str | Path, max_bytes: int = MAX_TEXT_BYTES) -> str:
    """The text of a file, without a byte-order mark and with ``\\n`` for every line end."""
    path = Path(path)
    try:
        with existing_file(path).open("rb") as file:
            data = b"" if path.stat().st_size > max_bytes else file.read(max_bytes + 1)
        if max(len(data), path.stat().st_size) > max_bytes:
            raise InputError(
                f"{path} is larger than the limit of {max_bytes / 2**20:g} MiB for a text file. "
                "Check that it is the file you meant."
            )
    except OSError as error:
        raise read_error(path, error) from error
    return decode_text(data, str(path))


def text_pieces(path: Path, max_line: int) -> Iterator[str]:
    """The text of `read_text` in pieces of whole lines, for a file of any size."""
    with path.open("rb") as file:
        encoding = unicode_encoding(file.read(_SNIFF_BYTES))
    errors = "surrogateescape" if encoding == "utf-8" else "replace"
    with path.open(encoding=encoding, errors=errors) as lines:
        while piece := lines.read(_PIECE_CHARACTERS):
            piece += lines.readline(max_line)
            if len(piece) > max_line:
                raise InputError(f"{path} has a line of over {max_line:,} characters. Split it.")
            yield decode_text(piece.encode("utf-8", "surrogateescape"), str(path), "utf-8")


def decode_text(data: bytes, origin: str, encoding: str | None = None) -> str:
    """Decode UTF-8, UTF-16, UTF-32 or a Windows code page, and refuse what is not text.

    >>> decode_text("2.2 µH\\r\\n".encode("cp1252"), "coil.toml")
    '2.2 µH\\n'
    """
    encoding = encoding or unicode_encoding(data[:_SNIFF_BYTES])
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        if encoding != "utf-8":
            raise _not_text(data, origin) from None
        text = _decode_code_page(data.removeprefix(codecs.BOM_UTF8))
    # Some instruments end a file with the DOS end-of-file mark, or pad it with zeros.
    text = text.replace("\ufeff", "").rstrip("\x1a\x00")
    # A search for each character runs on vectors, and is faster than one regular expression.
    if any(control in text for control in _CONTROLS):
        raise _not_text(data, origin)
    return text.replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text


def unicode_encoding(head: bytes) -> str:
    """The Unicode encoding that the start of a file suggests."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    # UTF-16 without a mark: in mostly Latin text, every other byte is zero.
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) <= len(head) / 40:
        return "utf-16-le" if odd > even else "utf-16-be"
    return "utf-8"


def existing_file(path: str | Path) -> Path:
    """The path if a file is there; else an error that suggests the nearest name in its folder."""
    path = Path(path)
    try:
        if path.is_dir():
            raise InputError(f"{path} is a folder. Give the path of a file.")
        if path.exists():
            return path
        neighbours = [entry.name for entry in path.parent.iterdir()] if path.parent.is_dir() else []
    except OSError as error:
        raise read_error(path, error) from error
    guess = nearest(path.name, neighbours)
    remedy = f"Did you mean {path.parent / guess}?" if guess else "Check the path."
    raise InputError(f"{path} does not exist. {remedy}")


def resolve_path(written: str | Path, containing_file: str | Path) -> Path:
    """Where a path that is written inside a file leads: it is relative to that file.

    >>> resolve_path("data\\\\antenna.s1p", "lab/tag.toml").as_posix()
    'lab/data/antenna.s1p'
    """
    path = Path(str(written).replace("\\", "/"))
    if path.parts[:1] == ("~",):
        path = path.expanduser()
    path = Path(containing_file).parent / path
    try:
        return _in_any_case(path)
    except (OSError, ValueError):
        return path


def nearest(word: str, choices: Iterable[str]) -> str | None:
    """The choice that ``word`` is most likely a slip for, if any is close.

    >>> nearest("SNR", ["seed", "snr_db"])
    'snr_db'
    """
    known = {choice.casefold(): choice for choice in choices}
    word = word.casefold()
    longer = [choice for choice in known if choice.startswith(f"{word}_")]
    matches = sorted(longer, key=len) or difflib.get_close_matches(word, known, n=1)
    return known[matches[0]] if matches else None


def read_error(path: Path, error: OSError) -> InputError:
    return InputError(
        f"cannot read {path}: {error.strerror or error}. Check the path and its permissions."
    )


def _in_any_case(path: Path) -> Path:
    """The path, or the only one that differs just in letter case, as it may on Windows."""
    if path.exists() or path.parent == path:
        return path
    folder = _in_any_case(path.parent)
    entries = folder.iterdir() if folder.is_dir() else ()
    alike = [entry for entry in entries if entry.name.casefold() == path.name.casefold()]
    return alike[0] if len(alike) == 1 else folder / path.name


def _decode_code_page(data: bytes) -> str:
    # UTF-8 into which another program has put a stray byte is still UTF-8.
    mixed = data.decode("utf-8", errors="surrogateescape")
    stray = re.compile("[\udc80-\udcff]")
    if len(re.findall("[^\x00-\x7f]", mixed)) > 3 * len(stray.findall(mixed)):
        return stray.sub(lambda m: bytes([ord(m[0]) & 0xFF]).decode("cp1252", "replace"), mixed)
    # A few symbols among ASCII are too little for statistics. What a code page must get right
    # is the units, so only those remain that find the most Ω and µ after numbers.
    readings = {}
    for page in _CODE_PAGES:
        try:
            readings[page] = data.decode(page)
        except UnicodeDecodeError:
            continue
    unit = re.compile(r"[\dij] ?(?:[kKM]?[\u03a9\u2126]|[\u00b5\u03bc][HFsmW])(?!\w)")
    most = max((len(unit.findall(text)) for text in readings.values()), default=0)
    readings = {page: text for page, text in readings.items() if len(unit.findall(text)) == most}
    if len(readings) == 1:
        return readings.popitem()[1]
    # Western text has its accented letters singly or in pairs; other scripts fill whole words.
    if "cp1252" in readings and not re.search(rb"[\x80-\xff]{4}", data):
        return readings["cp1252"]

    import charset_normalizer

    best = charset_normalizer.from_bytes(data, cp_isolation=list(readings or _CODE_PAGES)).best()
    return str(best) if best else data.decode(next(iter(readings), "cp1252"), errors="replace")


def _not_text(data: bytes, origin: str) -> InputError:
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return InputError(
            f"{origin} is a spreadsheet or an archive, not text. Save it as CSV, or unpack it."
        )
    if data.startswith(b"\x80") and data.endswith(b"."):
        return InputError(
            f"{origin} is a Python pickle, not text, and is never loaded because it could run "
            "code. Export the data as text."
        )
    return InputError(f"{origin} is not a text file. Check the path, or save it as UTF-8 text.")

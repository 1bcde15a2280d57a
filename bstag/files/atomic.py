"""Writing files so that a full disk or a kill leaves the old file or the new one, never half."""

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from bstag.errors import InputError


@contextmanager
def replacing(path: str | Path) -> Iterator[Path]:
    """Give a temporary path beside ``path``, which takes its place if the block succeeds.

    The temporary name keeps the suffix, for writers that choose a format by it.
    """
    target = Path(path)
    temporary = target.parent / f".partial-{uuid.uuid4().hex[:12]}{target.suffix}"
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        yield temporary
        # Without this, a power cut can leave the new name on an empty file.
        with temporary.open("rb+") as file:
            os.fsync(file.fileno())
        temporary.replace(target)
    except OSError as error:
        raise write_error(target, error) from error
    finally:
        with suppress(OSError):
            temporary.unlink()


def write_bytes(path: str | Path, data: bytes) -> None:
    with replacing(path) as temporary:
        temporary.write_bytes(data)


def write_text(path: str | Path, text: str) -> None:
    """Write UTF-8, with the line ends that the text has, on every system."""
    # A file name that is not valid Unicode may have found its way into the text.
    write_bytes(path, text.encode("utf-8", errors="replace"))


def write_error(path: Path, error: OSError) -> InputError:
    return InputError(
        f"cannot write {path}: {error.strerror or error}. "
        "Choose a folder that you may write to and that has free space."
    )

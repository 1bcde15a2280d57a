"""Compiles the packaged C source on demand, into the user's cache folder."""

import atexit
import functools
import hashlib
import os
import shutil
import subprocess
import tempfile
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

from platformdirs import user_cache_path

from bstag.errors import DeviceError
from firmware_if.protocol import FIRMWARE_SOURCE

MCU = "atmega2560"
_FIRMWARE_FLAGS = (f"-mmcu={MCU}", "-std=gnu11", "-O2", "-Wall", "-Wextra")
_COMPILE_S = 120.0


def build_firmware() -> Path:
    """Compile the firmware for the Arduino Mega 2560, unless that is done already.

    Returns:
        The Intel HEX file, in the user's cache folder (`~/.cache/bstag/firmware` on Linux).

    Raises:
        DeviceError: avr-gcc or avr-libc is missing.

    Examples:
        >>> build_firmware().read_text().splitlines()[-1]  # the format's end record
        ':00000001FF'
    """
    sources = sorted(FIRMWARE_SOURCE.glob("*.[chS]"))

    def compile_to(target: Path) -> None:
        require(missing_firmware_packages(), "building the board's firmware")
        elf = target.with_suffix(".elf")
        units = [source for source in sources if source.suffix != ".h"]
        run_compiler(["avr-gcc", *_FIRMWARE_FLAGS, *units, "-o", elf])
        run_compiler(["avr-objcopy", "-O", "ihex", "-j", ".text", "-j", ".data", elf, target])

    return cached(f"bstag-{MCU}.hex", sources, _FIRMWARE_FLAGS, compile_to)


def missing_firmware_packages() -> list[str]:
    """The Debian packages that building the firmware needs and this machine lacks."""
    if not (shutil.which("avr-gcc") and shutil.which("avr-objcopy")):
        return ["gcc-avr", "avr-libc"]
    return [] if has_header(["avr-gcc", f"-mmcu={MCU}"], "avr/io.h") else ["avr-libc"]


def has_header(compiler: Sequence[str], header: str) -> bool:
    """Whether this compiler finds this header."""
    probe = f"#include <{header}>\n".encode()
    command = [*compiler, "-E", "-x", "c", "-"]
    return subprocess.run(command, input=probe, capture_output=True).returncode == 0


def require(missing: Sequence[str], purpose: str) -> None:
    """Raise DeviceError, with the command that mends it, if any package is missing."""
    if missing:
        raise DeviceError(
            f"{purpose} needs tools that are not installed: run "
            f"`sudo apt install {' '.join(missing)}`, or put your system's equivalents on PATH"
        )


def run_compiler(command: Sequence[str | Path]) -> None:
    """Run one step of a build."""
    try:
        done = subprocess.run(
            command, capture_output=True, text=True, errors="replace", timeout=_COMPILE_S
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        raise DeviceError(f"{command[0]} did not run ({error}): install it again") from error
    if done.returncode:
        raise DeviceError(f"{command[0]} failed; check its installation:\n{done.stderr.strip()}")


def cached(
    name: str, sources: Iterable[Path], recipe: Iterable[str], make: Callable[[Path], None]
) -> Path:
    """The file that ``make`` writes, made once for each content of the sources and the recipe."""
    digest = hashlib.sha256("\0".join(recipe).encode())
    for source in sources:
        digest.update(source.read_bytes())
    target = (_cache_folder() / name).with_stem(f"{Path(name).stem}-{digest.hexdigest()[:16]}")
    if not target.is_file():
        # Made aside and renamed, so that programs which start together never see half a file.
        with tempfile.TemporaryDirectory(dir=target.parent) as scratch:
            fresh = Path(scratch, name)
            make(fresh)
            fresh.replace(target)
    return target


def _cache_folder() -> Path:
    folder = user_cache_path("bstag", appauthor=False) / "firmware"
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError:
        return _temporary_folder()
    return folder if os.access(folder, os.W_OK) else _temporary_folder()


@functools.cache
def _temporary_folder() -> Path:
    """For accounts with no home that they can write to."""
    folder = tempfile.mkdtemp(prefix="bstag-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return Path(folder)

"""Builds the program that runs the firmware in simavr."""

import platform
import shutil
import sys
from pathlib import Path

from bstag.errors import DeviceError
from firmware_if.build import cached, has_header, missing_firmware_packages, require, run_compiler
from firmware_if.protocol import FIRMWARE_SOURCE

_HARNESS = Path(__file__).with_name("harness.c")
# Not from pkg-config, whose entry for simavr wants libelf's headers as well.
_INCLUDES = ("-I/usr/include/simavr", "-I/usr/local/include/simavr")
_FLAGS = ("-O2", "-Wall", *_INCLUDES, "-lsimavr", "-lm")


def missing_packages() -> list[str]:
    """The Debian packages that the emulator needs and this machine lacks."""
    missing = missing_firmware_packages()
    if not (shutil.which("cc") and has_header(["cc"], "stdio.h")):
        return [*missing, "gcc", "libc6-dev", "libsimavr-dev"]
    return missing if has_header(["cc", *_INCLUDES], "sim_avr.h") else [*missing, "libsimavr-dev"]


def check_tools() -> None:
    """Raise DeviceError, naming all that is lacking in one go, unless the emulator can be built."""
    if platform.system() != "Linux":
        raise DeviceError(
            f"the board emulator runs on Linux, not on {sys.platform}: use a VM or WSL"
        )
    require(missing_packages(), "the board emulator")


def build_harness() -> Path:
    """The compiled harness.c."""
    check_tools()
    # It shares structures with libsimavr, so a new version of that needs a new build.
    simavr = [Path(flag.removeprefix("-I"), "sim_avr.h") for flag in _INCLUDES]
    sources = [_HARNESS, *sorted(FIRMWARE_SOURCE.glob("*.h")), *filter(Path.is_file, simavr)]

    def compile_to(target: Path) -> None:
        run_compiler(["cc", _HARNESS, "-I", FIRMWARE_SOURCE, *_FLAGS, "-o", target])

    return cached("bstag-simavr", sources, [*_FLAGS, platform.machine()], compile_to)

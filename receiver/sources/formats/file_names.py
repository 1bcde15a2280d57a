"""What SDR programs say of a recording in its name, or in a note beside it."""

import re
from pathlib import Path

from bstag.files.units import format_quantity
from receiver.sources.formats.contents import Contents

GQRX = re.compile(r"gqrx_\d{8}_\d{6}_(?P<center>\d+)_(?P<rate>\d+)_fc")
# 2_4MSps is 2.4 to some programs, and take 2 at 4 MS/s to a person, so it is not taken.
_RATE = re.compile(
    r"(?ai)(?<![a-z\d.])(?<!\d[_,](?=\d{1,3}[kmg]))(\d+(?:\.\d+)?)([kmg]?)sps(?![a-z])"
)
_RTL_433 = re.compile(r"(?a)_\d+(?:\.\d+)?M_(\d+)(k)$")
_PREFIXES = {"": 1, "k": 1e3, "m": 1e6, "g": 1e9}
_MAX_NOTE_BYTES = 1024


def add_from_name(contents: Contents, path: Path) -> None:
    """Gqrx, rtl_433, Universal Radio Hacker and SatDump use the name; a PortaPack uses FILE.TXT."""
    if contents.sample_rate_hz or contents.rate_problem:
        return
    note = path.with_suffix(".TXT")
    if note != path and note.is_file() and note.stat().st_size < _MAX_NOTE_BYTES:
        stated = dict(re.findall(rb"(\w+)=(\d{1,15})", note.read_bytes()))
        contents.sample_rate_hz = float(stated.get(b"sample_rate", 0)) or None
        contents.center_frequency_hz = float(stated.get(b"center_frequency", 0)) or None
    elif found := GQRX.match(path.name):
        contents.sample_rate_hz = float(found["rate"]) or None
        contents.center_frequency_hz = float(found["center"])
    elif (found := _RATE.search(path.stem) or _RTL_433.search(path.stem)) and float(found[1]):
        contents.sample_rate_hz = rate_hz = float(found[1]) * _PREFIXES[found[2].lower()]
        contents.rate_guess = (
            f"The sample rate, {format_quantity(rate_hz, 'S/s')}, was taken from the name of "
            f"{path}. If it is another, give --sample-rate."
        )

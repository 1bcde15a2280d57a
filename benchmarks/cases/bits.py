"""Tags that repeat bits: FSK beside a leaked carrier, and 125 kHz traces."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from tests.receiver.protocols.bits import tags

BITS = "FF80608BCBD7BF1C"
REPEATS = 64  # in a tile, which is written over and over with fresh noise


def _tile(code: str, chip: int, *keying: object) -> tuple[np.ndarray, int]:
    chips = np.tile(tags.line_code(tags.from_hex(BITS), code), REPEATS + 2)
    period = chips.size // (REPEATS + 2) * chip
    return tags.waveform(chips, chip, *keying, fine=2)[: (REPEATS + 1) * period], period


def _blocks(tile: np.ndarray, samples: int, sigma: float) -> Iterator[np.ndarray]:
    rng = np.random.default_rng(0)
    for start in range(0, samples, tile.size):
        yield (tile + sigma * rng.standard_normal(tile.size, np.float32))[: samples - start]


def fsk(folder: Path, samples: int) -> dict:
    """31 kbit/s on subcarriers of 188 and 281 kHz, at 2 MS/s, 30 dB under an offset carrier."""
    gamma, period = _tile("nrz", 64, "fsk", (6, 9))
    tile = tags.on_air(gamma[period:], 64, np.inf, offset=3217 / (REPEATS * period))
    with (path := folder / "fsk.ci16").open("wb") as file:
        for block in _blocks(100 * tile.view(float), 2 * samples, 100):
            block.round().astype("<i2").tofile(file)
    return {"recording": path, "sample_rate_hz": 2e6, "bits": f"0x{BITS}", "modulation": "fsk"}


def _trace(samples: int) -> Iterator[np.ndarray]:
    """Manchester at RF/64, AC-coupled and clipped."""
    gamma, period = _tile("manchester", 32)
    for block in _blocks(tags.proxmark(gamma, noise=0)[-REPEATS * period :], samples, 1):
        yield block.round().clip(-128, 127).astype(np.int8)


def lf(folder: Path, samples: int) -> dict:
    with (path := folder / "trace.bin").open("wb") as file:
        for block in _trace(samples):
            block.tofile(file)
    known = {"bits": f"0x{BITS}", "modulation": "manchester"}
    return {"recording": path, "sample_rate_hz": 125e3, "format": "ri8", **known}


def lf_text(folder: Path, samples: int) -> dict:
    """The same as a Proxmark saves it, one number a line."""
    lines = np.array([f"{value}\n" for value in range(-128, 128)], object)
    with (path := folder / "trace.txt").open("w") as file:
        for block in _trace(samples):
            file.write("".join(lines[block.astype(int) + 128]))
    known = {"bits": f"0x{BITS}", "modulation": "manchester"}
    return {"recording": path, "sample_rate_hz": 125e3, **known}


CASES = {"fsk": fsk, "125-khz": lf, "125-khz-text": lf_text}

"""Other people's recordings of real cards, beside their own answers."""

import csv

import numpy as np
import pytest
from scipy.signal import resample_poly

from bstag.errors import NoTagFoundError
from receiver.protocols.nfc import Nfc
from receiver.sources import ArraySource, open_recording

# Each gives the samples and their rate.
CHANGES = {
    "as recorded": lambda x, rng: (x, 10e6),
    "noisy and inverted": lambda x, rng: (rng.normal(12_000, 200, x.size) - x, 10e6),
    "2.4 MS/s": lambda x, rng: (resample_poly(x, 6, 25, padtype="edge"), 2.4e6),
    "IQ": lambda x, rng: (x * np.exp(0.4j * np.arange(x.size)) + 200, 10e6),
    "a spur at fc/16": lambda x, rng: (x + 100 * np.sin(0.5325 * np.arange(x.size)), 10e6),
    "edges only": lambda x, rng: (np.diff(x), 10e6),
}


def replies(source):
    try:
        return [burst.reply for burst in Nfc().read(source)]
    except NoTagFoundError:
        return []


@pytest.mark.parametrize("change", CHANGES)
def test_every_reply_and_no_other(shared, change):
    folder, rng = shared / "recordings" / "nfc", np.random.default_rng(0)
    with (folder / "replies.csv").open() as file:
        answers = list(csv.DictReader(file))
    assert answers
    for name in sorted({row["file"] for row in answers} | {"poll_ab_001.wav"}):
        blocks = open_recording(folder / name).blocks()
        stored = np.concatenate([block.samples[0].real for block in blocks])
        samples, rate_hz = CHANGES[change](stored, rng)
        found = replies(ArraySource(samples, rate_hz))
        rows = [row for row in answers if row["file"] == name]
        assert [(r["hex"], r["bit_rate"]) for r in found] == [
            (row["hex"], int(row["bit_rate"])) for row in rows
        ]
        for reply, row in zip(found, rows, strict=True):
            start = reply["start_sample"] * 10e6 / rate_hz
            assert start == pytest.approx(int(row["start_sample"]), abs=30)
            # Only the ATQA and the parts of a UID have no CRC.
            assert reply["crc_ok"] is (None if len(row["hex"]) in (4, 10) else True)


@pytest.mark.parametrize("rate_hz", [800e3, 2e6, 10e6])
def test_other_tags_are_not_nfc(shared, rate_hz):
    folder = shared / "recordings"
    paths = [*folder.glob("*.mat"), *folder.glob("*.cf32"), *folder.glob("lf/*.txt")]
    assert paths
    for path in paths:
        assert replies(open_recording(path, rate_hz)) == []

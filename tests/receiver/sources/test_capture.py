from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import sigmf

from bstag.errors import InputError
from receiver.sources import Block, CaptureWriter, SourceInfo, open_recording

FIXTURE = Path(__file__).parents[2] / "fixtures" / "v1" / "samples.sigmf-meta"
RAMP = (np.arange(16).reshape(2, 8) * (1 - 2j)).astype(np.complex64)
ADC = SourceInfo(1e6, channels=2, full_scale=2047, step=1)


@pytest.mark.parametrize(
    ("info", "scale", "datatype"),
    [(ADC, 1, "ci16_le"), (replace(ADC, step=None, full_scale=None), 0.1, "cf32_le")],
)
def test_a_capture_reads_back_exactly_and_is_valid_sigmf(tmp_path, info, scale, datatype):
    with CaptureWriter(tmp_path / "a.1", info, center_frequency_hz=915e6, metadata={}) as writer:
        for after_gap in False, False, True:
            writer.write(Block(scale * RAMP, after_gap))
        writer.metadata["bstag:seed"] = 7
    recording = open_recording(writer.path)
    blocks = list(recording.blocks())
    expected = np.tile(scale * RAMP, 3)
    assert np.array_equal(np.hstack([block.samples for block in blocks]), expected)
    assert [(block.samples.shape[1], block.after_gap) for block in blocks] == [(16, 0), (8, 1)]
    assert recording.info == replace(info, total_samples=24)
    assert (recording.metadata["bstag:seed"], recording.center_frequency_hz) == (7, 915e6)
    assert recording.warnings == []

    theirs = sigmf.fromfile(writer.path, autoscale=False)
    theirs.validate()
    assert theirs.datatype == datatype and np.array_equal(theirs.read_samples().T, expected)


def test_an_interrupted_capture_is_kept(tmp_path):
    with pytest.raises(KeyboardInterrupt), CaptureWriter(tmp_path / "a", ADC) as writer:
        writer.write(Block(RAMP))
        raise KeyboardInterrupt
    recording = open_recording(writer.path)
    assert np.array_equal(next(recording.blocks()).samples, RAMP)
    assert "stopped before its end" in recording.warnings[0]
    with pytest.raises(InputError, match="exists already"):
        CaptureWriter(tmp_path / "a", ADC)


def test_nothing_is_rounded_silently(tmp_path):
    with CaptureWriter(tmp_path / "a", ADC) as writer, pytest.raises(InputError, match="integers"):
        writer.write(Block(RAMP / 2))


def test_a_capture_of_format_1_opens():
    recording = open_recording(FIXTURE)
    assert recording.info == replace(ADC, total_samples=16)
    assert [block.after_gap for block in recording.blocks()] == [False, True]
    assert all(np.array_equal(block.samples, RAMP) for block in recording.blocks())

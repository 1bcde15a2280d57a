"""Samples through standard input and named pipes, and channels that take turns."""

import contextlib
import io
import os
import sys
import threading
import tracemalloc

import numpy as np
import pytest

from bstag.errors import InputError
from receiver.sources import open_recording, pipe


def carrier(count, cycles=0.01, seed=0):
    noise = np.random.default_rng(seed).standard_normal(2 * count).view(complex)
    return (np.exp(2j * np.pi * cycles * np.arange(count)) + 0.03 * noise).astype("c8")


def samples(recording):
    return np.hstack([block.samples for block in recording.blocks()])


@pytest.fixture
def fifo(tmp_path):
    """fifo(name, pieces) is a named pipe into which a thread writes the pieces."""

    def make(name, pieces):
        def write():
            with contextlib.suppress(BrokenPipeError), (tmp_path / name).open("wb") as file:
                file.writelines(pieces)

        os.mkfifo(tmp_path / name)
        threading.Thread(target=write, daemon=True).start()
        return tmp_path / name

    return make


def feed(monkeypatch, data):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(data)))


def test_a_stream_has_no_length_and_replays_its_head(fifo):
    x = carrier(100_000)
    data = x.tobytes() + b"\0"
    pieces = (data[start : start + 999] for start in range(0, len(data), 999))
    recording = open_recording(fifo("a.cf32", pieces), 48e3)
    assert recording.info.total_samples is None and recording.warnings == []
    next(recording.blocks())
    assert np.array_equal(samples(recording), [x]) and np.array_equal(samples(recording), [x])
    assert ["cut short" in text for text in recording.warnings] == [True]


def test_memory_is_bounded_and_a_second_pass_beyond_the_head_is_refused(fifo, monkeypatch):
    monkeypatch.setattr(pipe, "HEAD_BYTES", 2**22)
    monkeypatch.setattr(pipe, "_AHEAD_BYTES", 2**21)
    piece = carrier(2**17).tobytes()
    recording = open_recording(fifo("a", [piece] * 64), 1e6, "cf32")
    tracemalloc.start()
    count = sum(block.samples.size for block in recording.blocks())
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert count == 2**23 and peak < 2**24
    assert np.array_equal(next(recording.blocks()).samples[0, :999], carrier(2**17)[:999])
    with pytest.raises(InputError, match=r"twice beyond its first 4 MiB.*Save the samples"):
        samples(recording)


def test_a_stream_that_starts_with_silence_is_no_envelope(monkeypatch):
    feed(monkeypatch, bytes(2**20) + carrier(999).tobytes())
    assert not open_recording("-", 1e4, "cf32").info.magnitude_only


@pytest.mark.parametrize("save", [np.save, lambda file, x: np.savetxt(file, x)])
def test_other_formats_come_through_a_pipe_too(monkeypatch, save):
    save(file := io.BytesIO(), x := carrier(20_000))
    feed(monkeypatch, file.getvalue())
    recording = open_recording("-", 1e3)
    assert recording.info.total_samples == x.size and np.array_equal(samples(recording), [x])


@pytest.mark.parametrize(
    ("data", "format", "cause"),
    [
        (b"", "cf32", "standard input ended before any samples"),
        (carrier(9999).tobytes(), None, "^standard input does not say its format.*--format cf32"),
        (carrier(9999).tobytes(), "cu8", "^standard input does not look like cu8"),
    ],
    ids=["empty", "no format", "wrong format"],
)
def test_mistakes_name_the_stream(monkeypatch, data, format, cause):
    feed(monkeypatch, data)
    with pytest.raises(InputError, match=cause):
        open_recording("-", 1e3, format)


@pytest.mark.parametrize("cycles", [0, 0.01, 0.125])
@pytest.mark.parametrize("count", [2, 3, 4])
def test_channels_that_take_turns(tmp_path, monkeypatch, count, cycles):
    gains = [1, 0.6j, -0.8, 0.3][:count]
    x = np.array([gain * carrier(9000, cycles, n) for n, gain in enumerate(gains)], "c8")
    x.T.tofile(tmp_path / "a.cf32")
    feed(monkeypatch, x.T.tobytes())
    for path in tmp_path / "a.cf32", "-":
        recording = open_recording(path, 1e3, "cf32", channels=count)
        assert np.array_equal(samples(recording), x) and recording.warnings == []
    assert f"--channels {count}" in open_recording(tmp_path / "a.cf32", 1e3).warnings[0]


@pytest.mark.parametrize("cycles", [0, 1 / 8, 1 / 4, -1 / 3])
def test_a_cheap_radio_is_not_taken_for_several_channels(tmp_path, cycles):
    x = carrier(9000, cycles)
    (x + 0.07 * x.conj() + 0.5).astype("c8").tofile(tmp_path / "a.cf32")
    assert open_recording(tmp_path / "a.cf32", 1e3).warnings == []


def test_symbols_of_four_samples_are_not_taken_for_four_channels(tmp_path):
    symbols = np.random.default_rng(0).choice([1, -1], 2250)
    (np.repeat(symbols, 4) * carrier(9000)).astype("c8").tofile(tmp_path / "a.cf32")
    assert open_recording(tmp_path / "a.cf32", 1e3).warnings == []

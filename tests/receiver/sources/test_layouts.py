"""Binary files with headers of their own, and arrays whose rows are buffers or antennas."""

import io
import struct
import sys
import tarfile
import zlib

import numpy as np
import pytest
from scipy.io import savemat, wavfile

from bstag.errors import InputError
from receiver.sources import open_recording

RNG = np.random.default_rng(0)


def noise(*shape):
    return RNG.standard_normal((*shape, 2)) @ [1, 1j]


def clean(count=8192, cycles=0.0437):
    tag = np.repeat(RNG.choice([1, 1j, -1], count // 8), 8)
    return (2000 + 200 * tag) * np.exp(2j * np.pi * cycles * np.arange(count))


X = np.round(clean() + 50 * noise(8192))
PAIRS = X.view(float).reshape(-1, 2)
SHORTS = PAIRS.astype("<i2").tobytes()


def samples(recording):
    return np.hstack([block.samples for block in recording.blocks()])


def gaps(recording):
    return [start for start, block in recording.located_blocks() if block.after_gap]


def chunk(name, data, size=None):
    return name + struct.pack("<I", len(data) if size is None else size) + data


def wav(*chunks, bits=16, channels=2):
    stride = channels * bits // 8
    layout = struct.pack("<HHIIHH", 1, channels, 2_000_000, 2_000_000 * stride, stride, bits)
    return chunk(b"RIFF", b"WAVE" + chunk(b"fmt ", layout) + b"".join(chunks))


def sdriq(bits):
    head = struct.pack("<IQQII", 2_000_000, 915_000_000, 1_700_000_000_000, bits, 0)
    data = PAIRS.astype("<i2" if bits == 16 else "<i4").tobytes()
    return head + struct.pack("<I", zlib.crc32(head)) + data


def gnuradio_header(size, seconds):
    def entry(key, layout, *values):
        return struct.pack(f">3BH{len(key)}s{layout}", 9, 7, 2, len(key), key, *values)

    entries = [
        entry(b"strt", "BQ", 11, 149),
        entry(b"bytes", "BQ", 11, size),
        entry(b"rx_rate", "Bd", 4, 2e6),
        entry(b"rx_time", "BIBQBd", 12, 2, 11, 5, 4, seconds),
        entry(b"cplx", "B", 0),
        *(entry(key, "Bi", 3, n) for key, n in {b"type": 1, b"size": 4, b"version": 0}.items()),
    ]
    return b"".join(entries) + b"\x06"


def blue():
    head = struct.pack("<4s4s4s20xddi2s", b"BLUE", b"EEEI", b"EEEI", 512, len(SHORTS), 1000, b"CI")
    return (head.ljust(264, b"\0") + struct.pack("<d", 5e-7)).ljust(512, b"\0") + SHORTS + b"KEYS"


def iq_tar():
    fields = {"Clock": "2e+006", "Format": "complex", "DataType": "int16", "DataFilename": "a.bin"}
    xml = "".join(f"<{tag}>{value}</{tag}>" for tag, value in fields.items()).encode()
    with tarfile.open(fileobj=(file := io.BytesIO()), mode="w") as tar:
        for name, data in {"a.xml": xml, "a.bin": SHORTS}.items():
            entry = tarfile.TarInfo(name)
            entry.size = len(data)
            tar.addfile(entry, io.BytesIO(data))
    return file.getvalue()


HALF = len(SHORTS) // 2
FIRST, SECOND = SHORTS[:HALF], SHORTS[HALF:]
FILES = {
    "two data chunks": wav(chunk(b"data", FIRST), chunk(b"LIST", b"INFO"), chunk(b"data", SECOND)),
    "a chunk after the samples": wav(chunk(b"data", SHORTS), chunk(b"note", b"lab 2 ")),
    "a tag after the samples": wav(chunk(b"data", SHORTS)) + b"TAG".ljust(128),
    "a size left open": wav(chunk(b"data", SHORTS, 0x7FFFF000)),
    "SDRangel, 16 bits": sdriq(16),
    "SDRangel, 24 bits": sdriq(24),
    "GNU Radio": gnuradio_header(HALF, 0) + FIRST + gnuradio_header(HALF, 4096 / 2e6) + SECOND,
    "GNU Radio, killed": gnuradio_header(HALF, 0) + FIRST + gnuradio_header(0, 4096 / 2e6) + SECOND,
    "AU": struct.pack(">4s5I", b".snd", 24, 2**32 - 1, 3, 2_000_000, 2)
    + PAIRS.astype(">i2").tobytes(),
    "BLUE": blue(),
    "wv": b"{TYPE: SMU-WV,0}{CLOCK: 2e+06}{WAVEFORM-%d:#%b}" % (len(SHORTS) + 1, SHORTS),
    "iq-tar": iq_tar(),
}


@pytest.mark.parametrize("name", FILES)
def test_a_header_gives_format_and_rate(tmp_path, name):
    (tmp_path / "a.dat").write_bytes(FILES[name])
    recording = open_recording(tmp_path / "a.dat")
    assert np.array_equal(samples(recording), [X]) and gaps(recording) == []
    assert recording.info.sample_rate_hz == 2e6 and recording.warnings == []


@pytest.mark.parametrize("name", ["a size left open", "SDRangel, 24 bits", "AU", "GNU Radio"])
def test_a_header_in_a_pipe(monkeypatch, name):
    monkeypatch.setattr("receiver.sources.formats.piped._START_BYTES", (4096, 4096))
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(FILES[name])))
    recording = open_recording("-")
    assert np.array_equal(samples(recording), [X]) and recording.warnings == []
    assert (recording.info.total_samples is None) == (name != "GNU Radio")


def test_an_overflow_in_a_detached_header_is_a_gap(tmp_path):
    (tmp_path / "a.dat").write_bytes(SHORTS)
    (tmp_path / "a.dat.hdr").write_bytes(gnuradio_header(HALF, 0) + gnuradio_header(HALF, 0.5))
    recording = open_recording(tmp_path / "a.dat")
    assert np.array_equal(samples(recording), [X]) and gaps(recording) == [4096]
    assert "lost samples" in recording.warnings[0]


@pytest.mark.parametrize(
    ("data", "count", "note"),
    [
        (wav(chunk(b"data", SHORTS, 4000)), 8192, "leaves out its last 7,192 samples"),
        (wav(chunk(b"data", FIRST, len(SHORTS))), 4096, "4,096 samples are missing"),
        (wav(chunk(b"data", FIRST)) + wav(chunk(b"data", SECOND), channels=1), 4096, "left out"),
    ],
    ids=["stale", "cut", "joined"],
)
def test_a_wav_file_says_what_its_header_got_wrong(tmp_path, data, count, note):
    (tmp_path / "a.wav").write_bytes(data)
    recording = open_recording(tmp_path / "a.wav")
    assert np.array_equal(samples(recording), [X[:count]]) and note in recording.warnings[0]


@pytest.mark.parametrize("zero", [0, 128])
def test_8_bit_wav_signed_or_not(tmp_path, zero):
    data = (PAIRS // 32 + zero).astype(int).astype("u1").tobytes()
    (tmp_path / "a.wav").write_bytes(wav(chunk(b"data", data), bits=8))
    recording = open_recording(tmp_path / "a.wav")
    assert np.array_equal(samples(recording)[0], (PAIRS // 32) @ [1, 1j])
    assert len(recording.warnings) == (zero == 0)


def test_wav_channels_and_tuning(tmp_path):
    tuning = chunk(b"auxi", bytes(32) + struct.pack("<I", 915_000_000) + bytes(32))
    (tmp_path / "a.wav").write_bytes(wav(tuning, chunk(b"data", SHORTS)))
    recording = open_recording(tmp_path / "a.wav", variable="right")
    assert np.array_equal(samples(recording), [X.imag]) and recording.center_frequency_hz == 915e6
    envelope = np.round(abs(X))
    wavfile.write(tmp_path / "a.wav", 8000, np.c_[2 * noise(X.size).real, envelope].astype("i2"))
    recording = open_recording(tmp_path / "a.wav")
    assert np.array_equal(samples(recording), [envelope]) and "idle" in recording.warnings[0]
    wavfile.write(tmp_path / "a.wav", 8000, np.c_[PAIRS, 2 * PAIRS].astype("i2"))
    assert np.array_equal(samples(open_recording(tmp_path / "a.wav", channels=2)), [X, 2 * X])


@pytest.mark.parametrize(
    ("header", "dtype"),
    [
        (b"recorder 2.1\nsample rate: 2000000\n", "<i2"),
        (b"recorder 2.1\nsample rate: 2000000\n".ljust(512, b"\0"), "<f4"),
        (struct.pack("<4sIIII", b"IQRR", 1, 2_000_000, 2, 7), "<f4"),
        (struct.pack("<IIB", 8192, 1, 0), "<f4"),
    ],
)
def test_a_header_of_unknown_make_is_left_out(tmp_path, header, dtype):
    (tmp_path / "a.bin").write_bytes(header + PAIRS.astype(dtype).tobytes())
    recording = open_recording(tmp_path / "a.bin", 1e6, "cf32" if dtype == "<f4" else "ci16")
    assert np.array_equal(samples(recording), [X])
    assert f"first {len(header)} bytes" in recording.warnings[0]


@pytest.mark.parametrize("bits", [12, 14])
def test_an_adc_s_words_without_sign_extension(tmp_path, bits):
    pairs = np.round(PAIRS / 2).astype("<i2")
    (pairs & (2**bits - 1)).tofile(tmp_path / "a.ci16")
    recording = open_recording(tmp_path / "a.ci16", sample_rate_hz=1e6)
    np.testing.assert_array_equal(samples(recording)[0], pairs @ [1, 1j])
    [warning] = recording.warnings
    assert f"{bits} bits without sign extension" in warning


@pytest.mark.parametrize("cycles", [0, 0.0437])
def test_offset_binary_is_not_sign_extended(tmp_path, cycles):
    stored = np.round((clean(cycles=cycles) + 50 * noise(8192)) / 2) + (2048 + 2048j)
    stored.view(float).astype("<i2").tofile(tmp_path / "a.ci16")
    recording = open_recording(tmp_path / "a.ci16", sample_rate_hz=1e6)
    np.testing.assert_array_equal(samples(recording)[0], stored)


@pytest.mark.parametrize("cycles", [0, 0.0437, 0.31])
@pytest.mark.parametrize(("name", "dtype"), [("a.cf32", "<f4"), ("a.ci16", "<i2")])
def test_all_of_i_and_then_all_of_q_is_named(tmp_path, cycles, name, dtype):
    z = clean(cycles=cycles) + 50 * noise(8192)
    np.concatenate([z.real, z.imag]).astype(dtype).tofile(tmp_path / name)
    [warning] = open_recording(tmp_path / name, sample_rate_hz=1e6).warnings
    assert "all of I and then all of Q" in warning
    z.view(float).astype(dtype).tofile(tmp_path / name)
    assert not open_recording(tmp_path / name, sample_rate_hz=1e6).warnings


def test_32_bit_integers(tmp_path):
    (PAIRS * 2**19 + RNG.integers(2**19, size=PAIRS.shape)).astype("<i4").tofile(
        tmp_path / "a.cs32"
    )
    read = samples(open_recording(tmp_path / "a.cs32", 1e6))[0]
    assert read / read[0] == pytest.approx(X / X[0], abs=2e-3)
    with pytest.raises(InputError, match="Try --format ci32"):
        open_recording(tmp_path / "a.cs32", 1e6, "cf32")


@pytest.mark.parametrize(
    ("name", "rate_hz"),
    [
        ("gqrx_20260101_120000_915000000_1800000_fc.raw", 1.8e6),
        ("g001_433.92M_250k.cf32", 250e3),
        ("RTL-SDR-20260101_120000-915MHz-2MSps-2MHz.complex", 2e6),
        ("2026-01-01_12-00-00_2400000SPS_915000000Hz.cf32", 2.4e6),
        ("take_2_4MSps.cf32", None),
        ("tag_915M_80kBd.cf32", None),
    ],
)
def test_a_rate_in_the_name(tmp_path, name, rate_hz):
    X.astype("c8").tofile(tmp_path / name)
    if rate_hz:
        assert open_recording(tmp_path / name).info.sample_rate_hz == rate_hz
    else:
        with pytest.raises(InputError, match="does not say its sample rate"):
            open_recording(tmp_path / name)


def saved(folder, array, suffix="npy", **options):
    path = folder / f"a.{suffix}"
    np.save(path, array) if suffix == "npy" else savemat(path, {"x": array})
    return open_recording(path, 1e6, **options)


@pytest.mark.parametrize("suffix", ["npy", "mat"])
@pytest.mark.parametrize("cycles", [0, 0.0437, 0.125])
@pytest.mark.parametrize("count", [2, 8, 128])
def test_buffers_are_joined(tmp_path, suffix, cycles, count):
    x = np.round(clean(2**14, cycles) + 100 * noise(2**14))
    for array in x.reshape(count, -1), x.reshape(count, -1).T:
        recording = saved(tmp_path, array, suffix)
        assert np.array_equal(samples(recording), [x]) and gaps(recording) == []


def test_buffers_of_pairs_of_two_antennas_and_of_an_envelope(tmp_path):
    assert np.array_equal(samples(saved(tmp_path, PAIRS.reshape(8, -1, 2).astype("i2"))), [X])
    both = np.stack([X.reshape(8, -1), 2j * X.reshape(8, -1)], axis=1)
    assert np.array_equal(samples(saved(tmp_path, both)), [X, 2j * X])
    assert samples(saved(tmp_path, abs(X).reshape(4, -1))) == pytest.approx(abs(X)[None])


def test_samples_lost_between_buffers_are_gaps(tmp_path):
    recording = saved(tmp_path, X.reshape(8, -1)[:, :1015])
    assert gaps(recording) == list(range(1015, 8120, 1015)) and "lost" in recording.warnings[0]


@pytest.mark.parametrize("gains", [[1, 1j], [1, 0.5], [1, -1, 1j, -1j], np.arange(1, 9)])
@pytest.mark.parametrize("level", [10, 200])
def test_antennas_stay_antennas(tmp_path, gains, level):
    array = np.round(np.outer(gains, clean()) + level * noise(len(gains), 8192))
    recording = saved(tmp_path, array)
    assert np.array_equal(samples(recording), array) and recording.warnings == []


def test_rows_that_could_be_either_are_refused(tmp_path):
    array = np.round(clean(cycles=1 / 8) + 50 * noise(3, 8192))
    with pytest.raises(InputError, match="--channels 3 for antennas, or --channels 1 for buffers"):
        saved(tmp_path, array)
    assert np.array_equal(samples(saved(tmp_path, array, channels=3)), array)
    assert np.array_equal(samples(saved(tmp_path, array, channels=1)), [array.ravel()])


def test_buffers_as_columns_of_text_and_a_scope_in_a_workspace(tmp_path):
    np.savetxt(tmp_path / "a.txt", X.reshape(4, -1).T)
    assert np.array_equal(samples(open_recording(tmp_path / "a.txt", 1e6)), [X])
    drive = 3.3 * (abs(clean()) > 2100)
    savemat(tmp_path / "a.mat", {"A": drive, "B": np.round(abs(X)), "Tinterval": 5e-7})
    recording = open_recording(tmp_path / "a.mat")
    assert np.array_equal(samples(recording), [np.round(abs(X))])
    assert recording.info.sample_rate_hz == 2e6 and "only B was read" in recording.warnings[0]


def test_a_column_of_a_matrix_and_a_vector_of_times(tmp_path):
    savemat(tmp_path / "a.mat", {"scope": np.c_[abs(X), X.real, X.real**2], "other": X})
    with pytest.raises(InputError, match="--variable scope:NAME"):
        open_recording(tmp_path / "a.mat", 1e6, variable="scope")
    assert np.array_equal(samples(open_recording(tmp_path / "a.mat", 1, None, "scope:2")), [X.real])
    savemat(tmp_path / "a.mat", {"t_us": np.arange(X.size) / 2, "x": X})
    assert open_recording(tmp_path / "a.mat").info.sample_rate_hz == 2e6


@pytest.mark.parametrize(
    ("name", "count"),
    [
        ("buffers8.npy", 32768),
        ("stale_size.wav", 32768),
        ("signed_8bit.wav", 32768),
        ("inline_header.cfile", 32768),
        ("int32.cs32", 32768),
        ("int32.sdriq", 32768),
        ("pandas_complex.csv", 12288),
        ("time_msec.csv", 7999),
        ("vsa_xdelta.txt", 7988),
    ],
)
def test_the_shared_cases_hold_the_clean_samples(shared, name, count):
    truth = np.fromfile(shared / "cases" / "clean.cf32", "c8")[:count].astype(complex)
    silent = name in ("buffers8.npy", "int32.cs32", "pandas_complex.csv")
    recording = open_recording(shared / "cases" / name, 1e6 if silent else None)
    (read,) = samples(recording)
    assert recording.info.sample_rate_hz == 1e6
    assert read * (truth.std() / read.std()) == pytest.approx(truth, abs=0.02 * truth.std())


@pytest.mark.parametrize(
    "name",
    [
        "two_channels_drive",
        "increment",
        "blank_first_rows",
        "same_names",
        "settings_beside_samples",
    ],
)
def test_the_shared_scope_cases_hold_one_envelope(shared, name):
    truth = np.loadtxt(
        shared / "cases" / "scope_increment.csv", delimiter=",", skiprows=2, usecols=1
    )
    recording = open_recording(shared / "cases" / f"scope_{name}.csv")
    assert recording.info.sample_rate_hz == 1e6 and recording.info.magnitude_only
    skipped = 3 * (name == "blank_first_rows")
    assert samples(recording)[0, :5000] == pytest.approx(truth[skipped:][:5000], abs=6e-4)

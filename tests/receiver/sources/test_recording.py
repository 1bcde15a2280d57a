"""Files are written by other libraries (sigmf, scipy, numpy, wave) and read by ours."""

import contextlib
import gzip
import json
import pickle
import struct
import tarfile
import tracemalloc
import wave

import h5py
import numpy as np
import pytest
import sigmf
from scipy.io import savemat, wavfile

from bstag.errors import InputError
from receiver.sources import ArraySource, open_recording
from receiver.sources.formats.contents import BLOCK_SAMPLES


def signal(count=4096, seed=0, cycles=0.01):
    """A carrier with a tag on it and noise, within ±1."""
    rng = np.random.default_rng(seed)
    tag = np.repeat(rng.choice([0, 0.05], count // 8), 8)
    carrier = (0.5 + tag) * np.exp(2j * np.pi * cycles * np.arange(count) + 0.7j)
    return carrier + 0.02 * rng.standard_normal(2 * count).view(complex)


X = np.round(100 * signal(512))
PAIRS = X.view(float).reshape(-1, 2)
TIMES = np.arange(X.size) / 2e6


def samples(recording):
    return np.hstack([block.samples for block in recording.blocks()])


def read(path, **options):
    return samples(open_recording(path, 1e6, **options))


def write_pair(stem, data, captures=({"core:sample_start": 0},), **fields):
    info = {"datatype": "ci16_le", "sample_rate": 1e6, "version": "1.0.0"} | fields
    info = {f"core:{key}": value for key, value in info.items()}
    meta = stem.with_suffix(".sigmf-meta")
    meta.write_text(json.dumps({"global": info, "captures": captures, "annotations": []}))
    stem.with_suffix(".sigmf-data").write_bytes(data)
    return meta


WIDE = [
    f"{name}_{end}" for name in ("f32", "f64", "i32", "i16", "u32", "u16") for end in ("le", "be")
]


@pytest.mark.parametrize("number", [*WIDE, "i8", "u8"])
@pytest.mark.parametrize("kind", "cr")
def test_every_sigmf_datatype(tmp_path, kind, number):
    bits = int(number[1:].partition("_")[0])
    dtype = f"{'>' if number.endswith('be') else '<'}{number[0]}{bits // 8}"
    zero = 2 ** (bits - 1) if number[0] == "u" else 0
    stored, expected = (PAIRS + zero, X) if kind == "c" else (abs(X.real), abs(X.real))
    meta = write_pair(tmp_path / "a", stored.astype(dtype).tobytes(), datatype=kind + number)
    recording = open_recording(meta)
    assert np.array_equal(samples(recording), [expected])
    assert recording.info.magnitude_only == (kind == "r")
    assert recording.info.step == (None if number[0] == "f" else 1)


@pytest.mark.parametrize("name", ["a.b.sigmf-meta", "a.b.sigmf-data", "a.b"])
def test_either_file_of_a_pair_and_two_channels(tmp_path, name):
    both = np.stack([X, 2 * X], axis=1).view(float).astype("<i2")
    meta = write_pair(tmp_path / "a.b.c", both.tobytes(), num_channels=2)
    meta.write_text(meta.read_text(), "utf-16")
    assert np.array_equal(samples(open_recording(tmp_path / name)), [X, 2 * X])


@pytest.mark.parametrize("suffix", ["sigmf", "sigmf.gz", "sigmf.xz", "sigmf.zip"])
def test_archives_of_the_sigmf_package(tmp_path, suffix):
    described = sigmf.fromarray(X.astype(np.complex64))
    described.sample_rate = 2e6
    described.tofile(tmp_path / f"a.{suffix}")
    recording = open_recording(tmp_path / f"a.{suffix}")
    assert recording.info.sample_rate_hz == 2e6
    assert np.array_equal(samples(recording), [X])


def test_an_archive_of_several_recordings(tmp_path):
    for name, scale in ("near", 2), ("far", 1):
        write_pair(tmp_path / name, (scale * PAIRS).astype("<i2").tobytes())
    with tarfile.open(tmp_path / "a.sigmf", "w") as tar:
        for path in sorted(tmp_path.glob("*.sigmf-*")):
            tar.add(path, f"./day/{path.name}")
    with pytest.raises(InputError, match=r"far, near.*--variable"):
        read(tmp_path / "a.sigmf")
    assert np.array_equal(read(tmp_path / "a.sigmf", variable="near"), [2 * X])


def test_captures_with_headers_gaps_and_retuning(tmp_path):
    fields = [
        {"frequency": 915e6, "datetime": "2026-01-01T00:00:00Z"},
        {"frequency": 915e6, "datetime": "2026-01-01T00:00:00.000128Z"},
        {"frequency": 915e6, "global_index": 9000},
        {"frequency": 868e6, "datetime": "2026-01-01T00:00:05Z"},
    ]
    captures = [
        {f"core:{k}": v for k, v in (extra | {"sample_start": 128 * n, "header_bytes": 3}).items()}
        for n, extra in enumerate(fields)
    ]
    data = b"".join(b"HDR" + part.tobytes() for part in np.split(PAIRS.astype("<i2"), 4)) + b"END"
    recording = open_recording(write_pair(tmp_path / "a", data, captures, trailing_bytes=3))
    assert np.array_equal(samples(recording), [X])
    assert [block.after_gap for block in recording.blocks()] == [False, False, True, True]
    assert recording.center_frequency_hz == 915e6
    assert ["2 different frequencies" in text for text in recording.warnings] == [True]


RAW = {
    "cf32": lambda x: x.astype("<c8"),
    "ci16": lambda x: np.round(2000 * x.view(float)).astype("<i2"),
    "cu8": lambda x: np.round(127.5 + 127 * x.view(float)).astype("u1"),
    "ci8": lambda x: np.round(127 * x.view(float)).astype("i1"),
    "cf64": lambda x: x,
}


@pytest.mark.parametrize("true", RAW)
def test_a_wrong_format_names_the_right_one(tmp_path, true):
    path = tmp_path / "a.bin"
    RAW[true](signal()).tofile(path)
    with pytest.raises(InputError, match=f"Try --format {true}"):
        read(path)
    for given in RAW:
        try:
            said = " ".join(open_recording(path, 1e6, given).warnings)
        except InputError as error:
            said = str(error)
        assert said == "" if given == true else f"looks like {true}" in said


@pytest.mark.parametrize("name", RAW)
def test_the_right_format_is_never_doubted(tmp_path, name):
    rng = np.random.default_rng(1)
    noise = rng.standard_normal(8192).view(complex)
    plain = np.repeat(rng.choice([0.25, 0.5j], 1024), 4)
    burst = np.append(np.zeros(8192), signal())
    for x in noise / 5, noise / 80, plain, burst, signal(cycles=0), np.round(99 * signal()) / 128:
        RAW[name](x).tofile(tmp_path / "a.bin")
        assert open_recording(tmp_path / "a.bin", 1e6, name).warnings == []


def test_magnitudes_read_as_pairs_are_noticed(tmp_path):
    abs(signal()).astype("<f4").tofile(tmp_path / "a.cf32")
    assert "--format rf32" in open_recording(tmp_path / "a.cf32", 1e6).warnings[0]


def test_raw_scale_swap_and_a_last_sample_cut_short(tmp_path):
    (tmp_path / "a.CU8").write_bytes(bytes([0, 255, 128, 127, 9]))
    recording = open_recording(tmp_path / "a.CU8", "2.4 MS/s", swap_iq=True)
    assert samples(recording).tolist() == [[127.5 - 127.5j, -0.5 + 0.5j]]
    assert (recording.info.full_scale, recording.info.sample_rate_hz) == (127.5, 2.4e6)
    assert "cut short" in recording.warnings[0]


def test_nan_stretches_are_gaps_and_single_ones_are_bridged(tmp_path):
    clean = np.exp(0.3j * np.arange(BLOCK_SAMPLES + 100)).astype(np.complex64)
    x = clean.copy()
    x[0] = x[50] = np.inf
    x[100:200] = x[BLOCK_SAMPLES - 10 : BLOCK_SAMPLES] = np.nan
    x.tofile(tmp_path / "a.cf32")
    recording = open_recording(tmp_path / "a.cf32", 1e6)
    for _ in range(2):
        located = list(recording.located_blocks())
        starts = [(start, block.after_gap) for start, block in located]
        assert starts == [(0, False), (200, True), (BLOCK_SAMPLES, True)]
        assert np.allclose(located[0][1].samples, clean[:100], atol=1e-4)
        assert "110 were left out as gaps and 2 were filled in" in recording.warnings[0]


def test_memory_stays_flat(tmp_path):
    with (tmp_path / "a.ci16").open("wb") as file:
        file.write(PAIRS.astype("<i2").tobytes())
        file.truncate(2**26)
    recording = open_recording(tmp_path / "a.ci16", 1e6)
    tracemalloc.start()
    count = sum(block.samples.size for block in recording.blocks())
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert count == 2**24 and peak < 2**23


@pytest.mark.parametrize("dtype", ["u1", "i2", "i4", "f4", "f8"])
def test_wav(tmp_path, dtype):
    wavfile.write(tmp_path / "a.wav", 48000, (PAIRS + 128 * (dtype == "u1")).astype(dtype))
    recording = open_recording(tmp_path / "a.wav")
    assert np.array_equal(samples(recording), [X])
    assert recording.info.sample_rate_hz == 48000
    assert "says 48 kS/s" in open_recording(tmp_path / "a.wav", 1e6).warnings[0]


def test_mono_wav_of_24_bits_whose_recorder_was_stopped(tmp_path):
    with wave.open(str(tmp_path / "a.wav"), "wb") as file:
        file.setparams((1, 3, 8000, 0, "NONE", ""))
        file.writeframes(b"".join(int(v).to_bytes(3, "little", signed=True) for v in X.real))
    data = (tmp_path / "a.wav").read_bytes()
    (tmp_path / "a.wav").write_bytes(data[:40] + struct.pack("<I", 0) + data[44:])
    recording = open_recording(tmp_path / "a.wav")
    assert recording.info.magnitude_only and np.array_equal(samples(recording), [X.real])


@pytest.mark.parametrize(
    ("array", "expected"),
    [
        (X.astype(">c8"), [X]),
        (X[None, :], [X]),
        (PAIRS.astype("i2"), [X]),
        (PAIRS.T.copy(), [X]),
        (np.asfortranarray(PAIRS), [X]),
        (np.stack([X, 2 * X]), [X, 2 * X]),
        (np.column_stack([TIMES, PAIRS]), [X]),
        (np.column_stack([TIMES, X.real]), [X.real]),
        (X.real.astype(complex), [X.real]),
        (X.real * (1 + 1j), [X.real]),
    ],
)
@pytest.mark.parametrize("suffix", ["npy", "npz", "mat"])
def test_arrays_of_every_layout(tmp_path, array, expected, suffix):
    path = tmp_path / f"a.{suffix}"
    {"npy": np.save, "npz": np.savez, "mat": lambda p, a: savemat(p, {"x": a})}[suffix](path, array)
    recording = open_recording(path, 1e6)
    assert np.array_equal(samples(recording), expected)
    assert recording.info.magnitude_only == np.isrealobj(expected)


def test_a_workspace_with_one_signal(tmp_path):
    variables = {
        "t": TIMES,
        "taps": np.ones(9),
        "note": "hi",
        "rx": {"iq": X, "Fs": 2e6, "fc": 9e8},
    }
    savemat(tmp_path / "a.mat", variables)
    recording = open_recording(tmp_path / "a.mat")
    assert np.array_equal(samples(recording), [X])
    assert (recording.info.sample_rate_hz, recording.center_frequency_hz) == (2e6, 9e8)


def test_a_workspace_with_several(tmp_path):
    savemat(tmp_path / "a.mat", {"I": X.real, "Q": X.imag, "signal": X})
    with pytest.raises(InputError, match=r"I \(512\), Q \(512\), signal \(512\).*--variable"):
        read(tmp_path / "a.mat")
    with pytest.raises(InputError, match="Did you mean signal"):
        read(tmp_path / "a.mat", variable="Signal")
    assert np.array_equal(read(tmp_path / "a.mat", variable="I,Q"), [X])


def test_a_workspace_of_i_and_q_in_cells_or_with_an_interval(tmp_path):
    savemat(tmp_path / "a.mat", {"Q": X.imag, "t": TIMES, "I": X.real, "XDelta": 5e-7})
    recording = open_recording(tmp_path / "a.mat")
    assert np.array_equal(samples(recording), [X]) and recording.info.sample_rate_hz == 2e6
    savemat(tmp_path / "a.mat", {"runs": np.array([X, "note", X[:300]], object)})
    with pytest.raises(InputError, match=r"runs.1 \(512\), runs.3 \(300\)"):
        read(tmp_path / "a.mat")
    assert np.array_equal(read(tmp_path / "a.mat", variable="runs.3"), [X[:300]])


def test_a_workspace_of_version_7_3(tmp_path):
    with h5py.File(tmp_path / "a.mat", "w", userblock_size=512) as file:
        pairs = X.view([("real", float), ("imag", float)])
        file.create_dataset("rx/iq", data=pairs[None], compression="gzip")
        file["rx/Fs"] = [[2e6]]
        file["note"] = np.arange(999, dtype=np.uint16) % 128
        file["note"].attrs["MATLAB_class"] = np.bytes_("char")
    with (tmp_path / "a.mat").open("rb+") as file:
        file.write(b"MATLAB 7.3 MAT-file, Platform: GLNXA64")
    recording = open_recording(tmp_path / "a.mat")
    assert np.array_equal(samples(recording), [X]) and recording.info.sample_rate_hz == 2e6


def test_hdf5_with_a_rate_as_attribute_and_no_other_file_read(tmp_path):
    X.tofile(tmp_path / "other.bin")
    with h5py.File(tmp_path / "other.h5", "w") as file:
        file["x"] = X
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["iq"] = X
        file["iq"].attrs["sample_rate"] = 2e6
        file["link"] = h5py.ExternalLink(tmp_path / "other.h5", "x")
        file.create_dataset("outside", X.shape, X.dtype, external=str(tmp_path / "other.bin"))
    recording = open_recording(tmp_path / "a.h5")
    assert np.array_equal(samples(recording), [X]) and recording.info.sample_rate_hz == 2e6


@pytest.mark.parametrize("scale", [2.0**-100, 2.0**100])
def test_extreme_levels_are_brought_near_1(tmp_path, scale):
    assert np.array_equal(samples(ArraySource(X * scale**2, 1e6)), [X / 64])
    np.save(tmp_path / "a.npy", X * scale)
    assert np.array_equal(read(tmp_path / "a.npy"), [X / 64])


def test_a_corrupt_word_counts_as_infinite(tmp_path):
    np.save(tmp_path / "a.npy", np.where(np.arange(X.size) == 99, 1e30, X))
    recording = open_recording(tmp_path / "a.npy", 1e6)
    assert abs(samples(recording)[0, 99] - X[99]) < 15 and "1 were filled" in recording.warnings[0]


@pytest.mark.parametrize("value", [np.nan, np.inf, 1e30])
def test_an_array_with_a_corrupt_value_is_refused(value):
    with pytest.raises(InputError, match="NaN, infinite or wildly large"):
        ArraySource(np.append(X, value), 1e6)


def test_metadata_may_exceed_the_limit_for_text(tmp_path):
    meta = write_pair(tmp_path / "a", PAIRS.astype("<i2").tobytes(), description="a" * 2**26)
    assert np.array_equal(read(meta), [X])


def test_step_and_full_scale_follow_the_scaling(tmp_path):
    (PAIRS * 2**24).astype("<i4").tofile(tmp_path / "a.ci32")
    recording = open_recording(tmp_path / "a.ci32", 1e6)
    assert np.array_equal(samples(recording), [X / 64])
    assert recording.info.step == 2**-30 and recording.info.full_scale == pytest.approx(2)


def test_a_magnitude_on_one_rail_of_cu8(tmp_path):
    np.column_stack([abs(X) + 128, np.full(X.size, 128)]).astype("u1").tofile(tmp_path / "a.cu8")
    assert open_recording(tmp_path / "a.cu8", 1e6).info.magnitude_only


def test_samples_that_belie_their_description_are_noticed(tmp_path):
    def warnings(path):
        return " ".join(open_recording(path, 1e6).warnings)

    floats = signal().astype("c8")
    assert "look like cf32" in warnings(write_pair(tmp_path / "a", floats.tobytes()))
    assert not warnings(write_pair(tmp_path / "a", floats.tobytes(), datatype="cf32_le"))
    two = write_pair(tmp_path / "a", floats.tobytes(), datatype="rf32_le", num_channels=2)
    assert "set core:datatype to cf32_le" in warnings(two)
    np.save(tmp_path / "a.npy", floats.view("f4"))
    assert "I and Q in turn" in warnings(tmp_path / "a.npy")
    np.save(tmp_path / "a.npy", abs(floats))
    assert not warnings(tmp_path / "a.npy")


class Marker:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return self.path.touch, ()


@pytest.mark.parametrize(("save", "suffix"), [(np.save, "npy"), (np.savez, "npz")])
def test_objects_are_never_unpickled(tmp_path, save, suffix):
    save(tmp_path / f"a.{suffix}", np.array([Marker(tmp_path / "loaded")]))
    with pytest.raises(InputError, match="Python objects"):
        read(tmp_path / f"a.{suffix}")
    assert not (tmp_path / "loaded").exists()


def lines(template, header="", comma=False):
    rows = (template.format(i=x.real / 4, q=x.imag / 4, t=n / 2, n=n) for n, x in enumerate(X))
    body = "\n".join(rows)
    return header + (body.replace(".", ",") if comma else body) + "\n"


@pytest.mark.parametrize(
    "text",
    [
        lines("{i} {q}"),
        lines("{i:.6e},{q:.6e},\n"),
        lines("{q};{i}", "Capture 3, lab 2\n\nQ;I\n", comma=True),
        lines("{i}\t{q}", comma=True),
        lines("({i}{q:+}j)", "# samples\n"),
        lines("{i}{q:+}i", comma=True),
        lines("  {i} + {q}i").replace("+ -", "- "),
        lines("{n},{i},{q}", ",real,imag\n"),
        lines("run one,{i},{q}", "note,I,Q\n") + "run one,0.",
        lines('"{i}","{q}"').replace(".", ","),
        lines("{i}{q:+}i,").replace("\n", "") + "\n",
    ],
    ids=range(11),
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_text(tmp_path, text, encoding):
    (tmp_path / "a.txt").write_text(text, encoding, newline="\r\n")
    assert np.array_equal(read(tmp_path / "a.txt"), [X / 4])


def test_text_with_a_time_column(tmp_path):
    (tmp_path / "a.dat").write_text(lines("{t},{i}", "Time (µs),Channel A (V)\n"), "cp1252")
    recording = open_recording(tmp_path / "a.dat")
    assert recording.info.sample_rate_hz == 2e6 and recording.info.magnitude_only
    assert np.array_equal(samples(recording), [X.real / 4])


@pytest.mark.parametrize(
    ("name", "content", "options", "cause"),
    [
        ("a.cf32", bytes(80), {"sample_rate_hz": None}, "--sample-rate"),
        ("a.cf32", bytes(80), {"sample_rate_hz": 0}, "positive"),
        ("a.cf32", bytes(80), {"format": "cf23"}, "Did you mean cf32"),
        ("a.cf32", bytes(80), {"variable": "x"}, "no variables"),
        ("a.cf32", b"", {}, "empty"),
        ("a.cf32", np.full(99, np.nan, "c8").tobytes(), {}, "every sample"),
        ("a.bin", b"RIFF\0\0\0\0WAVE", {"format": "ci16"}, "looks like wav"),
        ("a.bin", b"0.5 0.25\n" * 99, {"format": "cf32"}, "looks like text"),
        ("a.wav", b"RIFF\0\0\0\0WAVE", {}, "WAV header"),
        ("a.sigmf-data", bytes(80), {}, "no a.sigmf-meta"),
        ("a.sigmf-meta", b'{"global": {}}', {}, "no samples beside"),
        ("a.sigmf-meta", b'{"global": {"bstag:format_version": 2}}', {}, "newer bstag"),
        ("a.mat", b"MATLAB 7.3 MAT-file".ljust(512) + b"\x89HDF\r\n\x1a\n", {}, "damaged"),
        ("a.mat", b"# Created by Octave 8.4.0\n", {}, "Octave's text format.*'-v7'"),
        ("a.cf32.gz", gzip.compress(bytes(800)), {"format": "cf32"}, "compressed. Unpack"),
        ("a.trc", b"#9000000346WAVEDESC" + bytes(400), {}, "oscilloscope's.*as CSV"),
        ("a.bin", b"AG10\x90\1\0\0\1\0\0\0" + bytes(388), {}, "oscilloscope's.*as CSV"),
        ("a.npy", pickle.dumps(X), {}, "pickle, which is never loaded"),
        ("a.cf32", pickle.dumps(X, 2), {}, "pickle, which is never loaded"),
        ("a.sigmf-collection", b'{\n "collection": {}}', {}, "collection. Give the .sigmf-meta"),
        ("a.txt", b"1,5\n2,25\n" * 9, {}, "decimal comma"),
        ("a.txt", b"1 2\n3 x\n4 5\n", {}, "line 2"),
        ("a.csv", b"mag,phase\n1.0,2\n1.5,3\n", {}, "angle"),
        ("a.csv", b"a,b\n1.0,2\n1.5,3\n", {}, "ambiguous"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_mistakes_get_cause_and_remedy(tmp_path, name, content, options, cause):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=cause):
        samples(open_recording(tmp_path / name, **{"sample_rate_hz": 1e6} | options))


def damaged_files(folder, rng, count):
    """Files of every format with bytes changed or cut off."""
    pairs = PAIRS[:16].astype("<i2")
    captures = [{"core:sample_start": 0}, {"core:sample_start": 8, "core:global_index": 9}]
    write_pair(folder / "a", pairs.tobytes(), captures)
    with tarfile.open(folder / "a.sigmf.gz", "w:gz") as tar:
        for name in "a.sigmf-meta", "a.sigmf-data":
            tar.add(folder / name, name)
    wavfile.write(folder / "a.wav", 8000, pairs)
    np.save(folder / "a.npy", pairs)
    np.savez(folder / "a.npz", pairs)
    savemat(folder / "a.mat", {"x": X[:16]}, do_compression=True)
    savemat(folder / "b.mat", {"s": {"x": X[:4], "name": "a"}})
    np.savetxt(folder / "a.csv", pairs, "%.1f", ",", header="I,Q")
    for path in sorted(folder.iterdir()):
        whole = np.fromfile(path, np.uint8)
        for _ in range(count):
            data = whole[: rng.integers(whole.size)] if rng.random() < 0.2 else whole
            data = np.append(data, whole[:1])
            data[rng.integers(data.size, size=2)] = rng.choice([*b'\0\xff,-9"[e ', *whole[:32]], 2)
            data.tofile(path)
            yield path
        whole.tofile(path)


def test_damaged_files_give_samples_or_a_message(tmp_path):
    for path in damaged_files(tmp_path, np.random.default_rng(0), 60):
        with contextlib.suppress(InputError):
            assert np.isfinite(read(path)).all()

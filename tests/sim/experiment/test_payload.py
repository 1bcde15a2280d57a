import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from bstag.coding import CodingSettings
from bstag.constellation import Constellation, qam
from bstag.errors import InputError
from bstag.frames import DATA, FrameFormat, fill_frames
from receiver.symbols import Symbols
from sim.experiment.payload import Collector
from sim.results.link import LinkResult
from sim.transmission.payload import encode, safe_name
from sim.transmission.reception import Reception

FILE = np.random.default_rng(0).bytes(2000)
RESULT = LinkResult.model_construct(snr_db=15.0, warnings=["earlier"])


class Link:
    """A transmission over y = Γ + w, whose pilots repeat several times."""

    def __init__(self, name="photo.png"):
        self.rng = np.random.default_rng(1)
        self.encoded = encode(
            FILE, name, qam(16), Reception(15), CodingSettings(frame_symbols=2048)
        )
        frames = FrameFormat(frame_symbols=512)
        self.known = frames.known_states(self.encoded.constellation, 1024, self.rng)
        self.size = frames.symbols_for(self.encoded.states.size)
        self.sent = fill_frames(self.known, self.encoded.states, self.size)

    def stretch(self, start, stop, turn=1):
        index = np.arange(start, stop)
        learned = Constellation(turn * qam(16).gamma, measured=True)
        noise = self.rng.standard_normal((index.size, 2)) @ [1, 1j] * np.sqrt(10**-1.5 / 2)
        y = learned.gamma[self.sent[index % self.size]] + noise
        return Symbols(index, y, self.known[index % self.size % 1024] != DATA, learned, 10**-1.5)

    def collect(self, stretches, folder=None):
        descriptor = json.loads(json.dumps(self.encoded.descriptor))
        collector = Collector(descriptor, self.known, self.size)
        for stretch in stretches:
            collector.add(stretch)
        return collector.finish(RESULT, folder)


@pytest.fixture(scope="module")
def link():
    return Link()


def test_each_stretch_is_decoded_with_its_own_states(link, tmp_path):
    stretches = [link.stretch(0, 1500), link.stretch(1500, 1500), link.stretch(1502, link.size, 1j)]
    result = link.collect(stretches, tmp_path)
    assert Path(result.payload_file) == tmp_path / "received" / "photo.png"
    assert Path(result.payload_file).read_bytes() == FILE
    assert result.goodput_bits == 8 * len(FILE) / link.size
    assert (result.frame_errors, result.failed_frames, result.warnings) == (0, [], ["earlier"])


def test_a_looped_transmission_may_be_joined_anywhere(link):
    assert link.collect([link.stretch(3000, 3000 + 2 * link.size)]).frame_errors == 0


def test_a_repeat_never_replaces_what_arrived_first(link):
    repeat = link.stretch(link.size, 2 * link.size)
    result = link.collect([link.stretch(0, link.size), replace(repeat, y=-repeat.y)])
    assert result.frame_errors == 0


def test_amplitudes_reach_the_decoder(link):
    stretch = link.stretch(0, link.size)
    tripled = replace(stretch, y=3 * stretch.y, noise_variance=9 * stretch.noise_variance)
    assert link.collect([replace(tripled, amplitude=np.full(link.size, 3.0))]).frame_errors == 0
    assert link.collect([tripled]).frame_errors > 0


def test_a_gap_leaves_a_partial_file_and_none_under_the_real_name(link, tmp_path):
    whole = link.collect([link.stretch(0, link.size)], tmp_path)
    result = link.collect([link.stretch(0, link.size - 900)], tmp_path)
    assert (result.failed_frames, result.payload_file) == ([2], None)
    assert 0.6 < result.goodput_bits / whole.goodput_bits < 0.7
    (partial,) = (tmp_path / "received").iterdir()
    assert partial.name == "photo.png.partial"
    assert partial.read_bytes()[:1200] == FILE[:1200]
    assert "(frame 2)" in result.warnings[1]
    assert "never arrived" in result.warnings[1]


def test_nothing_received_writes_nothing(link, tmp_path):
    result = link.collect([], tmp_path)
    assert (result.frame_errors, result.goodput_bits) == (3, 0)
    assert not list(tmp_path.iterdir())


def test_a_description_that_does_not_fit_the_transmission_is_refused(link):
    with pytest.raises(InputError, match="more symbols than were sent"):
        Collector(link.encoded.descriptor, link.known, link.size - 1)


@pytest.mark.parametrize(
    ("name", "safe"),
    [
        ("Größe µ.txt", "Größe µ.txt"),
        (".profile", ".profile"),
        ("../../result.json", "result.json"),
        ("C:report.html", "C_report.html"),
        ("a\nb\udcff. ", "a_b_"),
        ("", "payload"),
        ("é" * 300 + ".bin", "é" * 98 + ".bin"),
    ],
)
def test_names_are_made_safe(name, safe):
    assert safe_name(name) == safe


@pytest.mark.parametrize("data", [b"", FILE], ids=["empty", "2 kB"])
def test_a_file_arrives_from_the_run_and_from_its_capture_alone(cli, data):
    Path("result.json").write_bytes(data)
    sent = cli("run", "ideal", "--payload", "result.json", "--save-capture", "--out", "a", "--json")
    Path("result.json").unlink()
    again = cli("analyze", "a/capture.sigmf-meta", "--out", "b", "--json")
    for outcome in (sent, again):
        assert (outcome.code, outcome.json["frame_errors"]) == (0, 0), outcome.err
        assert Path(outcome.json["payload_file"]).read_bytes() == data
    assert sent.json["goodput_bits"] == again.json["goodput_bits"] < sent.json["net_rate_bits"]


@pytest.mark.parametrize(
    ("options", "least_bits"),
    [
        ("ideal --snr-db 20 --set tag.alphabet=apsk@20", 0.9 * 5.58),
        ("ideal --snr-db 10 --set tag.alphabet=apsk@10", 0.9 * 2.93),
        ("bistatic --snr-db 20 --set tag.file=ladder-ideal", 4.9),
    ],
)
def test_200_kilobytes_arrive_near_capacity(cli, options, least_bits):
    data = np.random.default_rng(2).bytes(200_000)
    Path("big.bin").write_bytes(data)
    result = cli("run", *options.split(), "--payload", "big.bin", "--json").json
    assert Path(result["payload_file"]).read_bytes() == data
    assert least_bits < result["goodput_bits"] < result["net_rate_bits"]


def test_three_decibels_below_the_design_is_a_failure(cli):
    Path("f.bin").write_bytes(FILE)
    options = "--snr-db 17 --set coding.design_snr_db=20 --out a --json"
    outcome = cli("run", "ideal", "--payload", "f.bin", *options.split())
    assert outcome.code != 0
    assert (outcome.json["failed_frames"], outcome.json["payload_file"]) == ([0], None)
    assert "built for 20.0 dB" in outcome.err
    assert not list(Path("a").rglob("f.bin"))

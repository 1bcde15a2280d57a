"""``bstag monitor`` on a stream from any radio."""

import os
import threading
from types import SimpleNamespace

import numpy as np
import pytest

from bstag.errors import NoTagFoundError
from receiver import ArraySource
from sim.experiment import watching

RATE_HZ, PER_SYMBOL = 100e3, 10
TOLD = ["--sent", "pattern.csv", "--symbol-rate", "10k", "--sample-rate", "100k", "--format", "cu8"]


@pytest.fixture
def feed(tmp_path):
    """A named pipe of bytes like rtl_sdr's: half a second each of a QPSK tag at these SNRs."""
    rng = np.random.default_rng(0)
    pattern = 1j ** rng.integers(4, size=500)
    rows = "".join(f"{point.real:.0f},{point.imag:.0f}\n" for point in pattern)
    (tmp_path / "pattern.csv").write_text("gamma_re,gamma_im\n" + rows)
    os.mkfifo(pipe := tmp_path / "samples")

    def start(*snrs_db):
        tag = np.tile(pattern, 10).repeat(PER_SYMBOL)
        signal = np.concatenate([10 ** (snr_db / 20) * tag for snr_db in snrs_db])
        signal = (signal + 50) * np.exp(0.2j * np.arange(signal.size))
        signal += rng.normal(0, (PER_SYMBOL / 2) ** 0.5, (signal.size, 2)) @ [1, 1j]
        data = np.rint(signal.view(float) + 127.5).astype(np.uint8).tobytes()
        threading.Thread(target=pipe.write_bytes, args=[data], daemon=True).start()
        return pipe

    return start


def test_the_readings_follow_the_stream_and_outlast_a_lost_tag(cli, feed, monkeypatch):
    monkeypatch.setattr(watching, "time", SimpleNamespace(monotonic=lambda: 0))
    outcome = cli("monitor", feed(20, -100, 10), *TOLD)
    assert outcome.code == 0, outcome.err
    strong, lost, weak = (line.split() for line in outcome.out.splitlines())
    assert (float(strong[1]), float(weak[1])) == pytest.approx((20, 10), abs=0.5)
    assert lost[1:3] == ["no", "tag"]


def test_json_is_one_reading(cli, feed):
    reading = cli("monitor", feed(15), *TOLD, "--json").json
    assert (reading["source"], reading["tx_gain_db"]) == ("recording", None)
    assert reading["rate_bits"] == pytest.approx(2, abs=0.02)
    assert reading["headroom_db"] == pytest.approx(20 * np.log10(127.5 / 64), abs=1)


def test_a_slow_receiver_passes_over_the_past_to_stay_live(monkeypatch):
    seen, clock = [], SimpleNamespace(monotonic=lambda: 2.5 * len(seen))

    def slow(_, piece):
        seen.append(round(next(piece.blocks()).samples[0, 0].real))
        raise NoTagFoundError

    monkeypatch.setattr(watching, "time", clock)
    monkeypatch.setattr(watching, "score_protocol", slow)
    source = ArraySource(np.arange(1, 10).repeat(100) + 0j, 100, block_samples=230)
    assert len(list(watching.watch_stream(source, object(), 1))) == 5
    assert seen == [1, 4, 7, 8, 9]  # nothing newer follows the last ones


@pytest.mark.parametrize("words", [["-", "--uri", "ip:127.0.0.1:1"], ["--format", "cu8"]])
def test_the_options_of_a_pipe_and_of_a_pluto_do_not_mix(cli, words):
    assert "give the options of one" in cli("monitor", *words).err

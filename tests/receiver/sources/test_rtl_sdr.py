"""The real rtl_sdr program feeds `bstag analyze -`. Only the dongle behind it is a stand-in."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest


def test_rtl_sdr_feeds_analyze(need, cli, tmp_path, monkeypatch):
    rng, count, sps = np.random.default_rng(0), 2**17, 16
    pattern = rng.choice([1, 1j, -1, -1j], 128)
    tag = np.resize(np.repeat(pattern, sps), count)
    noise = 5 * rng.standard_normal((count, 2)) @ [1, 1j]
    x = (80 + 8 * tag) * np.exp(2j * np.pi * np.arange(count) * 41 / 1024) + noise
    np.round(127.5 + x.view(float)).astype("u1").tofile(tmp_path / "air.cu8")
    np.savetxt(tmp_path / "sent.csv", pattern)
    library, source = tmp_path / "dongle.so", Path(__file__).with_name("dongle.c")
    subprocess.run([need("cc"), "-shared", "-fPIC", "-o", library, source], check=True)

    command = [need("rtl_sdr"), "-f", "915e6", "-s", "250e3", "-g", "30", "-n", "4e5", "-"]
    environment = {"LD_PRELOAD": str(library), "DONGLE_FILE": str(tmp_path / "air.cu8")}
    with subprocess.Popen(command, stdout=subprocess.PIPE, env=environment, text=True) as radio:
        monkeypatch.setattr(sys, "stdin", radio.stdout)
        options = "--format cu8 --sample-rate 250k --sent sent.csv --symbol-rate 15625 --json"
        outcome = cli("analyze", "-", *options.split())
    assert outcome.code == 0, outcome.err
    assert outcome.json["snr_db"] == pytest.approx(10 * np.log10(8**2 * sps / 50), abs=0.5)
    assert outcome.json["rate_bits"] > 1.95

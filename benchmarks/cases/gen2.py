"""Gen2 at 2 MS/s: inventories with no pause but those that the standard asks for.

``gen2-real`` repeats a real recording at 800 kS/s, where ``../shared`` has it.
"""

from functools import partial
from pathlib import Path

import numpy as np
from scipy.io import loadmat

from tests.receiver.protocols.gen2.air import Air, bits_of, epc_reply

RATE_HZ = 2e6
ROUND_S = 0.25
REAL = Path(__file__).resolve().parents[3] / "shared" / "recordings" / "gen2_miller2_iq.mat"


def write(folder, samples, link_hz, cycles):
    """One round of inventories, repeated under fresh noise. A carrier 30 kHz off centre."""
    rng = np.random.default_rng(0)
    air = Air(link_hz, cycles).wait(1e-3)
    while air.now_s < ROUND_S:
        rn16 = bits_of(rng.bytes(2).hex())
        air.command("1000000000000000010000", query=True).reply(rn16)
        air.command("01" + rn16).reply(epc_reply(rng.bytes(12).hex()))
    clean = air.samples(RATE_HZ, rng, snr_db=300)
    sigma = np.sqrt(RATE_HZ / (2 * link_hz) / 10**2 / 2)  # 20 dB a chip
    path = folder / "gen2.ci16"
    with path.open("wb") as file:
        for first in range(0, samples, clean.size):
            turned = clean * np.exp(2j * np.pi * 30e3 / RATE_HZ * (first + np.arange(clean.size)))
            noisy = turned.view(float) + sigma * rng.standard_normal(2 * clean.size)
            file.write((200 * noisy).round().astype("<i2").tobytes())
    return {"recording": path, "protocol": "gen2", "sample_rate_hz": RATE_HZ}


def real(folder, samples):
    once, path = loadmat(REAL)["rfid_signal"].ravel(), folder / "gen2.cf32"
    np.resize(once.astype("<c8"), samples).tofile(path)
    return {"recording": path, "protocol": "gen2", "sample_rate_hz": 8e5}


CASES = {
    "gen2": partial(write, link_hz=160e3, cycles=2),
    "gen2-fm0": partial(write, link_hz=40e3, cycles=1),
    **({"gen2-real": real} if REAL.exists() else {}),
}

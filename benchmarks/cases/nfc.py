"""NFC at 10 MS/s: magnitudes of every technology, the same as IQ, and type A at its densest."""

import wave
from functools import partial

import numpy as np

from tests.receiver.protocols.nfc.field import exchange, field, record

RATE_HZ = 10e6
MIXED = ["A106"] * 6 + ["A212", "A424", "A848", "B106", "B424", "F212", "F424", "V26"]


def write(folder, samples, modes, pause, offset_hz=None):
    """One round of exchanges, repeated under fresh noise. ``pause`` counts carrier periods."""
    rng = np.random.default_rng(0)
    events = [event for mode in modes for event in exchange(mode, rng, rng.integers(1, 17))]
    clean = record(field(events, 0.2, pause), RATE_HZ, rng, 0, offset_hz, bandwidth_hz=2e6)
    rails = clean.view(np.float32)
    path = folder / "nfc.wav"
    with wave.open(str(path), "wb") as file:
        file.setparams((rails.size // clean.size, 2, int(RATE_HZ), 0, "NONE", ""))
        for _ in range(max(round(samples / clean.size), 1)):
            noisy = rails + 0.01 * rng.standard_normal(rails.size, np.float32)
            file.writeframes((8000 * noisy).astype("<i2").tobytes())
    return {"recording": path, "protocol": "nfc"}


CASES = {
    "nfc": partial(write, modes=MIXED, pause=13_560),  # 1 ms between frames
    "nfc-iq": partial(write, modes=MIXED, pause=13_560, offset_hz=1e6),
    "nfc-dense": partial(write, modes=["A106"] * 12, pause=1_200),  # ISO 14443 asks for 1,172
}

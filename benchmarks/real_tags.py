"""The table of real tags in docs/real-tags.md, from other people's recordings in ../shared.

python -m benchmarks.real_tags
"""

from pathlib import Path

import sim

FOLDER = Path(__file__).resolve().parents[2] / "shared" / "recordings"
Q5 = {"bits": "0x000102030405060708090A0B", "sample_rate_hz": 125e3}
TAGS = {
    "gen2_over": "Gen2, cut off",
    "gen2": "Gen2",
    "nfc": "NFC",
    "lf": "125 kHz",
    "fsk": "home-built",
}
RECORDINGS = {
    "gen2_fm0_envelope.mat": {"protocol": "gen2", "sample_rate_hz": 2e6},
    "gen2_miller2_iq.mat": {"protocol": "gen2", "sample_rate_hz": 800e3},
    "gen2_overtalk_400k.cf32": {"protocol": "gen2", "sample_rate_hz": 400e3},
    "nfc/a_106kbps_003.wav": {"protocol": "nfc"},
    "nfc/a_212kbps_001.wav": {"protocol": "nfc"},
    "nfc/a_424kbps_001.wav": {"protocol": "nfc"},
    "nfc/b_106kbps_001.wav": {"protocol": "nfc"},
    "nfc/f_212kbps_001.wav": {"protocol": "nfc"},
    "nfc/v_26kbps_002.wav": {"protocol": "nfc"},
    "lf/q5_ask-man-32.txt": {**Q5, "modulation": "manchester"},
    "lf/q5_nrz.txt": {**Q5, "modulation": "nrz"},
    "lf/q5_fsk2-50.txt": {**Q5, "modulation": "fsk"},
    "lf/q5_psk1-32-4.txt": {**Q5, "modulation": "psk"},
    "fsk_15k.cf32": {"bits": "1001101", "modulation": "fsk", "sample_rate_hz": 15e3},
}


def main():
    print("| tag | signalling | SNR (dB) | sent | measured | capacity | capacity used |")
    for name, known in RECORDINGS.items():
        result = sim.analyze(FOLDER / name, **known)
        tag = next(label for start, label in TAGS.items() if name.startswith(start))
        real, capacity = " (real)" * (result.capacity_kind == "real"), result.circular_capacity_bits
        print(
            f"| {tag} | {result.modes[0].name} | {result.snr_db:.1f} | {result.used_bits:.3g} | "
            f"{result.rate_bits:.2f} | {capacity:.2f}{real} | {result.used_bits / capacity:.0%} |"
        )


if __name__ == "__main__":
    main()

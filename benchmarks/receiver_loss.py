"""What the receiver loses, in simulation: the tables of receiver, measuring and coded-link.md.

    python -m benchmarks.receiver_loss [PART …]

The parts are links, harsh, settling, coverage, oscillator, realistic and goodput. The loss is the
constellation's rate at the true SNR, less the measured rate.
"""

import math
import sys
import tempfile
from pathlib import Path
from unittest import mock

import numpy as np

from bstag import alphabet_rate_bits, design_tag, psk
from receiver.stages.equaliser import Equaliser
from sim import LinkResult, design_result, load_scenario, measured_noise, run
from tests.receiver.carrier.noisy_bench import Bench

SEEDS = range(1, 4)
ECHO = {"delay_s": "15 us", "gain_db": -8, "phase_deg": 70}
QUIET = {"channel.phase_noise_deg": 0, "channel.leakage_drift_db": None}
HARSH = {
    "60 dB of leakage": {"channel.leakage_db": 60},
    "the same, without phase noise or drift": {"channel.leakage_db": 60, **QUIET},
    "the same, and with 16 bits": {"channel.leakage_db": 60, **QUIET, "radio.adc_bits": 16},
    "0.3° of phase noise, corner 10 Hz": {"channel.phase_noise_deg": 0.3},
    "0.3°, corner 300 Hz": {"channel.phase_noise_deg": 0.3, "channel.phase_noise_hz": 300},
    "0.3°, corner 20 kHz": {"channel.phase_noise_deg": 0.3, "channel.phase_noise_hz": 20e3},
    "the same, with 20 dB of leakage": {
        "channel.phase_noise_deg": 0.3,
        "channel.phase_noise_hz": 20e3,
        "channel.leakage_db": 20,
    },
    "20 samples a symbol": {"radio.samples_per_symbol": 20},
    "8 samples a symbol": {"radio.samples_per_symbol": 8},
    "4 samples a symbol": {"radio.samples_per_symbol": 4},
    "a clock that wanders by 1,000 ppm": {"tag.clock_wander_ppm": 1000},
    "a spur 20 dB above the tag": {"radio.spur_db": 20},
    "IQ imbalance of 1 dB and 5°": {"radio.iq_gain_db": 1, "radio.iq_phase_deg": 5},
    "a filter of 400 kHz": {"radio.bandwidth_hz": 400e3, "radio.tone_offset_hz": 50e3},
    "clipping, 2 dB into the peaks": {"radio.headroom_db": -2},
    "an echo of −8 dB after 1.5 symbols": {"channel.echoes": [ECHO]},
    "states 0.05 rms from their design": {"tag.state_error": 0.05},
}


def runs(name: str, settings: dict, seeds: range = SEEDS) -> list[LinkResult]:
    return [run(load_scenario(name, {**settings, "seed": seed})) for seed in seeds]


def loss(name: str, settings: dict) -> float:
    return float(np.mean([result.receiver_loss_bits for result in runs(name, settings)]))


def table(title: str, snrs_db: tuple[int, ...], cases: dict[str, tuple[str, dict]]) -> None:
    print(f"\n| {title} |" + "".join(f" {snr_db} dB |" for snr_db in snrs_db))
    print("|---" * (1 + len(snrs_db)) + "|")
    for label, (name, settings) in cases.items():
        losses = (loss(name, {**settings, "channel.snr_db": snr_db}) for snr_db in snrs_db)
        print(f"| {label} |" + "".join(f" {bits:.3f} |" for bits in losses), flush=True)


def links() -> None:
    cases = {f"`{name}`": (name, {}) for name in ("ideal", "bistatic", "monostatic")}
    table("scenario", (0, 5, 10, 15, 20), cases)


def harsh() -> None:
    cases = {label: ("bistatic", own) for label, own in HARSH.items()}
    table("`bistatic` with", (10, 20), cases)


def settling() -> None:
    """A first-order step keeps 1 − τ·(1 − e^(−1/τ)) of a symbol's energy, whatever the receiver."""
    tau, snr_db, states = 0.15, 17, psk(32)
    kept_db = 10 * math.log10(1 - tau * (1 - math.exp(-1 / tau)))
    bound = alphabet_rate_bits(states, snr_db) - alphabet_rate_bits(states, snr_db + kept_db)
    settings = {"tag.alphabet": "psk32", "channel.snr_db": snr_db, "tag.settling_symbols": tau}
    print(f"\n32-PSK at {snr_db} dB, τ = {tau} symbol: the energy alone costs {bound:.3f} bit")
    print(f"with the equaliser {loss('ideal', settings):.3f}")
    with (
        mock.patch("receiver.stages.equaliser.Equaliser.fit", lambda *_: Equaliser.matched(8)),
        mock.patch("receiver.carrier.demodulation.cancel_transients", lambda *_: None),
    ):
        print(f"without {loss('ideal', settings):.3f}")


def coverage() -> None:
    print("\nsymbols | SNR, dB | mean loss, bit | intervals of 200 that hold the true rate")
    for symbols in (2000, 20_000):
        for snr_db in (0, 10, 20):
            results = runs("ideal", {"symbols": symbols, "channel.snr_db": snr_db}, range(200))
            losses = np.array([result.receiver_loss_bits for result in results])
            truth = losses + [result.rate_bits for result in results]
            low, high = np.array([result.rate_ci_bits for result in results]).T
            held = np.mean((low <= truth) & (truth <= high))
            print(f"{symbols} | {snr_db} | {losses.mean():.3f} | {held:.0%}", flush=True)


def oscillator() -> None:
    """``analyze --sent`` beside an ideal predictor, or the best linear combiner of two channels."""
    print(f"\nThermal noise alone allows {alphabet_rate_bits(Bench.states, Bench.snr_db):.2f} bit.")
    print("| carrier | leakage | second channel | measured | ideal |\n|---|---|---|---|---|")
    seconds = {"none": (), "reference at 60 dB": ((0, 1000),), "antenna": ((1j, 316),)}
    rows = [(hz, db, "none") for hz in (915e6, 2.4e9) for db in (40, 50)]
    for hz, db, second in rows + [(2.4e9, 50, name) for name in list(seconds)[1:]]:
        benches = [
            Bench(((1, 10 ** (db / 20) * np.exp(1j * seed)), *seconds[second]), hz, seed=seed)
            for seed in SEEDS
        ]
        measured = np.mean([bench.analyse().rate_bits for bench in benches])
        ideal = np.mean([bench.ideal_bits(predicted=second == "none") for bench in benches])
        print(
            f"| {hz / 1e6:g} MHz | {db} dB | {second} | {measured:.2f} | {ideal:.2f} |", flush=True
        )


def realistic() -> None:
    """The built-in realistic bench, with a reference channel, and with a tag made for its noise."""
    for label, settings in ("as built in", {}), ("with a reference", {"radio.reference_db": 55}):
        found = runs("realistic", settings)
        values = [(r.rate_bits, r.net_rate_bits, r.capacity_bits, r.snr_db) for r in found]
        rate, net, capacity, snr_db = np.mean(values, axis=0)
        print(
            f"{label}: {rate:.2f} bit, {net:.2f} after pilots, of {capacity:.2f}; {snr_db:.1f} dB"
        )
    first = runs("realistic", {}, SEEDS[:1])[0]
    made = design_tag(antenna="dipole", noise=measured_noise(first))
    print(f"a design for that noise gains {design_result(made).noise.gain_bits:.2f} bit")


def goodput() -> None:
    print("\n| link | measured rate | goodput | frames lost |\n|---|---|---|---|")
    links = {
        "`ideal`": ("ideal", {}),
        "`bistatic`": ("bistatic", {}),
        "`bistatic --tag ladder-ideal`": ("bistatic", {"tag.file": "ladder-ideal"}),
        "`realistic`": ("realistic", {}),
    }
    with tempfile.TemporaryDirectory() as folder:
        (payload := Path(folder) / "file").write_bytes(np.random.default_rng(0).bytes(200_000))
        for label, (name, settings) in links.items():
            scenarios = (load_scenario(name, {**settings, "seed": seed}) for seed in SEEDS)
            found = [run(scenario, payload=payload) for scenario in scenarios]
            rate, good = np.mean([(r.rate_bits, r.goodput_bits) for r in found], axis=0)
            lost = sum(result.frame_errors for result in found)
            print(f"| {label} | {rate:.2f} | {good:.3f} | {lost} |", flush=True)


if __name__ == "__main__":
    every = links, harsh, settling, coverage, oscillator, realistic, goodput
    parts = {part.__name__: part for part in every}
    for name in sys.argv[1:] or parts:
        parts[name]()

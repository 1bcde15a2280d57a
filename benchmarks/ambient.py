"""What the ambient receiver loses against perfect knowledge of the source, over several seeds.

    python benchmarks/ambient.py [snr] [source-symbols] [harsh] [fading]

Prints the named tables of docs/ambient.md, or all. The exit code is 1 if a built-in scenario loses
more than 0.1 bit in any run of the first.
"""

import sys

import numpy as np

from bstag.errors import NoTagFoundError
from sim import LinkResult, load_scenario, run

TARGET_BITS = 0.1
SCENARIOS = ("ambient-psk", "ambient-qam", "ambient-ofdm")
SHORT = {"symbols": 16_000}
HARSH = {
    "none": {},
    "direct path at 20 dB": {"channel.leakage_db": 20},
    "direct path at 10 dB": {"channel.leakage_db": 10},
    "direct path at 0 dB": {"channel.leakage_db": 0},
    "direct path at 60 dB": {"channel.leakage_db": 60},
    "the same, 16-bit ADC, no phase noise or drift": {
        "channel.leakage_db": 60,
        "radio.adc_bits": 16,
        "channel.phase_noise_deg": 0,
        "channel.leakage_drift_db": None,
    },
    "phase noise of 0.3°": {"channel.phase_noise_deg": 0.3},
    "settling with τ = 0.15 symbol": {"tag.settling_symbols": 0.15},
    "direct echo, 3 µs, −6 dB": {"ambient.direct_echoes": [{"delay_s": 3e-6, "gain_db": -6}]},
    "direct echo, 0.5 µs, 0 dB": {"ambient.direct_echoes": [{"delay_s": 5e-7, "gain_db": 0}]},
    "two antennas, 17 dB each": {"radio.antennas": 2, "channel.snr_db": 17},
}


def runs(name: str, settings: dict[str, object], seeds: int) -> list[LinkResult]:
    return [run(load_scenario(name, {**settings, "seed": seed})) for seed in range(1, seeds + 1)]


def mean(results: list[LinkResult], field: str) -> float:
    return float(np.mean([getattr(result, field) for result in results]))


def row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def head(*cells: str) -> None:
    print()
    row(*cells)
    print("|---" * len(cells) + "|")


def snr() -> bool:
    head("SNR (dB)", *(f"`{name}`" for name in SCENARIOS))
    met = True
    for snr_db in (0, 5, 10, 15, 20):
        losses = [
            [result.receiver_loss_bits for result in runs(name, {"channel.snr_db": snr_db}, 5)]
            for name in SCENARIOS
        ]
        row(snr_db, *(f"{np.mean(bits):.3f} ({max(bits):.3f})" for bits in losses))
        met &= np.max(losses) <= TARGET_BITS
    return met


def source_symbols() -> bool:
    head("N_A", *(f"`{name}`" for name in SCENARIOS))
    for count in (1, 2, 4, 16, 64, 256, 512):
        settings, cells = {**SHORT, "ambient.source_symbols": count}, []
        for name in SCENARIOS:
            results = runs(name, settings, 3 if count <= 64 else 1)
            rate, capacity = mean(results, "rate_bits"), mean(results, "capacity_bits")
            cells.append(f"{rate:.2f} of {capacity:.2f}, {mean(results, 'receiver_loss_bits'):.3f}")
        row(count, *cells)
    return True


def harsh() -> bool:
    head("change", *(f"`{name}`" for name in SCENARIOS))
    for label, settings in HARSH.items():
        cells = []
        for name in SCENARIOS:
            try:
                loss = mean(runs(name, {**SHORT, **settings}, 3), "receiver_loss_bits")
                cells.append(f"{loss:.2f}")
            except NoTagFoundError:
                cells.append("no tag found")
        row(label, *cells)
    return True


def fading() -> bool:
    fields = ("rate", "capacity", "receiver_loss", "outage_rate", "outage_capacity")
    head("fading", "Doppler (Hz)", "antennas", *(field.replace("_", " ") for field in fields))
    for kind, doppler_hz, antennas in (
        ("rayleigh", 10, 1),
        ("rayleigh", 100, 1),
        ("rayleigh", 1000, 1),
        ("rayleigh", 10, 2),
        ("rice", 10, 1),
    ):
        settings = {"symbols": 500_000, "channel.snr_db": 10, "radio.antennas": antennas}
        settings |= {"ambient.fading": kind, "ambient.doppler_hz": doppler_hz}
        results = runs("ambient-psk", settings, 1)
        row(kind, doppler_hz, antennas, *(f"{mean(results, f'{f}_bits'):.2f}" for f in fields))
    return True


if __name__ == "__main__":
    tables = {"snr": snr, "source-symbols": source_symbols, "harsh": harsh, "fading": fading}
    if unknown := set(sys.argv[1:]) - set(tables):
        sys.exit(f"There is no table {unknown.pop()}; choose from {', '.join(tables)}.")
    outcomes = [tables[name]() for name in sys.argv[1:] or tables]
    sys.exit(0 if all(outcomes) else 1)

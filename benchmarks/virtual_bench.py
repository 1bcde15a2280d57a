"""The bench scenarios on the virtual bench, beside the same link in pure simulation.

The built tag is dipole-915 with switches of 4 Ω and 0.5 pF, which the run does not know. Its
simulation does know, and its best rate is that of its states in thermal noise alone.

Run from the project's root: python -m benchmarks.virtual_bench
"""

import sys
import tempfile
from pathlib import Path

from bstag import alphabet_rate_bits, load_tag, optimal_probabilities
from sim import VirtualBench, load_scenario, run

SYMBOLS = 57344
DIFFERENCE_BITS = 0.1
BUILT_LOSS_BITS = 0.15
AMBIENT_BITS = 4.5
SNR_DB = 20


def compare(label, name, both=None, only_bench=None):
    """Print one row, and return the bench's rate and its difference from the simulation's."""
    scenario = load_scenario(name, {"symbols": SYMBOLS, **(both or {})})
    real = scenario.with_settings({"channel.snr_db": SNR_DB, **(only_bench or {})})
    with VirtualBench(real) as bench:
        emulated = run(scenario, uri=bench.uri, port=bench.port).rate_bits
    simulated = run(real.with_settings({"link": real.link_name, "rig": "model"})).rate_bits
    print(f"| {label} | {emulated:.2f} | {simulated:.2f} |", flush=True)
    return emulated, emulated - simulated


def main():
    print(f"| at {SNR_DB} dB an antenna | virtual bench (bit) | simulation (bit) |\n|---|---|---|")
    tag = load_tag("dipole-915").replace(
        switch={"on_resistance_ohm": 4, "off_capacitance_f": 5e-13}
    )
    with tempfile.TemporaryDirectory() as folder:
        played = {"tag.file": str(tag.save(Path(folder) / "built.toml"))}
        rows = [
            compare("`pluto-loopback`", "pluto-loopback"),
            compare("`pluto-board`", "pluto-board"),
            built := compare("with other switches than designed", "pluto-board", None, played),
            compare("with two antennas", "pluto-board", {"radio.antennas": 2}),
            ambient := compare("`pluto-ambient`, PSK", "pluto-ambient"),
            compare("QAM", "pluto-ambient", {"ambient.source": "qam"}),
            compare("OFDM", "pluto-ambient", {"ambient.source": "ofdm"}),
        ]
    worst = max(abs(difference) for _, difference in rows)
    best_bits = alphabet_rate_bits(optimal_probabilities(tag.constellation(), SNR_DB), SNR_DB)
    print(f"The largest difference is {worst:.3f} bit; the target is {DIFFERENCE_BITS}.")
    print(f"The built tag loses {best_bits - built[0]:.3f} bit; the target is {BUILT_LOSS_BITS}.")
    print(f"pluto-ambient gives {ambient[0]:.3f} bit; the target is {AMBIENT_BITS}.")
    return (
        worst <= DIFFERENCE_BITS
        and best_bits - built[0] <= BUILT_LOSS_BITS
        and ambient[0] >= AMBIENT_BITS
    )


if __name__ == "__main__":
    sys.exit(not main())

"""Both bench modes on the virtual bench, beside the same link in pure simulation.

Run from the project's root: python -m benchmarks.virtual_bench
"""

import sys

from sim import VirtualBench, load_scenario, run

SYMBOLS = 57344
SNRS_DB = (5, 10, 20)
TARGET_BITS = 0.1


def main():
    print("| scenario | SNR (dB) | virtual bench (bit) | simulation (bit) | difference (bit) |")
    print("|---|---|---|---|---|")
    differences = []
    with VirtualBench() as bench:
        for name, port in (("pluto-loopback", None), ("pluto-board", bench.port)):
            for snr_db in SNRS_DB:
                scenario = load_scenario(name, {"symbols": SYMBOLS, "channel.snr_db": snr_db})
                emulated = run(scenario, uri=bench.uri, port=port).rate_bits
                simulated = run(scenario.with_settings({"link": "bistatic"})).rate_bits
                differences.append(emulated - simulated)
                print(
                    f"| `{name}` | {snr_db} | {emulated:.3f} | {simulated:.3f} "
                    f"| {differences[-1]:+.3f} |"
                )
    worst = max(map(abs, differences))
    print(f"The largest difference is {worst:.3f} bit; the target is {TARGET_BITS} bit.")
    return worst <= TARGET_BITS


if __name__ == "__main__":
    sys.exit(not main())

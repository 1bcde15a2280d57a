"""Measure a tag with the real drivers and firmware, against an emulated Pluto and board.

On a real bench, leave out VirtualBench and give your own URI and port.
"""

from sim import VirtualBench, load_scenario, run

scenario = load_scenario("pluto-board", {"tag.alphabet": "psk16", "channel.snr_db": 12})
with VirtualBench(scenario) as bench:
    result = run(scenario.with_settings({"symbols": 7168}), uri=bench.uri, port=bench.port)

print(f"{result.source}: {result.rate_bits:.2f} bit per symbol at {result.snr_db:.1f} dB")
print(f"the capacity there is {result.capacity_bits:.2f}")

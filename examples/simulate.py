"""How far does a monostatic reader reach, and what does the link carry there?"""

from sim import load_scenario, run

for distance_m in (3, 5, 8):
    result = run(load_scenario("monostatic", {"budget.distance_m": distance_m, "symbols": 20_000}))
    print(
        f"{distance_m} m: {result.snr_db:.1f} dB, "
        f"{result.rate_bits:.2f} of {result.capacity_bits:.2f} bit per symbol"
    )

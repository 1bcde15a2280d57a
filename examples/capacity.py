"""How much can a tag carry at 15 dB, and how near do simple alphabets come?"""

import bstag

SNR_DB = 15

best = bstag.passive_capacity(SNR_DB)
print(f"capacity: {best.capacity_bits:.6f} bit, proved to {best.gap_bits:.0e}")
print(f"rings: {best.radii.round(3)}, with the probabilities {best.probabilities.round(3)}")

for name in ("psk16", "qam64", "apsk64@15"):
    states = bstag.optimal_probabilities(bstag.alphabet(name), SNR_DB)
    rate_bits = bstag.alphabet_rate_bits(states, SNR_DB)
    gap_db = SNR_DB - bstag.snr_for_rate_db(rate_bits)
    print(f"{name}: {rate_bits:.4f} bit, {gap_db:.2f} dB from capacity")

coil = bstag.region_capacity(bstag.Region.tuning_range(quality=10, delta=0.05), SNR_DB)
print(f"a coil that tunes by ±5 %: {coil.capacity_bits:.3f} to {coil.upper_bound_bits:.3f} bit")

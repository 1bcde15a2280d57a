"""Design a small tag for a dipole from real parts, and see how tolerances spread its rate."""

import numpy as np

from bstag import design_tag, rate_spread

design = design_tag("series", 3, snr_db=10, antenna="dipole", parts={"series": "E12"}, effort=0.05)
circuit = design.tag.circuit
for label, part in zip(circuit.labels(), circuit.parts(), strict=True):
    print(label, part.value_text, "" if part.switch is None else f"bypassed by pin {part.switch}")

spread = rate_spread(design.tag, 10, np.random.default_rng(0), tolerance=0.05, trials=50)
print(f"{design.rate_bits:.3f} bit per symbol; 95 % of tags reach {spread.percentile_bits(5):.3f}")

"""Send a text through an irregular alphabet and Gaussian noise, and count the bits per symbol."""

import numpy as np

from bstag import (
    Constellation,
    Observations,
    alphabet_rate_bits,
    design_file_code,
    optimal_probabilities,
)

rng, snr_db = np.random.default_rng(0), 12
points = np.sqrt(rng.random(23)) * np.exp(2j * np.pi * rng.random(23))
tag = optimal_probabilities(Constellation(points), snr_db)
text = b"A file that arrives is the proof. " * 100

code = design_file_code(len(text), tag, snr_db)
noise_variance = 10 ** (-snr_db / 10)
noise = rng.standard_normal((code.symbols, 2)) @ [1, 1j] * np.sqrt(noise_variance / 2)
y = tag.gamma[code.encode(text)] + noise
delivery = code.decode(Observations.of(y, tag.gamma, noise_variance))

assert delivery.data == text
print(f"{8 * len(text) / code.symbols:.2f} of {alphabet_rate_bits(tag, snr_db):.2f} bit per symbol")

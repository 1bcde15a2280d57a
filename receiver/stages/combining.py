"""Maximum-ratio combining of several antennas."""

import numpy as np

from bstag.typing import ComplexArray


def combining_weights(errors: ComplexArray) -> ComplexArray:
    """Weights that sum to one and leave the least noise, from each antenna's row of pilot errors.

    With independent noise they go as 1/σ², which is maximum-ratio combining. Noise that the
    antennas share, such as the leakage's phase noise, cancels as far as it can.
    """
    antennas, count = errors.shape
    covariance = (errors @ errors.conj().T).astype(complex) / count
    own = np.diag(covariance.diagonal())
    # Chance correlations among few pilots are shrunk away.
    trust = count / (count + 8.0 * antennas)
    weights = np.linalg.solve(
        trust * covariance + (1 - trust) * own + 1e-15 * np.eye(antennas), np.ones(antennas)
    )
    return np.asarray(weights.conj() / weights.sum().conjugate())

"""Finite alphabets of load states: their families, their rates and their best probabilities."""

from bstag.constellation.families import psk, qam
from bstag.constellation.model import Constellation
from bstag.constellation.noise import NoiseShape
from bstag.constellation.rate import alphabet_rate_bits, rate_with_gradients
from bstag.constellation.shaping import optimal_probabilities

__all__ = [
    "Constellation",
    "NoiseShape",
    "alphabet_rate_bits",
    "optimal_probabilities",
    "psk",
    "qam",
    "rate_with_gradients",
]

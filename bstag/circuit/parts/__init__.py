"""Parts that can be bought: their figures, their land patterns, and the catalogue of them."""

"""A ladder on a printed board: its layout, and the circuit that this layout makes of it.

The board is a row of cells along one rail, each of a fixed shape, so it routes for any ladder.
The model is extracted from the same drawing that the KiCad files are written from.
"""

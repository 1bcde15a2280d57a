import numpy as np
import pytest

from bstag.capacity import Region, passive_capacity, region_capacity, resistive_capacity
from bstag.capacity.elliptic import elliptic_capacity_bits
from bstag.constellation import NoiseShape


def shape(clean, noisy, angle=0.7):
    turn = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
    return NoiseShape(turn @ np.diag([clean, noisy]) @ turn.T)


@pytest.mark.parametrize(("snr_db", "ratio"), [(3, 400), (12, 9)])
def test_it_lies_just_above_the_certified_bracket_of_the_ellipse(snr_db, ratio):
    angles, clean = np.linspace(0, 2 * np.pi, 400, endpoint=False), 10 ** (-snr_db / 10) / 2
    bracket = region_capacity(Region(np.cos(angles) + 1j * np.sin(angles) / ratio**0.5), snr_db)
    bound = elliptic_capacity_bits(shape(clean, clean * ratio))
    assert bracket.capacity_bits <= bound < bracket.capacity_bits + 0.01


@pytest.mark.parametrize("snr_db", [-20, 0, 20, 50])
@pytest.mark.parametrize("ratio", [1, 1.01])
def test_nearly_circular_noise_gives_the_disk_s_capacity(snr_db, ratio):
    excess = (
        elliptic_capacity_bits(shape(1, ratio), snr_db) - passive_capacity(snr_db).capacity_bits
    )
    assert -1e-6 < excess < 0.01


@pytest.mark.parametrize("snr_db", [0, 20, 55])
def test_one_useless_axis_leaves_a_resistive_load(snr_db):
    bound = elliptic_capacity_bits(shape(10 ** (-snr_db / 10) / 2, 100))
    assert -1e-4 < bound - resistive_capacity(snr_db).capacity_bits < 0.05

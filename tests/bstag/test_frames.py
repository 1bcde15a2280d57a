import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bstag import Constellation, FrameFormat, InputError, qam
from bstag.frames import DATA, fill_frames


@given(st.integers(1, 20_000), st.integers(2, 70))
def test_a_transmission_holds_just_its_data(count, spacing):
    frames = FrameFormat(1024, 32, spacing)
    symbols = frames.symbols_for(count)
    known = frames.known_states(qam(16), symbols, np.random.default_rng(0))
    data = np.arange(count) % 16
    sent = fill_frames(known, data, symbols)
    assert known[-1] == DATA
    np.testing.assert_array_equal(sent[known == DATA], data)


def test_the_default_spends_at_most_7_percent_and_every_frame_has_its_own_pilots():
    known = FrameFormat().known_states(qam(16), 8192, np.random.default_rng(0))
    assert np.mean(known != DATA) <= 0.07
    np.testing.assert_array_equal(known[:32], known[4096:4128])
    assert np.any(known[32:4096] != known[4128:])


def test_frames_that_can_carry_nothing_are_refused():
    with pytest.raises(InputError, match="no room"):
        FrameFormat(32, 32)
    with pytest.raises(InputError, match="one state"):
        FrameFormat().known_states(Constellation([1]), 1000, np.random.default_rng(0))

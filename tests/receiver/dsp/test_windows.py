import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from receiver.dsp.windows import cut, scan
from receiver.sources.base import ArraySource, Block

SIZES = st.integers(0, 40)


@given(st.integers(1, 300), st.integers(1, 50), SIZES, SIZES, st.integers(1, 100))
def test_every_sample_is_owned_once_with_its_context(total, hop, before, after, block):
    source, owned, done = ArraySource(np.arange(float(total)), 1, block), [], []
    for window in scan(source, hop, before, after, done.append):
        (row,) = window.samples.real
        assert row.tolist() == list(range(window.start, window.start + row.size))
        assert window.own.start == (before if window.start else 0)
        assert row.size - window.own.stop == after * window.continues
        owned += row[window.own].tolist()
    assert owned == list(range(total))
    assert done[-1] == 1


def test_no_window_spans_a_gap_and_the_numbers_count_it():
    ones = np.ones((2, 5), np.complex64)
    blocks = [(0, Block(ones)), (5, Block(ones)), (30, Block(ones, after_gap=True))]
    seen = [(w.start, w.samples.shape, w.after_gap) for w in cut(blocks, 100, 3, 3)]
    assert seen == [(0, (2, 10), False), (30, (2, 5), True)]

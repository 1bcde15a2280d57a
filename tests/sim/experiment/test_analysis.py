"""What `analyze` makes of a user's pattern and file before the receiver sees them."""

import numpy as np
import pytest

from bstag.errors import InputError, NoTagFoundError
from receiver.sources import ArraySource
from sim import analyze, analyze_pattern
from tests.receiver.carrier.test_patterns import record


def measure(sent, stated):
    source = ArraySource(record(sent, 15, symbols=6000, per_symbol=10), 1e6)
    return analyze_pattern(source, stated, 1e5)


@pytest.mark.parametrize(("radius", "warned"), [(1, False), (1.007, True)])
def test_states_just_outside_the_disk_are_used(radius, warned):
    sent = radius * np.exp(2j * np.pi * np.random.default_rng(0).integers(16, size=200) / 16)
    assert abs(sent.round(3)).max() > 1.0001
    result = measure(sent, sent.round(3))
    assert result.snr_db == pytest.approx(15, abs=0.7)
    assert any("above the 1 of a passive load" in text for text in result.warnings) == warned


def test_more_values_than_states_are_merged():
    radius, turn = np.random.default_rng(0).random((2, 5000))
    sent = np.sqrt(radius) * np.exp(2j * np.pi * turn)
    result = measure(sent, sent)
    assert result.snr_db == pytest.approx(15, abs=0.7)
    assert any("were merged" in text for text in result.warnings)


@pytest.mark.parametrize(("pattern", "cause"), [([3, -3], "unit disk"), ([1, 1], "only one state")])
def test_patterns_that_no_tag_sends(pattern, cause):
    with pytest.raises(InputError, match=cause):
        analyze_pattern(ArraySource(np.ones(999), 1e6), np.array(pattern), 1e5)


def test_no_tag_found_says_how_the_file_was_read(tmp_path):
    noise = np.random.default_rng(0).standard_normal(20_000)
    (10 + noise).astype("f4").tofile(tmp_path / "a.cf32")
    cause = "no tag found.*10,000 complex samples, at 2 MS/s.*--format rf32"
    with pytest.raises(NoTagFoundError, match=cause):
        analyze(tmp_path / "a.cf32", protocol="gen2", sample_rate_hz=2e6)

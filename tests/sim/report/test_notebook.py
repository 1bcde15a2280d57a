"""Results, tags, designs and sweeps as a notebook shows them."""

import re
from pathlib import Path

import pytest

import bstag
import sim
from sim.studies.design.result import DesignResult
from sim.sweep import SweepResult

STORED = Path(__file__).parents[2] / "fixtures" / "v1"
THINGS = {
    "result": (lambda: sim.LinkResult.load(STORED / "link"), "measured SNR"),
    "sweep": (lambda: SweepResult.load(STORED / "sweep"), "bit"),
    "design result": (lambda: DesignResult.load(STORED / "design"), "bit"),
    "tag": (lambda: bstag.load_tag("dipole-915"), "dipole-915"),
    "design": (lambda: bstag.design_tag("bank", 2, 10, effort=0.1), "bit"),
    "constellation": (lambda: bstag.psk(8), "8 states"),
}


@pytest.mark.parametrize("name", THINGS)
def test_a_short_summary_and_one_figure(name):
    make, words = THINGS[name]
    thing = make()
    assert len(repr(thing)) < 300 and len(str(thing)) < 300
    text, figure = thing._repr_html_().split("<svg")
    assert words in text and len(text) < 2000
    assert len(re.findall("<path|<use", figure)) > 20


def test_a_name_stays_text():
    assert "<script>" not in bstag.Constellation([1, -1], name="<script>")._repr_html_()

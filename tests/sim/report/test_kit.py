import csv
import re
import subprocess

import matplotlib
import numpy as np
import pytest

from bstag.errors import InputError
from sim.report import build_page
from sim.report.kit.export import save_figure
from sim.report.kit.figures import HALF, legend_below, literal, new_axes, plot_style
from sim.report.kit.html import render
from sim.report.kit.page import Bullets, Code, Figure, Highlight, Mark, Page, Section, Table
from sim.report.kit.smith import GRID_VALUES, reactance_arc, resistance_circle, smith_chart


def impedance(gamma):
    gamma = gamma[abs(1 - gamma) > 1e-6]
    return (1 + gamma) / (1 - gamma)


@pytest.mark.parametrize("value", GRID_VALUES)
def test_the_smith_grid_holds_resistance_and_reactance_constant(value):
    assert impedance(resistance_circle(value)).real == pytest.approx(value)
    for x in (value, -value):
        z = impedance(reactance_arc(x))
        assert z.imag == pytest.approx(x)
        assert z.real.min() == pytest.approx(0, abs=1e-9)


def test_the_smith_labels_stand_at_their_impedances():
    axes = smith_chart(new_axes(size_in=HALF))
    places = {text.get_text(): complex(*text.get_position()) for text in axes.texts}
    assert np.angle([places["+j1"], places["−j1"]], deg=True) == pytest.approx([90, -90])
    assert np.real([places["1"], places["2"]]) == pytest.approx([0, 1 / 3], abs=0.02)
    assert min(map(abs, places.values())) > 1  # where no state can bury one
    assert axes.get_aspect() == 1


def test_every_string_of_a_page_stays_text():
    text = '"><i onclick=x>&'
    figure = Figure("plot", text, new_axes(), {})
    table = Table([text, text], [[text, Mark(text, "bad")]], text)
    section = Section(text, [text, figure, table, Code(text), Bullets([text])])
    page = Page(text, text, [section], [Highlight(text, text, text)], [text], text, [(text, text)])
    html = render(page, {"scenario": {"name": text}, "versions": {text: text}}, {"plot": b""})
    assert "<i " not in html
    assert html.count("&lt;i onclick=x&gt;&amp;") == 24


def test_a_name_stays_text_in_the_pdf_and_the_csv(tmp_path, need):
    names = [r"$\oops{ and $5", "_hidden", "=1+1", "标签"]
    with matplotlib.rc_context({"text.usetex": True}), plot_style():
        axes = new_axes("SNR (dB)")
        for name in names:
            axes.plot([0, 1], label=literal(name))
        legend_below(axes)
        data = {name: {"snr_db": [0, 1]} for name in names}
        save_figure(Figure("plot", "", axes, data), tmp_path)

    def poppler(tool, *words):
        command = [need(tool), tmp_path / "plot.pdf", *words]
        return subprocess.run(command, check=True, capture_output=True, text=True).stdout

    text = re.sub(r"\s", "", poppler("pdftotext", "-"))
    assert all(name.replace(" ", "") in text for name in names[:3])
    assert "Type 3" not in poppler("pdffonts")
    with (tmp_path / "plot.csv").open(encoding="utf-8") as file:
        series = [row["series"] for row in csv.DictReader(file)]
    assert series[::2] == [names[0], "_hidden", "'=1+1", "标签"]


@pytest.mark.parametrize(
    ("result", "message"), [({"kind": "html"}, "has no report"), ({"kind": "link"}, "damaged")]
)
def test_a_result_that_cannot_be_drawn_gives_a_message(result, message):
    with pytest.raises(InputError, match=message):
        build_page(result)

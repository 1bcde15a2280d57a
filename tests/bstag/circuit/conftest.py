import re
import subprocess

import numpy as np
import pytest

from bstag.circuit import Tag
from bstag.circuit.designer.task import design_settings
from bstag.circuit.designer.topologies import TOPOLOGIES
from bstag.circuit.ladder import VALUE_KEYS
from bstag.circuit.parts.catalogue import load_catalogue


@pytest.fixture
def ngspice(need, tmp_path):
    """ngspice(netlist) runs a netlist in tmp_path and returns each Γ that it prints."""
    program = need("ngspice")

    def run(netlist):
        (tmp_path / "run.cir").write_text(netlist)
        done = subprocess.run(
            [program, "-b", "run.cir"], cwd=tmp_path, capture_output=True, text=True, timeout=200
        )
        assert done.returncode == 0, done.stderr
        printed = re.findall(r"gamma = (\S+),(\S+)", done.stdout)
        return np.array([complex(float(real), float(imag)) for real, imag in printed])

    return run


@pytest.fixture(scope="session")
def everything():
    """A tag with every kind of section, wiring and loss."""
    group = [
        {"place": "shunt", "capacitance_f": "1 pF", "esr_ohm": 0.5},
        {"place": "series", "inductance_h": "6 nH", "q": 40},
    ]
    ladder = [
        {"place": "series", "capacitance_f": "4 pF", "q": 150, "switch": 0},
        {"place": "line", "impedance_ohm": 75, "length_deg": 20, "loss_db": 0.2},
        {"place": "shunt", "inductance_h": "12 nH", "q": 50, "switch": 1},
        {"place": "line", "impedance_ohm": 50, "length_deg": 45, "switch": 2},
        {"place": "group", "parts": group, "switch": 3},
        {"place": "series", "resistance_ohm": 22, "switch": 4, "wiring": "inline"},
        {"place": "shunt", "capacitance_f": "2 pF", "switch": 1, "wiring": "across"},
        {"place": "series", "resistance_ohm": 0},
    ]
    return Tag.from_dict(
        {
            "name": "everything",
            "frequency_hz": "915 MHz",
            "end": "open",
            "antenna": {"impedance_ohm": "40+25j", "q": 3},
            "switch": {"on_resistance_ohm": 2, "off_capacitance_f": "0.2 pF"},
            "ladder": ladder,
        }
    )


@pytest.fixture(scope="session")
def random_board():
    """random_board(seed) gives a tag on a board for a random task, with a start's values."""

    def make(seed, most_pins=12):
        rng = np.random.default_rng(seed)
        frequency_hz = (125e3, 13.56e6, 40e6, 169e6, 915e6, 2.44e9, 6.78e6)[seed % 7]
        fit = [s for s in load_catalogue().switch if s.band_hz[0] <= frequency_hz <= s.band_hz[1]]
        pcb = {
            "switch": fit[rng.integers(len(fit))].name,
            "balanced": seed % 3 == 0,
            "pin_v": float(rng.choice([3.3, 5])),
        }
        antenna = complex(10 ** rng.uniform(0.7, 2.5), rng.uniform(-200, 200))
        settings = design_settings(antenna, frequency_hz, None, pcb)
        bench, pins = settings.bench(), int(rng.integers(1, most_pins + 1))
        resistors = int(rng.integers(pins + 1))
        draw = list(TOPOLOGIES.values())[seed % len(TOPOLOGIES)].draw
        draft = draw(pins - resistors, resistors, bench, rng)
        order, ladder = rng.permutation(pins).tolist(), []
        for section in draft.sections(bench):
            sold = bench.values[section.letter]
            value = sold[np.abs(np.log(sold / section.value)).argmin()]
            pin = None if section.switch is None else order[section.switch]
            if pin is not None or rng.random() < 0.8:  # as the search drops fixed parts
                ladder.append(
                    {"place": section.place, "switch": pin, VALUE_KEYS[section.letter]: value}
                )
        return Tag(
            name=f"task {seed}",
            frequency_hz=frequency_hz,
            antenna=settings.antenna,
            ladder=ladder,
            end=draft.end,
            board=settings.board,
        )

    return make

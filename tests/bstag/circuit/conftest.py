import re
import subprocess

import numpy as np
import pytest

from bstag.circuit import Tag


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

"""The circuit model against its peers, and the designer against the published rates.

Usage: python benchmarks/design.py [speed] [targets] [table] [boards] [board_topologies]
"""

import re
import resource
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import skrf
from threadpoolctl import threadpool_limits

from bstag.circuit import Tag, design_tag, load_tag
from bstag.circuit.export import demonstration
from bstag.circuit.export.spice import states_netlist, transient_netlist
from sim import design_result

# Topology, switches, resistors, and the rate to reach at 20 dB.
TARGETS = [
    ("bank", 8, 3, 5.307),
    ("bank", 5, 0, 4.072),
    ("series", 8, 3, 5.307),
    ("ladder", 8, None, 5.55),
    ("ladder", 5, 0, 4.28),
    ("rings", 8, None, 5.307),
]
# Switches, antenna, frequency, and the rate that a ladder on a board is to reach at 20 dB.
BOARDS = {
    "8 on 50 Ω, 915 MHz": (8, "50", 915e6, 5.15),
    "6 on a coil, 13.56 MHz": (6, "coil:1.5uH:15", 13.56e6, 4.9),
    "8 on a dipole, 915 MHz": (8, "dipole", 915e6, 0),
}
TABLE_EFFORT = {"bank": 0.7, "ladder": 0.2}
SYMBOLS, SAMPLES_PER_SYMBOL, BLOCKS = 50_000, 20, 20


def cpu_s(work: Callable[[], object]) -> float:
    """The CPU time of this process and of the programs that it runs."""

    def now_s() -> float:
        return time.process_time() + sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])

    started_s = now_s()
    work()
    return now_s() - started_s


def ngspice(netlist: str) -> str:
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "run.cir").write_text(netlist)
        command = ["ngspice", "-b", "run.cir"]
        return subprocess.run(
            command, cwd=folder, capture_output=True, text=True, check=True
        ).stdout


def one_network_per_state(tag: Tag) -> list[complex]:
    """The plain use of scikit-rf, for a tag whose switches are all in line with a shunt part."""
    assert tag.ladder and tag.switch and tag.switch.off_resistance_ohm
    omega = 2 * np.pi * tag.frequency_hz
    media = skrf.media.DefinedGammaZ0(skrf.Frequency.from_f([tag.frequency_hz], unit="Hz"), z0=50)
    off = 1j * omega * tag.switch.off_capacitance_f + 1 / tag.switch.off_resistance_ohm
    gamma = []
    for state in range(tag.state_count):
        network = media.open()
        for part in reversed(tag.ladder):
            x = 1j * omega * part.value
            z = {"R": part.value, "L": x, "C": 1 / x}[part.letter] + part.loss_ohm(tag.frequency_hz)
            if part.switch is not None:
                z += 1 / (off + (state >> part.switch & 1) / tag.switch.on_resistance_ohm)
            network = (media.resistor if part.place == "series" else media.shunt_resistor)(
                z
            ) ** network
        network.renormalize(complex(tag.antenna_ohm()), s_def="power")
        gamma.append(network.s[0, 0, 0])
    return gamma


def million_symbols_s(tag: Tag, symbol_rate_hz: float) -> float:
    rng, envelope = np.random.default_rng(0), tag.envelope()
    states = rng.choice(tag.state_count, SYMBOLS, p=tag.constellation().probabilities)
    times_s = np.cumsum(rng.uniform(0.999, 1.001, SYMBOLS)) / symbol_rate_hz
    edges_s = np.arange(SYMBOLS * SAMPLES_PER_SYMBOL + 1) / SAMPLES_PER_SYMBOL / symbol_rate_hz
    envelope.mean_gamma(states, times_s, edges_s)  # compiles
    return cpu_s(lambda: [envelope.mean_gamma(states, times_s, edges_s)[0] for _ in range(BLOCKS)])


def speed() -> None:
    tag, peer = load_tag("dipole-915"), []
    gamma = tag.constellation().gamma
    own_s = cpu_s(lambda: tag.gamma_at(tag.frequency_hz))
    peer_s = cpu_s(lambda: peer.extend(one_network_per_state(tag)))
    print(f"256 states: {own_s * 1e3:.0f} ms; a network for each takes {peer_s / own_s:.0f} times")
    print(f"  as long, and differs by {np.abs(gamma - peer).max():.0e}")
    print(f"a million symbols, dipole-915 at 100 kBd: {million_symbols_s(tag, 1e5):.2f} s")
    board_s = million_symbols_s(load_tag("board-915"), 1e5)
    print(f"a million symbols, board-915 at 100 kBd: {board_s:.2f} s")
    coil = load_tag("coil-13m56")
    own_s = million_symbols_s(coil, 424e3)
    print(f"a million symbols, coil-13m56 at 424 kBd: {own_s:.2f} s")
    if not shutil.which("ngspice"):
        print("ngspice is not installed, so it is not compared")
        return
    states, _ = demonstration(coil)
    per_symbol_s = cpu_s(lambda: ngspice(transient_netlist(coil, states, 1 / 424e3))) / len(states)
    print(f"  ngspice takes {per_symbol_s * SYMBOLS * BLOCKS / own_s:.1e} times as long a symbol")
    printed = re.findall(r"gamma = (\S+),(\S+)", ngspice(states_netlist(tag)))
    print(
        f"ngspice's states differ by {np.abs(np.array(printed, float) @ [1, 1j] - gamma).max():.0e}"
    )


def targets() -> None:
    design_tag("bank", 2, effort=0.01)  # compiles
    print("topology  switches  resistors  target  reached  CPU s")
    for topology, switches, resistors, target_bits in TARGETS:
        started_s = time.process_time()
        design = design_tag(topology, switches, 20, resistors=resistors)
        assert design.tag.circuit is not None
        used = sum(part.letter == "R" for part in design.tag.circuit.parts())
        print(
            f"{topology:8}  {switches:8}  {used:9}  {target_bits:6.3f}  {design.rate_bits:7.4f}  "
            f"{time.process_time() - started_s:5.1f}",
            "" if design.rate_bits >= target_bits else "MISSED",
            flush=True,
        )


def table() -> None:
    for topology, effort in TABLE_EFFORT.items():
        print(f"{topology}, effort {effort}: a row for each number of capacitors, 0 to 3 resistors")
        for capacitors in range(2, 7):
            designs = (
                design_tag(topology, capacitors + resistors, 20, resistors=resistors, effort=effort)
                for resistors in range(min(4, 9 - capacitors))
            )
            print(capacitors, *(f"{design.rate_bits:.3f}" for design in designs), flush=True)


def board_row(name: str, topology: str, effort: float) -> None:
    switches, antenna, frequency_hz, target_bits = BOARDS[name]
    started_s = time.process_time()
    design = design_tag(
        topology, switches, 20, antenna=antenna, frequency_hz=frequency_hz, pcb=True, effort=effort
    )
    took_s, spread = time.process_time() - started_s, design_result(design).spread
    assert spread is not None
    missed = topology == "ladder" and design.rate_bits < target_bits
    print(
        f"{name:24}  {topology:8}  {design.rate_bits:6.3f}  {spread.p5_bits:.3f} to "
        f"{spread.p95_bits:.3f}  {took_s:5.1f}",
        f"MISSED {target_bits}" if missed else "",
        flush=True,
    )


def boards() -> None:
    design_tag("bank", 2, effort=0.01)  # compiles
    print(f"{'board':24}  topology    rate  5 to 95 %       CPU s")
    for name in BOARDS:
        board_row(name, "ladder", 1)


def board_topologies() -> None:
    for name in list(BOARDS)[:2]:
        for topology in ("bank", "series", "rings"):
            board_row(name, topology, 1)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (speed, targets, table, boards, board_topologies)}
    if unknown := set(sys.argv[1:]) - set(parts):
        sys.exit(f"unknown part {unknown.pop()}; choose from {', '.join(parts)}")
    with threadpool_limits(1):
        for name in sys.argv[1:] or parts:
            parts[name]()

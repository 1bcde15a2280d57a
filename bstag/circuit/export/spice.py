"""A tag's circuit as netlists for ngspice.

ngspice holds its S switches off in an AC analysis, so only the netlist for transients has them.
In the one for Γ, a switch is a resistance that the control block alters. It is written as a
current-controlled source, v = R·i, because a resistor of almost 0 Ω would cost half the digits.
"""

import re
from collections.abc import Mapping, Sequence
from importlib.metadata import version
from pathlib import Path

import numpy as np

from bstag.circuit.netlist import GROUND, SOURCE, TERMINAL, Element
from bstag.circuit.tag import Tag
from bstag.errors import InputError
from bstag.files.atomic import write_text

ENVELOPE_FILE = "envelope.txt"
# The trapezoidal rule detunes a resonance by (2π/steps)²/12, and the error adds up for as long as
# it rings. So a symbol of more cycles than these gets more steps in each.
_STEPS_PER_CYCLE, _SHORT_SYMBOL_CYCLES = 500, 60

# An ideal switch, in units of the antenna's resistance.
_CLOSED, _OPEN = 1e-13, 1e13
_CLOSED_IN_TRANSIENT, _OPEN_IN_TRANSIENT = 1e-4, 1e8
_NODE_NAMES = {GROUND: "0", SOURCE: "induced", TERMINAL: "load"}
_ABOUT_A_BOARD = (
    "* A node's name begins with the board's net that it lies on; load is pin 1 of J1. Parts have",
    "* their designators, and a parasitic ends in that of its part. The drive is at RF ground.",
)
_SYMBOL_CYCLES = (20, 300)  # in a transient netlist: long enough to see, short enough to run


class Spice:
    """The exporter of both netlists."""

    files: Mapping[str, str] = {
        "netlist_file": "tag.cir",
        "transient_netlist_file": "transient.cir",
    }

    def applies(self, tag: Tag) -> bool:
        return tag.circuit is not None

    def write(self, tag: Tag, paths: Mapping[str, Path]) -> None:
        write_text(paths["netlist_file"], states_netlist(tag))
        write_text(paths["transient_netlist_file"], transient_netlist(tag, *demonstration(tag)))


def demonstration(tag: Tag) -> tuple[list[int], float]:
    """The states detuned, tuned, detuned, and a symbol time over which they settle.

    The tuned state draws the most current. The detuned one has the largest reactance.
    """
    gamma = tag.constellation().gamma
    tuned, detuned = int(gamma.real.argmin()), int(np.abs(gamma.imag).argmax())
    if abs(gamma[detuned] - gamma[tuned]) < 0.1:
        detuned = int(np.abs(gamma - gamma[tuned]).argmax())
    cycles = np.clip(np.ceil(1.5 * tag.settling_time_s() * tag.frequency_hz), *_SYMBOL_CYCLES)
    if tag.board:
        cycles = max(cycles, 1 + tag.frequency_hz // tag.board.max_symbol_rate_hz)
    return [detuned, tuned, detuned], float(cycles / tag.frequency_hz)


def states_netlist(tag: Tag) -> str:
    """A netlist whose run (``ngspice -b FILE``) prints Γ = 1 − 2·R_A·i/v for every state."""
    (source, *elements), antenna_ohm = tag.elements(), float(tag.antenna_ohm().real)
    names = _node_names(source, elements)
    switches = [element for element in elements if element.letter == "S"]
    open_ohm = _OPEN * antenna_ohm

    def resistance(switch: Element, level: int) -> float:
        return max(switch.value, _CLOSED * antenna_ohm) if level == switch.closed_at else open_ohm

    lines = [*_heading(tag, "Gamma of every state"), f"Vinduced {_nodes(source, names)} dc 0 ac 1"]
    for element in elements:
        if element.letter == "S":
            name, (near, far) = element.name, _nodes(element, names).split()
            lines.append(f"V{name} {near} m{name} 0")
            lines.append(f"H{name} m{name} {far} V{name} {resistance(element, 0)!r}")
        else:
            lines.append(_line(element, names))
    lines += [".options noopac", ".control", "set numdgt=12", "let state = 0"]
    lines.append(f"while state < {tag.state_count}")
    for switch in switches:
        bit = f"floor(state / {2**switch.pin}) - 2 * floor(state / {2 ** (switch.pin + 1)})"
        lines += [
            f"  if {bit} = 1",
            f"    alter H{switch.name} gain = {resistance(switch, 1)!r}",
            "  else",
            f"    alter H{switch.name} gain = {resistance(switch, 0)!r}",
            "  end",
        ]
    lines += [
        f"  ac lin 1 {tag.frequency_hz!r} {tag.frequency_hz!r}",
        f"  let gamma = 1 + {2 * antenna_ohm!r} * i(Vinduced)",
        "  print state gamma",
        "  destroy",
        "  let state = state + 1",
        "end",
    ]
    return "\n".join([*lines, "quit", ".endc", ".end", ""])


def transient_netlist(tag: Tag, states: Sequence[int], symbol_s: float) -> str:
    """A netlist that starts from rest and holds each of the states for ``symbol_s``.

    Two copies of the tag are driven by cos ωt and sin ωt, so that their currents make up the
    complex envelope. The run writes time, Re Γ and Im Γ to ``envelope.txt``.
    """
    if not (len(states) and all(0 <= s < tag.state_count for s in states) and symbol_s > 0):
        raise InputError(f"give states from 0 to {tag.state_count - 1}, and a time above 0.")
    tag.require_symbol_rate(1 / symbol_s)
    (source, *elements), antenna_ohm = tag.elements(), float(tag.antenna_ohm().real)
    names, frequency_hz = _node_names(source, elements), tag.frequency_hz
    floats = source.nodes[1] != GROUND
    steps = _STEPS_PER_CYCLE * max(1, symbol_s * frequency_hz / _SHORT_SYMBOL_CYCLES) ** 0.5
    step_s = 1 / (frequency_hz * round(steps))
    pins = " ".join(f"pin{pin}" for pin in range(tag.switches))
    lines = _heading(tag, "Gamma(t) while it switches")
    lines.append(f".subckt tag {_nodes(source, names) if floats else 'induced'} {pins}")
    for element in elements:
        if element.letter != "S":
            lines.append(_line(element, names))
            continue
        control, threshold = (f"pin{element.pin} 0", 0.5)
        if not element.closed_at:
            control, threshold = (f"0 pin{element.pin}", -0.5)
        on_ohm = max(element.value, _CLOSED_IN_TRANSIENT * antenna_ohm)
        lines += [
            f"{element.name} {_nodes(element, names)} {control} model_{element.name}",
            f".model model_{element.name} sw vt={threshold} ron={on_ohm!r} "
            f"roff={_OPEN_IN_TRANSIENT * antenna_ohm!r}",
        ]
    lines.append(".ends")
    for copy, degrees in (("cos", 90), ("sin", 0)):
        nodes = f"{copy} {copy}_return" if floats else f"{copy} 0"
        lines.append(f"V{copy} {nodes} sin(0 1 {frequency_hz!r} 0 0 {degrees})")
        lines.append(f"X{copy} {nodes.removesuffix(' 0')} {pins} tag")
    cos, sin = (f"v({copy}, {copy}_return)" if floats else f"v({copy})" for copy in ("cos", "sin"))
    for pin in range(tag.switches):
        levels = [int(state) >> pin & 1 for state in states]
        lines.append(f"Vpin{pin} pin{pin} 0 pwl(0 {levels[0]}")
        for symbol in range(1, len(states)):
            if levels[symbol] == levels[symbol - 1]:
                continue
            change_s = symbol * symbol_s + tag.switching_time_s * (1 - levels[symbol])
            before_s, after_s = (change_s + side * step_s / 20 for side in (-1, 1))
            lines.append(f"+ {before_s!r} {levels[symbol - 1]} {after_s!r} {levels[symbol]}")
        lines.append("+ )")
    lines += [
        ".control",
        "set wr_singlescale",
        f"tran {step_s!r} {len(states) * symbol_s!r} 0 {step_s!r} uic",
        f"let gamma_re = 1 + {2 * antenna_ohm!r} * (i(Vcos) * {cos} + i(Vsin) * {sin})",
        f"let gamma_im = {2 * antenna_ohm!r} * (i(Vsin) * {cos} - i(Vcos) * {sin})",
        f"wrdata {ENVELOPE_FILE} gamma_re gamma_im",
    ]
    return "\n".join([*lines, "quit", ".endc", ".end", ""])


def _heading(tag: Tag, what: str) -> list[str]:
    # ngspice runs some comments as commands, and expands $, ` and braces.
    name = re.sub(r"[^A-Za-z0-9 _.,+-]", "_", tag.name)[:80]
    return [
        f"* Tag {name}: {what}",
        f"* Written by bstag {version('bstag')}. The antenna is its RLC equivalent at the carrier,",
        "* between the nodes induced and load. State numbers are pin bytes, with pin 0 as bit 0.",
        *(_ABOUT_A_BOARD if tag.board else ()),
    ]


def _node_names(source: Element, elements: list[Element]) -> dict[int, str]:
    pairs = (pair for e in (source, *elements) for pair in zip(e.nodes, e.nets, strict=True))
    names: dict[int, str] = {}
    for node, net in pairs:
        names[node] = f"{net}_{node}" if net else names.get(node, f"n{node}")
    return names | _NODE_NAMES


def _nodes(element: Element, names: dict[int, str], separator: str = " ") -> str:
    return separator.join(names[node] for node in element.nodes)


def _line(element: Element, names: dict[int, str]) -> str:
    # Values are plain numbers, since SPICE would read the prefix M as milli.
    value = float(element.value)
    if element.letter == "T":
        # A line's breakpoints would multiply at every reflection; rel and abs turn them off.
        line = f"z0={value!r} td={element.delay_s!r} rel=1e30 abs=1e30"
        return f"{element.name} {_nodes(element, names, ' 0 ')} 0 {line}"
    # SPICE would make a milliohm of a resistor of 0 Ω.
    return f"{'' if value else 'V'}{element.name} {_nodes(element, names)} {value!r}"

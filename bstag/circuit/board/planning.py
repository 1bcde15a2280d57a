"""From a task and a catalogue to a board's parts: its feed, its bias and its balun."""

from dataclasses import replace
from functools import cache

import numpy as np

from bstag.circuit.board.cells import copper_style, feed_cell
from bstag.circuit.board.copper import Copper
from bstag.circuit.board.model import scattering
from bstag.circuit.board.settings import PIN_OHM, Board, require_kinds, sold_values
from bstag.circuit.board.transfer import lone_block
from bstag.circuit.netlist import GROUND, REFERENCE_OHM
from bstag.circuit.parts.catalogue import Catalogue
from bstag.circuit.parts.figures import on_curve
from bstag.errors import InputError
from bstag.files.settings import validate
from bstag.typing import FloatArray

# A diode's capacitors slow its switching, so they are no larger than they need to be.
_DIODE_BLOCK_OHM, _ANALOGUE_BLOCK_OHM = 4.0, 0.1
_ANALOGUE_BIAS_OHM = 100e3
_LOW_SUPPLY = 0.95  # a USB port's
_CHOKE_RESONANCE = 0.6  # (f/SRF)² at most, since the self-resonance is only roughly known
_BALUN_STARTS, _BALUN_NEIGHBOURS = 5, 5
_BALUN_OHM = (25.0, 250.0)


def plan_board(
    catalogue: Catalogue,
    frequency_hz: float,
    antenna_ohm: complex,
    balanced: bool,
    switch_name: str | None = None,
    pin_v: float = 5.0,
) -> Board:
    """A balanced antenna gets a balun before PIN diodes, and else a board that floats."""
    switch, chips = (
        catalogue.switch_for(frequency_hz, switch_name),
        catalogue.chips_for(frequency_hz),
    )
    require_kinds(chips)
    omega = 2 * np.pi * frequency_hz
    capacitors, resistors = (sold_values(chips, letter, for_bias=True) for letter in "CR")
    data = {"feed": "sma", "pin_v": pin_v, "switch": switch, "chips": chips}
    data["stack_up"] = catalogue.stack_up
    if not (switch.bias_a and switch.forward_v):
        data["feed"] = "isolated" if balanced else "sma"
        data["block_f"] = _nearest(capacitors, 1 / (omega * _ANALOGUE_BLOCK_OHM))[0]
        data["bias_ohm"] = _nearest(resistors, _ANALOGUE_BIAS_OHM)[0]
        return validate(Board, data, "the board")

    most_ohm = (_LOW_SUPPLY * pin_v - switch.forward_v) / switch.bias_a - PIN_OHM
    if most_ohm < resistors[0]:
        raise InputError(
            f"pins of {pin_v:g} V cannot drive {switch.bias_a * 1e3:g} mA through {switch.name}. "
            "Give the level of the pins in volts, as in --pin-volts 3.3."
        )
    data["bias_ohm"] = resistors[resistors <= most_ohm][-1]
    data["block_f"] = _nearest(capacitors, 1 / (omega * _DIODE_BLOCK_OHM))[0]
    board = validate(Board, data | {"choke_h": 1.0}, "the board")
    board = board.model_copy(update={"choke_h": _choke_h(board, frequency_hz)})
    return _with_balun(board, frequency_hz, antenna_ohm) if balanced else board


def _nearest(values: FloatArray, target: float, count: int = 1) -> list[float]:
    return [float(value) for value in values[np.argsort(np.abs(np.log(values / target)))[:count]]]


def _choke_h(board: Board, frequency_hz: float) -> float:
    """The coil that takes the least power, of those well below their self-resonance."""
    omega = 2 * np.pi * frequency_hz

    def merit(henries: float) -> float:
        family = board.family("L", henries)
        assert family.q is not None
        if omega**2 * henries * family.parallel_capacitance_f > _CHOKE_RESONANCE:
            return -henries
        return henries * on_curve(family.q, frequency_hz)

    return max(map(float, sold_values(board.chips, "L", for_bias=True)), key=merit)


def _with_balun(board: Board, frequency_hz: float, antenna_ohm: complex) -> Board:
    """A lattice of the reactance X turns Z_A into X²/Z_A.

    The layout upsets it. So for each of a few series coils the other three values move to their
    neighbours while that improves the balance, and the best lattice is taken.
    """
    omega, copper = 2 * np.pi * frequency_hz, Copper(board.stack_up, frequency_hz)
    reactance = np.clip(np.sqrt(abs(antenna_ohm) * REFERENCE_OHM), *_BALUN_OHM)
    coils, capacitors = (sold_values(board.chips, letter) for letter in "LC")

    def built(values: tuple[float, ...]) -> Board:
        lattice = {"feed": "balun", "balun_h": values[:2], "balun_f": values[2:]}
        return board.model_copy(update=lattice)

    @cache
    def imbalance(values: tuple[float, ...]) -> float:
        return _imbalance(built(values), copper)

    def settled(henries: float) -> tuple[float, ...]:
        farads = _nearest(capacitors, 1 / (omega**2 * henries))[0]
        values: tuple[float, ...] = (henries, henries, farads, farads)
        for n, sold in 2 * ((2, capacitors), (3, capacitors), (1, coils)):
            near = _nearest(sold, values[n], _BALUN_NEIGHBOURS)
            values = min(((*values[:n], value, *values[n + 1 :]) for value in near), key=imbalance)
        return values

    starts = _nearest(coils, reactance / omega, _BALUN_STARTS)
    return built(min(map(settled, starts), key=imbalance))


def balun_rejection_db(board: Board, frequency_hz: float) -> float | None:
    """How far the common mode lies below the differential one, with nominal parts."""
    if board.feed != "balun":
        return None
    return float(-20 * np.log10(_imbalance(board, Copper(board.stack_up, frequency_hz))))


def _imbalance(board: Board, copper: Copper) -> float:
    """The current that the balun drives into both of the antenna's sides alike, over that into
    one side and out of the other. The rail's voltage and each side's add their shares."""
    block = lone_block(feed_cell(board, copper_style(board)), board, copper)
    (first, second), rail = block.ports
    three = replace(block, ports=[(first, GROUND), (second, GROUND), rail])
    s = scattering(three, np.array([copper.frequency_hz]))[0, 0]
    y = np.linalg.solve(np.eye(3) + s, np.eye(3) - s)
    return float(np.linalg.norm((y[0] + y[1]) * (0.5, 0.5, 1)) / abs(y[0, 2] - y[1, 2]))

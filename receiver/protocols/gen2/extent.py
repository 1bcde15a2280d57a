"""Follow a reply from its preamble: back through its pilot tone, and on to its end."""

import numpy as np

from bstag.jit import jit
from bstag.typing import ComplexArray, FloatArray
from receiver.protocols.gen2.chips import (
    along,
    even_chips,
    fit_axis,
    follow,
    means,
    power,
    smooth_edges,
)
from receiver.protocols.gen2.linecode import PILOT_BITS, cells_of, first_cell
from receiver.protocols.gen2.message import MAX_BITS

# The tag's amplitude and phase are fitted anew after so many bits: an RN16 takes one step.
_STEP_BITS = 24
# The evidence that a reply goes on rises by 0.5 with each cell of it, and falls by 0.5 with each
# silent one. The reply has ended once it has fallen by the first number, or by the second times
# the variance of a cell, which noise within a reply hardly ever does.
_END_EVIDENCE, _END_VARIANCES = 0.9, 14.0
# A step between chips that has this many times the power of the preamble's is a reader's pulse.
_PULSE_POWER = 8.0
# In bits: how much better a pilot tone must fit if the standard does not know its length.
_ODD_PILOT_EVIDENCE = 1.5


@jit
def trace(
    sums: ComplexArray,
    start: float,
    length: float,
    preamble: FloatArray,
    cycles: int,
    bits: tuple[int, int],
    limit: float,
) -> tuple[FloatArray, FloatArray, complex, int, int]:
    """The chips of a reply that has ``bits`` data bits at least and at most, and ends by ``limit``.

    Gives their edges and their values along the tag's axis, from the pilot tone to 3 bits past the
    end; the axis at the start; the chips of the pilot tone; and the cells of data.
    """
    received = np.empty(preamble.size, np.complex128)
    even_chips(sums, start, length, received)
    axis, noise = fit_axis(received, preamble)
    pulse = 0.0
    for n in range(1, received.size):
        pulse += _PULSE_POWER * power(received[n] - received[n - 1]) / (received.size - 1)
    room = 2 * PILOT_BITS * 2 * cycles
    size = room + preamble.size + (MAX_BITS + 2 * _STEP_BITS + 4) * 2 * cycles
    edges, axes = np.empty(size + 1), np.empty(size, np.complex128)
    edges[room], edges[room + 1], axes[room] = start, start + length, axis
    head = first_cell(preamble, cycles)
    cells, count = _to_end(sums, edges[room:], axes[room:], noise, pulse, head, cycles, bits, limit)

    earlier = _pilot(sums, start, length, preamble.size // 2, cycles, axis, noise)
    for n in range(1, earlier.size):
        edges[room - n], axes[room - n] = earlier[n], axis
    pilot, end = earlier.size - 1, head + cells * max(cycles, 2) + (cycles == 1)
    kept = min(end + 6 * cycles, count)
    edges, axes = edges[room - pilot : room + kept + 1], axes[room - pilot : room + kept]
    # What follows the reply must not bend its clock.
    timing = axes.copy()
    for n in range(pilot + end, timing.size):
        timing[n] = 0
    for _ in range(2):
        smooth_edges(sums, edges, timing, noise)
    return edges.copy(), _without_steps(means(sums, edges), axes), axis, pilot, cells


@jit
def _to_end(
    sums: ComplexArray,
    edges: FloatArray,
    axes: ComplexArray,
    noise: float,
    pulse: float,
    head: int,
    cycles: int,
    bits: tuple[int, int],
    limit: float,
) -> tuple[int, int]:
    """Fill in edges and axes, which hold the first chip. Gives the cells of data, and the chips."""
    cell_chips, axis, step = max(cycles, 2), axes[0], _STEP_BITS * 2 * cycles
    in_bit = 2 * cycles // cell_chips
    least, most = (bits[0] + 1) * in_bit * (bits[0] > 0), (bits[1] + 1) * in_bit
    margin = max(_END_EVIDENCE, _END_VARIANCES * noise / cell_chips)
    new = follow(sums, edges[0], edges[1] - edges[0], axis, noise, head + step)[1:]
    count, cell, best, evidence, highest = 0, 0, 0, 0.0, 0.0
    while True:
        for n in range(new.size):
            edges[count + n + 1], axes[count + n] = new[n], axis
        count += new.size
        received = means(sums, edges[count - step - 1 : count + 1])
        cells = cells_of(along(received[1:], axis), cell_chips)
        decided, clean, before = np.empty(step), True, evidence
        for n in range(cells.size):
            gain = max(0.5 - abs(abs(cells[n]) - 1), -0.8)
            for chip in range(n * cell_chips, (n + 1) * cell_chips):
                decided[chip] = 1.0 if (cells[n] > 0) == (chip % 2 == 0) else -1.0
                if power(received[chip + 1] - received[chip]) > pulse:
                    gain, clean = -0.8, False
            if edges[count - step + (n + 1) * cell_chips - 1] > limit:
                return best, count
            evidence, cell = evidence + gain, cell + 1
            if cell <= least or evidence > highest:
                best, highest = cell, evidence
            if evidence < highest - margin or cell >= most:
                return best, count
        if evidence > before and clean:
            axis = fit_axis(received[1:], decided)[0]
        # The clock runs in again over the last chips, whose edges are known.
        known = step // 2
        length = (edges[count] - edges[count - known]) / known
        new = follow(sums, edges[count - known], length, axis, noise, known + step)[known + 1 :]


@jit
def _pilot(
    sums: ComplexArray,
    start: float,
    length: float,
    inside: int,
    cycles: int,
    axis: complex,
    noise: float,
) -> FloatArray:
    """The edges of whatever tone precedes the preamble, backwards from the preamble's start.

    Starting ``inside`` the preamble lets the clock settle before it gets to the unknown part.
    """
    standard = PILOT_BITS * cycles
    earlier = follow(sums, start + inside * length, -length, axis, noise, inside + 4 * standard)
    earlier = earlier[inside:]
    cells = cells_of(along(means(sums, earlier), axis), 2)
    best, evidence, highest = 0, 0.0, _ODD_PILOT_EVIDENCE * cycles
    for n in range(1, cells.size + 1):
        if earlier[2 * n] <= -length / 2:
            break
        evidence += max(0.5 - abs(cells[n - 1] + 1), -1.5)
        merit = evidence + _ODD_PILOT_EVIDENCE * cycles * (n == standard)
        if merit > highest:
            best, highest = n, merit
    return earlier[: 2 * best + 1]


@jit
def _without_steps(received: ComplexArray, axes: ComplexArray) -> FloatArray:
    """Chips along their axes, joined so that a change of axis makes no step in the baseline."""
    chips, shift = np.empty(received.size), 0.0
    for chip in range(chips.size):
        if chip and axes[chip] != axes[chip - 1]:
            near = received[max(chip - 4, 0) : chip + 4]
            for value in near:
                shift += ((axes[chip] - axes[chip - 1]) * value).real / near.size
        chips[chip] = (axes[chip] * received[chip]).real - shift
    return chips

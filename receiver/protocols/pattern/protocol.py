"""The carrier receiver, told the pattern."""

import math
from collections.abc import Generator

import numpy as np
from numpy.typing import ArrayLike

from bstag.errors import InputError, NoTagFoundError
from bstag.frames import MIN_PILOTS
from bstag.typing import Progress
from receiver.carrier.chain import receive
from receiver.plan import Plan
from receiver.protocols.base import Burst, Chips, Findings, Mode, Protocol
from receiver.protocols.pattern.states import one_period, states_of
from receiver.sources.base import SampleSource, SourceInfo

_PILOT_SPACING = 15  # the closest that spends under 7 %
_CLOSEST_PILOTS = 3


class KnownPattern(Protocol):
    """A tag that repeats ``pattern``, a sequence of Γ, from an unknown starting point."""

    name = "pattern"

    def __init__(self, pattern: ArrayLike, symbol_rate_hz: float) -> None:
        if not 0 < symbol_rate_hz < math.inf:
            raise InputError(f"the symbol rate is {symbol_rate_hz:g}; it must be above 0")
        self._nominal, states, self._warnings = states_of(np.asarray(pattern, complex).ravel())
        self._states, self._symbol_rate_hz = one_period(states), symbol_rate_hz

    def read(
        self, source: SampleSource, progress: Progress | None = None
    ) -> Generator[Burst, None, Findings]:
        states, spacing = self._states, self._pilot_spacing(source.info)
        mode = Mode(self._nominal.name, self._nominal, self._symbol_rate_hz)
        plan = Plan(mode.states, states, mode.chip_rate_hz, spacing, data_repeats=True)
        symbols = None
        for symbols in receive(source, plan, progress):
            yield Burst(Chips(mode, symbols, states[symbols.index % states.size]))
        if symbols is None:
            raise NoTagFoundError("no tag found in these samples")
        assumptions = [
            f"One symbol in {spacing} served as a pilot; only the others are scored.",
            "The SNR is only as right as the Γ in the pattern: a common scale of all states cannot "
            "be measured over the air.",
            "The rate is that of independent symbols, each state as likely as it is in the "
            "pattern. Repeats of the pattern are not averaged.",
        ]
        if source.info.magnitude_only:
            assumptions.append(
                "The capture holds only magnitudes. That is a real channel, which sees the states "
                "along one direction; the capacity is that of a real input from −1 to 1."
            )
        return Findings(tuple(self._warnings), tuple(assumptions))

    def _pilot_spacing(self, info: SourceInfo) -> int:
        symbols = (info.total_samples or math.inf) * self._symbol_rate_hz / info.sample_rate_hz
        spacing = int(min(max(symbols / MIN_PILOTS, _CLOSEST_PILOTS), _PILOT_SPACING))
        while math.gcd(spacing, self._states.size) > 1:  # every place in the pattern gets its turn
            spacing += 1
        return spacing

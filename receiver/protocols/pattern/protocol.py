"""The carrier receiver, told the pattern."""

import math
from collections.abc import Generator, Iterator
from itertools import chain

import numpy as np
from numpy.typing import ArrayLike

from bstag.errors import InputError, message_with
from bstag.frames import MIN_PILOTS
from bstag.typing import ComplexArray, IntArray, Progress
from receiver.carrier.chain import receive
from receiver.carrier.demodulation import CheckedPlan
from receiver.plan import Plan
from receiver.protocols.base import Burst, Chips, Findings, Mode, Protocol
from receiver.protocols.pattern.mistakes import corrected, listing
from receiver.protocols.pattern.states import one_period, states_of
from receiver.sources.base import SampleSource, SourceInfo
from receiver.symbols import Symbols

_PILOT_SPACING = 15  # the closest that spends under 7 %
_CLOSEST_PILOTS = 3
_CHECKS = 3  # the largest mistakes hide the smaller ones


class _WrongEntries(Exception):
    """Holds the pattern as it was played."""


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
        plan, stretches, warnings = self._receive(source, progress)
        states, spacing = plan.known, plan.pilot_spacing
        mode = Mode(plan.constellation.name, plan.constellation, self._symbol_rate_hz)
        for symbols in stretches:
            yield Burst(Chips(mode, symbols, states[symbols.index % states.size]))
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
        return Findings((*self._warnings, *warnings), tuple(assumptions))

    def _receive(
        self, source: SampleSource, progress: Progress | None
    ) -> tuple[Plan, Iterator[Symbols], list[str]]:
        """The first lock checks the pattern. With wrong entries mended, it starts again."""
        nominal, states, warnings = self._nominal, self._states, []
        stated, spacing = nominal.gamma[states], self._pilot_spacing(source.info)

        def check(y: ComplexArray, numbers: IntArray) -> None:
            if passes and (played := corrected(y, numbers, nominal.gamma, states)) is not None:
                raise _WrongEntries(played)

        passes = _CHECKS
        while True:
            plan = CheckedPlan(
                nominal, states, self._symbol_rate_hz, spacing, data_repeats=True, check=check
            )
            stretches = receive(source, plan, progress)
            try:
                first, passes = next(stretches), 0
            except _WrongEntries as found:
                played, passes = found.args[0], passes - 1
                nominal, states, _ = states_of(played / np.maximum(np.abs(played), 1))
                warnings = [listing(stated, played)]
            except InputError as error:  # a pipe cannot go back far
                raise InputError(message_with(error, *warnings)) from None
            else:
                return plan, chain([first], stretches), warnings

    def _pilot_spacing(self, info: SourceInfo) -> int:
        symbols = (info.total_samples or math.inf) * self._symbol_rate_hz / info.sample_rate_hz
        spacing = int(min(max(symbols / MIN_PILOTS, _CLOSEST_PILOTS), _PILOT_SPACING))
        while math.gcd(spacing, self._states.size) > 1:  # every place in the pattern gets its turn
            spacing += 1
        return spacing

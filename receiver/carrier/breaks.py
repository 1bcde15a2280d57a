"""What interrupted a recording, how much of it was left out for that, and the warnings."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from enum import Enum, auto

import numpy as np

from bstag.files.units import format_quantity
from bstag.typing import FloatArray

_KEPT = 512  # breaks of a kind, from which their usual size and distance are read
_IDLE_SYMBOLS, _IDLE_SHARE = 100, 0.02  # less at the ends of a recording is not worth a word


class Cause(Enum):
    """What the evidence at a break shows."""

    LOSS = auto()
    """The pattern and the carrier's phase both jump."""
    SKIP = auto()
    """Only the pattern jumps."""
    GAIN = auto()
    PHASE = auto()
    PAUSE = auto()
    NO_CARRIER = auto()
    UNKNOWN = auto()


@dataclass(frozen=True)
class Break:
    """Samples in which the tag cannot be followed."""

    cause: Cause
    start: float
    stop: float
    size: float = 0.0
    """Samples that are missing, but for whole periods of the pattern; or dB; or degrees."""

    @classmethod
    def of_step(cls, start: float, stop: float, step: complex) -> "Break":
        """That of a step of the carrier's logarithm. A radio's gain turns the phase a little."""
        if abs(step.imag) <= 2 * abs(step.real):
            return cls(Cause.GAIN, start, stop, abs(step.real) * 20 / np.log(10))
        return cls(Cause.PHASE, start, stop, abs(float(np.degrees(step.imag))))

    def placed(self, first_sample: int, decimation: int) -> "Break":
        """The same break in the samples of the recording."""
        start, stop = (first_sample + decimation * end for end in (self.start, self.stop))
        counts_samples = self.cause in (Cause.LOSS, Cause.SKIP)
        return Break(self.cause, start, stop, self.size * decimation**counts_samples)


@dataclass
class _Account:
    count: int = 0
    samples: float = 0.0
    breaks: list[Break] = field(default_factory=list)


class Ledger:
    """Books every sample that is not delivered to a cause, in flat memory."""

    def __init__(self, sample_rate_hz: float, symbol_rate_hz: float, *, complete: bool) -> None:
        """``complete``: the tag should be sending throughout, so a hole of any cause is booked."""
        self._rate_hz, self._complete = sample_rate_hz, complete
        self._symbol = sample_rate_hz / symbol_rate_hz
        self._accounts: defaultdict[Cause, _Account] = defaultdict(_Account)
        self._reached: float | None = None
        self._earlier: list[Break] = []
        self._head = 0.0

    def add(self, starts: FloatArray, stops: FloatArray, breaks: Iterable[Break]) -> None:
        """Book the holes before each of these delivered stretches, and the steps within them."""
        own = sorted(breaks, key=lambda each: each.start)
        candidates = sorted([*self._earlier, *own], key=lambda each: each.stop)
        ends = np.array([each.stop for each in candidates])
        for start, stop in zip(starts.tolist(), stops.tolist(), strict=True):
            reached = self._reached or 0.0
            first, last = np.searchsorted(ends, [reached - self._symbol, stop])
            near = [each for each in candidates[first:last] if each.start <= start + self._symbol]
            if self._reached is None:
                self._head = start
            elif start - reached > self._symbol / 2 and (near or self._complete):
                self._book(
                    near[-1] if near else Break(Cause.UNKNOWN, reached, start), start - reached
                )
            for each in candidates[first:last]:
                if each.start > start + self._symbol and each in own:
                    self._book(each)
            self._reached = stop
        self._earlier = [each for each in own[-2:] if each.stop > stops[-1]]

    def skip_to(self, sample: int) -> None:
        """The source itself has told of a gap that ends here."""
        if self._reached is not None:
            self._reached = max(self._reached, sample)

    def warnings(self, total_samples: int, open_samples: int) -> tuple[str, ...]:
        """One for each cause, once all samples have been seen."""
        found = [
            f"{_told(cause, account, self._rate_hz)} {self._amount(account.samples, total_samples)}"
            for cause, account in self._accounts.items()
        ]
        idle = self._head - open_samples + total_samples - (self._reached or 0)
        if self._complete and idle > max(_IDLE_SYMBOLS * self._symbol, _IDLE_SHARE * total_samples):
            found.append(
                "The tag does not play its pattern at the start or the end of the recording: it "
                f"pauses, or is off or too weak. {self._amount(idle, total_samples)}"
            )
        return tuple(found)

    def _book(self, found: Break, samples: float = 0.0) -> None:
        # A loss of whole turns of the carrier looks like a skip.
        account = self._accounts[Cause.LOSS if found.cause is Cause.SKIP else found.cause]
        account.samples += samples
        account.count += 1
        account.breaks += [found] * (len(account.breaks) < _KEPT)

    def _amount(self, samples: float, total_samples: int) -> str:
        if samples < self._symbol / 2:
            return "Nothing was left out."
        return (
            f"{round(samples / self._symbol):,} symbols ({100 * samples / total_samples:.2g} % of "
            "the recording) were left out."
        )


def _told(cause: Cause, account: _Account, sample_rate_hz: float) -> str:
    """What happened, what was done about it, and the remedy."""
    times = {1: "once", 2: "twice"}.get(account.count, f"{account.count:,} times")
    sizes = np.array([each.size for each in account.breaks])
    places = np.array([(each.start + each.stop) / 2 for each in account.breaks])
    apart, usual = np.diff(places), float(np.median(sizes))
    if apart.size > 1 and np.median(np.abs(apart / np.median(apart) - 1)) < 0.05:
        in_step = apart[np.abs(apart / np.median(apart) - 1) < 0.2]
        times += f", about every {in_step.mean() if in_step.size else apart[0]:,.0f} samples"
    if cause is Cause.LOSS:
        unproven = all(each.cause is Cause.SKIP for each in account.breaks)
        alike = np.median(np.abs(sizes - usual)) < 0.05 * usual + 1
        count = f" ({usual:,.0f} each time, or whole periods of the pattern more)" * bool(alike)
        other = ", or else the tag skipped or restarted its pattern" * unproven
        return (
            f"Samples were lost {times}{count}{other}. The pieces were joined; to avoid such "
            "drops, record with larger buffers or at a lower sample rate."
        )
    if cause is Cause.GAIN:
        return (
            f"The gain steps {times}, by up to {sizes.max():.2g} dB, as when an AGC is on. The "
            "steps were undone; set a manual gain."
        )
    if cause is Cause.PHASE:
        return (
            f"The carrier's phase jumps {times}, by up to {sizes.max():.2g}°, while the pattern "
            "goes on in step: a radio retuned, or samples were lost. The jumps were undone."
        )
    length = format_quantity(account.samples / sample_rate_hz, "s", 2)
    if cause is Cause.PAUSE:
        return f"The tag pauses or browns out {times}, for {length} in all. Check its supply."
    if cause is Cause.NO_CARRIER:
        return (
            f"The carrier is missing {times}, for {length} in all: lost samples were filled with "
            "zeros, or the source was off."
        )
    return (
        f"The receiver lost lock {times}: for {length} in all, the samples do not follow the "
        "pattern. Samples were lost, or the tag paused, faded or was drowned out."
    )

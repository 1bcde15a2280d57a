"""Score many short replies together."""

import math
from collections import defaultdict
from dataclasses import replace

import numpy as np

from receiver.protocols.base import Chips
from sim.experiment.scoring import Tally

# Each stretch has its noise fitted for itself, which costs more than decoding a short reply does.
# So after the first few, replies of like noise are joined.
_ALONE = 64
_JOINED_CHIPS = 8192
_CLASS_DB = 2.0


class Pool:
    """The bursts of one mode, on their way into a tally."""

    def __init__(self) -> None:
        self.bursts = 0
        self._tally = Tally()
        self._waiting: defaultdict[int, list[Chips]] = defaultdict(list)
        self._sizes: defaultdict[int, int] = defaultdict(int)

    def add(self, chips: Chips) -> None:
        self.bursts += 1
        symbols = chips.symbols
        plain = symbols.amplitude is None and symbols.constellation is chips.mode.states
        if (
            self.bursts <= _ALONE
            or not plain
            or symbols.after_gap
            or not symbols.noise_variance > 0
        ):
            self._tally.add(symbols, chips.sent)
            return
        level = math.floor(10 * math.log10(symbols.noise_variance) / _CLASS_DB)
        self._waiting[level].append(chips)
        self._sizes[level] += chips.sent.size
        if self._sizes[level] >= _JOINED_CHIPS:
            self._score(level)

    def tally(self) -> Tally:
        """All that has been added."""
        for level in list(self._waiting):
            self._score(level)
        return self._tally

    def _score(self, level: int) -> None:
        bursts, size = self._waiting.pop(level), self._sizes.pop(level)
        parts = [burst.symbols for burst in bursts]
        estimates: defaultdict[str, float] = defaultdict(float)
        for part in parts:
            for name, value in part.estimates.items():
                estimates[name] += value * part.y.size / size
        joined = replace(
            parts[-1],
            index=np.arange(size),
            y=np.concatenate([part.y for part in parts]),
            is_pilot=np.concatenate([part.is_pilot for part in parts]),
            noise_variance=sum(part.noise_variance * part.y.size for part in parts) / size,
            covariance=None,
            estimates={k: v for k, v in estimates.items() if all(k in p.estimates for p in parts)},
            warnings=tuple(dict.fromkeys(text for part in parts for text in part.warnings)),
        )
        self._tally.add(joined, np.concatenate([burst.sent for burst in bursts]))

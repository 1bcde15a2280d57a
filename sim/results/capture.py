"""What a saved capture carries beside its samples, so that it can be analysed alone."""

import base64
import zlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from importlib.metadata import version
from typing import Any, Self

import numpy as np

from bstag.constellation import Constellation
from bstag.envelope import StepEnvelope
from bstag.errors import InputError
from bstag.frames import DATA
from bstag.typing import IntArray
from receiver.plan import Plan
from sim.results.built import BuiltTag
from sim.results.link import Source
from sim.scenario import Scenario
from sim.scenario.model import MAX_SYMBOLS
from sim.transmission.sending import Transmission

FORMAT_VERSION = 1
CAPTURE_STEM = "capture"
_KEY = "bstag:experiment"


@dataclass(frozen=True, eq=False)
class Experiment:
    """All that the analysis needs to know of a capture."""

    source: Source
    scenario: Scenario
    transmission: Transmission
    """What was really sent. Its envelope is not stored: only the channel needs that."""
    plan: Plan
    """What the receiver is told: the rate really played, the states as measured on a bench."""
    readback: dict[str, Any] = field(default_factory=dict)
    """The devices' settings, as they reported them."""
    warnings: tuple[str, ...] = ()
    built_tag: BuiltTag | None = None
    """What training has found out about the tag on a board."""

    def to_metadata(self) -> dict[str, Any]:
        """Fields for the global object of a SigMF file."""
        sent, plan = self.transmission, self.plan
        return {
            _KEY: {
                "format_version": FORMAT_VERSION,
                "bstag_version": version("bstag"),
                "source": self.source,
                "scenario": self.scenario.to_dict(),
                "seed": self.scenario.seed,
                "frequency_hz": sent.frequency_hz,
                "constellation": _pack_states(sent.constellation),
                "known": _pack(plan.known),
                "sent": _pack(sent.states),
                "payload": sent.payload,
                "plan": {
                    "constellation": _pack_states(plan.constellation),
                    "symbol_rate_hz": plan.symbol_rate_hz,
                    "pilot_spacing": plan.pilot_spacing,
                    "data_repeats": plan.data_repeats,
                    "tone_offset_hz": plan.tone_offset_hz,
                    "frame_symbols": plan.frame_symbols,
                    "total_symbols": plan.total_symbols,
                    "open_samples": plan.open_samples,
                },
                "readback": self.readback,
                "warnings": list(self.warnings),
                "built_tag": self.built_tag and self.built_tag.model_dump(mode="json"),
            }
        }

    @classmethod
    def from_metadata(cls, metadata: Mapping[str, Any]) -> Self | None:
        """The inverse of :meth:`to_metadata`, or None for a recording that bstag did not make."""
        if _KEY not in metadata:
            return None
        data = metadata[_KEY]
        try:
            if data["format_version"] > FORMAT_VERSION:
                raise InputError("this capture was written by a newer bstag; upgrade to read it")
            states = _unpack_states(data["constellation"])
            known, sent = _unpack(data["known"], len(states)), _unpack(data["sent"], len(states))
            envelope = StepEnvelope(states.gamma)
            told = {**data["plan"], "constellation": _unpack_states(data["plan"]["constellation"])}
            return cls(
                data["source"],
                Scenario.from_dict(data["scenario"]),
                Transmission(states, known, sent, envelope, data["frequency_hz"], data["payload"]),
                Plan(known=known, **told),
                data["readback"],
                tuple(data["warnings"]),
                BuiltTag.model_validate(built) if (built := data.get("built_tag")) else None,
            )
        except InputError:
            raise
        except (KeyError, TypeError, ValueError, zlib.error) as error:
            raise InputError(
                f"the field {_KEY} of this capture is damaged ({error!r}); "
                "analyse it with --sent and --symbol-rate instead"
            ) from None


def _pack(states: IntArray) -> str:
    return base64.b64encode(zlib.compress(states.astype("<i2").tobytes(), 1)).decode()


def _unpack(text: str, size: int) -> IntArray:
    raw = zlib.decompressobj().decompress(base64.b64decode(text), 2 * MAX_SYMBOLS)
    states = np.frombuffer(raw, "<i2")
    if states.min() < DATA or states.max() >= size:
        raise ValueError("a state number is out of range")
    return states


def _pack_states(states: Constellation) -> dict[str, Any]:
    return {
        "name": states.name,
        "gamma": [[point.real, point.imag] for point in states.gamma.tolist()],
        "probabilities": states.probabilities.tolist(),
    }


def _unpack_states(data: Mapping[str, Any]) -> Constellation:
    gamma = [complex(*pair) for pair in data["gamma"]]
    return Constellation(gamma, data["probabilities"], data["name"], measured=True)

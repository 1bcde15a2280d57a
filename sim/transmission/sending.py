"""What the tag is and what it sends."""

from dataclasses import dataclass
from enum import IntEnum
from pathlib import Path
from typing import Any

import numpy as np

from bstag.capacity import alphabet
from bstag.circuit import Tag, load_tag
from bstag.constellation import Constellation, NoiseShape, optimal_probabilities
from bstag.envelope import Envelope, StepEnvelope
from bstag.errors import InputError
from bstag.files.units import format_quantity
from bstag.frames import DATA, draw_states, fill_frames
from bstag.typing import ComplexArray, FloatArray, IntArray
from receiver.plan import Plan
from sim.scenario import Scenario
from sim.scenario.budget import true_snr_db
from sim.scenario.model import MAX_SYMBOLS
from sim.transmission.payload import encode
from sim.transmission.reception import Reception

_DEFAULT_FREQUENCY_HZ = 915e6
_HOPELESS_SYMBOLS = 8  # of settling; up to there the equaliser copes, and the diagnosis tells


class Stream(IntEnum):
    """The uses of randomness. Each has its own stream, so one setting does not stir the rest."""

    PILOTS = 0
    DATA = 1
    STATES = 2
    CLOCK = 3
    CHANNEL = 4
    NOISE = 5
    AMBIENT = 6


def random_stream(scenario: Scenario, stream: Stream) -> np.random.Generator:
    """The scenario's generator for one use."""
    return np.random.default_rng([scenario.seed, stream])


@dataclass(frozen=True, eq=False)
class Transmission:
    """The sender's side of a link. Of this, the receiver gets only :meth:`plan`."""

    constellation: Constellation
    """The designed states, with the probabilities that are sent."""
    known: IntArray
    """One period of preambles and pilots."""
    states: IntArray
    """All that is sent, pilots included. A bench may play it in a loop."""
    envelope: Envelope
    """The real tag, with its transients and its errors."""
    frequency_hz: float
    payload: dict[str, Any] | None = None
    """How the data symbols encode a file, if they do."""

    @property
    def open_state(self) -> int:
        """The state nearest to the open circuit."""
        return int(np.argmin(np.abs(self.constellation.gamma - 1)))

    def plan(self, scenario: Scenario) -> Plan:
        """What a receiver may know of this transmission."""
        samples_per_symbol = scenario.sample_rate_hz / scenario.tag.symbol_rate_hz
        return Plan(
            self.constellation,
            self.known,
            scenario.tag.symbol_rate_hz,
            tone_offset_hz=scenario.tone_offset_hz,
            frame_symbols=scenario.frame.frame_symbols,
            total_symbols=self.states.size,
            open_samples=int(scenario.frame.open_symbols * samples_per_symbol),
        )


def prepare(
    scenario: Scenario,
    payload: str | Path | None = None,
    snr_db: float | None = None,
    *,
    states: Constellation | None = None,
    reception: Reception | None = None,
) -> Transmission:
    """Build the scenario's tag and draw its frames, or fill them with a coded file.

    Args:
        scenario: The tag and the frames.
        payload: The file to send, in place of random data.
        snr_db: The SNR that an APSK is laid out for. Default: the reception's, or the scenario's.
        states: The tag's measured states, in place of the designed ones.
        reception: What probabilities, pilots and a code are chosen for. Default: ``snr_db``, and
            noise of the shape ``tag.noise_covariance``.
    """
    tag = scenario_tag(scenario)
    frequency_hz = scenario.radio.frequency_hz or (
        tag.frequency_hz if tag else _DEFAULT_FREQUENCY_HZ
    )
    if tag is not None:
        tag.require_symbol_rate(scenario.tag.symbol_rate_hz)
    if snr_db is None:
        snr_db = reception.snr_db if reception else true_snr_db(scenario, frequency_hz)
    if reception is None:
        covariance = scenario.tag.noise_covariance
        noise = NoiseShape(covariance) if covariance else None
        reception = Reception(min(snr_db, noise.snr_db) if noise else snr_db, noise)
    if states is None:
        states = tag.constellation(frequency_hz) if tag else _alphabet(scenario, snr_db)
    if scenario.tag.probabilities == "optimal":
        best = optimal_probabilities(reception.seen(states), reception.snr_db)
        states = states.with_probabilities(best.probabilities)
    elif scenario.tag.probabilities == "uniform":
        states = Constellation(states.gamma, None, states.name, measured=True)

    frames = reception.frames or scenario.frame.format()
    symbols, data, descriptor = scenario.symbols, None, None
    if payload is not None:
        file = Path(payload)
        encoded = encode(file.read_bytes(), file.name, states, reception, scenario.coding)
        states, data, descriptor = encoded.constellation, encoded.states, encoded.descriptor
    frames = frames.fitted_to(symbols if data is None else data.size)
    if data is not None:
        symbols = frames.symbols_for(data.size)
        if symbols > MAX_SYMBOLS:
            raise InputError(f"{payload} needs over {MAX_SYMBOLS:,} symbols at this SNR; split it")
    scenario.check_size(symbols)
    known = frames.known_states(states, symbols, random_stream(scenario, Stream.PILOTS))
    if data is None:
        count = int(np.count_nonzero(np.resize(known, symbols) == DATA))
        if count < symbols // 4:
            raise InputError("these frames leave too few data symbols; send more, or fewer pilots")
        data = draw_states(states.probabilities, count, random_stream(scenario, Stream.DATA))
    envelope = _envelope(scenario, tag, states, frequency_hz)
    sent = fill_frames(known, data, symbols)
    return Transmission(states, known, sent, envelope, frequency_hz, descriptor)


def too_fast(scenario: Scenario) -> str | None:
    """A warning, if the scenario switches its tag long before that has settled."""
    tag, rate_hz = scenario_tag(scenario), scenario.tag.symbol_rate_hz
    if tag is None or scenario.tag.settling_symbols is not None:
        return None
    if (settling_s := tag.settling_time_s()) * rate_hz < _HOPELESS_SYMBOLS:
        return None
    return (
        f"The tag takes {settling_s * rate_hz:.0f} symbols to settle. Every symbol would reach its "
        f"state with tag.symbol_rate_hz at {format_quantity(tag.max_symbol_rate_hz or 0, 'Hz', 2)}."
    )


def scenario_tag(scenario: Scenario) -> Tag | None:
    """The scenario's circuit, or None if it has a bare alphabet."""
    settings = scenario.tag
    if settings.circuit is not None:
        return Tag.from_dict(settings.circuit)
    return None if settings.file is None else load_tag(settings.file)


def _alphabet(scenario: Scenario, snr_db: float) -> Constellation:
    settings = scenario.tag
    if settings.points is not None:
        real, imaginary, probabilities = np.array(settings.points).reshape(-1, 3).T
        name = Path(settings.alphabet or "").stem
        return Constellation(real + 1j * imaginary, probabilities, name, measured=True)
    if settings.alphabet is None:
        raise InputError('the scenario has no tag: set tag.file, or tag.alphabet = "apsk64"')
    return alphabet(settings.alphabet, snr_db)


def _envelope(
    scenario: Scenario, tag: Tag | None, states: Constellation, frequency_hz: float
) -> Envelope:
    settings = scenario.tag
    envelope: Envelope
    if tag is not None and settings.settling_symbols is None:
        envelope = tag.envelope(frequency_hz)
    else:
        time_constant_s = (settings.settling_symbols or 0) / settings.symbol_rate_hz
        envelope = StepEnvelope(states.gamma, time_constant_s)
    if settings.state_error == 0:
        return envelope
    return _Displaced(envelope, StepEnvelope(built_states(scenario, states).gamma - states.gamma))


def built_states(scenario: Scenario, designed: Constellation) -> Constellation:
    """Where the simulated tag's states really lie."""
    if scenario.tag.state_error == 0:
        return designed
    error = random_stream(scenario, Stream.STATES).standard_normal((len(designed), 2)) @ [1, 1j]
    moved = designed.gamma + error * scenario.tag.state_error / 2**0.5
    moved /= np.maximum(np.abs(moved), 1)  # the load stays passive
    return Constellation(moved, designed.probabilities, designed.name)


@dataclass(frozen=True)
class _Displaced:
    """A tag whose states are not where the design put them."""

    designed: Envelope
    error: Envelope

    @property
    def memory_s(self) -> float:
        return self.designed.memory_s

    def mean_gamma(
        self, states: IntArray, switch_times_s: FloatArray, sample_edges_s: FloatArray
    ) -> ComplexArray:
        designed = self.designed.mean_gamma(states, switch_times_s, sample_edges_s)
        return designed + self.error.mean_gamma(states, switch_times_s, sample_edges_s)

"""Measure the rate in a recording."""

import math
import shlex
from pathlib import Path

import numpy as np

from bstag.constellation import Constellation
from bstag.constellation.model import MAX_POINTS
from bstag.errors import InputError, NoTagFoundError, message_with
from bstag.files.tables import read_gamma_csv
from bstag.files.units import format_quantity, parse_quantity
from bstag.frames import MIN_PILOTS
from bstag.typing import ComplexArray, IntArray, Progress
from receiver.carrier.chain import receive
from receiver.plan import Plan
from receiver.sources import Recording, open_recording
from receiver.sources.base import SampleSource
from sim.experiment.outputs import save
from sim.experiment.run import score
from sim.experiment.scoring import SpectrumTap, Tally, link_result
from sim.results.capture import Experiment
from sim.results.link import LinkResult
from sim.results.stored import output_folder

_PILOT_SPACING = 15  # the closest that spends under 7 %
_CLOSEST_PILOTS = 3
_FALSE_LOCK_DB, _NO_BITS = 12.0, 0.05  # data this far below the pilots, which carry nothing
# Values of Γ on the same point of this grid are one state.
_FINEST_GRID = 1e-6
# Rounding for print takes |Γ| up to the first, and an error of measurement up to the second.
_ROUNDED_REFLECTION, _MEASURED_REFLECTION = 1.001, 1.2


def analyze(
    recording: str | Path,
    out: str | Path | None = None,
    *,
    sent: str | Path | None = None,
    symbol_rate_hz: float | str | None = None,
    protocol: str | None = None,
    sample_rate_hz: float | str | None = None,
    format: str | None = None,
    variable: str | None = None,
    swap_iq: bool = False,
    overwrite: bool = False,
    progress: Progress | None = None,
) -> LinkResult:
    """Measure the rate in a capture of bstag's own, of a known pattern, or of EPC Gen2 tags.

    ``sent`` is a CSV of the pattern that the tag repeats at ``symbol_rate_hz``, and
    ``protocol="gen2"`` finds commercial tags. With ``out``, result and report go to that folder.
    """
    if protocol is not None and protocol.lower() != "gen2":
        raise InputError(f"the protocol {protocol} is not known; bstag reads gen2")
    if protocol is not None and (sent is not None or symbol_rate_hz is not None):
        raise InputError("--protocol finds the symbols itself: leave out --sent and --symbol-rate")
    if (sent is None) != (symbol_rate_hz is None):
        raise InputError("--sent and --symbol-rate go together: give both")
    path = Path(recording)
    source = open_recording(path, sample_rate_hz, format, variable, swap_iq)
    experiment = None if protocol or sent else Experiment.from_metadata(source.metadata)
    if not (protocol or sent or experiment):
        raise InputError(
            f"{path} does not say what was sent: add --sent CSV --symbol-rate R for a tag that "
            "repeats a pattern, or --protocol gen2 for a commercial one"
        )
    folder = None if out is None else output_folder(Path(out), path.stem, overwrite=overwrite)
    try:
        if experiment is not None:
            result = score(source, experiment, folder, progress)
        elif sent is not None:
            pattern, _ = read_gamma_csv(sent)
            rate_hz = parse_quantity(symbol_rate_hz, "Hz")
            result = analyze_pattern(source, pattern, rate_hz, path.name, progress)
            result.frequency_hz = source.center_frequency_hz or None
        else:
            from sim.experiment.gen2 import analyze_gen2

            result = analyze_gen2(source, path.name, progress)
    except NoTagFoundError as error:
        # A file that was misread looks the same as one without a tag.
        raise NoTagFoundError(message_with(error, _as_read(source), *source.warnings)) from None
    options = {
        "--sent": sent and Path(sent).resolve(),
        "--symbol-rate": symbol_rate_hz,
        "--protocol": protocol,
        "--sample-rate": sample_rate_hz,
        "--format": format,
        "--variable": variable,
    }
    words = [str(word) for option in options.items() if option[1] for word in option]
    words += ["--swap-iq"] * swap_iq
    result.command = shlex.join(["bstag", "analyze", str(path.resolve()), *words])
    result.capture_file = str(path)
    result.warnings = list(dict.fromkeys([*source.warnings, *result.warnings]))
    if folder is not None:
        save(result, folder)
    return result


def analyze_pattern(
    source: SampleSource,
    pattern: ComplexArray,
    symbol_rate_hz: float,
    title: str = "recording",
    progress: Progress | None = None,
) -> LinkResult:
    """Measure a tag that repeats ``pattern``, a sequence of Γ, from an unknown starting point."""
    if not 0 < symbol_rate_hz < math.inf:
        raise InputError(f"the symbol rate is {symbol_rate_hz:g}; it must be above 0")
    nominal, states, warnings = _alphabet(np.asarray(pattern, complex).ravel())
    states = _one_period(states)
    symbols = (source.info.total_samples or math.inf) * symbol_rate_hz / source.info.sample_rate_hz
    spacing = int(min(max(symbols / MIN_PILOTS, _CLOSEST_PILOTS), _PILOT_SPACING))
    while math.gcd(spacing, states.size) > 1:  # so that every place in the pattern gets its turn
        spacing += 1
    plan = Plan(nominal, states, symbol_rate_hz, pilot_spacing=spacing, data_repeats=True)
    tally, tap = Tally(), SpectrumTap(source)
    tally.add_all(receive(tap, plan, progress), states)
    measured = tally.meter.result()
    if measured.snr_db < tally.pilot_snr_db - _FALSE_LOCK_DB and measured.rate_bits < _NO_BITS:
        raise NoTagFoundError(
            "no tag found: the pilots seemed to lock, but the other symbols are not the pattern's. "
            "Check the pattern; a weak tag needs some carrier, or a longer capture"
        )
    assumptions = [
        f"One symbol in {spacing} served as a pilot; only the others are scored.",
        "The SNR is only as right as the Γ in the pattern: a common scale of all states cannot be "
        "measured over the air.",
        "The rate is that of independent symbols, each state as likely as it is in the pattern. "
        "Repeats of the pattern are not averaged.",
    ]
    if source.info.magnitude_only:
        assumptions.append(
            "The capture holds only magnitudes. That is a real channel, which sees the states "
            "along one direction; the capacity is that of a real input from −1 to 1."
        )
    return link_result(
        tally,
        nominal,
        symbol_rate_hz,
        source="recording",
        title=title,
        spectrum=tap.spectrum(),
        assumptions=assumptions,
        warnings=warnings,
    )


def _alphabet(pattern: ComplexArray) -> tuple[Constellation, IntArray, list[str]]:
    """The pattern's states, the state of each symbol, and warnings."""
    largest = np.abs(pattern).max(initial=0)
    if not largest <= _MEASURED_REFLECTION:
        raise InputError(
            f"the pattern reaches |Γ| = {largest:.4g}, but a passive load has |Γ| ≤ 1: give the "
            "reflection coefficients, or scale the symbols into the unit disk"
        )
    grid = _FINEST_GRID
    while np.unique(cells := np.round(pattern / grid)).size > MAX_POINTS:
        grid = max(grid * 2**0.25, largest / MAX_POINTS)
    _, states, counts = np.unique(cells, return_inverse=True, return_counts=True)
    if counts.size < 2:
        raise InputError(
            "the pattern has only one state, and so carries nothing: give one row for each symbol, "
            "with the Γ of its state"
        )
    gamma = (np.bincount(states, pattern.real) + 1j * np.bincount(states, pattern.imag)) / counts
    warnings = []
    if largest > _ROUNDED_REFLECTION:
        warnings.append(
            f"The pattern reaches |Γ| = {largest:.4f}, above the 1 of a passive load. It is used "
            "as given."
        )
    if grid > _FINEST_GRID:
        error = np.sqrt(np.mean(np.abs(pattern - gamma[states]) ** 2))
        warnings.append(
            f"The pattern has more than {MAX_POINTS} different values. Neighbours were merged into "
            f"{gamma.size} states, which moves them by {error:.1g} rms; that counts as noise."
        )
    name = f"{gamma.size} states"
    return Constellation(gamma, counts / counts.sum(), name, measured=largest > 1), states, warnings


def _as_read(recording: Recording) -> str:
    info = recording.info
    kind = "magnitudes" if info.magnitude_only else "complex samples"
    channels = f" on each of {info.channels} channels" * (info.channels > 1)
    return (
        f"{recording.path.name} was read as {info.total_samples:,} {kind}{channels}, at "
        f"{format_quantity(info.sample_rate_hz, 'S/s')}."
    )


def _one_period(states: np.ndarray) -> np.ndarray:
    """A pattern that is written out several times, once."""
    size = states.size
    divisors = np.flatnonzero(size % np.arange(1, size + 1) == 0) + 1
    return next(states[:d] for d in divisors if np.array_equal(states[d:], states[: size - d]))

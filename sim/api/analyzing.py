"""Measure the rate in a recording."""

import shlex
from pathlib import Path

from bstag.errors import InputError, NoTagFoundError, message_with
from bstag.files.tables import read_gamma_csv
from bstag.files.units import format_quantity, parse_quantity
from bstag.typing import ComplexArray, Progress
from receiver.protocols import protocol_named
from receiver.protocols.pattern import KnownPattern
from receiver.sources import Recording, open_recording
from receiver.sources.base import SampleSource
from sim.experiment.capture import score
from sim.experiment.outputs import save
from sim.experiment.traffic import score_protocol
from sim.report import write_report
from sim.results.capture import Experiment
from sim.results.link import LinkResult
from sim.results.stored import output_folder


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
    reader = None if protocol is None else protocol_named(protocol)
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
        else:
            assert reader is not None
            result = score_protocol(reader, source, path.name, progress)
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
    result.frequency_hz = result.frequency_hz or source.center_frequency_hz or None
    result.capture_file = str(path)
    result.warnings = list(dict.fromkeys([*source.warnings, *result.warnings]))
    if folder is not None:
        save(result, folder)
        write_report(result.to_json(), folder)
    return result


def analyze_pattern(
    source: SampleSource,
    pattern: ComplexArray,
    symbol_rate_hz: float,
    title: str = "recording",
    progress: Progress | None = None,
) -> LinkResult:
    """Measure a tag that repeats ``pattern``, a sequence of Γ, from an unknown starting point."""
    return score_protocol(KnownPattern(pattern, symbol_rate_hz), source, title, progress)


def _as_read(recording: Recording) -> str:
    info = recording.info
    kind = "magnitudes" if info.magnitude_only else "complex samples"
    channels = f" on each of {info.channels} channels" * (info.channels > 1)
    return (
        f"{recording.path.name} was read as {info.total_samples:,} {kind}{channels}, at "
        f"{format_quantity(info.sample_rate_hz, 'S/s')}."
    )

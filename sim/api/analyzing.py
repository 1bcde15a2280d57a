"""Measure the rate in a recording, and write its files."""

import shlex
from pathlib import Path

from bstag.errors import InputError, NoTagFoundError, message_with
from bstag.files.notes import collected_notes
from bstag.files.tables import read_gamma_csv
from bstag.files.units import format_quantity, parse_quantity
from bstag.typing import ComplexArray, Progress
from receiver import protocols
from receiver.protocols.base import Protocol
from receiver.sources import Recording, SampleSource, open_recording
from receiver.sources.pipe import STANDARD_INPUT
from sim.experiment.discovery import discover
from sim.experiment.outputs import save
from sim.experiment.traffic import score_protocol
from sim.report import write_report
from sim.results.link import LinkResult
from sim.results.stored import output_folder


def analyze(
    recording: str | Path,
    out: str | Path | None = None,
    *,
    sent: str | Path | None = None,
    symbol_rate_hz: float | str | None = None,
    protocol: str | None = None,
    bits: str | None = None,
    modulation: str | None = None,
    sample_rate_hz: float | str | None = None,
    format: str | None = None,
    variable: str | None = None,
    channels: int | None = None,
    swap_iq: bool = False,
    overwrite: bool = False,
    progress: Progress | None = None,
) -> LinkResult:
    """Measure the rate in a recording of any tag.

    Say what the tag sends with one of ``sent``, ``protocol`` and ``bits``. With none, a capture of
    bstag's own says it itself; otherwise a known protocol is sought, and then a repeating pattern.

    Args:
        recording: A file of samples, a named pipe, or ``"-"`` for standard input.
        out: The folder for the result and its report. Without it nothing is written.
        sent: A CSV of the Γ that the tag repeats, one row a symbol. It needs ``symbol_rate_hz``.
        symbol_rate_hz: The nominal symbols a second, as a number or as text such as ``"100k"``.
            With ``bits``, or with nothing known, it is an optional hint.
        protocol: ``"gen2"`` or ``"nfc"``.
        bits: The bits that the tag repeats: ``"0x1F"``, ``"1001101"`` or ``"prbs7"``.
        modulation: Their line code, such as ``"manchester"`` or ``"fsk"``. Found if left out.
        sample_rate_hz: In samples a second, where the file does not say.
        format: A raw file's sample type where its suffix does not say, such as ``"ci16"``.
        variable: The array, column or channel that holds the samples.
        channels: The number of antennas that are interleaved in a raw file.
        swap_iq: Exchange I and Q.
        overwrite: Replace an earlier result in ``out``.
        progress: Called with the share that is done, from 0 to 1.

    Returns:
        The measured rate beside the capacity, in bits per symbol, or per chip of a line code.

    Examples:
        >>> import sim, tempfile
        >>> scenario = sim.load_scenario("ideal", {"channel.snr_db": 10, "symbols": 20_000})
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     live = sim.run(scenario, folder, save_capture=True)
        ...     analyze(f"{folder}/capture.sigmf-meta").rate_bits == live.rate_bits
        True
    """
    with collected_notes() as warnings:
        reader = reader_for(sent, symbol_rate_hz, protocol, bits, modulation)
    path = Path(recording)
    source = open_recording(path, sample_rate_hz, format, variable, swap_iq, channels)
    title = source.name if path == STANDARD_INPUT else path.name
    folder = None if out is None else output_folder(Path(out), path.stem, overwrite=overwrite)
    try:
        if reader is not None:
            result = score_protocol(reader, source, title, progress)
        else:
            result = _own_capture(source, folder, progress) or discover(source, title, progress)
    except NoTagFoundError as error:
        # A file that was misread looks the same as one without a tag.
        remarks = _as_read(source, title), *source.warnings, *warnings
        raise NoTagFoundError(message_with(error, *remarks)) from None
    options = {
        "--sent": sent and Path(sent).resolve(),
        "--symbol-rate": symbol_rate_hz,
        "--protocol": protocol,
        "--bits": bits,
        "--modulation": modulation,
        "--sample-rate": sample_rate_hz,
        "--format": format,
        "--variable": variable,
        "--channels": channels,
    }
    words = [str(word) for option in options.items() if option[1] for word in option]
    place = path if path == STANDARD_INPUT else path.resolve()
    result.command = shlex.join(["bstag", "analyze", str(place), *words, *["--swap-iq"] * swap_iq])
    result.frequency_hz = result.frequency_hz or source.center_frequency_hz or None
    result.capture_file = source.name
    result.warnings = list(dict.fromkeys([*source.warnings, *warnings, *result.warnings]))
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
    """Measure a tag that repeats a known pattern, from an unknown starting point.

    Args:
        source: The samples, such as an ``ArraySource``.
        pattern: One period of Γ, one value a symbol.
        symbol_rate_hz: The nominal symbols a second; the tag's clock may be off.
        title: The result's title.
        progress: Called with the share that is done, from 0 to 1.

    Returns:
        The measured rate beside the capacity, both in bits per symbol.

    Examples:
        >>> import bstag, numpy as np, receiver
        >>> rng = np.random.default_rng(0)
        >>> pattern = rng.choice(bstag.psk(4).gamma, 500)
        >>> samples = 10 + np.tile(pattern, 20).repeat(10)  # leakage, and 10 samples a symbol
        >>> samples += rng.normal(0, 0.1, (samples.size, 2)) @ [1, 1j]
        >>> round(analyze_pattern(receiver.ArraySource(samples, 1e6), pattern, 1e5).rate_bits, 1)
        2.0
    """
    return score_protocol(protocols.known_pattern(pattern, symbol_rate_hz), source, title, progress)


def reader_for(
    sent: str | Path | None,
    symbol_rate: float | str | None,
    protocol: str | None,
    bits: str | None,
    modulation: str | None,
) -> Protocol | None:
    """The protocol for what the user has said, if anything."""
    if protocol is not None and (sent is not None or symbol_rate is not None):
        raise InputError("--protocol finds the symbols itself: leave out --sent and --symbol-rate")
    if bits is not None and (sent is not None or protocol is not None):
        raise InputError("--bits, --sent and --protocol each say what the tag sends: give one")
    if modulation is not None and bits is None:
        raise InputError("--modulation is the line code of --bits: give both, or neither")
    if protocol is not None:
        return protocols.protocol_named(protocol)
    rate_hz = None if symbol_rate is None else parse_quantity(symbol_rate, "Hz")
    if bits is not None:
        return protocols.known_bits(bits, modulation, rate_hz)
    if sent is None:
        return None if rate_hz is None else protocols.unknown_pattern(rate_hz)
    if rate_hz is None:
        raise InputError("--sent and --symbol-rate go together: give both")
    pattern, _ = read_gamma_csv(sent)
    return protocols.known_pattern(pattern, rate_hz)


def _own_capture(
    source: Recording, folder: Path | None, progress: Progress | None
) -> LinkResult | None:
    if not source.metadata:
        return None
    # Circuits, codes and links are slow to load, and other people's recordings need none.
    from sim.experiment.capture import score
    from sim.results.capture import Experiment

    experiment = Experiment.from_metadata(source.metadata)
    return None if experiment is None else score(source, experiment, folder, progress)


def _as_read(recording: Recording, title: str) -> str:
    info = recording.info
    count = "a stream of" if info.total_samples is None else f"{info.total_samples:,}"
    kind = "magnitudes" if info.magnitude_only else "complex samples"
    channels = f" on each of {info.channels} channels" * (info.channels > 1)
    rate = format_quantity(info.sample_rate_hz, "S/s")
    return f"{title} was read as {count} {kind}{channels}, at {rate}."

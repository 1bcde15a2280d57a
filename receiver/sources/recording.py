"""A file or a pipe of samples as a source."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from bstag.errors import InputError
from bstag.files.text import read_error
from bstag.files.units import format_quantity, parse_quantity
from bstag.typing import BoolArray, ComplexArray
from receiver.sources.base import MAX_CHANNELS, Block, SourceInfo
from receiver.sources.formats.contents import Contents, Request
from receiver.sources.formats.detect import asked_format, read_contents
from receiver.sources.formats.piped import read_piped
from receiver.sources.pipe import STANDARD_INPUT, is_pipe
from receiver.sources.scaling import WILD, scaled, scaling_exponent

# A gap makes a receiver lock again, which costs far more than a few guessed samples do.
_MAX_BRIDGED_SAMPLES = 4
# Level and kind of a stream are judged from this much of it.
_PREVIEW_S, _PREVIEW_SAMPLES = 1.0, 2**20


@dataclass
class _Damage:
    """Samples that were not finite."""

    bridged: int = 0
    dropped: int = 0


class Recording:
    """The samples of a file, which `blocks` reads afresh on each call. See `open_recording`.

    Samples keep their own unit, unless their level is beyond 2⁻¹⁶ to 2¹⁶. Then they are scaled by a
    power of two, and so are ``info.step`` and ``info.full_scale``.
    """

    def __init__(self, path: Path, contents: Contents, sample_rate_hz: float, swap_iq: bool):
        self.path = path
        self.name = "standard input" if path == STANDARD_INPUT else str(path)
        """The file, as messages call it."""
        self.metadata: dict[str, Any] = contents.metadata
        """The global object of a SigMF file; empty for other formats."""
        self.center_frequency_hz = contents.center_frequency_hz
        self._contents = contents
        self._damage = _Damage()
        self._exponent = scaling_exponent(self._preview(sample_rate_hz))
        magnitude_only = contents.metadata.get("bstag:magnitude_only")
        if not isinstance(magnitude_only, bool):
            magnitude_only = not contents.is_complex or self._is_envelope(sample_rate_hz)
        self._swap_iq = swap_iq and not magnitude_only
        self.info = SourceInfo(
            sample_rate_hz,
            contents.channels,
            contents.total_samples,
            contents.full_scale and math.ldexp(contents.full_scale, self._exponent),
            contents.step and math.ldexp(contents.step, self._exponent),
            magnitude_only,
        )

    @property
    def warnings(self) -> list[str]:
        """What is wrong with the file. NaNs are known only once the samples have been read."""
        bridged, dropped = self._damage.bridged, self._damage.dropped
        if not bridged + dropped:
            return list(self._contents.warnings)
        fates = [f"{dropped:,} were left out as gaps"] * bool(dropped)
        fates += [f"{bridged:,} were filled in from their neighbours"] * bool(bridged)
        note = f"{self.name} has samples that are NaN or infinite: {' and '.join(fates)}."
        return [*self._contents.warnings, note]

    def blocks(self) -> Iterator[Block]:
        return (block for _, block in self.located_blocks())

    def located_blocks(self) -> Iterator[tuple[int, Block]]:
        """Each block with the index of its first sample in the file, where NaNs count too."""
        position, in_gap, damage = 0, False, _Damage()
        for block in self._stored_blocks():
            samples = scaled(block.samples, self._exponent)
            if self._swap_iq:
                pairs = samples.view(np.float32).reshape(-1, 2)
                samples = pairs[:, ::-1].copy().view(np.complex64).reshape(samples.shape)
            elif self.info.magnitude_only:
                samples.imag = 0
            length = samples.shape[1]
            stretches = [(0, length)]
            if self._contents.step != 1 and not np.abs(samples.view(np.float32)).max() < WILD:
                stretches = _finite_stretches(samples, damage)
                if damage.bridged + damage.dropped > self._damage.bridged + self._damage.dropped:
                    self._damage = damage
            for start, stop in stretches:
                after_gap = block.after_gap or in_gap or start > 0
                yield (
                    position + start,
                    Block(np.ascontiguousarray(samples[:, start:stop]), after_gap),
                )
            in_gap = not stretches or stretches[-1][1] < length
            position += length
        if damage.dropped == position > 0:
            raise InputError(f"every sample of {self.name} is NaN or infinite. Record it again.")

    def _stored_blocks(self) -> Iterator[Block]:
        try:
            yield from self._contents.blocks()
        except OSError as error:
            raise read_error(self.path, error) from error

    def _is_envelope(self, sample_rate_hz: float) -> bool:
        # A stream that starts with silence has not shown yet what it holds.
        shown = self._contents.total_samples is not None or any(
            (samples != samples[:, :1]).any() for samples in self._preview(sample_rate_hz)
        )
        return shown and _has_one_rail(self._preview(sample_rate_hz))

    def _preview(self, sample_rate_hz: float) -> Iterator[ComplexArray]:
        """All the samples of a file, or the first of a stream."""
        left = min(_PREVIEW_S * sample_rate_hz, _PREVIEW_SAMPLES / self._contents.channels)
        for block in self._stored_blocks():
            yield block.samples
            left -= block.samples.shape[1]
            if left <= 0 and self._contents.total_samples is None:
                return


def open_recording(
    path: str | Path,
    sample_rate_hz: float | str | None = None,
    format: str | None = None,
    variable: str | None = None,
    swap_iq: bool = False,
    channels: int | None = None,
) -> Recording:
    """Open a file or a pipe of samples, complex or magnitude only.

    Args:
        path: SigMF, raw samples, WAV, .npy, .npz, .mat, HDF5, text or an SDR program's own file.
            ``"-"`` is standard input. Of that or a named pipe, only the first 64 MiB can be read
            more than once, and ``info.total_samples`` is None unless the stream is short.
        sample_rate_hz: In samples a second, or as text such as ``"2.4 MS/s"``. It is needed where
            the file does not say, and overrides the file with a warning.
        format: For raw samples whose suffix does not say: ``cf32``, ``ci16``, ``cu8`` or any other
            SigMF datatype.
        variable: An array of a .mat, HDF5 or .npz file, a column of text, a channel of a WAV file
            or a recording of an archive. ``"I,Q"`` joins two real ones.
        swap_iq: Exchange I and Q.
        channels: The number of antennas that take turns in a raw file. For a matrix it settles
            whether the rows are antennas or, with 1, successive buffers.

    Returns:
        A `SampleSource`, whose ``warnings`` say what is wrong with the file.

    Raises:
        InputError: The file is missing or damaged, or could mean two things.

    Examples:
        >>> import tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     np.exp(0.1j * np.arange(200)).astype("complex64").tofile(f"{folder}/a.cf32")
        ...     info = open_recording(f"{folder}/a.cf32", "2 MS/s", channels=2).info
        >>> info.sample_rate_hz, info.channels, info.total_samples
        (2000000.0, 2, 100)
    """
    path, request = Path(path), Request(format, variable, channels)
    given_hz = None if sample_rate_hz is None else parse_quantity(sample_rate_hz, "S/s")
    if channels is not None and channels not in range(1, MAX_CHANNELS + 1):
        raise InputError(f"--channels is {channels}. Give a number from 1 to {MAX_CHANNELS}.")
    asked_format(request)  # a slip is reported before a pipe is waited for
    try:
        with np.errstate(all="ignore"):  # a file may hold any bits; NaNs are dealt with in blocks
            piped = is_pipe(path)
            contents = (
                read_piped(path, request, given_hz) if piped else read_contents(path, request)
            )
    except OSError as error:
        raise read_error(path, error) from error
    name = "standard input" if path == STANDARD_INPUT else path
    if contents.total_samples == 0:
        raise InputError(f"{name} holds no samples. Check the recorder, and record it again.")
    stated_hz = contents.sample_rate_hz
    rate_hz = stated_hz if given_hz is None else given_hz
    if rate_hz is None:
        raise InputError(
            contents.rate_problem
            or f"{name} does not say its sample rate. Give it, for example --sample-rate 2MHz."
        )
    if note := contents.rate_guess if given_hz is None else contents.rate_problem:
        contents.warnings.append(note)
    if rate_hz <= 0:
        raise InputError(f"the sample rate is {rate_hz:g}. Give a positive one with --sample-rate.")
    if stated_hz and not contents.rate_guess and abs(rate_hz / stated_hz - 1) > 1e-6:
        contents.warnings.append(
            f"{name} says {format_quantity(stated_hz, 'S/s', 7)}, but the given sample rate of "
            f"{format_quantity(rate_hz, 'S/s', 7)} was used."
        )
    return Recording(path, contents, rate_hz, swap_iq)


def _has_one_rail(blocks: Iterator[ComplexArray]) -> bool:
    """Whether a magnitude was stored as complex: Q never changes, or always equals I."""
    steady = equal = True
    first_q: np.ndarray = np.empty(0)
    for block in blocks:
        samples = block[np.isfinite(block)]
        first_q = first_q if first_q.size else samples.imag[:1].copy()
        steady = steady and bool((samples.imag == first_q).all())
        equal = equal and np.array_equal(samples.real, samples.imag)
        if not (steady or equal):
            return False
    return True


def _finite_stretches(samples: ComplexArray, damage: _Damage) -> list[tuple[int, int]]:
    """Fill in the shortest runs of NaN, in place, and give the stretches between the others."""
    good = np.asarray((np.maximum(np.abs(samples.real), np.abs(samples.imag)) < WILD).all(axis=0))
    samples[:, ~good] = 0
    # The carrier dominates, so the best guess is a neighbour, turned by the carrier's phase step.
    turn = np.angle(np.vdot(samples[:, :-1].astype(complex), samples[:, 1:]))
    for start, stop in _runs(~good):
        if stop - start <= _MAX_BRIDGED_SAMPLES and stop - start < good.size:
            source = start - 1 if start else stop
            steps = np.arange(start, stop) - source
            samples[:, start:stop] = samples[:, [source]] * np.exp(1j * turn * steps)
            good[start:stop] = True
            damage.bridged += stop - start
        else:
            damage.dropped += stop - start
    return _runs(good)


def _runs(mask: BoolArray) -> list[tuple[int, int]]:
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False)).tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))

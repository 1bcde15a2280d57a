"""A file of samples as a source."""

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
from receiver.sources.base import Block, SourceInfo
from receiver.sources.formats.contents import Contents
from receiver.sources.formats.detect import read_contents
from receiver.sources.scaling import WILD, scaled, scaling_exponent

# A gap makes a receiver lock again, which costs far more than a few guessed samples do.
_MAX_BRIDGED_SAMPLES = 4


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
        self.metadata: dict[str, Any] = contents.metadata
        """The global object of a SigMF file; empty for other formats."""
        self.center_frequency_hz = contents.center_frequency_hz
        self._contents = contents
        self._damage = _Damage()
        self._exponent = scaling_exponent(block.samples for block in self._stored_blocks())
        magnitude_only = contents.metadata.get("bstag:magnitude_only")
        if not isinstance(magnitude_only, bool):
            magnitude_only = not contents.is_complex or self._has_one_rail()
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
        note = f"{self.path} has samples that are NaN or infinite: {' and '.join(fates)}."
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
        if damage.dropped == position:
            raise InputError(f"every sample of {self.path} is NaN or infinite. Record it again.")

    def _stored_blocks(self) -> Iterator[Block]:
        try:
            yield from self._contents.blocks()
        except OSError as error:
            raise read_error(self.path, error) from error

    def _has_one_rail(self) -> bool:
        """Whether a magnitude was stored as complex: Q never changes, or always equals I."""
        steady = equal = True
        first_q: np.ndarray = np.empty(0)
        for block in self._stored_blocks():
            samples = block.samples[np.isfinite(block.samples)]
            first_q = first_q if first_q.size else samples.imag[:1].copy()
            steady = steady and bool((samples.imag == first_q).all())
            equal = equal and np.array_equal(samples.real, samples.imag)
            if not (steady or equal):
                return False
        return True


def open_recording(
    path: str | Path,
    sample_rate_hz: float | str | None = None,
    format: str | None = None,
    variable: str | None = None,
    swap_iq: bool = False,
) -> Recording:
    """Open SigMF, raw samples, WAV, .npy, .npz, .mat, HDF5 or text, complex or magnitude only.

    ``sample_rate_hz`` and ``format`` (``cf32``, ``ci16``, ``cu8``, any other SigMF datatype, or
    ``text``) are needed where the file does not say. ``variable`` chooses an array of a .mat or
    .npz file, a column of text or a recording of an archive; ``"I,Q"`` joins two real ones.
    """
    path = Path(path)
    given_hz = None if sample_rate_hz is None else parse_quantity(sample_rate_hz, "S/s")
    try:
        contents = read_contents(path, format, variable)
    except OSError as error:
        raise read_error(path, error) from error
    if contents.total_samples == 0:
        raise InputError(f"{path} holds no samples. Check the recorder, and record it again.")
    stated_hz = contents.sample_rate_hz
    rate_hz = stated_hz if given_hz is None else given_hz
    if rate_hz is None:
        raise InputError(
            f"{path} does not say its sample rate. Give it, for example --sample-rate 2MHz."
        )
    if rate_hz <= 0:
        raise InputError(f"the sample rate is {rate_hz:g}. Give a positive one with --sample-rate.")
    if stated_hz and abs(rate_hz / stated_hz - 1) > 1e-6:
        contents.warnings.append(
            f"{path} says {format_quantity(stated_hz, 'S/s', 7)}, but the given sample rate of "
            f"{format_quantity(rate_hz, 'S/s', 7)} was used."
        )
    return Recording(path, contents, rate_hz, swap_iq)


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

"""Arrays saved by numpy (.npy, .npz), MATLAB (.mat) or as HDF5. Nothing is ever unpickled."""

import math
import warnings
import zipfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from bstag.errors import InputError
from bstag.files.text import nearest
from receiver.sources.base import Block
from receiver.sources.formats.contents import BLOCK_SAMPLES, MAX_CHANNELS, Contents
from receiver.sources.formats.mat_check import check_structure
from receiver.sources.formats.names import role_of
from receiver.sources.formats.raw import looks_interleaved

MAX_LOADED_BYTES = 2 * 2**30
"""A .mat, HDF5 or .npz file is held in memory. This is MATLAB's limit for a version 7 variable."""

# Shorter variables in a workspace are settings and filter taps, not recordings.
_MIN_SAMPLES = 256
_AXIS_ROWS = 4096
# MATLAB puts a header before its HDF5, which need not name version 7.3.
_HDF5, _MAT_HEADER_BYTES = b"\x89HDF\r\n", 512


def read_npy(path: Path) -> Contents:
    with _damage_reported(path), path.open("rb") as file:
        old = np.lib.format.read_magic(file) == (1, 0)
        read = np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0
        shape, fortran_order, dtype = read(file)
        start = file.tell()
    if dtype.hasobject:
        raise _holds_objects(path)
    is_pair = [*map(role_of, dtype.names or ())] == ["i", "q"] or dtype.names == ("f0", "f1")
    if is_pair and dtype[0] == dtype[1] and len(shape) == 1:
        shape, fortran_order, dtype = (*shape, 2), False, dtype[0]
    total, width, time_first = _orientation(shape, dtype, str(path))
    interleaved = width == 1 or time_first != fortran_order
    stored = path.stat().st_size - start
    complete = min(total, stored // (dtype.itemsize * width))
    if complete < total and not interleaved:
        raise InputError(f"{path} is shorter than its header says. Copy or save it again.")

    def rows(first: int, count: int) -> np.ndarray:
        def values(index: int, size: int) -> np.ndarray:
            return np.fromfile(path, dtype, size, offset=start + index * dtype.itemsize)

        if interleaved:
            return values(first * width, count * width).reshape(-1, width)
        return np.stack([values(column * total + first, count) for column in range(width)], axis=1)

    contents = _table_contents(rows, complete, str(path))
    if complete < total:
        contents.warnings.append(f"{path} is shorter than its header says; the rest is missing.")
    return contents


def read_npz(path: Path, variable: str | None) -> Contents:
    with _damage_reported(path):
        with zipfile.ZipFile(path) as archive:
            _check_size(sum(entry.file_size for entry in archive.infolist()), path)
        with np.load(path, allow_pickle=False) as arrays:
            try:
                variables = dict(arrays)
            except ValueError as error:
                raise _holds_objects(path) if "pickle" in str(error) else error from None
    return _chosen_contents(variables, variable, path)


def read_mat(path: Path, variable: str | None) -> Contents:
    from scipy.io import loadmat

    with path.open("rb") as file:
        head = file.read(_MAT_HEADER_BYTES + len(_HDF5))
    if head.startswith(b"# Created by Octave"):
        raise InputError(
            f"{path} is in Octave's text format, which bstag does not read. Load it and save it "
            "again with save('capture.mat', 'x', '-v7'), or write the samples as raw cf32."
        )
    if head.startswith(_HDF5) or head[_MAT_HEADER_BYTES:] == _HDF5:
        from receiver.sources.formats.hdf5 import load_variables

        with _damage_reported(path):
            variables = load_variables(path, lambda size: _check_size(size, path))
        return _chosen_contents(variables, variable, path)
    _check_size(path.stat().st_size, path)
    with _damage_reported(path):
        check_structure(path.read_bytes(), MAX_LOADED_BYTES)
        variables = dict(_flattened(loadmat(str(path), appendmat=False, simplify_cells=True)))
    return _chosen_contents(variables, variable, path)


def array_contents(array: np.ndarray, origin: str) -> Contents:
    """A vector, or a matrix whose longer side is time."""
    total, _, time_first = _orientation(array.shape, array.dtype, origin)
    table = np.squeeze(array) if time_first else np.squeeze(array).T
    table = table.reshape(total, -1)
    return _table_contents(lambda first, count: table[first : first + count], total, origin)


def is_axis(column: np.ndarray) -> bool:
    """Whether a column counts time or rows: it rises in even steps, but for rounding."""
    values = np.real(column[:_AXIS_ROWS]).astype(float)
    if values.size < 8 or not np.isfinite(values).all() or np.imag(column[:_AXIS_ROWS]).any():
        return False
    with np.errstate(all="ignore"):
        error = np.abs(values - np.linspace(values[0], values[-1], values.size)).max()
        return bool(error < 0.01 * (values[-1] - values[0]) and (np.diff(values) >= 0).all())


def _orientation(
    shape: tuple[int, ...], dtype: np.dtype[Any], origin: str
) -> tuple[int, int, bool]:
    """The number of samples and of columns, and whether time is the first axis."""
    if dtype.kind not in "iufc":
        raise InputError(f"{origin} holds {dtype.name} values. Save an array of numbers.")
    sides = [side for side in shape if side != 1] or [1]
    if min(sides) <= 0:
        raise InputError(f"{origin} holds no samples. Check how it was saved.")
    total = max(sides)
    width = math.prod(sides) // total
    if len(sides) > 2 or width > MAX_CHANNELS:
        raise InputError(
            f"{origin} has the shape {shape}. Save a vector, or one column for each of at most "
            f"{MAX_CHANNELS} antennas."
        )
    return total, width, sides[0] == total


def _table_contents(rows: Callable[[int, int], np.ndarray], total: int, origin: str) -> Contents:
    """Complex columns are antennas; real ones are a magnitude, or I and Q."""
    head = rows(0, min(total, _AXIS_ROWS))
    skipped = int(head.shape[1] > 1 and is_axis(head[:, 0]))
    width, is_complex = head.shape[1] - skipped, head.dtype.kind == "c"
    if width > 2 and not is_complex:
        raise InputError(
            f"{origin} has {width} real columns, so its meaning is ambiguous. Save a magnitude as "
            "one column, I and Q as two, or several antennas as complex columns."
        )
    paired = width == 2 and not is_complex
    limits = np.iinfo(head.dtype) if head.dtype.kind in "iu" else None
    zero = (limits.max + 1) / 2 if limits and limits.min == 0 and paired else 0.0

    def blocks() -> Iterator[Block]:
        for first in range(0, total, BLOCK_SAMPLES):
            table = rows(first, min(BLOCK_SAMPLES, total - first))[:, skipped:]
            with np.errstate(over="ignore", invalid="ignore"):
                if paired:
                    table = (table - zero).astype(np.float32, order="C").view(np.complex64)
                samples = table.T.astype(np.complex64, order="C")
            yield Block(samples)

    contents = Contents(blocks, total, width if is_complex else 1, is_complex or paired)
    if width == 1 and not is_complex and looks_interleaved(head[:, -1]):
        contents.warnings.append(
            f"{origin} is read as magnitudes, but looks like I and Q in turn. If it is, save it "
            "as complex numbers or as two columns."
        )
    if limits:
        contents.step = 1.0
        # Wider integers are a language's default, and say nothing of the converter.
        contents.full_scale = limits.max - zero if limits.bits <= 16 else None
    return contents


def _chosen_contents(variables: Mapping[str, Any], name: str | None, path: Path) -> Contents:
    arrays = {key: np.asarray(value) for key, value in variables.items()}
    arrays = {key: array for key, array in arrays.items() if array.dtype.kind in "iufc"}
    vectors = {key: array for key, array in arrays.items() if array.size > 1}
    listing = ", ".join(f"{key} ({'×'.join(map(str, a.shape))})" for key, a in vectors.items())
    if not vectors:
        raise InputError(f"{path} holds no array of numbers. Save the samples as a plain vector.")
    if name is None:
        long = {key: array for key, array in vectors.items() if array.size >= _MIN_SAMPLES}
        signals = [key for key, a in (long or vectors).items() if a.ndim > 1 or not is_axis(a)]
        names = signals if len(vectors) > 1 else list(vectors)
        pair = sorted(names, key=lambda key: _role(key) or "")
        if [*map(_role, pair)] == ["i", "q"]:
            names = pair
        elif len(names) != 1:
            raise InputError(
                f"{path} holds several variables: {listing}. Choose one with --variable NAME, "
                "or I and Q with --variable I,Q."
            )
    else:
        names = [part.strip() for part in name.split(",")]
    for wanted in names:
        if wanted not in vectors:
            guess = nearest(wanted, vectors)
            hint = f"Did you mean {guess}?" if guess else "Choose one with --variable."
            raise InputError(f"{path} has no array {wanted!r}; it has {listing}. {hint}")
    parts = [np.squeeze(vectors[wanted]) for wanted in names]
    if len(parts) > 1 and any(part.shape != (parts[0].size,) for part in parts):
        raise InputError(f"{path}: {name} are not vectors of one length. Choose ones that are.")
    array = parts[0] if len(parts) == 1 else np.stack(parts, axis=1)
    contents = array_contents(array, f"{path} ({','.join(names)})")
    interval_s = _scalar(arrays, "interval")
    contents.sample_rate_hz = _scalar(arrays, "rate") or (interval_s and 1 / interval_s)
    contents.center_frequency_hz = _scalar(arrays, "center")
    return contents


def _role(key: str) -> str | None:
    return role_of(key.rpartition(".")[2])


def _scalar(arrays: Mapping[str, np.ndarray], role: str) -> float | None:
    """The positive number that the file keeps in this role, if there is just one."""
    values = {
        float(array.real.item())
        for key, array in arrays.items()
        if array.size == 1 and _role(key) == role
    }
    return values.pop() if len(values) == 1 and 0 < min(values) < math.inf else None


def _flattened(variables: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Each variable, each field of a struct as ``struct.field``, and each cell as ``cell.1``."""
    for key, value in variables.items():
        if key.startswith("__"):
            continue
        if isinstance(value, list) or (isinstance(value, np.ndarray) and value.dtype.hasobject):
            cells = value if isinstance(value, list) else value.ravel("F")
            value = {str(number): cell for number, cell in enumerate(cells, 1)}
        if isinstance(value, dict):
            yield from _flattened(value, f"{prefix}{key}.")
        elif isinstance(value, np.ndarray | int | float):
            yield f"{prefix}{key}", value


@contextmanager
def _damage_reported(path: Path) -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except InputError:
        raise
    except Exception as error:  # on damaged input these parsers raise a dozen different types
        raise InputError(f"{path} is damaged ({error!s:.80}). Copy or save it again.") from error


def _check_size(size_bytes: int, path: Path) -> None:
    if size_bytes > MAX_LOADED_BYTES:
        raise InputError(
            f"{path} is larger than the limit of {MAX_LOADED_BYTES // 2**30} GiB for this format. "
            "Save it as SigMF, .npy or raw cf32, which have no limit."
        )


def _holds_objects(path: Path) -> InputError:
    return InputError(
        f"{path} holds Python objects, which are never loaded because they could run code. "
        "Save a plain array: numpy.save(path, numpy.asarray(samples, dtype=complex))."
    )

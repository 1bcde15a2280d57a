"""Arrays saved by numpy (.npy, .npz), MATLAB (.mat) or as HDF5. Nothing is ever unpickled."""

import math
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from bstag.errors import InputError
from bstag.files.text import nearest
from receiver.sources.base import MAX_CHANNELS
from receiver.sources.formats.columns import is_axis
from receiver.sources.formats.contents import Contents, Request
from receiver.sources.formats.mat_check import check_structure
from receiver.sources.formats.matrix import array_contents
from receiver.sources.formats.names import role_of
from receiver.sources.formats.table import Table, table_contents

MAX_LOADED_BYTES = 2 * 2**30
"""A .mat, HDF5 or .npz file is held in memory. This is MATLAB's limit for a version 7 variable."""

# Shorter variables in a workspace are settings and filter taps, not recordings.
_MIN_SAMPLES = 256
# MATLAB puts a header before its HDF5, which need not name version 7.3.
_HDF5, _MAT_HEADER_BYTES = b"\x89HDF\r\n", 512


def read_npy(path: Path, request: Request) -> Contents:
    with _damage_reported(path), path.open("rb") as file:
        old = np.lib.format.read_magic(file) == (1, 0)
        read = np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0
        shape, fortran_order, dtype = read(file)
        start = file.tell()
    if dtype.hasobject:
        raise _holds_objects(path)
    if min(shape, default=1) <= 0 or dtype.itemsize == 0:
        raise InputError(f"{path} holds no samples. Check how it was saved.")
    # The axes in the order of the file, slowest first. A file that is cut short loses from that.
    sides = [side for side in shape[:: -1 if fortran_order else 1] if side != 1] or [1]
    stored = (path.stat().st_size - start) // (dtype.itemsize * math.prod(sides[1:]))
    is_short, is_time = stored < sides[0], sides[0] == max(sides)
    if is_short and (stored == 0 or not is_time):
        raise InputError(f"{path} is shorter than its header says. Copy or save it again.")
    sides[0] = min(sides[0], stored)

    def load() -> np.ndarray:
        with _damage_reported(path):
            array = np.memmap(path, dtype, "r", start, tuple(sides))
        return array.T if fortran_order else array

    contents = _any_array(load, request, str(path))
    if is_short:
        contents.warnings.append(f"{path} is shorter than its header says; the rest is missing.")
    return contents


def _any_array(load: Callable[[], np.ndarray], request: Request, origin: str) -> Contents:
    """A plain array, or a vector of records such as pandas' `to_records` gives."""
    dtype = load().dtype
    names = [name for name in dtype.names or () if dtype[name].kind in "iufc"]
    if not names or load().ndim != 1:
        return array_contents(load, request, origin)

    def rows(first: int, count: int) -> np.ndarray:
        records = load()[first : first + count]
        return np.stack([np.asarray(records[name]) for name in names], axis=1)

    labels = ["" if re.fullmatch(r"f\d+", name) else name for name in names]
    return table_contents(Table(rows, len(load()), labels), request, origin)


def read_npz(path: Path, request: Request) -> Contents:
    with _damage_reported(path):
        with zipfile.ZipFile(path) as archive:
            _check_size(sum(entry.file_size for entry in archive.infolist()), path)
        with np.load(path, allow_pickle=False) as arrays:
            try:
                variables = dict(arrays)
            except ValueError as error:
                raise _holds_objects(path) if "pickle" in str(error) else error from None
    return _chosen_contents(variables, request, path)


def read_mat(path: Path, request: Request) -> Contents:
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
        return _chosen_contents(variables, request, path)
    _check_size(path.stat().st_size, path)
    with _damage_reported(path):
        check_structure(path.read_bytes(), MAX_LOADED_BYTES)
        variables = dict(_flattened(loadmat(str(path), appendmat=False, simplify_cells=True)))
    return _chosen_contents(variables, request, path)


def _chosen_contents(variables: Mapping[str, Any], request: Request, path: Path) -> Contents:
    arrays = {key: np.asarray(value) for key, value in variables.items()}
    arrays = {key: a for key, a in arrays.items() if a.dtype.kind in "iufc" or a.dtype.names}
    vectors = {key: array for key, array in arrays.items() if array.size > 1}
    listing = ", ".join(f"{key} ({'×'.join(map(str, a.shape))})" for key, a in vectors.items())
    if not vectors:
        raise InputError(f"{path} holds no array of numbers. Save the samples as a plain vector.")
    lines = {
        key: a.ravel() for key, a in vectors.items() if a.size in a.shape and not a.dtype.names
    }
    axes = [key for key, line in lines.items() if len(vectors) > 1 and is_axis(line)]
    name, _, columns = (request.variable or "").partition(":")
    if request.variable in vectors:
        name, columns = request.variable, ""
    if not name:
        long = {key: array for key, array in vectors.items() if array.size >= _MIN_SAMPLES}
        names = [key for key in long or vectors if key not in axes]
        pair = sorted(
            (key for key in names if _role(key) in ("i", "q")), key=lambda k: _role(k) or ""
        )
        if [*map(_role, pair)] == ["i", "q"] and all(_role(key) for key in names):
            names = pair
        elif len(names) != 1:
            if contents := _scope_channels({key: lines.get(key) for key in names}, arrays, path):
                return contents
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
    origin, total = f"{path} ({','.join(names)})", vectors[names[0]].size
    rate_hz = _rate_hz(arrays)
    if all(key in lines and lines[key].size == total for key in names):
        times = [key for key in axes if _role(key) == "time" and lines[key].size == total][:1]
        parts = [lines[key] for key in (*names, *times)]
        labels = [""] * len(names) + [key.rpartition(".")[2] for key in times]
        table = _side_by_side(parts, labels, rate_hz)
        chosen = ",".join(str(n + 1) for n in range(len(names)))
        contents = table_contents(table, replace(request, variable=chosen), origin)
    elif len(names) == 1:
        inner = replace(request, variable=columns or None)
        try:
            contents = _any_array(lambda: vectors[names[0]], inner, origin)
        except InputError as error:
            raise InputError(_in_array(str(error), names[0])) from None
        contents.warnings = [_in_array(text, names[0]) for text in contents.warnings]
        if rate_hz:
            contents.sample_rate_hz, contents.rate_guess = rate_hz, None
    else:
        raise InputError(f"{path}: {name} are not vectors of one length. Choose ones that are.")
    contents.center_frequency_hz = _scalar(arrays, "center")
    return contents


def _scope_channels(
    lines: Mapping[str, np.ndarray | None], arrays: Mapping[str, np.ndarray], path: Path
) -> Contents | None:
    """Real vectors of one length, as a PicoScope saves its channels, if they show which counts."""
    parts = [line for line in lines.values() if line is not None and line.dtype.kind != "c"]
    if not 1 < len(parts) == len(lines) <= MAX_CHANNELS or len({part.size for part in parts}) > 1:
        return None
    try:
        return table_contents(
            _side_by_side(parts, [*lines], _rate_hz(arrays)), Request(), str(path)
        )
    except InputError:
        return None


def _side_by_side(parts: list[np.ndarray], names: list[str], rate_hz: float | None) -> Table:
    def rows(first: int, count: int) -> np.ndarray:
        return np.stack([part[first : first + count] for part in parts], axis=1)

    return Table(rows, parts[0].size, names, rate_hz)


def _rate_hz(arrays: Mapping[str, np.ndarray]) -> float | None:
    interval_s = _scalar(arrays, "interval")
    return _scalar(arrays, "rate") or (interval_s and 1 / interval_s)


def _in_array(message: str, name: str) -> str:
    """A column of one array among several is chosen as ``array:column``."""
    return message.replace("--variable ", f"--variable {name}:")


def _role(key: str) -> str | None:
    return role_of(key.rpartition(".")[2])


def _scalar(arrays: Mapping[str, np.ndarray], role: str) -> float | None:
    """The positive number that the file keeps in this role, if there is just one."""
    values = {
        float(array.real.item())
        for key, array in arrays.items()
        if array.size == 1 and not array.dtype.names and _role(key) == role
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

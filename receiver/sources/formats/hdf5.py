"""The numbers in an HDF5 file, which is what MATLAB writes with ``-v7.3``."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import h5py  # type: ignore[import-untyped]
import numpy as np

from receiver.sources.formats.names import role_of


def load_variables(path: Path, check_size: Callable[[int], None]) -> dict[str, Any]:
    """Each dataset and each attribute that is one number, named ``group.name``.

    Nothing outside the file is read: links are not followed, and external storage is passed over.
    """
    with h5py.File(path, "r", locking=False) as file:
        items = {"": file}
        file.visititems(items.__setitem__)
        datasets = {name: item for name, item in items.items() if _holds_numbers(item)}
        check_size(sum(dataset.nbytes for dataset in datasets.values()))
        variables = {name: _values(dataset) for name, dataset in datasets.items()}
        for name, item in items.items():
            for key in filter(role_of, item.attrs):
                if np.size(value := item.attrs[key]) == 1:
                    variables[f"{name}/{key}"] = value
    # MATLAB keeps the contents of cells under #refs#.
    return {
        name.replace("#refs#", "cell").strip("/").replace("/", "."): value
        for name, value in variables.items()
    }


def _holds_numbers(item: Any) -> bool:
    if not isinstance(item, h5py.Dataset) or item.external or item.is_virtual or not item.size:
        return False
    if item.attrs.get("MATLAB_class") in (b"char", b"logical") or "MATLAB_empty" in item.attrs:
        return False
    return bool(item.dtype.kind in "iufc" or _is_pair(item.dtype))


def _is_pair(dtype: np.dtype[Any]) -> bool:
    names = dtype.names or ()
    return [*map(role_of, names)] == ["i", "q"] and all(dtype[n].kind in "iuf" for n in names)


def _values(dataset: Any) -> np.ndarray:
    stored = np.asarray(dataset[()])
    if not stored.dtype.names:
        return stored
    values = np.empty(stored.shape, np.complex64)
    values.real, values.imag = (stored[name] for name in stored.dtype.names)
    return values

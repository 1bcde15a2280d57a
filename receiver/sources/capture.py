"""Saving a stream of samples as a SigMF pair."""

from collections.abc import Mapping
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path
from types import TracebackType
from typing import Any, Self

import numpy as np

from bstag.errors import InputError
from bstag.files.atomic import write_error, write_text
from receiver.sources.base import Block, SourceInfo
from receiver.sources.formats.sigmf import DATA, FORMAT_VERSION, META


class CaptureWriter:
    """Writes blocks so that `open_recording` gives back the same samples, gaps and `SourceInfo`.

    The pair is valid SigMF from the first moment: whatever stops the run, the samples so far
    remain, and ``bstag:complete`` is false. ``metadata`` goes into the global object, and may be
    added to until the writer closes.
    """

    def __init__(
        self,
        path_stem: str | Path,
        info: SourceInfo,
        *,
        center_frequency_hz: float | None = None,
        metadata: Mapping[str, Any] | None = None,
        overwrite: bool = False,
    ) -> None:
        stem = str(path_stem).removesuffix(META).removesuffix(DATA)
        self.path = Path(stem + META)
        self.data_path = Path(stem + DATA)
        self.metadata = dict(metadata or {})
        for path in (self.path, self.data_path):
            if path.exists() and not overwrite:
                raise InputError(f"{path} exists already. Choose another name or folder.")
        self._info = info
        self._center_frequency_hz = center_frequency_hz
        self._as_integers = info.step == 1 and (info.full_scale or 0) <= 2**15
        self._samples = 0
        self._gaps: list[int] = []

    def __enter__(self) -> Self:
        self._write_metadata(complete=False)
        try:
            self._file = self.data_path.open("wb")
        except OSError as error:
            raise write_error(self.data_path, error) from error
        return self

    def write(self, block: Block) -> None:
        interleaved = np.ascontiguousarray(np.atleast_2d(block.samples).T, dtype="<c8")
        if interleaved.shape[1] != self._info.channels:
            raise InputError(
                f"a block must have one row for each of {self._info.channels} channels."
            )
        values: np.ndarray = interleaved.view("<f4")
        if self._as_integers:
            with np.errstate(invalid="ignore"):
                values, exact = values.astype("<i2"), values
            if not np.array_equal(values, exact):
                raise InputError("these samples are not 16-bit integers. Give a step other than 1.")
        if block.after_gap:
            self._gaps.append(self._samples)
        try:
            self._file.write(values.data)
        except OSError as error:
            raise write_error(self.data_path, error) from error
        self._samples += len(values)

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        traceback: TracebackType | None,
    ) -> None:
        if error is None:
            self._close(complete=True)
            return
        # The first error is the one to report, and the metadata written at the start still holds.
        with suppress(InputError):
            self._close(complete=False)

    def _close(self, complete: bool) -> None:
        try:
            self._file.close()
        except OSError as error:
            raise write_error(self.data_path, error) from error
        self._write_metadata(complete)

    def _write_metadata(self, complete: bool) -> None:
        import sigmf

        info = self._info
        fields = {
            sigmf.DATATYPE_KEY: "ci16_le" if self._as_integers else "cf32_le",
            sigmf.SAMPLE_RATE_KEY: float(info.sample_rate_hz),
            sigmf.NUM_CHANNELS_KEY: int(info.channels),
            sigmf.RECORDER_KEY: f"bstag {version('bstag')}",
            sigmf.EXTENSIONS_KEY: [
                {"name": "bstag", "version": f"{FORMAT_VERSION}.0.0", "optional": True}
            ],
            "bstag:format_version": FORMAT_VERSION,
            "bstag:version": version("bstag"),
            "bstag:complete": complete,
            "bstag:magnitude_only": bool(info.magnitude_only),
        }
        scales = {"bstag:full_scale": info.full_scale, "bstag:step": info.step}
        fields |= {key: float(value) for key, value in scales.items() if value is not None}
        tuning = self._center_frequency_hz
        gaps = set(self._gaps)
        captures = [
            {sigmf.SAMPLE_START_KEY: start}
            | ({} if tuning is None else {sigmf.FREQUENCY_KEY: float(tuning)})
            | ({"bstag:after_gap": True} if start in gaps else {})
            for start in sorted({0, *gaps})
        ]
        document = {"global": self.metadata | fields, "captures": captures, "annotations": []}
        write_text(self.path, sigmf.SigMFFile(document).dumps() + "\n")

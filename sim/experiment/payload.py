"""The file that was sent, from the symbols that the receiver gives."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from bstag.coding import CodingSettings, Delivery, Observations
from bstag.coding.descriptor import damaged, restore
from bstag.constellation import NoiseShape
from bstag.files.atomic import write_bytes
from bstag.frames import DATA
from bstag.typing import ComplexArray, IntArray, Progress
from receiver.symbols import Symbols
from sim.results.link import LinkResult
from sim.transmission.payload import safe_name

# What arrives has a folder of its own, so that no name can clash with a result or a capture.
RECEIVED_FOLDER = "received"
PARTIAL_SUFFIX = ".partial"

_NAMED_IN_WARNING = 8
_LEAST_NOISE_VARIANCE = 1e-12  # symbols are kept in single precision
_LEAST_AXIS = 1e-6  # of the noise, along its quiet axis


class Collector:
    """Gathers the receiver's symbols, and decodes the file when they are all in.

    ``known`` is one period of the pilots, with ``DATA`` at the places of data. Where the
    transmission is looped, each symbol is taken the first time that it arrives: repeats are never
    combined, so the goodput is that of one pass. It counts the ``open_symbols`` of the calibration.
    """

    def __init__(
        self,
        descriptor: Mapping[str, Any],
        known: IntArray,
        symbols_sent: int,
        open_symbols: int = 0,
    ) -> None:
        self._code = restore(descriptor)
        self._name = safe_name(str(descriptor.get("name", "")))
        self._design_snr_db = descriptor.get("design_snr_db")
        self._symbols_sent, self._open_symbols = symbols_sent, open_symbols
        self._is_data = np.asarray(known) == DATA
        self._data_before = np.concatenate([[0], np.cumsum(self._is_data)])
        if self._data_places(np.array(symbols_sent)) < self._code.symbols:
            raise damaged("it has more symbols than were sent")
        self._y = np.zeros(self._code.symbols, np.complex64)
        self._amplitude = np.zeros(self._code.symbols, np.float32)
        self._estimate = np.zeros(self._code.symbols, np.int32)
        # Estimate 0 is that of the symbols which have not arrived.
        self._gamma: list[ComplexArray] = [np.zeros(self._code.code.states.max() + 1, complex)]
        self._noise_variance = [1.0]

    def add(self, symbols: Symbols) -> None:
        """Keep the data symbols of one stretch."""
        gamma = symbols.constellation.gamma[: self._gamma[0].size]
        if gamma.size < self._gamma[0].size:
            raise damaged("it uses states that the tag does not have")
        amplitude = np.ones(symbols.y.size) if symbols.amplitude is None else symbols.amplitude
        index = symbols.index.astype(np.int64) % self._symbols_sent
        usable = self._is_data[index % self._is_data.size] & np.isfinite(symbols.y + amplitude)
        places, first = np.unique(self._data_places(index[usable]), return_index=True)
        new = places < self._code.symbols
        new[new] = self._estimate[places[new]] == 0
        if not new.any() or not np.isfinite(gamma.sum() + symbols.noise_variance):
            return
        places, taken = places[new], np.flatnonzero(usable)[first[new]]
        y = symbols.y[taken]
        if symbols.covariance is not None and not symbols.real_channel:
            noise = NoiseShape(
                symbols.covariance + _LEAST_AXIS * symbols.noise_variance * np.eye(2)
            )
            y, gamma = noise.whiten(y), noise.whiten(gamma)
        self._y[places] = y
        self._amplitude[places] = amplitude[taken]
        self._estimate[places] = len(self._gamma)
        self._gamma.append(gamma)
        self._noise_variance.append(max(symbols.noise_variance, _LEAST_NOISE_VARIANCE))

    def finish(
        self, result: LinkResult, folder: Path | None, progress: Progress | None = None
    ) -> LinkResult:
        """Decode, write what arrived into the folder, and add the outcome to the result.

        Without a folder nothing is written, and ``payload_file`` is only the file's name.
        """
        estimates = np.array(self._gamma, complex), np.array(self._noise_variance)
        seen = Observations(self._y, self._amplitude, self._estimate, *estimates)
        delivery = self._code.decode(seen, progress)
        arrived_bytes = self._code.file_bytes - sum(map(len, delivery.lost_bytes))
        path = Path(self._name) if folder is None else folder / RECEIVED_FOLDER / self._name
        partial = path.with_name(path.name + PARTIAL_SUFFIX)
        warnings = [self._explain(delivery, result.snr_db)] if delivery.data is None else []
        if folder is not None:
            # A file of an earlier run must not pass for this run's.
            for stale in (path, partial):
                if stale.is_file():
                    stale.unlink()
            if delivery.data is not None:
                write_bytes(path, delivery.data)
            elif arrived_bytes:
                write_bytes(partial, delivery.partial)
                spans = _some(f"{span.start}–{span.stop - 1}" for span in delivery.lost_bytes)
                zeros = f", with zeros for bytes {spans}" if spans else ""
                warnings.append(f"What arrived of the file is in {partial}{zeros}.")
        outcome = {
            "goodput_bits": 8 * arrived_bytes / (self._symbols_sent + self._open_symbols),
            "frame_errors": len(delivery.failed_frames),
            "failed_frames": delivery.failed_frames,
            "payload_file": None if delivery.data is None else str(path),
            "warnings": [*result.warnings, *warnings],
        }
        return result.model_copy(update=outcome)

    def _data_places(self, index: IntArray) -> IntArray:
        """How many data symbols were sent before each of these places."""
        periods, offset = np.divmod(index, self._is_data.size)
        places: IntArray = periods * self._data_before[-1] + self._data_before[offset]
        return places

    def _explain(self, delivery: Delivery, snr_db: float) -> str:
        failed, frames = delivery.failed_frames, self._code.frames
        text = (
            f"{len(failed)} of {frames} coded frames were lost (frame {_some(map(str, failed))}). "
        )
        if isinstance(self._design_snr_db, int | float):
            text += f"The code was built for {self._design_snr_db:.1f} dB, "
            text += f"and the link measured {snr_db:.1f} dB. "
        missing = np.mean(self._estimate.reshape(frames, -1)[failed] == 0)
        if missing > CodingSettings().erasure_share:
            return text + (
                f"{100 * missing:.3g} % of their symbols never arrived: capture the whole "
                "transmission without gaps, or raise coding.erasure_share or coding.margin_db."
            )
        return text + "Raise coding.margin_db, or lower coding.design_snr_db."


def _some(items: Iterable[str]) -> str:
    words = list(items)
    return ", ".join(words[:_NAMED_IN_WARNING] + ["…"] * (len(words) > _NAMED_IN_WARNING))

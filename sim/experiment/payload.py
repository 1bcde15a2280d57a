"""A file through the link: the states that carry it, and the file from what the receiver gives."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bstag.coding import CodingSettings, Delivery, Observations, design_file_code
from bstag.coding.descriptor import damaged, describe, restore
from bstag.constellation import Constellation, alphabet_rate_bits
from bstag.files.atomic import write_bytes
from bstag.frames import DATA
from bstag.typing import ComplexArray, IntArray, Progress
from receiver.symbols import Symbols
from sim.results.link import LinkResult

# What arrives has a folder of its own, so that no name can clash with a result or a capture.
RECEIVED_FOLDER = "received"
PARTIAL_SUFFIX = ".partial"

LEAST_SYMBOLS = 1024
"""The receiver needs about this many to find the tag's clock and gain."""
# With few pilots the receiver loses more, at worst about 0.7 dB on 4,000 symbols. This, over the
# number of symbols, is added to the margin.
_SETTLING_DB_SYMBOLS = 3000.0

_NAME_BYTES = 200  # file systems allow 255, and a suffix may follow
_NAMED_IN_WARNING = 8
_LEAST_NOISE_VARIANCE = 1e-12  # symbols are kept in single precision


@dataclass(frozen=True, eq=False)
class Encoded:
    """A file, ready to be framed and sent."""

    states: IntArray
    """The data symbols, without pilots."""
    constellation: Constellation
    """The alphabet with the probabilities that the code gives it."""
    descriptor: dict[str, Any]
    """What a `Collector` needs, ready for JSON. Of the file it has only the name and the size."""


def encode(
    data: bytes,
    name: str,
    constellation: Constellation,
    snr_db: float,
    settings: CodingSettings,
    power_gains: ArrayLike = 1.0,
) -> Encoded:
    """Build a code for this file, alphabet and SNR, and encode the file with it.

    ``power_gains`` is a sample of a², where an ambient source or fading makes it vary.
    """
    design_snr_db = snr_db if settings.design_snr_db is None else settings.design_snr_db
    rate_bits = max(alphabet_rate_bits(constellation, design_snr_db), 1e-9)
    symbols = max(8 * len(data) / rate_bits, LEAST_SYMBOLS)
    margin_db = settings.margin_db + _SETTLING_DB_SYMBOLS / symbols
    settings = settings.model_copy(update={"margin_db": margin_db})
    code = design_file_code(
        len(data),
        constellation,
        snr_db,
        settings,
        power_gains=power_gains,
        least_symbols=LEAST_SYMBOLS,
    )
    probabilities = code.probabilities(len(constellation))
    sent = Constellation(constellation.gamma, probabilities, constellation.name, measured=True)
    notes = {"name": safe_name(name), "design_snr_db": float(design_snr_db)}
    return Encoded(code.encode(data), sent, describe(code) | notes)


class Collector:
    """Gathers the receiver's symbols, and decodes the file when they are all in.

    ``known`` is one period of the pilots, with ``DATA`` at the places of data. Where the
    transmission is looped, each symbol is taken the first time that it arrives: repeats are never
    combined, so the goodput is that of one pass.
    """

    def __init__(self, descriptor: Mapping[str, Any], known: IntArray, symbols_sent: int) -> None:
        self._code = restore(descriptor)
        self._name = safe_name(str(descriptor.get("name", "")))
        self._design_snr_db = descriptor.get("design_snr_db")
        self._symbols_sent = symbols_sent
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
        self._y[places] = symbols.y[taken]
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
            "goodput_bits": 8 * arrived_bytes / self._symbols_sent,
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


def safe_name(name: str) -> str:
    r"""A file name that stays inside its folder, and that every system accepts.

    >>> safe_name(r"..\photos\tag: 1.png"), safe_name(".."), safe_name("nul.txt")
    ('tag_ 1.png', 'payload', '_nul.txt')
    """
    name = re.split(r"[/\\]", name)[-1]
    name = "".join(c if c.isprintable() and c not in '<>:"|?*' else "_" for c in name)
    name = name.encode()[-_NAME_BYTES:].decode(errors="ignore").strip().rstrip(". ")
    if re.match(r"(?i)(con|prn|aux|nul|com\d|lpt\d) *(\.|$)", name):
        return f"_{name}"
    return name or "payload"


def _some(items: Iterable[str]) -> str:
    words = list(items)
    return ", ".join(words[:_NAMED_IN_WARNING] + ["…"] * (len(words) > _NAMED_IN_WARNING))

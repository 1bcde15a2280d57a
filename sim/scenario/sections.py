"""The sections of a scenario that describe tag, frames, radio and channel.

Every impairment is off by default. ``bstag init`` prints each field's description.
"""

from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from bstag.constellation import NoiseShape
from bstag.files.settings import Settings
from bstag.files.units import Dbm, Decibels, Hertz, Meters, Seconds
from bstag.frames import FrameFormat
from sim.scenario.oscillator import PROFILES, Profile, read_profile, read_spurs

_Pairs = list[tuple[float, float]]


def _check_covariance(rows: _Pairs | None) -> _Pairs | None:
    if rows is not None:
        NoiseShape(rows)
    return rows


class TagSettings(Settings):
    """The tag: a circuit or an ideal alphabet, and its clock."""

    file: str | None = Field(None, description="A tag file, or a built-in tag such as dipole-915.")
    alphabet: str | None = Field(None, description="Instead of a file: psk16, apsk64@15, a CSV.")
    circuit: dict[str, Any] | None = None
    """The content of ``file``, so that a stored scenario stands alone."""
    points: list[tuple[float, float, float]] | None = None
    """The content of an ``alphabet`` CSV: Re Γ, Im Γ and probability."""
    probabilities: Literal["optimal", "uniform", "given"] = Field(
        "optimal", description="optimal (for this SNR), uniform, or given (by the file or name)."
    )
    noise_covariance: Annotated[_Pairs | None, AfterValidator(_check_covariance)] = Field(
        None, description="2 × 2 over Re and Im of Γ: the noise that optimal is for."
    )
    symbol_rate_hz: Hertz = Field(100e3, gt=0, description="The nominal symbol rate.")
    clock_error_ppm: float = Field(0, ge=-2e4, le=2e4, description="5000 is 0.5 % fast.")
    clock_wander_ppm: float = Field(0, ge=0, le=1e4, description="The rms wander of the clock.")
    clock_wander_hz: Hertz = Field(0.5, gt=0, description="The bandwidth of the wander.")
    settling_symbols: float | None = Field(
        None, ge=0, le=10, description="One time constant, in place of the circuit's transients."
    )
    state_error: float = Field(0, ge=0, le=1, description="The rms distance of Γ from its design.")

    @model_validator(mode="before")
    @classmethod
    def _table_as_alphabet(cls, data: Any) -> Any:
        if not isinstance(data, dict) or "alphabet" in data:
            return data
        is_table = str(data.get("file")).lower().endswith((".csv", ".tsv"))
        return {**data, "file": None, "alphabet": data["file"]} if is_table else data

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if self.file is not None and self.alphabet is not None:
            raise ValueError("give either file or alphabet, not both")
        return self


class FrameSettings(Settings):
    """Preamble, pilots and the calibration before them."""

    frame_symbols: int = Field(4096, ge=16, le=2**18, description="The length of a frame.")
    preamble_symbols: int = Field(32, ge=0, description="Known symbols that open each frame.")
    pilot_spacing: int = Field(16, ge=2, le=256, description="Every n-th symbol is a pilot.")
    open_symbols: int = Field(
        256, ge=0, le=10**5, description="The tag first stays open this long, for calibration."
    )

    def format(self) -> FrameFormat:
        """The layout of one frame."""
        return FrameFormat(self.frame_symbols, self.preamble_symbols, self.pilot_spacing)


class RadioSettings(Settings):
    """The receiver's tuning, and the faults of its front end."""

    frequency_hz: Hertz | None = Field(None, gt=0, description="Default: the tag's, or 915 MHz.")
    samples_per_symbol: float = Field(20, ge=4, le=1e5, description="Whole or not.")
    sample_rate_hz: Hertz | None = Field(None, gt=0, description="Overrides samples_per_symbol.")
    tone_offset_hz: Hertz | None = Field(
        None, description="The carrier's place in the band. Default: 1/8 of the band's width."
    )
    antennas: int = Field(1, ge=1, le=16, description="Equal antennas with independent noise.")
    reference_db: Decibels | None = Field(
        None,
        le=100,
        description="Adds a last channel with only the carrier, this far above the tag.",
    )
    adc_bits: int = Field(12, ge=2, le=16, description="The resolution of I and of Q.")
    headroom_db: Decibels = Field(
        3, ge=-40, le=80, description="From the signal's peak to full scale; below 0 it clips."
    )
    bandwidth_hz: Hertz | None = Field(None, gt=0, description="The analogue filter's RF width.")
    dc_offset_db: Decibels | None = Field(None, le=100, description="Above the tag's signal.")
    iq_gain_db: Decibels = Field(0, ge=-6, le=6, description="The gain of Q over I.")
    iq_phase_deg: float = Field(0, ge=-30, le=30, description="The error of their right angle.")
    spur_db: Decibels | None = Field(None, le=100, description="A stray tone, above the tag.")
    spur_offset_hz: Hertz = Field(31e3, description="The stray tone's distance from the carrier.")

    @property
    def channels(self) -> int:
        """The antennas, and the reference channel if there is one."""
        return self.antennas + (self.reference_db is not None)


class Echo(Settings):
    """One more path from the tag."""

    delay_s: Seconds = Field(ge=0)
    gain_db: Decibels = Field(le=20)
    phase_deg: float = 0


class Dropout(Settings):
    """Samples that vanish without notice."""

    at_s: Seconds = Field(ge=0)
    samples: int = Field(ge=1)


class ChannelSettings(Settings):
    """The way from the tag to the antenna. Levels refer to the tag's signal at |Γ| = 1."""

    snr_db: Decibels | None = Field(
        None, ge=-50, le=90, description="Per symbol and antenna. Without it, [budget] decides."
    )
    snr_reference_hz: Hertz | None = Field(
        None, gt=0, description="snr_db holds at this symbol rate and scales at others."
    )
    leakage_db: Decibels | None = Field(None, le=100, description="The carrier that leaks in.")
    leakage_phase_deg: float | None = Field(
        None, ge=-360, le=360, description="The tag's path against it, at antenna 1. Else random."
    )
    leakage_drift_db: Decibels | None = Field(
        None, le=0, description="The rms drift of the leakage, relative to the leakage."
    )
    leakage_drift_hz: Hertz = Field(0.5, gt=0, description="The bandwidth of the drift.")
    phase_noise_profile: Annotated[str | _Pairs | None, BeforeValidator(read_profile)] = Field(
        None, description='pluto (assumed, not measured), or dBc/Hz: [["1 kHz", -96], …].'
    )
    phase_noise_spurs: Annotated[_Pairs | None, BeforeValidator(read_spurs)] = Field(
        None, description='In dBc, as in [["2.1 kHz", -51]]. Default: those of a named profile.'
    )
    phase_noise_carrier_hz: Hertz | None = Field(
        None, gt=0, description="Where those levels hold. Default: the name's, or the link's own."
    )
    shared_oscillator: bool | None = Field(
        None, description="It cancels that noise but for the path's delay. Default: if monostatic."
    )
    leakage_delay_s: Seconds = Field(
        5e-9, ge=0, le=1e-5, description="Of the leakage, against a shared oscillator."
    )
    phase_noise_deg: float = Field(0, ge=0, le=1e4, description="rms of further, slow phase noise.")
    phase_noise_hz: Hertz = Field(10, gt=0, description="The corner of its Lorentzian spectrum.")
    carrier_offset_ppm: float = Field(0, ge=-200, le=200, description="Source against receiver.")
    delay_samples: float | None = Field(
        None, ge=0, le=1e7, description="Until the tag starts. Default: a few symbols, at random."
    )
    echoes: list[Echo] = Field(
        [], max_length=16, description='As in [{delay_s = "3 us", gain_db = -10, phase_deg = 90}].'
    )
    dropouts: list[Dropout] = Field(
        [], max_length=1000, description='As in [{at_s = "0.5 s", samples = 12345}].'
    )
    tag_present: bool = Field(True, description="false leaves only leakage and noise.")

    def oscillator(self, frequency_hz: float) -> Profile | None:
        """The profile and spurs at a carrier of ``frequency_hz``, or None if there are none."""
        given, spurs = self.phase_noise_profile, self.phase_noise_spurs
        if not (given or spurs):
            return None
        base = PROFILES[given] if isinstance(given, str) else Profile(given or (), (), frequency_hz)
        carrier_hz = self.phase_noise_carrier_hz or base.carrier_hz
        return Profile(base.points, base.spurs if spurs is None else spurs, carrier_hz).at(
            frequency_hz
        )


class BudgetSettings(Settings):
    """The free-space link budget, used where channel.snr_db is not given."""

    power_dbm: Dbm = Field(0, ge=-100, le=100, description="The carrier's power.")
    distance_m: Meters = Field(3, gt=0, description="From the tag to the receiver.")
    source_distance_m: Meters = Field(
        3, gt=0, description="From the source to the tag. A monostatic link uses distance_m twice."
    )
    source_gain_dbi: Decibels = Field(6, ge=-60, le=60, description="The source's antenna.")
    tag_gain_dbi: Decibels = Field(2.15, ge=-60, le=60, description="The tag's antenna.")
    receiver_gain_dbi: Decibels = Field(6, ge=-60, le=60, description="The receiver's antenna.")
    noise_figure_db: Decibels = Field(25, ge=0, le=100, description="At the gain that is set.")
    loss_db: Decibels = Field(8, ge=0, le=200, description="Cables, polarisation and the like.")
    isolation_db: Decibels | None = Field(
        None, ge=0, description="From source to receiver. If given, it sets the leakage."
    )

"""The [ambient] section of a scenario: the modulated source, and the fading of the tag's path."""

from typing import Literal, Self

from pydantic import Field, model_validator

from bstag.files.settings import Settings
from bstag.files.units import Decibels, Hertz, Seconds

MAX_SOURCE_SYMBOLS = 512


class DirectEcho(Settings):
    """One more path from the source to the receiver, relative to the first."""

    delay_s: Seconds = Field(ge=0)
    gain_db: Decibels = Field(le=20)
    phase_deg: float = 0


class AmbientSettings(Settings):
    """The source of an ambient link. channel.leakage_db is its direct path to the receiver."""

    source: Literal["psk", "qam", "ofdm", "fm"] = Field(
        "psk", description="psk or qam, ofdm with QAM on 52 of 64 subcarriers, or broadcast fm."
    )
    deviation_hz: Hertz = Field(75e3, gt=0, description="The peak deviation of an fm source.")
    order: int | None = Field(
        None, description="The size of the source's alphabet. Default: 4 for psk, else 16."
    )
    source_symbols: float = Field(
        8,
        ge=1,
        le=MAX_SOURCE_SYMBOLS,
        description="N_A: source symbols (for ofdm, FFT samples) in one tag symbol, whole or not.",
    )
    rolloff: float = Field(0.25, ge=0.1, le=0.5, description="Of the source's pulse.")
    tag_delay_s: Seconds = Field(
        0, ge=0, description="How much longer the way over the tag is than the direct one."
    )
    direct_echoes: list[DirectEcho] = Field(
        [], max_length=16, description='As in [{delay_s = "300 ns", gain_db = -10}].'
    )
    fading: Literal["none", "rayleigh", "rice"] = Field(
        "none", description="Of the tag's path: none, rayleigh or rice."
    )
    rice_factor_db: Decibels = Field(
        6, ge=-30, le=60, description="The steady part of a rice path over its scattered part."
    )
    doppler_hz: Hertz = Field(10, gt=0, description="The largest Doppler shift of the fading.")
    outage_probability: float = Field(
        0.1, gt=0, lt=1, description="The share of code blocks that may fail under fading."
    )
    block_symbols: int = Field(
        512, ge=16, le=10**6, description="The length of a code block, for the outage rate."
    )

    @model_validator(mode="after")
    def _known_alphabet(self) -> Self:
        orders = (2, 4, 8, 16) if self.source == "psk" else (4, 16, 64, 256)
        if self.source != "fm" and self.alphabet_size not in orders:
            choices = ", ".join(map(str, orders))
            raise ValueError(f"order must be one of {choices} for a {self.source} source")
        return self

    def idle_settings(self) -> list[str]:
        """A warning for each setting that was changed, but that this source or fading ignores."""
        by_source = (
            ("order", "source_symbols", "rolloff") if self.source == "fm" else ("deviation_hz",)
        )
        by_fading = {
            "none": ("rice_factor_db", "doppler_hz", "outage_probability", "block_symbols"),
            "rayleigh": ("rice_factor_db",),
            "rice": (),
        }[self.fading]
        fields = AmbientSettings.model_fields
        return [
            f"ambient.{name} has no effect while ambient.{cause} is {getattr(self, cause)}."
            for cause, names in (("source", by_source), ("fading", by_fading))
            for name in names
            if getattr(self, name) != fields[name].default
        ]

    @property
    def alphabet_size(self) -> int:
        """``order``, or its default for this source."""
        if self.order is not None:
            return self.order
        return 4 if self.source == "psk" else 16

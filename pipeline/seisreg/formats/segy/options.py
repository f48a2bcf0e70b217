"""What a job says about files whose headers are wrong or silent."""

from __future__ import annotations

from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from seisreg.formats.limits import MOST_SAMPLES
from seisreg.formats.segy.samples import SAMPLE_FORMATS
from seisreg.settings import Settings, suggestion

MOVABLE_WORDS = (
    *("sx", "sy", "gx", "gy", "scalar", "offset", "source_elevation", "receiver_elevation", "elevation_scalar"),
    *("record", "channel", "cdp", "cdp_x", "cdp_y", "inline", "crossline", "kind", "delay"),
)
WORD_TYPES = {
    **{"int16": "i2", "int32": "i4", "int64": "i8", "uint16": "u2", "uint32": "u4"},
    **{"float32": "f4", "float64": "f8", "ibm32": "u4"},
}


def remedy(key: str, value: object) -> str:
    """A setting as it is written in a job and on the command line."""
    flag = f"--{key.replace('_', '-')}"
    return f"`{key}: true` (scan: {flag})" if value is True else f"`{key}: {value}` (scan: {flag} {value})"


def _known_type(name: str) -> str:
    if name not in WORD_TYPES:
        raise ValueError(f"unknown type {name!r}; {suggestion(name, WORD_TYPES)}")
    return name


class Word(Settings):
    byte: int = Field(ge=1)  # the first, counted from 1
    type: Annotated[str, AfterValidator(_known_type)] | None = None  # as at the word's standard place

    @model_validator(mode="before")
    @classmethod
    def _from_byte(cls, given: Any) -> Any:
        return given if isinstance(given, dict | Word) else {"byte": given}


def _known_words(words: dict[str, Word]) -> dict[str, Word]:
    for name in words:
        if name not in MOVABLE_WORDS:
            raise ValueError(f"unknown word {name!r}; {suggestion(name, MOVABLE_WORDS)}")
    return words


def _format_code(given: Any) -> int:
    codes = {"ibm": 1, "ieee": 5} | {str(code): code for code in SAMPLE_FORMATS}
    if str(given).lower() not in codes:
        raise ValueError(f"choose from {', '.join(codes)}")
    return codes[str(given).lower()]


class ReadOptions(Settings):
    file_format: Literal["segy", "su"] | None = None
    byte_order: Literal["big", "little"] | None = None
    sample_format: Annotated[int, BeforeValidator(_format_code)] | None = None
    samples: int | None = Field(default=None, ge=1, le=MOST_SAMPLES)
    interval_ms: float | None = Field(default=None, ge=0.001, le=65.535)
    delay_ms: float | None = Field(default=None, ge=-327_670, le=327_670)
    allow_truncated: bool = False
    pad_traces: bool = False
    unit: Literal["m", "ft"] | None = None
    words: Annotated[dict[str, Word], AfterValidator(_known_words)] = Field(default_factory=dict)
    coordinate_scalar: float | None = Field(default=None, ge=-1e9, le=1e9)
    geometry: Literal["coordinates", "offsets", "shot_offsets"] | None = None
    gather_spacing: float | None = Field(default=None, gt=0, le=1e6)
    keep_far_traces: bool = False

    @property
    def from_offsets(self) -> bool:
        return self.geometry in ("offsets", "shot_offsets")

    @model_validator(mode="after")
    def _spacing_has_a_use(self) -> ReadOptions:
        if self.gather_spacing and not self.from_offsets:
            raise ValueError("`gather_spacing` needs `geometry: offsets` or `geometry: shot_offsets`")
        return self

"""The `grid:` and `target:` sections."""

from __future__ import annotations

import os
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    PositiveFloat,
    PositiveInt,
    TypeAdapter,
    ValidationInfo,
    model_validator,
)

from seisreg.formats.segy.options import ReadOptions
from seisreg.job.paths import Location, Locations
from seisreg.settings import Settings

MOST_VALUES = 10_000
LARGEST_DIVISOR = 16  # of an interval; a larger one is more likely a length
NOT_ON_A_LINE = ("origin", "inline_azimuth", "inlines", "inlines_grow", "inline_step")


class ValueRange(Settings):
    start: float
    stop: float  # included, if a step lands on it
    step: PositiveFloat


def _expanded(given: Any) -> Any:
    if not isinstance(given, dict):
        return [given] if isinstance(given, int | float) else given
    span = ValueRange.model_validate(given)
    count = np.floor((span.stop - span.start) / span.step + 1e-9) + 1
    if not 1 <= count <= MOST_VALUES:
        raise ValueError(f"start, stop and step give {max(count, 0):.0f} values; they must give 1 to {MOST_VALUES}")
    return (span.start + span.step * np.arange(count)).tolist()


def _distinct(values: tuple[float, ...]) -> tuple[float, ...]:
    if len(set(values)) < len(values):
        raise ValueError("a value is given twice")
    return values


def _not_negative(values: tuple[float, ...]) -> tuple[float, ...]:
    if min(values) < 0:
        raise ValueError("an offset is a distance; for signed offsets use `kind: ovt`")
    return values


Values = Annotated[
    tuple[float, ...],
    Field(min_length=1, max_length=MOST_VALUES),
    BeforeValidator(_expanded),
    AfterValidator(_distinct),
]


def _pair(given: Any) -> Any:
    return (given, given) if np.isscalar(given) else given


BinSize = Annotated[tuple[PositiveFloat, PositiveFloat], BeforeValidator(_pair)]
Divisor = Annotated[int, Field(ge=1, le=LARGEST_DIVISOR)]


def _auto_or_path(given: Any, info: ValidationInfo) -> str:
    if not isinstance(given, str | os.PathLike):
        raise ValueError("give `auto`, or the path of a table with the columns x and y")
    return "auto" if given == "auto" else TypeAdapter(Location).validate_python(given, context=info.context)


class GridSettings(Settings):
    """Whatever is left out is inferred from the survey."""

    origin: tuple[float, float] | None = None
    inline_azimuth: float | None = None
    bin_size: BinSize | None = None
    crosslines: PositiveInt | None = None
    inlines: PositiveInt | None = None
    inlines_grow: Literal["left", "right"] | None = None
    first_inline: int | None = None
    first_crossline: int | None = None
    inline_step: PositiveInt | None = None
    crossline_step: PositiveInt | None = None
    line: Annotated[str, BeforeValidator(_auto_or_path)] | None = None
    refine: Annotated[tuple[Divisor, Divisor], BeforeValidator(_pair)] = (1, 1)  # along inlines, and across them

    @model_validator(mode="after")
    def _line_places_the_bins(self) -> GridSettings:
        if self.line and (clash := [name for name in NOT_ON_A_LINE if getattr(self, name) is not None]):
            raise ValueError(f"`line` places one row of bins by itself; remove {', '.join(clash)}")
        return self

    @property
    def line_table(self) -> str | None:
        return None if self.line == "auto" else self.line

    @property
    def of_bins(self) -> dict[str, Any]:
        """Return the fields of the grid that are given."""
        return self.model_dump(exclude_none=True, exclude={"line", "refine"})

    @property
    def given(self) -> dict[str, Any]:
        """Return the keys that decide the survey store's grid. A line's table counts by its points, not its path."""
        keys = self.model_dump(exclude_none=True, exclude={"refine"})
        return keys | {"line": "table"} if self.line_table else keys


class Polar(Settings):
    kind: Literal["polar"] = "polar"
    offsets: Annotated[Values, AfterValidator(_not_negative)] | None = None
    azimuths: Values | None = None


class Ovt(Settings):
    kind: Literal["ovt"]
    offset_x: Values
    offset_y: Values


class TraceList(Settings):
    kind: Literal["traces"]
    positions: Locations = Field(min_length=1)  # tables, SPS, SEG-Y or SU; paths or globs
    headers: ReadOptions | None = None  # for SEG-Y and SU among them


class InputTarget(Settings):
    kind: Literal["input"]


def _factors(given: Any) -> Any:
    is_pair = isinstance(given, list | tuple)
    factors = TypeAdapter(tuple[Divisor, Divisor] if is_pair else Divisor).validate_python(given)
    if np.max(factors) == 1:
        raise ValueError("a factor of 1 adds nothing; give 2 or more")
    return factors


class Infill(Settings):
    kind: Literal["infill"]
    lines: Literal["source", "receiver"] = "source"
    factor: Annotated[int | tuple[int, int], BeforeValidator(_factors)] = 2  # or (along the lines, across them)
    near_offsets: bool = False  # of streamers

    def divisors(self, along: bool, across: bool) -> tuple[int, int]:
        """Return what the intervals along and across lines are divided by. One number divides those that are named."""
        if isinstance(self.factor, tuple):
            return self.factor
        return self.factor if along else 1, self.factor if across else 1


class NearOffsets(Settings):
    kind: Literal["near_offsets"]


def _named(given: Any) -> Any:
    return {"kind": given} if isinstance(given, str) else given


Target = Annotated[
    Polar | Ovt | TraceList | InputTarget | Infill | NearOffsets,
    Field(discriminator="kind"),
    BeforeValidator(_named),
]

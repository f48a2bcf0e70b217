"""The production controls: `area:`, `nmo:` and `live:`."""

from __future__ import annotations

from typing import Annotated, Literal, TypeVar

from pydantic import AfterValidator, PositiveFloat

from seisreg.conditioning.settings import Condition as Condition
from seisreg.job.paths import Location
from seisreg.settings import Settings

Number = TypeVar("Number", int, float)


def _in_order(pair: tuple[Number, Number]) -> tuple[Number, Number]:
    if pair[0] > pair[1]:
        raise ValueError("give the lower end first")
    return pair


class Area(Settings):
    """A part of the survey, for a trial. Both ends are included."""

    inlines: Annotated[tuple[int, int], AfterValidator(_in_order)] | None = None
    crosslines: Annotated[tuple[int, int], AfterValidator(_in_order)] | None = None
    time_ms: Annotated[tuple[float, float], AfterValidator(_in_order)] | None = None

    @property
    def cuts_bins(self) -> bool:
        return bool(self.inlines or self.crosslines)


class Nmo(Settings):
    in_input: bool = False
    in_output: bool | None = None  # as in the input

    @property
    def left_on(self) -> bool:
        return self.in_input if self.in_output is None else self.in_output


class Timelapse(Settings):
    gate_ms: Annotated[tuple[float, float], AfterValidator(_in_order)] | None = None  # of NRMS and predictability


class Live(Settings):
    """Where the output may have samples."""

    max_distance: PositiveFloat | None = None
    outline: Location | None = None
    min_expected_q: float | Literal["auto"] | None = "auto"  # dB
    restore_mute: bool = True

    @property
    def kills_unsupported(self) -> bool:
        """Whether a trace is dead where it lies too far from recorded ones to beat silence."""
        return self.min_expected_q == "auto"

"""The settings of `alft6d` and `alft5d`. Whatever is left out is taken from the data."""

from __future__ import annotations

from dataclasses import replace
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, NonNegativeFloat, PositiveFloat, model_validator

from seisreg.arrays import Array
from seisreg.geometry.velocity import VelocityField
from seisreg.methods.protocol import Method, Sampling, WindowShape

WINDOW_TRACES = 5000  # enough to resolve five axes; over a wider area, events curve too much to stay sparse
LINE_TRACES = 2000
PATCH_REACH = 0.4  # of a patch's side, each way from its centre: beyond it traces are fitted, and none are made
# The settings that have a meaning only for plane waves. A job that gives one gets them.
WAVE_KEYS = (
    "noise", "passes", "window_ms", "offset_windows", "antialias", "attenuate_below", "reject_dip", "max_moveout",
    "reject_moveout", "offset_axes",
)  # fmt: skip
EVENT_KEYS = "patch", "degree", "rounds", "dominant_hz", "least_velocity"

Space = Literal["elliptic", "polar", "cartesian"]


def _rising(pair: tuple[float, float]) -> tuple[float, float]:
    if pair[0] >= pair[1]:
        raise ValueError("give the lower limit and then a higher one")
    return pair


def _repeated(count: int) -> BeforeValidator:
    return BeforeValidator(lambda given: (given,) * count if isinstance(given, int | float) else given)


Range = Annotated[tuple[float, float], AfterValidator(_rising)]
Side = Annotated[int, Field(ge=4, le=256)]


class Alft(Method):
    picks: Literal["events", "waves"] | None = None
    patch: tuple[PositiveFloat, PositiveFloat] | None = None  # its lengths in midpoint and in offset
    degree: Annotated[int, Field(ge=1, le=4)] | None = None
    rounds: Annotated[int, Field(ge=1, le=50)] | None = None  # of picking, at most
    dominant_hz: PositiveFloat | None = None
    least_velocity: PositiveFloat | None = None  # NMO takes no slower one, and so stretches shallow events less
    most_stretch: Annotated[float, Field(ge=1, le=10)] | None = None  # of NMO, above which the moveout is linear
    band_hz: Range | None = None
    max_dip: PositiveFloat | None = None  # ms a length unit
    noise: Annotated[float, Field(ge=0, lt=1)] | None = None  # its RMS, as a share of the data's
    tolerance_db: Annotated[float, Field(gt=0, le=80)] | None = None  # stop this far below a frame's strongest slice
    passes: Annotated[int, Field(ge=1, le=200)] | None = None
    window_bins: Annotated[tuple[Side, Side], _repeated(2)] | None = None
    window_ms: PositiveFloat | None = None
    offset_windows: Annotated[int, Field(ge=1, le=16)] | None = None
    antialias: bool = True
    attenuate_below: Annotated[float, Field(gt=0, lt=1)] | None = None  # a share of a slice's strongest coefficient
    reject_dip: Range | None = None

    def given(self, keys: tuple[str, ...]) -> list[str]:
        """Those of the keys that differ from their default."""
        fields = type(self).model_fields
        return [key for key in keys if key in fields and getattr(self, key) != fields[key].default]

    @model_validator(mode="after")
    def _one_kind_of_pick(self) -> Self:
        waves = self.given(WAVE_KEYS) + ["picks: waves"] * (self.picks == "waves")
        events = self.given(EVENT_KEYS) + ["picks: events"] * (self.picks == "events")
        if waves and events:
            raise ValueError(f"`{waves[0]}` is for plane waves and `{events[0]}` for events; remove one of them")
        return self

    @property
    def takes_mutes(self) -> bool:
        return True

    @property
    def patch_size(self) -> tuple[float, float] | None:
        return self.patch

    @property
    def stretch(self) -> float:
        return self.most_stretch or super().stretch

    def for_wider_gaps(self, factor: float) -> Self:
        if not (self.dominant_hz and self.patch):
            return self
        patch = factor**0.5 * self.patch[0], factor**0.5 * self.patch[1]  # so that it holds as many traces
        return self.model_copy(update={"dominant_hz": self.dominant_hz / factor, "patch": patch})

    def nmo_velocity(self, velocity: VelocityField) -> VelocityField:
        return replace(velocity, values=np.maximum(velocity.values, np.float32(self.least_velocity or 0)))

    @property
    def space(self) -> Space:
        return "elliptic"

    @property
    def moveout_range(self) -> tuple[float, float, float] | None:
        return None

    @property
    def rejected_moveout(self) -> tuple[float, float] | None:
        return None

    @property
    def separates(self) -> bool:
        return bool(self.attenuate_below or self.reject_dip or self.rejected_moveout)

    def in_band(self, hertz: Array) -> Array:
        """Which of a frame's evenly spaced frequencies the band needs: one beyond each limit, for the taper's blur."""
        low, high = self.band_hz or (0, np.inf)
        spacing = hertz[min(1, len(hertz) - 1)]
        return (hertz >= low - spacing) & (hertz <= high + spacing)

    def window_shape(self, sampling: Sampling) -> WindowShape:
        if self.picks == "events" and self.patch:
            return self._around_patches(self.patch[0] / np.array(sampling.bin_size), sampling)
        if self.window_bins:
            wide, high = self.window_bins
        elif sampling.is_line:
            wide = high = int(np.clip(LINE_TRACES / sampling.fold, 24, 256))
        else:
            wide = high = int(np.clip(np.sqrt(WINDOW_TRACES / sampling.fold), 8, 24))
        overlap = max(wide // 5, 2), max(high // 5, 2)
        # A line's midpoints scatter across it, and sparse data needs its neighbours.
        halo = float(np.clip(2 / np.sqrt(sampling.fold), 1, 8))
        return WindowShape((wide, high), overlap, (halo, halo))

    def _around_patches(self, patch: Array, sampling: Sampling) -> WindowShape:
        """Windows one patch wide, or on a line several long. `patch` is in bins."""
        core = np.maximum(2 * PATCH_REACH * patch, 4)
        if sampling.is_line:
            core = np.maximum(core, np.clip(LINE_TRACES / sampling.fold, 24, 256))
        wide, high = self.window_bins or (core.astype(int) + 1).tolist()
        # The survey is cut evenly, so a window may be far narrower than its patch, which still needs all its traces.
        cut = np.divide(sampling.bins, np.ceil(np.divide(sampling.bins, (wide, high))))
        along, across = np.ceil(np.maximum((1 / 2 - PATCH_REACH) * patch, (patch - cut) / 2)).tolist()
        return WindowShape((wide, high), (1, 1), (along, across))


class Alft6d(Alft):
    """Equation 2: (Kx, Ky, Q, R, S). Moveouts are in ms at an offset of 1000 length units."""

    name: Literal["alft6d"] = "alft6d"
    max_moveout: Annotated[tuple[NonNegativeFloat, NonNegativeFloat, NonNegativeFloat], _repeated(3)] | None = None
    reject_moveout: Range | None = None

    @property
    def moveout_range(self) -> tuple[float, float, float] | None:
        return self.max_moveout

    @property
    def rejected_moveout(self) -> tuple[float, float] | None:
        return self.reject_moveout


class Alft5d(Alft):
    """Equation 1: (Kx, Ky, Kh, Kθ), or the same on the offset's components."""

    name: Literal["alft5d"] = "alft5d"
    offset_axes: Literal["cartesian", "polar"] = "cartesian"

    @property
    def space(self) -> Space:
        return self.offset_axes

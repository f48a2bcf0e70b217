"""The settings of `alft6d` and `alft5d`. Whatever is left out is taken from the data."""

from __future__ import annotations

from typing import Annotated, ClassVar, Literal, Self

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, NonNegativeFloat, PositiveFloat, model_validator

from seisreg.arrays import Array
from seisreg.methods.protocol import Method, Sampling, WindowShape

WINDOW_TRACES = 5000  # enough to resolve five axes; over a wider area, events curve too much to stay sparse
LINE_TRACES = 2000
PATCH_REACH = 0.4  # of a patch's side, each way from its centre: beyond it, its traces give way to its neighbour's
PATCH_RIM = 1 - 2 * PATCH_REACH  # of its side: the width over which they do
NOISY_RIM = 0.5  # the same in midpoint under noise, where each patch flattens an anomaly, and a map would show squares
# The settings that have a meaning only for plane waves. A job that gives one gets them.
WAVE_KEYS = (
    "noise", "passes", "window_ms", "offset_windows", "antialias", "attenuate_below", "reject_dip", "max_moveout",
    "reject_moveout", "offset_axes",
)  # fmt: skip
EVENT_KEYS = "patch", "overlap", "degree", "rounds", "dominant_hz"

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
    overlap: Annotated[float, Field(gt=0, le=0.5)] | None = None  # of patches in midpoint, as a share of their side
    degree: Annotated[int, Field(ge=1, le=4)] | None = None
    rounds: Annotated[int, Field(ge=1, le=50)] | None = None  # of picking, at most
    dominant_hz: PositiveFloat | None = None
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

    fits_events: ClassVar[bool] = True
    writing_keys: ClassVar[tuple[str, ...]] = *Method.writing_keys, "window_bins", "attenuate_below", "reject_dip"

    @property
    def predicting(self) -> Self:
        return super().predicting.changed(picks="waves") if self.separates else super().predicting

    @property
    def title(self) -> str:
        return f"{self.name} ({self.picks})"

    def given(self, keys: tuple[str, ...]) -> list[str]:
        """Return those of the keys that differ from their default."""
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

    @property
    def rim(self) -> float:
        return self.overlap or PATCH_RIM

    def for_noise(self) -> Self:
        return self.changed(overlap=self.overlap or NOISY_RIM) if self.patch else self

    def for_wider_gaps(self, factor: float) -> Self:
        if not (self.dominant_hz and self.patch):
            return self
        patch = factor**0.5 * self.patch[0], factor**0.5 * self.patch[1]  # so that it holds as many traces
        return self.model_copy(update={"dominant_hz": self.dominant_hz / factor, "patch": patch})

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
        """Return which of a frame's frequencies the band needs: one beyond each limit, for the taper's blur."""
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
        """Return windows that overlap by the rim of a `patch`, in bins: one patch wide, or on a line several."""
        overlap = np.maximum(np.rint(self.rim * patch), 1)
        size = np.maximum((1 - self.rim) * patch, 4).astype(int) + overlap
        if sampling.is_line:
            size = np.maximum(size, np.clip(LINE_TRACES / sampling.fold, 24, 256).astype(int))
        size = np.array(self.window_bins or size)
        overlap = np.minimum(overlap, size // 2)
        # The survey is cut evenly, so a window may be far narrower than its patch, which still needs all its traces.
        cut = sampling.bins / np.ceil(np.maximum(sampling.bins - overlap, 1) / (size - overlap))
        halo = np.ceil(np.maximum(patch - np.minimum(cut, patch - overlap) - overlap, 1) / 2)
        (wide, high), (along, across) = np.array([size, overlap], int).tolist()
        return WindowShape((wide, high), (along, across), (float(halo[0]), float(halo[1])))


class Alft6d(Alft):
    """Equation 2: (Kx, Ky, Q, R, S). Moveouts are in ms at an offset of 1000 length units."""

    name: Literal["alft6d"] = "alft6d"
    max_moveout: Annotated[tuple[NonNegativeFloat, NonNegativeFloat, NonNegativeFloat], _repeated(3)] | None = None
    reject_moveout: Range | None = None

    writing_keys: ClassVar[tuple[str, ...]] = *Alft.writing_keys, "reject_moveout"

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

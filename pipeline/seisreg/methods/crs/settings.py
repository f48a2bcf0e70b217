"""The settings of `crs`, and the apertures and windows that follow from them."""

from __future__ import annotations

import math
from typing import Annotated, Any, ClassVar, Literal, NamedTuple

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, NonNegativeFloat

from seisreg.methods.protocol import Method, Sampling, WindowShape

LEAST_HALO = 6  # bins: the reach of the structure tensors
WINDOW_SAMPLES = 40_000_000
OVERLAP = 2
COUNTS = {"average": (192, 15, 256), "standard": (768, 320, 32), "high": (2304, 960, 96)}  # of an `Aperture`
VOLUMES = {
    "stack": "amplitude",
    "coherence": "1",
    **dict.fromkeys(("a_x", "a_y"), "s / length"),
    **dict.fromkeys(("b_xx", "b_xy", "b_yy", "c_xx", "c_xy", "c_yy"), "s2 / length2"),
}


class Aperture(NamedTuple):
    midpoint: tuple[int, int]  # bins on each side of the wanted trace's, along and across inlines
    offset: tuple[float, float]  # the least and the greatest length of the difference of offset vectors
    filled: int  # the midpoint aperture widens until the super-gather holds this many traces
    enough: int  # the offset aperture widens from the least until it holds this many traces
    most: int  # of those, the nearest are kept
    reciprocity: bool


def _both_ways(given: Any) -> Any:
    return (given, given) if isinstance(given, int | float) else given


def _rising(limits: tuple[float, float]) -> tuple[float, float]:
    if limits[0] > limits[1] or not limits[1]:
        raise ValueError("give the minimum and then a positive maximum, as lengths, such as [50, 250]")
    return limits


Bins = Annotated[int, Field(ge=0, le=100)]


class Crs(Method):
    name: Literal["crs"] = "crs"
    summation: Literal["weighted", "average"] = "weighted"
    midpoint_aperture: Annotated[tuple[Bins, Bins], BeforeValidator(_both_ways)] | None = None
    offset_aperture: Annotated[tuple[NonNegativeFloat, NonNegativeFloat], AfterValidator(_rising)] | None = None
    attributes: bool = False

    needs_velocity: ClassVar[bool] = True
    writing_keys: ClassVar[tuple[str, ...]] = *Method.writing_keys, "attributes"

    @property
    def takes_mutes(self) -> bool:
        return True

    @property
    def wants_nmo(self) -> bool:
        return False

    @property
    def volumes(self) -> dict[str, str]:
        return dict(VOLUMES) if self.attributes else {}

    @property
    def aperture(self) -> Aperture:
        counts = COUNTS["average" if self.summation == "average" else self.quality]
        aperture = Aperture((2, 2), self.offset_aperture or (0.0, math.inf), *counts, self.reciprocal)
        return aperture._replace(midpoint=self.midpoint_aperture, filled=0) if self.midpoint_aperture else aperture

    def window_shape(self, sampling: Sampling) -> WindowShape:
        aperture = self.aperture
        narrow = min(sampling.bins)
        needed = aperture.filled / sampling.fold  # bins in a super-gather
        reach = min(max(math.sqrt(needed), needed / narrow) / 2, 48 if narrow < 8 else 16)
        along, across = (math.ceil(max(LEAST_HALO, reach, given)) for given in aperture.midpoint)
        # A target seldom has fewer than twenty traces a bin, whatever was recorded.
        area = WINDOW_SAMPLES / (max(sampling.fold, 20) * sampling.axis.samples)
        side = int(np.clip(math.sqrt(area) - along - across, 16, 64))
        length = int(np.clip(area / narrow - 2 * max(along, across), side, 256)) if narrow < side else side
        size = (length, side) if sampling.bins[0] >= sampling.bins[1] else (side, length)
        return WindowShape(size, (OVERLAP, OVERLAP), (along, across))

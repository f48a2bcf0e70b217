"""The settings of `auto`."""

from __future__ import annotations

import functools
import operator
from dataclasses import replace
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, PositiveFloat, model_validator

from seisreg.geometry.velocity import VelocityField
from seisreg.methods.alft.settings import Alft, Alft6d
from seisreg.methods.families import NAMED
from seisreg.methods.neighbours.settings import Neighbours
from seisreg.methods.protocol import Method, Sampling, Window, WindowShape
from seisreg.settings import Settings
from seisreg.validation.weights import Weights

if TYPE_CHECKING:
    Member = Method
else:
    Member = Annotated[functools.reduce(operator.or_, NAMED), Field(discriminator="name")]
SHARED_KEYS = "reciprocity", "quality"
LINE_TRACES = 2500  # in a window along a line, so that a single gather is seen whole
GATHER_HALO = 0.15  # of a window: a gather that it cuts needs traces beyond the cut


def picked_velocity(picks: tuple[tuple[float, float], ...]) -> VelocityField:
    """Return the field of these pairs of ms and velocity."""
    times, speeds = np.array(picks).T
    return VelocityField.from_picks(times / 1000, speeds)


class BlendPart(Settings):
    method: Member
    flatten: bool = True  # whether it is given the velocity
    weights: Weights = Weights()

    @model_validator(mode="after")
    def _gives_the_signal(self) -> Self:
        if self.method.write != "kept" or self.method.volumes:
            raise ValueError("a method in a blend takes neither `write` nor `attributes`; remove that key")
        if self.method.needs_velocity and not self.flatten:
            raise ValueError(f"{self.method.name} needs a velocity; remove `flatten: false`")
        return self

    def using(self, method: Method) -> BlendPart:
        return self.model_copy(update={"method": method})

    def given(self, window: Window) -> Window:
        """Return the window as its method gets it."""
        return window if self.flatten else replace(window, velocity=None)


class Auto(Method):
    """Without `blend`, the study chooses one, which is mostly a single method."""

    name: Literal["auto"] = "auto"
    blend: Annotated[tuple[BlendPart, ...], Field(max_length=8)] = ()  # the weightiest first
    estimated_velocity: tuple[
        tuple[float, PositiveFloat], ...
    ] = ()  # (ms, velocity), to flatten by in place of the job's

    fits_events: ClassVar[bool] = True

    @model_validator(mode="after")
    def _parts_can_do_without_nmo(self) -> Self:
        if self.first_arrivals and self.needs_nmo:
            raise ValueError("`first_arrivals: true` cannot go with `crs` in the blend; remove one of them")
        return self

    @property
    def is_open(self) -> bool:
        return not self.blend

    @property
    def lead(self) -> Method:
        return self.blend[0].method

    @property
    def needs_nmo(self) -> bool:
        return any(part.method.needs_velocity for part in self.blend)

    @property
    def takes_mutes(self) -> bool:
        return True

    @property
    def wants_nmo(self) -> bool:
        return False  # each part says so for itself

    @property
    def patch_size(self) -> tuple[float, float] | None:
        return self.blend[0].method.patch_size if len(self.blend) == 1 else None

    @property
    def lacks_velocity(self) -> bool:
        return not self.estimated_velocity and self.needs_nmo

    @property
    def title(self) -> str:
        ways = [" after NMO" if part.flatten and self.estimated_velocity else "" for part in self.blend]
        return " + ".join(part.method.title + way for part, way in zip(self.blend, ways, strict=True))

    @property
    def plain_part(self) -> BlendPart:
        """The plain interpolation that stands in where the parts fail."""
        return BlendPart(
            method=Neighbours(gather="offset", reciprocity=self.blend[0].method.reciprocity), flatten=False
        )

    @property
    def parts(self) -> list[tuple[Method, Weights]]:
        return [(self._alone(part), part.weights) for part in self.blend]

    @property
    def stand_ins(self) -> list[Method]:
        parts = (*self.blend, self.plain_part) if len(self.blend) > 1 else (self.plain_part,)
        return [self._alone(part).changed(first_arrivals=False) for part in parts]

    def _alone(self, part: BlendPart) -> Self:
        picks = self.estimated_velocity if part.flatten else ()
        return self.changed(blend=(BlendPart(method=part.method, flatten=part.flatten),), estimated_velocity=picks)

    def changed(self, **changes: Any) -> Self:
        """Return the same with these settings. Its parts follow it in those that they share with it."""
        parts = []
        for part in self.blend:
            shared = [key for key in SHARED_KEYS if getattr(part.method, key) in (None, getattr(self, key))]
            parts.append(part.using(part.method.changed(**{key: changes[key] for key in shared if key in changes})))
        return super().changed(**{"blend": tuple(parts)} | changes)

    def guided(self, window: Window) -> Window:
        """Return the window with the estimated velocity, if there is one."""
        if window.is_flat or not self.estimated_velocity:
            return window
        return replace(window, velocity=picked_velocity(self.estimated_velocity))

    def for_noise(self) -> Self:
        return self.changed(blend=tuple(part.using(part.method.for_noise()) for part in self.blend))

    def for_wider_gaps(self, factor: float) -> Self:
        parts = (part.using(part.method.for_wider_gaps(factor)) for part in self.blend)
        return self.model_copy(update={"blend": tuple(parts)})

    def window_shape(self, sampling: Sampling) -> WindowShape:
        methods = [part.method for part in self.blend] or [Alft6d()]
        shapes = [method.window_shape(sampling) for method in methods if not method.within_gathers]
        shapes = shapes or [Alft6d().window_shape(sampling)]
        costly = [method.window_shape(sampling) for method in methods if isinstance(method, Alft)]
        size = np.max([shape.size for shape in costly] or [shapes[0].size], axis=0)
        overlap = np.max([shape.overlap for shape in shapes], axis=0)
        halo = np.max([shape.halo for shape in shapes], axis=0)
        if sampling.is_line:
            size = np.maximum(size, int(LINE_TRACES / sampling.fold))
        if any(method.within_gathers for method in methods):
            halo = np.maximum(halo, GATHER_HALO * size)
        if len(methods) > 1:  # the parts differ in their errors, which would show at a seam
            overlap = np.maximum(overlap, 2)
        overlap = np.minimum(overlap, size // 2)
        return WindowShape(tuple(size.tolist()), tuple(overlap.tolist()), tuple(halo.tolist()))

"""The settings of `auto`."""

from __future__ import annotations

import functools
import operator
from dataclasses import replace
from typing import TYPE_CHECKING, Annotated, Literal, Self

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
LINE_TRACES = 2500  # in a window along a line, so that a single gather is seen whole
GATHER_HALO = 0.15  # of a window: a gather that it cuts needs traces beyond the cut


class Part(Settings):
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

    def using(self, method: Method) -> Part:
        return self.model_copy(update={"method": method})

    def given(self, window: Window) -> Window:
        """The window as its method gets it."""
        return window if self.flatten else replace(window, velocity=None)


class Auto(Method):
    """Without `blend`, the study chooses one."""

    name: Literal["auto"] = "auto"
    blend: Annotated[tuple[Part, ...], Field(max_length=8)] = ()  # the weightiest first
    estimated_velocity: tuple[tuple[float, PositiveFloat], ...] = ()  # (ms, velocity), for a job that has none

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
        return not self.estimated_velocity and any(part.method.needs_velocity for part in self.blend)

    @property
    def members(self) -> list[Part]:
        """The parts without their weights, and then the plain interpolation that stands in where they fail."""
        plain = Neighbours(gather="offset", reciprocity=self.blend[0].method.reciprocity)
        return [
            *(Part(method=part.method, flatten=part.flatten) for part in self.blend),
            Part(method=plain, flatten=False),
        ]

    def guided(self, window: Window) -> Window:
        """With the estimated velocity, if it has no other."""
        if window.velocity is not None or not self.estimated_velocity:
            return window
        times, speeds = np.array(self.estimated_velocity).T
        return replace(window, velocity=VelocityField.from_picks(times / 1000, speeds))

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

"""The settings of the four Radon methods."""

from __future__ import annotations

from abc import abstractmethod
from typing import Annotated, ClassVar, Literal, Self

import numpy as np
from pydantic import AfterValidator, Field, PositiveFloat, model_validator

from seisreg.arrays import Array, Floats
from seisreg.geometry.positions import Domain, Positions
from seisreg.methods.protocol import Method, Sampling, WindowShape
from seisreg.methods.radon.gathers import gather_numbers
from seisreg.settings import Settings

Gather = Literal["shot", "receiver", "cmp"]
_DOMAINS: dict[str, Domain] = {"shot": "source", "receiver": "receiver", "cmp": "midpoint"}
_WINDOW_TRACES = 3000
_FADE_MS = 50


def _ends(span: tuple[float | None, float | None]) -> tuple[float, float]:
    return -np.inf if span[0] is None else span[0], np.inf if span[1] is None else span[1]


def _rising(span: tuple[float | None, float | None]) -> tuple[float | None, float | None]:
    if span == (None, None):
        raise ValueError("give at least one end of the range")
    if _ends(span)[0] >= _ends(span)[1]:
        raise ValueError("give the lower end of the range first")
    return span


Span = Annotated[tuple[float | None, float | None], AfterValidator(_rising)]


class Region(Settings):
    """The part of a model that a job keeps or rejects: where all the given ranges hold. An end of None is open."""

    slowness: Span | None = None  # milliseconds for each unit of length, away from the gather's station
    moveout_ms: Span | None = None  # at the method's reference offset
    velocity: Span | None = None
    shift_ms: Span | None = None
    time_ms: Span | None = None  # of the traces that the method sees, so after NMO where that applies

    @property
    def spans(self) -> dict[str, tuple[float | None, float | None]]:
        """The ranges on the axes of the model."""
        return {name: span for name, span in self if span and name != "time_ms"}

    def gate(self, times: Floats) -> Array:
        """Return a gain of one within `time_ms`, fading to zero outside it. `times` are seconds."""
        low, high = _ends(self.time_ms or (None, None))
        outside = np.maximum(low - 1000 * times, 1000 * times - high)
        return (np.sin(np.pi / 2 * np.clip(1 - outside / _FADE_MS, 0, 1)) ** 2).astype(np.float32)

    def holds(self, **values: Array) -> Array:
        return np.all([values[name] == values[name].clip(*_ends(span)) for name, span in self.spans.items()], axis=0)


class Radon(Method):
    gather: Gather = "shot"
    keep: Region | None = None
    reject: Region | None = None

    within_gathers: ClassVar[bool] = True
    writing_keys: ClassVar[tuple[str, ...]] = *Method.writing_keys, "keep", "reject"

    @property
    @abstractmethod
    def model_axes(self) -> tuple[str, ...]:
        """The keys of a region that have a meaning here."""

    @property
    def domain(self) -> Domain:
        return _DOMAINS[self.gather]

    @property
    def uses_reciprocity(self) -> bool:
        return self.gather == "cmp"  # a trace's reciprocal lies in another shot or receiver gather

    @property
    def region(self) -> Region | None:
        return self.keep or self.reject

    @property
    def separates(self) -> bool:
        return self.region is not None

    def kept(self, **values: Array) -> Array:
        """Return which terms of the model, given by their values on `model_axes`, stay."""
        if self.region is None:
            return np.array(True)
        return self.region.holds(**values) ^ (self.keep is None)

    @model_validator(mode="after")
    def _region_fits(self) -> Self:
        if self.keep and self.reject:
            raise ValueError("give `keep` or `reject`, not both")
        if self.region and not (self.region.spans and set(self.region.spans) <= set(self.model_axes)):
            raise ValueError(f"`keep` and `reject` of {self.name} take a range of {' or '.join(self.model_axes)}")
        return self

    def unreachable(self, recorded: Positions, wanted: Positions, bin_size: tuple[float, float]) -> Array:
        return np.flatnonzero(gather_numbers(recorded, wanted, self.domain, bin_size)[1] < 0)

    def window_shape(self, sampling: Sampling) -> WindowShape:
        bins = _WINDOW_TRACES / sampling.fold
        across = int(np.clip(np.sqrt(bins), 1, sampling.bins[1]))
        halo = 0.01 if self.gather == "cmp" else 1.0  # a station on the edge of a window is seen whole
        return WindowShape((max(int(bins / across), 1), across), (0, 0), (halo, halo))


class OneAxis(Radon):
    """A method whose model has one axis beside time and place: a slowness p, or a curvature q."""

    scan: tuple[float, float] | None = None  # the range of that axis, in the unit of a region
    reference_offset: PositiveFloat | None = None

    @property
    def curved(self) -> bool:
        return False

    @property
    def model_axes(self) -> tuple[str, ...]:
        return ("moveout_ms",) if self.curved else ("slowness",)

    @property
    def wants_nmo(self) -> bool:
        # NMO would bend linear noise out of the range of slowness that the job names.
        return self.curved or not (self.separates or self.scan)

    @property
    def unit(self) -> float:
        """What turns p or q, in seconds and lengths, into the job's slowness or moveout."""
        return 1000 * (self.reference_offset or 1.0) ** 2

    @model_validator(mode="after")
    def _axis_is_defined(self) -> Self:
        if self.scan and self.scan[0] >= self.scan[1]:
            raise ValueError("give the lower end of `scan` first")
        if self.curved and (self.scan or self.region) and not self.reference_offset:
            raise ValueError("a moveout needs `reference_offset`, the offset at which it is measured")
        scanned = {self.model_axes[0]: np.linspace(*self.scan, 999)} if self.scan else {}
        if scanned and self.region and not self.region.holds(**scanned).any():
            raise ValueError("the range to keep or reject lies outside `scan`; widen that, or leave it out")
        if self.reference_offset and not self.curved:
            raise ValueError("`reference_offset` belongs to parabolas; leave it out")
        return self


class FrequencyDomain(OneAxis):
    solver: Literal["sparse", "least-squares", "stack"] = "sparse"
    white_noise: Annotated[float, Field(ge=1e-8)] | None = None  # the paper's n: 0.01 is 1%

    @model_validator(mode="after")
    def _white_noise_has_a_use(self) -> Self:
        if self.white_noise and self.solver != "least-squares":
            raise ValueError("`white_noise` belongs to `solver: least-squares`")
        return self


class RadonLinear(FrequencyDomain):
    name: Literal["radon-linear"] = "radon-linear"


class RadonParabolic(FrequencyDomain):
    name: Literal["radon-parabolic"] = "radon-parabolic"
    gather: Gather = "cmp"

    @property
    def curved(self) -> bool:
        return True


class RadonLocal(OneAxis):
    name: Literal["radon-local"] = "radon-local"
    shape: Literal["linear", "parabolic"] = "linear"
    solver: Literal["sparse", "least-squares"] = "sparse"
    aperture: Annotated[int, Field(ge=3, le=1001)] | None = None  # of an operator, in recorded traces

    @property
    def curved(self) -> bool:
        return self.shape == "parabolic"


class RadonStolt(Radon):
    name: Literal["radon-stolt"] = "radon-stolt"
    velocities: Annotated[tuple[PositiveFloat, ...], Field(min_length=1, max_length=32)] | None = None
    shifts_ms: Annotated[tuple[Annotated[float, Field(ge=0)], ...], Field(min_length=1, max_length=32)] | None = None

    @property
    def model_axes(self) -> tuple[str, ...]:
        return "velocity", "shift_ms"

    @property
    def wants_nmo(self) -> bool:
        return False

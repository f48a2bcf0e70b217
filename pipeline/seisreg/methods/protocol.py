"""What a method is given, and what it gives back."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Literal, Self

import numpy as np
from pydantic import model_validator

from seisreg.arrays import Array, Floats, Indices, Mask, Samples
from seisreg.geometry.positions import Domain, Positions
from seisreg.geometry.velocity import VelocityField
from seisreg.settings import Settings
from seisreg.signal.axis import TimeAxis
from seisreg.validation.places import Places
from seisreg.validation.weights import Weights

MOST_STRETCH = 2.5  # of NMO: beyond any mute in use, so that muted data get plain NMO


@dataclass(frozen=True)
class Sampling:
    """What is known of the whole survey when windows are sized."""

    fold: float  # traces a bin where there are traces, counted at the method's domain
    bin_size: tuple[float, float]  # along and across inlines
    bins: tuple[int, int]  # the extent of the survey, likewise
    longest_offset: float
    axis: TimeAxis
    velocity: VelocityField | None
    wanted_fold: float = 0.0  # as `fold`, of the wanted traces

    @property
    def is_line(self) -> bool:
        """Whether the survey is 2D. A straight line may still straddle two rows of bins."""
        return min(self.bins) <= 2


@dataclass(frozen=True)
class WindowShape:
    """In bins, along and across inlines."""

    size: tuple[int, int]  # of the output, overlap included
    overlap: tuple[int, int] = (0, 0)  # between neighbours, whose outputs are blended
    halo: tuple[float, float] = (0.0, 0.0)  # how much further recorded traces are read, on each side


@dataclass(frozen=True)
class Window:
    """One piece of work, with at least one recorded and one wanted trace.

    Positions and velocities are in the grid's local frame: x along inlines, bin centres at multiples of `bin_size`.
    """

    traces: Samples  # (recorded, time) float32; not to be changed
    recorded: Positions
    wanted: Positions
    axis: TimeAxis
    bin_size: tuple[float, float]
    velocity: VelocityField | None = None
    per_site: int = 1  # wanted traces come in runs of this many that share a midpoint, a site
    weights: Floats | None = None  # (recorded,) from 0 to 1: a noisy trace counts for less
    live: Indices | None = None  # (recorded, 2): samples before the first and from the second on are missing, and zero
    taper: float = 0.0  # samples over which the top mute of `traces` ramps up
    sampling: Sampling | None = None  # of the survey that the window is cut from
    surveys: Indices | None = None  # (recorded,): which of several each is from
    # So many of the last wanted traces lie at recorded positions and only check the fit. They must not change it, each
    # is made without the trace that was recorded there, and one that the fit does not reach may come back silent.
    checks: int = 0
    whole: Positions | None = None  # all recorded traces, where only those near a few wanted ones were kept
    is_flat: bool = False  # a moveout of their own has been taken off the traces, so no velocity may be
    widening: float = 1.0  # in a trial: its gaps over the job's, for which its frequencies have been lowered
    threads: int = 1  # that it may use; the samples must not depend on them

    @property
    def is_line(self) -> bool:
        return self.sampling is not None and self.sampling.is_line

    @property
    def is_stack(self) -> bool:
        """Whether the traces have no offsets to speak of."""
        return bool(self.recorded.distance.max() < min(self.bin_size))

    @property
    def asked(self) -> slice:
        """The wanted traces that are no checks."""
        return slice(len(self.wanted) - self.checks or None)

    def places(self, reciprocity: bool) -> Places:
        """Return those of the wanted traces, among the recorded ones."""
        longest = self.sampling.longest_offset if self.sampling else float(self.recorded.distance.max())
        return Places.of(self.recorded, self.wanted, reciprocity, longest)

    def trace_weights(self) -> Floats:
        return np.ones(len(self.traces), np.float32) if self.weights is None else self.weights

    def live_ranges(self) -> Indices:
        return np.tile([0, self.axis.samples], (len(self.traces), 1)) if self.live is None else self.live

    def live_mask(self) -> Mask:
        """Return which samples, (recorded, time), are not missing."""
        sample = np.arange(self.axis.samples)
        ranges = self.live_ranges()
        return (sample >= ranges[:, :1]) & (sample < ranges[:, 1:])

    @property
    def counted(self) -> Indices:
        """The recorded traces that have any weight, or all if none has."""
        weights = self.trace_weights()
        return np.flatnonzero((weights > 0) | (not weights.any()))

    def for_wanted(self, rows: Indices) -> Window:
        """Return the same for only these wanted traces."""
        return replace(self, wanted=self.wanted[rows], per_site=1, checks=0)

    def with_checks(self, rows: Indices) -> Window:
        """Return the same with these recorded traces as checks, after the wanted ones."""
        if not len(rows):
            return self
        wanted = Positions.from_table(np.vstack([self.wanted.table, self.recorded[rows].table]))
        return replace(self, wanted=wanted, checks=len(rows))

    def without_samples(self) -> Window:
        return replace(self, traces=self.traces[:, :0].copy())

    def down_to(self, samples: int) -> Window:
        """Return the same with so many samples at most."""
        if samples >= self.axis.samples:
            return self
        live = None if self.live is None else self.live.clip(max=samples)
        return replace(
            self, traces=self.traces[:, :samples].copy(), axis=replace(self.axis, samples=samples), live=live
        )

    def ignoring(self, traces: Mask) -> Window:
        """Return the same with these recorded traces hidden from the method. No sample is copied."""
        return replace(self, weights=self.trace_weights() * ~traces)

    def with_recorded(self, rows: Indices | Mask) -> Window:
        """Return the same with only these recorded traces."""
        weights = None if self.weights is None else self.weights[rows]
        live = None if self.live is None else self.live[rows]
        surveys = None if self.surveys is None else self.surveys[rows]
        traces = self.traces[rows]
        recorded = self.recorded[rows]
        return replace(self, traces=traces, recorded=recorded, weights=weights, live=live, surveys=surveys)


@dataclass(frozen=True)
class Estimate:
    traces: Samples  # (wanted, time) float32
    chosen: dict[str, float] = field(default_factory=dict)  # settings taken from the data, for the run's report
    volumes: dict[str, Array] = field(default_factory=dict)  # each (site, time), as named by `Method.volumes`


class Method(Settings):
    """The `method:` section of a job, as plain data. `dispatch.solve` runs it."""

    name: str
    quality: Literal["standard", "high"] = "standard"
    reciprocity: bool | None = None  # left out, the study tests it
    write: Literal["kept", "removed"] = "kept"
    fade: bool = True  # what cannot be predicted is turned down
    # Left out, these three are decided by the study for `auto` and ALFT.
    preserve: bool | None = None  # what the residual still holds of the earth is given back
    balance: bool | None = None  # the method works on traces that a smooth gain has levelled
    first_arrivals: bool | None = None  # they are reconstructed under their own moveout

    fits_events: ClassVar[bool] = False  # whether the study decides those three
    needs_velocity: ClassVar[bool] = False
    within_gathers: ClassVar[bool] = False  # if so, `unreachable` is asked about every window before the run
    writing_keys: ClassVar[tuple[str, ...]] = "write", "fade", "preserve"  # what to write, and in which windows

    @model_validator(mode="after")
    def _can_take_its_steps(self) -> Self:
        for key in ("balance", "first_arrivals"):
            if getattr(self, key) and not self.fits_events:
                raise ValueError(f"`{key}: true` is for `auto`, `alft6d` and `alft5d`; remove it")
        return self

    def changed(self, **changes: Any) -> Self:
        """Return the same with these settings."""
        return self.model_copy(update=changes)

    @property
    def predicting(self) -> Self:
        """The same with its signal as its result, whatever it is set to write. The study does not depend on that."""
        fields = type(self).model_fields
        return self.changed(**{key: fields[key].default for key in self.writing_keys})

    @property
    def title(self) -> str:
        """Its name, and what tells it from its siblings."""
        gather = getattr(self, "gather", None)
        return f"{self.name} ({gather} gathers)" if gather else self.name

    @property
    def is_open(self) -> bool:
        """Whether the study chooses the method."""
        return False

    @property
    def lead(self) -> Method:
        """The weightiest of the methods that it blends."""
        return self

    @property
    def parts(self) -> list[tuple[Method, Weights]]:
        """The methods that it blends, each alone and with its weights."""
        return [(self, Weights())]

    @property
    def stand_ins(self) -> list[Method]:
        """The methods that take its place where they beat it on a window's sentinels."""
        return []

    @property
    def reciprocal(self) -> bool:
        """Whether a trace also serves with its source and receiver exchanged."""
        return self.reciprocity is not False

    @property
    def uses_reciprocity(self) -> bool:
        """Whether `reciprocity` changes what it does."""
        return True

    @property
    def takes_mutes(self) -> bool:
        """Whether the solver heeds `Window.live`. If not, it is given muted traces as they were recorded."""
        return False

    @property
    def patch_size(self) -> tuple[float, float] | None:
        """If it fits patches one by one, their lengths in midpoint and offset. A trial costs only those it touches."""
        return None

    @property
    def domain(self) -> Domain:
        """The position by which the survey is sorted and tiled."""
        return "midpoint"

    @property
    def wants_nmo(self) -> bool:
        """Whether, given a velocity, the solver takes and returns traces with NMO applied."""
        return True

    @property
    def stretch(self) -> float:
        """From which on its NMO turns into a linear moveout."""
        return MOST_STRETCH

    @property
    def volumes(self) -> dict[str, str]:
        """The names and units of the volumes that the solver returns beside the traces."""
        return {}

    @property
    def separates(self) -> bool:
        """Whether the settings reject part of the model, so that `write: removed` has a meaning at any position."""
        return False

    def for_wider_gaps(self, factor: float) -> Self:
        """Return the settings for a trial that has gaps so much wider than the job's, and lower frequencies."""
        return self

    def for_noise(self) -> Self:
        """Return the settings with which its result shows no pattern of its own on a noisy 3D survey."""
        return self

    def unreachable(self, recorded: Positions, wanted: Positions, bin_size: tuple[float, float]) -> Array:
        """Return indices of the wanted traces whose gather was never recorded. `recorded` may be empty."""
        return wanted.distance[:0].astype(int)

    @abstractmethod
    def window_shape(self, sampling: Sampling) -> WindowShape: ...

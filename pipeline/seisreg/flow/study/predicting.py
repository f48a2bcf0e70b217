"""The workers' side of a trial: a test area is read and conditioned once, and candidates predict its probes.

Probes go to the client at the rate that their band needs, and only down to where trials end.
"""

from __future__ import annotations

import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, TypeVar

from seisreg.arrays import Floats, Indices, Samples, subset
from seisreg.cluster.tasks import Each
from seisreg.conditioning.steps import BY_TRACE, Blind
from seisreg.flow.study.areas import TestArea
from seisreg.flow.windows.plan import Plan
from seisreg.methods.protocol import Window
from seisreg.signal.mute import taper_length
from seisreg.signal.spectrum import filtered
from seisreg.steps.arrivals import FirstArrivals
from seisreg.steps.pipeline import Pipeline
from seisreg.steps.rate import decimated
from seisreg.validation import policy
from seisreg.validation.places import Places
from seisreg.validation.splits import Split

Value = TypeVar("Value")
Shaping = tuple[Floats, Floats]  # a filter: frequencies, and its gains there
_loading = threading.RLock()  # the threads of a worker share what one of them has read


@dataclass(frozen=True)
class Trial:
    area: int
    split: Split


@dataclass(frozen=True)
class Areas:
    """What all tasks of a study share. A worker unpacks it once, and so keeps its cache from task to task."""

    plan: Plan
    areas: list[TestArea]
    _cache: dict[Any, Any] = field(default_factory=dict)

    def _cached(self, key: Any, make: Callable[[], Value]) -> Value:
        with _loading:
            if key not in self._cache:
                self._cache[key] = make()
            return self._cache[key]

    def window(self, number: int) -> Window:
        def read() -> Window:
            window = self.areas[number].read(self.plan)
            if number:
                return replace(window, taper=self.window(0).taper)
            return replace(window, taper=window.taper or taper_length(window.traces, window.axis.interval))

        return self._cached(number, read)

    def tried_part(self, number: int) -> Window:
        """Return the area down to where trials end. The top of a long record tells methods apart as well as all."""
        samples = self._cached("samples", lambda: tried_samples(self.window(0)))
        return self._cached(("part", number), lambda: self.window(number).down_to(samples))

    def conditioned(self, trial: Trial, steps: Pipeline) -> Blind:
        """Return what a candidate may see, and the probes as they are scored."""
        key = trial.area, trial.split.probes.tobytes(), steps.pilot
        screening = partial(steps.screened_blind, self.tried_part(trial.area), trial.split)
        screened = self._cached((*key, *sorted(steps.condition.demanded - BY_TRACE)), screening)  # ground roll is dear
        return self._cached((*key, steps.condition), partial(steps.piloted, screened))


def tried_samples(window: Window) -> int:
    """Return how many of a record's first samples serve to measure by."""
    arrivals = FirstArrivals.of(window)
    return int(max(arrivals.onsets.max(), 0) + policy.TRIED_PERIODS * arrivals.period)


@dataclass(frozen=True)
class _Call:
    function: Callable[..., Any]
    arguments: tuple[Any, ...]

    def __str__(self) -> str:
        return f"a trial of {self.arguments[2].method.name}" if self.function is predict else "a test area"


def _answer(areas: Areas, call: _Call) -> Any:
    return call.function(areas, *call.arguments)


@dataclass(frozen=True)
class Workers:
    """The test areas, where they are held."""

    each: Each
    areas: Areas

    def map(self, function: Callable[..., Value], arguments: Sequence[tuple[Any, ...]]) -> list[Value]:
        """Return the results of a function that takes the areas first."""
        return self.each("study", _answer, self.areas, [_Call(function, one) for one in arguments]) if arguments else []

    def ask(self, function: Callable[..., Value], *arguments: Any) -> Value:
        """Return the result of a function that takes the first area's window last."""
        return self.map(in_area, [(0, function, *arguments)])[0]

    @cached_property
    def outlines(self) -> list[Window]:
        """The areas without their samples, from which the client knows what a candidate will cost."""
        return self.map(_outline, [(number,) for number in range(len(self.areas.areas))])

    def wanted_places(self, reciprocity: bool) -> Places:
        """Return those of some of the wanted traces in every area."""
        some = [replace(one, wanted=one.wanted[subset(len(one.wanted), policy.PLACED_TRACES)]) for one in self.outlines]
        return Places.joined([window.places(reciprocity) for window in some])


def in_area(areas: Areas, number: int, function: Callable[..., Value], *arguments: Any) -> Value:
    """Return the result of a function that takes the area's window last."""
    return function(*arguments, areas.window(number))


def _outline(areas: Areas, number: int) -> Window:
    return areas.tried_part(number).without_samples()


def truth_of(areas: Areas, trial: Trial, steps: Pipeline) -> tuple[Samples, Floats, Samples]:
    """Return the probes, their weights, and how much each sample counts."""
    _, truth, clear = areas.conditioned(trial, steps)
    traces, clear = (decimated(values, truth.axis, steps.coarsening)[0] for values in (truth.traces, clear))
    return traces, truth.trace_weights(), clear


def predict(
    areas: Areas, trial: Trial, steps: Pipeline, candidate: Pipeline, probes: Indices, shaping: Shaping | None
) -> Samples:
    """Return these of the trial's probes, as a run would make them. `steps` has all that are in question."""
    fitted, truth, _ = areas.conditioned(trial, steps)
    candidate = candidate.for_wider_gaps(trial.split.widening)
    window = replace(fitted.applied(candidate.condition.demanded), wanted=truth.recorded[probes], per_site=1)
    window = candidate.reaching(window)
    if shaping:
        traces = shaped(window.traces, window.axis.interval, shaping)
        window = replace(window, traces=traces, widening=trial.split.widening)
    return decimated(candidate.predict_anywhere(window), window.axis, steps.coarsening)[0]


def shaped(traces: Samples, interval: float, shaping: Shaping) -> Samples:
    return filtered(traces, interval, *shaping) * (traces != 0)

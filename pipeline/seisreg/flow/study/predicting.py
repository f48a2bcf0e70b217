"""The workers' side of a trial: a test area is read and screened once, and candidates predict its probes."""

from __future__ import annotations

import threading
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, TypeVar

from seisreg.arrays import Floats, Indices, Samples
from seisreg.conditioning.screening import Blind, screen_blind
from seisreg.flow.study.areas import TestArea
from seisreg.flow.study.posing import Trial
from seisreg.flow.windows.plan import Plan
from seisreg.methods.alft.settings import Alft
from seisreg.methods.auto.candidates import reaching
from seisreg.methods.auto.settings import Auto
from seisreg.methods.protocol import Method, Window
from seisreg.methods.subwindows import in_own_windows
from seisreg.methods.wrap import apply_method
from seisreg.signal.mute import taper_length
from seisreg.signal.spectrum import filtered

Value = TypeVar("Value")
_loading = threading.RLock()  # the threads of a worker share what one of them has read


@dataclass(frozen=True)
class Candidate:
    method: Method  # with no setting left open
    steps: frozenset[str] = frozenset()  # of conditioning


@dataclass(frozen=True)
class Screens:
    """The steps of conditioning that are in question, and that the truth of a trial gets."""

    steps: frozenset[str] = frozenset()
    pilot: Alft | None = None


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
            taper = (
                self.window(0).taper if number else window.taper or taper_length(window.traces, window.axis.interval)
            )
            return replace(window, taper=taper)

        return self._cached(number, read)

    def screened(self, trial: Trial, screens: Screens) -> Blind:
        """What a candidate may see, and the probes as they are scored."""
        screening = partial(
            screen_blind, self.window(trial.area), trial.hidden, trial.probes, screens.pilot, screens.steps
        )
        return self._cached((trial.area, trial.probes.tobytes(), screens), screening)


def outline(areas: Areas, number: int) -> Window:
    """The area without its samples, from which the client knows what a candidate will cost."""
    return areas.window(number).without_samples()


def in_area(areas: Areas, number: int, function: Callable[..., Value], *arguments: Any) -> Value:
    """`function` takes the area's window last."""
    return function(*arguments, areas.window(number))


def truth_of(areas: Areas, trial: Trial, screens: Screens) -> tuple[Samples, Floats, Samples]:
    """The probes, their weights, and how much each sample counts."""
    _, truth, clear = areas.screened(trial, screens)
    return truth.traces, truth.trace_weights(), clear


def predict(
    areas: Areas,
    trial: Trial,
    screens: Screens,
    candidate: Candidate,
    probes: Indices,
    shaping: tuple[Floats, Floats] | None,
) -> Samples:
    """These of the trial's probes, as a run would make them. `shaping` is a filter for the recorded traces."""
    fitted, truth, _ = areas.screened(trial, screens)
    method = candidate.method.for_wider_gaps(trial.widening)
    window = reaching(method, replace(fitted.applied(candidate.steps), wanted=truth.recorded[probes], per_site=1))
    if shaping:
        window = replace(window, traces=shaped(window.traces, window.axis.interval, shaping))
    if isinstance(method, Auto):  # which cuts the window for each of its parts
        return apply_method(method, window).traces
    return in_own_windows(method, window, partial(apply_method, method)).traces


def shaped(traces: Samples, interval: float, shaping: tuple[Floats, Floats]) -> Samples:
    return filtered(traces, interval, *shaping) * (traces != 0)

"""The methods' candidates as the study meets them: alone, or as the one part of a blend."""

from __future__ import annotations

from dataclasses import replace
from types import ModuleType

import numpy as np

from seisreg.arrays import Indices, subset
from seisreg.methods.auto.settings import Auto, Part
from seisreg.methods.dispatch import candidates_of
from seisreg.methods.families import FAMILIES
from seisreg.methods.protocol import Method, Window
from seisreg.signal.semblance import estimate_velocity

SCANNED_TRACES = 600
SCANNED_FOLD = 12  # midpoints are pooled until a gather of the velocity scan has so many traces


def alone(job: Auto, part: Part) -> Auto:
    return Auto(
        reciprocity=job.reciprocity, blend=(part,), estimated_velocity=job.estimated_velocity if part.flatten else ()
    )


def of_family(family: ModuleType, job: Auto, window: Window) -> list[Auto]:
    """Its entrants, with open settings. They flatten if there is a velocity, given or estimated."""
    window = job.guided(window)
    methods = candidates_of(family.METHODS[0]()).entrants(job, window)
    return [alone(job, Part(method=method, flatten=window.velocity is not None)) for method in methods]


def entrants(job: Auto, window: Window) -> list[list[Auto]]:
    return [of_family(family, job, window) for family in FAMILIES]


def yardsticks(job: Auto, window: Window) -> list[Auto]:
    return of_family(FAMILIES[-1], job, window)


def settled(method: Method, window: Window) -> Method:
    if not isinstance(method, Auto):
        return candidates_of(method).settled(method, window)
    parts = [part.using(settled(part.method, part.given(method.guided(window)))) for part in method.blend]
    return method.model_copy(update={"blend": tuple(parts)})


def variants(given: Method, current: Method, window: Window) -> list[Method]:
    """Those of a blend are its first part's."""
    if not (isinstance(given, Auto) and isinstance(current, Auto)):
        return candidates_of(current).variants(given, current, window)
    part = current.blend[0]
    found = variants(given.blend[0].method, part.method, part.given(current.guided(window)))
    return [current.model_copy(update={"blend": (part.using(method), *current.blend[1:])}) for method in found]


def _reached(method: Method, window: Window) -> Indices:
    if not isinstance(method, Auto):
        return candidates_of(method).reached(method, window)
    return np.concatenate([_reached(part.method, part.given(method.guided(window))) for part in method.blend])


def reaching(method: Method, window: Window) -> Window:
    """With only the recorded traces that the method reaches from the wanted ones."""
    counted = window.counted
    rows = counted[np.unique(_reached(method, window.without_samples().with_recorded(counted)))]
    return replace(window.with_recorded(rows if len(rows) else counted), offset_moments=window.recorded.offset_moments)


def cost(method: Method, window: Window, wanted: int) -> float:
    if not isinstance(method, Auto):
        return candidates_of(method).cost(method, window, wanted)
    return sum(cost(part.method, part.given(method.guided(window)), wanted) for part in method.blend)


def with_estimated_velocity(job: Auto, window: Window) -> Auto:
    """From midpoint gathers all over the window."""
    midpoints = window.recorded.midpoint / window.bin_size
    for side in (1, 2, 4, 8):
        gathers = np.unique(np.floor(midpoints / side + 0.5), axis=0, return_inverse=True)[1].ravel()
        if np.median(np.bincount(gathers)[gathers]) >= SCANNED_FOLD:
            break
    shuffled = subset(gathers.max() + 1, len(gathers))[gathers]
    rows = np.argsort(shuffled, kind="stable")[:SCANNED_TRACES]
    picks = estimate_velocity(window.traces[rows], window.recorded.distance[rows], shuffled[rows], window.axis)
    return job.model_copy(
        update={"estimated_velocity": tuple((round(1000 * t, 1), round(v, 0)) for t, v in picks.tolist())}
    )

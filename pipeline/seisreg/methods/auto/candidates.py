"""The methods' candidates as the study meets them: alone, or as the one part of a blend."""

from __future__ import annotations

from dataclasses import replace
from types import ModuleType

import numpy as np

from seisreg.arrays import Indices, subset
from seisreg.methods.auto.settings import Auto, BlendPart
from seisreg.methods.dispatch import candidates_of
from seisreg.methods.protocol import Method, Window
from seisreg.signal.semblance import estimate_velocity

SCANNED_TRACES = 600
AROUND_GIVEN = 0.6, 1.4  # times the least and the greatest of a job's velocities: the scan need go no further
SCANNED_FOLD = 12  # midpoints are pooled until a gather of the velocity scan has so many traces


def of_family(family: ModuleType, job: Auto, window: Window, flatten: bool = True) -> list[Auto]:
    """Return its entrants as `auto` of one part, with open settings. They may `flatten` by a velocity that there is."""
    flatten = flatten and job.guided(window).velocity is not None
    job = job if flatten else job.changed(estimated_velocity=())
    seen = job.guided(window) if flatten else replace(window, velocity=None)
    methods = candidates_of(family.METHODS[0]()).entrants(job, seen)
    return [job.changed(blend=(BlendPart(method=method, flatten=flatten),)) for method in methods]


def settled(method: Method, window: Window) -> Method:
    if not isinstance(method, Auto):
        return candidates_of(method).settled(method, window)
    parts = [part.using(settled(part.method, part.given(method.guided(window)))) for part in method.blend]
    return method.model_copy(update={"blend": tuple(parts)})


def variants(given: Method, current: Method, window: Window) -> list[Method]:
    """Return the method with other settings; a blend, with those of its first part."""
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
    """Return the window with only the recorded traces that the method reaches from the wanted ones."""
    counted = window.counted
    rows = counted[np.unique(_reached(method, window.without_samples().with_recorded(counted)))]
    return replace(window.with_recorded(rows if len(rows) else counted), whole=window.whole or window.recorded)


def cost(method: Method, window: Window, wanted: int) -> float:
    if not isinstance(method, Auto):
        return candidates_of(method).cost(method, window, wanted)
    return sum(cost(part.method, part.given(method.guided(window)), wanted) for part in method.blend)


def estimated_velocity(window: Window) -> tuple[tuple[float, float], ...]:
    """Return picks in ms and velocity, from midpoint gathers all over the window."""
    midpoints = window.recorded.midpoint / window.bin_size
    for side in (1, 2, 4, 8):
        gathers = np.unique(np.floor(midpoints / side + 0.5), axis=0, return_inverse=True)[1].ravel()
        if np.median(np.bincount(gathers)[gathers]) >= SCANNED_FOLD:
            break
    shuffled = subset(gathers.max() + 1, len(gathers))[gathers]
    rows = np.argsort(shuffled, kind="stable")[:SCANNED_TRACES]
    limits = (0.0, np.inf)
    if window.velocity:
        limits = (
            AROUND_GIVEN[0] * float(window.velocity.values.min()),
            AROUND_GIVEN[1] * float(window.velocity.values.max()),
        )
    picks = estimate_velocity(window.traces[rows], window.recorded.distance[rows], shuffled[rows], window.axis, limits)
    return tuple((round(1000 * time, 1), round(speed, 0)) for time, speed in picks.tolist())

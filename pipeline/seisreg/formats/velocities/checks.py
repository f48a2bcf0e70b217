"""Whether picks are RMS velocities against two-way time, in known units, with one function at each place."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from seisreg.arrays import Array, Floats
from seisreg.errors import UserError
from seisreg.formats.claims import DEPTH_MODEL, NOT_RMS, ONE_WAY
from seisreg.formats.limits import MOST_VELOCITY_VALUES
from seisreg.formats.tables import METRES
from seisreg.geometry.velocity import MOST_KNOTS, VelocityField

# "ms" is what is left of "m/s" without punctuation.
METRES_A_SECOND = {f"{length}/s": metres for length, metres in METRES.items()} | {"ms": 1.0}
SLOWEST = 30.0  # m/s; a smaller number is in km/s
FASTEST = 15_000.0  # m/s; a greater one is in ft/s
FASTEST_TYPICAL = 7500.0  # likewise, of the median
FASTEST_LAYER = 10_000.0  # m/s; no rock in the crust or under it is faster
SHORTEST_FUNCTION = 3  # picks; shorter rising runs are what any shuffled table has
LATEST_IN_SECONDS = 20  # no function in milliseconds ends so early, and none in seconds much later
LATEST_PICK = 100.0  # seconds; twice the deepest crustal record
JUDGED_FUNCTIONS = 200
MOST_STEPPED = 0.5  # of the functions; fewer with an impossible layer are bad picks, and not another kind of velocity
RMS_IN_TIME = "Export RMS velocities against two-way time"


def refuse_other_kinds(url: str, remarks: Sequence[str]) -> None:
    """Refuse velocities that the file's own text calls anything but RMS ones in two-way time."""
    kind = "interval or average velocities" if NOT_RMS.line_in(remarks) else "velocities"
    said = {DEPTH_MODEL: f"it holds {kind} in depth", NOT_RMS: f"it holds {kind}", ONE_WAY: "its times are one-way"}
    for claim, meaning in said.items():
        if line := claim.line_in(remarks):
            raise UserError(f"{url}: says that {meaning} ({line!r}). {RMS_IN_TIME}, or correct its text.")


def refuse_kind(url: str, in_depth: object, not_rms: object) -> None:
    """Refuse velocities whose keys or headings show that they are in depth, or are no RMS ones."""
    if in_depth or not_rms:
        fault = "its velocities are in depth" if in_depth else "holds interval or average velocities"
        raise UserError(f"{url}: {fault}. {RMS_IN_TIME}.") from None


def seconds(url: str, times: Floats, unit: str | None) -> Array:
    latest = times.max()
    if unit in METRES:
        raise UserError(f"{url}: its times are headed {unit}, as depths would be. {RMS_IN_TIME}.")
    if unit not in (None, "s", "ms"):
        raise UserError(f"{url}: its times are headed {unit}. Give two-way times in ms.")
    if unit != "s" and 0 < latest <= LATEST_IN_SECONDS:
        raise UserError(
            f"{url}: its times end at {latest:g}, which looks like seconds, not milliseconds. Multiply them by 1000, "
            "or in a table head their column time_s."
        )
    if latest > LATEST_PICK * (1 if unit == "s" else 1000):
        cure = "Give seconds in tnmo; in a table, milliseconds headed time_ms."
        raise UserError(f"{url}: its times end at {latest:g} {unit or 'ms'}. {cure}")
    return times if unit == "s" else times / 1000


def speeds(url: str, velocities: Floats, stated: str | None, unit: str) -> Array:
    stated = stated or f"{unit}/s"
    if stated not in METRES_A_SECOND:
        raise UserError(f"{url}: its velocities are headed {stated}. Give them in {unit}/s.")
    metric = velocities * METRES_A_SECOND[stated]
    name = stated.replace("ms", "m/s")
    if metric.min() <= 0:
        raise UserError(f"{url}: a velocity of {velocities.min():g} is not positive. Correct or remove that pick.")
    if metric.min() < SLOWEST:
        raise UserError(
            f"{url}: a velocity of {velocities.min():g} looks like km/s, not {name}. Give velocities in {unit}/s, "
            "or head their column velocity_km_s."
        )
    if metric.max() > FASTEST or np.median(metric) > FASTEST_TYPICAL:
        raise UserError(
            f"{url}: velocities up to {velocities.max():g} are too fast for {name}. If they are ft/s, convert them or "
            "head their column velocity_ft_s; if the survey is in feet too, set `unit: ft` in `input`."
        )
    return velocities * (METRES_A_SECOND[stated] / METRES_A_SECOND[f"{unit}/s"])


def check_functions(url: str, places: Array, times: Floats, velocities: Floats) -> None:
    """Refuse too many functions, or several in one place. The picks are in the order of the file."""
    order = np.lexsort((times, *places.T))
    moved = np.count_nonzero(np.diff(places[order], axis=0), axis=1) > 0
    if (moved.sum() + 1) * min(len(np.unique(times)), MOST_KNOTS) > MOST_VELOCITY_VALUES:
        raise UserError(
            f"{url}: {moved.sum() + 1:,} functions at all their times are over the limit of {MOST_VELOCITY_VALUES:,} "
            "values. Thin them out, or give a SEG-Y cube."
        )
    cure = (
        "If they are of several lines, keep one line's. If they lack their places, head these x and y, inline and "
        "crossline, or cdp."
    )
    clash = ~moved & (np.diff(times[order]) == 0) & (np.diff(velocities[order]) != 0)
    if clash.any():
        first, second = order[clash.argmax() :][:2]
        raise UserError(
            f"{url}: its picks give both {velocities[first]:g} and {velocities[second]:g} at {times[first] * 1000:g} "
            f"ms in one place, {_place(places[first])}. Remove one. {cure}"
        )
    if (merged := _merged_function(places, times, velocities, order, moved)) is not None:
        raise UserError(f"{url}: has several velocity functions in one place, {_place(places[merged])}. {cure}")


def _place(place: Array) -> str:
    return f"at {place[0]:.10g}, {place[1]:.10g}" if place[1] or not place[0] else f"at {place[0]:.10g}"


def _merged_function(places: Array, times: Floats, velocities: Floats, order: Array, moved: Array) -> int | None:
    """Return a pick of a function that is really several: listed in several runs, which zigzag when merged."""
    function = np.empty(len(order), np.int64)
    function[order] = np.r_[0, np.cumsum(moved)]
    starts = np.r_[True, np.diff(places, axis=0).any(axis=1) | (np.diff(times) < 0)]
    picks = np.bincount(function)
    runs = np.bincount(function, starts)
    falls_listed = np.bincount(function, np.r_[False, np.diff(velocities) < 0] & ~starts)
    falls_merged = np.bincount(function[order], np.r_[False, (np.diff(velocities[order]) < 0) & ~moved])
    several = (runs > 1) & (picks >= SHORTEST_FUNCTION * runs) & (falls_merged >= falls_listed + 2)
    return int(np.flatnonzero(function == several.argmax())[0]) if several.any() else None


def refuse_restarts(url: str, cdps: Array) -> None:
    """Refuse CDPs that start again, as those of lines that are listed in turn without their names."""
    listed = cdps[np.r_[True, np.diff(cdps) != 0]]
    steps = np.diff(listed)
    restarts = np.flatnonzero(steps * np.median(np.sign(steps)) < 0) + 1 if len(steps) else steps[:0].astype(int)
    runs = np.split(listed, restarts)
    if len(runs) == 1 or min(map(len, runs)) < SHORTEST_FUNCTION:
        return
    if max(runs[0].min(), runs[1].min()) < min(runs[0].max(), runs[1].max()):
        raise UserError(
            f"{url}: the CDPs of its velocity picks start again at {runs[1][0]:.10g}. If it holds several lines, keep "
            "one line's; if it holds one, sort it by CDP."
        )


def refuse_layers(url: str, field: VelocityField, unit: str) -> None:
    """Refuse velocities that step from layer to layer: as RMS ones, by Dix's equation, no rock would give them."""
    times = field.times
    values = field.values[:: len(field.values) // JUDGED_FUNCTIONS + 1].astype(float)
    if len(times) < 2:
        return
    squared = np.diff(values**2 * times, axis=1) / np.diff(times)
    limit = (FASTEST_LAYER / METRES_A_SECOND[f"{unit}/s"]) ** 2
    if np.mean((np.abs(squared) > limit).any(axis=1)) > MOST_STEPPED:
        step = int((np.abs(squared) > limit).sum(axis=0).argmax())
        raise UserError(
            f"{url}: its velocities change faster than RMS velocities can, as between {1000 * times[step]:g} and "
            f"{1000 * times[step + 1]:g} ms. They may be interval velocities. {RMS_IN_TIME}, or correct those picks."
        )

"""The work of one window: read its traces, run the method, and leave a piece for each shard that it touches."""

from __future__ import annotations

import json
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from seisreg.arrays import Array, Floats, Indices, Mask, Samples, subset
from seisreg.conditioning.roll import left_shares
from seisreg.errors import UserError
from seisreg.flow.trust.checking import Checked, at_recorded, checked, choose_sentinels, without_sentinels
from seisreg.flow.trust.support import Support
from seisreg.flow.windows.blend import repeatability
from seisreg.flow.windows.plan import Plan
from seisreg.formats import storage
from seisreg.geometry.positions import Positions
from seisreg.methods.protocol import Window
from seisreg.signal.axis import TimeAxis
from seisreg.signal.mute import live_ranges
from seisreg.signal.nmo import apply_nmo
from seisreg.store import pieces
from seisreg.timelapse.common import CommonModel
from seisreg.validation import policy
from seisreg.validation.expected_q import with_unseen
from seisreg.validation.places import Places
from seisreg.validation.sentinels import Smoother, are_drawn

MARGIN_SECONDS = 0.15
STATION_TRACES = 256  # of a window, whose corrections say what statics leave nearby


@dataclass(frozen=True)
class WindowWork:
    number: int
    shards: tuple[int, ...]  # those that still wait for it
    name: str
    threads: int = 1
    tiles: tuple[int, ...] = ()  # of leakage, that still wait for its residuals

    def __str__(self) -> str:
        return self.name


class Solved(NamedTuple):
    arrays: dict[str, Array]  # by site; without samples if the window has no recorded trace
    chosen: dict[str, float]  # by the method
    edited: Indices  # the survey's rows that were kept out of the fit, and lie nearer to this window than to another
    faults: Indices  # of each
    residuals: dict[str, Array]  # the `rows` of the survey that were predicted, their `weights`, and what is left


def piece_url(plan: Plan, shard: int, window: int) -> str:
    return plan.result.folder.work("pieces", shard, window)


def residuals_url(plan: Plan, tile: int, window: int | None = None) -> str:
    """Return the place of what a window leaves for a tile of leakage, or of the folder of all those."""
    return plan.result.folder.work("residuals", tile, *([] if window is None else [window]))


def returned_url(plan: Plan, tile: int) -> str:
    """Return the place of the mark that a tile of leakage is done."""
    return plan.result.folder.work("returned", tile)


def as_window(
    plan: Plan, traces: Samples, recorded: Positions, wanted: Positions, per_site: int = 1, axis: TimeAxis | None = None
) -> Window:
    """Return what a method is given, from map positions. The axis is the result's, unless another is named."""
    grid = plan.result.grid
    ends = recorded.mapped(grid.to_local), wanted.mapped(grid.to_local)
    window = Window(traces, *ends, axis or plan.result.axis, grid.bin_size, plan.velocity, per_site)
    return replace(window, taper=plan.recipe.mute_taper, sampling=plan.sampling)


def read_window(plan: Plan, rows: Indices, recorded: Positions, wanted: Positions, axis: TimeAxis) -> Window:
    """Return the window of these rows of the survey, which lie at the `recorded` map positions."""
    window = as_window(plan, plan.traces(rows, recorded, axis), recorded, wanted, axis=axis)
    window = replace(window, live=plan.recorded_spans(rows, recorded, axis))
    return replace(window, surveys=plan.survey.members(rows) if plan.survey.record.names else None)


def working_axis(plan: Plan, longest_offset: float) -> TimeAxis:
    """Return the times that are read. A range has a margin, so that its ends look as they would in a full run."""
    first, last = plan.result.axis.times[[0, -1]]
    if plan.velocity:  # an event that one trace has within the range, another has this much earlier or later
        moveout = longest_offset / float(plan.velocity.values.min())
        first = min(np.sqrt(max(first**2 - moveout**2, 0)), first)
        last = np.hypot(last, moveout)
    return plan.survey.axis.between(first - MARGIN_SECONDS, last + MARGIN_SECONDS)


def support_of(plan: Plan, wanted: Positions, threads: int = 1) -> tuple[Support, Places, Mask]:
    """Return the support of map positions, and whether each is near enough to the data to beat silence.

    In a time-lapse job every vintage must be: where one has no traces, nothing is known of a change.
    """
    trust = plan.recipe.trust
    reach = plan.live.max_distance or 0.0
    members: Sequence[int | None] = range(plan.vintages) or [None]
    support = Support.least(
        [Support.of(plan.survey, wanted, plan.method.reciprocal, reach, one, threads) for one in members]
    )
    bin_size = plan.result.grid.bin_size
    if trust:
        is_near = np.isfinite(support.distance) & trust.supports(support.places)
    else:  # with no trial to go by, only what is plainly off the survey is given up
        is_near = support.distance <= max(plan.survey.longest_offset, policy.UNTESTED_REACH_BINS * max(bin_size))
    return support, support.places, is_near | (support.distance <= policy.TWIN_BINS * min(bin_size))


def estimate_window(plan: Plan, number: int, threads: int = 1) -> Solved:
    sites, weights, wanted = plan.wanted(number)
    if not len(sites):
        return Solved({"sites": sites}, {}, sites, sites, {"rows": sites})
    method = plan.method
    support, places, supported = support_of(plan, wanted, threads)
    # What will be dead is not made, unless attributes are, which go bin by bin.
    solved = supported if plan.live.kills_unsupported and not method.volumes else np.ones(len(wanted), bool)
    # Each has its nearest recorded traces, wherever the window's halo ends.
    needed = support.nearest[solved & (not method.within_gathers)]
    rows, recorded = plan.recorded(number, also=needed[needed >= 0])
    arrays = {"sites": sites, "weights": weights, "distance": support.distance.astype("f4"), "supported": supported}
    if not solved.any() or len(np.unique(plan.survey.members(rows))) < max(plan.vintages, 1):
        return Solved(_by_site(arrays), {}, rows[:0], rows[:0], {"rows": rows[:0]})

    wanted = wanted[solved]
    longest = plan.survey.longest_offset if plan.tiles else max(recorded.distance.max(), wanted.distance.max())
    window = read_window(plan, rows, recorded, wanted, working_axis(plan, longest))
    window = replace(window, per_site=plan.result.per_site if solved.all() else 1, threads=threads)
    own = None if (own_rows := plan.own_rows(sites)) is None else np.searchsorted(rows, own_rows[solved])
    conditioned, faults = plan.recipe.conditioned(window, weigh_surveys=not plan.vintages)
    bins = plan.result.grid.to_bins(recorded.key(method.domain))
    tapers = plan.tiling.taper(number, bins) * conditioned.trace_weights()
    alone: list[Samples] = []
    if own is not None:  # sentinels would spoil this result
        found = [at_recorded(plan.recipe, conditioned, places[solved], plan.live.restore_mute, own)]
    else:
        found, alone = _checked(plan, conditioned, rows, places[solved], tapers > 0)
    if plan.tiles:  # leakage goes back under the mute of the signal
        arrays["mute"] = np.zeros((len(solved), 2), np.float32)
        arrays["mute"][solved] = live_ranges(as_written(plan, found[0].estimate.traces, window.wanted, window.axis))
    if own is not None and method.write == "removed":  # also the ground roll, so kept and removed add up to the input
        np.subtract(window.traces[own], found[0].estimate.traces, out=found[0].estimate.traces)

    expected = _with_unseen(plan, np.min([one.expected_q for one in found], axis=0), rows, recorded, wanted)
    if plan.recipe.condition.ground_roll:
        left = left_shares(window.traces - conditioned.traces, conditioned.traces, recorded.distance, wanted.distance)
        expected = with_unseen(expected, left)
    arrays |= _written(plan, window, solved, found, alone, plan.recipe.as_far_as_tested(expected, wanted))
    lost = method.unreachable(window.recorded, window.wanted, window.bin_size)
    arrays["distance"][np.flatnonzero(solved)[lost]] = np.inf
    edited = (faults > 0) & (plan.tiling.owners(bins) == number)
    compared = np.concatenate([one.compared for one in found])
    residuals = {
        "rows": rows[compared],
        "weights": tapers[compared],
        "left": np.vstack([one.residuals for one in found]),
    }
    return Solved(_by_site(arrays), found[0].estimate.chosen, rows[edited], faults[edited], residuals)


def _checked(
    plan: Plan, window: Window, rows: Indices, places: Places, inside: Mask
) -> tuple[list[Checked], list[Samples]]:
    """Return the window's traces, or those of each vintage, and then also what each gives alone.

    The recorded traces `inside` the window may show leakage.
    """
    recipe = plan.recipe
    parts = [np.flatnonzero(window.surveys == vintage) for vintage in range(plan.vintages)] or [np.arange(len(rows))]
    windows = [window.with_recorded(part) for part in parts] if plan.vintages else [window]
    sentinels: list[Indices] = [part[:0] for part in parts]
    if recipe.trust and not recipe.method.separates:
        gap = float(np.median(places.gaps))
        sentinels = [
            choose_sentinels(one, rows[part], gap, recipe.method.reciprocal)
            for one, part in zip(windows, parts, strict=True)
        ]
    common = None
    if plan.vintages and recipe.method.patch_size:  # only events reach the traces of another layout
        withheld = np.concatenate([part[own] for part, own in zip(parts, sentinels, strict=True)])
        common = CommonModel.of(recipe, without_sentinels(window, withheld))
    is_compared = inside & are_drawn(rows, plan.tiles.share if plan.tiles else 0)
    found = []
    for one, part, own in zip(windows, parts, sentinels, strict=True):
        predict = partial(common.predict, part) if common else None
        traces = checked(recipe, one, places, plan.live.restore_mute, own, np.flatnonzero(is_compared[part]), predict)
        found.append(replace(traces, compared=part[traces.compared]))
    return found, common.alone if common else [one.estimate.traces for one in found]


def _written(
    plan: Plan, window: Window, solved: Mask, found: list[Checked], alone: list[Samples], expected: Floats
) -> dict[str, Array]:
    """Return the result's arrays for all wanted traces, of which the window has those that were `solved`."""

    def of_all(values: Array) -> Array:
        if solved.all():
            return values.astype(np.float32, copy=False)
        whole = np.zeros((len(solved), *values.shape[1:]), np.float32)
        whole[solved] = values
        return whole

    def samples(traces: Samples) -> Samples:
        return of_all(as_written(plan, traces, window.wanted, window.axis))

    results = [one.estimate.traces for one in found]
    arrays = {name: samples(traces) for name, traces in zip(plan.result.samples_names, results, strict=True)}
    if plan.vintages:
        unmatched = [samples(_unmatched(plan, traces, survey)) for survey, traces in enumerate(alone)]
        arrays |= repeatability(plan, unmatched, "before")
    times = window.axis.place_of(plan.result.axis)
    arrays |= {name: volume[:, times] for name, volume in found[0].estimate.volumes.items()}
    return arrays | {"expected_q": of_all(expected), "replaced": of_all(found[0].replaced)}


def as_written(plan: Plan, traces: Samples, positions: Positions, axis: TimeAxis) -> Samples:
    """Return traces at these local positions on the result's axis, with NMO if it is to have that."""
    if plan.nmo.left_on and plan.velocity:
        traces = apply_nmo(traces, positions, plan.velocity, axis, axis)
    return traces[:, axis.place_of(plan.result.axis)]


def _unmatched(plan: Plan, traces: Samples, survey: int) -> Samples:
    filters = plan.survey.filters
    return filters[survey].undone(traces) if filters and plan.recipe.matches[survey].is_filtered else traces


def _with_unseen(plan: Plan, expected: Floats, rows: Indices, recorded: Positions, wanted: Positions) -> Floats:
    """Return the expected Q less what the statics and gains nearby leave, which no sentinel shows."""
    if not (plan.corrections and plan.recipe.trust):
        return expected
    some = np.sort(subset(len(recorded), STATION_TRACES))
    unseen = plan.recipe.unseen(plan.corrections, recorded[some], plan.survey.members(rows[some]))
    return with_unseen(expected, Smoother.of(recorded[some], wanted)(unseen))


def _by_site(arrays: dict[str, Array]) -> dict[str, Array]:
    count = len(arrays["sites"])
    return {
        name: values if name in ("sites", "weights") else values.reshape(count, -1) for name, values in arrays.items()
    }


def residuals_in(plan: Plan, tile: int, residuals: dict[str, Array]) -> dict[str, Array]:
    """Return those of a window's residuals that a tile of leakage reads."""
    assert plan.tiles
    if not len(rows := residuals["rows"]):
        return residuals
    rising, members = np.unique(rows, return_inverse=True)
    inside = plan.tiles.tiling.reads(tile, plan.result.grid.to_bins(plan.survey.positions(rising).midpoint))[members]
    return {name: values[inside] for name, values in residuals.items()}


def run_window(plan: Plan, work: WindowWork) -> None:
    urls = {shard: piece_url(plan, shard, work.number) for shard in work.shards}
    waiting = [tile for tile in work.tiles if not storage.exists(returned_url(plan, tile))]
    if all(map(storage.exists, [*urls.values(), *(residuals_url(plan, tile, work.number) for tile in waiting)])):
        return
    arrays, chosen, edited, faults, residuals = estimate_window(plan, work.number, work.threads)
    for tile in waiting:
        pieces.save(residuals_url(plan, tile, work.number), residuals_in(plan, tile, residuals))
    if len(edited):
        files, numbers = (plan.survey.folder.rows(name, edited) for name in ("file", "number"))
        pieces.save(
            plan.result.folder.work("edits", work.number), {"edits": np.column_stack([files, numbers + 1, faults])}
        )
    owners = plan.result.shard_of(arrays["sites"])
    for shard, url in urls.items():
        # An empty piece is written too: the merge can then tell a window without traces from one that was lost.
        piece = {name: values[owners == shard] for name, values in arrays.items()}
        pieces.save(url, piece | {"chosen": np.array(json.dumps({name: float(chosen[name]) for name in chosen}))})


def find_unreachable(plan: Plan, work: WindowWork) -> tuple[int, Array]:
    """Return how many of the window's wanted traces lie in gathers that were never recorded, and the first of them."""
    wanted = plan.wanted(work.number)[2]
    grid = plan.result.grid
    if not len(wanted):
        return 0, wanted.table
    ends = plan.recorded(work.number)[1].mapped(grid.to_local), wanted.mapped(grid.to_local)
    lost = plan.method.unreachable(*ends, grid.bin_size)
    return len(lost), wanted.table[lost[:1]]


def never_recorded(plan: Plan, findings: Iterable[tuple[int, Array]]) -> UserError | None:
    """Return the error for what `find_unreachable` found in all windows, if it found anything."""
    found = [(count, first) for count, first in findings if count]
    if not found:
        return None
    sx, sy, gx, gy = found[0][1][0]
    return UserError(
        f"{sum(count for count, _ in found)} wanted traces lie in gathers that were never recorded, the first with "
        f"its source at ({sx:.2f}, {sy:.2f}) and its receiver at ({gx:.2f}, {gy:.2f}). {plan.method.name} works "
        "within a recorded gather: use alft6d, alft5d or crs to make new ones, or leave these positions out."
    )

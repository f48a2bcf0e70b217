"""The work of one window: read its traces, run the method, and leave a piece for each shard that it touches."""

from __future__ import annotations

import json
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from seisreg.arrays import Array, Floats, Indices, Mask, Samples, subset
from seisreg.conditioning.overlap import weighted_in_overlaps
from seisreg.conditioning.roll import left_shares
from seisreg.conditioning.screening import screen
from seisreg.errors import UserError
from seisreg.flow.trust.checking import MOST_SENTINELS, Checked, checked, choose_sentinels, unchecked
from seisreg.flow.trust.support import Support
from seisreg.flow.trust.timelapse import vintages_of
from seisreg.flow.windows.blend import repeatability
from seisreg.flow.windows.plan import Plan
from seisreg.formats import storage
from seisreg.geometry.positions import Positions
from seisreg.methods.protocol import Window
from seisreg.signal.axis import TimeAxis
from seisreg.signal.nmo import apply_nmo
from seisreg.store import pieces
from seisreg.validation.places import Places
from seisreg.validation.sentinels import Smoother
from seisreg.validation.splits import FEWEST, TWIN_BINS
from seisreg.validation.trust import with_unseen

MARGIN_SECONDS = 0.15


@dataclass(frozen=True)
class WindowWork:
    number: int
    shards: tuple[int, ...]  # those that still wait for it
    name: str
    threads: int = 1

    def __str__(self) -> str:
        return self.name


class Solved(NamedTuple):
    arrays: dict[str, Array]  # by site; without samples if the window has no recorded trace
    chosen: dict[str, float]  # by the method
    edited: Indices  # the survey's rows that were kept out of the fit, and lie nearer to this window than to another
    faults: Indices  # of each


def piece_url(plan: Plan, shard: int, window: int) -> str:
    return plan.result.folder.work("pieces", shard, window)


def as_window(
    plan: Plan, traces: Samples, recorded: Positions, wanted: Positions, per_site: int = 1, axis: TimeAxis | None = None
) -> Window:
    """From map positions to what a method is given. The traces are on the result's axis, unless another is named."""
    grid = plan.result.grid
    ends = recorded.mapped(grid.to_local), wanted.mapped(grid.to_local)
    window = Window(traces, *ends, axis or plan.result.axis, grid.bin_size, plan.velocity, per_site)
    return replace(window, taper=plan.recipe.mute_taper, sampling=plan.sampling)


def read_window(plan: Plan, rows: Indices, recorded: Positions, wanted: Positions, axis: TimeAxis) -> Window:
    """From these rows of the survey, which lie at the `recorded` map positions."""
    window = as_window(plan, plan.traces(rows, recorded, axis), recorded, wanted, axis=axis)
    return replace(window, surveys=plan.survey.members(rows) if plan.survey.record.names else None)


def working_axis(plan: Plan, longest_offset: float) -> TimeAxis:
    """A time range is read with a margin, so that its ends look as they would in a full run."""
    first, last = plan.result.axis.times[[0, -1]]
    if plan.velocity:  # an event that one trace has within the range, another has this much earlier or later
        moveout = longest_offset / float(plan.velocity.values.min())
        first, last = min(np.sqrt(max(first**2 - moveout**2, 0)), first), np.hypot(last, moveout)
    return plan.survey.axis.between(first - MARGIN_SECONDS, last + MARGIN_SECONDS)


def support_of(plan: Plan, wanted: Positions) -> tuple[Support, Places, Mask]:
    """Of map positions, and whether each is near enough to the data to beat silence. No window has a say in that.

    In a time-lapse job every vintage must be: where one has no traces, nothing is known of a change.
    """
    trust, reach = plan.recipe.trust, plan.live.max_distance or 0.0
    members: Sequence[int | None] = range(plan.vintages) or [None]
    support = Support.least([Support.of(plan.survey, wanted, plan.method.reciprocal, reach, one) for one in members])
    bin_size = plan.result.grid.bin_size
    if trust:
        is_near = np.isfinite(support.distance) & trust.supports(support.places)
    else:  # with no trial to go by, only what is plainly off the survey is given up
        is_near = support.distance <= max(plan.survey.longest_offset, FEWEST * max(bin_size))
    return support, support.places, is_near | (support.distance <= TWIN_BINS * min(bin_size))


def estimate_window(plan: Plan, number: int, threads: int = 1) -> Solved:
    sites, weights, wanted = plan.wanted(number)
    if not len(sites):
        return Solved({"sites": sites}, {}, sites, sites)
    method, recipe = plan.method, plan.recipe
    support, places, supported = support_of(plan, wanted)
    # What will be dead is not made, unless attributes are, which go bin by bin.
    solved = supported if plan.live.kills_unsupported and not method.volumes else np.ones(len(wanted), bool)
    # Each has its nearest recorded traces, wherever the window's halo ends.
    needed = support.nearest[solved & (not method.within_gathers)]
    rows, recorded = plan.recorded(number, also=needed[needed >= 0])
    arrays = {"sites": sites, "weights": weights, "distance": support.distance.astype("f4"), "supported": supported}
    if not solved.any() or len(np.unique(plan.survey.members(rows))) < max(plan.vintages, 1):
        return Solved(_by_site(arrays), {}, rows[:0], rows[:0])

    wanted, places = wanted[solved], places[solved]
    axis = working_axis(plan, max(recorded.distance.max(), wanted.distance.max()))
    window = read_window(plan, rows, recorded, wanted, axis)
    window = replace(window, per_site=plan.result.per_site if solved.all() else 1, threads=threads)
    own = None if (own_rows := plan.own_rows(sites)) is None else np.searchsorted(rows, own_rows[solved])
    screened, faults = screen(window, recipe.pilot, recipe.condition.demanded)
    screened = screened if plan.vintages else weighted_in_overlaps(screened, recipe.matches, recipe.pilot)
    found = _checked(plan, screened, rows, places, own)
    if own is not None and method.write == "removed":  # and so is the ground roll
        found.estimate.traces[:] += window.traces[own] - screened.traces[own]

    def of_all(values: Array) -> Array:
        whole = np.zeros((len(solved), *values.shape[1:]), np.float32)
        whole[solved] = values
        return whole

    def written(traces: Samples) -> Samples:
        if plan.nmo.left_on and plan.velocity:
            traces = apply_nmo(traces, window.wanted, plan.velocity, axis, axis)
        return of_all(traces[:, axis.place_of(plan.result.axis)])

    results = [found.estimate.traces]
    if plan.vintages:
        vintages = vintages_of(recipe, screened, places, plan.live.restore_mute, found)
        results = vintages.together
        alone = [written(_unmatched(plan, traces, survey)) for survey, traces in enumerate(vintages.alone)]
        arrays |= repeatability(plan, alone, "before")
    arrays |= {name: written(traces) for name, traces in zip(plan.result.samples_names, results, strict=True)}
    expected = _with_unseen(plan, found.expected_q, rows, recorded, wanted)
    if recipe.condition.ground_roll:
        left = left_shares(window.traces - screened.traces, screened.traces, recorded.distance, wanted.distance)
        expected = with_unseen(expected, left)
    arrays["expected_q"] = of_all(expected)
    arrays["replaced"] = of_all(found.replaced)
    lost = method.unreachable(window.recorded, window.wanted, window.bin_size)
    arrays["distance"][np.flatnonzero(solved)[lost]] = np.inf
    arrays |= {name: volume[:, axis.place_of(plan.result.axis)] for name, volume in found.estimate.volumes.items()}
    edited = (faults > 0) & (plan.tiling.owners(plan.result.grid.to_bins(recorded.key(method.domain))) == number)
    return Solved(_by_site(arrays), found.estimate.chosen, rows[edited], faults[edited])


def _unmatched(plan: Plan, traces: Samples, survey: int) -> Samples:
    filters = plan.survey.filters
    return filters[survey].undone(traces) if filters and plan.recipe.matches[survey].is_filtered else traces


def _with_unseen(plan: Plan, expected: Floats, rows: Indices, recorded: Positions, wanted: Positions) -> Floats:
    """Less what the statics and gains nearby leave, which no sentinel shows."""
    if not (plan.corrections and plan.recipe.trust):
        return expected
    some = np.sort(subset(len(recorded), MOST_SENTINELS))
    unseen = plan.recipe.unseen(plan.corrections, recorded[some], plan.survey.members(rows[some]))
    return with_unseen(expected, Smoother.of(recorded[some], wanted)(unseen))


def _checked(plan: Plan, window: Window, rows: Indices, places: Places, own: Indices | None) -> Checked:
    """Sentinels would spoil a result at the recorded positions, and say nothing of one that rejects some data."""
    recipe, sentinels = plan.recipe, rows[:0]
    if recipe.trust and own is None and not recipe.method.separates:
        sentinels = choose_sentinels(window, rows, float(np.median(places.gaps)), recipe.method.reciprocal)
    if len(sentinels):
        return checked(recipe, window, places, plan.live.restore_mute, sentinels)
    return unchecked(recipe, window, places, plan.live.restore_mute, own)


def _by_site(arrays: dict[str, Array]) -> dict[str, Array]:
    count = len(arrays["sites"])
    return {
        name: values if name in ("sites", "weights") else values.reshape(count, -1) for name, values in arrays.items()
    }


def run_window(plan: Plan, work: WindowWork) -> None:
    urls = {shard: piece_url(plan, shard, work.number) for shard in work.shards}
    if all(storage.exists(url) for url in urls.values()):
        return
    arrays, chosen, edited, faults = estimate_window(plan, work.number, work.threads)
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
    """How many of the window's wanted traces lie in gathers that were never recorded, and the first of them."""
    wanted, grid = plan.wanted(work.number)[2], plan.result.grid
    if not len(wanted):
        return 0, wanted.table
    ends = plan.recorded(work.number)[1].mapped(grid.to_local), wanted.mapped(grid.to_local)
    lost = plan.method.unreachable(*ends, grid.bin_size)
    return len(lost), wanted.table[lost[:1]]


def never_recorded(plan: Plan, findings: Iterable[tuple[int, Array]]) -> UserError | None:
    """The error for what `find_unreachable` found in all windows, if it found anything."""
    found = [(count, first) for count, first in findings if count]
    if not found:
        return None
    sx, sy, gx, gy = found[0][1][0]
    return UserError(
        f"{sum(count for count, _ in found)} wanted traces lie in gathers that were never recorded, the first with "
        f"its source at ({sx:.2f}, {sy:.2f}) and its receiver at ({gx:.2f}, {gy:.2f}). {plan.method.name} works "
        "within a recorded gather: use alft6d, alft5d or crs to make new ones, or leave these positions out."
    )

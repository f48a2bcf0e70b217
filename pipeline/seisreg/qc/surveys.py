"""What the report shows of several surveys: which feeds each bin, their overlaps, and a time-lapse difference."""

from __future__ import annotations

import itertools
from dataclasses import dataclass, replace

import numpy as np
from distributed import Client

from seisreg.arrays import Array, Floats, Samples, subset
from seisreg.cluster.tasks import each
from seisreg.flow.windows.plan import Plan
from seisreg.geometry.positions import Positions
from seisreg.geometry.tiles import rows_of
from seisreg.qc.reading import flattened
from seisreg.store.result import REPEATABILITY

MAP_CELLS = 256  # along a side; on a larger grid a cell is several bins
MOST_TASKS = 64  # each returns a whole map
ROWS_AT_ONCE = 1 << 18
OVERLAP_BINS = 3.0  # each way from the middle of an overlap
SHOWN_TRACES = 60  # of each survey there
SECTION_SITES = 400


@dataclass(frozen=True)
class OverlapGathers:
    """Traces of two surveys at one place, after NMO. Each survey's are by rising offset."""

    names: tuple[str, str]
    count: int  # of the first's
    before: Samples
    after: Samples


@dataclass(frozen=True)
class Lapse:
    measures: dict[str, Floats]  # by `REPEATABILITY`: (inline, crossline, monitor), or (trace, monitor) of a list
    sections: list[Samples]  # of each vintage, after NMO, where they differ most
    place: str


@dataclass(frozen=True)
class Surveys:
    folds: Floats  # (survey, y, x): traces in cells of `step` bins a side
    step: int
    overlaps: list[OverlapGathers]
    lapse: Lapse | None


def several_surveys(client: Client, plan: Plan, finished: bool) -> Surveys | None:
    if len(plan.survey.record.names) < 2:
        return None
    edges = np.unique(
        np.linspace(0, plan.survey.traces, min(plan.survey.traces // ROWS_AT_ONCE, MOST_TASKS) + 2, dtype=int)
    )
    folds = sum(each(client, "surveys", _folds, plan, [range(*ends) for ends in itertools.pairwise(edges.tolist())]))
    matched = [number for number, match in enumerate(plan.recipe.matches) if match.place]
    overlaps = [found for found in each(client, "overlaps", _overlap, plan, matched) if found]
    lapse = each(client, "difference", _lapse, plan, [0])[0] if finished and plan.vintages else None
    return Surveys(np.asarray(folds), _step(plan), overlaps, lapse)


def _step(plan: Plan) -> int:
    return -(-max(plan.result.grid.inlines, plan.result.grid.crosslines) // MAP_CELLS)


def _folds(plan: Plan, rows: range) -> Array:
    grid = plan.result.grid
    step = _step(plan)
    folder = plan.survey.folder
    folds = np.zeros((len(plan.survey.record.names), -(-grid.inlines // step), -(-grid.crosslines // step)), np.float32)
    for start in rows[::ROWS_AT_ONCE]:
        batch = slice(start, min(start + ROWS_AT_ONCE, rows.stop))
        bins = np.floor(grid.to_bins(Positions.from_table(folder.get("position", batch)).midpoint) + 0.5).astype(int)
        on_grid = ((bins >= 0) & (bins < (grid.crosslines, grid.inlines))).all(axis=1)
        x, y = (bins[on_grid] // step).T
        np.add.at(folds, (folder.get("survey", batch)[on_grid], y, x), 1)
    return folds


def _overlap(plan: Plan, number: int) -> OverlapGathers | None:
    """Return a survey's overlap with the first survey that has traces at the same place."""
    survey = plan.survey
    place = np.array([plan.recipe.matches[number].place])
    rows = rows_of(survey.index.ranges(place, plan.margin(survey.index) + 4 * OVERLAP_BINS * max(survey.grid.bin_size)))
    positions = survey.positions(rows)
    members = survey.members(rows)
    if not (members == number).any() or members.min() == number:
        return None
    pair = (int(members.min()), number)
    shown = []
    for member in pair:
        own = np.flatnonzero(members == member)
        own = own[np.argsort(np.linalg.norm(positions[own].midpoint - place, axis=1), kind="stable")[:SHOWN_TRACES]]
        shown.append(own[np.argsort(positions[own].distance, kind="stable")])
    rising, order = np.unique(np.concatenate(shown), return_inverse=True)
    before, after = (
        flattened(plan, positions[rising], one.traces(rows[rising], positions[rising]))[order]
        for one in (replace(plan, corrections=None).with_recipe(plan.recipe.but(matches=())), plan)
    )
    names = survey.record.names
    return OverlapGathers((names[pair[0]], names[pair[1]]), len(shown[0]), before, after)


def _lapse(plan: Plan, _: int) -> Lapse:
    """Return the maps, and a stack along the inline with the highest NRMS, or of a list a run of its traces."""
    result = plan.result
    folder = plan.result.folder
    if not result.binned:
        rows = np.sort(subset(result.sites, MAP_CELLS**2))
        measures = {name: folder.rows(name, rows) for name in REPEATABILITY}
        middle = int(rows[np.nan_to_num(measures["nrms_after"]).max(axis=1).argmax()])
        sites = np.arange(max(middle - SECTION_SITES // 2, 0), min(middle + SECTION_SITES // 2, result.sites))
        vintages = [folder.rows(name, sites) for name in result.samples_names]
        return Lapse(measures, _stacks(plan, plan.listed_positions(sites), vintages), "A run of the listed traces")
    step = _step(plan)
    measures = {name: folder.get(name)[::step, ::step] for name in REPEATABILITY}
    worst = np.nan_to_num(measures["nrms_after"]).max(axis=2)
    inline = int(worst.sum(axis=1).argmax())
    first = max(int(worst[inline].argmax()) * step - SECTION_SITES // 2, 0)
    region = slice(inline * step, inline * step + 1), slice(first, min(first + SECTION_SITES, result.grid.crosslines))
    vintages = [folder.get(name, region).reshape(-1, result.axis.samples) for name in result.samples_names]
    stacks = _stacks(plan, result.binned.positions(result.sites_in(region)), vintages)
    return Lapse(measures, stacks, f"Stack of inline {result.grid.inline_numbers[inline * step]}")


def _stacks(plan: Plan, positions: Positions, vintages: list[Samples]) -> list[Samples]:
    flat = vintages if plan.nmo.left_on else [flattened(plan, positions, traces) for traces in vintages]
    by_site = [traces.reshape(-1, plan.result.per_site, traces.shape[1]) for traces in flat]
    return [traces.sum(axis=1) / np.maximum(np.count_nonzero(by_site[0], axis=1), 1) for traces in by_site]

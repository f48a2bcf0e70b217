"""What the report shows of several surveys: their overlaps, and a time-lapse difference."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from seisreg.arrays import Floats, Samples, subset
from seisreg.flow.windows.plan import Plan
from seisreg.geometry.positions import Positions
from seisreg.geometry.tiles import rows_of
from seisreg.qc.coverage import map_cells
from seisreg.qc.reading import flat_traces, flattened
from seisreg.store.result import REPEATABILITY

LISTED_TRACES = 1 << 16  # of a list, whose repeatability is shown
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


def overlap_of(plan: Plan, number: int) -> OverlapGathers | None:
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
    both = np.concatenate(shown)
    as_recorded = replace(plan, corrections=None).with_recipe(plan.recipe.but(matches=()))
    before, after = (flat_traces(one, "input", rows[both], positions[both]) for one in (as_recorded, plan))
    names = survey.record.names
    return OverlapGathers((names[pair[0]], names[pair[1]]), len(shown[0]), before, after)


def lapse_of(plan: Plan, _: int) -> Lapse:
    """Return the maps, and a stack along the inline with the highest NRMS, or of a list a run of its traces."""
    result = plan.result
    folder = plan.result.folder
    if not result.binned:
        rows = np.sort(subset(result.sites, LISTED_TRACES))
        measures = {name: folder.rows(name, rows) for name in REPEATABILITY}
        middle = int(rows[np.nan_to_num(measures["nrms_after"]).max(axis=1).argmax()])
        sites = np.arange(max(middle - SECTION_SITES // 2, 0), min(middle + SECTION_SITES // 2, result.sites))
        vintages = [folder.rows(name, sites) for name in result.samples_names]
        return Lapse(measures, _stacks(plan, plan.listed_positions(sites), vintages), "A run of the listed traces")
    wide, high = map_cells(result.grid)[0]
    measures = {name: folder.get(name)[::high, ::wide] for name in REPEATABILITY}
    worst = np.nan_to_num(measures["nrms_after"]).max(axis=2)
    inline = int(worst.sum(axis=1).argmax())
    first = max(int(worst[inline].argmax()) * wide - SECTION_SITES // 2, 0)
    region = slice(inline * high, inline * high + 1), slice(first, min(first + SECTION_SITES, result.grid.crosslines))
    vintages = [folder.get(name, region).reshape(-1, result.axis.samples) for name in result.samples_names]
    stacks = _stacks(plan, result.binned.positions(result.sites_in(region)), vintages)
    return Lapse(measures, stacks, f"Stack of inline {result.grid.inline_numbers[inline * high]}")


def _stacks(plan: Plan, positions: Positions, vintages: list[Samples]) -> list[Samples]:
    flat = vintages if plan.nmo.left_on else [flattened(plan, positions, traces) for traces in vintages]
    by_site = [traces.reshape(-1, plan.result.per_site, traces.shape[1]) for traces in flat]
    return [traces.sum(axis=1) / np.maximum(np.count_nonzero(by_site[0], axis=1), 1) for traces in by_site]

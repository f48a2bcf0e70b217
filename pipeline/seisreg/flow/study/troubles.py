"""Where in a survey each step of conditioning is called for: a few traces of every cell are held against a pilot."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Set
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np
from scipy.ndimage import maximum_filter

from seisreg.arrays import Array, Floats, Indices, subset
from seisreg.cluster.tasks import Each
from seisreg.conditioning.pilot import period_of, predict_recorded
from seisreg.conditioning.roll import SCANNED_TRACES
from seisreg.conditioning.steps import STEPS, Piloted
from seisreg.flow.study.areas import TestArea
from seisreg.flow.study.journal import Journal
from seisreg.flow.windows.memory import most_traces
from seisreg.flow.windows.plan import Plan
from seisreg.flow.windows.tiling import Tiling
from seisreg.flow.windows.window import WindowWork, read_window, working_axis
from seisreg.methods.alft.settings import PATCH_REACH
from seisreg.methods.protocol import Window, WindowShape
from seisreg.steps.arrivals import FirstArrivals, without_first_arrivals
from seisreg.steps.rate import coarsened, coarsening
from seisreg.validation import policy

Value = TypeVar("Value")


def in_cells(plan: Plan) -> Plan:
    """Return the plan with abutting windows one pilot patch wide, over all the midpoints that the job reads."""
    pilot = plan.recipe.pilot
    grid = plan.result.grid
    is_line = plan.sampling.is_line
    assert pilot and pilot.patch
    patch = pilot.patch[0] / np.array(grid.bin_size)
    reach = patch + (plan.survey.longest_offset / min(grid.bin_size) if plan.method.domain != "midpoint" else 0)
    low = plan.tiling.box(0)[0] - reach
    high = plan.tiling.box(len(plan.tiling) - 1)[1] + reach
    size = np.maximum((2 * PATCH_REACH * patch).astype(int), 1)
    if is_line:
        size = np.maximum(size, pilot.window_shape(plan.sampling).size)
    room = most_traces(plan) / 2 / plan.sampling.fold  # in bins; the pilot makes a trace for each that it reads
    size = np.maximum(np.minimum(size, room if is_line else np.sqrt(room)), 1)
    tiling = Tiling.covering(
        grid, grid.to_bins(plan.survey.sample()[1]).clip(low, high), WindowShape((int(size[0]), int(size[1])))
    )
    return replace(plan, recipe=plan.recipe.but(method=pilot), tiling=tiling, preview=None, tiles=None)


def over_cells(
    each: Each, stage: str, task: Callable[[Any, WindowWork], Value], shared: Any, cells: Plan, numbers: Iterable[int]
) -> list[Value]:
    return each(stage, task, shared, [WindowWork(number, (), cells.tiling.name(number)) for number in numbers])


def read_cell(plan: Plan, cell: int, whole: bool) -> tuple[Window, Indices] | None:
    """Return a cell's traces or a sample of all offsets, and those in one small patch. None, if too few."""
    pilot = plan.recipe.pilot
    rows, recorded = plan.recorded(cell)
    assert pilot and pilot.patch
    if len(rows) < policy.CELL_TRACES:
        return None
    places = np.hstack([recorded.midpoint / pilot.patch[0], recorded.offset / pilot.patch[1]])
    middle = np.abs(places[:, :2] - np.median(places[:, :2], axis=0)).max(axis=1)
    centre = places[
        np.argmin(middle + np.abs(recorded.distance - np.quantile(recorded.distance, 1 / 3)) / pilot.patch[1])
    ]
    distances = np.abs(places - centre).max(axis=1)
    patch = np.argsort(distances, kind="stable")[
        : np.clip(np.count_nonzero(distances < PATCH_REACH), policy.CELL_TRACES, policy.CELL_PATCH_TRACES)
    ]
    kept = np.arange(len(rows)) if whole else np.union1d(patch, subset(len(rows), SCANNED_TRACES))
    window = read_window(
        plan, rows[kept], recorded[kept], recorded[kept], working_axis(plan, plan.survey.longest_offset)
    )
    return window, np.searchsorted(kept, patch)


@dataclass(frozen=True)
class Troubles:
    cells: Plan
    symptoms: Floats  # (cell, step): above 1 where the step is worth a trial
    misfits: Floats  # (cell,): of the pilot, over the energy that it explains; NaN for an empty cell

    @classmethod
    def scan(cls, each: Each, plan: Plan, names: Set[str], journal: Journal) -> Troubles:
        cells = in_cells(plan)

        def scanned() -> dict[str, Array]:
            numbers = range(len(cells.tiling))
            return {"found": np.array(over_cells(each, "scan", _scan_cell, (cells, names), cells, numbers))}

        found = journal.kept(["scan", sorted(names), plan.corrections is not None], scanned)["found"]
        return cls(cells, found[:, :-1], found[:, -1])

    @property
    def suspected(self) -> set[str]:
        return {step.name for step, worst in zip(STEPS, self.symptoms.max(axis=0), strict=True) if worst > 1}

    def misfit_in(self, area: TestArea) -> float:
        """Return the largest misfit where the area's trials would be posed."""
        misfits = self.misfits[area.central_cells(self.cells)]
        return float(np.nanmax(misfits)) if np.isfinite(misfits).any() else np.inf

    def worst(self, names: Set[str]) -> Floats:
        """Return (cell,): the largest symptom of these steps."""
        return self.symptoms[:, [step.name in names for step in STEPS]].max(axis=1, initial=0)

    def around(self, names: Set[str]) -> Indices:
        """Return the cells with a symptom, and their neighbours: the scan saw only the middle of each."""
        by_place = self.worst(names).reshape(-1, len(self.cells.tiling.axes[0]))
        return np.flatnonzero(maximum_filter(by_place, 3) > 1)


def _scan_cell(shared: tuple[Plan, Set[str]], work: WindowWork) -> list[float]:
    """Return the symptom of each step, and then the misfit."""
    plan, names = shared
    assert plan.recipe.pilot
    if not (found := read_cell(plan, work.number, whole=False)):
        return [*[0.0] * len(STEPS), np.nan]
    window, patch = found
    window = coarsened(window, coarsening(window))
    symptoms = {}
    for step in STEPS:
        if not step.needs_pilot and step.name in names:
            symptoms[step.name] = step.symptom(unpiloted := Piloted(window, window.traces[:0]))
            window = step.apply(window, step.fit(unpiloted)) if symptoms[step.name] > 1 else window
    if (arrivals := FirstArrivals.of(window)).are_direct:  # which the pilot cannot fit, so every trace would look bad
        window = without_first_arrivals(window, arrivals)
    # Without reciprocity, or its failure would pass for statics.
    pilot = plan.recipe.pilot.model_copy(update={"reciprocity": False})
    window = window.with_recorded(patch)
    piloted = Piloted(window, predict_recorded(pilot, window), period_of(pilot, window.axis.interval))
    if piloted.is_usable:
        symptoms |= {step.name: step.symptom(piloted) for step in STEPS if step.needs_pilot and step.name in names}
    return [*(symptoms.get(step.name, 0.0) for step in STEPS), piloted.misfit]

"""The trials of a study. Its candidates are compared on the same withheld traces, under the same weights."""

from __future__ import annotations

import math
from collections.abc import Callable, Set
from dataclasses import replace
from itertools import chain

from seisreg.cluster.tasks import Each
from seisreg.conditioning.corrections import Corrections
from seisreg.conditioning.steps import STATION_STEPS
from seisreg.flow.study.areas import TestArea
from seisreg.flow.study.journal import Journal
from seisreg.flow.study.predicting import Areas, Trial, Workers, in_area
from seisreg.flow.study.trials import TrialSet
from seisreg.flow.windows.plan import Plan
from seisreg.methods.protocol import Window
from seisreg.steps.moves import Picks, geometry_of
from seisreg.steps.pipeline import Pipeline
from seisreg.validation.splits import Split
from seisreg.validation.splitters import LikeTheJob, Splitter, WidestGap


class Evaluator:
    """`lead` is the first candidate, for whose patches the traces are withheld."""

    def __init__(
        self, plan: Plan, workers: Workers, lead: Pipeline, scan_velocity: Callable[[], Picks], journal: Journal
    ) -> None:
        self.scan_velocity = scan_velocity  # which scans once, and only if it is asked
        self.each: Each = workers.each
        self.plan = plan
        self.areas = workers.areas.areas
        self.journal = journal
        self.corrections: Corrections | None = None  # once statics or gains have been solved
        self.alongside: frozenset[str] = frozenset()  # steps that were in question together, and so share a truth
        self._lead = lead
        self._workers: dict[tuple[int | None, bool], Workers] = {(None, False): workers}
        self._splits: dict[int | None, tuple[list[Trial], list[Trial]]] = {}
        self._trials: dict[object, TrialSet | None] = {}

    def plan_for(self, pipeline: Pipeline) -> Plan:
        """Return the plan whose traces are read as this pipeline reads them."""
        is_corrected = any(step.name in pipeline.condition.demanded for step in STATION_STEPS)
        recipe = self.plan.recipe.but(pilot=pipeline.pilot, condition=pipeline.condition)
        return replace(self.plan, recipe=recipe, corrections=self.corrections if is_corrected else None)

    def workers(self, pipeline: Pipeline, cell: TestArea | None = None) -> Workers:
        """Return the test areas as this pipeline reads them, or a `cell` of the survey in their place."""
        plan = self.plan_for(pipeline)
        key = cell.number if cell else None, plan.corrections is not None
        if key not in self._workers:
            self._workers[key] = Workers(self.each, Areas(plan, [cell] if cell else self.areas))
        return self._workers[key]

    def trials(self, pipeline: Pipeline) -> TrialSet:
        found = self.trials_if_any(pipeline)
        assert found
        return found

    def score_db(self, pipeline: Pipeline) -> float:
        """Return its score without the noise; infinite, where no trial can speak against it."""
        if not (trials := self.trials_if_any(pipeline)):
            return math.inf
        trials.run([pipeline])
        return trials.score(pipeline).noise_free_db

    def trials_if_any(
        self, pipeline: Pipeline, in_question: Set[str] = frozenset(), cell: TestArea | None = None
    ) -> TrialSet | None:
        """Return the trials of pipelines that are conditioned like this one. None, where too little was recorded."""
        steps = pipeline.condition.demanded | in_question
        steps |= self.alongside if steps & self.alongside else set()
        truth = self._lead.with_steps(steps).but(pilot=pipeline.pilot if steps else None)
        key = cell and cell.number, truth
        if key not in self._trials:
            workers = self.workers(pipeline, cell)
            in_holes, in_strips = self._split(workers, cell)
            trials = TrialSet(workers, in_holes, in_strips, truth, self.journal) if in_holes else None
            for earlier in self._trials.values():
                if trials and earlier and earlier.workers is workers:
                    trials.take_over(pipeline, earlier)
            self._trials[key] = trials if trials and trials.truth[trials.selection_weights > 0].any() else None
        return self._trials[key]

    def _split(self, workers: Workers, cell: TestArea | None) -> tuple[list[Trial], list[Trial]]:
        """Return the trials in holes and in a strip. A cell only judges a step, and needs no strip."""
        key = cell.number if cell else None
        if key not in self._splits:
            areas = workers.areas.areas
            calls: list[tuple[int, Splitter]] = [(number, LikeTheJob()) for number in range(len(areas))]
            calls += [] if cell else [(0, WidestGap(areas[0].wanted_traces >= self.plan.result.traces))]
            found = workers.map(in_area, [(number, _splits, splitter, self._lead) for number, splitter in calls])
            trials = [
                [Trial(number, split) for split in splits] for (number, _), splits in zip(calls, found, strict=True)
            ]
            self._splits[key] = list(chain(*trials[: len(areas)])), list(chain(*trials[len(areas) :]))
        return self._splits[key]


def _splits(splitter: Splitter, lead: Pipeline, window: Window) -> list[Split]:
    return splitter.splits(geometry_of(lead, window))

"""The study of a survey, step by step. Its trials run on a job's workers, or in this process."""

from __future__ import annotations

import copy
import itertools
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from seisreg.cluster.tasks import Each
from seisreg.conditioning.pilot import pilot_for
from seisreg.conditioning.steps import STATION_STEPS, STEPS
from seisreg.flow.study.areas import TestArea, choose_areas
from seisreg.flow.study.calibration import calibrated
from seisreg.flow.study.choosing import choose_blend, choose_named, first_guess, helpful_velocity, with_reciprocity
from seisreg.flow.study.matching import with_matches
from seisreg.flow.study.posing import FEW_TRACES, pose, pose_widest_gap
from seisreg.flow.study.predicting import Areas, Candidate, Screens, in_area
from seisreg.flow.study.statics import unresolved, with_corrections
from seisreg.flow.study.trials import TrialSet, Workers
from seisreg.flow.study.troubles import Troubles
from seisreg.flow.trust.recipe import Recipe
from seisreg.flow.windows.plan import Plan
from seisreg.job.controls import Condition
from seisreg.methods.alft.settings import Alft
from seisreg.methods.auto.settings import Auto
from seisreg.methods.protocol import Method
from seisreg.validation.search import Search
from seisreg.validation.trust import POOR_DB, with_unseen

# Of a job's cost, by its quality and whether its method is `auto`: so much may go on trying changes.
BUDGETS = {("standard", False): 2.0, ("standard", True): 2.5, ("high", False): 4.0, ("high", True): 8.0}
FULL_BUDGET = 30.0  # core-seconds; beyond that it grows with the root of the cost
TOO_FEW = "Too few traces were recorded for a blind trial, so nothing is known of the result's quality."


def serially(stage: str, function: Callable[[Any, Any], Any], shared: Any, items: Sequence[Any]) -> list[Any]:
    return [function(shared, item) for item in items]


def study(each: Each, plan: Plan, condition: Condition) -> Plan:
    """The plan with its recipe and corrections, and the windows that go with them."""
    if not (areas := choose_areas(plan)):
        return plan
    work = _Study(each, replace(plan, preview=None), condition, areas)
    work.match_surveys()
    work.look_for_troubles(plan)
    work.settle_velocity()
    work.settle_reciprocity()  # before statics, or those would be found that only mend its failure
    work = work.with_stations_corrected()
    if work.plan.corrections and not work.job.reciprocal:  # statics may be all that spoke against it
        work.settle_reciprocity()
    work.settle_trace_steps()
    recipe = work.concluded()
    return replace(work.plan, preview=plan.preview).following(recipe)


class _Study:
    """Each step rests on what those before it have settled."""

    def __init__(self, each: Each, plan: Plan, condition: Condition, areas: list[TestArea]) -> None:
        self.each, self.plan, self.condition, self.job = each, plan, condition, plan.method
        self.given = self.guided = _to_predict(plan.method)  # the second may get an estimated velocity
        self.steps = set(condition.demanded)
        self.troubles: Troubles | None = None
        self.tests_reciprocity = self.job.reciprocity is None and self.job.uses_reciprocity
        self.reciprocity_notes: tuple[str, ...] = ()
        self.workers = Workers(each, Areas(plan, areas))
        self.plan = replace(plan, recipe=plan.recipe.but(mute_taper=self.workers.outlines[0].taper))
        self.lead = self.workers.ask(first_guess, self.given)
        self.patch = self.lead.patch_size
        self._trials: dict[tuple[int, Screens], TrialSet | None] = {}

    def match_surveys(self) -> None:
        record = self.plan.survey.record
        if len(record.names) < 2 or self.plan.result.record.job["input"]["match"] == "none":
            return
        self._use_pilot(self.job.reciprocity)
        self.plan = with_matches(self.each, self.plan)
        self.workers = Workers(self.each, Areas(self.plan, self.workers.areas.areas))

    def look_for_troubles(self, plan: Plan) -> None:
        if not (self.condition.open or self.steps):
            return
        self._use_pilot(self.job.reciprocity)
        if not self.condition.open or len(self.workers.outlines[0].recorded) < FEW_TRACES:
            return
        # Methods are told apart best where the data are cleanest, and the windows will see to the rest.
        areas = choose_areas(plan, self._scanned(set()).misfit_in)
        if [area.number for area in areas] != [area.number for area in self.workers.areas.areas]:
            self.workers = Workers(self.each, Areas(self.plan, areas))
            self._guess_again()

    def settle_velocity(self) -> None:
        """First, since every later trial is quicker after NMO, and says more."""
        job = self.given
        if not isinstance(job, Auto) or job.blend or job.guided(self.workers.outlines[0]).velocity is not None:
            return
        if trials := self._trial_set():
            self.guided = helpful_velocity(self._search(trials), trials, job, self._candidate(self.lead))
            self._guess_again()

    def settle_reciprocity(self) -> None:
        if not self.tests_reciprocity or not (trials := self._trial_set()):
            return
        self._use_reciprocity(True)
        holds, note = with_reciprocity(self._search(trials), trials, self._candidate(self.lead))
        self._use_reciprocity(holds)
        self.job, self.reciprocity_notes = self.job.model_copy(update={"reciprocity": holds}), (note,)

    def _use_reciprocity(self, used: bool) -> None:
        if used != self.given.reciprocal:
            self.given, self.guided = (
                one.model_copy(update={"reciprocity": used}) for one in (self.given, self.guided)
            )
            self.lead = self.workers.ask(first_guess, self.guided)
            if self.plan.recipe.pilot:
                self._use_pilot(used)

    def with_stations_corrected(self) -> _Study:
        """Where little can be predicted, stations seem to differ whether or not correcting them helps. So it must."""
        corrected = copy.copy(self)
        corrected._correct_stations()
        if not corrected.plan.corrections or any(step.name in self.steps for step in STATION_STEPS):
            return corrected
        reached = corrected._lead_db()
        return self if reached < POOR_DB and reached < self._lead_db() + POOR_DB / 3 else corrected

    def _lead_db(self) -> float:
        if not (trials := self._trial_set()):
            return np.nan
        trials.run([lead := self._candidate(self.lead)])
        return trials.score(lead).noise_free_db

    def _correct_stations(self) -> None:
        names = {step.name for step in STATION_STEPS}
        if not (wanted := names & (self.steps | self._suspected())):
            return
        scan = None if names & self.steps else self.troubles
        plan = replace(self.plan, recipe=self.plan.recipe.using(self.steps | wanted))
        self.plan = with_corrections(
            self.each, plan, self.workers.areas.areas[0].recorded, self.condition.demanded, scan
        )
        self.steps = self.plan.recipe.condition.demanded
        if self.plan.corrections:
            self.workers, self._trials = Workers(self.each, Areas(self.plan, self.workers.areas.areas)), {}
            if self.troubles:  # noise and bad traces may show that the statics hid
                self._scanned(names)

    def settle_trace_steps(self) -> None:
        """Each must prove itself where its trouble is. The main trials serve, if it is there too."""
        names = [
            step.name for step in STEPS if step.needs_pilot and not step.by_station and step.name in self._suspected()
        ]
        if not names or not self.troubles:
            return
        symptoms, cells, workers = self.troubles.worst(set(names)), self.troubles.cells, self.workers
        if symptoms[workers.areas.areas[0].cell_in(cells)] <= 1 < symptoms.max():
            workers = Workers(self.each, Areas(self.plan, [TestArea.of_cell(cells, int(symptoms.argmax()))]))
        if not (trials := self._trial_set(workers, set(names))):
            return
        search, current = self._search(trials), self._candidate(self.lead)
        search.budget = np.inf  # their trouble was seen, and a run with it in would be wasted
        for name in names:
            current = search.improved(current, [replace(current, steps=current.steps | {name})], POOR_DB / 3)
        is_changed, self.steps = not current.steps <= self.steps, self.steps | current.steps
        if is_changed and workers is self.workers:
            self._trials[id(workers), self._screens(set())] = trials

    def concluded(self) -> Recipe:
        as_given = {key: getattr(self.job, key) for key in (*_what_to_write(self.job), "reciprocity")}
        recipe = self.plan.recipe.using(self.steps).noting(*self.reciprocity_notes, *_said(self.plan, self.steps))
        recipe = recipe.but(pilot=recipe.pilot if self.steps or recipe.matches else None)
        if not (trials := self._trial_set()):
            return recipe.but(method=self.lead.model_copy(update=as_given)).warning(TOO_FEW)
        search, lead = self._search(trials), self._candidate(self.lead)
        if isinstance(self.given, Auto) and isinstance(self.guided, Auto) and not self.given.blend:
            choice = choose_blend(search, trials, self.given, self.guided, lead)
            if getattr(choice.method, "estimated_velocity", ()) != self.given.estimated_velocity:
                recipe = recipe.noting(
                    "The job has no velocity, so one was estimated to flatten by. It is not fit for any other use."
                )
        else:
            choice = choose_named(search, trials, self.given, lead)
        may_fade = self.job.fade and not self.job.separates and self.plan.result.record.target_kind != "input"
        recipe = calibrated(recipe.but(method=choice.method.model_copy(update=as_given)), choice, trials, may_fade)
        return self._with_unseen(recipe)

    def _with_unseen(self, recipe: Recipe) -> Recipe:
        if not (self.plan.corrections and recipe.trust and recipe.expected_q_db is not None):
            return recipe
        recorded, rows = self.workers.areas.areas[0].recorded, self.workers.areas.areas[0].rows
        recipe = recipe.but(trust=recipe.trust.model_copy(update={"unseen": unresolved(recorded)}))
        unseen = recipe.unseen(self.plan.corrections, recorded, self.plan.survey.members(rows)).mean()
        return recipe.but(expected_q_db=float(with_unseen(np.array(recipe.expected_q_db), unseen)))

    def _scanned(self, settled: set[str]) -> Troubles:
        """A step without a pilot proves itself: its model is made for each trace from the others."""
        self.troubles = Troubles.scan(self.each, self.plan, (self.condition.open | self.steps) - settled)
        self.steps = self.steps | {step.name for step in STEPS if not step.needs_pilot} & self.troubles.suspected
        return self.troubles

    def _guess_again(self) -> None:
        self.lead = self.workers.ask(first_guess, self.guided)
        self.patch, self._trials = self.lead.patch_size, {}

    def _use_pilot(self, reciprocity: bool | None) -> None:
        self.plan = replace(self.plan, recipe=self.plan.recipe.but(pilot=self.workers.ask(pilot_for, reciprocity)))

    def _suspected(self) -> set[str]:
        found: set[str] = self.troubles.suspected if self.troubles else set()
        found |= {name for step in STEPS if step.name in found | self.steps for name in step.leaves}
        return found & self.condition.open

    def _screens(self, in_question: set[str]) -> Screens:
        steps = frozenset(step.name for step in STEPS if step.name in self.steps | in_question and not step.by_station)
        return Screens(steps, self.plan.recipe.pilot if steps else None)

    def _candidate(self, method: Method) -> Candidate:
        return Candidate(method, self._screens(set()).steps)

    def _posed(self, workers: Workers, screens: Screens) -> TrialSet | None:
        areas = workers.areas.areas
        calls = [(n, partial(pose, n, patch=self.patch)) for n in range(len(areas))]
        calls.append(
            (0, partial(pose_widest_gap, 0, areas[0].wanted_traces >= self.plan.result.traces, patch=self.patch))
        )
        *in_holes, in_strips = workers.map(in_area, calls)
        trials = TrialSet(workers, list(itertools.chain(*in_holes)), in_strips, screens) if any(in_holes) else None
        return trials if trials and trials.truth[trials.say > 0].any() else None

    def _trial_set(self, workers: Workers | None = None, in_question: set[str] | None = None) -> TrialSet | None:
        """None where too little was recorded."""
        workers, screens = workers or self.workers, self._screens(in_question or set())
        if (key := (id(workers), screens)) not in self._trials:
            self._trials[key] = self._posed(workers, screens)
        return self._trials[key]

    def _search(self, trials: TrialSet) -> Search[Candidate]:
        """The budget is some times what the job will cost, until that is large."""
        cost = trials.job_cost([self._candidate(self.lead)]) * BUDGETS[self.job.quality, isinstance(self.job, Auto)]
        return Search(trials, float(np.sqrt(cost * min(cost, FULL_BUDGET))), self.job.quality)


def _what_to_write(method: Method) -> set[str]:
    """The settings that say what to write, and in which windows. The study does not depend on them."""
    keys = {
        "window_bins",
        "write",
        "fade",
        "attributes",
        "attenuate_below",
        "reject_dip",
        "reject_moveout",
        "keep",
        "reject",
    }
    return keys & type(method).model_fields.keys()


def _to_predict(method: Method) -> Method:
    plain = {key: type(method).model_fields[key].default for key in _what_to_write(method)}
    plain |= {"picks": "waves"} if isinstance(method, Alft) and method.separates else {}
    return method.model_copy(update=plain | {"reciprocity": method.reciprocal})


def _said(plan: Plan, steps: set[str]) -> list[str]:
    delay, level = plan.corrections.sizes if plan.corrections else (0, 0)
    done = [step.done.format(delay_ms=1000 * delay, level_db=level) for step in STEPS if step.name in steps]
    return [f"Conditioning: {', '.join(done)}."] if done else []

"""The study of a survey: from the job's method to its recipe. Trials run on a job's workers, or in this process."""

from __future__ import annotations

import logging
import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, partial
from typing import Any

from seisreg.cluster.tasks import Each
from seisreg.conditioning.settings import Condition
from seisreg.conditioning.steps import STEPS
from seisreg.flow.study.areas import TestArea, choose_areas
from seisreg.flow.study.calibration import calibrated
from seisreg.flow.study.conditioning import BY_STATION, Conditioner
from seisreg.flow.study.evaluator import Evaluator
from seisreg.flow.study.journal import Journal
from seisreg.flow.study.matching import with_matches
from seisreg.flow.study.predicting import Areas, Workers
from seisreg.flow.study.reciprocity import reciprocity_moves, reciprocity_note
from seisreg.flow.study.rivals import blend_moves, rival_moves
from seisreg.flow.study.statics import unfixed_ends_note
from seisreg.flow.study.troubles import Troubles
from seisreg.flow.trust.recipe import Recipe
from seisreg.flow.windows.plan import Plan
from seisreg.methods.protocol import Method
from seisreg.steps import moves
from seisreg.steps.pipeline import Pipeline
from seisreg.validation import policy
from seisreg.validation.search import search

log = logging.getLogger(__name__)
TOO_FEW = "Too few traces were recorded for a blind trial, so nothing is known of the result's quality."
Proposer = Callable[[Pipeline], moves.Moves]


def serially(stage: str, function: Callable[[Any, Any], Any], shared: Any, items: Sequence[Any]) -> list[Any]:
    return [function(shared, item) for item in items]


def study(each: Each, plan: Plan, condition: Condition, journal: Journal) -> Plan:
    """Return the plan with its recipe and corrections, and the windows that go with them."""
    if not (areas := choose_areas(plan)):
        return plan
    doubt = plan.survey.record.reciprocity_doubt if plan.method.reciprocity is None else ""
    job = plan.method.changed(reciprocity=False) if doubt else plan.method
    tests_reciprocity = job.reciprocity is None and job.uses_reciprocity
    given = job.predicting.changed(reciprocity=job.reciprocal)

    evaluator, start, troubles = _set_up(each, plan, areas, given, condition, journal)
    conditioner = Conditioner(evaluator, condition, troubles)
    pipeline = conditioner.with_demanded(start)
    decisions: list[Any] = []
    if trials := evaluator.trials_if_any(pipeline):
        if plan.velocity and not plan.sampling.is_line and not (troubles and troubles.suspected):
            trials.finish(pipeline, [], [])  # it will most likely stand, and so all its trials go side by side
        proposers = _proposers(evaluator, conditioner, given, tests_reciprocity)
        pipeline, decisions = search(pipeline, proposers, evaluator.trials, job.quality)

    recipe = evaluator.plan.recipe.but(**dict(pipeline), decisions=tuple(decisions))
    recipe = recipe.with_notes(*_notes(evaluator, pipeline, job, doubt, tests_reciprocity, troubles))
    if trials := evaluator.trials_if_any(pipeline):
        may_fade = not job.separates and plan.result.record.target_kind != "input"
        recipe = calibrated(recipe, pipeline, trials, job, may_fade)
    else:
        recipe = recipe.with_warnings(TOO_FEW)
    recipe = _with_leakage(recipe, evaluator, pipeline, job)
    as_given = {key: getattr(job, key) for key in job.writing_keys if key != "preserve"}
    recipe = recipe.with_settings(**as_given).but(pilot=recipe.pilot if _needs_pilot(recipe) else None)
    return replace(evaluator.plan_for(pipeline), preview=plan.preview).following(recipe)


def _proposers(evaluator: Evaluator, conditioner: Conditioner, job: Method, tests_reciprocity: bool) -> list[Proposer]:
    """Return them in the order of asking. Reciprocity comes before statics, or those would only mend its failure."""

    def asking(propose: Callable[..., moves.Moves]) -> Proposer:
        return lambda current: evaluator.workers(current).ask(propose, job, current)

    def flattening(current: Pipeline) -> moves.Moves:
        if not moves.may_estimate_velocity(job):
            return []
        if evaluator.plan.velocity and evaluator.score_db(current) >= policy.GOOD_DB[job.quality]:
            return []  # which spares the scan for another velocity
        return evaluator.workers(current).ask(moves.flattening, job, current, evaluator.scan_velocity())

    def variants(current: Pipeline) -> moves.Moves:
        doubt_db = policy.WIDER_GAPS_DB * math.log2(evaluator.trials(current).widening)
        return [replace(move, needed_db=doubt_db) for move in asking(moves.variants)(current)]

    return [
        partial(moves.standard_quality, job),
        flattening,
        asking(moves.first_arrivals),
        *([partial(reciprocity_moves, evaluator, job)] if tests_reciprocity else []),
        conditioner.station_moves,
        conditioner.trace_moves,
        variants,
        partial(rival_moves, evaluator, job),
        partial(blend_moves, evaluator, job),
    ]


def _set_up(
    each: Each, plan: Plan, areas: list[TestArea], job: Method, condition: Condition, journal: Journal
) -> tuple[Evaluator, Pipeline, Troubles | None]:
    """Return the trials' evaluator, the first candidate, and where in the survey each step is called for."""
    reading = replace(plan, preview=None)
    workers = Workers(each, Areas(reading, areas))
    start = Pipeline(method=job, mute_taper=workers.outlines[0].taper).with_steps(condition.demanded - BY_STATION)
    is_merge = len(plan.survey.record.names) > 1 and plan.result.record.job["input"]["match"] != "none"
    if is_merge or condition.open or condition.demanded:
        start = workers.ask(moves.pilot_of, start)
    reading = replace(reading, recipe=reading.recipe.but(mute_taper=start.mute_taper, pilot=start.pilot))
    if is_merge:
        log.info("study: matching the surveys")
        reading = with_matches(each, reading)
        start = start.but(matches=reading.recipe.matches)
    troubles = None
    if condition.open and len(areas[0].rows) >= policy.SMALL_GATHER:
        log.info("study: looking for statics, bad traces and ground roll")
        troubles = Troubles.scan(each, reading, condition.open | condition.demanded, journal)
        # A step without a pilot has proved itself: its model is made for each trace from the others.
        proved = {step.name for step in STEPS if not step.needs_pilot} & troubles.suspected
        start = start.with_steps(start.condition.demanded | proved)
        # Methods are told apart best where the data are cleanest, and the windows will see to the rest.
        areas = choose_areas(plan, troubles.misfit_in)
    is_read = not is_merge and [one.number for one in areas] == [one.number for one in workers.areas.areas]
    workers = workers if is_read else Workers(each, Areas(reading, areas))
    start = workers.ask(moves.with_aids, job, start)
    scan_velocity = cache(partial(workers.ask, moves.scanned_velocity, start))
    picks = scan_velocity() if moves.may_estimate_velocity(job) and not plan.velocity else ()
    start = workers.ask(moves.first_guess, job, start, picks)
    log.info("study: trying %s", start.method.title)
    return Evaluator(reading, workers, start, scan_velocity, journal), start, troubles


def _with_leakage(recipe: Recipe, evaluator: Evaluator, pipeline: Pipeline, job: Method) -> Recipe:
    """Return the recipe with the return of leakage, unless the job or its kind rules that out."""
    is_usual = job.fits_events or evaluator.plan.result.record.target_kind == "input"
    if not (is_usual if job.preserve is None else job.preserve) or job.separates or job.domain != "midpoint":
        return recipe.with_settings(preserve=job.preserve and False)
    is_noisy = (recipe.blind_q_db or 0) < policy.NOISY_DB or bool(recipe.condition.weights)
    picks = () if evaluator.plan.velocity else getattr(job, "estimated_velocity", ()) or evaluator.scan_velocity()
    scales = evaluator.workers(pipeline).ask(moves.leakage_scales, pipeline, picks, is_noisy)
    if is_noisy and not evaluator.plan.sampling.is_line:
        recipe = recipe.but(method=recipe.method.for_noise())
    return recipe.but(leakage=scales).with_settings(preserve=scales is not None)


def _needs_pilot(recipe: Recipe) -> bool:
    return bool(recipe.condition.demanded or recipe.matches)


def _notes(
    evaluator: Evaluator, pipeline: Pipeline, job: Method, doubt: str, tested: bool, troubles: Troubles | None
) -> list[str]:
    """Return what a person should know of the recipe."""
    notes = []
    if doubt and job.uses_reciprocity:
        notes.append(f"Reciprocity is not used, since {doubt}.")
    elif tested and (trials := evaluator.trials_if_any(pipeline)):
        notes.append(reciprocity_note(trials, pipeline.method.reciprocal))
    if BY_STATION & (pipeline.condition.demanded | (troubles.suspected if troubles else set())):
        notes += unfixed_ends_note(evaluator.areas[0].recorded)
    corrections = evaluator.plan_for(pipeline).corrections
    delay, level = corrections.sizes if corrections else (0, 0)
    steps = [step for step in STEPS if step.name in pipeline.condition.demanded]
    if steps:
        notes.append(
            f"Conditioning: {', '.join(one.done for one in steps)}.".format(delay_ms=1000 * delay, level_db=level)
        )
    return [*notes, *moves.notes_on(job, pipeline, evaluator.plan.velocity is not None)]

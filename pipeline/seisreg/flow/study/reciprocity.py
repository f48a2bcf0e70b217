"""The move between using reciprocity and doing without it."""

from __future__ import annotations

import numpy as np

from seisreg.arrays import subset
from seisreg.flow.study.evaluator import Evaluator
from seisreg.flow.study.trials import TrialSet
from seisreg.geometry.positions import gaps
from seisreg.methods.protocol import Method, Window
from seisreg.steps import moves
from seisreg.steps.pipeline import Pipeline
from seisreg.validation import policy
from seisreg.validation.search import Move


def reciprocity_moves(evaluator: Evaluator, job: Method, current: Pipeline) -> moves.Moves:
    """Return the move to the other way, if the traces can test it.

    Behind a boat that sails to and fro, a withheld trace has neighbours of its own direction. A wanted one may not,
    so doing without it is charged for the gaps that it would widen beyond the trial's. And since statics alone can
    make a trial favour doing without, an assumption that has predicted well has the benefit of the doubt.
    One that has predicted next to nothing, as on uncorrected land data, has the burden of proof.
    """
    trials = evaluator.trials(current)
    in_job, in_trial = _reliance(trials)
    if max(in_job, in_trial) < policy.LEAST_RELIANCE or trials.seen[0].is_stack:
        return []
    doubt_db = np.interp(evaluator.score_db(current), *policy.RECIPROCITY_TRUST)
    needed_db = float(policy.RECIPROCAL_GAP_DB * (in_job - in_trial) + doubt_db)
    used = not current.method.reciprocal
    other = trials.workers.ask(moves.with_reciprocity, job, current, used)
    return [Move("reciprocity", other, -needed_db) if used else Move("no reciprocity", other, needed_db)]


def reciprocity_note(trials: TrialSet, used: bool) -> str:
    in_job, in_trial = _reliance(trials)
    if not used:
        return "Reciprocity is not used: withheld traces are predicted better without it."
    if max(in_job, in_trial) < policy.LEAST_RELIANCE:
        return "Reciprocity is assumed: no trace lies near the reciprocal of another, to test it by."
    if in_job - in_trial > 1 / 2:
        return "Reciprocity is used: many wanted traces lie where only the reciprocals of recorded ones do."
    return "Reciprocity is used: nothing in the trials speaks against it."


def _reliance(trials: TrialSet) -> tuple[float, float]:
    """Return how many times the gaps double without reciprocity: those of the wanted traces, and of the probes."""
    return _doublings(trials.workers.outlines), _doublings(trials.seen[: trials.in_holes])


def _doublings(windows: list[Window]) -> float:
    one_way, both_ways = (
        np.hstack([gaps(w.recorded, w.wanted[subset(len(w.wanted), policy.PLACED_TRACES)], used) for w in windows])
        for used in (False, True)
    )
    return float(np.log2(one_way.mean() / both_ways.mean()))

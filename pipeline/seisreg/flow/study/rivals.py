"""The moves to another method, or to a blend. Methods whose errors differ can mend each other."""

from __future__ import annotations

from seisreg.flow.study.evaluator import Evaluator
from seisreg.methods.protocol import Method
from seisreg.steps import moves
from seisreg.steps.pipeline import Pipeline
from seisreg.validation import policy
from seisreg.validation.search import Move


def rival_moves(evaluator: Evaluator, job: Method, current: Pipeline) -> moves.Moves:
    """Return the moves to the other families' methods.

    The cheap ones race first. If one of them makes the current one's errors, those are the data's own, and no dear
    method would do better.
    """
    enough_db = policy.GOOD_DB if evaluator.plan.sampling.is_line else policy.UNRIVALLED_DB
    if not job.is_open or evaluator.score_db(current) >= enough_db[job.quality]:
        return []
    trials = evaluator.trials(current)
    found = trials.workers.ask(moves.rivals, current)
    most = policy.CHEAP_RIVAL * trials.job_cost(current)
    cheap = [move for move in found if trials.trial_cost(move.candidate, current) <= most]
    trials.run([move.candidate for move in cheap], racing=current)
    is_hopeless = any(trials.disagreement(move.candidate, current) < policy.SAME_ERRORS for move in cheap)
    return cheap if is_hopeless else found


def blend_moves(evaluator: Evaluator, job: Method, current: Pipeline) -> moves.Moves:
    """Return the blends of the current candidate with each that has been tried beside it. In 3D none has paid."""
    if not (job.is_open and evaluator.plan.sampling.is_line):
        return []
    trials = evaluator.trials(current)
    trials.run([current])
    found = []
    for other in trials.tried:
        if other.but(method=current.method) != current or other.method.reciprocal != current.method.reciprocal:
            continue
        if trials.score(other).over(trials.score(current, like=other)).db < -policy.BLEND_WITHIN_DB:
            continue
        if blend := moves.blended(current, other, trials.best_weights(current, other)):
            found.append(Move(f"a blend with {other.method.title}", blend))
    return found

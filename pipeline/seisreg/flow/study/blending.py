"""The moves to a blend. Methods whose errors differ can mend each other, as they do on a coarse single gather."""

from __future__ import annotations

from seisreg.flow.study.evaluator import Evaluator
from seisreg.methods.protocol import Method
from seisreg.steps import moves
from seisreg.steps.pipeline import Pipeline
from seisreg.validation import policy
from seisreg.validation.search import Move


def blend_moves(evaluator: Evaluator, job: Method, current: Pipeline) -> moves.Moves:
    """Return the blends of the current candidate with each that has been tried beside it. In 3D none has paid."""
    if not (moves.is_open(job) and evaluator.plan.sampling.is_line):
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
            needed_db = max(moves.averaging_loss_db(other.method, current.method, trials.widening), 0)
            found.append(Move(f"a blend with {other.method.title}", blend, needed_db))
    return found

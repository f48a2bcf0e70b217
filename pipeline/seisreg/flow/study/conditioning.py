"""The moves of conditioning. A step proves itself where its trouble is, which need not be in a test area."""

from __future__ import annotations

from collections.abc import Set

from seisreg.conditioning.settings import Condition
from seisreg.conditioning.steps import STATION_STEPS, STEPS
from seisreg.flow.study.areas import TestArea
from seisreg.flow.study.evaluator import Evaluator
from seisreg.flow.study.statics import solve_corrections
from seisreg.flow.study.troubles import Troubles
from seisreg.steps import moves
from seisreg.steps.pipeline import Pipeline
from seisreg.validation import policy
from seisreg.validation.scoring import Gain
from seisreg.validation.search import Move, margin

BY_STATION = frozenset(step.name for step in STATION_STEPS)


class Conditioner:
    """Proposes the steps that the job leaves open, and solves the stations for those that it demands."""

    def __init__(self, evaluator: Evaluator, condition: Condition, troubles: Troubles | None) -> None:
        self.evaluator = evaluator
        self.condition = condition
        self.troubles = troubles
        self._stations_tried = False
        self._tried: set[str] = set()

    def with_demanded(self, current: Pipeline) -> Pipeline:
        """Return the pipeline with the steps by station that the job demands, and any that prove themselves too."""
        if not (demanded := BY_STATION & self.condition.demanded):
            return current
        return self._solved(current, demanded | BY_STATION & self._suspected(demanded), None)[0]

    def station_moves(self, current: Pipeline) -> moves.Moves:
        """Return the move to statics and gains, which are solved once, over the whole survey."""
        wanted = BY_STATION & self._suspected(set())
        if self._stations_tried or not wanted:
            return []
        corrected, proof = self._solved(current, wanted, self.troubles)
        if names := [step.name for step in STATION_STEPS if step.name in corrected.condition.demanded]:
            reached_db = self.evaluator.score_db(corrected)
            if reached_db < policy.USELESS_TRIAL_DB:
                proof = Gain(reached_db - self.evaluator.score_db(current), 0.0)
        return [Move(" and ".join(names or sorted(wanted)), corrected, policy.STEP_GAIN_DB, proof=proof)]

    def trace_moves(self, current: Pipeline) -> moves.Moves:
        """Return the move to the next step by trace whose trouble shows, with what it gains there."""
        if self.troubles and BY_STATION & current.condition.demanded and not self.troubles.cells.corrections:
            # Noise and bad traces may show that the statics hid.
            self.troubles = Troubles.scan(
                self.evaluator.each,
                self.evaluator.plan_for(current),
                (self.condition.open | current.condition.demanded) - BY_STATION,
                self.evaluator.journal,
            )
        suspected = self._suspected(current.condition.demanded) - BY_STATION
        steps = [step for step in STEPS if step.needs_pilot and step.name in suspected]
        names = {step.name for step in steps}
        if not self.troubles or not names - self._tried:
            return []
        cell = self._worst_cell(self.troubles, names)
        base = current if self._tried else self._piloted(current)
        if not (trials := self.evaluator.trials_if_any(base, names, cell)):
            return []
        self.evaluator.alongside = frozenset(() if cell else names)
        found = []
        for step in (step for step in steps if step.name not in self._tried):
            self._tried.add(step.name)
            candidate = base.with_steps(base.condition.demanded | {step.name})
            trials.run([base, candidate])
            proof = trials.score(candidate).over(trials.score(base))
            found.append(Move(step.doing, candidate, policy.STEP_GAIN_DB, proof=proof))
            if margin(proof, policy.STEP_GAIN_DB) > 0:
                break  # the next step is judged with this one
        return found

    def _worst_cell(self, troubles: Troubles, names: Set[str]) -> TestArea | None:
        """Return the cell in which to judge these steps, or None if their trouble is in the first test area too."""
        symptoms = troubles.worst(names)
        if symptoms[self.evaluator.areas[0].cell_in(troubles.cells)] <= 1 < symptoms.max():
            return TestArea.of_cell(troubles.cells, int(symptoms.argmax()))
        return None

    def _solved(self, current: Pipeline, wanted: Set[str], scan: Troubles | None) -> tuple[Pipeline, Gain]:
        """Return the pipeline with those of the `wanted` steps that are demanded or proved, and the best proof."""
        self._stations_tried = True
        piloted = self._piloted(current)
        plan = self.evaluator.plan_for(piloted)
        recorded = self.evaluator.areas[0].recorded
        found = solve_corrections(
            self.evaluator.each, plan, recorded, wanted, self.condition.demanded, scan, self.evaluator.journal
        )
        self.evaluator.corrections = found.corrections
        return piloted.with_steps(current.condition.demanded | found.steps), found.proof

    def _piloted(self, current: Pipeline) -> Pipeline:
        """Return the pipeline with a pilot that uses reciprocity if the method does."""
        if current.pilot and current.pilot.reciprocal == current.method.reciprocal:
            return current
        return self.evaluator.workers(current).ask(moves.pilot_of, current)

    def _suspected(self, in_use: Set[str]) -> set[str]:
        """Return the open steps whose trouble shows, or comes with that of one in use."""
        found = self.troubles.suspected if self.troubles else set()
        found |= {name for step in STEPS if step.name in found | in_use for name in step.also_try}
        return found & self.condition.open

"""Forward selection under one rule: a move is taken if its gain exceeds its standard error and a charge for its cost.

Moves are raced on a few of the withheld traces first, and only those that may yet win are scored on the rest.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Generic, Protocol, TypeVar

import numpy as np

from seisreg.validation.scoring import Gain, Score

Candidate = TypeVar("Candidate")
Tried = TypeVar("Tried", contravariant=True)

LEAST_GAIN_DB = 0.1  # less is not worth the risk that the trial differs from the job
DB_PER_DOUBLING = {"standard": 0.5, "high": 0.05}  # of the job's cost
RACED = 4  # a race is held on about one in so many of the withheld traces
GOOD_DB = {
    "standard": 30.0,
    "high": 60.0,
}  # the nearer a score is to this, the less there is to gain, and the less is spent on trying


def margin(gain: Gain, charge_db: float = 0.0) -> float:
    """The rule: a move is taken if this is above zero."""
    return gain.db - gain.standard_error - LEAST_GAIN_DB - charge_db


class Trials(Protocol[Tried]):
    """What a search needs of its trials. Costs are in core-seconds, and are known before anything runs."""

    def run(self, candidates: Sequence[Tried], racing: Tried | None = None) -> None:
        """Predict all withheld traces, or only the few on which they race a candidate that has been run."""

    def trial_cost(self, candidate: Tried, racing: Tried | None = None) -> float:
        """Of what `run` has yet to do."""

    def job_cost(self, candidates: Sequence[Tried]) -> float:
        """Of a job that runs them all."""

    def score(self, candidate: Tried, like: Tried | None = None) -> Score:
        """On the traces that it has predicted, or on those that another has."""


@dataclass
class Search(Generic[Candidate]):
    trials: Trials[Candidate]
    budget: float  # core-seconds; with no limit, every move is tried however good the score
    quality: str
    spent: float = 0.0
    _paid: dict[Candidate, float] = field(default_factory=dict)

    def charge(self, before: Sequence[Candidate], after: Sequence[Candidate]) -> float:
        """In dB. A cheaper job earns as much."""
        return DB_PER_DOUBLING[self.quality] * float(
            np.log2(self.trials.job_cost(after) / self.trials.job_cost(before))
        )

    def margin(self, current: Candidate, move: Candidate) -> float:
        return margin(self._gain(current, move), self.charge([current], [move]))

    def improved(self, current: Candidate, moves: Sequence[Candidate], handicap_db: float = 0.0) -> Candidate:
        """The winner of a race, if the rule takes it. `handicap_db` is a loss that the trials cannot show."""
        for move in self.raced(current, moves, handicap_db + LEAST_GAIN_DB, most=1):
            if self.margin(current, move) > handicap_db:
                self.spent -= self._paid.pop(move)  # it has paid for its trial, so a search that gains goes on
                return move
        return current

    def raced(
        self, current: Candidate, moves: Sequence[Candidate], needed_db: float, most: int | None = None
    ) -> list[Candidate]:
        """The moves that may gain so much, scored on all withheld traces. The cheapest start first."""
        self.trials.run([current])
        reached = self.trials.score(current).noise_free_db / GOOD_DB[self.quality] if self.budget < np.inf else 0
        if not (room := float(np.clip(1 - reached, 0, 1))):
            return []
        starters = sorted(moves, key=lambda move: self.trials.trial_cost(move, current))
        starters = self._run(starters, current, room * self.budget)
        gains = [self._gain(current, move) for move in starters]
        hopes = [
            gain.db - self.charge([current], [move]) - needed_db for gain, move in zip(gains, starters, strict=True)
        ]
        finalists = [starters[n] for n in np.argsort(hopes)[::-1][:most] if hopes[n] > 0]
        # A move that has already won its race by the rule will be needed whole, whatever is left of the budget.
        won = [move for move in finalists[:1] if self.margin(current, move) > max(needed_db, 0)]
        self._run(won, None, np.inf)
        return self._run(finalists, None, min(RACED * room, 1) * self.budget)

    def _gain(self, current: Candidate, move: Candidate) -> Gain:
        return self.trials.score(move).over(self.trials.score(current, like=move))

    def _run(self, moves: Sequence[Candidate], racing: Candidate | None, allowance: float) -> list[Candidate]:
        """In their order, those that keep all that was spent within the allowance."""
        paid = []
        for move in moves:
            cost = self.trials.trial_cost(move, racing)
            if not cost or self.spent + cost <= allowance:
                self.spent += cost
                self._paid[move] = self._paid.get(move, 0.0) + cost
                paid.append(move)
        self.trials.run(paid, racing)
        return paid

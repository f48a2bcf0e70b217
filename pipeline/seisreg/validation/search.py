"""The study's loop: proposers offer moves, and one rule takes them until none wins.

A move is taken if its gain exceeds its standard error and a charge for its cost. Moves are raced on a few of the
withheld traces first, and only one that may yet win is scored on the rest.
"""

from __future__ import annotations

import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Generic, Protocol, TypeVar

import numpy as np

from seisreg.settings import Settings
from seisreg.validation import policy
from seisreg.validation.scoring import Gain, Score

log = logging.getLogger(__name__)
Candidate = TypeVar("Candidate")
Tried = TypeVar("Tried", contravariant=True)


@dataclass(frozen=True)
class Move(Generic[Candidate]):
    what: str  # in words that follow "try"
    candidate: Candidate
    needed_db: float = 0.0  # a loss that the trials cannot show
    is_vital: bool = False  # it is tried whatever the budget and the score
    proof: Gain | None = None  # from a blind test of its own, where its trouble is; it then needs no trial


class Decision(Settings):
    move: str
    gain_db: float
    standard_error_db: float
    needed_db: float  # beyond that error
    cost: float  # of the job with the move, over that without
    taken: bool

    def __str__(self) -> str:
        cost = f", at {self.cost:.2g} times the cost" if abs(self.cost - 1) > 0.05 else ""
        return (
            f"{'Taken' if self.taken else 'Refused'}: {self.move}. It gained {self.gain_db:+.1f} ± "
            f"{self.standard_error_db:.1f} dB{cost}, and needed {self.needed_db:+.1f}."
        )


class Trials(Protocol[Tried]):
    """What a search needs of its trials. Costs are in core-seconds, and are known before anything runs."""

    def run(self, candidates: Sequence[Tried], racing: Tried | None = None) -> None:
        """Predict all withheld traces, or only the few on which they race a candidate that has been run."""

    def trial_cost(self, candidate: Tried, racing: Tried | None = None) -> float:
        """Return the cost of what `run` has yet to do."""

    def job_cost(self, candidate: Tried) -> float:
        """Return the cost of the job that it would run."""

    def score(self, candidate: Tried, like: Tried | None = None) -> Score:
        """Return its score on the traces that it has predicted, or on those that another has."""


def margin(gain: Gain, needed_db: float = 0.0) -> float:
    """Return by how much a gain meets the rule. A move is taken if this is above zero."""
    return gain.db - gain.standard_error - policy.LEAST_GAIN_DB - needed_db


def search(
    start: Candidate,
    proposers: Sequence[Callable[[Candidate], Sequence[Move[Candidate]]]],
    trials_of: Callable[[Candidate], Trials[Candidate]],
    quality: str,
) -> tuple[Candidate, list[Decision]]:
    """Return the candidate that no move improves, and what was decided on the way.

    A proposer is asked until it has no winner, and again once the others have gained enough to change its mind. Until
    then, a move that has plainly lost is not tried again.
    """
    current = start
    held = {start}
    decisions: list[Decision] = []
    gained_db = 0.0
    asked_at = [-np.inf] * len(proposers)
    while due := [number for number, then in enumerate(asked_at) if gained_db - then >= policy.RETRY_DB]:
        for number in due:
            hopeless: set[str] = set()
            while moves := [
                m for m in proposers[number](current) if m.candidate not in held and m.what not in hopeless
            ]:
                judged = judge(current, moves, trials_of, quality)
                decisions += judged.values()
                if not (winner := next((move for move, decision in judged.items() if decision.taken), None)):
                    break
                hopeless |= {one.move for one in judged.values() if one.gain_db + one.standard_error_db < 0}
                current = winner.candidate
                held.add(current)
                gained_db += max(judged[winner].gain_db, 0)
            asked_at[number] = gained_db
    return current, decisions


def judge(
    current: Candidate,
    moves: Sequence[Move[Candidate]],
    trials_of: Callable[[Candidate], Trials[Candidate]],
    quality: str,
) -> dict[Move[Candidate], Decision]:
    """Return a decision on each move that was tried. At most one is taken."""
    found = {move: _decision(move, move.proof, 1.0, quality) for move in moves if move.proof}
    if unproved := [move for move in moves if not move.proof]:
        found |= _raced(current, unproved, trials_of(current), quality)
    best = max(found, key=lambda move: (found[move].taken, _hope(found[move])), default=None)
    return {move: one if move == best else one.model_copy(update={"taken": False}) for move, one in found.items()}


def _raced(
    current: Candidate, moves: list[Move[Candidate]], trials: Trials[Candidate], quality: str
) -> dict[Move[Candidate], Decision]:
    """Return decisions on the moves that the budget pays for. Only one that was scored whole can be taken."""

    def decided(move: Move[Candidate]) -> Decision:
        gain = trials.score(move.candidate).over(trials.score(current, like=move.candidate))
        return _decision(move, gain, trials.job_cost(move.candidate) / trials.job_cost(current), quality)

    trials.run([current])
    room = float(np.clip(1 - trials.score(current).noise_free_db / policy.GOOD_DB[quality], 0, 1))
    budget = trials.job_cost(current) * policy.BUDGETS[quality]
    budget = np.sqrt(budget * min(budget, policy.FULL_BUDGET))
    allowed = max(room * budget, policy.LEAST_BUDGET) if room else 0.0
    starters = []
    spent = 0.0
    for move in sorted(moves, key=lambda move: trials.trial_cost(move.candidate, current)):
        cost = trials.trial_cost(move.candidate, current)
        if move.is_vital or spent + cost < allowed:
            starters.append(move)
            spent += cost
    if not starters:
        return {}
    log.info("study: trying %s", "; ".join(move.what for move in starters))
    trials.run([move.candidate for move in starters], current)
    raced = {move: decided(move) for move in starters}
    found = {move: decision.model_copy(update={"taken": False}) for move, decision in raced.items()}
    best = max(starters, key=lambda move: _hope(raced[move]))
    # A move that has won its race by the rule will be needed whole, whatever is left of the budget.
    is_affordable = spent + trials.trial_cost(best.candidate) <= min(policy.RACED * allowed, budget)
    if _hope(raced[best]) > 0 and (is_affordable or raced[best].taken or best.is_vital):
        trials.run([best.candidate])
        found[best] = decided(best)
    return found


def _decision(move: Move[Candidate], gain: Gain, cost: float, quality: str) -> Decision:
    doublings = max(float(np.log2(cost)), 0.0)  # a saving buys no loss of fidelity
    needed_db = move.needed_db + policy.DB_PER_DOUBLING[quality] * doublings
    return Decision(
        move=move.what,
        gain_db=round(gain.db, 2),
        standard_error_db=round(gain.standard_error, 2),
        needed_db=round(needed_db + policy.LEAST_GAIN_DB, 2),
        cost=round(cost, 2),
        taken=margin(gain, needed_db) > 0,
    )


def _hope(decision: Decision) -> float:
    return decision.gain_db - decision.needed_db

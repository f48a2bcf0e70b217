"""The study's loop, on made-up scores."""

from dataclasses import dataclass, field

import numpy as np
import pytest

from seisreg.validation.scoring import Gain, Score
from seisreg.validation.search import Move, search

COUNT = 400


@dataclass
class Known:
    """Candidates are names, with a known Q and cost. A race sees a quarter of the traces, for a quarter of the cost."""

    table: dict
    done: dict = field(default_factory=dict)

    def run(self, candidates, racing=None):
        for name in candidates:
            self.done[name] = max(self.done.get(name, 0), 0.25 if racing else 1)

    def trial_cost(self, name, racing=None):
        return self.table[name][1] * max((0.25 if racing else 1) - self.done.get(name, 0), 0)

    def job_cost(self, name):
        return self.table[name][1]

    def score(self, name, like=None):
        count = int(COUNT * self.done[like or name])
        errors = np.random.default_rng(list(self.table).index(name)).uniform(0.9, 1.1, count)
        return Score(np.ones(count), errors * 10 ** (-self.table[name][0] / 10), np.arange(count) // 4)


def searched(trials, *proposers, quality="standard"):
    return search(next(iter(trials.table)), proposers, lambda _: trials, quality)


def offering(*names, **options):
    return lambda _: [Move(name, name, **options) for name in names]


@pytest.mark.parametrize(
    ("q", "cost", "quality", "taken"),
    [
        (12.0, 1, "standard", True),
        (10.05, 1, "standard", False),
        (10.5, 3, "standard", False),
        (10.5, 3, "high", True),
        (9.8, 0.25, "standard", False),
    ],
)
def test_a_move_must_outweigh_its_doubt_and_its_cost(q, cost, quality, taken):
    best, (decision,) = searched(Known({"now": (10, 1), "move": (q, cost)}), offering("move"), quality=quality)
    assert (best == "move") is taken is decision.taken
    assert decision.gain_db == pytest.approx(q - 10, abs=0.1)
    assert str(decision).startswith("Taken: move" if taken else "Refused: move")


def test_the_hopeless_only_race_and_what_the_budget_cannot_pay_never_runs():
    trials = Known({"now": (10, 1), "hopeless": (2, 1), "good": (13, 2), "costly": (30, 1000)})
    assert searched(trials, offering("costly", "hopeless", "good"))[0] == "good"
    assert trials.done == {"now": 1, "hopeless": 0.25, "good": 1}


def test_a_move_that_wins_its_race_is_finished_beyond_the_budget():
    trials = Known({"now": (10, 1), "better": (18, 5)})
    assert searched(trials, offering("better"))[0] == "better"
    assert trials.done["better"] == 1


@pytest.mark.parametrize("is_vital", [False, True])
def test_at_a_good_score_only_a_vital_move_is_tried(is_vital):
    trials = Known({"now": (35, 1), "better": (40, 1)})
    assert (searched(trials, offering("better", is_vital=is_vital))[0] == "better") is is_vital


@pytest.mark.parametrize(("proof", "taken"), [(Gain(3, 0.5), True), (Gain(3, 2.5), False)])
def test_a_move_with_a_proof_of_its_own_needs_no_trial(proof, taken):
    trials = Known({"now": (10, 1)})
    assert (searched(trials, offering("step", needed_db=1, proof=proof))[0] == "step") is taken
    assert not trials.done


@pytest.mark.parametrize(("with_statics", "ends_at"), [(16, "flat+statics"), (13, "raw+statics")])
def test_an_early_choice_is_undone_once_a_later_one_has_gained_enough(with_statics, ends_at):
    table = {"flat+none": (8, 1), "raw+none": (11, 1), "raw+statics": (with_statics, 1), "flat+statics": (22, 1)}

    def flattening(current):
        way, statics = current.split("+")
        return offering(f"{'raw' if way == 'flat' else 'flat'}+{statics}")(current)

    def statics(current):
        return offering(f"{current.split('+')[0]}+statics")(current)

    assert searched(Known(table), flattening, statics)[0] == ends_at


def test_a_move_that_plainly_lost_is_not_raced_again_after_another_wins():
    trials = Known({"now": (10, 1), "worse": (8, 1), "better": (11, 1), "worse again": (9, 1)})

    def variants(current):
        return [Move("a longer patch", "worse" if current == "now" else "worse again"), Move("a shorter", "better")]

    assert searched(trials, variants)[0] == "better"
    assert "worse again" not in trials.done

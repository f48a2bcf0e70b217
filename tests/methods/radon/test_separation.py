import numpy as np
import pytest

from seisreg.signal.axis import TimeAxis
from seisreg.signal.quality import quality_db
from tests.methods.radon import scenes
from tests.methods.radon.scenes import cmp, event, run, shot

OFFSETS = 100 + 40.0 * np.arange(60) + np.random.default_rng(0).normal(0, 5, 60)
DEMULTIPLE = {"name": "radon-parabolic", "reject": {"moveout_ms": [50, None]}, "reference_offset": 2460}


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_a_moveout_cut_removes_multiples_and_keeps_primaries(seed):
    primaries, multiples = scenes.primaries_and_multiples(seed, OFFSETS)
    kept = run(DEMULTIPLE, primaries + multiples, cmp(OFFSETS))
    assert quality_db(primaries, kept) > 30
    assert quality_db(multiples, primaries + multiples - kept) > 30


def test_the_sparse_solve_separates_better_than_least_squares_and_that_than_the_stack():
    primaries, multiples = scenes.primaries_and_multiples(1, OFFSETS)
    sparse, plain, stack = (
        quality_db(primaries, run(DEMULTIPLE | {"solver": solver}, primaries + multiples, cmp(OFFSETS)))
        for solver in ("sparse", "least-squares", "stack")
    )
    assert sparse - 10 > plain > stack + 5
    assert plain > 14


def test_both_parts_can_be_written_where_nothing_was_recorded():
    primaries, multiples = scenes.primaries_and_multiples(1, OFFSETS)
    new = np.arange(60) % 3 == 1
    for write, truth in (("kept", primaries), ("removed", multiples)):
        part = run(DEMULTIPLE | {"write": write}, (primaries + multiples)[~new], cmp(OFFSETS[~new]), cmp(OFFSETS))
        assert quality_db(truth[new], part[new]) > 22
        assert quality_db(truth[~new], part[~new]) > 22


def test_reject_leaves_what_the_model_cannot_explain_and_keep_does_not():
    primaries, multiples = scenes.primaries_and_multiples(1, OFFSETS)
    noise = np.random.default_rng(1).normal(0, 0.05, primaries.shape)
    keeping = DEMULTIPLE | {"reject": None, "keep": {"moveout_ms": [None, 50]}}
    rejected, kept = (run(method, primaries + multiples + noise, cmp(OFFSETS)) for method in (DEMULTIPLE, keeping))
    assert quality_db(primaries + noise, rejected) > quality_db(primaries, rejected) + 6
    assert quality_db(primaries, kept) > quality_db(primaries + noise, kept) + 3


@pytest.mark.parametrize("solver", ["sparse", "least-squares"])
def test_a_cut_can_be_limited_in_time(solver):
    early, late = (event(time + 0.15 * (OFFSETS / 2460) ** 2) for time in (0.3, 1.0))
    method = DEMULTIPLE | {"solver": solver, "reject": {"moveout_ms": [50, None], "time_ms": [800, None]}}
    assert quality_db(early, run(method, early + late, cmp(OFFSETS))) > 15
    assert quality_db(early[1::4], run(method, early + late, cmp(OFFSETS), cmp(OFFSETS[1::4] + 1))) > 15


def test_a_mute_stays_and_does_not_turn_primaries_into_multiples():
    primaries, multiples = scenes.primaries_and_multiples(1, OFFSETS)
    live = scenes.AXIS.times > (OFFSETS[:, None] - 600) / 2200
    kept = run(DEMULTIPLE, (primaries + multiples) * live, cmp(OFFSETS))
    assert not kept[~live].any()
    assert quality_db(primaries * live, kept) > 20


@pytest.mark.parametrize("name", ["radon-local", "radon-linear"])
def test_aliased_ground_roll_goes_on_both_sides_of_the_shot(name):
    x = 20.0 * np.arange(-40, 41)
    reflections, roll = scenes.reflections_and_ground_roll(x)
    kept = run({"name": name, "keep": {"slowness": [-0.8, 0.8]}}, reflections + roll, shot(x))
    assert quality_db(roll, roll + kept - reflections) > 18  # every error is counted as ground roll left behind
    assert quality_db(reflections, kept) > 12


def test_ground_roll_of_a_3d_shot_is_cut_by_its_true_slowness():
    offsets = scenes.receiver_patch(1, lines=3, stations=60, spacing=(20, 250))
    reflections, roll = scenes.reflections_and_ground_roll(np.hypot(*offsets.T))
    kept = run({"name": "radon-linear", "reject": {"slowness": [0.8, None]}}, reflections + roll, shot(offsets))
    assert quality_db(roll, roll + kept - reflections) > 20


def test_two_parabolas_need_the_sparse_solve():
    x, axis = 20.0 * np.arange(-10, 11), TimeAxis(128, 0.004)
    gentle, steep = (event(0.2 + moveout * (x / 200) ** 2, axis=axis) for moveout in (0.02, 0.08))
    method = {"name": "radon-local", "shape": "parabolic", "reference_offset": 200}

    def score(solver, truth, **more):
        return quality_db(truth, run(method | {"solver": solver} | more, gentle + steep, shot(x), axis=axis))

    assert score("sparse", gentle, keep={"moveout_ms": [None, 50]}) > 20
    assert score("sparse", steep, keep={"moveout_ms": [50, None]}) > 20
    assert score("least-squares", gentle, keep={"moveout_ms": [None, 50]}) < 10
    assert min(score(solver, gentle + steep) for solver in ("sparse", "least-squares")) > 20


def test_the_asymptote_shift_tells_a_diffraction_from_reflections():
    positions = shot(25.0 * np.arange(-40, 41))
    diffraction = scenes.model_traces(scenes.HYPERBOLAS[2:], positions, scenes.AXIS, 18)
    kept = run({"name": "radon-stolt", "keep": {"shift_ms": [150, None]}}, scenes.hyperbolas(positions), positions)
    assert quality_db(diffraction, kept) > 15

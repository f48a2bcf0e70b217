import numpy as np
import pytest

from seisreg.geometry.positions import Positions
from seisreg.methods.protocol import Window
from seisreg.methods.radon.spread import Band, Spread, slope_range
from seisreg.methods.radon.transforms.hyperbolas import find_pairs
from seisreg.methods.registry import method_from
from seisreg.methods.wrap import apply_method
from seisreg.signal.axis import TimeAxis
from seisreg.signal.quality import quality_db
from tests.methods.radon import scenes
from tests.methods.radon.scenes import AXIS, cmp, event, hyperbolas, run, shot

NAMES = ["radon-linear", "radon-parabolic", "radon-stolt", "radon-local"]
SHORT = TimeAxis(220, 0.004)


def spread_of(traces, x):
    return Spread(traces, np.ones(len(x), "f4"), x, AXIS, Band.of(traces, AXIS.interval))


def fill(method, recorded, wanted, axis=AXIS, frequency=18):
    """Q at the wanted positions, for the hyperbolas."""
    traces = run(method, hyperbolas(recorded, axis, frequency), recorded, wanted, axis)
    return quality_db(hyperbolas(wanted, axis, frequency), traces)


# Where two events cross, some frequency has both on one wavenumber. Only a model that is sparse in time parts them.
@pytest.mark.parametrize(("name", "floor"), [("radon-linear", 12), ("radon-local", 20)])
def test_aliased_crossing_dips_are_interpolated(name, floor):
    def model(x):
        return event(0.2 + 7e-4 * x) + event(1.1 - 5e-4 * x, 0.7) + event(0.6 + 0 * x, -0.5)

    x = 40.0 * np.arange(30)  # the steepest event aliases from 18 Hz
    assert quality_db(model(x[1:] - 20), run(name, model(x), shot(x), shot(x[1:] - 20))) > floor


def test_the_range_of_slopes_holds_beyond_aliasing_and_under_noise():
    x = 40.0 * np.arange(30)
    traces = event(0.2 + 9e-4 * x) + event(1.1 - 3e-4 * x) + np.random.default_rng(0).normal(0, 0.1, (30, 400))
    low, high = slope_range(spread_of(traces.astype("f4"), x))
    assert -7e-4 < low < -3e-4
    assert 9e-4 < high < 13e-4


@pytest.mark.parametrize(
    ("settings", "floor"), [({}, 27), ({"quality": "high"}, 27), ({"solver": "least-squares"}, 8)], ids=str
)
def test_parabolas_at_irregular_offsets(settings, floor):
    x = np.sort(np.random.default_rng(2).uniform(50, 2400, 90))
    truth, new = sum(scenes.primaries_and_multiples(4, x)), np.arange(90) % 2 == 1
    filled = run({"name": "radon-parabolic", **settings}, truth[~new], cmp(x[~new]), cmp(x[new]))
    assert quality_db(truth[new], filled) > floor


def test_high_quality_widens_the_patches_for_noise():
    x = 30.0 * np.arange(1, 81)
    truth = sum(scenes.primaries_and_multiples(4, x))
    noisy = truth + np.random.default_rng(0).normal(0, 0.5 * truth.std(), truth.shape)
    standard, high = (
        quality_db(truth, run({"name": "radon-parabolic", "quality": quality}, noisy, cmp(x)))
        for quality in ("standard", "high")
    )
    assert high - 1 > standard > quality_db(truth, noisy) + 4


def test_velocities_and_shifts_are_found():
    positions = shot(60.0 * np.arange(-18, 19))
    traces = hyperbolas(positions)
    pairs = find_pairs(spread_of(traces, positions.offset[:, :1]), 7e-4, None, None, 6)
    for truth in ((1600, 0), (2100, 0), (1600, np.hypot(0.275, np.hypot(300, 60) / 1600))):
        assert (np.abs(pairs - truth) < [50, 0.04]).all(axis=1).any()
    assert len(pairs) <= 4


def test_stolt_at_irregular_positions_beats_the_same_traces_snapped_to_a_grid():
    x = 50.0 * np.arange(-20, 21)
    moved, wanted = shot(x + np.random.default_rng(3).uniform(-22, 22, len(x))), shot(x[1:] - 25)
    snapped = run("radon-stolt", hyperbolas(moved), shot(x), wanted)
    assert fill("radon-stolt", moved, wanted) > 24
    assert quality_db(hyperbolas(wanted), snapped) < 12


@pytest.mark.parametrize("given", [{"velocities": [1600, 2100]}, {"velocities": [1600, 2100], "shifts_ms": [0, 335]}])
def test_stolt_with_given_values_and_a_recording_delay(given):
    x = 50.0 * np.arange(-16, 17)
    assert fill({"name": "radon-stolt", **given}, shot(x), shot(x[1:] - 25), TimeAxis(250, 0.004, 0.2)) > 22


def test_stolt_makes_a_missing_receiver_line_of_a_3d_shot():
    offsets = scenes.receiver_patch(1, lines=7, stations=14, spacing=(50, 90))
    new = np.arange(len(offsets)) // 14 == 4
    assert fill("radon-stolt", shot(offsets[~new]), shot(offsets[new]), SHORT, 12) > 20


def test_stolt_goes_line_by_line_when_two_axes_would_not_fit(monkeypatch):
    monkeypatch.setattr("seisreg.methods.radon.solver.MOST_CELLS", 0)
    offsets = scenes.receiver_patch(1, lines=2, stations=41, spacing=(25, 200), scatter=1)
    new = np.arange(len(offsets)) % 41 % 2 == 1
    assert fill("radon-stolt", shot(offsets[~new]), shot(offsets[new]), SHORT) > 18


@pytest.mark.parametrize(("name", "floor"), [("radon-linear", 17), ("radon-local", 17), ("radon-parabolic", 11)])
def test_a_3d_shot_is_filled_line_by_line(name, floor):
    offsets = scenes.receiver_patch(1, lines=3, stations=49, spacing=(15, 150), scatter=2)
    new = np.arange(len(offsets)) % 49 % 3 == 1
    assert fill({"name": name, "gather": "shot"}, shot(offsets[~new]), shot(offsets[new]), SHORT) > floor


def test_gathers_of_one_window_stay_apart():
    x = 25.0 * np.arange(1, 25)

    def survey(offsets):
        ends = [np.c_[station + offsets, 0 * offsets, station + 0 * offsets, 0 * offsets] for station in (0, 25)]
        traces = [event(0.3 + 3e-4 * offsets), event(0.9 - 2e-4 * offsets, 1e-6)]
        return Positions.from_table(np.vstack(ends)), np.vstack(traces)

    (recorded, traces), (wanted, truth) = survey(x), survey(x[1:] - 10)
    filled = run({"name": "radon-linear", "gather": "receiver"}, traces, recorded, wanted)
    assert min(quality_db(truth[part], filled[part]) for part in (slice(23), slice(23, None))) > 25


def test_without_reciprocity_the_sides_of_a_cmp_gather_may_differ():
    def model(x):
        return event(0.5 + np.where(x > 0, 1e-7, -5e-8) * x**2)

    x = 40.0 * np.arange(-25, 26) + 7
    scores = [
        quality_db(
            model(x[1:] - 20), run({"name": "radon-parabolic", "reciprocity": on}, model(x), cmp(x), cmp(x[1:] - 20))
        )
        for on in (False, True)
    ]
    assert scores[0] > 25 > 10 > scores[1]


@pytest.mark.parametrize("name", NAMES)
def test_starved_gathers_give_finite_traces_of_a_sane_size(name):
    axis, random = TimeAxis(40, 0.004), np.random.default_rng(0)
    for x in ([100.0], [100, 100, 100, 100], [50, 100], [0, 50, 100], [-50, -50, 50, 50, 50], [0, 1, 2, 3, 900]):
        for scale in (0, 1e-25, 1e25):
            traces = scale * random.standard_normal((len(x), 40))
            wanted = shot(np.array([-200.0, 75, 1000]))
            filled = run({"name": name, "gather": "shot"}, traces, shot(np.array(x, float)), wanted, axis)
            assert np.abs(filled).max() <= 5 * np.abs(traces).max()


def test_weak_events_survive_the_sparse_solve_beside_far_stronger_ones():
    def model(x):
        weak = sum(event(t0 + 1e-4 * x * (-1) ** n) for n, t0 in enumerate(np.arange(0.3, 1.5, 0.13)))
        return weak + event(0.1 + 2e-4 * x, 500 * np.exp(-x / 100))

    x = 25.0 * np.arange(48)
    found = run("radon-local", model(x), shot(x), shot(x[1:] - 12.5))
    assert quality_db(model(x[1:] - 12.5)[:, 150:], found[:, 150:]) > 15


@pytest.mark.parametrize("name", ["radon-linear", "radon-local", "radon-stolt"])
def test_a_noisy_trace_counts_by_its_weight(name):
    x, noisy = 20.0 * np.arange(-24, 24), np.arange(48) % 4 == 1
    traces, wanted = hyperbolas(shot(x), SHORT), shot(x[2:-2] + 10)
    traces[noisy] += np.random.default_rng(0).normal(0, 0.5, traces[noisy].shape)

    def score(weights):
        window = Window(traces, shot(x), wanted, SHORT, (12.5, 12.5), weights=weights)
        return quality_db(hyperbolas(wanted, SHORT), apply_method(method_from(name), window).traces)

    assert score(np.where(noisy, 1e-3, 1).astype("f4")) > score(None) + 3


def test_stolt_keeps_weak_events_beside_a_far_stronger_zone(monkeypatch):
    def model(x):
        return hyperbolas(shot(x)) + event(0.05 + np.abs(x) / 1500, 1000 * np.exp(-((x / 100) ** 2)), frequency=18)

    x = 20.0 * np.arange(-40, 41)
    wanted = x[1:] - 10
    found, far = run("radon-stolt", model(x), shot(x), shot(wanted)), np.abs(wanted) > 400
    monkeypatch.setattr("seisreg.methods.radon.fits.smooth_gain", lambda *_: lambda at: np.float32(1))
    unlevelled = run("radon-stolt", model(x), shot(x), shot(wanted))
    assert quality_db(model(wanted)[far], found[far]) > max(quality_db(model(wanted)[far], unlevelled[far]) + 20, 3)

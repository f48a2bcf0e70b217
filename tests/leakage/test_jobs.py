"""Whole jobs on a noisy line with diffractors that the method alone smooths away."""

import numpy as np
import pytest

import seisreg
from seisreg.signal.axis import TimeAxis
from seisreg.signal.quality import quality_db
from seisreg.synthetic.earth import Reflector, guide_velocity, model_traces
from tests.flow.study.jobs import listed_job, on_line, run

AXIS = TimeAxis(180, 0.004)
SHOT, CHANNEL = np.divmod(np.arange(130 * 48), 48)
LINE = on_line(12.5 * SHOT, 12.5 * (SHOT + CHANNEL) + 25)
LOST = (np.random.default_rng(0).random(130) < 0.15)[SHOT] & (SHOT > 20) & (SHOT < 110)
BEDS = [
    Reflector(t0=t0, velocity=guide_velocity(t0), amplitude=(-1) ** n)
    for n, t0 in enumerate(np.arange(0.25, 0.65, 0.07))
]
POINTS = [
    Reflector(t0=t0, velocity=guide_velocity(t0), amplitude=0.15, point=(0.6 * along, 0.8 * along))
    for t0, along in ((0.35, 700), (0.43, 1000), (0.5, 1250))
]
CLEAN, FEATURE = model_traces(BEDS + POINTS, LINE, AXIS), model_traces(POINTS, LINE, AXIS)
NOISY = CLEAN + np.random.default_rng(1).normal(0, 0.35, CLEAN.shape).astype("f4")


def share(found, rows=LOST):
    return 1 + np.vdot(found - CLEAN[rows], FEATURE[rows]) / np.vdot(FEATURE[rows], FEATURE[rows])


def job_in(folder, **changes):
    return listed_job(folder, LINE[~LOST], NOISY[~LOST], AXIS, LINE[LOST], **changes)


@pytest.fixture(scope="module")
def smooth(tmp_path_factory, client):
    return run(job_in(tmp_path_factory.mktemp("smooth"), method={"name": "alft6d", "preserve": False}), client)[0]


@pytest.mark.parametrize(
    "changes",
    [{"method": "alft6d"}, {"method": {"name": "alft6d", "window_bins": 40}}, {"with_velocity": False}],
    ids=["named", "small windows", "auto without a velocity"],
)
def test_diffractors_survive_at_no_cost_in_q(tmp_path, client, smooth, changes):
    found = run(job_in(tmp_path, **changes), client)[0]
    assert share(smooth) < 0.7
    assert share(found) == pytest.approx(1, abs=0.2)
    assert quality_db(CLEAN[LOST], found) > quality_db(CLEAN[LOST], smooth) - 0.5


def test_denoising_leaves_them_out_of_what_it_removes():
    options = {"interval": AXIS.interval, "velocity": np.column_stack([AXIS.times, guide_velocity(AXIS.times)])}
    method = {"name": "alft6d", "write": "removed"}
    removed = seisreg.reconstruct(NOISY, LINE.table, LINE.table, method=method, **options)
    assert share(NOISY - removed, slice(None)) == pytest.approx(1, abs=0.15)
    assert removed.var() == pytest.approx((NOISY - CLEAN).var(), rel=0.1)


def test_a_run_that_stops_between_its_tiles_resumes_to_the_same_samples(tmp_path, client, monkeypatch):
    from seisreg.flow.windows import returning

    monkeypatch.setattr("seisreg.flow.windows.tiles.SIDES", {True: (10.0, 10.0)})
    whole = run(job_in(tmp_path / "whole", method="alft6d"), client)[0]
    estimate, calls = returning.estimate_tile, []

    def failing(plan, tile, *rest):
        calls.append(tile)
        if tile == 1:
            raise seisreg.UserError("stopped")
        return estimate(plan, tile, *rest)

    job = job_in(tmp_path / "stopped", method="alft6d")
    with monkeypatch.context() as patch, pytest.raises(seisreg.UserError, match="stopped"):
        patch.setattr(returning, "estimate_tile", failing)
        run(job, client)
    assert 1 in calls
    np.testing.assert_array_equal(run(job, client)[0], whole)

"""What smooth models hide: faults, first arrivals, a bias, silent traces and a shallow sea floor."""

import numpy as np
import pytest

import seisreg
from seisreg.geometry.positions import Positions
from seisreg.signal.axis import TimeAxis
from seisreg.signal.quality import quality_db
from seisreg.synthetic.earth import Reflector, guide_velocity, model_traces, ricker
from tests.flow.study.jobs import on_line, scattered
from tests.models.faulted import SMALL_FAULTED

AXIS = TimeAxis(180, 0.004)
GUIDE = np.column_stack([[0, 2], guide_velocity(np.array([0, 2]))])
SHOT, CHANNEL = np.divmod(np.arange(14 * 48), 48)
LINE, LOST = on_line(25.0 * SHOT, 25.0 * (SHOT + CHANNEL) + 50), np.isin(SHOT, (3, 6, 10))
BEDS = [Reflector(t0=t0, velocity=guide_velocity(t0), dip=3) for t0 in (0.3, 0.45, 0.6)]


def on_the_line(traces, method, lost=LOST):
    given = traces[~lost], LINE[~lost].table, LINE[lost].table
    return seisreg.reconstruct(*given, interval=0.004, method=method, velocity=GUIDE)


def test_a_fault_a_channel_and_a_diffractor_survive():
    model, wanted = SMALL_FAULTED, scattered(400, side=250, longest_offset=800)
    given = model.traces(model.recorded), model.recorded.table, wanted.table
    found, truth = (
        seisreg.reconstruct(*given, interval=0.004, velocity=GUIDE) * model.mute(wanted),
        model.traces(wanted),
    )
    assert quality_db(truth, found) > 20
    assert model.surviving("channel", wanted, found, truth) == pytest.approx(1, abs=0.1)
    assert model.surviving("diffractor", wanted, found, truth) == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize(
    "method",
    ["alft6d", "crs", {"name": "neighbours", "gather": "offset"}, {"name": "radon-linear", "gather": "shot"}],
    ids=str,
)
def test_a_head_wave_before_the_first_reflection_comes_back(method):
    head = ricker(AXIS.times - 0.04 - LINE.distance[:, None] / 3400, 25).astype("f4")
    lost = np.random.default_rng(0).random(len(LINE)) < 0.2
    found = on_the_line(model_traces(BEDS, LINE, AXIS) + head, method, lost)
    early = AXIS.times < LINE[lost].distance[:, None] / 1850 - 0.05
    assert quality_db(head[lost] * early, found * early) > 15


@pytest.mark.parametrize("method", ["alft6d", "crs"])
def test_a_constant_bias_makes_no_event(method):
    traces = model_traces(BEDS, LINE, AXIS) + np.float32(0.2)
    error = on_the_line(traces, method) - traces[LOST]
    assert np.abs(error[:, 5:40]).max() < 0.05


def test_nearly_silent_traces_do_not_throw_crs():
    traces = model_traces([Reflector(t0=t0, velocity=guide_velocity(t0)) for t0 in (0.6, 0.66)], LINE, AXIS)
    assert 0 < np.abs(traces[-1]).max() < 1e-12
    assert quality_db(traces[LOST], on_the_line(traces, "crs")) > 30


def test_the_sea_floor_keeps_its_strength_at_zero_offset_between_sail_lines():
    sail, shot, cable, group = np.indices((3, 24, 4, 24)).reshape(4, -1)
    source = np.column_stack([25.0 * shot, 200.0 * sail])
    recorded = Positions(source, source + np.column_stack([-150 - 25.0 * group, 100.0 * cable - 150]))
    midpoints = np.column_stack([np.linspace(100, 300, 40), np.tile([100.0, 300.0], 20)])
    wanted = Positions.around(midpoints, np.zeros((40, 2)))
    earth = [
        Reflector(t0=0.2 * n, velocity=1500, amplitude=(-0.5) ** (n - 1), dip=n, dip_azimuth=60) for n in (1, 2, 3)
    ]
    given = model_traces(earth, recorded, AXIS), recorded.table, wanted.table
    found = seisreg.reconstruct(*given, interval=0.004, velocity=[[0, 1500], [1, 1500]])
    truth = model_traces(earth, wanted, AXIS)
    assert np.vdot(found[:, :70], truth[:, :70]) / np.vdot(truth[:, :70], truth[:, :70]) == pytest.approx(1, abs=0.15)
    assert np.abs(found[:, :35]).max() < 0.1

"""Whole jobs: the workflow, every target kind, the volumes, the windows and the settings."""

import re
import shutil

import numpy as np
import pytest
import xarray

import seisreg
from seisreg.errors import UserError
from seisreg.geometry.positions import Positions
from seisreg.job.load import load_job
from seisreg.methods.crs import settings
from seisreg.signal.quality import quality_db
from seisreg.synthetic.earth import model_traces
from seisreg.synthetic.files import write_survey
from tests import support
from tests.methods.crs.models import AXIS, SPEED, Dome, centres, planes, relative_errors
from tests.models.marine import marine_geometry
from tests.support import WORKFLOWS

pytestmark = pytest.mark.usefixtures("ready_recipe")

WORKFLOW = WORKFLOWS / "marine-near-offsets.yaml"


def test_the_workflow_fills_near_offsets_and_keeps_the_attributes(tmp_path, client, real_study):
    recorded = marine_geometry(3, length=250, width=250, longest_offset=400)
    write_survey(tmp_path / "survey.sgy", recorded, model_traces([Dome()], recorded, AXIS), AXIS)
    (tmp_path / "velocity.csv").write_text(f"time_ms,velocity\n0,{SPEED}\n800,{SPEED}\n")
    seisreg.run(shutil.copy(WORKFLOW, tmp_path), client)
    positions, traces = support.read_segy(tmp_path / "near-offsets.sgy")
    assert set(np.rint(positions.offset[:, 0])) == set(range(-175, 176, 50))
    assert quality_db(model_traces([Dome()], positions, AXIS), traces) > 35

    result = xarray.open_zarr(tmp_path / "near-offsets.zarr")
    assert {result[name].dims for name in settings.VOLUMES} == {("inline", "crossline", "time")}
    times, slope, _ = Dome().zero_offset(positions.midpoint[::8])
    samples = np.arange(len(times)), np.rint(times / AXIS.interval).astype(int)
    found = np.array([result[name].values.reshape(len(times), -1)[samples] for name in ("a_x", "a_y")])
    assert np.median(relative_errors(found, slope)) < 0.02


def test_the_workflows_commented_settings_are_valid(tmp_path):
    (tmp_path / "job.yaml").write_text(re.sub(r"(?m)^  # (\w+:)", r"  \1", WORKFLOW.read_text()))
    method = load_job(tmp_path / "job.yaml").method
    assert (method.summation, method.midpoint_aperture, method.offset_aperture) == ("average", (2, 2), (50, 250))


@pytest.mark.parametrize("kind", ["polar", "traces", "input"])
def test_every_target_kind(tmp_path, client, kind):
    job = support.small_job(tmp_path, method={"name": "crs", "attributes": True})
    listed = planes(centres(5, 5, (31, 43)), [(200, -120)])
    np.savetxt(tmp_path / "wanted.csv", listed.table, "%.2f", ",", header="sx,sy,gx,gy", comments="")
    targets = {"polar": job["target"], "traces": {"kind": kind, "positions": tmp_path / "wanted.csv"}, "input": kind}
    result = seisreg.run({**job, "target": targets[kind]}, client)
    positions, traces = support.read_segy(tmp_path / "regular.sgy")
    assert quality_db(model_traces(support.EARTH, positions, support.AXIS), traces) > 22
    assert float(result["coherence"].max()) > 0.9


def test_small_windows_leave_no_seams(monkeypatch):
    recorded = marine_geometry(1, length=500, width=200, longest_offset=300)
    wanted, traces = planes(centres(36, 12), [(100, 0)]), model_traces([Dome()], recorded, AXIS)
    monkeypatch.setattr(settings, "WINDOW_SAMPLES", 1)
    found = seisreg.reconstruct(
        traces, recorded.table, wanted.table, interval=0.004, method="crs", velocity=[[0, SPEED]]
    )
    truth = model_traces([Dome()], wanted, AXIS)
    assert min(quality_db(truth[column::36], found[column::36]) for column in range(36)) > 35


def test_a_long_line_at_any_bearing():
    shot, spread = (values.ravel() for values in np.meshgrid(np.arange(-2500, 2500, 25.0), np.arange(50, 450, 25.0)))
    line, lost = Positions(np.outer(shot, (0.6, 0.8)), np.outer(shot + spread, (0.6, 0.8))), shot % 200 < 50
    events = [Dome(radius=20_000)]
    traces, truth = (model_traces(events, line[rows], AXIS) for rows in (~lost, lost))
    ends = line.table[~lost], line.table[lost]
    assert (
        quality_db(truth, seisreg.reconstruct(traces, *ends, interval=0.004, method="crs", velocity=[[0, SPEED]])) > 35
    )


def test_without_a_velocity_the_error_says_what_to_add(tmp_path):
    with pytest.raises(UserError, match="needs a velocity guide; add `velocity:`"):
        load_job(support.small_job(tmp_path, method="crs", velocity=None))
    ends = Positions.from_table(np.eye(4)).table
    with pytest.raises(UserError, match="Pass `velocity`"):
        seisreg.reconstruct(np.ones((4, 9)), ends, ends, interval=0.004, method="crs")


@pytest.mark.parametrize(
    "key, value",
    [
        ("offset_aperture", [250, 50]),
        ("offset_aperture", [0, 0]),
        ("offset_aperture", 100),
        ("midpoint_aperture", -1),
        ("midpoint_aperture", 250),
        ("midpoint_aperture", 12.5),
        ("summation", "median"),
    ],
)
def test_a_bad_setting_is_named(key, value):
    with pytest.raises(UserError, match=key):
        load_job({"input": "a.sgy", "velocity": "v.csv", "output": "b.sgy", "method": {"name": "crs", key: value}})

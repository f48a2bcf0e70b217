"""Whole jobs, and the workflows as they are shipped."""

import numpy as np
import pytest
import segyio
import yaml

import seisreg
from seisreg.errors import UserError
from seisreg.geometry.positions import Positions
from seisreg.signal.axis import TimeAxis
from seisreg.signal.quality import quality_db
from seisreg.synthetic.earth import Reflector, guide_velocity, model_traces
from seisreg.synthetic.files import guide_table, write_survey
from tests.methods.radon import scenes
from tests.support import WORKFLOWS, read_segy

pytestmark = pytest.mark.usefixtures("ready_recipe")

LONG = TimeAxis(600, 0.004)
PRIMARIES = [Reflector(t0=t0, velocity=guide_velocity(t0), gradient=-0.5) for t0 in (0.9, 1.25, 1.6, 1.9)]
MULTIPLES = [Reflector(t0=t0, velocity=0.86 * guide_velocity(t0), amplitude=-0.8) for t0 in (1.2, 1.5, 1.8)]


def run_job(folder, job, client):
    (folder / "job.yaml").write_text(yaml.safe_dump(job))
    seisreg.run(folder / "job.yaml", client)
    return read_segy(folder / job["output"])


def workflow(name, **method):
    job = yaml.safe_load((WORKFLOWS / f"{name}.yaml").read_text())
    job["method"] |= method
    return job


def cmp_line(offsets, count=3):
    midpoints = np.repeat(np.c_[12.5 * np.arange(count), np.zeros(count)], len(offsets), axis=0)
    return Positions.around(midpoints, np.tile(np.c_[offsets, 0 * offsets], (count, 1)))


def shot_line(offsets, stations):
    return Positions.from_table([[station, 0, station + offset, 0] for station in stations for offset in offsets])


def test_the_multiple_workflow_writes_parts_that_add_up_to_the_input(tmp_path, client):
    recorded = cmp_line(50.0 * np.arange(2, 61))
    write_survey(tmp_path / "gathers.sgy", recorded, model_traces(PRIMARIES + MULTIPLES, recorded, LONG), LONG)
    (tmp_path / "velocity.csv").write_text(guide_table(2.4))
    positions, kept = run_job(tmp_path, workflow("multiple-removal"), client)
    removed = run_job(tmp_path, workflow("multiple-removal", write="removed") | {"output": "multiples.sgy"}, client)[1]
    assert quality_db(model_traces(PRIMARIES, positions, LONG), kept) > 20
    assert quality_db(model_traces(MULTIPLES, positions, LONG), removed) > 20
    np.testing.assert_allclose(kept + removed, model_traces(PRIMARIES + MULTIPLES, positions, LONG), atol=1e-4)


def test_the_multiple_workflow_flattens_a_field_gather(tmp_path, client, data):
    file = data / "gathers" / "gom_cdp_nmo.su"
    job = workflow("multiple-removal", reference_offset=16000) | {"input": {"files": str(file), "unit": "ft"}}
    del job["velocity"]
    job["method"]["reject"]["time_ms"] = [3600, None]
    positions, kept = run_job(tmp_path, job, client)
    with segyio.su.open(file, ignore_geometry=True) as su:
        before, offsets = su.trace.raw[:], np.abs(su.attributes(segyio.su.offset)[:])
    before, kept = before[np.argsort(offsets)], kept[np.argsort(positions.distance)]

    def semblance(traces):
        return np.square(traces.mean(axis=0)).sum() / np.square(traces).mean(axis=0).sum()

    above, below = np.s_[:, 450:850], np.s_[:, 950:1600]  # the first multiple of the sea floor, at 3.7 s
    assert semblance(kept[below]) > 2 * semblance(before[below])
    np.testing.assert_allclose(kept[above], before[above], atol=1e-5 * np.abs(before).max())
    assert quality_db(before[below].mean(axis=0), kept[below].mean(axis=0)) > 3  # the flat energy stays


def test_the_ground_roll_workflow(tmp_path, client):
    def parts(positions):
        return scenes.reflections_and_ground_roll(positions.distance)

    recorded = shot_line(20.0 * np.arange(1, 41), [0, 400])
    write_survey(tmp_path / "shots.sgy", recorded, sum(parts(recorded)), scenes.AXIS)
    positions, kept = run_job(tmp_path, workflow("ground-roll"), client)
    reflections, roll = parts(positions)
    assert quality_db(roll, roll + kept - reflections) > 18
    assert quality_db(reflections, kept) > 12


@pytest.mark.parametrize(
    ("name", "target"),
    [
        ("radon-parabolic", {"kind": "polar", "offsets": [325, 1010], "azimuths": [90, 270]}),
        ("radon-linear", {"kind": "ovt", "offset_x": [-1010, 325], "offset_y": [0]}),
    ],
)
def test_cmp_gathers_fill_binned_targets(tmp_path, client, real_study, name, target):
    recorded = cmp_line(np.sort(np.random.default_rng(0).uniform(50, 1500, 25)))
    write_survey(tmp_path / "in.sgy", recorded, model_traces(PRIMARIES, recorded, LONG), LONG)
    (tmp_path / "velocity.csv").write_text(guide_table(2.4))
    grid = {"origin": [0, 0], "inline_azimuth": 90, "bin_size": [12.5, 12.5], "crosslines": 3, "inlines": 1}
    job = {"input": "in.sgy", "velocity": "velocity.csv", "grid": grid, "target": target, "output": "out.sgy"}
    positions, traces = run_job(tmp_path, job | {"method": {"name": name, "gather": "cmp"}}, client)
    assert quality_db(model_traces(PRIMARIES, positions, LONG), traces) > 28


def test_a_shot_that_was_never_recorded_is_named_before_the_run(tmp_path, client):
    recorded = shot_line(25.0 * np.arange(1, 21), [0, 100])
    write_survey(tmp_path / "in.sgy", recorded, model_traces(PRIMARIES, recorded, LONG), LONG)
    (tmp_path / "wanted.csv").write_text("sx,sy,gx,gy\n0,0,210,0\n50,0,260,0\n")
    target = {"kind": "traces", "positions": "wanted.csv"}
    with pytest.raises(UserError, match=r"\(50\.00, 0\.00\).*alft"):
        run_job(tmp_path, {"input": "in.sgy", "target": target, "method": "radon-local", "output": "out.sgy"}, client)
    assert not (tmp_path / "out.sgy").exists()

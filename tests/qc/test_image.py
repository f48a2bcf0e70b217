"""`seisreg image` on whole jobs."""

import logging
from pathlib import Path

import numpy as np
import pytest
import segyio

import seisreg
from seisreg.flow.ingest.prepare import prepare
from seisreg.flow.windows.planning import make_plan
from seisreg.geometry.positions import Positions
from seisreg.job.load import load_job
from seisreg.qc.image import blocks, preview, summing
from seisreg.qc.image.scene import Box, scene_of
from seisreg.signal.axis import TimeAxis
from seisreg.signal.quality import quality_db
from seisreg.store.survey import Survey
from seisreg.synthetic.acquisition import land_geometry
from seisreg.synthetic.earth import Reflector, model_traces
from seisreg.synthetic.files import write_survey
from tests.flow.surveys import vintages
from tests.support import command, read_segy, save_job

pytestmark = pytest.mark.usefixtures("ready_recipe")

AXIS, SPEED = TimeAxis(110, 0.004), 2000.0
POINT, FLAT = (37.5, -12.5), Reflector(t0=0.36, velocity=SPEED, amplitude=0.1)
EARTH = [Reflector(t0=0.24, velocity=SPEED, point=POINT), FLAT]
GRID = {"origin": [-237.5, -212.5], "inline_azimuth": 90, "bin_size": 25, "crosslines": 20, "inlines": 18}
NAMES = ["stack-input", "stack-output", "migrated-input", "migrated-output"]


def job_of(folder, recorded, earth=EARTH, **changes):
    write_survey(folder / "in.sgy", recorded, model_traces(earth, recorded, AXIS), AXIS)
    (folder / "v.csv").write_text(f"time_ms,velocity\n0,{SPEED}\n1000,{SPEED}\n")
    paths = {"input": str(folder / "in.sgy"), "velocity": str(folder / "v.csv"), "output": str(folder / "out.sgy")}
    return paths | {"method": "neighbours"} | changes


def cubes(files, *shape):
    return [read_segy(file)[1].reshape(*shape, -1) for file in files]


@pytest.fixture(scope="module")
def land(tmp_path_factory, client, ready_recipe):
    """A finished job, and its four images."""
    folder = tmp_path_factory.mktemp("image")
    target = {"kind": "polar", "offsets": [80, 220], "azimuths": [45, 135]}
    recorded = land_geometry(1, side=500, line=100, longest_offset=400)
    job = job_of(folder, recorded, grid=GRID | {"first_inline": 101, "inline_step": 2}, target=target)
    seisreg.run(job, client)
    files = seisreg.image(job, client)
    assert files == [str(folder / f"out.{name}.sgy") for name in NAMES]
    return job, cubes(files, 18, 20)


@pytest.fixture
def job(land, tmp_path):
    """The same result, with a new place for its images."""
    folder = Path(land[0]["output"]).parent
    output = {"zarr": str(folder / "out.zarr"), "segy": str(tmp_path / "out.sgy")}
    return land[0] | {"output": output}


def test_a_diffractor_comes_to_its_own_bin_and_time(land):
    job, images = land
    for image in images[2:]:
        inline, crossline, sample = np.unravel_index(np.abs(image).argmax(), image.shape)
        assert (inline, crossline) == (8, 11) and abs(sample - 60) <= 2
    with segyio.open(job["output"].replace("out.sgy", "out.migrated-input.sgy")) as file:
        assert file.ilines.tolist() == list(range(101, 137, 2)) and file.xlines.tolist() == list(range(1, 21))
        header = file.header[8 * 20 + 11]
        assert [header[byte] / 100 for byte in (73, 77, 81, 85, 181, 185)] == [*POINT] * 3 and header[37] == 0
    assert not list(Path(job["output"]).parent.glob("*seisreg-*"))


def test_lines_and_areas_are_those_of_the_whole(land, job, client, monkeypatch):
    monkeypatch.setattr(summing, "FOUND_TRACES", 300)
    monkeypatch.setattr(summing, "BATCH_SAMPLES", 100 * AXIS.samples)
    lines = seisreg.image(job, client, inlines=117, crosslines=[3])
    assert lines[0].endswith("out.lines.stack-input.sgy")
    area = {"inlines": [105, 111], "crosslines": [15, 30], "time_ms": [200, 400]}
    parts = cubes(seisreg.image(job | {"area": area}, client), 4, 6)
    for whole, file, part in zip(land[1], lines, parts, strict=True):
        close = {"rtol": 0, "atol": 2e-3 * np.abs(whole).max()}
        np.testing.assert_allclose(read_segy(file)[1], np.vstack([whole[8], whole[:, 2]]), **close)
        np.testing.assert_allclose(part, whole[2:6, 14:, 50:101], **close)


def test_it_resumes_and_makes_a_damaged_block_again(land, job, client, monkeypatch, tmp_path, caplog):
    made, real = [], blocks.migrated
    with monkeypatch.context() as patch, pytest.raises(OSError):
        patch.setattr("seisreg.qc.image.stage.write_images", lambda *_: open(tmp_path))  # noqa: SIM115
        seisreg.image(job, client)
    store = tmp_path / "out.image.seisreg-partial"
    (store / "migrated-input-0" / "c.1.0.0").write_bytes(b"cut short")
    with pytest.raises(seisreg.UserError, match="--overwrite"):
        seisreg.image(job, client, aperture=100)
    monkeypatch.setattr(blocks, "migrated", lambda *arguments: made.append(arguments) or real(*arguments))
    for _ in range(2):
        with caplog.at_level(logging.INFO, "seisreg"):
            files = seisreg.image(job, client)
        assert len(made) == 1 and not store.exists()
    assert "7 of 8 blocks" in caplog.text
    assert all(np.array_equal(*pair) for pair in zip(cubes(files, 18, 20), land[1], strict=True))


@pytest.mark.parametrize(
    ("changes", "options", "said"),
    [
        ({"velocity": None}, {}, "needs a velocity"),
        ({"output": "nowhere.sgy"}, {}, "no result to image"),
        ({"target": "input"}, {}, "a different job"),
        ({}, {"inlines": [102]}, "no inline 102. Choose from 101 to 135 in steps of 2"),
        ({}, {"aperture": 1.5}, "less than a bin"),
        ({}, {"aperture": float("nan")}, "no length"),
    ],
)
def test_mistakes_are_refused(job, client, changes, options, said):
    with pytest.raises(seisreg.UserError, match=said):
        seisreg.image(job | changes, client, **options)


def test_the_command_leaves_a_foreign_file_alone(job, tmp_path):
    (tmp_path / "out.stack-output.sgy").write_text("mine")
    done = command("image", save_job(tmp_path, job))
    assert done.returncode == 2 and "--overwrite" in done.stderr
    assert (tmp_path / "out.stack-output.sgy").read_text() == "mine"


@pytest.mark.parametrize("kind", ["bins", "list"])
def test_a_line_keeps_its_amplitude_whatever_the_fold_and_the_unwanted_offsets(tmp_path, client, kind):
    """Half of the line is recorded three times. Long offsets, which the output lacks, have the wrong sign."""
    x, offsets = (axis.ravel() for axis in np.meshgrid(np.arange(-500.0, 501, 12.5), [50.0, 150, 450]))
    kept = np.r_[np.arange(len(x)), np.tile(np.flatnonzero(x > 0), 2)]
    line = Positions.around(np.outer(x, [0.6, 0.8]), np.outer(offsets, [0.6, 0.8]))
    np.savetxt(tmp_path / "new.csv", line[offsets < 200].table, "%.2f", ",", header="sx,sy,gx,gy", comments="")
    target = {"kind": "ovt", "offset_x": [50, 150], "offset_y": [0]}
    target = target if kind == "bins" else {"kind": "traces", "positions": str(tmp_path / "new.csv")}
    grid = {"origin": [-300, -400], "inline_azimuth": 36.8699, "bin_size": 12.5, "crosslines": 81, "inlines": 1}
    earth = [Reflector(t0=0.3, velocity=SPEED, gradient=-4)]
    job = job_of(tmp_path, line[kept], earth, grid=grid, target=target, nmo={"in_output": kind == "list"})
    seisreg.run(job, client)
    near = np.mean([earth[0].arrival(line[offsets == offset])[1][0] for offset in (50, 150)])
    for image in cubes(seisreg.image(job, client, aperture=300), 81):
        assert image[25:56, 75] == pytest.approx(near, abs=0.05)


def test_the_report_shows_the_same_images_and_a_tight_budget_cuts_its_aperture(land, client, monkeypatch):
    prepared = prepare(load_job(land[0]))
    plan, middle = make_plan(prepared, Survey.open(prepared.survey.url)), np.array([11, 8])
    scene = scene_of(client, plan, True)
    whole = preview.make_preview(scene, middle, threads=2)
    for side, stack, migration in zip(("before", "after"), land[1][:2], land[1][2:], strict=True):
        np.testing.assert_allclose(np.nan_to_num(getattr(whole.stack, side)), stack, atol=1e-5)
        np.testing.assert_allclose(getattr(whole.section, side), migration[8], atol=2e-3 * migration.max())
        np.testing.assert_allclose(
            getattr(whole.slices, side), migration[..., whole.samples], atol=2e-3 * migration.max()
        )
    monkeypatch.setattr(preview, "MOST_BINS", 25)
    monkeypatch.setattr(preview, "MIGRATED_SAMPLES", 122 * whole.scene.fold * AXIS.samples)
    part = preview.make_preview(scene, middle)
    assert part.area == Box(range(9, 14), range(6, 11)) and part.scene.aperture == 11 * 25 / 2 < whole.scene.aperture


def test_the_input_of_a_merge_is_imaged_as_it_was_matched(tmp_path, client, real_study):
    """The old survey was recorded with three times the gain, turned over and late."""
    surveys = {
        "new": vintages.survey(tmp_path, "new", vintages.layout(1)),
        "old": vintages.survey(tmp_path, "old", vintages.layout(2, 200), gain=-3.0, delay=0.012),
    }
    job = vintages.job_on(tmp_path, surveys, method="neighbours")
    seisreg.run(job, client)
    stack, _, migration, after = cubes(seisreg.image(job, client, aperture=200), 5, 20)
    centres = read_segy(tmp_path / "regular.stack-input.sgy")[0]
    truth = model_traces(vintages.EARTH, centres, vintages.AXIS).reshape(stack.shape)
    only_old = np.s_[:, 13:, 75:]
    assert np.vdot(stack[only_old], truth[only_old]) / np.vdot(truth[only_old], truth[only_old]) == pytest.approx(
        1, abs=0.25
    )
    assert quality_db(after, migration) > 10


def test_new_offsets_alone_are_said_to_have_no_counterpart(tmp_path, client, caplog, real_study):
    shots, offsets = (np.outer(axis, [1, 0]) for axis in np.mgrid[0:200:25, 100:300:25])
    job = job_of(tmp_path, Positions(shots, shots + offsets), target="near_offsets", live={"min_expected_q": -99})
    seisreg.run(job, client)
    assert [read_segy(file)[1].any() for file in seisreg.image(job, client)] == [False, True] * 2
    assert "The image of the input is blank" in caplog.text
    job["output"] = {"segy": job["output"], "keep_recorded": True}
    before, after = (read_segy(file)[1] for file in seisreg.image(job, client, overwrite=True)[:2])
    assert before.any(axis=1).all()
    assert np.array_equal(before[-4:], after[-4:]) and not np.allclose(before[:4], after[:4])  # where the new ones lie


def test_a_crooked_line_is_migrated_along_its_length(tmp_path, client):
    """A quarter of a circle, with midpoints well inside it."""
    stations = 700 * np.column_stack([np.cos(angles := np.arange(0, 1.6, 25 / 700)), np.sin(angles)])
    pairs = np.array([(shot, shot + step) for shot in range(len(stations) - 12) for step in range(2, 13)])
    line = Positions(stations[pairs[:, 0]], stations[pairs[:, 1]])
    target = {"kind": "ovt", "offset_x": [100, 200], "offset_y": [0]}
    job = job_of(tmp_path, line, [Reflector(t0=0.3, velocity=SPEED)], grid={"line": "auto"}, target=target)
    seisreg.run(job, client)
    for file in seisreg.image(job, client, aperture=250):
        centres, image = read_segy(file)
        assert np.hypot(*centres.source.T) == pytest.approx(690, abs=15) and len(image) > 60
        assert image[28:-28, 75] == pytest.approx(1, abs=0.08)

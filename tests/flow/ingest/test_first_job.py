"""`seisreg init` writes a job that says what the survey is, and that runs."""

import numpy as np
import pytest
import segyio
import yaml

import seisreg
from seisreg import init
from seisreg.geometry.grid import Grid
from seisreg.geometry.positions import Positions
from seisreg.job.load import load_job
from seisreg.signal.axis import TimeAxis
from seisreg.synthetic.acquisition import land_geometry
from seisreg.synthetic.files import guide_table, write_survey
from tests.models.marine import marine_geometry
from tests.support import Oracle, invoke, read_segy

pytestmark = pytest.mark.usefixtures("ready_recipe")


def survey_at(path, local, bearing=62.0):
    positions = local.mapped(Grid((512_345.0, 6_781_234.0), bearing, (1.0, 1.0), 1, 1).from_bins)
    write_survey(path, positions, np.ones((len(positions), 8), "f4"), TimeAxis(8, 0.004))
    return positions


@pytest.mark.parametrize(
    ("geometry", "bearing", "size", "azimuths"),
    [(lambda: land_geometry(3, side=800), 62, 25, 4), (lambda: marine_geometry(3), 25, 12.5, 1)],
)
def test_the_command_finds_the_design(tmp_path, monkeypatch, geometry, bearing, size, azimuths):
    survey_at(tmp_path / "survey.sgy", geometry(), bearing)
    (tmp_path / "picks.csv").write_text(guide_table(1))
    monkeypatch.chdir(tmp_path)
    printed = invoke("init", "survey.sgy", "--velocity", "picks.csv", "--unit", "ft")
    assert printed.strip() == str(tmp_path / "job.yaml")
    job = load_job(tmp_path / "job.yaml")
    assert abs(job.grid.inline_azimuth - bearing) < 0.2
    assert job.grid.bin_size == (size, size)
    assert len(job.target.azimuths) == azimuths
    written = yaml.safe_load((tmp_path / "job.yaml").read_text())
    assert (written["input"], written["velocity"]) == ({"files": "survey.sgy", "unit": "ft"}, "picks.csv")


def test_the_job_is_what_a_run_would_infer_and_its_alternatives_are_valid(tmp_path, client):
    name = tmp_path / "it's: #1\nsurvey é.sgy"
    survey_at(name, land_geometry(1, side=300, line=150, longest_offset=600))
    path = init(name, tmp_path / "job.yaml")
    spelled = seisreg.run(load_job(path).model_copy(update={"method": Oracle()}), client)
    bare = seisreg.run({"input": name, "method": Oracle(), "output": tmp_path / "bare.zarr"}, client)
    for axis in ("x", "y", "offset", "azimuth"):
        np.testing.assert_array_equal(spelled[axis], bare[axis])
    text = (tmp_path / "job.yaml").read_text()
    others = [
        line[2:] for line in text.splitlines() if line.startswith(("# target:", "# cluster:", "# area:", "# velocity:"))
    ]
    assert len(others) == 5
    for line in others:
        load_job(yaml.safe_load(text) | yaml.safe_load(line))


def test_the_files_own_numbers_reach_the_job_and_the_output(tmp_path, client):
    positions = survey_at(tmp_path / "survey.sgy", land_geometry(1, side=300, line=150, flawless=True))
    own = Grid(tuple(positions.midpoint[0]), 152.0, (25.0, 25.0), 1, 1, "right", 1200, 3400, 1, 2)
    with segyio.open(tmp_path / "survey.sgy", "r+", ignore_geometry=True) as file:
        for header, inline, crossline in zip(file.header, *own.numbers(positions.midpoint), strict=True):
            header.update({189: inline, 193: crossline})
    job = load_job(init(tmp_path / "survey.sgy", tmp_path / "job.yaml"))
    seisreg.run(job.model_copy(update={"method": Oracle()}), client)
    with segyio.open(tmp_path / "regular.sgy", ignore_geometry=True) as file:
        written = file.attributes(189)[:], file.attributes(193)[:]
    np.testing.assert_array_equal(written, own.numbers(read_segy(tmp_path / "regular.sgy")[0].midpoint))
    assert len(np.unique(written, axis=1).T) == 144


def test_a_single_shot_is_not_binned(tmp_path):
    ends = np.column_stack([np.arange(50.0, 650, 10), np.zeros(60)])
    survey_at(tmp_path / "regular.sgy", Positions(0 * ends, ends))
    job = load_job(init(tmp_path / "regular.sgy", tmp_path / "job.yaml"))
    assert job.target.kind == "input"
    assert job.output.segy == str(tmp_path / "regular-2.sgy")


def test_nothing_is_replaced_unasked(tmp_path):
    survey, job = tmp_path / "survey.sgy", tmp_path / "job.yaml"
    survey_at(survey, land_geometry(1, side=100))
    job.write_text("mine")
    with pytest.raises(seisreg.UserError, match="--overwrite"):
        init(survey, job)
    with pytest.raises(seisreg.UserError, match=r"ends in \.yaml"):
        init(survey, survey, overwrite=True)
    with pytest.raises(seisreg.UserError, match=r"none\.csv"):
        init(survey, job, velocity=tmp_path / "none.csv", overwrite=True)
    assert job.read_text() == "mine"
    assert load_job(init(survey, job, overwrite=True)).input.files == (str(survey),)

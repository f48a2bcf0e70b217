"""`grid.line`, from SEG-Y to SEG-Y."""

import numpy as np
import pytest
import segyio
from scipy.spatial import cKDTree

import seisreg
from seisreg.job.load import load_job
from seisreg.signal.axis import TimeAxis
from seisreg.store.survey import Survey
from seisreg.synthetic.files import write_survey
from tests.geometry.layouts import road, shot_along
from tests.support import Oracle, read_segy

pytestmark = pytest.mark.usefixtures("ready_recipe")

ROAD = road("horseshoe", 60)
SURVEY = shot_along(ROAD, range(-7, 9))


@pytest.fixture
def job(tmp_path):
    write_survey(tmp_path / "line.sgy", SURVEY, np.ones((len(SURVEY), 8), "f4"), TimeAxis(8, 0.004))
    return {
        "input": tmp_path / "line.sgy",
        "grid": {"line": "auto", "first_crossline": 1001},
        "target": {"kind": "ovt", "offset_x": [-150, 50], "offset_y": [0]},
        "method": Oracle(size=(50, 1)),
        "output": tmp_path / "out.sgy",
    }


def words(path, *bytes_):
    with segyio.open(path, ignore_geometry=True) as file:
        return [file.attributes(byte)[:] for byte in bytes_]


def table(path, points):
    np.savetxt(path, points, "%.2f", ",", header="x,y", comments="")
    return path


def test_a_section_has_consecutive_cdps_and_a_trial_area_is_part_of_it(tmp_path, client, job):
    seisreg.run(job, client)
    whole = read_segy(tmp_path / "out.sgy")[0]
    cdp, inline, offset, kind = words(tmp_path / "out.sgy", 21, 189, 37, 29)
    np.testing.assert_array_equal(cdp, 1001 + np.arange(len(cdp)) // 2)
    np.testing.assert_array_equal(offset, np.tile([-150, 50], len(cdp) // 2))
    assert set(inline) == {1}
    assert cKDTree(ROAD).query(np.vstack([whole.source, whole.receiver])[np.tile(kind, 2) == 1])[0].max() < 30
    assert (kind[0], kind[-2]) == (2, 2)  # no long offset was recorded at the ends

    part = {"input": tmp_path / "out.survey.zarr", "area": {"crosslines": [1050, 1070]}}
    seisreg.run(job | part | {"output": {"segy": tmp_path / "part.sgy", "keep_recorded": True}}, client)
    (positions, traces), (numbers,) = read_segy(tmp_path / "part.sgy"), words(tmp_path / "part.sgy", 21)
    recorded = (traces == 1).all(axis=1)
    np.testing.assert_allclose(positions.table[~recorded], whole.table[(cdp >= 1050) & (cdp <= 1070)], atol=0.02)
    nearest = cdp[cKDTree(whole.midpoint).query(SURVEY.midpoint)[1]]
    np.testing.assert_array_equal(numbers[recorded], np.sort(nearest[(nearest >= 1050) & (nearest <= 1070)]))
    with pytest.raises(seisreg.UserError, match="must stay as it was"):
        seisreg.run(job | part | {"grid": {"bin_size": 25}, "output": tmp_path / "straight.zarr"}, client)


def test_infill_puts_new_shots_between_neighbours_on_the_road(client, job):
    seisreg.run(job | {"target": "infill"}, client)
    sources = SURVEY.source, read_segy(job["output"])[0].source
    recorded, new = (ends[np.diff(ends, axis=0, prepend=np.inf).any(axis=1)] for ends in sources)
    np.testing.assert_allclose(new, (recorded[1:] + recorded[:-1]) / 2, atol=0.01)


def test_a_table_places_the_bins_and_its_points_are_part_of_the_job(tmp_path, client, job):
    job["grid"] = {"line": table(tmp_path / "path.csv", [[700, 0], [300, 0], [300, 0], [0, 0]]), "bin_size": 20}
    seisreg.ingest(job, client)
    centres = Survey.open(str(tmp_path / "out.survey.zarr")).grid.outline
    np.testing.assert_allclose(centres, np.outer(700 - 20 * np.arange(36), [1, 0]), atol=1e-9)
    table(tmp_path / "path.csv", [[0, 0], [700, 0]])
    with pytest.raises(seisreg.UserError, match="--overwrite"):
        seisreg.ingest(job, client)


@pytest.mark.parametrize(
    ("points", "cause"),
    [([[5, 5], [5, 5]], "different points"), (ROAD[[0, 20, 10]], "doubles back"), (ROAD + 9000, "beside the survey")],
)
def test_a_bad_table_is_refused(tmp_path, client, job, points, cause):
    with pytest.raises(seisreg.UserError, match=cause):
        seisreg.ingest(job | {"grid": {"line": table(tmp_path / "path.csv", points)}}, client)


def test_the_keys_of_a_straight_grid_are_refused_beside_a_line(job):
    with pytest.raises(seisreg.UserError, match="remove origin, inlines"):
        load_job(job | {"grid": {"line": "auto", "origin": [0, 0], "inlines": 7}})


def test_init_writes_the_line_and_a_job_without_it_keeps_straight_rows(tmp_path, client, job):
    written = load_job(seisreg.init(job["input"], tmp_path / "job.yaml"))
    assert (written.grid.line, written.grid.bin_size[0], written.target.offset_y) == ("auto", 12.5, (0,))
    assert 0 < written.target.offset_x[0] < written.target.offset_x[-1] < 200
    seisreg.ingest(job | {"grid": {}}, client)
    assert Survey.open(str(tmp_path / "out.survey.zarr")).grid.inlines > 1

import numpy as np
import pytest
import segyio

import seisreg
from seisreg.flow import stages
from seisreg.geometry.velocity import VelocityField
from seisreg.signal.nmo import apply_nmo
from seisreg.signal.quality import quality_db
from seisreg.synthetic.earth import guide_velocity, model_traces
from seisreg.synthetic.files import write_survey
from tests.support import AXIS, EARTH, Oracle, read_segy, small_job

pytestmark = pytest.mark.usefixtures("ready_recipe")

GUIDE = VelocityField.from_picks(np.array([0, 0.8]), guide_velocity(np.array([0, 0.8])))


def word(path, byte):
    with segyio.open(path, ignore_geometry=True) as file:
        return file.attributes(byte)[:]


def test_traces_beyond_the_distance_or_the_outline_are_dead(client, tmp_path):
    (tmp_path / "outline.csv").write_text("x,y\n-200,-200\n210,-200\n-200,210\n")
    live = {"max_distance": 40, "outline": tmp_path / "outline.csv"}
    seisreg.run(small_job(tmp_path, method=Oracle(halo=(4, 4)), live=live), client)
    recorded, (positions, traces) = read_segy(tmp_path / "survey.sgy")[0], read_segy(tmp_path / "regular.sgy")
    known = np.vstack([recorded.table, recorded.swapped().table])
    near = np.linalg.norm(positions.table[:, None] - known, axis=2).min(axis=1) / np.sqrt(2) <= 40
    inside = positions.midpoint.sum(axis=1) < 10
    assert (near & ~inside).any() and (inside & ~near).any()
    np.testing.assert_array_equal(word(tmp_path / "regular.sgy", 29), np.where(near & inside, 1, 2))
    np.testing.assert_array_equal(traces.any(axis=1), near & inside)


@pytest.mark.parametrize("restore", [True, False])
@pytest.mark.usefixtures("real_study")
def test_the_mute_is_restored_unless_the_job_says_otherwise(client, tmp_path, restore):
    job = small_job(tmp_path, method=Oracle(), live={"restore_mute": restore}, nmo={"in_input": False})
    recorded = read_segy(tmp_path / "survey.sgy")[0]
    write_survey(tmp_path / "survey.sgy", recorded, 1.0 * (np.arange(200) > recorded.distance[:, None] / 5), AXIS)
    seisreg.run(job | {"input": {"files": job["input"], "wild_traces": "keep"}}, client)
    positions, traces = read_segy(tmp_path / "regular.sgy")
    error = (traces != 0).argmax(axis=1) - restore * positions.distance / 5
    assert error.max() <= 1.01 and np.median(error) > -1.5


@pytest.mark.parametrize(("before", "after"), [(True, None), (True, False), (False, True)])
@pytest.mark.usefixtures("real_study")
def test_nmo_may_come_with_the_input_and_stay_on_the_output(client, tmp_path, before, after):
    job = small_job(tmp_path, nmo={"in_input": before, "in_output": after})
    recorded, traces = read_segy(tmp_path / "survey.sgy")
    if before:
        write_survey(tmp_path / "survey.sgy", recorded, apply_nmo(traces, recorded, GUIDE, AXIS, AXIS), AXIS)
    seisreg.run(job, client)
    positions, traces = read_segy(tmp_path / "regular.sgy")
    truth = model_traces(EARTH, positions, AXIS)
    assert quality_db(truth if after is False else apply_nmo(truth, positions, GUIDE, AXIS, AXIS), traces) > 25


@pytest.mark.usefixtures("real_study")
def test_a_trial_area_keeps_its_numbers_and_its_times(client, tmp_path):
    area = {"inlines": [4, 9], "crosslines": [3, 10], "time_ms": [500, 620]}
    result = seisreg.run(small_job(tmp_path, area=area), client)
    path = tmp_path / "regular.sgy"
    positions, traces = read_segy(path)
    assert (result.inline.values.tolist(), result.sizes["crossline"]) == ([4, 5, 6, 7, 8, 9], 8)
    assert (word(path, 21)[0], word(path, 109)[0]) == (3 * 12 + 3, 500)
    assert quality_db(model_traces(EARTH, positions, AXIS)[:, 125:156], traces) > 25


def test_a_trial_area_of_the_input_keeps_its_headers_and_order(client, tmp_path):
    job = small_job(tmp_path, target="input", area={"inlines": [3, 5]}, method=Oracle(write="removed"))
    seisreg.run(job, client)
    north = read_segy(tmp_path / "survey.sgy")[0].midpoint[:, 1]
    np.testing.assert_array_equal(
        word(tmp_path / "regular.sgy", 1), np.flatnonzero((north >= -100) & (north < -25)) + 1
    )


@pytest.mark.parametrize("area", [{"inlines": [50, 60]}, {"time_ms": [900, 1000]}])
def test_an_area_beside_the_survey_is_refused(client, tmp_path, area):
    with pytest.raises(seisreg.UserError, match="Give a range"):
        seisreg.run(small_job(tmp_path, area=area), client)


@pytest.mark.parametrize(("sort", "files"), [("offset", 2), ("tile", 4)])
def test_each_class_gets_a_file_without_computing_again(client, tmp_path, monkeypatch, sort, files):
    job = small_job(tmp_path, method=Oracle())
    split = {**job, "output": {**job["output"], "sort": sort}}
    seisreg.run(job, client)
    whole = read_segy(tmp_path / "regular.sgy")
    monkeypatch.setattr(stages, "sweep", lambda *_: pytest.fail("the result was computed again"))
    seisreg.run(split, client)
    paths = sorted(tmp_path.glob("regular-*.sgy"))
    assert [path.name for path in paths] == [f"regular-{number + 1:03d}.sgy" for number in range(files)]
    for number, path in enumerate(paths):
        positions, traces = read_segy(path)
        rows = np.arange(576).reshape(144, files, -1)[:, number].ravel()
        np.testing.assert_array_equal(traces, whole[1][rows])
        np.testing.assert_array_equal(positions.table, whole[0].table[rows])


@pytest.mark.parametrize("target", [{"kind": "polar", "offsets": [200], "azimuths": [0, 90]}, {"kind": "infill"}])
def test_recorded_traces_are_kept_beside_the_new_ones(client, tmp_path, target):
    job, path = small_job(tmp_path, method=Oracle(), target=target), tmp_path / "regular.sgy"
    job["grid"] = {**job["grid"], "origin": [-150, -150], "inlines": 13, "crosslines": 13}
    result = seisreg.run({**job, "output": {**job["output"], "keep_recorded": True}}, client)
    (recorded, original), (positions, traces) = read_segy(tmp_path / "survey.sgy"), read_segy(path)
    flagged = word(path, 237) & 1 == 1
    ours, theirs = np.lexsort(positions.table[flagged].T), np.lexsort(recorded.table.T)
    np.testing.assert_array_equal(traces[flagged][ours], original[theirs])
    assert (~flagged).sum() == result.live.size
    np.testing.assert_array_equal(word(path, 1), np.arange(len(traces)) + 1)
    if target["kind"] == "polar":
        assert (np.diff(word(path, 21)) >= 0).all()


@pytest.mark.parametrize("lines", ["source", "receiver"])
@pytest.mark.usefixtures("real_study")
def test_infilled_lines_are_true_and_numbered(client, tmp_path, lines):
    seisreg.run(small_job(tmp_path, target={"kind": "infill", "lines": lines}), client)
    positions, traces = read_segy(tmp_path / "regular.sgy")
    inner = np.abs(positions.midpoint).max(axis=1) < 140
    assert quality_db(model_traces(EARTH, positions, AXIS)[inner], traces[inner]) > 22
    header = np.fromfile(tmp_path / "regular.sgy", ">i4", offset=3600).reshape(len(traces), -1)
    numbers = header[:, [55, 4] if lines == "source" else [56, 57]]
    assert numbers.min() >= 1
    assert len(np.unique(numbers, axis=0)) == len(np.unique(getattr(positions, lines), axis=0))

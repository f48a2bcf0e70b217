"""Surveys of different vintage, merged at the wavelet of the first."""

import csv
import logging

import numpy as np
import pytest
import segyio
import xarray
import yaml

import seisreg
from seisreg.conditioning.corrections import advanced
from seisreg.signal.quality import quality_db
from seisreg.synthetic.earth import model_traces
from seisreg.synthetic.files import write_survey
from tests.flow.surveys.vintages import AXIS, EARTH, OLD, job_on, layout, merged, recorded, response, survey
from tests.support import command, read_segy


@pytest.fixture(scope="module")
def merge(tmp_path_factory, client):
    folder = tmp_path_factory.mktemp("merge")
    return folder, merged(folder, client)


def quality(file, west=-np.inf, east=np.inf):
    positions, traces = read_segy(file)
    rows = (positions.midpoint[:, 0] > west) & (positions.midpoint[:, 0] < east)
    return quality_db(model_traces(EARTH, positions[rows], AXIS), traces[rows, : AXIS.samples])


def table(path):
    with path.open() as file:
        return list(csv.DictReader(file))


def warnings_of(caplog, job, client):
    with caplog.at_level(logging.WARNING, "seisreg"):
        result = seisreg.run(job, client)
    return result.attrs["seisreg"]["recipe"]["matches"], caplog.text


def test_every_part_has_the_first_survey_s_wavelet_and_level(merge):
    for west, east in (-200, 0), (40, 160), (200, 400):
        assert quality(merge[0] / "merged.sgy", west, east) > 26


def test_the_table_holds_the_inverse_of_the_known_filter(merge):
    rows = [row for row in table(merge[0] / "merged.filters.csv") if row["survey"] == "old"]
    lags, values = np.array([[float(row["lag_ms"]) / 1000, float(row["coefficient"])] for row in rows]).T
    hertz = np.arange(12.0, 45)
    np.testing.assert_allclose(
        np.exp(-2j * np.pi * np.outer(hertz, lags)) @ values * response(hertz, **OLD), 1, atol=0.04
    )
    above = np.abs(np.exp(-2j * np.pi * np.outer(np.arange(85.0, 125), lags)) @ values)
    assert above.max() < 1.5 / abs(OLD["gain"])  # the inverse would lift the noise there by 14 times or more


def test_the_store_and_the_report_say_which_survey_is_where(merge, client):
    store = xarray.open_zarr(merge[0] / "merged.survey.zarr")
    assert np.bincount(store["survey"]).tolist() == [len(layout(1)), len(layout(2))]
    assert {"surveys", "overlaps"} <= set(seisreg.assess(merge[0] / "merge.yaml", client).figures())


def test_a_third_survey_is_matched_through_the_second_and_a_lone_one_stops_the_job(tmp_path, client):
    surveys = {
        "first": survey(tmp_path, "first", layout(1)),
        "third": survey(tmp_path, "third", layout(3, 420), gain=0.2, degrees=-90),
        "second": survey(tmp_path, "second", layout(2, 210), gain=2, delay=-0.008),
        "lone": survey(tmp_path, "lone", layout(4, 1200, side=200), gain=5),
    }
    with pytest.raises(seisreg.UserError, match=r"lone has no overlap.*`match: none`"):
        seisreg.run(job_on(tmp_path, surveys, crosslines=27), client)
    del surveys["lone"]
    seisreg.run(job_on(tmp_path, surveys, crosslines=27), client, overwrite=True)
    assert quality(tmp_path / "regular.sgy", 400) > 24


def test_surveys_that_agree_are_left_alone_and_kept_traces_say_whose_they_are(tmp_path, client, caplog):
    surveys = {name: survey(tmp_path, name, layout(n + 1, 200 * n), noise=0.05) for n, name in enumerate("ab")}
    with segyio.open(surveys["b"], "r+", ignore_geometry=True) as file:
        for header in file.header:
            header[71] = 1
    surveys["b"] = {"files": surveys["b"], "coordinate_scalar": -100}
    output = {"segy": str(tmp_path / "regular.sgy"), "keep_recorded": True}
    job = job_on(tmp_path, surveys, output=output, grid={"bin_size": 40, "inline_azimuth": 90})
    matches, _ = warnings_of(caplog, job, client)
    assert [(match["operator"]["coefficients"], match["overlaps"]) for match in matches] == [([1.0], [])] * 2
    with segyio.open(tmp_path / "regular.sgy", ignore_geometry=True) as file:
        assert np.bincount(file.attributes(237)[:] & 0xFFFF)[1:].tolist() == [len(layout(1)), len(layout(2))]


@pytest.mark.parametrize(
    ("worse", "gain", "least"),
    [({"noise": 0.4}, 2.5, 36.5), ({"top": 14.0, "noise": 0.01}, 5, 26)],  # the good survey alone gives 37 dB
    ids=["noisy", "narrow"],
)
def test_a_worse_survey_does_not_spoil_the_overlap(tmp_path, client, monkeypatch, worse, gain, least):
    good = survey(tmp_path, "good", layout(1), noise=0.01)
    job = job_on(tmp_path, {"good": good, "worse": survey(tmp_path, "worse", layout(2), gain=1.5, **worse)}, 11)
    seisreg.run(job, client)
    monkeypatch.setattr("seisreg.conditioning.matching.WORTH_MENDING", np.inf)
    seisreg.run(job | {"output": str(tmp_path / "even.sgy")}, client)
    assert quality(tmp_path / "regular.sgy") > max(quality(tmp_path / "even.sgy") + gain, least)


def test_a_station_that_two_surveys_share_has_a_static_in_each(tmp_path, client):
    positions, surveys, lags = layout(1, side=400), {}, {}
    stations = np.unique(positions.receiver, axis=0, return_inverse=True)[1].ravel()
    for number, name in enumerate("ab"):
        lags[name] = np.random.default_rng(number).normal(0, 0.6, stations.max() + 1)
        surveys[name] = survey(tmp_path, name, positions)
        write_survey(tmp_path / f"{name}.sgy", positions, advanced(recorded(positions), lags[name][stations]), AXIS)
    seisreg.run(job_on(tmp_path, surveys, 11, condition={"statics": True}), client)
    rows = [row for row in table(tmp_path / "regular.stations.csv") if row["end"] == "receiver"]
    for name in surveys:
        found = [float(row["static_ms"]) for row in rows if row["survey"] == name]
        assert np.corrcoef(np.take(found, stations), lags[name][stations])[0, 1] > 0.9


def test_init_writes_one_grid_for_several_surveys(merge, tmp_path):
    flags = [word for name in ("new", "old") for word in ("--survey", f"{name}={merge[0] / name}.sgy")]
    assert command("init", *flags, "--job", tmp_path / "job.yaml").returncode == 0
    job = yaml.safe_load((tmp_path / "job.yaml").read_text())
    assert list(job["input"]["surveys"]) == ["new", "old"]
    grid = job["grid"]
    assert max(grid["crosslines"] * grid["bin_size"][0], grid["inlines"] * grid["bin_size"][1]) > 500


@pytest.mark.parametrize(
    ("given", "said"),
    [
        ({"surveys": {"a/b": "a.sgy"}}, "cannot be in a file's name"),
        ({"surveys": {"a": "a.sgy"}, "files": "b.sgy"}, "under each survey's name"),
        ({"surveys": {"a": {"unit": "m"}}}, "needs `files`"),
        ({"surveys": {"a": "new.sgy", "b": "new.sgy"}}, "is in both a and b"),
        ({"files": "new.sgy", "combine": "timelapse"}, "needs a base and a monitor"),
    ],
)
def test_mistakes_are_named(merge, monkeypatch, given, said):
    monkeypatch.chdir(merge[0])
    with pytest.raises(seisreg.UserError, match=said):
        seisreg.run({"input": given, "output": "mistake.sgy"})

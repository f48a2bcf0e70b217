"""A project's folder over time: no input is replaced, no output is stale, and the same job stays the same."""

import logging
import os
import shutil
import threading

import numpy as np
import pytest

import seisreg
from seisreg import UserError
from seisreg.flow import stages
from seisreg.flow.ingest.prepare import prepare
from seisreg.formats import identity
from seisreg.job.load import load_job
from seisreg.qc.assessment import report_place
from seisreg.store.lock import Lease
from seisreg.store.origin import moved_with
from tests.support import read_segy, save_job, small_job

pytestmark = pytest.mark.usefixtures("ready_recipe")

TARGET = {"kind": "polar", "offsets": [150, 300, 400], "azimuths": [30, 120]}
JOB = {"input": "survey.sgy", "velocity": "velocity.csv", "method": "neighbours", "output": "regular.sgy"}
JOB |= {"grid": {"origin": [-50, -50], "inline_azimuth": 90, "bin_size": 25, "crosslines": 4, "inlines": 4}}
JOB |= {"target": TARGET}
TRACES = 16 * 6


@pytest.fixture(scope="module")
def original(tmp_path_factory, client):
    folder = tmp_path_factory.mktemp("original")
    small_job(folder)
    seisreg.run(save_job(folder, JOB), client)
    return folder


@pytest.fixture
def project(original, tmp_path):
    """A copy of the finished project, with new times on all its files."""
    return shutil.copytree(original, tmp_path / "copy", copy_function=shutil.copy)


@pytest.fixture
def no_windows(monkeypatch):
    monkeypatch.setattr(stages, "sweep", lambda *_: pytest.fail("the result was computed again"))


def job(folder, **changes):
    return save_job(folder, JOB | changes)


def outputs(folder):
    return sorted(path.name for path in folder.glob("regular*.sgy"))


@pytest.mark.parametrize("name", ["survey.sgy", "velocity.csv", "job.yaml", "link.sgy", "regular.survey.zarr/new"])
@pytest.mark.parametrize("key", ["output", "performance_report"])
def test_no_output_replaces_an_input(project, key, name):
    os.link(project / "survey.sgy", project / "link.sgy")
    output = {"output": {"zarr": "regular.zarr", "segy": name}}
    path = job(project, **output if key == "output" else {"cluster": {key: name}})
    with pytest.raises(UserError, match="would replace or change the"):
        seisreg.run(path, overwrite=True)


def test_a_copy_of_the_input_may_be_replaced_on_request(project, client):
    shutil.copy(project / "survey.sgy", project / "regular.sgy")
    seisreg.run(job(project), client, overwrite=True)
    assert len(read_segy(project / "regular.sgy")[1]) == TRACES


def test_a_table_of_corrections_cannot_replace_an_input(project):
    (project / "regular.stations.csv").write_text("x,y\n0,0\n90,0\n0,90\n")
    with pytest.raises(UserError, match=r"stations\.csv: writing here"):
        prepare(load_job(job(project, live={"outline": "regular.stations.csv"})), overwrite=True)


def test_a_performance_report_replaces_only_another(project, client):
    path = job(project, cluster={"performance_report": "speed.html"})
    for _ in range(2):
        seisreg.ingest(path, client)
    (project / "speed.html").write_text("<title>Notes</title>")
    with pytest.raises(UserError, match="is not a performance report"):
        seisreg.ingest(path, client, overwrite=True)


@pytest.mark.parametrize("name", ["survey.sgy", "velocity.csv", "job.yaml", "renamed.sgy"])
def test_export_knows_the_inputs_of_a_moved_project(project, client, name):
    shutil.copy(project / "survey.sgy", project / "renamed.sgy")
    with (project / "job.yaml").open("a") as file:
        file.write("# edited since\n")
    with pytest.raises(UserError, match="would replace or change the input"):
        seisreg.export(project / "regular.zarr", project / name, client, overwrite=True)


@pytest.mark.parametrize("name", ["job.yaml", "regular.sgy", "regular.zarr/report.html"])
def test_a_qc_report_keeps_clear_of_the_jobs_files(project, name):
    with pytest.raises(UserError, match="would replace or change the"):
        report_place(load_job(job(project)), project / name, overwrite=True)


def test_an_image_of_another_job_says_what_differs_and_does_not_advise_overwrite(project):
    with pytest.raises(UserError, match=r"`grid\.inlines` was 4 and is now 5\. Make this job's with `seisreg run`"):
        seisreg.image(job(project, grid=JOB["grid"] | {"inlines": 5}), overwrite=True)


def test_a_survey_store_as_input_guards_the_file_that_it_was_made_from(project):
    with pytest.raises(UserError, match=r"would replace or change the input survey\.sgy"):
        prepare(load_job(job(project, input="regular.survey.zarr", output="survey.sgy")), overwrite=True)


def test_a_later_keep_recorded_outlasts_a_move_and_an_export(project, tmp_path, client, no_windows):
    seisreg.run(job(project, output={"segy": "regular.sgy", "keep_recorded": True}), client)
    assert len(read_segy(project / "regular.sgy")[1]) > TRACES
    moved = project.rename(tmp_path / "moved")
    seisreg.export(moved / "regular.zarr", moved / "again.sgy", client)
    assert (moved / "again.sgy").read_bytes() == (moved / "regular.sgy").read_bytes()


@pytest.mark.parametrize(
    ("url", "now"),
    [("/a/b/in.sgy", "/c/d/in.sgy"), ("/a/raw/in.sgy", "/c/raw/in.sgy"), ("s3://a/b/in.sgy", "s3://a/b/in.sgy")],
)
def test_a_file_moves_with_its_store(url, now):
    assert moved_with(url, "/a/b/out.zarr", "/c/d/renamed.zarr") == now


def test_each_sort_leaves_only_its_own_files(project, client, no_windows):
    (project / "regular-007.sgy").write_bytes(b"someone's own")
    shutil.copy(project / "regular.sgy", project / "regular-2020.sgy")
    for sort, count in ("tile", 6), ("offset", 3), ("cmp", 0):
        seisreg.run(job(project, output={"segy": "regular.sgy", "sort": sort}), client, overwrite=True)
        own = [f"regular-00{number + 1}.sgy" for number in range(count)] or ["regular.sgy"]
        assert outputs(project) == sorted([*own, "regular-007.sgy", "regular-2020.sgy"])


def test_another_jobs_class_files_go_only_on_request(project, client):
    seisreg.run(job(project, output={"segy": "regular.sgy", "sort": "offset"}), client)
    shutil.rmtree(project / "regular.zarr")
    other = job(project, target=TARGET | {"offsets": [150]})
    with pytest.raises(UserError, match=r"regular-001\.sgy: exists and is not this job's"):
        seisreg.run(other, client)
    seisreg.run(other, client, overwrite=True)
    assert outputs(project) == ["regular.sgy"]


def test_the_files_of_earlier_vintages_go_too(project, client):
    shutil.copy(project / "survey.sgy", project / "later.sgy")
    lapse = {"surveys": {"base": "survey.sgy", "2020": "later.sgy"}, "combine": "timelapse", "match": "none"}
    seisreg.run(job(project, input=lapse), client, overwrite=True)
    assert outputs(project) == ["regular-2020.sgy", "regular-base.sgy"]
    seisreg.run(job(project), client, overwrite=True)
    assert outputs(project) == ["regular.sgy"]


def test_a_damaged_output_is_named_and_then_written_again(project, client, no_windows, caplog):
    caplog.set_level(logging.INFO, "seisreg")
    seisreg.run(job(project), client)
    assert f"Kept the {TRACES} traces" in caplog.text and "Wrote" not in caplog.text
    whole = (project / "regular.sgy").read_bytes()
    byte = 3600 + 41 * (240 + 800) + 500
    (project / "regular.sgy").write_bytes(whole[:byte] + bytes([whole[byte] ^ 1]) + whole[byte + 1 :])
    with pytest.raises(UserError, match="trace 42 is not as the result gives it"):
        seisreg.run(job(project), client)
    seisreg.run(job(project), client, overwrite=True)
    assert (project / "regular.sgy").read_bytes() == whole


def test_a_glob_passes_over_the_jobs_own_output_and_refuses_anothers(project):
    def read(**changes):
        return [os.path.basename(layout.url) for layout in prepare(load_job(job(project, **changes))).layouts]

    assert read(input="*.sgy") == ["survey.sgy"]
    with pytest.raises(UserError, match=r"regular\.sgy: is seisreg's output, and \*\.sgy matches it"):
        read(input="*.sgy", output="second.sgy")
    assert read(input=["regular.sgy", "survey.sgy"], output="second.sgy") == ["regular.sgy", "survey.sgy"]


@pytest.mark.parametrize(
    "spelled",
    [
        {"condition": "none"},
        {"nmo": {"in_input": False, "in_output": False}},
        {"grid": JOB["grid"] | {"first_inline": 1, "crossline_step": 1}},
        {"input": {"files": ["survey.sgy"], "combine": "merge"}, "live": {"min_expected_q": "auto"}, "area": {}},
    ],
)
def test_the_same_job_in_other_words_has_the_same_key(project, spelled):
    key = prepare(load_job(job(project))).result_key
    (project / "picks.csv").write_text("# checked\r\n" + (project / "velocity.csv").read_text())
    assert prepare(load_job(job(project, velocity="picks.csv", **spelled))).result_key == key


def test_a_finished_job_opens_none_of_its_input_files(project, client, monkeypatch):
    monkeypatch.setattr("seisreg.flow.ingest.prepare.read_surveys", lambda _: pytest.fail("they were opened"))
    assert seisreg.run(job(project), client)["live"].size == TRACES


def test_a_key_can_leave_out_sections_and_settings(project):
    plain = prepare(load_job(job(project)))
    (project / "outline.csv").write_text("x,y\n0,0\n90,0\n0,90\n")
    other = prepare(load_job(job(project, area={"inlines": [1, 2]}, live={"outline": "outline.csv"})))
    assert other.key_without("area", "live") == other.key_without("area.inlines", "live") == plain.result_key
    assert len({plain.result_key, other.result_key, other.key_without("area"), other.key_without("live")}) == 4


def test_a_refusal_says_what_differs(project, client):
    with (project / "velocity.csv").open("a") as file:
        file.write("3.0,3500\n")
    said = r"`velocity` has other values; `area.inlines` was left out and is now \[1, 2\]\. "
    with pytest.raises(UserError, match=said):
        seisreg.run(job(project, area={"inlines": [1, 2]}), client)
    with pytest.raises(UserError, match=r"survey of a different job: `grid\.inlines` was 4 and is now 5\. "):
        seisreg.run(job(project, grid=JOB["grid"] | {"inlines": 5}), client)


def test_a_large_input_may_be_touched_and_not_changed(tmp_path, client, monkeypatch):
    monkeypatch.setattr(identity, "WHOLE_BYTES", 100_000)
    small_job(tmp_path)
    path, survey = job(tmp_path), tmp_path / "survey.sgy"
    seisreg.run(path, client)
    before = read_segy(tmp_path / "regular.sgy")[1]
    os.utime(survey, (1, 1))
    with monkeypatch.context() as patch:
        patch.setattr(stages, "sweep", lambda *_: pytest.fail("the result was computed again"))
        seisreg.run(path, client)
    assert not any(file.touched for file in prepare(load_job(path)).sources)

    traces = np.memmap(survey, np.uint8, offset=3600).reshape(-1, 240 + 800)
    traces[100:, 240::4] ^= 0x80  # the signs of samples far past the first bytes
    traces.base.flush()
    os.utime(survey, (2, 2))
    with pytest.raises(UserError, match=r"survey\.sgy is new or has changed"):
        seisreg.run(path, client)
    seisreg.run(path, client, overwrite=True)
    assert np.vdot(read_segy(tmp_path / "regular.sgy")[1], before) < 0


def test_a_job_waits_for_the_run_that_holds_its_survey_store(project, client, caplog):
    caplog.set_level(logging.INFO, "seisreg")
    other = Lease(str(project / "regular.survey.zarr")).__enter__()
    threading.Timer(1.0, other.__exit__).start()
    assert seisreg.ingest(job(project), client).sizes["time"] == 200
    assert "for which this one waits" in caplog.text

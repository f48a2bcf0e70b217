"""Hold-out scores, against methods whose errors are known."""

from pathlib import Path
from typing import Literal

import numpy as np
import pytest
from scipy.spatial import cKDTree

import seisreg
from seisreg import assess
from seisreg.geometry.grid import Grid
from seisreg.geometry.positions import Positions
from seisreg.job.load import load_job
from seisreg.methods.dispatch import solve
from seisreg.methods.neighbours.settings import Neighbours
from seisreg.methods.protocol import Estimate, Method, WindowShape
from seisreg.qc import coverage
from seisreg.qc.rivals import label, rival_jobs
from seisreg.synthetic.acquisition import land_geometry
from seisreg.synthetic.files import write_survey
from tests.support import AXIS, GRID, Oracle, signature_traces, small_job

pytestmark = pytest.mark.usefixtures("ready_recipe")

# No midpoint lies on the edge of a bin, or outside the grid.
RECORDED = land_geometry(1, side=298, line=150, longest_offset=600).mapped(lambda points: points.round() + 0.25)
LOCAL = Grid.from_dict(GRID).to_local
TARGET = {"kind": "polar", "offsets": [150, 400], "azimuths": [30, 120]}


class Flawed(Oracle):
    """A tenth too weak, or where `where` says, a half."""

    where: Literal["nowhere", "far", "late", "north", "east"] = "nowhere"


@solve.register(Flawed)
def _(method, window):
    wanted = window.wanted
    bad = {
        "nowhere": False,
        "far": (wanted.distance > 400)[:, None],
        "late": window.axis.times > 0.4,
        "north": (wanted.offset[:, 1] > 0)[:, None],
        "east": (wanted.midpoint[:, 0] > 137.5)[:, None],
    }[method.where]
    return Estimate((signature_traces(wanted, window.axis.samples) * np.where(bad, 0.5, 0.9)).astype("f4"))


class WithinShots(Oracle):
    """Right if it sees another trace of the wanted one's shot, and silent if not."""


@solve.register(WithinShots)
def _(method, window):
    seen = cKDTree(window.recorded.source).query(window.wanted.source)[0] < 1
    return Estimate(signature_traces(window.wanted, window.axis.samples) * seen[:, None])


class InverseDistance(Method):
    """A mean of eight traces, as poor from the recorded ones as from the output."""

    name: Literal["inverse distance"] = "inverse distance"

    def window_shape(self, sampling):
        return WindowShape((16, 16), halo=(4, 4))


@solve.register(InverseDistance)
def _(method, window):
    known, swapped, asked = (
        np.hstack([ends.midpoint, 0.1 * ends.offset])
        for ends in (window.recorded, window.recorded.swapped(), window.wanted)
    )
    distances, nearest = cKDTree(np.vstack([known, swapped])).query(asked, min(8, 2 * len(known)))
    weights = 1 / (distances**2 + 1e-12)
    traces = np.einsum("nk,nkt->nt", weights, window.traces[nearest % len(known)]) / weights.sum(axis=1)[:, None]
    return Estimate(traces.astype("f4"))


def job_of(folder, method, positions=RECORDED, traces=None, **changes):
    traces = signature_traces(positions.mapped(LOCAL), AXIS.samples) if traces is None else traces
    write_survey(folder / "in.sgy", positions, traces, AXIS)
    reading = {"files": folder / "in.sgy", "wild_traces": "keep"}  # the signatures have a bias
    job = {"input": reading, "grid": GRID, "target": TARGET, "method": method}
    return job | {"output": folder / "out.zarr", **changes}


@pytest.fixture(scope="module")
def shared(tmp_path_factory):
    return job_of(tmp_path_factory.mktemp("shared"), None)


@pytest.fixture
def job_with(shared, tmp_path):
    """Make jobs on the usual survey, which is ingested once."""
    output = {"zarr": tmp_path / "out.zarr", "survey": shared["output"].with_name("survey.zarr")}
    return lambda method, **changes: shared | {"method": method, "output": output, **changes}


def test_a_known_error_is_scored_in_every_class(job_with, tmp_path, client):
    scores = assess(job_with(Flawed()), client, windows=99).scores
    assert scores["holdout_q_db"] == 20
    assert scores["withheld_traces"] == round(len(RECORDED) / 10)
    for name in ("by_offset", "by_azimuth", "by_frequency", "by_time", "by_place"):
        assert {row["q_db"] for row in scores[name]} == {20}
    assert sum(place["traces"] for place in scores["by_place"]) == scores["withheld_traces"]
    assert not (tmp_path / "out.zarr").exists()


@pytest.mark.parametrize(
    ("where", "name", "bad", "good"),
    [
        ("far", "by_offset", lambda row: row["from"] > 400, lambda row: row["to"] < 400),
        ("late", "by_time", lambda row: row["from"] > 0.4, lambda row: row["to"] < 0.4),
        ("north", "by_azimuth", lambda row: row["to"] <= 90, lambda row: 90 <= row["from"] < 270),
        ("east", "by_place", lambda row: row["crossline"] > 6, lambda row: row["crossline"] <= 6),
    ],
)
def test_an_error_is_found_where_it_is(job_with, client, where, name, bad, good):
    rows = assess(job_with(Flawed(where=where, size=(8, 8))), client).scores[name]
    assert {row["q_db"] for row in rows if bad(row)} == {6.02}
    assert {row["q_db"] for row in rows if good(row)} == {20}


@pytest.mark.parametrize("withhold", ["traces", "shots"])
@pytest.mark.parametrize("twin", ["duplicate", "reciprocal"])
def test_noise_cannot_be_predicted_even_from_its_twins(tmp_path, client, withhold, twin):
    noise = np.random.default_rng(0).standard_normal((len(RECORDED), AXIS.samples), np.float32)
    twins = (RECORDED if twin == "duplicate" else RECORDED.swapped()).table + 0.2
    both = Positions.from_table(np.vstack([RECORDED.table, twins]))
    scores = assess(
        job_of(tmp_path, Neighbours(), both, np.vstack([noise, noise]), target="input"), client, withhold=withhold
    ).scores
    assert -3 < scores["holdout_q_db"] < 0


def test_whole_shots_are_withheld_whole(job_with, client):
    job = job_with(WithinShots(size=(20, 20)))
    assert assess(job, client, withhold="shots").scores["holdout_q_db"] == 0
    assert assess(job, client).scores["holdout_q_db"] > 12


def test_few_windows_are_tested_and_they_are_spread(tmp_path, client):
    survey = land_geometry(1, side=1500, line=150, longest_offset=400)
    job = job_of(tmp_path, Flawed(size=(14, 14)), survey, grid={"inline_azimuth": 90, "bin_size": 25})
    first, again, other = (assess(job, client, seed=seed, windows=6).scores for seed in (0, 0, 1))
    assert (first["windows_tested"], first["windows"]) == (6, 25)
    assert min(np.ptp([place[name] for place in first["by_place"]]) for name in "xy") > 800
    assert first == again != other


def test_another_jobs_result_is_not_shown_as_this_ones(job_with, client):
    job = job_with(Flawed(), target="input")
    seisreg.run(job, client)
    changed = assess(job | {"method": Flawed(where="far")}, client)
    assert changed._evidence.sections.images.stack.after is None
    assert "another job's" in changed.scores["notes"][0]


@pytest.mark.parametrize("cells", [300, 4])
def test_maps_count_every_trace(job_with, client, monkeypatch, cells):
    monkeypatch.setattr(coverage, "MOST_CELLS", cells)
    monkeypatch.setattr(coverage, "ROWS", 300)
    job, side = job_with(Oracle(halo=(30.0, 30.0))), min(cells, 12)
    before_run = assess(job, client)._evidence
    result = seisreg.run(job, client)
    after_run = assess(job, client)._evidence
    counts = np.histogram2d(*RECORDED.midpoint.T[::-1], side, [(-150, 150)] * 2)[0]
    np.testing.assert_allclose(after_run.before.fold, counts / (12 / side) ** 2)
    assert after_run.before.rose.sum() == len(RECORDED)
    distance = result["distance"].values.reshape(side, 12 // side, side, -1).mean(axis=(1, 3))
    for evidence in (before_run, after_run):
        assert (evidence.after.fold == 4).all()
        np.testing.assert_allclose(evidence.after.distance, distance, rtol=1e-5)


def test_the_stack_of_a_bin_is_the_mean_of_its_traces(job_with, client):
    job = job_with(Oracle())
    result = seisreg.run(job, client)
    stack = assess(job, client)._evidence.sections.images.stack
    np.testing.assert_allclose(stack.after, result["amplitude"].mean(["offset", "azimuth"]), rtol=1e-5)
    here = (np.abs(RECORDED.midpoint - [-12.5, 37.5]) < 12.5).all(axis=1)
    classes = [RECORDED[here & (np.abs(RECORDED.distance - offset) < 125)] for offset in (150, 400)]
    expected = np.mean([signature_traces(own.mapped(LOCAL), AXIS.samples).mean(axis=0) for own in classes], axis=0)
    np.testing.assert_allclose(stack.before[7, 5], expected, rtol=1e-5)


@pytest.fixture(scope="module")
def uncontrolled_q_db(tmp_path_factory, client, ready_recipe):
    return assess(small_job(tmp_path_factory.mktemp("plain"), method=InverseDistance()), client).scores["holdout_q_db"]


@pytest.mark.parametrize(
    "controls",
    [
        {"nmo": {"in_output": True}},
        {"area": {"time_ms": [400, 700], "inlines": [2, 11]}},
        {"area": {"inlines": [2, 11]}, "target": "input"},
        {"live": {"outline": "outline.csv"}},
    ],
)
def test_controls_do_not_spoil_the_scores(tmp_path, client, monkeypatch, controls, uncontrolled_q_db):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "outline.csv").write_text("x,y\n-200,-200\n0,-200\n0,200\n-200,200\n")
    job = small_job(tmp_path, method=InverseDistance(), output="out.zarr")
    seisreg.run(job | controls, client)
    found = assess(job | controls, client)
    assert found.scores["holdout_q_db"] == pytest.approx(uncontrolled_q_db, abs=2)
    assert found.scores["leakage_q_db"] > found.scores["holdout_q_db"] - 3 > 10
    stack = found._evidence.sections.images.stack
    assert np.nanmean((stack.after - stack.before) ** 2) < 0.1 * np.nanmean(stack.before**2)


def test_a_rival_with_other_windows_is_scored_on_the_same_traces(tmp_path, client):
    job = small_job(tmp_path)
    own = assess(job | {"method": "crs"}, client, windows=99)
    ranked = assess(job | {"method": Oracle()}, client, windows=99, compare="crs")
    assert own.scores["windows"] != ranked.scores["windows"]
    assert ranked.scores["comparison"][0]["holdout_q_db"] == own.scores["holdout_q_db"]
    assert 'id="comparison"' in Path(ranked.write_report()).read_text()


def test_rivals_take_settings():
    job = load_job({"input": "in.sgy", "method": {"name": "alft6d", "reciprocity": False}, "output": "out.sgy"})
    labels = [label(rival.method) for rival in rival_jobs(job, "alft6d:high, alft5d:reciprocity=true,alft5d,alft5d")]
    assert labels == ["alft6d:quality=high:reciprocity=false", "alft5d:reciprocity=true", "alft5d:reciprocity=false"]


@pytest.fixture(scope="module")
def one_shot(tmp_path_factory):
    shot = RECORDED[(RECORDED.source == RECORDED.source[500]).all(axis=1)]
    return job_of(tmp_path_factory.mktemp("shot"), Oracle(), shot)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"compare": "alft7d"}, "--compare alft7d: unknown method"),
        ({"compare": "alft6d:qualty=high"}, "did you mean 'quality'"),
        ({"compare": "alft6d:quality=["}, "--compare"),
        ({"compare": "crs"}, "needs a velocity"),
        ({"withhold": "lines"}, "`traces` or `shots`"),
        ({"windows": 0}, "at least 1"),
        ({"gate_ms": [500, 400]}, "a first and a last time"),
        ({"gate_ms": [400, 500]}, "needs a velocity"),
        ({"inline": 13}, "no inline 13. Choose from 1 to 12"),
        ({"withhold": "shots"}, "single shot"),
    ],
)
def test_mistakes_are_named(one_shot, client, options, message):
    with pytest.raises(seisreg.UserError, match=message):
        assess(one_shot, client, **options)

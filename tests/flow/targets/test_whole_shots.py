"""Near offsets, new cables and new sail lines, from SEG-Y to SEG-Y."""

import numpy as np
import pytest
import segyio

import seisreg
from seisreg.flow import shares
from seisreg.flow.export import ordering
from seisreg.flow.ingest import first_pass
from seisreg.flow.ingest.prepare import prepare
from seisreg.flow.ingest.sorting import ingest
from seisreg.flow.targets import streamers
from seisreg.geometry.positions import Positions
from seisreg.job.load import load_job
from seisreg.signal.axis import TimeAxis
from seisreg.synthetic.files import write_survey
from tests.flow.export.survey import Written
from tests.geometry.layouts import sailed, towed
from tests.support import Oracle, read_segy

pytestmark = pytest.mark.usefixtures("ready_recipe")

AXIS = TimeAxis(8, 0.004)
SHOTS, GROUPS = 12, 24


def survey(folder, cables, shuffled=False):
    """Its job, the positions of the whole shots, and which were recorded. A recorded trace holds minus its row."""
    every, recorded = towed(cables, GROUPS, shots=SHOTS // 2)
    rows = np.flatnonzero(recorded)
    rows = np.random.default_rng(0).permutation(rows) if shuffled else rows
    write_survey(folder / "survey.sgy", every[rows], np.outer(-rows, np.ones(8, "f4")), AXIS)
    with segyio.open(folder / "survey.sgy", "r+", ignore_geometry=True) as file:
        for header, row in zip(file.header, rows.tolist(), strict=True):
            header.update({9: 0, 17: 2000 + row // (cables * GROUPS), 197: 101 + row // (cables * GROUPS)})
    job = {
        "input": {"files": folder / "survey.sgy", "words": {"record": 197}},
        "target": "near_offsets",
        "method": Oracle(size=(40, 40), halo=(40, 40)),
        "output": {"segy": folder / "near.sgy"},
    }
    return job, every, recorded


def words(path, *bytes_):
    with segyio.open(path, ignore_geometry=True) as file:
        return [file.attributes(byte)[:] for byte in bytes_]


@pytest.fixture
def small_parts(monkeypatch):
    monkeypatch.setattr(shares, "BATCH_ROWS", 200)
    monkeypatch.setattr(streamers, "RUN_TRACES", 200)
    monkeypatch.setattr(ordering, "PART_BYTES", 40_000)


@pytest.mark.parametrize(("cables", "shuffled"), [(1, True), (3, False)])
@pytest.mark.usefixtures("small_parts")
def test_new_traces_alone_and_then_whole_shots(tmp_path, client, cables, shuffled):
    job, every, recorded = survey(tmp_path, cables, shuffled)
    shot, channel = np.divmod(np.arange(len(every)), cables * GROUPS)
    numbers = np.array([101 + shot, channel + 1, 2000 + shot, channel // GROUPS + 1])
    seisreg.run(job, client)
    positions, new = read_segy(tmp_path / "near.sgy")
    np.testing.assert_allclose(positions.table, every.table[~recorded], atol=0.05)
    np.testing.assert_array_equal(words(tmp_path / "near.sgy", 9, 13, 17, 225), numbers[:, ~recorded])

    seisreg.run(job | {"output": job["output"] | {"keep_recorded": True}}, client)
    positions, traces = read_segy(tmp_path / "near.sgy")
    np.testing.assert_allclose(positions.table, every.table, atol=0.05)
    np.testing.assert_array_equal(traces[~recorded], new)
    np.testing.assert_array_equal(traces[recorded, 0], -np.flatnonzero(recorded))
    sequence, *found = words(tmp_path / "near.sgy", 5, 9, 13, 17)
    np.testing.assert_array_equal([sequence, *found], [np.arange(len(every)) + 1, *numbers[:3]])


@pytest.mark.usefixtures("small_parts")
def test_a_trial_area_keeps_the_numbers_and_the_order(tmp_path, client):
    job, every, recorded = survey(tmp_path, 3)
    job |= {"area": {"crosslines": [30, 40]}, "output": job["output"] | {"keep_recorded": True}}
    seisreg.run(job, client)
    record, channel, crossline = words(tmp_path / "near.sgy", 9, 13, 193)
    rows = (record - 101) * 3 * GROUPS + channel - 1
    assert (np.diff(rows) > 0).all()
    np.testing.assert_allclose(read_segy(tmp_path / "near.sgy")[0].table, every.table[rows], atol=0.05)
    assert recorded[rows].sum() == recorded.sum() < len(rows) < len(every)
    assert set(crossline[~recorded[rows]]) <= set(range(30, 41))


def test_a_survey_without_a_near_gap_or_without_cables_is_refused(tmp_path, client):
    whole = towed(1, GROUPS, shots=3)[0]
    scattered = Positions(*np.random.default_rng(0).uniform(0, 500, (2, 50, 2)))
    for name, positions, cause in (("a", whole, "already reach"), ("b", scattered, "along cables")):
        write_survey(tmp_path / f"{name}.sgy", positions, np.ones((len(positions), 8), "f4"), AXIS)
        with pytest.raises(seisreg.UserError, match=cause):
            seisreg.run(
                {"input": tmp_path / f"{name}.sgy", "target": "near_offsets", "output": tmp_path / f"{name}.zarr"},
                client,
            )


def hydrophones(folder, positions, target, **output):
    """The job of a survey with trace id 11, negative offsets, records from 501, and its own second for each shot."""
    write_survey(folder / "survey.sgy", positions, np.outer(-1 - np.arange(len(positions)), np.ones(8, "f4")), AXIS)
    shots = np.cumsum(np.diff(positions.source, axis=0, prepend=np.inf).any(axis=1))
    with segyio.open(folder / "survey.sgy", "r+", ignore_geometry=True) as file:
        for header, shot, offset in zip(file.header, shots.tolist(), positions.distance, strict=True):
            header.update({9: 500 + shot, 29: 11, 37: -round(offset), 125: 2, 157: 2020, 165: shot})
    output = {"segy": folder / "whole.sgy", "keep_recorded": True, **output}
    method = Oracle(size=(60, 60), halo=(40, 40))
    live = {"min_expected_q": None}
    return {"input": folder / "survey.sgy", "target": target, "method": method, "live": live, "output": output}


@pytest.mark.usefixtures("small_parts")
def test_new_cables_go_out_within_their_shots_and_can_be_continued_to_the_source(tmp_path, client):
    every, recorded = towed(5, GROUPS, shots=4, spacing=40)
    shot, channel = np.divmod(np.arange(len(every)), 5 * GROUPS)
    is_old = recorded & (channel // GROUPS % 2 == 0)
    job = hydrophones(tmp_path, every[is_old], {"kind": "infill", "lines": "receiver"})
    seisreg.run(job, client)
    path = tmp_path / "whole.sgy"
    positions, traces = read_segy(path)
    np.testing.assert_allclose(positions.table, every.table[recorded], atol=0.05)
    np.testing.assert_array_equal(traces[is_old[recorded], 0], -1 - np.arange(is_old.sum()))
    record, number, cable, kind, offset, correlated, year, second = words(path, 9, 13, 225, 29, 37, 125, 157, 165)
    np.testing.assert_array_equal([record - 501, second - 1], [shot[recorded]] * 2)
    np.testing.assert_array_equal([number - 1, cable - 1], [np.arange(640) % 80, np.arange(640) % 80 // 16])
    assert (set(kind), set(correlated), set(year), offset.max() < 0) == ({11}, {2}, {2020}, True)
    with segyio.open(path, ignore_geometry=True) as file:
        assert file.bin[segyio.BinField.Traces] == 80

    again = {"input": path, "target": "near_offsets", "output": {"segy": tmp_path / "a.sgy", "keep_recorded": True}}
    at_once = {
        "target": job["target"] | {"near_offsets": True},
        "output": again["output"] | {"segy": tmp_path / "b.sgy"},
    }
    for changes in again, at_once:
        seisreg.run(job | changes, client)
        np.testing.assert_allclose(read_segy(changes["output"]["segy"])[0].table, every.table, atol=0.05)
        np.testing.assert_array_equal(words(changes["output"]["segy"], 9, 13), [501 + shot, channel + 1])


@pytest.mark.usefixtures("small_parts")
def test_new_sail_lines_follow_the_recorded_shots_under_their_own_numbers(tmp_path, client):
    survey = sailed(lines=(0, 1), cables=2, groups=12, shots=6, bearing=20, opposed=True)
    job = hydrophones(tmp_path, survey, {"kind": "infill", "near_offsets": True})
    seisreg.run(job, client)
    path = tmp_path / "whole.sgy"
    positions, traces = read_segy(path)
    shot, channel = np.divmod(np.arange(18 * 32), 32)
    is_old = (shot < 12) & (channel % 16 >= 4)
    np.testing.assert_array_equal(words(path, 5, 9, 13), [np.arange(18 * 32) + 1, 501 + shot, channel + 1])
    written = Written(path)
    np.testing.assert_array_equal([written.word(221), written.kept], [np.array([1, 3, 2])[shot // 6], is_old])
    assert set(written.word(29, "i2")) == {11}
    np.testing.assert_array_equal(traces[is_old, 0], -1 - np.arange(len(survey)))
    np.testing.assert_allclose(positions.table[is_old], survey.table, atol=0.01)
    across = positions.source[::32] @ [-np.sin(np.radians(20)), np.cos(np.radians(20))]
    np.testing.assert_allclose(across.reshape(3, 6).mean(axis=1), [0, 100, 50], atol=5)

    seisreg.run(
        job | {"live": {"max_distance": 40}, "output": job["output"] | {"dead": "omit"}}, client, overwrite=True
    )
    live, kept = read_segy(path)
    rows = (words(path, 9)[0] - 501) * 32 + words(path, 13)[0] - 1
    assert is_old.sum() < len(rows) < len(shot) and is_old[rows].sum() == is_old.sum() and kept.any(axis=1).all()
    np.testing.assert_array_equal(live.table, positions.table[rows])
    np.testing.assert_array_equal(words(path, 5)[0], np.arange(len(rows)) + 1)


def test_a_layout_that_infill_does_not_understand_is_refused(tmp_path, client):
    random = np.random.default_rng(0)
    shots, nodes = random.uniform(0, 900, (2, 60, 2))
    layouts = {
        "no straight, parallel lines": Positions(np.repeat(shots, 5, axis=0), np.tile(nodes[:5], (60, 1))),
        "along cables, and found none": Positions(shots, nodes),
        "no parallel sail lines": Positions.from_table(np.vstack([sailed([0], bearing=b).table for b in (0, 70)])),
    }
    for number, (cause, positions) in enumerate(layouts.items()):
        write_survey(tmp_path / f"{number}.sgy", positions, np.ones((len(positions), 8), "f4"), AXIS)
        job = {"input": tmp_path / f"{number}.sgy", "target": "infill", "output": tmp_path / f"{number}.zarr"}
        with pytest.raises(seisreg.UserError, match=cause):
            seisreg.run(job, client)


def test_land_is_not_taken_for_streamers_where_the_sample_holds_only_a_few_far_shots(tmp_path, client, monkeypatch):
    monkeypatch.setattr(first_pass, "SAMPLED_TRACES", 240)
    monkeypatch.setattr(first_pass, "SAMPLED_BLOCKS", 3)
    monkeypatch.setattr(first_pass, "BLOCK_BYTES", 80 * 272)
    patch = np.array([[x, y] for y in range(-300, 301, 200) for x in range(-475, 500, 50)])
    shots = np.array([[x, y] for x in range(0, 3000, 200) for y in (-75, -25, 25, 75)])
    positions = Positions(np.repeat(shots, 80, axis=0), (shots[:, None] * [1, 0] + patch).reshape(-1, 2))
    write_survey(tmp_path / "survey.sgy", positions, np.ones((len(positions), 8), "f4"), AXIS)
    prepared = prepare(load_job({"input": tmp_path / "survey.sgy", "output": tmp_path / "out.zarr"}))
    survey = ingest(client, prepared)
    assert len(np.unique(survey.sample()[0].receiver, axis=0)) == 240
    assert not streamers.is_towed(survey)

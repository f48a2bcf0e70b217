"""A listed target goes through storage in parts, and comes out as if it had been held whole."""

import os
import threading
from pathlib import Path

import numpy as np
import pytest
import segyio

import seisreg
from seisreg.cluster import workers
from seisreg.cluster.stores import scratch
from seisreg.flow import shares, table_sort
from seisreg.flow.ingest import prepare
from seisreg.flow.targets import infilling, listing
from seisreg.flow.windows import planning
from seisreg.formats import storage, tables
from seisreg.geometry.positions import Positions
from seisreg.store import result
from seisreg.synthetic.acquisition import land_geometry
from seisreg.synthetic.files import write_survey
from tests.geometry.reference import infill
from tests.support import AXIS, Oracle, read_segy, signature_traces, small_job

pytestmark = pytest.mark.usefixtures("ready_recipe")

WANTED = land_geometry(5, side=300, line=150, longest_offset=400).table.round(2)
WANTED = WANTED[np.random.default_rng(0).permutation(len(WANTED))]
AREA = {"inlines": [3, 9], "crosslines": [2, 8]}
INPUTS = {"survey.sgy", "velocity.csv", "wanted.csv"}


@pytest.fixture(autouse=True)
def small_parts(monkeypatch):
    """So that a few hundred traces are a long list of many blocks, runs and shards."""
    for module, name, value in (
        (prepare, "SHORT_LIST_BYTES", 0),
        (tables, "PIECE_BYTES", 2000),
        (shares, "BATCH_ROWS", 200),
        (listing, "ORDER_KEYS", 7),
        (infilling, "MOST_STRETCH_TRACES", 200),
        (infilling, "MARKED_RECEIVERS", 3),
        (result, "COLUMN_ROWS", 16),
    ):
        monkeypatch.setattr(module, name, value)


def listed_job(folder, **changes):
    target = {"kind": "traces", "positions": str(folder / "wanted.csv")}
    usual = {"method": Oracle(size=(8, 8)), "target": target, "output": {"zarr": str(folder / "regular.zarr")}}
    job = small_job(folder, **usual | changes)
    rows = np.column_stack([WANTED, np.arange(len(WANTED))])
    np.savetxt(folder / "wanted.csv", rows, "%.2f", ",", header="sx,sy,gx,gy,ffid", comments="")
    return job


def in_order(dataset, name):
    return dataset[name].values[np.argsort(dataset["order"].values)]


def in_area(table):
    crossline, inline = np.floor((Positions.from_table(table).midpoint.T + 137.5) / 25 + 0.5) + 1
    return (inline >= 3) & (inline <= 9) & (crossline >= 2) & (crossline <= 8)


@pytest.mark.parametrize("area", [{}, AREA])
def test_a_table_comes_out_in_its_order_with_its_words(tmp_path, client, monkeypatch, area):
    def signatures(positions):
        return signature_traces(positions.mapped(lambda points: points - origin), AXIS.samples)

    monkeypatch.setattr(result, "COLUMN_ROWS", 8)
    job = listed_job(tmp_path, area=area, live={"restore_mute": False})
    origin = -137.5 + 25 * np.array([1, 2] if area else [0, 0])
    survey = read_segy(job["input"])[0]
    write_survey(tmp_path / "survey.sgy", survey, signatures(survey), AXIS)  # or the study would fade the output
    job["input"] = {"files": job["input"], "wild_traces": "keep"}  # the signatures have a bias
    dataset = seisreg.run(job | {"output": str(tmp_path / "regular.sgy")}, client)
    kept = np.flatnonzero(in_area(WANTED)) if area else np.arange(len(WANTED))
    np.testing.assert_array_equal(in_order(dataset, "word_record"), kept)
    positions, traces = read_segy(tmp_path / "regular.sgy")
    np.testing.assert_allclose(positions.table, WANTED[kept], atol=1e-6)
    np.testing.assert_allclose(traces, signatures(positions), atol=1e-4)
    assert len(list((tmp_path / "regular.zarr/position").glob("c.*"))) > 1
    assert set(os.listdir(tmp_path)) == INPUTS | {"regular.sgy", "regular.zarr", "regular.survey.zarr"}


@pytest.mark.parametrize("lines", ["source", "receiver"])
def test_infill_in_stretches_is_that_of_the_whole_survey(tmp_path, client, monkeypatch, lines):
    monkeypatch.setattr(result, "COLUMN_ROWS", 256)
    job = listed_job(tmp_path, target={"kind": "infill", "lines": lines, "factor": 3})
    dataset = seisreg.run(job, client)
    survey = Positions.from_table(seisreg.ingest(job, client)["position"].values)
    turned = Positions.swapped if lines == "receiver" else lambda positions: positions
    new, numbers = infill(turned(survey), 3)
    np.testing.assert_array_equal(in_order(dataset, "position"), turned(new).table)
    for word in "line", "point":
        np.testing.assert_array_equal(in_order(dataset, f"word_{lines}_{word}"), numbers[word])
    with segyio.open(job["input"], ignore_geometry=True) as file:
        records, channels = file.attributes(9)[:], file.attributes(13)[:]
    if lines == "source":
        expected = [records.max() + numbers["station"], numbers["partner"]]
    else:
        record_at = dict(zip(map(tuple, read_segy(job["input"])[0].source.round(2)), records, strict=True))
        expected = [[record_at[tuple(place)] for place in new.receiver.round(2)], channels.max() + numbers["station"]]
    np.testing.assert_array_equal([in_order(dataset, "word_record"), in_order(dataset, "word_channel")], expected)


def test_the_input_of_an_area_keeps_its_order_and_headers(tmp_path, client):
    job = listed_job(tmp_path, target="input", area=AREA)
    dataset, survey = seisreg.run(job, client), seisreg.ingest(job, client)
    kept = in_area(in_order(survey, "position"))
    assert 100 < kept.sum() < len(kept)
    for name in "position", "header":
        np.testing.assert_array_equal(in_order(dataset, name), in_order(survey, name)[kept])
        np.testing.assert_array_equal(dataset[name].values, survey[name].values[dataset["survey_row"].values])


@pytest.mark.parametrize("command", [seisreg.run, seisreg.plan])
def test_a_fault_at_the_end_of_a_long_list_is_named_before_the_ingest(tmp_path, client, command):
    job = listed_job(tmp_path)
    with (tmp_path / "wanted.csv").open("a") as file:
        file.write("1,2,3,four,5\n")
    with pytest.raises(seisreg.UserError, match=f"wanted.csv: line {len(WANTED) + 2} has 'four' for gy"):
        command(job, client)
    assert set(os.listdir(tmp_path)) == INPUTS


def test_a_refused_list_leaves_the_result_that_it_would_have_replaced(tmp_path, client, monkeypatch):
    job = listed_job(tmp_path)
    before = seisreg.run(job, client)["amplitude"].values
    np.savetxt(tmp_path / "wanted.csv", WANTED[~in_area(WANTED)], "%.2f", ",", header="sx,sy,gx,gy", comments="")
    with pytest.raises(seisreg.UserError, match="no wanted trace has its midpoint there"):
        seisreg.run(job | {"area": AREA}, client, overwrite=True)
    monkeypatch.setattr(planning, "MOST_GROWTH", 0)
    monkeypatch.setattr(planning, "HARMLESS_TRACES", 10)
    with pytest.raises(seisreg.UserError, match=r"the target holds .* `target.positions`"):
        seisreg.run(job, client, overwrite=True)
    np.testing.assert_array_equal(result.Result.open(job["output"]["zarr"]).folder.get("amplitude"), before)
    assert not list(tmp_path.glob("*.seisreg-*"))


def test_a_survey_of_one_shot_has_no_gap_to_fill(tmp_path, client):
    job = listed_job(tmp_path, target="infill")
    positions, traces = read_segy(job["input"])
    shot = (positions.source == positions.source[0]).all(axis=1)
    write_survey(tmp_path / "survey.sgy", positions[shot], traces[shot], AXIS)
    with pytest.raises(seisreg.UserError, match="no gap between source lines"):
        seisreg.run(job, client)


@pytest.mark.parametrize("seen", [True, False])
def test_a_list_is_read_by_the_workers_unless_only_the_client_has_it(tmp_path, client, monkeypatch, seen):
    def first_unshared(files, leases):
        hidden = not seen and str(tmp_path / "wanted.csv") in files
        return ("wanted.csv", "it does not see it") if hidden else None

    def pieces(url, *sizes, read=tables.text_pieces):
        for number, piece in enumerate(read(url, *sizes)):
            if piece.endswith(f"{len(WANTED) - 1}.00\n") and number:
                readers.add(threading.current_thread() is threading.main_thread())
            yield piece

    readers = set()
    monkeypatch.setattr(workers, "_first_unshared", first_unshared)
    monkeypatch.setattr(tables, "text_pieces", pieces)
    dataset = seisreg.run(listed_job(tmp_path), client)
    assert readers == {not seen}
    np.testing.assert_array_equal(in_order(dataset, "position"), WANTED)


def test_a_list_is_sorted_on_object_storage_and_leaves_nothing_there(tmp_path, client):
    dataset = seisreg.run(listed_job(tmp_path, output="memory://lists/regular.zarr"), client)
    np.testing.assert_array_equal(in_order(dataset, "position"), WANTED)
    left = {file.split("/")[2] for file in storage.filesystem("memory://lists").find("/lists")}
    assert left == {"regular.zarr", "regular.survey.zarr"}


@pytest.mark.usefixtures("real_study")
def test_plan_and_qc_see_the_list_and_leave_only_the_survey_and_the_study(tmp_path, client):
    job = listed_job(tmp_path)
    assert seisreg.plan(job, client)["output_traces"] == len(WANTED)
    assert seisreg.assess(job, client, windows=1)._evidence.after.distances.sum() > 0.9 * len(WANTED)
    assert set(os.listdir(tmp_path)) == INPUTS | {"regular.survey.zarr", "regular.study"}


def test_a_resumed_run_writes_again_the_columns_that_it_has_lost(tmp_path, client, monkeypatch):
    job = listed_job(tmp_path)
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr("seisreg.flow.stages.sweep", lambda *_: 1 / 0)
        seisreg.run(job, client)
    lost, *_, kept = sorted((tmp_path / "regular.zarr/position").glob("c.*"))
    lost.write_bytes(lost.read_bytes()[::-1])
    written = kept.stat().st_mtime_ns
    monkeypatch.setattr(result, "COLUMN_ROWS", 64)  # the store keeps the shards that it began with
    np.testing.assert_array_equal(in_order(seisreg.run(job, client), "position"), WANTED)
    assert kept.stat().st_mtime_ns == written


def test_what_a_killed_command_left_is_removed_and_a_running_one_s_is_spared(tmp_path, client):
    (left := tmp_path / "scratch" / "0123abcd" / "sorted").mkdir(parents=True)
    with scratch(client, str(tmp_path / "scratch")) as first:
        assert not left.parent.exists()
        Path(first, "table").touch()
        with scratch(client, str(tmp_path / "scratch")) as second:
            assert second != first
        assert Path(first, "table").exists()
    assert not os.listdir(tmp_path)


def test_any_rows_of_the_sorted_tables_are_those_of_one_stable_sort(tmp_path, client):
    random = np.random.default_rng(0)
    orders = random.integers(0, 70, 500) // 20 * 20  # leaves keys without rows
    store = table_sort.Tables(str(tmp_path), table_sort.row_type(("position", "f8", 4), ("place", "i8")))
    blocks = dict(enumerate(np.split(orders, [0, 10, 10, 200, 201, 420])))
    for name, block in blocks.items():
        store.save_block(name, {"position": np.zeros((len(block), 4)), "place": block})
    sizes = {name: len(block) for name, block in blocks.items()}
    found = table_sort.sort_tables(client, store, sizes, table_sort.ByPlace(70, 10))
    rows = np.flatnonzero(random.random(500) < 0.8)
    np.testing.assert_array_equal(found.take(rows)["order"], np.argsort(orders, kind="stable")[rows])
    assert len(found.extents) > 2 and not len(found.take(rows[:0]))

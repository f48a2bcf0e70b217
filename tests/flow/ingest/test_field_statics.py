"""Field statics, from the headers to the output, against arrivals at known times."""

import logging

import numpy as np
import pytest

import seisreg
from seisreg.flow.ingest.field_statics import statics_keys
from seisreg.flow.ingest.layouts import read_layouts
from seisreg.job.load import load_input
from tests.flow.export.survey import CENTRE, Written, job, pairs
from tests.formats.craft import point, relation, segy
from tests.support import read_segy

pytestmark = pytest.mark.usefixtures("ready_recipe")

LINE = pairs([(x, 0) for x in range(-100, 101, 20)], [(x, 0) for x in range(-190, 191, 20)])
SHOT, CHANNEL = np.divmod(np.arange(len(LINE)), 20)
SOURCE, RECEIVER = np.random.default_rng(0).integers(5, 30, (2, 20))
STATICS = {99: ("h", SOURCE[SHOT]), 101: ("h", RECEIVER[CHANNEL])}
TOTAL = SOURCE[SHOT] + RECEIVER[CHANNEL]
APPLY = {"statics": "apply"}
WANTED = np.arange(len(LINE)) % 7 == 3


def arrivals(early_ms=0):
    """A flat reflection at 200 ms below the datum."""
    phase = np.square(np.pi * 20 * (0.004 * np.arange(80) - 0.2 + np.broadcast_to(early_ms, len(LINE))[:, None] / 1000))
    return ((1 - 2 * phase) * np.exp(-phase)).astype("f4")


def write(folder, traces, words=STATICS, rows=~WANTED):
    words = {byte: (kind, values[rows] if np.ndim(values) else values) for byte, (kind, values) in words.items()}
    segy(folder / "in.sgy", traces[rows], LINE[rows], words=words, binary={3501: ("B", 1)})


def run(folder, client, statics, target=None, output=None, **reading):
    np.savetxt(folder / "new.csv", LINE[WANTED], "%.1f", ",", header="sx,sy,gx,gy", comments="")
    target = target or {"kind": "traces", "positions": folder / "new.csv"}
    settings = {"files": folder / "in.sgy", "statics": statics, **reading}
    seisreg.run(job(folder, output, input=settings, grid={}, target=target, method="neighbours"), client)
    return read_segy(folder / "out.sgy")[1], Written(folder / "out.sgy")


def ingest_noisy(folder, client, early, words, settings):
    noise = np.random.default_rng(1).normal(0, 0.2, (len(LINE), 80))
    write(folder, noise if early is None else arrivals(early) + noise, words)
    seisreg.ingest(job(folder, input={"files": folder / "in.sgy", **settings}, grid={}), client)


@pytest.mark.parametrize(
    ("early", "words", "settings", "cause"),
    [
        (TOTAL, STATICS, {}, "are not applied, and would help"),
        (0, STATICS, APPLY, "seem to be applied already"),
        (-TOTAL, STATICS, {}, "`statics_sign: advance`. Set `statics: apply`"),
        (-TOTAL, STATICS, APPLY, "opposite sign"),
        (0, STATICS | {103: ("h", TOTAL + 12)}, APPLY, "holds another shift"),
        (TOTAL, STATICS | {103: ("h", -40)}, {"statics": "restore"}, "holds another shift"),
        (0, {109: ("h", 4 * (SHOT % 2) * 5)}, {}, "If they are no delays"),
        (0, {109: ("h", RECEIVER[CHANNEL])}, {}, "If they are no delays"),
    ],
)
def test_a_job_that_goes_against_the_traces_stops(tmp_path, client, early, words, settings, cause):
    with pytest.raises(seisreg.UserError, match=cause):
        ingest_noisy(tmp_path, client, early, words, settings)


@pytest.mark.parametrize(
    ("early", "words", "settings", "warning"),
    [
        (TOTAL, STATICS, {"statics": "ignore"}, None),
        (TOTAL, STATICS, APPLY, None),
        (RECEIVER[CHANNEL], STATICS | {103: ("h", SOURCE[SHOT])}, APPLY, None),
        (0, STATICS, {}, None),
        (0, STATICS, APPLY | {"statics_sign": "delay"}, None),
        (0, STATICS | {103: ("h", TOTAL + 12)}, {}, None),
        (0, STATICS | {103: ("h", TOTAL)}, APPLY, "has no statics left to apply"),
        (None, STATICS, {}, None),
        (RECEIVER[CHANNEL], {109: ("h", RECEIVER[CHANNEL])}, {}, None),
    ],
)
def test_a_job_that_the_traces_or_its_keys_bear_out_runs(tmp_path, client, caplog, early, words, settings, warning):
    with caplog.at_level(logging.WARNING):
        ingest_noisy(tmp_path, client, early, words, settings)
    said = [text for text in caplog.messages if "in.sgy" in text]
    assert [warning in text for text in said] == [True] * bool(warning)


@pytest.mark.parametrize(("early", "sign"), [(TOTAL, "delay"), (-TOTAL, "advance"), (0, None)])
def test_a_first_job_gets_the_keys_that_its_files_need(tmp_path, early, sign):
    write(tmp_path, arrivals(early))
    keys = statics_keys(read_layouts(load_input(tmp_path / "in.sgy", {})))
    assert keys == (APPLY | {"statics_sign": sign} if sign else {})


@pytest.mark.parametrize("setting", ["apply", "restore"])
def test_statics_with_the_sign_of_seismic_unix(tmp_path, client, setting):
    write(tmp_path, arrivals(-TOTAL))
    traces, written = run(tmp_path, client, setting, statics_sign="advance")
    total = TOTAL * (setting == "apply")
    np.testing.assert_array_equal(written.word(103, "i2"), total[WANTED])
    np.testing.assert_allclose(traces, arrivals(total - TOTAL)[WANTED], atol=0.02)


def test_a_new_shot_gets_the_static_of_the_ground_that_receivers_stood_on(tmp_path, client):
    def ground(x):
        return np.rint(20 * np.sin((x - CENTRE[0]) / 60))

    source, receiver = ground(LINE[:, 0]) + 7, ground(LINE[:, 2])
    west = LINE[:, 0] < CENTRE[0] + 10
    write(tmp_path, arrivals(source + receiver), {99: ("h", source), 101: ("h", receiver)}, rows=west)
    written = run(tmp_path, client, "restore")[1]
    np.testing.assert_allclose(written.word(99, "i2"), source[WANTED], atol=3)


@pytest.mark.parametrize("setting", ["apply", "restore"])
def test_new_and_kept_traces_are_as_their_headers_say(tmp_path, client, setting):
    applied = 10  # ms of each trace's statics
    write(tmp_path, arrivals(TOTAL - applied), STATICS | {103: ("h", applied)})
    traces, written = run(tmp_path, client, setting, output={"keep_recorded": True}, words={"total_static": 103})
    order = np.r_[np.flatnonzero(WANTED), np.flatnonzero(~WANTED)]
    total = TOTAL if setting == "apply" else np.full(len(LINE), applied)
    np.testing.assert_array_equal(written.word(99, "i2") + written.word(101, "i2"), TOTAL[order])
    np.testing.assert_array_equal(written.word(103, "i2"), total[order])
    np.testing.assert_allclose(traces, arrivals(TOTAL - total)[order], atol=0.02)
    assert "FIELD STATICS" in written.text


@pytest.mark.parametrize("setting", ["apply", "restore"])
def test_the_input_s_own_traces_with_statics_in_tenths_at_vendor_bytes(tmp_path, client, setting):
    moved = {233: ("h", 10 * SOURCE[SHOT]), 235: ("h", 10 * RECEIVER[CHANNEL]), 215: ("h", -10)}
    write(tmp_path, arrivals(TOTAL), moved, rows=slice(None))
    traces, written = run(tmp_path, client, setting, "input", words={"source_static": 233, "receiver_static": 235})
    total = TOTAL * (setting == "apply")
    np.testing.assert_array_equal(written.scaled(103, "i2", 215), total)
    np.testing.assert_allclose(traces, arrivals(TOTAL - total), atol=0.02)


def test_binned_traces_lose_the_statics_of_their_own_ends(tmp_path, client):
    write(tmp_path, arrivals(TOTAL))
    traces, written = run(tmp_path, client, "restore", {"kind": "ovt", "offset_x": [55], "offset_y": [0]})
    statics, live = written.word(99, "i2") + written.word(101, "i2"), written.word(29, "i2") == 1
    assert np.ptp(statics[live]) > 10
    np.testing.assert_allclose(traces[live], arrivals(np.resize(statics, len(LINE)))[: len(live)][live], atol=0.02)


def test_statics_from_sps_are_applied_to_a_store_that_stays_as_recorded(tmp_path, client):
    def station(kind, number, x, static):
        card = point("2.1", kind, 1, number + 1, CENTRE[0] + x, CENTRE[1])
        return f"{card[:26]}{static:4}{card[30:]}"

    cards = [station("S", shot, 20 * shot - 100, SOURCE[shot]) for shot in range(11)]
    cards += [station("R", channel, 20 * channel - 190, RECEIVER[channel]) for channel in range(20)]
    cards += [relation("2.1", shot, (1, shot), (1, 20), 1, (1, 20)) for shot in range(1, 12)]
    (tmp_path / "line.sps").write_text("\n".join(cards))
    write(tmp_path, arrivals(TOTAL), {9: ("i", 1 + SHOT), 13: ("i", 1 + CHANNEL)})
    reading = {"files": tmp_path / "in.sgy", "sps": tmp_path / "line.sps", **APPLY}
    survey = seisreg.ingest(job(tmp_path, input=reading, grid={}, method="neighbours"), client)
    np.testing.assert_array_equal(survey.sortby("order").amplitude, arrivals(TOTAL)[~WANTED])
    traces, written = run(tmp_path, client, "apply", files=tmp_path / "out.survey.zarr")
    np.testing.assert_array_equal(written.word(103, "i2"), TOTAL[WANTED])
    np.testing.assert_allclose(traces, arrivals()[WANTED], atol=0.02)


@pytest.mark.usefixtures("real_study")
def test_a_result_with_field_statics_and_residual_ones_opens(tmp_path, client):
    files = {name: tmp_path / f"{name}.sgy" for name in "ab"}
    for half, path in enumerate(files.values()):
        rows = half == SHOT % 2
        words = {byte: (kind, values[rows]) for byte, (kind, values) in STATICS.items()}
        segy(path, arrivals(TOTAL)[rows], LINE[rows], words=words)
    settings = {"input": {"surveys": files, "statics": "restore", "match": "none"}, "condition": {"statics": True}}
    target = {"kind": "ovt", "offset_x": [55], "offset_y": [0]}
    result = seisreg.run(job(tmp_path, grid={}, target=target, method="neighbours", **settings), client)
    assert (len(result["receiver_stations"]), len(result["receiver_corrections"])) == (20, 40)

"""Dead and poor traces can be told from good ones, or left out; and the binary header counts what is there."""

import numpy as np
import pytest
import segyio

import seisreg
from seisreg.flow.export import ordering
from tests.flow.export.survey import CENTRE, PATCH, Written, job, write
from tests.support import read_segy

pytestmark = pytest.mark.usefixtures("ready_recipe")

NEAR = {"max_distance": 45, "min_expected_q": None}


def ensemble(path):
    with segyio.open(path, ignore_geometry=True) as file:
        return file.bin[segyio.BinField.Traces]


@pytest.mark.usefixtures("real_study")
def test_expected_q_is_written_unasked_and_gives_way_to_the_jobs_own_words(tmp_path, client):
    write(tmp_path, signal=9 * np.sin(np.arange(20)), words={213: ("h", 77)})
    settings = job(tmp_path, method="neighbours")
    for output, byte in ({}, 213), ({"carry": {"device": {"byte": 213, "type": "int16"}}}, 177):
        result = seisreg.run(settings | {"output": settings["output"] | output | {"keep_recorded": True}}, client)
        expected = np.rint(result["expected_q"].values.ravel())
        written = Written(tmp_path / "out.sgy")
        assert expected.any() and f"EXPECTED Q {byte}-{byte + 1}" in written.text
        np.testing.assert_array_equal(written.word(byte, "i2")[~written.kept], expected)
        assert written.kept.any() and set(written.word(213, "i2")[written.kept | bool(output)]) == {77}
    seisreg.run(settings | {"output": settings["output"] | {"words": {"expected_q": None}}}, client)
    written = Written(tmp_path / "out.sgy")
    assert "EXPECTED Q" not in written.text and not written.word(213, "i2").any()


@pytest.mark.parametrize("listed", [False, True])
def test_omitting_dead_traces_leaves_the_live_ones_as_they_were(tmp_path, client, monkeypatch, listed):
    monkeypatch.setattr(ordering, "PART_BYTES", 2000)
    write(tmp_path)
    settings = job(tmp_path, live=NEAR)
    if listed:
        wanted = PATCH[:40] + np.where(np.arange(40) % 13 < 7, 300, 5)[:, None]
        np.savetxt(tmp_path / "wanted.csv", wanted, "%.2f", ",", header="sx,sy,gx,gy", comments="")
        settings["target"] = {"kind": "traces", "positions": tmp_path / "wanted.csv"}
    for keep in False, True:
        files = []
        for dead in "write", "omit":
            seisreg.run(settings | {"output": settings["output"] | {"dead": dead, "keep_recorded": keep}}, client)
            files.append((Written(tmp_path / "out.sgy"), read_segy(tmp_path / "out.sgy")[1]))
            cdps = files[-1][0].word(21)
            assert ensemble(tmp_path / "out.sgy") == (0 if listed else np.unique(cdps, return_counts=True)[1].max())
        (every, traces), (some, live_traces) = files
        live = every.word(29, "i2") != 2
        assert 0 < live.sum() < len(live) and "DEAD TRACES ARE OMITTED" in some.text
        np.testing.assert_array_equal(live_traces, traces[live])
        np.testing.assert_array_equal(some.raw[:, 28:], every.raw[live, 28:])
        np.testing.assert_array_equal(some.word(5), np.arange(live.sum()) + 1)
        if not listed:
            np.testing.assert_array_equal(some.word(25), np.arange(len(cdps)) - np.searchsorted(cdps, cdps) + 1)


def test_a_class_without_live_traces_gets_no_file(tmp_path, client):
    write(tmp_path)
    target = {"kind": "polar", "offsets": [120, 900], "azimuths": [30]}
    seisreg.run(
        job(tmp_path, {"dead": "omit", "sort": "offset"}, target=target, live=NEAR | {"max_distance": 150}), client
    )
    assert [path.name for path in tmp_path.glob("out*.sgy")] == ["out-001.sgy"]
    assert np.abs(Written(tmp_path / "out-001.sgy").positions - np.tile(CENTRE, 2)).max() < 100


def test_new_traces_in_bins_have_the_recorded_components_id(tmp_path, client):
    write(tmp_path, words={29: ("h", 12)})
    seisreg.run(job(tmp_path, {"keep_recorded": True}, live={"min_expected_q": None}), client)
    assert set(Written(tmp_path / "out.sgy").word(29, "i2")) == {12}

"""What an older input leaves to its vendor gains no meaning in the output."""

import ntpath

import numpy as np
import pytest

import seisreg
from seisreg.flow.export import destinations
from seisreg.formats import storage
from seisreg.formats.segy.write import file_header
from seisreg.signal.axis import TimeAxis
from tests.flow.export.survey import PATCH, Written, job, write
from tests.formats.craft import coordinates

pytestmark = pytest.mark.usefixtures("ready_recipe")

COUNTER = 1 + np.arange(len(PATCH))
VENDOR = dict.fromkeys((181, 189, 201, 205, 209, 225, 229), ("i", COUNTER))
OWN = {"target": "input", "grid": {}}
REVISION_0 = {"binary": {3501: ("B", 0)}}


@pytest.mark.parametrize(
    ("parts", "staying", "target"), [(REVISION_0, [189], OWN), ({"su": True}, [], OWN), (REVISION_0, [], {})]
)
def test_vendor_words_are_cleared_and_can_be_carried(tmp_path, client, parts, staying, target):
    write(tmp_path, words=VENDOR, **parts)
    output = {"keep_recorded": not target, "carry": {"count": {"byte": 205, "to": 157}}}
    seisreg.run(job(tmp_path, output, **target), client)
    written = Written(tmp_path / "out.sgy")
    rows = slice(None) if target else written.kept
    assert written.word(157)[rows].all() and "ARE CLEARED" in written.text
    rewritten = () if target else (181, 189)
    left = [byte for byte in VENDOR if byte not in rewritten and written.word(byte)[rows].any()]
    assert left == staying


def test_coordinates_where_revision_1_has_a_gain_move_to_their_own_bytes(tmp_path, client):
    write(tmp_path, words=coordinates(0 * PATCH) | coordinates(PATCH, first=197), **REVISION_0)
    reading = {"files": tmp_path / "in.sgy", "words": {"sx": 197, "sy": 201, "gx": 205, "gy": 209}}
    seisreg.run(job(tmp_path, input=reading, target="input", grid={}), client)
    written = Written(tmp_path / "out.sgy")
    np.testing.assert_allclose(written.positions, PATCH)
    assert not written.word(205).any()


def test_lines_of_extended_text_end_in_cr_lf():
    extended = file_header([], TimeAxis(10, 0.004), "m", 1, 1, ["ONE", "TWO"])[3600:].decode("cp037")
    assert [len(line) for line in extended.split("\r\n")] == [78] * 40 + [0]
    assert extended.split("\r\n")[2].rstrip() == "TWO"


def test_windows_paths(monkeypatch):
    monkeypatch.setattr(storage, "os", type("os", (), {"path": ntpath}))
    monkeypatch.setattr(storage, "names_in", lambda folder: ["out-001.sgy"] * (folder == r"C:\jobs"))
    monkeypatch.setattr(destinations, "refuse_overlap", lambda inputs, outputs: seen.extend(outputs))
    seen = []
    destinations.check_destinations(r"C:\jobs\out.sgy", "tile", "key", False, [])
    assert seen == [r"C:\jobs/out-001.sgy"]
    assert storage.resolve(r"..\out.sgy", r"C:\jobs\line") == "C:/jobs/out.sgy"

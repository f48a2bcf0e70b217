"""SPS beyond its plain form, and P1/90."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import seisreg
from seisreg.errors import UserError
from seisreg.formats.navigation import p190
from seisreg.formats.segy.words import view
from seisreg.formats.wanted import navigation
from tests.formats.craft import TRACES, doubts, point, read, read_wanted, relation, scan, segy
from tests.formats.test_damage import EDITS, edited, result_or_refusal
from tests.formats.test_sps import CHANNEL, RECORD, TRUE, write_sps

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
NUMBERS = {9: ("i", RECORD), 13: ("i", CHANNEL)}


def raw(folder, words=NUMBERS, count=14, name="raw.sgy"):
    return segy(folder / name, TRACES[:count], np.zeros((count, 4)), words=words)


@pytest.mark.parametrize("margin", [" ", "    ", "\t"])
def test_sps_with_a_margin(tmp_path, margin):
    urls = write_sps(tmp_path, edit=lambda text: margin + text.replace("\n", f"\n{margin}"))
    np.testing.assert_array_equal(read_wanted(urls).positions.table, TRUE)


@pytest.mark.parametrize(
    ("records", "unit", "factor"),
    [
        ("H20 Description of grid units   FEET;", "m", 0.3048),
        ("H20 Description of grid units   US survey feet;\nH201Factor to metre   0.3048006096;", "m", 0.3048006096),
        ("H200Description of grid units   American Feet", "m", 0.3048),
        ("\x1b[1;32mH20\x1b[0m Description of grid units   \x1b[31mft\x1b[m\x1b[K", "m", 0.3048),
        ("H201Factor to meters            0.3048006096;", "ft", 1),
        ("H20 Description of grid units   Metres;\nH201Factor to meter             1.00;", "ft", 1 / 0.3048),
        ("H20 Description of grid units   Metres;\nH201Factor to meter             1.00;", "m", 1),
    ],
)
def test_sps_units(tmp_path, records, unit, factor):
    urls = write_sps(tmp_path, edit=lambda text: text.replace("H03", f"{records}\nH03") if "\nS" in text else text)
    wanted = read_wanted(urls, unit)
    np.testing.assert_allclose(wanted.positions.table, TRUE * factor, rtol=1e-12)
    np.testing.assert_allclose(wanted.words["source_elevation"], 55.5 * factor, rtol=1e-6)
    assert ("converted" in doubts(scan(raw(tmp_path), sps=urls, unit=unit))) == (factor != 1)


def test_sps_units_that_contradict_each_other(tmp_path):
    with pytest.raises(UserError, match="H20 and H201 give the unit as ft, and as 1 metres"):
        read_wanted(write_sps(tmp_path, edit=lambda text: f"H20 Units   feet\nH201Factor  1.0\n{text}"))


@pytest.mark.parametrize(
    ("revision", "first", "fields"), [("0", 28, " -1216.5 25021 7.5"), ("2.1", 26, " -1216.5 25021   7.5")]
)
def test_sps_statics_and_depths_reach_the_headers(tmp_path, revision, first, fields):
    def filled(text):
        return "\n".join(f"{line[:first]}{fields}{line[46:]}" if line[0] == "S" else line for line in text.split("\n"))

    urls = write_sps(tmp_path, revision, filled)
    stated = {"static": -12, "depth": 16.5, "datum": 250, "uphole": 21, "water_depth": 7.5}
    words, headers = read_wanted(urls).words, view(read(raw(tmp_path), sps=urls).headers())
    for name, value in stated.items():
        assert set(words[f"source_{name}"]) == {value}
        assert set(headers[f"source_{name}"]) == {value * (1 if name in ("static", "uphole") else 100)}
    np.testing.assert_array_equal(np.column_stack([headers[name] for name in ("sx", "sy", "gx", "gy")]), 100 * TRUE)


def test_half_stations(tmp_path):
    stations = [point("2.1", "R", 2, number, 25 * number, 0) for number in (101, 101.5, 102, 103, 104)]
    relations = [relation("2.1", 1, (1, 7.5), (1, 4), 2, (101, 104)), relation("2.1", 2, (1, 8), (1, 3), 2, (101, 102))]
    sources = [point("2.1", "S", 1, number, 25 * number, 10) for number in (7.5, 8)]
    (tmp_path / "all.sps").write_text("\n".join([*sources, *stations, *relations]))
    wanted = read_wanted((str(tmp_path / "all.sps"),))
    np.testing.assert_array_equal(wanted.positions.receiver[:, 0] / 25, [101, 102, 103, 104, 101, 101.5, 102])
    np.testing.assert_array_equal(wanted.words["source_point"], [75] * 4 + [80] * 3)


def test_channels_that_restart_do_not_identify_a_trace(tmp_path):
    path = raw(tmp_path, {9: ("i", RECORD), 13: ("i", np.where(RECORD == 11, (CHANNEL - 1) % 4 + 1, CHANNEL))})
    assert "of record 11 comes more than once" in doubts(scan(path, sps=write_sps(tmp_path)), stopping=True)


def test_components_by_sps_point_code(tmp_path):
    lines = [point("2.1", "S", 1, 1, 900, 10)]
    for index, code in enumerate(("H1", "G1"), 1):
        lines += [point("2.1", "R", 2, n, 1000 + 25 * n, 0).replace("1G1", f"{index}{code}") for n in range(1, 5)]
        lines.append(relation("2.1", 1, (1, 1), (4 * index - 3, 4 * index), 2, (1, 4))[:-1] + str(index))
    (sps := tmp_path / "all.sps").write_text("\n".join(lines))
    path = raw(tmp_path, {9: ("i", 1), 13: ("i", np.arange(8) + 1)}, 8)
    assert "G1 (4 traces), H1 (4 traces)" in doubts(scan(path, sps=sps), stopping=True)
    found = scan(path, sps=sps, component="G1")
    assert (found["peak_amplitude"], found["doubts"]) == (np.abs(TRACES[4:8]).max(), [])


def shot_record(kind, line, shot, x, y):
    return f"{kind}{line:12}   1{shot % 2 + 1} {shot:6d}610946.08N0031322.80E{x:9.1f}{y:9.1f}{120.5:6.1f}200120000 "


def sail_line(line="L-1001", north=6e6, restart=True, unit="1METRES                   1.000000000000"):
    """Three shots from two sources in turn, into two streamers of four groups. Returns the text and the positions."""
    lines, positions = ["H0100SURVEY AREA                TEST", f"H2000GRID UNITS                 {unit}"], []
    for shot in (101, 102, 103):
        source = 5e5 + 25 * shot, north + 25 - 50 * (shot % 2)
        lines += [shot_record(kind, line, shot, source[0] + ahead, source[1]) for kind, ahead in (("V", 200), ("S", 0))]
        lines.append(shot_record("T", line, shot, source[0] - 900, north))
        for streamer in (1, 2):
            groups = [(source[0] - 100 - 12.5 * group, north - 150 + 100 * streamer) for group in range(4)]
            first = 1 if restart else 4 * streamer - 3
            cells = [f"{number:4d}{x:9.1f}{y:9.1f}{7.5:4.1f}" for number, (x, y) in enumerate(groups, first)]
            lines += [f"R{''.join(cells[start : start + 3]):78}{streamer}" for start in (0, 3)]
            positions += [(*source, *group) for group in groups]
    return "\n".join(lines) + "\n", np.array(positions)


@pytest.fixture(params=["whole", "in pieces"])
def cut(request, monkeypatch):
    if request.param == "in pieces":
        monkeypatch.setattr(p190, "PIECE_BYTES", 400)
        monkeypatch.setattr(p190, "SEARCHED_BYTES", 97)
        monkeypatch.setattr(navigation, "P190_PIECE_BYTES", 400)


SAVED = {
    "plain": str.encode,
    "windows": lambda text: text.replace("\n", "\r\n").encode("utf-8-sig") + b"\x1a",
    "utf-16": lambda text: text.encode("utf-16"),
    "indented": lambda text: "".join(f"  {line}\n" for line in text.splitlines()).encode(),
    "from tape": lambda text: "".join(line.ljust(80) for line in text.splitlines()).encode(),
    "without headers": lambda text: text.split("\n", 2)[2].encode(),
}


@pytest.mark.parametrize("form", SAVED)
@pytest.mark.parametrize("restart", [True, False])
def test_p190_as_wanted_positions(tmp_path, form, restart, cut):
    text, positions = sail_line(restart=restart)
    (tmp_path / "a.p190").write_bytes(SAVED[form](text))
    wanted = read_wanted((str(tmp_path / "a.p190"),))
    np.testing.assert_array_equal(wanted.positions.table, positions)
    np.testing.assert_array_equal(wanted.words["channel"], np.arange(24) % 8 + 1)
    np.testing.assert_array_equal(wanted.words["source_point"], 101 + np.arange(24) // 8)
    assert (set(wanted.words["receiver_elevation"]), set(wanted.words["source_water_depth"])) == ({-7.5}, {120.5})


def test_p190_groups_in_any_order_and_without_depths(tmp_path):
    order = [12, 11, 4, 10, 3, 1, 2]
    cells = [f"{group:04d}{63_000 + 12.5 * group:9.1f}{3.6e6:9.1f}    " for group in order]
    lines = [shot_record("S", "L1", 7, 62_900, 3.6e6), *(f"R{''.join(cells[n : n + 3]):78}1" for n in (0, 3, 6))]
    (tmp_path / "a.p190").write_text("\n".join(lines))
    records = read(raw(tmp_path, {9: ("i", 7), 13: ("i", sorted(order))}, 7), sps=tmp_path / "a.p190")
    np.testing.assert_array_equal(records.positions().receiver[:, 0], 63_000 + 12.5 * np.sort(order))


def test_p190_in_feet_and_with_sources_that_fire_together(tmp_path, cut):
    text, positions = sail_line(unit="2INTERNATIONAL FEET       0.304800000000")
    (tmp_path / "a.p190").write_text(text.replace("\nV", "\nS"))
    table = read_wanted((str(tmp_path / "a.p190"),)).positions.table.reshape(3, 2, 8, 4) / 0.3048
    np.testing.assert_allclose(table[:, 1].reshape(-1, 4), positions)
    np.testing.assert_allclose(table[:, 0].reshape(-1, 4), positions + np.array([200, 0, 0, 0]))


@pytest.mark.parametrize("byte", [9, 17])
def test_p190_as_the_input_s_geometry(tmp_path, byte, cut):
    numbers = {
        9: ("i", 102 + np.arange(24) // 8),
        byte: ("i", 101 + np.arange(24) // 8),
        13: ("i", np.arange(24) % 8 + 1),
    }
    lines = {name: sail_line(name, 6e6 + 200 * number) for number, name in enumerate(("L-1001", "L-1002"))}
    for name, (text, _) in lines.items():
        (tmp_path / f"{name}.p190").write_text(text)
    for name, (_, positions) in lines.items():
        records = read(raw(tmp_path, numbers, 24, f"raw_{name}.sgy"), sps=tmp_path / "*.p190")
        np.testing.assert_array_equal(records.positions().table, positions)
    assert not doubts(scan(tmp_path / "raw_*.sgy", sps=tmp_path / "*.p190"))
    with pytest.raises(UserError, match="repeat the same shot numbers"):
        scan(raw(tmp_path, numbers, 24), sps=tmp_path / "*.p190")


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda text: text.replace("\nR", "\nC"), r"without receiver \(R\) records"),
        (lambda text: text.replace("\nS", "\nC", 1), "line 6 has receivers before any source"),
        (lambda text: text.replace("502412.5", "5024I2.5"), "line 6 has '5024I2.5' for the easting"),
        (lambda text: text.replace("502475.0", "5024I5.0"), "line 20 has '5024I5.0' for the easting"),
    ],
)
def test_faulty_p190_names_the_line(tmp_path, edit, message, cut):
    (tmp_path / "a.p190").write_text(edit(sail_line()[0]))
    with pytest.raises(UserError, match=message):
        read_wanted((str(tmp_path / "a.p190"),))


def test_an_ingest_parses_only_the_shots_that_it_has(tmp_path, monkeypatch, client):
    monkeypatch.setattr(p190, "PIECE_BYTES", 400)
    (text, positions), parsed, parse = sail_line(), [], p190.Shots.read
    monkeypatch.setattr(p190.Shots, "read", lambda shots, *rest: parsed.append(shots) or parse(shots, *rest))
    (tmp_path / "a.p190").write_text(text)
    path = raw(tmp_path, {9: ("i", 102), 13: ("i", np.arange(8) + 1)}, 8)
    job = {"input": {"files": path, "sps": tmp_path / "a.p190"}, "output": tmp_path / "out.sgy"}
    words = view(seisreg.ingest(job, client).sortby("order").header.values)
    assert [piece.lines_before for piece in parsed] == [10]
    np.testing.assert_array_equal(
        np.column_stack([words["sx"], words["sy"], words["gx"], words["gy"]]), 100 * positions[8:16]
    )
    assert (set(words["receiver_elevation"]), set(words["source_water_depth"])) == ({-750}, {12_050})


def test_a_shot_that_p190_gives_twice(tmp_path, cut):
    (tmp_path / "a.p190").write_text(2 * sail_line()[0])
    with pytest.raises(UserError, match=r"group 1 of shot 10. twice"):
        scan(raw(tmp_path, {9: ("i", 102), 13: ("i", np.arange(8) + 1)}, 8), sps=tmp_path / "a.p190")


@settings(max_examples=100)
@given(EDITS, st.binary(max_size=200))
def test_damaged_p190(tmp_path_factory, edits, tail):
    path = Path(tmp_path_factory.getbasetemp() / "damaged.p190")
    path.write_bytes(edited(sail_line()[0].encode(), edits) + tail)
    with result_or_refusal():
        assert np.isfinite(read_wanted((str(path),)).positions.table).all()


def test_public_sps_statics_and_depths(data, caplog):
    line = read_wanted(tuple(map(str, data.glob("geometry/poland_Line_001.?PS")))).words
    demo = read_wanted(tuple(map(str, data.glob("geometry/su_demo_3d.?ps")))).words
    found = line["source_static"][0], line["receiver_static"][0], demo["source_depth"][0], demo["source_uphole"][0]
    assert found == (-50, -48, 16, 18) and not caplog.text

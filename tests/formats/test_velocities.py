"""Velocities as processing systems export them, and velocities of the wrong kind or in the wrong place."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from seisreg.errors import UserError
from seisreg.formats.velocities import read_picks
from tests.formats.craft import cards, coordinates, segy
from tests.formats.test_damage import EDITS, edited, result_or_refusal
from tests.formats.test_tables import CENTRES, GRID, OWN

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
TIMES = np.array([[0, 400, 900, 1500, 2600, 11_000]]) + 40 * np.arange(3)[:, None]
SPEEDS = 1500 + TIMES // 4 + 200 * np.arange(3)[:, None]
PLACES = {"cdp": [[5003], [5010], [5017]], "lines": [[101, 3], [104, 10], [108, 17]]}
PLACES["map"] = [[512_000.5 + 100 * n, 6_781_000.0] for n in range(3)]


def listing(placed_by, heading, pair, pairs_a_row, start=lambda place, row: ""):
    lines = []
    for place, times, speeds in zip(PLACES[placed_by], TIMES, SPEEDS, strict=True):
        lines += [heading.format(*place)] * bool(heading)
        cells = [pair.format(*pick) for pick in zip(times, speeds, strict=True)]
        lines += [start(place, row) + "".join(cells[row : row + pairs_a_row]) for row in range(0, 6, pairs_a_row)]
    return placed_by, "\n".join(lines) + "\n"


def parameters(end):
    lines = ["cdp=5003,5010,5017"]
    for times, speeds in zip(TIMES, SPEEDS, strict=True):
        lines += [f"tnmo={','.join(map(str, times / 1000))}", f"vnmo={','.join(map(str, speeds))}"]
    return "cdp", "".join(f"{line}{end}\n" for line in lines)


FORMS = {
    "velf": listing("cdp", "", "{:5d}{:5d}", 5, lambda place, row: f"VELF {place[0]:10d}     "),
    "velf continued": listing("cdp", "", "{:5d}{:5d}", 5, lambda at, row: f"VELF {'' if row else at[0]:>10}     "),
    "velf in free form": listing("cdp", "", " {} {}", 3, lambda place, row: f"VELF {place[0]}"),
    "spnt": listing("cdp", "SPNT {:10d}", "{:5d}{:5d}", 5, lambda place, row: "VELF".ljust(20)),
    "spnt on the map": listing(
        "map", f"SPNT {7:10d}{7:10d}{{:10.1f}}{{:10.1f}}{1:10d}", "{:5d}{:5d}", 5, lambda *_: f"VELF {7:10d}     "
    ),
    "velf with a second number": listing("cdp", "", "{:5d}{:5d}", 5, lambda at, row: f"VELF {at[0]:10d}{row:5d}"),
    "velf after a shot point": listing("map", "* SP 10.0 {} {:.0f}", "{:5d}{:5d}", 5, lambda *_: "VELF".ljust(20)),
    "spnt among other cards": listing(
        "map",
        f"CONT A\nAREA B\nINFO\nCOM1 1\nCOM2\nSPNT {7:10d}{'':10}{{:10.1f}}{{:10.0f}}",
        " {} {}",
        5,
        lambda *_: "VELF",
    ),
    "handvel": listing("cdp", "* picked twice\nHANDVEL {}", "{:<8d}{:<8d}", 4),
    "handvel in 3D": listing("lines", "HANDVEL {:9d}{:9d}", "{:8.1f}{:8.1f}", 4),
    "handvel on the map": listing("map", "HANDVEL          7      {:15.2f} {:15.2f}", "{:8.2f}{:8.2f}", 4),
    "vfunc": listing("lines", "VFUNC   {:8d}{:8d}", "{:8d}{:8d}", 4),
    "inline lists": listing("lines", "INLINE= {} XLINE= {}", " TIME= {} VEL= {}", 1),
    "other keys": listing("lines", "ILINE_NO={}\n  XLINE_NO={}", " TIME={},VRMS={}, VINT=9", 2),
    "lists on the map": listing("map", "CDP=1 X={} Y={}", " TIME={} VEL={}", 1),
    "keys with hyphens": listing("lines", "IN-LINE= {} X-LINE= {}", " TIME= {} ms VEL= {} m/s", 1),
    "blocks": listing("lines", "INLINE= {} XLINE= {}", "{:8d}{:8d}", 1),
    "blocks with titles": listing("cdp", "CDP {}\nVint Vel (m/s) Time(ms)\n---- ----", "9,{1},{0}", 1),
    "seismic unix": parameters(""),
    "seismic unix in a script": parameters(" \\"),
    "seismic unix in variables": ("cdp", parameters("")[1] + "sunmo <in.su cdp=$cdp tnmo=$tnmo vnmo=$vnmo\n"),
}


@pytest.fixture
def saved(tmp_path):
    def save(text, encoding="utf-8"):
        (tmp_path / "picks.txt").write_bytes(text.encode(encoding))
        return str(tmp_path / "picks.txt")

    return save


@pytest.mark.parametrize(("end", "encoding"), [("\n", "ascii"), ("\r\n", "utf-8-sig"), ("  \r\n\r\n", "utf-16")])
@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_its_picks(saved, caplog, form, end, encoding):
    placed_by, text = FORMS[form]
    picks = read_picks(saved(text.replace("\n", end), encoding))
    field = picks.functions
    assert picks.placed_by == placed_by and not caplog.text
    np.testing.assert_array_equal(field.points[:, : len(PLACES[placed_by][0])], PLACES[placed_by])
    for values, times, speeds in zip(field.values, TIMES, SPEEDS, strict=True):
        np.testing.assert_allclose(np.interp(times / 1000, field.times, values), speeds, rtol=1e-6)


def table(heading, places):
    rows = (
        (*place, *pick)
        for place, times, speeds in zip(places, TIMES, SPEEDS[::-1], strict=True)
        for pick in zip(times, speeds, strict=True)
    )
    return "\n".join([f"{heading},time_ms,velocity", *(",".join(map(str, row)) for row in rows)])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (table("x,y", [[0, 0]] * 3), "several velocity functions in one place, at 0, 0"),
        (table("cdp", [[5], [9], [5]]), "several velocity functions in one place, at 5"),
        (table("line,cdp", [["A-1", 5], ["A-1", 9], ["B-2", 7]]), "several lines, 2 in all"),
        (f"LINE A\n{FORMS['velf'][1]}LINE B\nVELF 5004 0 1500", "several lines, 2 in all"),
        (f"LINE=7\n{listing('cdp', 'CDP={}', ' TIME={} VEL={}', 1)[1]}LINE=8 CDP=1 TIME=0 VEL=1500", "several lines"),
        (listing("cdp", "SP={}", " TIME={} VEL={}", 1)[1].replace("=40 ", "=0 "), "times start again, from 11000 to 0"),
        (
            "* STATION 1\nVELF 0 1500 900 2000\n* STATION 2\nVELF 100 1600 950 2100",
            "times start again, from 900 to 100",
        ),
        ("HANDVEL 7\n0 1500 900 2000\nHANDVEL 7\n100 1600", r"without a new place \(at cdp 7\)"),
        ("HANDVEL 1 120 340\n0 1500\n", "too small to be surely x and y"),
        ("CDP=1\nDEPTH=0 VEL=1500\nDEPTH=900 VEL=2500\n", "in depth"),
        ("CDP=1\nTIME=0 VINT=1500\nTIME=900 VINT=2500\n", "interval or average"),
        ("cdp,Depth (m),velocity\n1,0,1500\n", "in depth"),
        ("cdp,time_ms,Vint\n1,0,1500\n", "interval or average"),
        ("# Interval velocities, line 7\ntime_ms,velocity\n0,1500\n", "says that it holds interval"),
        (f"* VELOCITIES IN DEPTH\n{FORMS['vfunc'][1]}", "says that it holds velocities in depth"),
        (f"* ONE-WAY TIMES\n{FORMS['vfunc'][1]}", "says that its times are one-way"),
        ("CDP 1\n0 1500 1500 0\nCDP 2\n0 1500 1500 0\n", "line 2 has 4 numbers where 2 are expected"),
        ("CDP 1\nDEPTH VEL\n0 1500\n", "line 2 heads velocities in depth"),
        ("CDP 1\n0 1500\nSHOT 2\n900 2500\n", "line 3 is neither a heading nor a row"),
        ("V2LINE7   1001  0 1500\nV2LINE7   1001 900 2500\n", "ESSO V2"),
        ("TIME=0 VEL=1500\nTIME=900VEL=2500\n", "line 2 has '900VEL=2500'"),
        ("\r\n", "is empty"),
        ("HANDVEL 1\n0 1500 900\n", "line 2 has a time without its velocity"),
        ("VFUNC 1 2\n0 1500 9OO 2500\n", "line 2 has '9OO'"),
        ("VFUNC 1 2\n0 1500\nto be checked\n", "line 3 is neither"),
        ("cdp=1,2\ntnmo=0,1\nvnmo=1500,2500\n", "2 values of cdp, 1 lists of tnmo"),
        ("tnmo=0,1\nvnmo=1500\n", "2 times in tnmo and 1 velocities"),
        ("tnmo=0,900 vnmo=1500,2500\n", "Give seconds in tnmo"),
    ],
)
def test_what_is_not_one_set_of_rms_picks_in_time_is_named(saved, text, message):
    with pytest.raises(UserError, match=f"picks.txt: .*{message}"):
        read_picks(saved(text))


@pytest.mark.parametrize(
    ("text", "unit", "speed"),
    [
        ("* velocities in ft/s\nVFUNC 1\n0 5000\n", "m", 1524),
        ("CDP=1\nTIME=0 ms VEL=5000 feet/sec\n", "m", 1524),
        ("Stacking velocities in metres per second\ntime_ms,velocity\n0,1524\n", "ft", 5000),
        ("From a survey in m/s\ntime_ms,velocity_ft_s\n0,5000\n", "ft", 5000),
        ("* converted from ft/s to m/s\nVFUNC 1\n0 1524\n", "m", 1524),
    ],
)
def test_a_unit_that_only_the_remarks_name(saved, text, unit, speed):
    assert read_picks(saved(text), unit).functions.values == pytest.approx(speed)


def test_a_function_may_be_listed_in_pieces_and_lines_on_the_map_may_be_mixed(saved):
    rows = [f"{time},{1500 + time}" for time in (0, 200, 400, 100, 300, 500)]
    assert read_picks(saved("\n".join(["time_ms,velocity", *rows]))).functions.values.shape == (1, 6)
    assert len(read_picks(saved(table("line,x,y", [["A", 1, 2], ["B", 3, 4], ["C", 5, 9]]))).functions.points) == 3
    assert read_picks(saved(table("Line,Xline", PLACES["lines"]))).placed_by == "lines"
    assert read_picks(saved(table("x,y,cdp", [[0, 0, 5], [0, 0, 6], [0, 0, 7]]))).placed_by == "cdp"
    with pytest.raises(UserError, match="start again at 5004"):
        read_picks(saved(FORMS["velf"][1] + FORMS["velf"][1].replace("5003", "5004").replace("501", "502")))


@pytest.mark.parametrize(
    ("heading", "places", "message"),
    [
        ("x,y", CENTRES[[0, 19, 199]] + [300_000, 0], "the nearest is 299,5.. away"),
        ("x,y", CENTRES[[0, 19, 199]] + [0, 4000], "the nearest is 3,5.. away"),
        ("x,y", CENTRES[[0, 19, 199], ::-1], "x and y are swapped"),
        ("inline,crossline", np.array(PLACES["lines"])[:, ::-1], "inline and crossline are swapped"),
    ],
)
def test_picks_that_miss_the_survey_are_refused(saved, heading, places, message):
    with pytest.raises(UserError, match=message):
        read_picks(saved(table(heading, places))).field(GRID, OWN, True, CENTRES)


@pytest.mark.parametrize("places", [CENTRES[[0, 19, 199]], [[-2000, -1000], [5000, -1000], [1000, 6000]]])
def test_picks_on_the_survey_or_around_it_are_all_used(saved, places):
    assert len(read_picks(saved(table("x,y", places))).field(GRID, OWN, True, CENTRES).points) == 3


def test_a_function_that_has_lost_its_place_is_left_out(saved):
    picks = read_picks(saved(table("x,y", [*PLACES["map"][:2], [0, 0]])))
    np.testing.assert_array_equal(picks.functions.points, PLACES["map"][:2])
    assert "x and y of zero" in picks.doubts[0]


SMOOTH = 1500 + 5.0 * np.arange(200)


def cube(folder, text="", speeds=SMOOTH, interval=4000, kind=1):
    words = {**coordinates(CENTRES[:4], 100, 181), 117: ("H", interval), 29: ("h", kind)}
    path = folder / "v.sgy"
    segy(path, [speeds] * 4, np.zeros((4, 4)), words=words, binary={3217: words[117]}, text=cards([text]))
    return str(path)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"text": "PSDM VELOCITY MODEL, DEPTH STEP 5 M"}, "in depth"),
        ({"text": "INTERVAL VELOCITY, TIME DOMAIN"}, "interval or average"),
        ({"kind": 25}, "in depth"),
        ({"interval": 5}, "step in depth"),
    ],
)
def test_a_cube_of_another_kind(tmp_path, changes, message):
    with pytest.raises(UserError, match=message):
        read_picks(cube(tmp_path, **changes))


def test_a_cube_is_judged_by_its_values_where_its_text_is_silent(tmp_path):
    assert not read_picks(cube(tmp_path, "RMS VELOCITY FROM INTERVAL VELOCITY IN DEPTH, CONVERTED TO TIME")).doubts
    with pytest.raises(UserError, match="interval velocities"):
        read_picks(cube(tmp_path, speeds=np.repeat([1500.0, 2100, 2900, 3800], 50)))


@settings(max_examples=250)
@given(st.sampled_from([text for _, text in FORMS.values()]), EDITS, st.just(b"") | st.binary(max_size=60))
def test_damaged_exports(tmp_path_factory, text, edits, tail):
    path = tmp_path_factory.getbasetemp() / "damaged.vel"
    path.write_bytes(edited(text.encode(), edits) + tail)
    with result_or_refusal():
        assert read_picks(str(path)).field(GRID, OWN, True, CENTRES).at(CENTRES[:3], np.arange(3.0)).min() > 0

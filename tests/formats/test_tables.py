import numpy as np
import pytest

from seisreg.errors import UserError
from seisreg.formats.velocities import read_picks, reading
from seisreg.geometry.grid import Grid
from seisreg.job.load import load_job
from tests.formats.craft import POSITIONS, TRACES, coordinates, read_wanted, segy

GRID = Grid((1000.0, 2000.0), 90.0, (25.0, 50.0), 20, 10, first_inline=101)
CLEAN = "time_ms,velocity\n0,1500\n400.5,1800.25\n1200,2400\n"
SAVED = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-be"),
    "padded": CLEAN.encode().ljust(512, b"\0"),
    "from a terminal": CLEAN.replace("1500", "\x1b[31m1500\x1b[0m").encode(),
    "remark of two lines": b'time_ms,velocity,remark\n0,1500,"a,\n\nb"\n400.5,1800.25,\n1200,2400\n',
    "old mac": CLEAN.replace("\n", "\r").encode(),
    "decimal commas": ("sep=;\n" + CLEAN.replace(",", ";").replace(".", ",")).encode(),
    "title in a code page": ("Géophysique, ligne 7\n\n,\n" + CLEAN + ",\n\n").encode("cp1252"),
    "spelling and order": b" Vrms (m/s) ,Remark,TIME [ms]\n2400,deep,1200\n1500,,0\n1800.25,x y,400.5\n",
    "spaces": b"# time (ms)   velocity\n   0  1500\n# checked\n 400.5  1800.25\n1200 2400",
    "thousands": b'time_ms,velocity\n0,"1,500"\n400.5,"1,800.25"\n"1,200","2,400"\n',
    "thousands points": "time_ms;velocity\n0;1.500\n400,5;1.800,25\n1\u00a0200;2.400\n".encode(),
    "stated units": b"time_s,velocity_km_s\n0,1.5\n0.4005,1.80025\n1.2,2.4\n",
    "row of units": b"time,velocity\ns,m/s\n0,1500\n0.4005,1800.25\n1.2,2400\n",
    "lists": b"SKEYNAME=TIME\r\nCDP= 7\r\n TIME= 0 VEL= 1500\r\n TIME= 400.5 VEL=1800.25 time=1200, vel=2400\r\n",
}


@pytest.fixture
def saved(tmp_path):
    def save(content, name="table.txt"):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return str(tmp_path / name)

    return save


@pytest.mark.parametrize("form", SAVED)
def test_a_table_reads_the_same_however_it_was_saved(saved, form):
    field = read_picks(saved(SAVED[form])).field(GRID)
    np.testing.assert_allclose(field.times, [0, 0.4005, 1.2])
    np.testing.assert_allclose(field.values, [[1500, 1800.25, 2400]])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("time_ms,velocity\n0,1500\n1.2,2400\n", "looks like seconds"),
        ("time_s,velocity\n0,1500\n1200,2400\n", "times end at 1200 s"),
        ("time_ms,velocity\n0,1.5\n1200,2.4\n", "looks like km/s"),
        ("time_ms,velocity\n0,9000\n1200,12000\n", "ft/s"),
        ("time_ms,velocity\n0,-1500\n", "not positive"),
        ("time_ms;velocity\n0;1.500\n900;2.400\n", "line 2 has 1.500, which may"),
        ("time_ms,velocity\n0,1500\n400,5,1800,25\n", "line 3 has 4 cells"),
        ("time_ms,velocity\n0,1500\n#N/A,1800\n", "line 3 has '#N/A'"),
        ("time_ms,velocity\n0,1500\n400,nan\n", "line 3 has 'nan'"),
        ("time_ms,velocity\n0,1500\n400,\n", "line 3 has an empty cell"),
        ("well,time_ms,velocity\nA,100,1500\nB,100,1600\n", "both 1500 and 1600"),
        ("inline,time_ms,velocity\n1,100,1500\n", "inline alone"),
        ("time_ms,vrms,velocity\n100,1500,1600\n", "two columns"),
        ("0,1500\n400,1800\n", "no row names the columns"),
        ("time_ms,velocity\n", "no rows"),
        ("CDP=1\nTIME=0 VEL=1500\nTIME=500\nCDP=2\n", "line 4 lacks"),
        (b"PK\3\4workbook", "save the sheet as CSV"),
    ],
)
def test_a_doubtful_table_is_refused_with_its_cause(saved, content, message):
    with pytest.raises(UserError, match=f"table.txt: .*{message}"):
        read_picks(saved(content))


def test_stated_feet_are_converted(saved):
    assert read_picks(saved("time_ms,velocity (ft/s)\n0,10000\n")).functions.values == pytest.approx(3048)
    wanted = read_wanted((saved("Source X (m);SY;gx;gy;FFID\n30,48;1;2;3;17\n"),), "ft")
    np.testing.assert_allclose(wanted.positions.table, [[100, 1, 2, 3]])
    assert wanted.words["record"] == [17]


def speed(points):
    return 1500 + 0.4 * (points[:, 0] - 1000) + 0.2 * (points[:, 1] - 2000)


ROW, COLUMN = np.divmod(np.arange(200), 20)
CENTRES = np.column_stack([1000 + 25.0 * COLUMN, 2000 + 50.0 * ROW])
OWN = np.column_stack([5001 + 40 * ROW + COLUMN, 300 + 2 * ROW, 900 - COLUMN, CENTRES])  # a file's own numbers
PROBES = np.array([[1100.0, 2110], [1333, 2301]])


@pytest.mark.parametrize(
    ("names", "places", "numbering", "given"),
    [
        ("x,y", CENTRES, None, False),
        ("inline,crossline", np.column_stack([101 + ROW, 1 + COLUMN]), OWN, True),
        ("inline,crossline", OWN[:, 1:3], OWN[30:90], False),
        ("cdp", OWN[:, :1], OWN, True),
        ("cdp", OWN[:, :1], OWN[COLUMN % 6 != 2], False),
        ("cdp", 1 + np.arange(200)[:, None], OWN * [0, 0, 0, 1, 1], True),
    ],
)
def test_picks_land_where_their_numbers_say(saved, names, places, numbering, given):
    picked = [2, 17, 88, 182, 197]
    rows = "".join(f"{','.join(map(str, places[n]))},500,{speed(CENTRES)[n]}\n" for n in picked)
    field = read_picks(saved(f"{names},time_ms,velocity\n{rows}")).field(GRID, numbering, given)
    np.testing.assert_allclose(np.unique(field.points.round(6), axis=0), np.unique(CENTRES[picked], axis=0))
    np.testing.assert_allclose(field.at(PROBES, np.array([0.5]))[:, 0], speed(PROBES), rtol=1e-6)


def test_numbers_that_the_survey_lacks_are_not_guessed(saved):
    picks = read_picks(saved("cdp,time_ms,velocity\n5001,0,1500\n5030,0,1600\n5050,0,1700\n"))
    np.testing.assert_array_equal(picks.field(GRID, OWN).points, CENTRES[[0, 29]])
    with pytest.raises(UserError, match="headers do not hold"):
        picks.field(GRID, OWN * [0, 0, 0, 1, 1], grid_is_given=False)


@pytest.mark.parametrize("most", [10_000, 60])
@pytest.mark.parametrize("places", [coordinates(CENTRES, 100, 181), {189: ("i", 101 + ROW), 193: ("i", 1 + COLUMN)}])
def test_a_cube(tmp_path, monkeypatch, places, most):
    monkeypatch.setattr(reading, "CUBE_FUNCTIONS", most)
    cube = speed(CENTRES)[:, None] + 500 * (0.1 + 0.004 * np.arange(50))
    cube[7], cube[:, :3] = 0, 0
    segy(tmp_path / "v.sgy", cube, np.zeros((200, 4)), code=1, words={109: ("h", 100), **places})
    field = read_picks(str(tmp_path / "v.sgy")).field(GRID)
    assert len(field.points) <= most
    np.testing.assert_allclose(field.at(PROBES, np.array([0.2]))[:, 0], speed(PROBES) + 100, rtol=1e-5)


def test_the_teapot_lists(data):
    url = str(data / "geometry/teapot_npr3_dmo.vel")
    functions = read_picks(url, "ft").functions
    assert len(functions.points) == 51
    (row,) = functions.values[functions.points[:, 0] == 54169]
    np.testing.assert_allclose(np.interp([0, 0.4795, 3.01], functions.times, row), [9132.86, 10553.29, 17216.64])
    with pytest.raises(UserError, match="unit: ft"):
        read_picks(url)


def test_a_target_from_headers_keeps_dead_traces_but_not_padding(tmp_path):
    positions, kinds = POSITIONS * (np.arange(24) < 23)[:, None], [9] + [2] * 23
    path = segy(tmp_path / "t.sgy", 0 * TRACES, positions, words={29: ("h", kinds), 13: ("i", np.arange(24))})
    wanted = read_wanted((str(path),))
    np.testing.assert_array_equal(wanted.positions.table, POSITIONS[1:23])
    assert {name: list(values) for name, values in wanted.words.items()} == {"channel": list(range(1, 23))}
    with pytest.raises(UserError, match=r"coordinate_scalar: -100.*target\.headers"):
        read_wanted((str(segy(path, words={71: ("h", 32)})),))


JOB = "# Área 7\ninput: 2024-01-02\ngrid: {inline_azimuth: 045, bin_size: 25e0}\nmethod: alft6d\noutput: o.sgy\n"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_job_file_as_windows_saves_it(saved, encoding):
    job = load_job(saved(f"{JOB}velocity: área.csv\n".replace("\n", "\r\n").encode(encoding)))
    assert job.velocity.endswith("/área.csv")
    assert (job.grid.inline_azimuth, job.grid.bin_size) == (45, (25, 25))
    assert job.input.files[0].endswith("/2024-01-02")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (JOB + "method: crs\n", "line 6: the key 'method' comes twice"),
        (JOB + "cluster:\n\tworkers: 2\n", "line 7.*spaces, not tabs"),
        (JOB + 'velocity: "C:\\Users\\v.csv"\n', "Windows path"),
        (JOB + "velocity: \u201cv.csv\u201d\n", "typographic quotes"),
        (JOB + "velocity: !!int x\n", "not valid YAML"),
    ],
)
def test_a_faulty_job_file_names_the_line(saved, content, message):
    with pytest.raises(UserError, match=message):
        load_job(saved(content))

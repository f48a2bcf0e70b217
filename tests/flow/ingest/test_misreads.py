"""Files that would be misread without a word: their unit, lag times, gains, overflows and slips."""

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter1d

from seisreg.errors import UserError
from tests.formats.craft import POSITIONS, SHOT, TRACES, cards, coordinates, doubts, read, scan, segy


@pytest.fixture
def path(tmp_path):
    return tmp_path / "in.sgy"


@pytest.mark.parametrize(
    ("line", "unit"),
    [
        ("COORDINATES IN US SURVEY FEET", "ft"),
        ("XY units: ft, elevations in metres", "ft"),
        ("NAD27 TEXAS STATE PLANE ZONE 4203 (FTUS)", "ft"),
        ("MEASUREMENT SYSTEM: FEET", "ft"),
        ("MEASUREMENT SYSTEM (1=METERS, 2=FEET):", "m"),
        ("COORDINATES: UTM 31N, WATER DEPTH IN FEET", "m"),
        ("ELEVATION UNITS: FEET", "m"),
        ("VELOCITY UNITS: FT/S", "m"),
        ("SHOT DISTANCE 220 FT", "m"),
    ],
)
def test_the_text_header_gives_a_unit_that_the_binary_header_lacks(path, line, unit):
    found = scan(segy(path, text=cards([line])))
    assert found["unit"] == unit and not doubts(found, stopping=True)
    assert bool(doubts(found)) == (unit == "ft")


@pytest.mark.parametrize(("code", "line"), [(1, "COORDINATES IN FEET"), (2, "COORDINATE UNITS: METRES")])
def test_headers_that_disagree_on_the_unit_stop_a_job(path, code, line):
    segy(path, text=cards([line]), binary={3255: ("h", code)})
    assert "3255" in doubts(scan(path), stopping=True) and not doubts(scan(path, unit="m"))


@pytest.mark.parametrize(("lag_a", "lag_b"), [(-80, 0), (0, 24), (-40 * SHOT, 8)])
def test_lag_times_that_move_the_shot_stop_a_job_until_a_key_decides(path, lag_a, lag_b):
    segy(path, words={105: ("h", lag_a), 107: ("h", lag_b)})
    assert "lag times" in doubts(scan(path), stopping=True)
    believed = {"words": {"lag_a": 105, "lag_b": 107}}
    np.testing.assert_allclose(read(path, **believed).delays(), -(lag_a + lag_b) / 1000)
    assert not read(path, **believed).headers()[:, 104:108].any()
    assert not read(path, ignore_words=["lag_a", "lag_b"]).delays().any()
    assert not any(doubts(scan(path, **keys)) for keys in (believed, {"ignore_words": "lag_a,lag_b"}, {"delay_ms": 80}))


def test_lag_times_that_the_delay_repeats_or_that_are_junk_change_nothing(path):
    found = scan(segy(path, words={105: ("h", -80), 109: ("h", 80)}))
    assert found["delay_ms"] == 80 and not doubts(found)
    found = scan(segy(path, words={105: ("h", np.random.default_rng(0).integers(999, size=24))}))
    assert found["delay_ms"] == 0 and "passed over" in doubts(found, stopping=False)


@pytest.mark.parametrize("axis", [0, 1])
def test_coordinates_that_wrap_past_32_bits(path, axis):
    positions = POSITIONS - POSITIONS[0, :2].tolist() * 2 + 1000.0
    positions[:, axis::2] += 2**31 / 1000 - 1055
    wrapped = (np.rint(1000 * positions) + 2**31) % 2**32 - 2**31
    segy(path, positions=POSITIONS, words=coordinates(wrapped, 1) | {71: ("h", -1000)})
    assert "overflow" in scan(path)["doubts"][0]["text"]
    unsigned = {
        f"{end}{'xy'[axis]}": {"byte": byte + 4 * axis, "type": "uint32"} for end, byte in (("s", 73), ("g", 81))
    }
    np.testing.assert_allclose(read(path, words=unsigned).positions().table, positions, atol=1e-3)
    assert not doubts(scan(path, words=unsigned))


@pytest.mark.parametrize("changes", [{1: 4}, {12: 4}, {12: -8}, {23: 4}, {22: 160}, {7: 4, 8: -4}])
def test_a_trace_that_is_not_as_long_as_its_header_says_is_named(path, changes):
    content = segy(path).read_bytes()
    for trace, extra in sorted(changes.items(), reverse=True):
        end = 3600 + 640 * trace
        content = content[: end + min(extra, 0)] + bytes(max(extra, 0)) + content[end:]
    path.write_bytes(content)
    with pytest.raises(UserError, match=f"out of step after trace {min(changes)},"):
        scan(path, allow_truncated=True)


def test_gains_that_the_traces_contradict_stop_a_job(path):
    factors = np.arange(24) % 5
    segy(path, TRACES * 2.0 ** factors[:, None], words={169: ("h", factors)})
    assert "weighting" in doubts(scan(path), stopping=True)
    np.testing.assert_array_equal(read(path, words={"weighting": 169}).samples(), TRACES)
    assert not doubts(scan(segy(path, words={169: ("h", factors)})), stopping=True)
    segy(path, words={205: ("i", 1 + factors)}, binary={3501: ("B", 1)})
    assert "less even" in doubts(scan(path), stopping=True)


@pytest.mark.parametrize(("code", "label"), [(5, 1), (1, 5)])
def test_mislabelled_floats_are_read_as_their_spectrum_says_or_stop_a_job(path, code, label):
    smooth = gaussian_filter1d(TRACES, 2)
    segy(path, smooth, code=code, binary={3225: ("H", label)})
    np.testing.assert_allclose(read(path).samples(), smooth, rtol=1e-6)
    assert "are read so" in doubts(scan(path), stopping=False)
    assert "bit patterns" in doubts(scan(segy(path, code=code, binary={3225: ("H", label)})), stopping=True)

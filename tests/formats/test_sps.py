import numpy as np
import pytest

from seisreg.errors import UserError
from tests.formats.craft import TRACES, doubts, point, read, read_wanted, relation, scan, segy

# record, source point, channels, channel step, receiver line, receiver points
SPREADS = [
    (11, 1, (1, 4), 1, 20, (101, 104)),
    (11, 1, (5, 8), 1, 30, (106, 103)),
    (12, 2, (1, 5), 2, 20, (101, 105)),
    (12, 2, (2, 6), 2, 30, (102, 104)),
]
EXPECTED = [  # record, channel, receiver line, receiver point
    *((11, n + 1, 20, 101 + n) for n in range(4)),
    *((11, n + 5, 30, 106 - n) for n in range(4)),
    *((12, 2 * n + 1, 20, 101 + 2 * n) for n in range(3)),
    *((12, 2 * n + 2, 30, 102 + n) for n in range(3)),
]
RECORD, CHANNEL, LINE, POINT = np.transpose(EXPECTED)
TRUE = np.column_stack([5e5 + 40 * (RECORD - 10), 6e6 + 0 * LINE, 5e5 + 2.5 * POINT, 6e6 + 10 * LINE])


def write_sps(folder, revision="2.1", edit=lambda text: text, spreads=SPREADS):
    stations = [(line, n) for line in (30, 20) for n in range(106, 100, -1)]
    records = {
        "s": [point(revision, "S", 7, n, 5e5 + 40 * n, 6e6, 55.5) for n in (1, 2)],
        "r": [point(revision, "R", line, n, 5e5 + 2.5 * n, 6e6 + 10 * line, n) for line, n in stations],
        "x": [relation(revision, r, (7, s), chans, line, points, step) for r, s, chans, step, line, points in spreads],
    }
    for kind, lines in records.items():
        text = edit("\r\n".join(["H00 SPS format version number    SPS 2.1", "H03 Société", *lines]))
        (folder / f"a.{kind}ps").write_bytes(text.encode("cp1252"))
    return tuple(str(folder / f"a.{kind}ps") for kind in "xsr")


@pytest.mark.parametrize("revision", ["0", "2.1"])
def test_sps_as_a_target(tmp_path, revision):
    wanted = read_wanted(write_sps(tmp_path, revision))
    np.testing.assert_array_equal(wanted.positions.table, TRUE)
    names = ("record", "channel", "receiver_line", "receiver_point", "receiver_elevation", "source_point")
    np.testing.assert_array_equal([wanted.words[name] for name in names], [*np.transpose(EXPECTED), POINT, RECORD - 10])


@pytest.mark.parametrize("revision", ["0", "2.1"])
def test_sps_as_geometry(tmp_path, revision):
    numbers = {9: ("i", [*RECORD[::-1], 12, 99]), 13: ("i", [*CHANNEL[::-1], 7, 1])}
    path, sps = segy(tmp_path / "raw.sgy", TRACES[:16], np.zeros((16, 4)), words=numbers), write_sps(tmp_path, revision)
    records = read(path, sps=sps)
    np.testing.assert_array_equal(records.positions().table[:14], TRUE[::-1])
    np.testing.assert_array_equal(records.elevations()[:14].T, [[55.5] * 14, POINT[::-1]])
    assert scan(path, sps=tmp_path / "a.?ps")["left_out"] == {"not in the SPS relations": 2}
    assert "no SPS relation or" in doubts(scan(path, sps=sps, words={"record": 17}), stopping=True)


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (
            lambda text: text.replace("R     20.00    104.00", "H"),
            r"a\.xps: line 3 names receiver line 20.00, point 104",
        ),
        (lambda text: text.replace("R     20.00    102.00", "H"), r"a\.xps: line 3 spreads 4 channels over 3"),
        (lambda text: text.replace("R     20.00    102.00", "R     20.00    103.00"), r"a\.rps: .* repeats a receiver"),
        (lambda text: text.replace("500080.0", "5000BO.0"), r"a\.sps: line 4 has '5000BO.0' for the easting"),
        (lambda text: text.replace("\nS", "\nH"), r"no SPS source \(S\) records"),
        (lambda text: text[:-40] if "\nX" in text else text, r"a\.xps: line 6 is too short"),
    ],
)
def test_faulty_sps_names_the_line(tmp_path, edit, message):
    with pytest.raises(UserError, match=message):
        read_wanted(write_sps(tmp_path, edit=edit))


def test_a_repeated_record_cannot_place_traces(tmp_path):
    with pytest.raises(UserError, match="channel 1 of record 11 twice"):
        scan(segy(tmp_path / "raw.sgy"), sps=write_sps(tmp_path, spreads=[*SPREADS, (11, 2, *SPREADS[0][2:])]))


@pytest.mark.parametrize(
    ("pattern", "traces", "shots", "last"),
    [
        ("poland_Line_001.?PS", 70_782, 251, [700400.1, 3840439.5, 703807.7, 3841277.2]),
        ("su_demo_3d.?ps", 6720, 140, [341091.1, 5538989.9, 341100.8, 5538877.1]),
        ("zipper1.?ps", 5_760_000, 1600, [740406.7, 2640163.8, 744144.2, 2641176.3]),
    ],
)
def test_public_sps(data, pattern, traces, shots, last):
    wanted = read_wanted(tuple(map(str, data.glob(f"geometry/{pattern}"))))
    assert (len(wanted.positions), len(np.unique(wanted.words["record"]))) == (traces, shots)
    np.testing.assert_array_equal(wanted.positions[-1:].table, [last])

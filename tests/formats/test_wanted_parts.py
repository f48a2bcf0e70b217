"""A list that is read in parts is the list that is read whole, with the same faults."""

import numpy as np
import pytest

from seisreg.errors import UserError
from seisreg.formats import tables
from seisreg.formats.wanted import files, headers, navigation
from tests.formats.craft import POSITIONS, TRACES, read_wanted, segy
from tests.formats.test_navigation import sail_line
from tests.formats.test_sps import TRUE, write_sps

ROWS = [f"{row}\t1.500\t3\t4" for row in range(12)]


def table(folder, rows, ending="\n", encoding="utf-8"):
    (folder / "t.csv").write_bytes(ending.join(["Área 7", "", "sx\tsy\tgx\tgy", *rows, ""]).encode(encoding))
    return (str(folder / "t.csv"),)


@pytest.mark.parametrize("ending", ["\n", "\r", "\r\n", "\r\r\n"])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_table_may_be_cut_anywhere_and_its_last_row_settles_its_first(tmp_path, monkeypatch, ending, encoding):
    line = 31 if ending == "\r\r\n" else 16  # as an editor counts them
    for size in (40, 43, 46):
        monkeypatch.setattr(tables, "PIECE_BYTES", size)
        for last, sy in ("12\t1.500\t3\t4", 1.5), ("12\t1.500\t3,0\t4", 1500):
            found = read_wanted(table(tmp_path, [*ROWS, last], ending, encoding)).positions.table
            assert found.tolist() == [[row, sy, 3, 4] for row in range(13)]
        with pytest.raises(UserError, match=f"line {line} has 'x' for gx"):
            read_wanted(table(tmp_path, [*ROWS, "1\t2\tx\t4"], ending, encoding))


def test_sps_in_shares(tmp_path, monkeypatch):
    urls = write_sps(tmp_path)
    whole = read_wanted(urls)
    monkeypatch.setattr(navigation, "LEAST_SHARE_TRACES", 7)
    monkeypatch.setattr(navigation, "BATCH_TRACES", 2)
    assert len(files.WantedFiles.open(urls).check().parts) > 1
    parted = read_wanted(urls)
    np.testing.assert_array_equal(parted.positions.table, TRUE)
    np.testing.assert_equal(parted.words, whole.words)


def test_p190_files_are_read_singly_and_numbered_together(tmp_path):
    """Lines without a number, and a file that lacks the first streamer and its depths."""
    full = sail_line("WEST")[0]
    lines = sail_line("EAST", 6e6 + 500)[0].replace(" 7.5", "    ").splitlines()
    urls = str(tmp_path / "a.p190"), str(tmp_path / "b.p190")
    (tmp_path / "a.p190").write_text("\n".join(line for line in lines if (line[0], line[-1]) != ("R", "1")))
    (tmp_path / "b.p190").write_text(full)
    wanted, east = read_wanted(urls), sail_line("EAST", 6e6 + 500)[1].reshape(3, 2, 4, 4)[:, 1].reshape(-1, 4)
    np.testing.assert_array_equal(wanted.positions.table, np.vstack([east, sail_line("WEST")[1]]))
    assert wanted.words["channel"].tolist() == [5, 6, 7, 8] * 3 + list(range(1, 9)) * 3
    assert wanted.words["receiver_line"].tolist() == [2] * 12 + ([1] * 4 + [2] * 4) * 3
    assert wanted.words["source_line"].tolist() == [1] * 12 + [2] * 24
    assert wanted.words["receiver_elevation"].tolist() == [0] * 12 + [-7.5] * 24


@pytest.mark.parametrize("local", [False, True])
def test_headers_in_blocks_of_which_some_are_empty(tmp_path, monkeypatch, local):
    """The last block is at (0, 0), which is padding unless other blocks lie around it."""
    monkeypatch.setattr(headers, "BATCH_TRACES", 4)
    number = np.arange(24)
    positions = (POSITIONS - local * np.array([500_120, 6e6 + 45] * 2)) * (number < 20)[:, None]
    words = {29: ("h", np.where(number < 4, 9, 2)), 9: ("i", 7 * (number >= 20)), 13: ("i", 5 * (number == 13))}
    wanted = read_wanted((str(segy(tmp_path / "t.sgy", TRACES, positions, words=words)),))
    np.testing.assert_allclose(wanted.positions.table, positions[4 : 24 if local else 20])
    assert list(wanted.words) == ["record"] * local + ["channel"]


def test_a_list_longer_than_any_output_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(files, "MOST_OUTPUT_TRACES", 11)
    with pytest.raises(UserError, match="12 wanted traces are over the limit of 11"):
        read_wanted(table(tmp_path, ROWS))

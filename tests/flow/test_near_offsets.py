"""`target: near_offsets`, from SEG-Y to SEG-Y."""

import numpy as np
import pytest
import segyio

import seisreg
from seisreg.flow.export import ordering
from seisreg.flow.targets import shots
from seisreg.flow.windows import listing
from seisreg.geometry.positions import Positions
from seisreg.signal.axis import TimeAxis
from seisreg.synthetic.files import write_survey
from tests.geometry.layouts import towed
from tests.support import Oracle, read_segy

AXIS = TimeAxis(8, 0.004)
SHOTS, GROUPS = 12, 24


def survey(folder, cables, shuffled=False):
    """Its job, the positions of the whole shots, and which were recorded. A recorded trace holds minus its row."""
    every, recorded = towed(cables, GROUPS, shots=SHOTS // 2)
    rows = np.flatnonzero(recorded)
    rows = np.random.default_rng(0).permutation(rows) if shuffled else rows
    write_survey(folder / "survey.sgy", every[rows], np.outer(-rows, np.ones(8, "f4")), AXIS)
    with segyio.open(folder / "survey.sgy", "r+", ignore_geometry=True) as file:
        for header, row in zip(file.header, rows.tolist(), strict=True):
            header.update({9: 0, 17: 2000 + row // (cables * GROUPS), 197: 101 + row // (cables * GROUPS)})
    job = {
        "input": {"files": folder / "survey.sgy", "words": {"record": 197}},
        "target": "near_offsets",
        "method": Oracle(size=(40, 40), halo=(40, 40)),
        "output": {"segy": folder / "near.sgy"},
    }
    return job, every, recorded


def words(path, *bytes_):
    with segyio.open(path, ignore_geometry=True) as file:
        return [file.attributes(byte)[:] for byte in bytes_]


@pytest.fixture
def small_parts(monkeypatch):
    monkeypatch.setattr(shots, "BATCH_TRACES", 200)
    monkeypatch.setattr(listing, "BATCH_TRACES", 100)
    monkeypatch.setattr(ordering, "PART_BYTES", 40_000)


@pytest.mark.parametrize(("cables", "shuffled"), [(1, True), (3, False)])
@pytest.mark.usefixtures("small_parts")
def test_new_traces_alone_and_then_whole_shots(tmp_path, client, cables, shuffled):
    job, every, recorded = survey(tmp_path, cables, shuffled)
    shot, channel = np.divmod(np.arange(len(every)), cables * GROUPS)
    numbers = np.array([101 + shot, channel + 1, 2000 + shot, channel // GROUPS + 1])
    seisreg.run(job, client)
    positions, new = read_segy(tmp_path / "near.sgy")
    np.testing.assert_allclose(positions.table, every.table[~recorded], atol=0.05)
    np.testing.assert_array_equal(words(tmp_path / "near.sgy", 9, 13, 17, 225), numbers[:, ~recorded])

    seisreg.run(job | {"output": job["output"] | {"keep_recorded": True}}, client)
    positions, traces = read_segy(tmp_path / "near.sgy")
    np.testing.assert_allclose(positions.table, every.table, atol=0.05)
    np.testing.assert_array_equal(traces[~recorded], new)
    np.testing.assert_array_equal(traces[recorded, 0], -np.flatnonzero(recorded))
    sequence, *found = words(tmp_path / "near.sgy", 5, 9, 13, 17)
    np.testing.assert_array_equal([sequence, *found], [np.arange(len(every)) + 1, *numbers[:3]])


@pytest.mark.usefixtures("small_parts")
def test_a_trial_area_keeps_the_numbers_and_the_order(tmp_path, client):
    job, every, recorded = survey(tmp_path, 3)
    job |= {"area": {"crosslines": [30, 40]}, "output": job["output"] | {"keep_recorded": True}}
    seisreg.run(job, client)
    record, channel, crossline = words(tmp_path / "near.sgy", 9, 13, 193)
    rows = (record - 101) * 3 * GROUPS + channel - 1
    assert (np.diff(rows) > 0).all()
    np.testing.assert_allclose(read_segy(tmp_path / "near.sgy")[0].table, every.table[rows], atol=0.05)
    assert recorded[rows].sum() == recorded.sum() < len(rows) < len(every)
    assert set(crossline[~recorded[rows]]) <= set(range(30, 41))


def test_a_survey_without_a_near_gap_or_without_cables_is_refused(tmp_path, client):
    whole = towed(1, GROUPS, shots=3)[0]
    scattered = Positions(*np.random.default_rng(0).uniform(0, 500, (2, 50, 2)))
    for name, positions, cause in (("a", whole, "already reach"), ("b", scattered, "along cables")):
        write_survey(tmp_path / f"{name}.sgy", positions, np.ones((len(positions), 8), "f4"), AXIS)
        with pytest.raises(seisreg.UserError, match=cause):
            seisreg.run(
                {"input": tmp_path / f"{name}.sgy", "target": "near_offsets", "output": tmp_path / f"{name}.zarr"},
                client,
            )

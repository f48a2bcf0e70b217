"""A task of the ingest copies several shards, two at a time."""

import errno

import numpy as np
import pytest

import seisreg
from seisreg.flow.ingest import copying
from seisreg.store.raw import RawArray
from tests.support import read_segy, small_job


def test_a_relay_that_fails_keeps_its_finished_shards_and_the_store_is_the_input(tmp_path, client, monkeypatch):
    def failing(array, number, rows, encode=RawArray.encode):
        copied.append(number)
        if number in full:
            raise OSError(errno.ENOSPC, "No space left", "a shard")
        return encode(array, number, rows)

    job, copied, full = small_job(tmp_path), [], {2}
    monkeypatch.setattr(copying, "FEWEST_BATCHES", 1)
    monkeypatch.setattr(RawArray, "encode", failing)
    with pytest.raises(seisreg.RunError, match=r"ingest failed on rows 0 to \d+ of the survey store: No space left"):
        seisreg.ingest(job, client)
    full.clear()
    (tmp_path / "regular.survey.zarr/amplitude/c.0.0").unlink()  # so that a relay has a gap
    survey = seisreg.ingest(job, client)
    assert (copied.count(0), copied.count(1)) == (2, 1)
    np.testing.assert_array_equal(survey["amplitude"].values, read_segy(job["input"])[1][survey["number"].values])

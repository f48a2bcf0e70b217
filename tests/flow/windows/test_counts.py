"""The counts of all windows at once, and their shards, against the rows of each."""

import pytest

from seisreg.flow.ingest.prepare import prepare
from seisreg.flow.stages import ingest_job
from seisreg.flow.windows.counts import window_traces
from seisreg.flow.windows.planning import make_plan
from seisreg.job.load import load_job
from tests.support import GRID, Oracle, small_job


@pytest.mark.parametrize("changes", [{}, {"target": {"kind": "input"}}, {"grid": GRID | {"inline_azimuth": 60}}])
def test_they_agree(tmp_path, client, changes):
    job = load_job(small_job(tmp_path, method=Oracle(size=(5, 3), overlap=(2, 1)), **changes))
    plan = make_plan(prepare(job, False), ingest_job(job, client))
    windows = range(len(plan.tiling))
    rows = [[len(plan.candidate_rows(n)), len(plan.candidate_sites(n)) * plan.result.per_site] for n in windows]
    assert window_traces(plan).tolist() == rows
    shards = [tuple(sorted(set(plan.result.shard_of(plan.candidate_sites(n))))) for n in windows]
    assert [plan.shards(n) for n in windows] == shards and max(map(len, shards)) > 1

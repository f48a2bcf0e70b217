"""Very many windows of a trivial method: what each costs, and whether the scheduler's memory grows."""

import argparse
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil

import seisreg
from seisreg.cluster.connection import connect
from seisreg.cluster.waiting import watched
from seisreg.geometry.positions import Positions
from seisreg.job.cluster import Cluster
from seisreg.signal.axis import TimeAxis
from seisreg.synthetic.files import write_survey
from tests.support import Oracle, worker_processes


def many_windows(folder, side):
    """Windows of 2 x 2 bins, with one short trace in each bin."""
    bins = 2 * side
    midpoints = 25.0 * np.indices((bins, bins)).reshape(2, -1).T
    recorded, axis = Positions.around(midpoints, np.full_like(midpoints, 100)), TimeAxis(16, 0.004)
    write_survey(folder / "survey.sgy", recorded, np.ones((len(recorded), axis.samples), "f4"), axis)
    return {
        "input": {"files": folder / "survey.sgy", "wild_traces": "keep"},
        "grid": {"origin": [0, 0], "inline_azimuth": 90, "bin_size": [25, 25], "crosslines": bins, "inlines": bins},
        "target": {"kind": "polar", "offsets": [100], "azimuths": [0]},
        "method": Oracle(size=(2, 2), overlap=(0, 0), halo=(0, 0)),
        "output": folder / "regular.zarr",
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--windows", type=int, default=100_000)
    side, process, readings = int(np.ceil(np.sqrt(parser.parse_args().windows))), psutil.Process(), []

    def core_seconds():
        return np.array([sum(each.cpu_times()[:2]) for each in (process, *process.children())])

    with tempfile.TemporaryDirectory() as scratch, worker_processes(), connect(Cluster(workers=2)) as client:
        job, scheduler = many_windows(Path(scratch), side), client.cluster.scheduler
        seisreg.ingest(job, client)
        start, before = time.perf_counter(), core_seconds()
        with watched(lambda load: readings.append((load.unfinished, process.memory_info().rss, len(scheduler.tasks)))):
            seisreg.run(job, client)
        wall, used = 1000 * (time.perf_counter() - start) / side**2, 1000 * (core_seconds() - before) / side**2
    left, memory, tasks = np.array(readings).T
    early, late = (memory[np.abs(left / side**2 - share).argmin()] / 1e6 for share in (0.8, 0.05))
    print(f"{side**2:,} windows on two workers: {wall:.1f} ms each (under 10)")
    print(f"core time of each: {used[0]:.1f} ms in the scheduler and the client, {used[1:].sum():.1f} ms in a worker")
    print(f"scheduler and client: {early:.0f} MB after a fifth, {late:.0f} MB near the end, {late / early:.2f} times")
    print(f"most tasks known to the scheduler at once: {tasks.max()}")


if __name__ == "__main__":
    main()

"""Fidelity and CPU time of `crs` against `alft6d`, on a split-spread marine survey with a coverage hole.

Both run in memory with their own windows, NMO and blending, on the survey's natural bins. Finding the grid, and reading
and writing files, cost them the same and are left out.
"""

import argparse
import time
from unittest import mock

import numpy as np
from threadpoolctl import threadpool_limits

import seisreg
from seisreg.geometry.grid import Grid
from seisreg.signal.axis import TimeAxis
from seisreg.signal.quality import quality_db
from seisreg.synthetic.earth import guide_velocity, layered_earth, model_traces
from tests.methods.crs.models import BINS, centres, planes
from tests.models.marine import marine_geometry

AXIS = TimeAxis(376, 0.004)
GRID = Grid((0.0, 0.0), 90.0, BINS, 1, 1)
METHODS = {
    "alft6d": {"name": "alft6d", "picks": "waves"},
    "crs": {"name": "crs"},
    "crs, high": {"name": "crs", "quality": "high"},
    "crs, average": {"name": "crs", "summation": "average"},
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--crosslines", type=int, default=48)
    parser.add_argument("--repeats", type=int, default=3, help="the fastest run of each method counts")
    arguments = parser.parse_args()
    columns = arguments.crosslines
    earth, recorded = layered_earth(1, hti=0), marine_geometry(1, length=12.5 * columns)
    wanted = planes(centres(columns - 1, 31), [(offset, 0) for offset in range(-900, 901, 200)])
    traces, truth = (model_traces(earth, positions, AXIS) for positions in (recorded, wanted))
    options = {"interval": AXIS.interval, "velocity": np.column_stack([AXIS.times, guide_velocity(AXIS.times)])}
    near = (np.abs(recorded.midpoint) < 60).all(axis=1)
    print(f"{len(recorded)} recorded traces to {len(wanted)}, of {AXIS.samples} samples")
    seconds = {}
    for name, method in METHODS.items():
        seisreg.reconstruct(traces[near], recorded.table[near], recorded.table[near][:9], method=method, **options)
        seconds[name] = np.inf
        for _ in range(arguments.repeats):
            start = time.process_time()
            found = seisreg.reconstruct(traces, recorded.table, wanted.table, method=method, **options)
            seconds[name] = min(seconds[name], time.process_time() - start)
        print(f"{name:13} Q {quality_db(truth, found):5.1f} dB  {seconds[name]:6.2f} s CPU", flush=True)
    print(f"crs is {seconds['alft6d'] / seconds['crs']:.1f} times faster than alft6d (the aim is 5)")


if __name__ == "__main__":
    with threadpool_limits(1), mock.patch("seisreg.flow.ingest.held.infer_grid", return_value=GRID):
        main()

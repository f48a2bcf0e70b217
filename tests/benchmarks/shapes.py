"""What the command costs on inputs of other shapes than a production survey, as ratios in one run."""

import os
import tempfile
from pathlib import Path
from unittest import mock

import numpy as np

from seisreg.signal.axis import TimeAxis
from seisreg.synthetic.acquisition import land_geometry
from seisreg.synthetic.earth import layered_earth, model_traces
from tests.benchmarks.watch import watch
from tests.flow.study.jobs import listed_job, on_line, scattered
from tests.support import save_job


def cost(recorded, wanted, axis, method="auto", workers=1, **changes):
    end = axis.times[-1]
    traces = model_traces(layered_earth(3, end=0.9 * end, events=int(8 * end)), recorded, axis)
    with tempfile.TemporaryDirectory() as name:
        job = listed_job(Path(name), recorded, traces, axis, wanted, method=method, **changes)
        return watch("run", save_job(Path(name), job), "--workers", workers)


def report(name, first, second, measure="cpu"):
    above, below = getattr(first, measure), getattr(second, measure)
    print(f"{name}: {above / below:.2f} ({above:.1f} and {below:.1f} s, {measure})", flush=True)


def against_neighbours(name, *survey, **changes):
    cost(*survey, **changes)  # which compiles what it needs
    report(f"{name}, auto over neighbours", cost(*survey, **changes), cost(*survey, "neighbours", **changes))


def main():
    usual = TimeAxis(376, 0.004)
    offsets = np.sort(np.random.default_rng(0).choice(np.arange(50, 1500, 12.5), 60, replace=False))
    against_neighbours(
        "One gather", on_line(0 * offsets, offsets), on_line(np.zeros(100), np.arange(100, 1350, 12.5)), usual
    )
    source, offset = np.indices((30, 48)).reshape(2, -1) * [[50.0], [25.0]]
    line, between = on_line(source, source + offset + 50), on_line(source + 25, source + offset + 75)[480:960]
    against_neighbours("A line of 7 s", line, between, TimeAxis(1751, 0.004))

    land = land_geometry(3, side=700), scattered(20_000, side=600, longest_offset=1100)
    with tempfile.TemporaryDirectory() as kernels, mock.patch.dict(os.environ, NUMBA_CACHE_DIR=kernels):
        first, second = cost(*land, usual), cost(*land, usual)
    report("Land, the first run over the second", first, second)
    report("Land, 1 ms over 4 ms", cost(*land, TimeAxis(1501, 0.001)), second)
    report("Land, one worker over two", second, cost(*land, usual, workers=2), "wall")


if __name__ == "__main__":
    main()

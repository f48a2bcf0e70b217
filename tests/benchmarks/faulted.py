"""Whole jobs over a fault, a channel and a diffractor. With `--picture` it draws docs/images/fault.png."""

import argparse
import tempfile
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from seisreg.signal.quality import quality_db
from tests.benchmarks.production import job_on
from tests.benchmarks.watch import watch
from tests.models.faulted import Faulted
from tests.support import ROOT, read_segy, save_job

BINS = 20
TILES = {"kind": "ovt", "offset_x": [-1200, -600, 0, 600, 1200], "offset_y": [300, 900]}


def draw(model, traces, positions, found, truth):
    """One inline of one tile. Before, each bin has the recorded trace nearest to the tile's centre, if it has any."""
    tile, north = np.array([600, 300]), 62.5
    rows = (np.abs(positions.offset - tile).max(axis=1) < 1) & (np.abs(positions.midpoint[:, 1] - north) < 1)
    before, apart = np.zeros_like(truth[rows]), np.abs(model.recorded.offset - tile).max(axis=1)
    for row, centre in enumerate(positions.midpoint[rows]):
        inside = np.flatnonzero((np.abs(model.recorded.midpoint - centre).max(axis=1) < 12.5) & (apart < 300))
        before[row] = traces[inside[apart[inside].argmin()]] if len(inside) else 0
    panels = {"Binned": before, "Regularized": found[rows], "The truth": truth[rows], "Error": (found - truth)[rows]}
    figure, clip = Figure((11, 3.6), layout="constrained"), np.percentile(np.abs(truth[rows]), 99.5)
    for plot, (title, values) in zip(figure.subplots(1, 4, sharey=True), panels.items(), strict=True):
        extent = 0.5, BINS + 0.5, 1000 * model.axis.times[-1], 0
        plot.imshow(values.T, "gray_r", aspect="auto", vmin=-clip, vmax=clip, extent=extent, interpolation="nearest")
        plot.set(title=title, xlabel="Crossline", ylim=(1150, 540), xticks=[5, 10, 15, 20])
    figure.axes[0].set_ylabel("Time (ms)")
    figure.savefig(ROOT / "docs/images/fault.png", dpi=90)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--picture", action="store_true")
    options = parser.parse_args()
    model, truth = Faulted(options.seed), None
    traces = model.traces(model.recorded)
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        job = job_on(folder, model, traces, BINS) | {"target": TILES}
        for method in ("neighbours", "crs", "alft6d", "auto"):
            cost = watch("run", save_job(folder, job | {"method": method}), "--workers", 1, "--overwrite")
            positions, found = read_segy(folder / "regular.sgy")
            found *= model.mute(positions)
            truth = model.traces(positions) if truth is None else truth
            channel, diffractor = (model.surviving(part, positions, found, truth) for part in ("channel", "diffractor"))
            print(
                f"  {method:12} Q {quality_db(truth, found):5.1f} dB {cost.cpu:5.0f} core-s; of the channel "
                f"{channel:.0%} survives, and of the diffractor {diffractor:.0%}",
                flush=True,
            )
    if options.picture:
        draw(model, traces, positions, found, truth)


if __name__ == "__main__":
    main()

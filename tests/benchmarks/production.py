"""Whole jobs on the production-size model: by method, at four times the fold, and with the troubles of field data."""

import argparse
import json
import tempfile
from pathlib import Path

import numpy as np
import xarray
from scipy.stats import spearmanr

from seisreg.signal.quality import quality_db
from seisreg.synthetic.earth import model_traces
from seisreg.synthetic.files import guide_table, write_survey
from tests.benchmarks.watch import watch
from tests.conditioning.models import afflicted
from tests.models.production import Production
from tests.support import read_segy, save_job

TILES = {"kind": "ovt", "offset_x": list(range(-2250, 2251, 500)), "offset_y": list(range(250, 2251, 500))}


def job_on(folder, model, traces, bins):
    write_survey(folder / "survey.sgy", model.recorded, traces, model.axis)
    (folder / "velocity.csv").write_text(guide_table(model.seconds))
    print(f"{len(traces):,} traces, a fold of {len(traces) / (model.side / 25) ** 2:.0f}, to {bins} x {bins} bins")
    grid = {"origin": [-12.5 * (bins - 1)] * 2, "inline_azimuth": 90, "bin_size": [25, 25]}
    grid |= {"crosslines": bins, "inlines": bins}
    return {"input": "survey.sgy", "velocity": "velocity.csv", "grid": grid, "target": TILES, "output": "regular.sgy"}


def run(folder, model, job, label):
    """On one worker. Scored below the taper of the mute, within the recorded offsets."""
    cost = watch("run", save_job(folder, job), "--workers", 1, "--overwrite")
    positions, found = read_segy(folder / "regular.sgy")
    scored = np.flatnonzero(positions.distance < model.longest_offset)[::7]
    counted = model.mute(positions[scored]) == 1
    truth, traces = model_traces(model.earth, positions[scored], model.axis) * counted, found[scored] * counted
    true_q = 10 * np.log10(np.square(truth).sum(axis=1) / np.square(truth - traces).sum(axis=1))
    expected = xarray.open_zarr(folder / "regular.zarr")["expected_q"].values.ravel()[scored]
    print(
        f"  {label:18} Q {quality_db(truth, traces):5.1f} dB {cost.cpu:6.0f} core-s {found.size / cost.cpu:10,.0f} "
        f"samples a core-second {cost.worker_peak / 1e9:5.2f} GB; median Q {np.median(true_q):.1f}, expected "
        f"{np.median(expected):.1f}, rank correlation {spearmanr(expected, true_q).statistic:.2f}",
        flush=True,
    )
    return cost


def methods(folder, seed):
    model = Production(seed, side=900.0)
    job = job_on(folder, model, model.traces(model.recorded), bins=28)
    for method in ("neighbours", "crs", "alft6d", "auto"):
        cost = run(folder, model, job | {"method": method}, method)
    output = watch("plan", folder / "job.yaml", "--workers", 1, "--json").output
    plan = json.loads(output[output.index("{\n") :])
    print(f"  plan / run: {3600 * plan['core_hours'] / cost.cpu:.2f} for core-hours, ", end="")
    print(f"{plan['worker_memory_bytes'] / cost.worker_peak:.2f} for memory")


def fold(folder, seed):
    for station in (50.0, 25.0):
        model = Production(seed, side=550.0, station=station)
        run(
            folder, model, job_on(folder, model, model.traces(model.recorded), bins=14) | {"method": "alft6d"}, "alft6d"
        )


def troubles(folder, seed):
    model = Production(seed, side=550.0)
    job = job_on(folder, model, afflicted(model), bins=14)
    for condition in ("none", "auto"):
        run(folder, model, job | {"condition": condition}, f"condition: {condition}")


def main():
    parts = {part.__name__: part for part in (methods, fold, troubles)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=list(parts), default=list(parts))
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    for name in options.only:
        with tempfile.TemporaryDirectory() as scratch:
            parts[name](Path(scratch), options.seed)


if __name__ == "__main__":
    main()

"""The blind score beside the true one, what QC costs beside a run, and its memory on a larger survey.

python -m tests.benchmarks.qc [--side METRES]
"""

import argparse
import tempfile
import time
import tracemalloc
from pathlib import Path

import numpy as np

import seisreg
from seisreg import assess
from seisreg.geometry.positions import Positions
from seisreg.signal.axis import TimeAxis
from seisreg.signal.quality import quality_db
from seisreg.synthetic.acquisition import land_geometry
from seisreg.synthetic.earth import layered_earth, model_traces
from seisreg.synthetic.files import guide_table, write_survey

AXIS, EARTH = TimeAxis(350, 0.004), layered_earth(1, end=1.4)
TILES = {"kind": "ovt", "offset_x": [-600, -200, 200, 600], "offset_y": [200, 600]}


def land_job(folder, side, noise=0.0):
    folder.mkdir()
    recorded = land_geometry(1, side)
    traces = model_traces(EARTH, recorded, AXIS)
    traces += noise * traces.std() * np.random.default_rng(0).standard_normal(traces.shape, np.float32)
    write_survey(folder / "survey.sgy", recorded, traces, AXIS)
    (folder / "velocity.csv").write_text(guide_table(1.4))
    job = {"input": folder / "survey.sgy", "velocity": folder / "velocity.csv", "output": folder / "regular.zarr"}
    job |= {"grid": {"inline_azimuth": 90, "bin_size": 25}, "target": TILES, "method": "alft6d"}
    job["cluster"] = {"workers": 1}
    seisreg.ingest(job)
    return job


def timed(function, *arguments, **options):
    start = time.process_time()
    return function(*arguments, **options), time.process_time() - start


def true_quality(result):
    centres = np.column_stack([result["x"].values.ravel(), result["y"].values.ravel()])
    vectors = np.array([(x, y) for x in TILES["offset_x"] for y in TILES["offset_y"]], float)
    wanted = Positions.around(np.repeat(centres, len(vectors), axis=0), np.tile(vectors, (len(centres), 1)))
    return quality_db(model_traces(EARTH, wanted, AXIS), result["amplitude"].values.reshape(len(wanted), -1))


def peak_memory(job):
    tracemalloc.start()
    assess(job, windows=2)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--side", type=float, default=1600, help="of the larger survey; the others have half of it")
    side = parser.parse_args().side
    with tempfile.TemporaryDirectory() as scratch:
        clean, noisy = (land_job(Path(scratch, f"{noise}"), side / 2, noise) for noise in (0, 0.5))
        for name, job, withhold in (("clean", clean, "traces"), ("clean", clean, "shots"), ("6 dB", noisy, "traces")):
            scores = assess(job, withhold=withhold).scores
            blind, plain = scores["holdout_q_db"], scores["inverse_distance_q_db"]
            print(f"{name:6}{withhold:7}hold-out {blind:5.1f} dB, neighbours {plain:5.1f} dB")
        large = land_job(Path(scratch, "large"), side)
        small_peak, large_peak = peak_memory(clean), peak_memory(large)
        print(f"Peak memory {small_peak:.0f} MB, and {large_peak / small_peak:.2f} times that on four times the area")
        before, testing = timed(assess, large)
        result, running = timed(seisreg.run, large)
        scores = before.scores
        print(f"Larger survey: hold-out {scores['holdout_q_db']:.1f} dB, true Q {true_quality(result):.1f} dB")
        tested = f"{scores['windows_tested']} of {scores['windows']} windows"
        print(f"QC before the run, on {tested}: {testing:.1f} s CPU, {testing / running:.2f} of the run")


if __name__ == "__main__":
    main()

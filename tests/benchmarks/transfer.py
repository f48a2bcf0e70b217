"""Ingest and export against a plain copy of the file, and a survey that is larger than the workers' memory."""

import argparse
import os
import shutil
import tempfile
import time
from pathlib import Path

import numpy as np

import seisreg
from seisreg.cluster.connection import connect
from seisreg.formats import storage
from seisreg.formats.segy.words import FILE_HEADER_BYTES, TRACE_HEADER_BYTES
from seisreg.job.cluster import Cluster
from seisreg.signal.axis import TimeAxis
from seisreg.synthetic.acquisition import land_geometry
from seisreg.synthetic.files import write_survey
from tests.benchmarks.watch import watch
from tests.support import save_job, worker_processes

AXIS, FOLD, MEMORY = TimeAxis(1500, 0.004), 19, 600_000_000
ROUNDS = 5
AIMS = {"ingest": 2, "export": 3}  # times a flushed copy


def noise_job(folder, size):
    """A land survey in shot order, of about this many bytes, to as many output traces."""
    folder.mkdir()
    bins = round(np.sqrt(size / (TRACE_HEADER_BYTES + 4 * AXIS.samples) / FOLD))
    recorded, path = land_geometry(1, side=25 * bins), folder / "survey.sgy"
    noise = np.random.default_rng(0).standard_normal((5000, AXIS.samples), np.float32)
    with path.open("wb") as file:
        for start in range(0, len(recorded), len(noise)):
            some = recorded[start : start + len(noise)]
            write_survey(folder / "part.sgy", some, noise[: len(some)], AXIS)
            file.write((folder / "part.sgy").read_bytes()[FILE_HEADER_BYTES * bool(start) :])
    grid = {"origin": [-12.5 * (bins - 1)] * 2, "inline_azimuth": 90, "bin_size": [25, 25]}
    azimuths = np.linspace(0, 180, round(len(recorded) / bins**2), endpoint=False).tolist()
    return {
        "input": str(path),
        "grid": grid | {"crosslines": bins, "inlines": bins},
        "target": {"kind": "polar", "offsets": [500], "azimuths": azimuths},
        "method": "alft6d",
        "output": str(folder / "regular.zarr"),
    }


def timed(function, *arguments):
    os.sync()
    start = time.perf_counter()
    function(*arguments)
    return time.perf_counter() - start


def copy_times(path):
    """Seconds for a copy, and for one that has reached the disk as every file of seisreg has."""
    copy = path.with_suffix(".copy")
    # Only now, like a stage's output: a virtual machine is slow to take back memory that has been free for long.
    copy.unlink(missing_ok=True)
    seconds = timed(shutil.copyfile, path, copy)
    start = time.perf_counter()
    with copy.open("r+b") as file:
        os.fsync(file.fileno())
    flushed = seconds + time.perf_counter() - start
    return seconds, flushed


def report(stage, work, output, path):
    """The stage and a copy of the file take turns, since the disk's speed drifts."""
    rounds = []
    for _ in range(ROUNDS):
        storage.remove(str(output))
        rounds.append([timed(work), *copy_times(path)])
    seconds, plain, flushed = np.median(rounds, axis=0)
    print(
        f"{stage}: {path.stat().st_size / 1e9:.2f} GB in {seconds:.1f} s; {seconds / flushed:.2f} times a copy flushed "
        f"to the disk ({flushed:.1f} s; the aim is {AIMS[stage]}), "
        f"{seconds / plain:.2f} times one left in memory ({plain:.1f} s)"
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--gigabytes", type=float, default=2.0)
    parser.add_argument("--ingest-only", action="store_true")
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch, "survey")
        job = noise_job(folder, given.gigabytes * 1e9)
        with worker_processes(), connect(Cluster(workers=2)) as client:
            # The clock starts with the workers up and their libraries loaded.
            seisreg.ingest(noise_job(Path(scratch, "warm"), 2e7), client)
            survey, segy = folder / "regular.survey.zarr", folder / "regular.sgy"
            report("ingest", lambda: seisreg.ingest(job, client), survey, folder / "survey.sgy")
            if given.ingest_only:
                return
            shutil.rmtree(survey)
            limited = {"method": {"name": "steered", "size": [16, 16]}, "cluster": {"workers": 2, "memory": MEMORY}}
            cost = watch("run", save_job(folder, job | limited))
            print(
                f"a whole run on two workers limited to {MEMORY / 1e9} GB each: finished in {cost.wall:.1f} s; "
                f"the larger reached {cost.worker_peak / 1e9:.2f} GB"
            )
            report("export", lambda: seisreg.export(folder / "regular.zarr", segy, client), segy, segy)


if __name__ == "__main__":
    main()

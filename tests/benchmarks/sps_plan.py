"""Time and memory to read the 5,760,000 traces of the SPS design `zipper1`, and to plan a job with them as its target.

The input is a modelled survey at one in 500 of those positions. SEISREG_TEST_DATA names the public data.
"""

import argparse
import contextlib
import os
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil

from seisreg.synthetic.files import write_survey
from tests.formats.craft import read_wanted
from tests.support import AXIS, save_job, signature_traces

SECONDS, GIGABYTES = 30, 2


def report(name, seconds, cpu, peak):
    print(
        f"{name}: {seconds:.1f} s ({cpu:.1f} CPU s), {peak / 1e9:.2f} GB; "
        f"{seconds / SECONDS:.2f} of {SECONDS} s, {peak / 1e9 / GIGABYTES:.2f} of {GIGABYTES} GB"
    )


def watched(*words):
    """Seconds, CPU seconds, and the peak of the summed resident memory of a command and its workers."""
    start, peak = time.perf_counter(), 0
    process = psutil.Popen([sys.executable, "-m", "seisreg", *map(str, words)], stdout=subprocess.DEVNULL)
    while process.poll() is None:
        with contextlib.suppress(psutil.NoSuchProcess):
            peak = max(peak, sum(one.memory_info().rss for one in [process, *process.children(recursive=True)]))
        time.sleep(0.05)
    if process.returncode:
        sys.exit(f"seisreg {words[0]} failed")
    return time.perf_counter() - start, sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]), peak


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--read-only", action="store_true", help="leave out `seisreg plan`")
    read_only = parser.parse_args().read_only
    files = sorted(map(str, Path(os.environ.get("SEISREG_TEST_DATA", ".")).resolve().glob("geometry/zipper1.?ps")))
    if not files:
        sys.exit("SEISREG_TEST_DATA does not name the folder of public data")
    start, cpu = time.perf_counter(), time.process_time()
    positions = read_wanted(tuple(files)).positions
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    report(f"Read {len(positions):,} traces", time.perf_counter() - start, time.process_time() - cpu, peak)
    if read_only:
        return
    positions = positions[np.sort(np.random.default_rng(0).choice(len(positions), len(positions) // 500, False))]
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        write_survey(folder / "survey.sgy", positions, signature_traces(positions, AXIS.samples), AXIS)
        job = {
            "input": {"files": "survey.sgy", "wild_traces": "keep"},
            "grid": {"bin_size": 12.5, "inline_azimuth": 90},
            "target": {"kind": "traces", "positions": files},
            "method": "alft6d",
            "output": "regular.sgy",
        }
        report("seisreg plan", *watched("plan", save_job(folder, job)))


if __name__ == "__main__":
    main()

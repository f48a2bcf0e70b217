"""What many tests share: a tiny survey, a method with a known answer, and the command line."""

import contextlib
import functools
import subprocess
import sys
from pathlib import Path
from typing import Literal

import numpy as np
import segyio
import yaml
from typer.testing import CliRunner

from seisreg.cli.main import app
from seisreg.cluster import MAY_START_PROCESSES
from seisreg.geometry.positions import Positions
from seisreg.methods.dispatch import solve
from seisreg.methods.protocol import Estimate, Method, WindowShape
from seisreg.signal.axis import TimeAxis
from seisreg.synthetic.acquisition import land_geometry
from seisreg.synthetic.earth import layered_earth, model_traces
from seisreg.synthetic.files import guide_table, write_survey

ROOT = Path(__file__).parents[1]
WORKFLOWS = ROOT / "workflows"
AXIS = TimeAxis(200, 0.004)
EARTH = layered_earth(1, end=0.85, events=4)
GRID = {"origin": [-137.5, -137.5], "inline_azimuth": 90, "bin_size": [25, 25], "crosslines": 12, "inlines": 12}


@functools.cache
def _small_survey():
    recorded = land_geometry(1, side=300, line=150, longest_offset=600)
    return recorded, model_traces(EARTH, recorded, AXIS)


def small_job(folder, **changes):
    """Write a land survey of about 1,000 traces; return its job as a mapping with absolute paths."""
    folder.mkdir(parents=True, exist_ok=True)
    write_survey(folder / "survey.sgy", *_small_survey(), AXIS)
    (folder / "velocity.csv").write_text(guide_table(0.8))
    return {
        "input": str(folder / "survey.sgy"),
        "velocity": str(folder / "velocity.csv"),
        "grid": GRID,
        "target": {"kind": "polar", "offsets": [150, 400], "azimuths": [30, 120]},
        "method": "alft6d",
        "output": {"zarr": str(folder / "regular.zarr"), "segy": str(folder / "regular.sgy")},
        **changes,
    }


def save_job(folder, job):
    (folder / "job.yaml").write_text(yaml.safe_dump(job))
    return folder / "job.yaml"


def command(*words, **options):
    return subprocess.run(
        [sys.executable, "-m", "seisreg", *map(str, words)], capture_output=True, text=True, **options
    )


def invoke(*words):
    """Return what a command prints, from this process. An error is raised as it is."""
    done = CliRunner().invoke(app, list(map(str, words)), catch_exceptions=False)
    assert done.exit_code == 0, done.output
    return done.stdout


@contextlib.contextmanager
def worker_processes():
    """In this block a local cluster is processes, as it is under the command."""
    token = MAY_START_PROCESSES.set(True)
    try:
        yield
    finally:
        MAY_START_PROCESSES.reset(token)


def read_segy(path):
    """Positions and traces, by segyio alone."""
    with segyio.open(path, ignore_geometry=True) as file:
        scalar = file.attributes(71)[:].astype(float)
        scale = np.maximum(np.abs(scalar), 1) ** np.sign(scalar)
        table = np.column_stack([file.attributes(byte)[:] * scale for byte in (73, 77, 81, 85)])
        return Positions.from_table(table), file.trace.raw[:]


def signature_traces(positions, samples):
    """Traces that say where they are, in the frame of the positions."""
    return (2 + np.sin(positions.table @ [0.011, 0.017, 0.023, 0.029] + np.arange(samples)[:, None]).T).astype("f4")


class Oracle(Method):
    """Returns `signature_traces` at the wanted positions, whatever was recorded."""

    name: Literal["oracle"] = "oracle"
    size: tuple[int, int] = (5, 5)
    overlap: tuple[int, int] = (2, 2)
    halo: tuple[float, float] = (1.0, 1.0)

    @property
    def wants_nmo(self):
        return False

    def window_shape(self, sampling):
        return WindowShape(self.size, self.overlap, self.halo)


@solve.register(Oracle)
def _(method, window):
    return Estimate(signature_traces(window.wanted, window.axis.samples))

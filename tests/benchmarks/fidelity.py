"""Q and CPU time of every method with default settings, on modelled surveys and on public field data.

Modelled surveys are scored against the noise-free truth, and field data against withheld traces. The field rows need
SEISREG_TEST_DATA.
"""

import argparse
import os
import time
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import segyio
from threadpoolctl import threadpool_limits

import seisreg
from seisreg.geometry.grid import Grid
from seisreg.geometry.positions import Positions
from seisreg.geometry.targets import BinnedTarget
from seisreg.signal.axis import TimeAxis
from seisreg.signal.quality import quality_db
from seisreg.synthetic.acquisition import land_geometry
from seisreg.synthetic.earth import guide_velocity, layered_earth, model_traces
from tests.methods.crs.models import centres, planes
from tests.methods.radon import scenes
from tests.models.marine import marine_geometry
from tests.support import read_segy

AXIS = TimeAxis(376, 0.004)
GUIDE = np.column_stack([AXIS.times, guide_velocity(AXIS.times)])
SURVEY_METHODS = ["auto", "alft6d", "alft6d:high", "crs", "crs:high"]
GATHER_METHODS = ["auto", "alft5d", "radon-linear", "radon-parabolic", "radon-local", "radon-stolt"]


@dataclass
class Trial:
    traces: np.ndarray
    recorded: Positions
    truth: np.ndarray
    wanted: Positions
    methods: list
    interval: float = AXIS.interval
    velocity: np.ndarray | None = None
    gather: str = "shot"


def modelled(earth, recorded, wanted, noise=0.0):
    traces = model_traces(earth, recorded, AXIS)
    traces += noise * traces.std() * np.random.default_rng(0).standard_normal(traces.shape, np.float32)
    return Trial(traces, recorded, model_traces(earth, wanted, AXIS), wanted, SURVEY_METHODS, velocity=GUIDE)


def land(seed, noise=0.0, **geometry):
    grid = Grid((-287.5, -287.5), 90, (25, 25), 24, 24)
    target = BinnedTarget("polar", grid, tuple(range(150, 1200, 200)), tuple(range(15, 180, 30)))
    return modelled(layered_earth(seed), land_geometry(seed, 700, **geometry), target.positions(np.arange(576)), noise)


def marine(seed, noise=0.0):
    wanted = planes(centres(43, 27), [(offset, 0) for offset in range(-900, 901, 200)])
    return modelled(layered_earth(seed, hti=0), marine_geometry(seed, length=600), wanted, noise)


def withheld(traces, positions, kept, methods=GATHER_METHODS, **rest):
    return Trial(traces[kept], positions[kept], traces[~kept], positions[~kept], methods, **rest)


def coarse_shot(seed):
    positions = scenes.shot(np.arange(-1500, 1501, 12.5))
    return withheld(scenes.hyperbolas(positions), positions, np.arange(len(positions)) % 5 == 0)


def gulf(data, seed):
    offsets, traces = scenes.gulf_gather(data)
    kept = np.r_[True, np.random.default_rng(seed).permutation(len(traces) - 2) % 2 == 0, True]
    return withheld(traces, scenes.cmp(offsets), kept, gather="cmp")


def viking(data, seed):
    """Only the file's even traces were recorded."""
    traces = np.frombuffer((data / "viking_cmp_interpolated.rsf").read_bytes()[-4 * 240 * 1500 :], "<f4")
    traces, numbers = traces.reshape(240, 1500)[:238:2, :1000], np.arange(119)
    return withheld(traces, scenes.shot(262.0 + 25 * numbers), numbers % 2 == 0)


def soda(data, seed):
    positions, traces = read_segy(data / "soda_lakes_3d_2ms.sgy")
    with segyio.open(data / "soda_lakes_3d_2ms.sgy", ignore_geometry=True) as file:
        live, shots = file.attributes(29)[:] == 1, file.attributes(9)[:]
    balanced = traces[live] / traces[live].std(axis=1, keepdims=True)
    return withheld(balanced, positions[live], (shots[live] + seed) % 5 > 0, ["auto"], interval=0.002)


def measure(trial, word):
    """Q, and the CPU seconds after a rehearsal that loads the kernels."""
    name, _, quality = word.partition(":")
    method = {"name": name, "quality": quality or "standard"} | ({"gather": trial.gather} if "radon" in name else {})
    options = {"interval": trial.interval, "velocity": trial.velocity}
    options["method"] = method
    near = np.sort(np.argsort(np.hypot(*(trial.recorded.midpoint - trial.recorded.midpoint[0]).T))[:100])
    seisreg.reconstruct(trial.traces[near], trial.recorded.table[near], trial.recorded.table[near[:9]], **options)
    start = time.process_time()
    found = seisreg.reconstruct(trial.traces, trial.recorded.table, trial.wanted.table, **options)
    return quality_db(trial.truth, found), time.process_time() - start


def main():
    trials = {"land": land, "land-noisy": partial(land, noise=0.5)}
    trials["land-aliased"] = partial(land, station=100, flawless=True)
    trials |= {"marine": marine, "marine-noisy": partial(marine, noise=0.5), "coarse-shot": coarse_shot}
    if folder := os.environ.get("SEISREG_TEST_DATA"):
        trials |= {make.__name__: partial(make, Path(folder, "gathers")) for make in (gulf, viking, soda)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=list(trials), default=list(trials))
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    for name in options.only:
        trial = trials[name](options.seed)
        print(f"{name}: {len(trial.recorded)} traces to {len(trial.wanted)}")
        for word in ["neighbours", *trial.methods]:
            print("  {:18} Q {:5.1f} dB {:7.2f} s CPU".format(word, *measure(trial, word)), flush=True)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()

"""alft6d beside PyLops on a patch of 16 x 16 bins, one core each, and its hot loops beside the core's GEMM rate.

PyLops needs a grid, so its traces are snapped to bins and offset tiles, reciprocals included. It is given NMO and
binning for nothing; our time is the whole call of `seisreg.reconstruct`, with its study.
"""

import multiprocessing
import resource
import time

import numpy as np
from threadpoolctl import threadpool_info, threadpool_limits

import seisreg
from seisreg.geometry.grid import Grid
from seisreg.geometry.positions import Positions
from seisreg.geometry.targets import BinnedTarget
from seisreg.geometry.velocity import VelocityField
from seisreg.methods.alft.events.scan import Scan
from seisreg.methods.alft.events.shifts import make_gates, make_traces
from seisreg.methods.alft.waves.kernels.gridding import collect, spread
from seisreg.methods.alft.waves.kernels.operator import make_operator
from seisreg.methods.alft.waves.kernels.transform import workspace
from seisreg.methods.protocol import Window
from seisreg.methods.registry import method_from
from seisreg.methods.wrap import apply_method
from seisreg.numerics.lanes import TAPS
from seisreg.signal.axis import TimeAxis
from seisreg.signal.nmo import apply_nmo, remove_nmo
from seisreg.signal.quality import quality_db
from seisreg.synthetic.acquisition import land_geometry
from seisreg.synthetic.earth import guide_velocity, layered_earth, model_traces
from tests.methods.alft.gates import deposited, projected

AXIS = TimeAxis(376, 0.004)
GUIDE = VelocityField.from_picks(AXIS.times, guide_velocity(AXIS.times))
TILES = tuple(range(-1000, 1001, 400))
TARGET = BinnedTarget("ovt", Grid((-187.5, -187.5), 90, (25, 25), 16, 16), TILES, TILES)
RECORDED, WANTED = land_geometry(1, side=400), TARGET.positions(np.arange(256))
SCORED = (np.abs(WANTED.midpoint) < 150).all(axis=1) & (WANTED.distance < 1200)
RIVALS = {
    "PyLops FFT + FISTA": None,
    "alft6d": {},
    "alft6d, the solver alone": {"alone": True},
    "alft6d, high": {"quality": "high"},
    "alft6d, waves": {"picks": "waves"},
}


def best_of(repeats, work):
    """The last result, and the least CPU time."""
    seconds = []
    for _ in range(repeats):
        start = time.process_time()
        result = work()
        seconds.append(time.process_time() - start)
    return result, min(seconds)


def by_pylops(traces):
    import pylops

    flat, shape = apply_nmo(traces, RECORDED, GUIDE, AXIS, AXIS), (*TARGET.shape, AXIS.samples)
    both = Positions.from_table(np.vstack([RECORDED.table, RECORDED.swapped().table]))
    cells = np.rint(np.hstack([TARGET.grid.to_bins(both.midpoint)[:, ::-1], (both.offset - TILES[0]) / 400]))
    inside = ((cells >= 0) & (cells < TARGET.shape)).all(axis=1)
    live, owner, fold = np.unique(np.ravel_multi_index(cells[inside].astype(int).T, TARGET.shape), False, True, True)
    data = np.zeros((len(live), AXIS.samples), np.float32)
    np.add.at(data, owner, np.tile(flat, (2, 1))[inside] / fold[owner, None])

    def solve():
        options = {"nffts": (24, 24, 9, 9, AXIS.samples), "real": True, "engine": "scipy", "dtype": "float32"}
        fourier = pylops.signalprocessing.FFTND(shape, axes=range(5), **options)
        sampled = pylops.Restriction((len(WANTED), AXIS.samples), live, axis=0, dtype="float32") @ fourier.H
        threshold = 0.006 * np.abs(sampled.H @ data.ravel()).max()
        model = pylops.optimization.sparsity.fista(sampled, data.ravel(), niter=10, eps=threshold, alpha=1.0, tol=0)[0]
        return (fourier.H @ model.ravel()).real.reshape(-1, AXIS.samples)

    filled, seconds = best_of(1, solve)
    return remove_nmo(filled, WANTED, GUIDE, AXIS, AXIS), seconds


def by_alft(traces, settings):
    if settings.get("alone"):
        window = Window(traces, RECORDED, WANTED, AXIS, (25, 25), GUIDE)
        return best_of(4, lambda: apply_method(method_from({"name": "alft6d", "picks": "events"}), window).traces)
    picks = np.column_stack([AXIS.times, guide_velocity(AXIS.times)])
    options = {"interval": AXIS.interval, "velocity": picks, "method": {"name": "alft6d", **settings}}
    return best_of(2, lambda: seisreg.reconstruct(traces, RECORDED.table, WANTED.table, **options))


def measure(settings):
    """In a process of its own, so that the peak memory is its own."""
    earth = layered_earth(1)
    traces = model_traces(earth, RECORDED, AXIS)
    with threadpool_limits(1):
        found, seconds = by_pylops(traces) if settings is None else by_alft(traces, settings)
    quality = quality_db(model_traces(earth, WANTED[SCORED], AXIS), found[SCORED])
    return quality, seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def wave_loops():
    """The two gridding loops of plane waves at a typical size, each with its count of operations."""
    gridded, compressed = RECORDED.midpoint / 400, np.random.default_rng(0).uniform(-0.5, 0.5, (len(RECORDED), 3))
    operator = make_operator(np.array([10, 10]), np.array([3.0, 3, 3]), compressed[:500], 1e-2, False)
    stencil = operator.stencil(gridded, compressed, np.arange(len(gridded)))[0]
    work, values = workspace(operator, stencil), np.ones(len(gridded), np.complex64)
    flops = stencil.basis.size * 2 * (2 * 16 + 5)  # real and imaginary: 16 multiply-adds and 5 products
    return {
        "spread": (flops, lambda: spread(stencil, values, work.nodes)),
        "collect": (flops, lambda: collect(stencil, work.nodes, work.sums, values)),
    }


def event_loops(count=3000, functions=35, gate=32):
    """Likewise the two that fit an event, and the scan for events."""
    random, weights = np.random.default_rng(0), np.ones(count, "f4")
    samples, live = np.ones((count, 500), "f4"), np.tile([0, 500], (count, 1))
    basis = random.normal(size=(count, functions))
    basis[:, 0] = random.uniform(200, 230, count)
    traces = make_traces(samples, live, weights, basis)
    gates, surface = make_gates(traces, gate), np.eye(functions, dtype="f4")[0]
    waveforms = np.ones((functions, gate), "f4")
    flops = 2 * count * gate * (functions + TAPS)
    frequencies, starts = np.linspace(0.04, 0.14, 4), np.arange(0, 400, 50)
    scan = Scan(random.uniform(-1, 1, (count, 4)), weights, np.array([80.0, 80, 25, 25]), frequencies, weights[:100])
    (slots, n2, n3), (p0, p1, p2, p3) = (waves.shape[1] for waves in scan.slants.others), map(len, scan.slownesses)
    terms = p0 * p1 * (slots + n3 * p2 * (n2 + p3))  # each a real times a complex number
    return {
        "project": (flops, lambda: projected(traces, gates, surface)),
        "deposit": (flops, lambda: deposited(traces, gates, surface, waveforms)),
        "scan": (4 * terms * len(frequencies) * len(starts), lambda: scan.power(samples, starts)),
    }


def hot_loops():
    """GFLOP/s of each, and of a large float32 matrix product."""
    square = np.ones((1500, 1500), "f4")
    loops = event_loops() | wave_loops() | {"GEMM": (2 * len(square) ** 3, lambda: square @ square)}
    return {name: count / best_of(20, loop)[1] / 1e9 for name, (count, loop) in loops.items()}


def main():
    kernels = {library["architecture"] for library in threadpool_info() if "architecture" in library}
    print(f"{len(RECORDED)} traces to {len(WANTED)}, of {AXIS.samples} samples; BLAS kernel {', '.join(kernels)}")
    print(f"{'':24} {'Q, dB':>6} {'CPU s':>7} {'ratio':>6} {'samples/core-s':>15} {'peak GB':>8}")
    slowest = None
    for name, settings in RIVALS.items():
        with multiprocessing.get_context("spawn").Pool(1) as pool:
            quality, seconds, peak = pool.apply(measure, (settings,))
        slowest, rate = slowest or seconds, len(WANTED) * AXIS.samples / seconds
        print(f"{name:24} {quality:6.1f} {seconds:7.2f} {slowest / seconds:6.1f} {rate:15,.0f} {peak:8.2f}", flush=True)
    with threadpool_limits(1):
        rates = hot_loops()
    for name, rate in rates.items():
        print(f"{name:8} {rate:6.1f} GFLOP/s, {rate / rates['GEMM']:.0%} of GEMM")


if __name__ == "__main__":
    main()

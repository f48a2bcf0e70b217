"""`radon-parabolic` against PyLops' sparse Radon, and the Stolt operator against a compiled time-domain one.

python -m tests.benchmarks.radon [--quick]

Times are CPU seconds on one thread, compilation aside. The field gather joins in where SEISREG_TEST_DATA is set.
"""

import argparse
import os
import time
from pathlib import Path

import numba
import numpy as np
import pylops
from pylops.optimization.sparsity import fista
from pylops.signalprocessing import FourierRadon2D, Radon2D
from scipy.fft import next_fast_len
from threadpoolctl import threadpool_limits

from seisreg.methods.radon.spread import Band, Spread, slope_range
from seisreg.methods.radon.transforms.iterative import largest_eigenvalue
from seisreg.methods.radon.transforms.stolt import ApexGrid, Stolt
from seisreg.signal.axis import TimeAxis
from seisreg.signal.quality import quality_db
from tests.methods.radon import scenes


def timed(function, repeats=3):
    """The least time of a few calls, after one that compiles, and the result."""
    result, times = function(), []
    for _ in range(repeats):
        start = time.process_time()
        function()
        times.append(time.process_time() - start)
    return min(times), result


def gathers():
    x = 100 + 30.0 * np.arange(92)
    yield "modelled", x, sum(scenes.primaries_and_multiples(1, x, TimeAxis(700, 0.004)))
    if folder := os.environ.get("SEISREG_TEST_DATA"):
        yield "gom_cdp_nmo.su", *scenes.gulf_gather(Path(folder, "gathers"))


def peer_operators(traces, x, axis):
    """Each of PyLops' parabolic transforms as a function of offsets, given our band and our range of curvatures."""
    band = Band.of(traces, axis.interval)
    low, high = slope_range(Spread(traces, np.ones(len(x), "f4"), x**2, axis, band))
    q = np.linspace(low, high, int((high - low) * x.max() ** 2 * band.highest))
    size = next_fast_len(axis.samples + int((high - low) * x.max() ** 2 / axis.interval), real=True)
    limits = 0, int(band.highest * size * axis.interval)

    def fourier(engine):
        return lambda h: FourierRadon2D(axis.times, h, q, size, limits, "parabolic", engine, dtype="float32")

    def direct(h):  # its curvatures are scaled by the first trace spacing
        options = {"kind": "parabolic", "centeredh": False, "engine": "numba", "dtype": "float32"}
        return Radon2D(axis.times, h, q * abs(h[1] - h[0]), **options)

    return {"FourierRadon2D, numpy": fourier("numpy"), "FourierRadon2D, numba": fourier("numba"), "Radon2D": direct}


def against_pylops(name, x, truth, steps):
    """PyLops is not charged for its tables, its step size, or the choice of threshold and of when to stop."""
    axis, live = TimeAxis(truth.shape[1], 0.004), np.random.default_rng(1).permutation(len(x)) < len(x) // 2
    live[[0, -1]] = True
    ends = scenes.cmp(x[live]), scenes.cmp(x[~live])
    ours, filled = timed(lambda: scenes.run("radon-parabolic", truth[live], *ends, axis))
    our_q, data = quality_db(truth[~live], filled), truth[live].ravel()
    print(f"{name}, half the traces withheld\n  radon-parabolic: Q {our_q:.1f} dB in {ours:.3f} s")
    makers, costs = peer_operators(truth[live], x[live], axis), {}
    for label, make in makers.items():
        operator = make(x[live])
        costs[label] = timed(lambda operator=operator: operator @ (operator.H @ data), 1)[0]
        print(f"  PyLops {pylops.__version__} {label}: {costs[label]:.4f} s a step")
    slower = max((label for label in costs if "Fourier" in label), key=costs.get)  # the same sums, on another engine
    runs = []
    for label in costs.keys() - {slower}:
        known, asked = makers[label](x[live]), makers[label](x[~live])
        for count, model in fista_models(known, data, steps):
            runs.append((count * costs[label], quality_db(truth[~live].ravel(), asked @ model), count, label))
    best = max(run[1] for run in runs)
    theirs, q, count, label = min(run for run in runs if run[1] >= min(our_q, best - 0.5))
    print(f"  soonest to our Q, or to 0.5 dB of its own best ({best:.1f} dB in {steps} steps): {label}")
    print(
        f"  Q {q:.1f} dB in {count} steps, {theirs:.3f} s: ratio {theirs / ours:.1f} (goal 5), at {our_q - q:+.1f} dB"
    )


def fista_models(operator, data, steps):
    """The model after every fifth step, for each of three thresholds."""
    step = 0.9 / largest_eigenvalue(lambda model: operator.H @ (operator @ model), (operator.shape[1],))
    for share in (0.1, 0.03, 0.01):
        models, eps = [], share * np.abs(operator.H @ data).max()
        fista(operator, data, niter=steps, eps=eps, alpha=step, tol=0, callback=lambda m, to=models: to.append(m + 0))
        yield from list(enumerate(models, 1))[4::5]


@numba.njit(fastmath=True)
def along_hyperbolas(model, traces, pairs, apexes, x, adjoint):
    """Equations 3 and 4 with linear interpolation. Times are in samples, and velocities in lengths a sample."""
    samples = traces.shape[1]
    at = np.empty(samples, np.float32)
    for pair in range(len(pairs)):
        for apex in range(len(apexes)):
            for row in range(len(x)):
                lateral, shift = np.float32(((x[row] - apexes[apex]) / pairs[pair, 0]) ** 2), np.float32(pairs[pair, 1])
                count = int(np.sqrt(max((samples - 2 - shift) ** 2 - lateral, 0)))
                for tau in range(count):
                    at[tau] = shift + np.sqrt(np.float32(tau) ** 2 + lateral)
                panel, trace = model[pair, apex], traces[row]
                for tau in range(count):
                    whole = np.uint32(at[tau])
                    part, after = at[tau] - np.float32(whole), whole + np.uint32(1)
                    if adjoint:
                        panel[tau] += trace[whole] + part * (trace[after] - trace[whole])
                    else:
                        trace[whole] += panel[tau] - part * panel[tau]
                        trace[after] += part * panel[tau]


def against_time_domain(every):
    """The paper's gather. The time-domain operator has apexes under the spread only; Stolt pays for its padding."""
    apexes, axis = np.arange(-2000, 2001, 12.5), TimeAxis(640, 0.004)
    x, pairs = apexes[::every], np.array([[1500, 0], [1750, 0], [2000, 0], [1500, 0.43]])
    traces = scenes.hyperbolas(scenes.shot(x), axis)
    stolt = Stolt(ApexGrid.around(x[:, None], 12.5, 1500 * axis.times[-1]), pairs, x[:, None], axis)

    def plain():
        model, scaled = np.zeros((len(pairs), len(apexes), axis.samples), "f4"), pairs * [0.004, 250]
        along_hyperbolas(model, traces, scaled, apexes, x, True)
        along_hyperbolas(model, np.zeros_like(traces), scaled, apexes, x, False)

    ours, theirs = timed(lambda: stolt.forward(stolt.adjoint(traces)))[0], timed(plain)[0]
    print(f"adjoint and forward, {len(x)} traces: Stolt {ours:.3f} s, time domain {theirs:.3f} s")
    print(f"  ratio {theirs / ours:.1f}" + " (goal 10)" * (every == 1))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="stop PyLops after 20 steps")
    steps = 20 if parser.parse_args().quick else 100
    numba.set_num_threads(1)
    with threadpool_limits(1):
        for gather in gathers():
            against_pylops(*gather, steps)
        for every in (1, 5):
            against_time_domain(every)


if __name__ == "__main__":
    main()

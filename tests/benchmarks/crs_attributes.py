"""Slopes and curvatures of a dome from structure tensors, against a semblance search of like accuracy.

Both start from one CMP stack and give A and B at the same nodes. The search uses the product's SIMD semblance kernel
and is the economical kind: a coarse scan of the two slopes, then one parameter at a time with ever smaller steps. It
stops as soon as it is within 2% of A and 10% of B in nine bins of ten, as the tensors must be. Holes and
edges trouble the search more than the tensors, so the survey has no hole and a rim of four bins is not scored.
"""

import argparse
import itertools
import time

import numpy as np
from threadpoolctl import threadpool_limits

from seisreg.geometry.positions import Positions
from seisreg.methods.crs.attributes.semblance import best_of, super_gathers
from seisreg.methods.crs.attributes.stack import stacker
from seisreg.methods.crs.attributes.tensors import tensor_surfaces
from seisreg.methods.crs.recording import Recording
from seisreg.methods.crs.surfaces import Surfaces, node_axis, parameters_of
from seisreg.methods.protocol import Window
from seisreg.signal.axis import TimeAxis
from seisreg.signal.spectrum import dominant_period
from tests.methods.crs.models import BINS, SPEED, Dome, guide, relative_errors, window_of
from tests.models.marine import marine_geometry

AXIS = TimeAxis(376, 0.004)
APERTURE = 49  # stacked traces: a radius of four bins, about what the tensors see
LEVELS = 8


def by_tensors(stack):
    return tensor_surfaces(stack, guide(), dominant_period(stack.amplitude))


def by_search(stack):
    """Yields the surfaces after each level of the search."""
    lattice, nodes = stack.lattice, node_axis(stack.axis)
    sites = Positions(lattice.centres, lattice.centres)
    recording = Recording.of(Window(stack.amplitude, sites, sites, stack.axis, BINS))
    ones = np.ones((len(lattice), nodes.samples), np.float32)

    def change(a=(0, 0), b=(0, 0, 0)):
        return parameters_of(nodes, *(np.multiply.outer(part, ones[:1]) for part in (a, b, (0, 0, 0))))

    surfaces = Surfaces(lattice, nodes, np.repeat(change(), len(lattice), axis=0), ones, ones)
    batches = list(super_gathers(surfaces, recording, dominant_period(stack.amplitude), APERTURE, reach=1))
    slopes = [np.array(pair) / 4 for pair in itertools.product(range(-4, 5), repeat=2) if np.hypot(*pair) <= 4]
    for batch, gathers in batches:
        surfaces.parameters[batch] = best_of(gathers, ((change(a=2 / SPEED * slope), 1) for slope in slopes))
    steps = [change(a=axis / (4 * SPEED)) * np.float32(np.arange(8) < 2)[:, None] for axis in np.eye(2)]
    steps += [change(b=axis * 4 / SPEED**2) for axis in np.eye(3)]
    for level in range(LEVELS):
        for (batch, gathers), step in itertools.product(batches, steps):
            trials = ((surfaces.parameters[batch] + sign * step / 2**level, 1) for sign in (0, 1, -1))
            surfaces.parameters[batch] = best_of(gathers, trials)
        yield surfaces


def errors(surfaces):
    """Of A and of B, exceeded in one bin of ten, at the node nearest to the event."""
    times, *truth = Dome().zero_offset(surfaces.lattice.centres)
    at = np.arange(len(times)), np.rint(times / surfaces.axis.interval).astype(int)
    found = surfaces.attributes(surfaces.parameters)[:2]
    inner = (np.abs(surfaces.lattice.centres) <= surfaces.lattice.centres.max(axis=0) - 4 * np.array(BINS)).all(axis=1)
    inner &= truth[0].any(axis=0)  # at the apex there is no slope for an error to be a share of
    pairs = zip(found, truth, strict=True)
    return [np.percentile(relative_errors(part[:, *at][:, inner], true[:, inner]), 90) for part, true in pairs]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--side", type=float, default=500, help="of the survey, in metres")
    side = parser.parse_args().side
    window = window_of(
        [Dome()], marine_geometry(1, side, side, longest_offset=500, flawless=True), None, axis=AXIS, noise=0.1
    )
    stack = stacker(Recording.of(window), guide())(None)
    small = stacker(Recording.of(window_of([], window.recorded[:20], None)), guide())(None)
    by_tensors(small), next(by_search(small))  # compiles
    seconds = []
    for _ in range(5):
        start = time.process_time()
        surfaces = by_tensors(stack)
        seconds.append(time.process_time() - start)
    results = {"tensors": (np.median(seconds), *errors(surfaces))}
    start = time.process_time()
    for surfaces in by_search(stack):
        results["search"] = _, a, b = time.process_time() - start, *errors(surfaces)
        if a < 0.02 and b < 0.1:
            break
    print(f"{len(stack.lattice)} bins x {AXIS.samples} samples")
    for name, (spent, a, b) in results.items():
        print(f"{name:8} {spent:7.3f} s CPU   error of A {a:.1%}, of B {b:.1%}")
    print(f"tensors are {results['search'][0] / results['tensors'][0]:.0f} times faster (the aim is 50)")


if __name__ == "__main__":
    with threadpool_limits(1):
        main()

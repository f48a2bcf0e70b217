"""What the events leave unexplained, carried from recorded traces to wanted ones by kriging along the events.

Diffractions, the ends of reflections at faults and thousands of weak events stay in the residual. They dip much as
the strong events around them do, so the neighbours are aligned on those before they are summed. In a hole the weights
die away, and the events stand alone.
"""

from __future__ import annotations

from functools import cache

import numpy as np
from scipy.spatial import cKDTree

from seisreg.arrays import Floats, Indices, Points, Samples
from seisreg.methods.alft.events.aligned import aligned_sums
from seisreg.methods.alft.events.ranges import Ranges, predictable_intervals
from seisreg.methods.alft.events.residual import Residual
from seisreg.numerics.kriging import ABSENT, Covariance, kriging_weights
from seisreg.signal.tapers import Partition
from seisreg.signal.wiener import wiener_gain, with_gain

FEWEST_NEIGHBOURS = 16
SLACK = 0.5  # the furthest neighbours weigh little, and may be this much further than others that the search skips
TRACES_A_NEIGHBOUR = 30  # of the patch: a small one has few within reach


def carry(residual: Residual, wanted: Points, asked: int, basis: Floats, most: int, out: Samples) -> None:
    """Add what can be predicted to `out`, (wanted, time), from at `most` so many neighbours.

    `basis` is φ at the wanted traces. Those after the first `asked` are checks, and get nothing from their own place.
    """
    traces, samples = residual.traces.shape
    if traces <= FEWEST_NEIGHBOURS:
        return
    count = int(np.clip(traces // TRACES_A_NEIGHBOUR, FEWEST_NEIGHBOURS, most))
    fade = residual.guide.gate // 2

    @cache
    def neighbours(aspect: float) -> tuple[Indices, Floats]:
        """Return the nearest traces, and their own noise. A check's own trace is all noise."""
        scale = np.array([1, 1, aspect, aspect])
        nearest = cKDTree(residual.places / scale, balanced_tree=False).query(wanted / scale, count, eps=SLACK)[1]
        noise = residual.own_noise(nearest, residual.usual_energy(nearest))
        noise[asked:, 0] += ABSENT * np.isclose(residual.places[nearest[asked:, 0]], wanted[asked:], rtol=0).all(axis=1)
        return nearest, noise

    @cache
    def kriged(ranges: Ranges) -> tuple[Indices, Floats]:
        nearest, noise = neighbours(ranges.aspect)
        nuggets = ranges.nugget / residual.weights[nearest] + noise
        known = residual.places / ranges.scale
        return nearest, kriging_weights(known, wanted / ranges.scale, nearest, nuggets, Covariance.FADING)

    for interval in predictable_intervals(residual, wanted[:asked], count, fade):
        times = slice(max(interval.start - fade, 0), min(interval.stop + fade, samples))
        sums = aligned_sums(residual.guide, basis, *kriged(interval.ranges), times)
        sums = with_gain(sums, wiener_gain(interval.predicted, interval.truth))
        edges = [-np.inf, interval.start or -np.inf, interval.stop if interval.stop < samples else np.inf, np.inf]
        taper = Partition(np.array(edges), 2 * fade).taper(1, np.arange(times.start, times.stop) + 0.5)
        sums *= taper.astype(np.float32)
        out[:, times] += sums

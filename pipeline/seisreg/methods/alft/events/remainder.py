"""What the events leave unexplained, carried from recorded traces to wanted ones by kriging along the events.

Diffractions, the ends of reflections at faults and thousands of weak events stay in the residual. They dip much as
the strong events around them do, so the neighbours are aligned on those before they are summed. In a hole the weights
die away, and the events stand alone.
"""

from __future__ import annotations

import numpy as np
from scipy.spatial import cKDTree

from seisreg.arrays import Floats, Indices, Points, Samples
from seisreg.methods.alft.events.aligned import aligned_sums
from seisreg.methods.alft.events.ranges import predictable_intervals
from seisreg.methods.alft.events.residual import Residual
from seisreg.numerics.kriging import ABSENT, Covariance, kriging_weights
from seisreg.signal.tapers import Partition
from seisreg.signal.wiener import wiener_gain, with_gain

FEWEST_NEIGHBOURS = 16
TRACES_A_NEIGHBOUR = 30  # of the patch: a small one has few within reach


def carry(residual: Residual, wanted: Points, asked: int, basis: Floats, most: int, out: Samples) -> None:
    """Add what can be predicted to `out`, (wanted, time), from at `most` so many neighbours.

    `basis` is φ at the wanted traces. Those after the first `asked` are checks, and get nothing from their own place.
    """
    traces, samples = residual.traces.shape
    if traces <= FEWEST_NEIGHBOURS:
        return
    count, fade = int(np.clip(traces // TRACES_A_NEIGHBOUR, FEWEST_NEIGHBOURS, most)), residual.guide.gate // 2
    found: dict[float, Indices] = {}  # the neighbours by the ranges' aspect, on which alone they depend
    for interval in predictable_intervals(residual, wanted[:asked], count):
        scale, nugget = interval.ranges.scale, interval.ranges.nugget
        known, new = residual.places / scale, wanted / scale
        if (aspect := round(scale[-1] / scale[0], 3)) not in found:
            found[aspect] = cKDTree(known, balanced_tree=False).query(new, count, eps=0.2)[1]
        nearest = found[aspect]
        nuggets = nugget / residual.weights[nearest] + residual.own_noise(nearest)
        nuggets[asked:, 0] += ABSENT * np.isclose(known[nearest[asked:, 0]], new[asked:], rtol=0).all(axis=1)
        weights = kriging_weights(known, new, nearest, nuggets, Covariance.FADING)

        times = slice(max(interval.start - fade, 0), min(interval.stop + fade, samples))
        gain = wiener_gain(interval.predicted[:, times], interval.truth[:, times])
        sums = with_gain(aligned_sums(residual.guide, basis, nearest, weights, times), gain)
        edges = [-np.inf, interval.start or -np.inf, interval.stop if interval.stop < samples else np.inf, np.inf]
        taper = Partition(np.array(edges), 2 * fade).taper(1, np.arange(samples) + 0.5)
        out[:, times] += sums * taper[times].astype(np.float32)

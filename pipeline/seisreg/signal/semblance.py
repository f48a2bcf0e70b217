"""A velocity that is good enough to flatten by: the path of greatest semblance through a scan of hyperbolas."""

from __future__ import annotations

import numpy as np
from scipy.ndimage import gaussian_filter, uniform_filter1d
from scipy.sparse import csr_array

from seisreg.arrays import Floats, Indices, Samples, batches
from seisreg.signal.axis import TimeAxis
from seisreg.signal.resample import resample

SPEEDS = np.geomspace(300, 25_000, 150)  # 3% apart, from soil in metres to carbonates in feet
PICKS = 12
SCANNED_TIMES = 300  # at least: the panel is smoothed from pick to pick, so it needs no more
MOST_STRETCH = 1.7
BEND_COST = 0.002  # of the best semblance, for the square of each step of speed between two picks
INVERSION_COST = 5.0  # times as much where the velocity falls with time, as it does along a multiple


def semblance(traces: Samples, offsets: Floats, gathers: Indices, axis: TimeAxis, speeds: Floats, step: int) -> Floats:
    """Return (speed, time): the mean product of two levelled traces of a gather, at one zero-offset time in `step`."""
    traces = (traces / (np.abs(traces).max() + 1e-37)).astype(np.float32)
    power = uniform_filter1d(np.square(traces), max(axis.samples // PICKS, 1), axis=1)
    levelled = traces / np.sqrt(np.maximum(power, 1e-3 * power.mean()) + np.float32(1e-30))
    stack = csr_array((np.ones(len(gathers), np.float32), (gathers, np.arange(len(gathers)))))
    zero = (axis.times[::step] / axis.interval).astype(np.float32)
    panel = np.empty((len(speeds), len(zero)))
    for batch in batches(len(speeds), max(step // 2, 1)):  # so that far more samples are made than are copied
        delays = (offsets[:, None, None] / speeds[batch, None] / axis.interval).astype(np.float32)
        times = np.sqrt(zero**2 + delays**2)
        places = np.where(times <= MOST_STRETCH * zero, times - zero[0], np.float32(-1))
        flat = resample(levelled, places.reshape(len(offsets), -1))
        panel[batch] = (np.square(stack @ flat).sum(axis=0) - np.square(flat).sum(axis=0)).reshape(-1, len(zero))
    return panel


def estimate_velocity(
    traces: Samples, offsets: Floats, gathers: Indices, axis: TimeAxis, limits: tuple[float, float] = (0, np.inf)
) -> Floats:
    """Return (pick, 2): seconds and velocity within limits. `gathers` numbers each trace's midpoint, from 0."""
    first, stop = np.searchsorted(SPEEDS, limits).clip([0, 1], [len(SPEEDS) - 1, len(SPEEDS)])
    speeds = SPEEDS[first : max(stop, first + 1)]
    step = max(axis.samples // SCANNED_TIMES, 1)
    panel = gaussian_filter(
        semblance(traces, offsets, gathers, axis, speeds, step), (1, axis.samples / step / PICKS / 2)
    )
    samples = np.unique(np.linspace(0, axis.samples - 1, 2 * PICKS + 1)[1::2].astype(int))
    scores = (panel[:, samples // step] / (panel.max() + 1e-300)).T
    steps = np.subtract.outer(np.arange(len(speeds)), np.arange(len(speeds)))  # (to, from)
    costs = BEND_COST * steps**2 * np.where(steps < 0, INVERSION_COST, 1)
    total = scores[0]
    choices = []
    for score in scores[1:]:
        choices.append((total - costs).argmax(axis=1))
        total = (total - costs).max(axis=1) + score
    path = [total.argmax()]
    for choice in reversed(choices):
        path.append(choice[path[-1]])
    return np.column_stack([axis.times[samples], np.exp(uniform_filter1d(np.log(speeds[path[::-1]]), 3))])

"""The input's top and bottom mutes: found, taken off, and carried over to new traces."""

from __future__ import annotations

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.spatial import cKDTree

from seisreg.arrays import Array, Indices, Samples, batches, small_batches, subset
from seisreg.geometry.positions import Positions
from seisreg.numerics.compiled import kernel

NEIGHBOURS = 8
LONGEST_TAPER = 0.25  # seconds
TAPER_TRACES = 6000  # whose mean amplitude is as smooth as that of any more
FAINTEST = 0.25  # where a taper has left less than this, the sample is missing; above, the taper is divided out
ABRUPT = 0.02  # of a trace's mean size: a wavelet fades below this before it ends in zeros, and a sharp mute does not
STEADY = 0.4  # below a mute the mean level never falls under this share of what it was; below a lone event it does
RAMP_FOOT = 0.2  # of a ramp's first samples: any taper in use has more, and the tail of a wavelet far less


def live_ranges(traces: Samples) -> Indices:
    """Return (trace, 2): the first sample that is not zero, and the one after the last; zeros for a dead trace."""
    ranges = np.zeros((len(traces), 2), np.int64)
    for batch in batches(len(traces)) if traces.size else ():
        heard = traces[batch] != 0
        own = ranges[batch]
        own[:, 0] = heard.argmax(axis=1)
        own[:, 1] = traces.shape[1]
        early = np.flatnonzero(~heard[:, -1])
        own[early, 1] = (traces.shape[1] - heard[early, ::-1].argmax(axis=1)) * heard[early, own[early, 0]]
    return ranges


@kernel
def _zero_outside(traces: Samples, ranges: Indices) -> None:
    for row in range(len(traces)):
        for sample in range(ranges[row, 0]):
            traces[row, sample] = 0
        for sample in range(np.uint64(ranges[row, 1]), np.uint64(traces.shape[1])):
            traces[row, sample] = 0


def ramp(samples: Array, taper: float) -> Array:
    """Return the gain of a taper at so many samples below the first live one."""
    return (np.sin(np.pi / 2 * np.clip((samples + 0.5) / taper, 0, 1)) ** 2).astype(np.float32)


def taper_length(traces: Samples, interval: float) -> float:
    """Return the samples over which the top mute ramps up; 0 for a sharp mute, or none."""
    first, stop = live_ranges(traces).T
    longest = int(LONGEST_TAPER / interval)
    rows = np.flatnonzero((first > 0) & (stop - first >= 2 * longest))
    if len(rows) < NEIGHBOURS or longest < 4:
        return 0.0
    rows = rows[subset(len(rows), TAPER_TRACES)]
    below = np.abs(traces[rows[:, None], first[rows, None] + np.arange(2 * longest)]).astype(float)
    profile = (below / below.mean(axis=1, keepdims=True)).mean(axis=0)
    lengths = np.arange(1, longest, 0.5)
    # Each length is judged on its own ramp and as much again, since the level changes further down.
    misfits = [_ramp_misfit(profile[: int(2 * length) + 8], length) for length in lengths]
    length = float(lengths[np.argmin(misfits)])
    foot = ramp(np.arange(3), length).sum() * profile[int(length) : 2 * int(length)].mean()
    rises = profile[:3].sum() > RAMP_FOOT * foot
    # A sea floor over quiet water is no ramp: what would count as missing must really be faint.
    missing = ramp(np.arange(int(length)), length) < FAINTEST
    rises &= profile[: int(length)][missing].sum() <= FAINTEST * missing.sum() * profile[int(length) :].max()
    level = uniform_filter1d(profile[int(length) :], max(longest // 5, 1))
    return length if rises and length > 2 and level.min() > STEADY * level[0] else 0.0


def _ramp_misfit(profile: Array, length: float) -> float:
    """Return the misfit of the logarithms, in which the foot of a ramp says most about its length."""
    shape = ramp(np.arange(len(profile)), length)
    return float(np.var(np.log(profile / (profile[-4:].mean() + 1e-9) + 0.03) - np.log(shape + 0.03)))


def untaper(traces: Samples, taper: float) -> Indices:
    """Return the range of each trace that can be known, and undo the top mute's taper in place."""
    live = live_ranges(traces)
    edges = np.abs(np.take_along_axis(traces, (live - [0, 1]).clip(0), axis=1))
    ones = np.ones(traces.shape[1], traces.dtype)
    sizes = [np.abs(traces[batch]) @ ones for batch in small_batches(traces)]
    level = np.concatenate(sizes)[:, None] / np.maximum(np.diff(live), 1)
    # Zeros that a signal fades into are silence, and were recorded as such.
    muted = (edges > ABRUPT * level) | [bool(taper), False] | (level == 0)
    live = np.where(muted, live, [0, traces.shape[1]])
    rows = np.flatnonzero((live[:, 0] > 0) & (live[:, 0] + taper < live[:, 1]))
    if taper and len(rows):
        gains = ramp(np.arange(int(taper)), taper)
        undone = (gains >= FAINTEST) / np.maximum(gains, FAINTEST)
        traces[rows[:, None], live[rows, :1] + np.arange(len(gains))] *= undone
        live[rows, 0] += np.count_nonzero(gains < FAINTEST)
    return live


def _muted_lengths(zeros: Array, distance: Array, nearest: Array, wanted: Array) -> Array:
    """Return a line in offset through the neighbours' mutes, lowered to the shortest: a doubt costs no signal."""
    lengths = zeros[nearest].astype(float)
    offsets = distance[nearest] - wanted[:, None]
    centred = offsets - offsets.mean(axis=1, keepdims=True)
    slope = (centred * lengths).sum(axis=1) / ((centred**2).sum(axis=1) + 1e-6)
    # Beyond the neighbours' offsets the line is a guess, and so may only shorten the mute.
    between = (offsets.min(axis=1) <= 0) & (offsets.max(axis=1) >= 0)
    sloped = (lengths - slope[:, None] * offsets).min(axis=1)
    least = lengths.min(axis=1)
    return np.floor(np.where(between & (least > 0), sloped, np.minimum(sloped, least)) + 1e-6)


def mutes_at(traces: Samples, recorded: Positions, wanted: Positions, own: Indices | None) -> Array:
    """Return (wanted, 2): the live range that traces nearby have. `own` is the recorded trace at each, if any."""
    ranges = live_ranges(traces)
    samples = traces.shape[1]
    if own is not None:
        return ranges[own]
    top = ranges[:, 0]
    bottom = np.where(ranges[:, 1], samples - ranges[:, 1], 0)
    if not (top.any() or bottom.any()):
        return np.tile([0, samples], (len(wanted), 1))
    known, asked = (np.column_stack([ends.midpoint, ends.distance]) for ends in (recorded, wanted))
    ranks = np.arange(min(NEIGHBOURS, len(known))) + 1
    nearest = cKDTree(known, balanced_tree=False).query(asked, ranks, eps=0.5)[1]
    top, bottom = (_muted_lengths(zeros, known[:, 2], nearest, asked[:, 2]) for zeros in (top, bottom))
    return np.column_stack([top, samples - bottom])


def apply_mute(traces: Samples, ranges: Array, taper: float = 0.0) -> None:
    """Zero `traces` outside their ranges, (trace, 2), and ramp them up below a top mute."""
    _zero_outside(traces, np.ceil(ranges).clip(0, traces.shape[1]).astype(np.int64, order="C"))
    if taper:
        rows = np.flatnonzero((ranges[:, 0] > 0) & (ranges[:, 0] + taper < traces.shape[1]))
        steps = np.arange(int(taper))
        traces[rows[:, None], ranges[rows, :1].astype(int) + steps] *= ramp(steps, taper)

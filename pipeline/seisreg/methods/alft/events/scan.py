"""Where to look for the next events: the residual's power by slowness, summed over a few frequencies.

    P(p) = Σf |Σn w[n] d[n](f) exp(2πi f p·u[n])|²

An alias moves with frequency and an event does not, so the sum tells them apart. Regular sampling needs more: there P
is the geometric mean of the sums over the lower and the higher frequencies.

Only the first two axes of u are taken exactly; the picks need no more, since `fit` refines them at the true positions.
"""

from __future__ import annotations

import numpy as np

from seisreg.arrays import Floats, Indices, Mask, Points, Samples, Spectra, subset
from seisreg.methods.alft.events.slant import Slants
from seisreg.signal.spectrum import phasors

AXES = 4
OVERSAMPLING = 1.4  # slownesses to one that the patch resolves at the highest frequency
NODES_A_CYCLE = 2.4  # on the last two axes, at the steepest slowness: rounding to them costs a pick 2.5 dB at most
FULL_NODE = 75  # percentile of the nodes' traces; more are left out, so that crowded offsets do not outvote the rest
APART = 2  # cells between two picks of one scan: a nearer one is the flank of the other
CANDIDATES = 3  # peaks for each pick, since some may be aliases
SAMPLED = 128  # traces, over which plane waves are compared
ALIKE = 0.4  # the correlation above which two are taken for one
REGULAR = 0.6  # the height of a sidelobe that marks the sampling as regular
ABOVE_MEAN = 2.0  # a pick has at least this many times the mean power


def _slots(nodes: Indices, count: int, weights: Floats) -> tuple[Indices, Floats]:
    """Return (node, slot): the traces at each node, the heaviest first, and their weights, 0 in an empty slot."""
    order = np.lexsort((-weights, nodes))
    sizes = np.bincount(nodes, minlength=count)
    depth = int(np.ceil(np.percentile(sizes[sizes > 0], FULL_NODE)))
    rank = np.arange(len(nodes)) - (np.cumsum(sizes) - sizes)[nodes[order]]
    rows = order[rank < depth]
    kept = rank[rank < depth]
    traces = np.zeros((count, depth), int)
    slot_weights = np.zeros((count, depth), np.float32)
    traces[nodes[rows], kept] = rows
    slot_weights[nodes[rows], kept] = weights[rows]
    return traces, slot_weights


def _some(places: Points) -> Points:
    return places[subset(len(places), SAMPLED)]


def has_aliases(recorded: Points, wanted: Points, cycles: Floats) -> bool:
    """Return whether plane waves of up to so many cycles are alike at the recorded places and not at the wanted."""
    apart = [np.arange(-2 * reach, 2 * reach + 0.1, 0.5) for reach in np.ceil(cycles[:2])]

    def likeness(places: Points) -> Spectra:
        first, second = (phasors(np.outer(lags / 2, along)) for lags, along in zip(apart, places.T, strict=False))
        return first @ second.T / len(places)

    known = likeness(_some(recorded))
    asked = likeness(_some(wanted))
    beyond_main_lobe = np.maximum.outer(np.abs(apart[0]), np.abs(apart[1])) > APART
    return bool((beyond_main_lobe & (np.abs(known) > REGULAR) & (np.abs(known - asked) > ALIKE)).any())


class Scan:
    """For traces at `places` (trace, 4), each axis from -1 to 1.

    `shifts` (4,) is the most samples by which an event may move across each axis, `frequencies` are in cycles a
    sample, and a frame has the length of `taper`. `aliases`: the sampling is regular, and they must be guarded against.
    """

    def __init__(
        self, places: Points, weights: Floats, shifts: Floats, frequencies: Floats, taper: Floats, aliases: bool = False
    ) -> None:
        cycles = shifts * frequencies.max()
        steps = np.ceil(OVERSAMPLING * cycles).astype(int)
        self.slownesses = [np.linspace(-shift, shift, 2 * n + 1) / 2 for shift, n in zip(shifts, steps, strict=True)]
        nodes = np.ceil(NODES_A_CYCLE * cycles[2:]).astype(int) + 1
        cells = np.rint((places[:, 2:] + 1) / 2 * (nodes - 1)).astype(int)
        rows, weights = _slots(cells[:, 1] * nodes[0] + cells[:, 0], nodes.prod(), weights)
        self.rows = rows.reshape(*nodes[::-1], -1)
        self.weights = weights.reshape(*nodes[::-1], -1)
        coordinates = [places[self.rows, 0], places[self.rows, 1], *(np.linspace(-1, 1, n) for n in nodes)]
        self.slants = Slants(coordinates, self.slownesses, frequencies)
        self.frequencies = frequencies
        self.sample = _some(places)
        self.aliases = aliases
        waves = taper[:, None] * phasors(-np.outer(np.arange(len(taper)), frequencies))
        self.fourier = waves.astype(np.complex64).view(np.float32)

    @property
    def cells(self) -> int:
        return int(np.prod([len(values) for values in self.slownesses]))

    def power(self, traces: Samples, starts: Indices) -> Floats:
        """Return (frame, p3, p2, p1, p0), for the frames of `traces` that start at these samples."""
        length = len(self.fourier)
        spectra = np.stack([(traces[:, at : at + length] @ self.fourier).view(np.complex64).T for at in starts])
        values = np.ascontiguousarray(np.take(spectra, self.rows, axis=2) * self.weights)
        half = len(self.frequencies) // 2
        if not self.aliases or not half:
            return self.slants.power(values, slice(None))
        return np.sqrt(self.slants.power(values, slice(half))) * np.sqrt(self.slants.power(values, slice(half, None)))

    def picks(self, power: Floats, most: int, least_share: float) -> Floats:
        """Return (pick, 4): the slownesses of one frame's peaks, in samples for a unit of each axis."""
        mean = power.mean()
        top = power.max()
        floor = max(mean + least_share * (top - mean), ABOVE_MEAN * mean)
        cells = _peaks(power, floor, CANDIDATES * most if self.aliases else most)[:, ::-1]
        peaks = np.column_stack([values[cell] for values, cell in zip(self.slownesses, cells.T, strict=True)])
        return (peaks[~self._are_aliases(peaks)] if self.aliases else peaks)[:most]

    def _are_aliases(self, peaks: Floats) -> Mask:
        """Return which peaks the traces cannot tell from a stronger one, at some frequency."""
        waves = phasors(np.multiply.outer(self.frequencies, peaks @ self.sample.T))
        alike = np.abs(waves @ waves.conj().transpose(0, 2, 1)).max(axis=0) > ALIKE * len(self.sample)
        return np.tril(alike, -1).any(axis=1)


def _peaks(power: Floats, floor: float, most: int) -> Indices:
    """Return (peak, 4): the cells above the floor by falling power, each apart from all before it."""
    left = power.copy()
    cells = np.empty((most, AXES), int)
    for count in range(most):
        cell = np.unravel_index(left.argmax(), left.shape)
        if not left[cell] > floor:
            return cells[:count]
        cells[count] = cell
        left[tuple(slice(max(at - APART, 0), at + APART + 1) for at in cell)] = 0
    return cells

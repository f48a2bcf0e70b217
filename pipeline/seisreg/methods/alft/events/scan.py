"""Where to look for the next events: the residual's power by slowness, summed over a few frequencies.

    P(p) = Σf |Σn w[n] d[n](f) exp(2πi f p·u[n])|²

An alias moves with frequency and an event does not, so the sum tells them apart. Regular sampling needs more: there P
is the geometric mean of the sums over the lower and the higher frequencies.

Only the first axis of u is taken exactly; the picks need no more, since `fit` refines them at the true positions.
"""

from __future__ import annotations

import numpy as np

from seisreg.arrays import Floats, Indices, Mask, Points, Samples, Spectra, subset
from seisreg.methods.alft.events.slant import SIDE_BY_SIDE, Slants
from seisreg.signal.spectrum import phasors

AXES = 4
OVERSAMPLING = 1.4  # slownesses to one that the patch resolves at the highest frequency
NODES_A_CYCLE = 2.4  # on the last two axes, at the steepest slowness: rounding to them costs a pick 2.5 dB at most
SLOTS_A_CYCLE = 10  # likewise on the second axis, where it costs 0.15 dB at most. On a line many traces then share one
FULL_NODE = 75  # percentile of the nodes' traces; more are left out, so that crowded offsets do not outvote the rest
APART = 2  # cells between two picks of one scan: a nearer one is the flank of the other
CANDIDATES = 3  # peaks for each pick, since some may be aliases
SAMPLED = 128  # traces, over which plane waves are compared
ALIKE = 0.4  # the correlation above which two are taken for one
REGULAR = 0.6  # the height of a sidelobe that marks the sampling as regular
ABOVE_MEAN = 2.0  # a pick has at least this many times the mean power


def _evened(nodes: Indices, weights: Floats) -> Indices:
    """Return the traces that are scanned: the heaviest at each node."""
    order = np.lexsort((-weights, nodes))
    sizes = np.bincount(nodes)
    rank = np.arange(len(nodes)) - (np.cumsum(sizes) - sizes)[nodes[order]]
    return order[rank < np.ceil(np.percentile(sizes[sizes > 0], FULL_NODE))]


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
        if len(self.slownesses[0]) % SIDE_BY_SIDE == 1 and steps[0]:  # the steepest alone would cost as much as eight
            self.slownesses[0] = self.slownesses[0][1:]
        counts = np.ceil(cycles[1:] * [SLOTS_A_CYCLE, NODES_A_CYCLE, NODES_A_CYCLE]).astype(int) + 1
        cells = np.ravel_multi_index(
            tuple(np.rint((places[:, 1:] + 1) / 2 * (counts - 1)).astype(int).T), counts, order="F"
        )
        self.rows = _evened(cells // counts[0], weights)
        self.weights = weights[self.rows]
        filled, slots, sizes = np.unique(cells[self.rows], return_inverse=True, return_counts=True)
        bounds = np.searchsorted(filled, counts[0] * np.arange(counts[1:].prod() + 1))
        of_slots = np.bincount(slots, places[self.rows, 1]) / sizes
        coordinates = [places[self.rows, 0], of_slots, *(np.linspace(-1, 1, count) for count in counts[1:])]
        self.slants = Slants(coordinates, slots, bounds, self.slownesses, frequencies)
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
        values = np.take(spectra, self.rows, axis=2) * self.weights
        half = len(self.frequencies) // 2
        if not self.aliases or not half:
            return self.slants.power(values, slice(None))
        return np.sqrt(self.slants.power(values, slice(half))) * np.sqrt(self.slants.power(values, slice(half, None)))

    def picks(self, power: Floats, most: int, least_share: float) -> tuple[Indices, Floats]:
        """Return the frame of each peak, and its slownesses (pick, 4), in samples for a unit of each axis.

        The loudest frame comes first, so that its neighbours do not pick what leaks from it. `power` is used up.
        """
        means = power.reshape(len(power), -1).mean(axis=1)
        cells, heights = _peaks(power, CANDIDATES * most if self.aliases else most)
        floors = np.maximum(means + least_share * (heights[:, 0] - means), ABOVE_MEAN * means)
        peaks = np.stack([values[cell] for values, cell in zip(self.slownesses, cells[::-1], strict=True)], axis=2)
        is_taken = heights > floors[:, None]
        if self.aliases:
            ranks = slice(is_taken.sum(axis=1).max())
            is_taken[:, ranks] &= ~self._are_aliases(peaks[:, ranks])
        is_taken &= is_taken.cumsum(axis=1) <= most
        order = np.argsort(-heights[:, 0], kind="stable")
        frames, taken = np.nonzero(is_taken[order])
        return order[frames], peaks[order[frames], taken]

    def _are_aliases(self, peaks: Floats) -> Mask:
        """Return which peaks, (frame, peak), the traces cannot tell from a stronger one, at some frequency."""
        delays = (peaks @ self.sample.T).astype(np.float32)
        alike = np.zeros((*peaks.shape[:2], peaks.shape[1]), bool)
        for frequency in self.frequencies.tolist():
            waves = phasors(frequency * delays)
            alike |= np.abs(waves @ waves.conj().swapaxes(1, 2)) > ALIKE * len(self.sample)
        return np.asarray(np.tril(alike, -1).any(axis=2))


def _peaks(power: Floats, count: int) -> tuple[Indices, Floats]:
    """Return the cells (4, frame, peak) of each frame's highest peaks, each apart from all before it, and their power.

    It is set to zero around them.
    """
    shape = power.shape[1:]
    power = power.reshape(len(power), -1)
    frames = np.arange(len(power))
    around = np.indices([2 * APART + 1 if size > 1 else 1 for size in shape]).reshape(AXES, 1, -1) - APART
    cells = np.empty((AXES, len(power), count), int)
    heights = np.empty((len(power), count), np.float32)
    for peak in range(count):
        best = power.argmax(axis=1)
        heights[:, peak] = power[frames, best]
        cells[..., peak] = np.unravel_index(best, shape)
        power[frames[:, None], np.ravel_multi_index(tuple(cells[..., peak, None] + around), shape, mode="clip")] = 0
    return cells, heights

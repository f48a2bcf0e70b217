"""The stretch mute, each trace's share of its bin, and the stack."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.sparse

from seisreg.arrays import Array, Floats, Indices, Mask, Samples

STRETCH = 1.3, 1.5  # t / t0, between which a trace is faded out; the usual limits of a stack


@dataclass(frozen=True)
class OffsetMix:
    """Even bands of offset, and what each is to weigh in a bin."""

    shortest: float = 0.0
    longest: float = np.inf
    weights: tuple[float, ...] = (1.0,)

    @classmethod
    def of(cls, offsets: Floats, width: float) -> OffsetMix:
        """Return the mix of a bin with these offsets, each of which stands for a range so wide."""
        shortest = offsets.min() - width / 2
        longest = offsets.max() + width / 2
        counts = np.histogram(offsets, max(round((longest - shortest) / width), 1), (shortest, longest))[0]
        return cls(float(shortest), float(longest), tuple(counts.tolist()))

    def bands(self, offsets: Floats) -> Indices:
        place = (offsets - self.shortest) / (self.longest - self.shortest) * len(self.weights)
        return place.clip(0, len(self.weights) - 1).astype(np.int64)

    def holds(self, offsets: Floats) -> Mask:
        return (offsets >= self.shortest) & (offsets <= self.longest) & (np.take(self.weights, self.bands(offsets)) > 0)

    def by_fold(self, offsets: Floats, bins: Indices) -> Floats:
        """Return the weight of each trace's band, over the fold of that band in its bin."""
        bands = self.bands(offsets)
        cells = bins * len(self.weights) + bands
        return np.take(self.weights, bands) / np.bincount(cells)[cells]


def stretch_mute(offsets: Floats, times: Floats, velocities: Floats) -> Samples:
    """Return a gain (trace, time) of 1 where NMO stretches a trace little, and 0 where it stretches it much."""
    reach = velocities * np.maximum(times, 1e-6).astype(np.float32)
    stretch = np.sqrt(1 + np.square(offsets.astype(np.float32)[:, None] / reach))
    return np.clip((STRETCH[1] - stretch) / (STRETCH[1] - STRETCH[0]), 0, 1)


def _by_bin(values: Array, bins: Indices) -> Array:
    """Return the sums (bin, time) of rows (trace, time)."""
    return scipy.sparse.csr_array((np.ones(len(bins), np.float32), (bins, np.arange(len(bins))))) @ values


def shares(weights: Floats, mute: Samples, bins: Indices) -> Array:
    """Return shares (trace, time) that add up to 1 in each bin, unless the mute leaves it less than one trace."""
    weighted = mute * weights.astype(np.float32)[:, None]
    return weighted * (_by_bin(mute, bins).clip(max=1) / _by_bin(weighted, bins).clip(min=1e-20))[bins]


def stack(flat: Samples, weights: Floats, mute: Samples, bins: Indices) -> Array:
    """Return the weighted mean (bin, time) of traces after NMO. Their muted samples, zeros, lower the fold too."""
    return _by_bin(flat * shares(weights, mute * (flat != 0), bins), bins)

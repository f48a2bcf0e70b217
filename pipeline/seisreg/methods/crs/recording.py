"""A window's recorded traces, laid out for the kernels."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from seisreg.arrays import Array, Floats, Indices, Samples
from seisreg.geometry.positions import Positions
from seisreg.methods.crs.surfaces import HOP, Lattice
from seisreg.methods.protocol import Window
from seisreg.numerics.compiled import inner_kernel, kernel
from seisreg.numerics.lanes import TAPS, WIDTH, convolved
from seisreg.signal.axis import TimeAxis
from seisreg.signal.resample import SINC, STEPS

PAD = 2 * WIDTH  # zeros at each end of a trace, so that a block may lie wholly beyond it
PHASE_BITS = 7
PHASES = 1 << PHASE_BITS  # shifts are rounded to this part of a sample, which keeps the table in the first cache
_SINC = np.ascontiguousarray(SINC[: -1 : STEPS // PHASES])


@dataclass(frozen=True)
class Binned:
    """Positions sorted by bin, so that a super-gather is one run of them for each inline."""

    lattice: Lattice
    positions: Positions
    order: Array  # where each came from
    starts: Array  # the first of each bin, and then their number

    @classmethod
    def of(cls, positions: Positions, bin_size: tuple[float, float]) -> Binned:
        lattice = Lattice.covering(positions.midpoint, bin_size)
        cells = lattice.nearest(positions.midpoint)
        order = np.argsort(cells, kind="stable")
        return cls(lattice, positions[order], order, np.searchsorted(cells[order], np.arange(len(lattice) + 1)))


@dataclass(frozen=True)
class Recording:
    binned: Binned
    padded: Array  # (trace, PAD + time + PAD) float32, in the order of `binned`
    axis: TimeAxis
    peak: float  # the unit of `padded`, so that squares stay within single precision
    noisiness: Floats  # (trace,) float32, in the order of `binned`: the factor on each one's nugget
    live: Indices  # (trace, 2), likewise
    hop: int = HOP  # samples between the blocks of a sum, from WIDTH / 2 to nearly WIDTH

    @classmethod
    def of(cls, window: Window, hop: int = HOP) -> Recording:
        binned = Binned.of(window.recorded, window.bin_size)
        traces = np.ascontiguousarray(window.traces, np.float32)
        peak = max(float(traces.max()), -float(traces.min()), 1e-37)
        padded = np.empty((len(traces), traces.shape[1] + 2 * PAD), np.float32)
        _fill(padded, traces, binned.order, np.float32(1 / peak))
        noisiness = 1 / window.trace_weights()[binned.order]
        return cls(binned, padded, window.axis, peak, noisiness, window.live_ranges()[binned.order], hop)

    @cached_property
    def presence(self) -> Recording:
        """The same with 1 for every sample that was recorded, and else 0."""
        sample = np.arange(self.padded.shape[1]) - PAD
        first, stop = self.live.T[:, :, None]
        return replace(self, padded=((sample >= first) & (sample < stop)).astype(np.float32))

    @property
    def traces(self) -> Array:
        return self.padded[:, PAD:-PAD]

    @property
    def start(self) -> float:
        """The time of the first sample, in samples."""
        return self.axis.delay / self.axis.interval


def pad(traces: Samples) -> Array:
    return np.pad(traces, ((0, 0), (PAD, PAD)))


@kernel
def _fill(padded: Array, traces: Samples, order: Array, scale: np.float32) -> None:
    for row in range(len(order)):
        for sample in range(PAD):
            padded[row, sample] = padded[row, PAD + traces.shape[1] + sample] = 0
        source = traces[order[row]]
        target = padded[row, PAD:]
        for sample in range(len(source)):
            value = source[sample] * scale
            target[sample] = value if abs(value) > np.float32(1e-12) else np.float32(0)  # subnormal products are slow


@inner_kernel
def tick(sample: np.float32, length: int) -> np.int32:
    """Return where `block` finds the block centred on this fractional sample of a trace of this padded length."""
    first = min(max(np.float32(0), sample + np.float32(PAD - HOP - TAPS // 2 + 1)), np.float32(length - 2 * WIDTH))
    return np.int32(first * np.float32(PHASES) + np.float32(0.5))


@inner_kernel
def block(padded: Array, row: int, tick: int) -> object:
    """Return WIDTH samples of a trace, by the windowed sinc, as SIMD lanes. The centre is lane HOP."""
    return convolved(padded, row * padded.shape[1] + (tick >> PHASE_BITS), _SINC, (tick & PHASES - 1) * TAPS)

"""From the residual at recorded traces to what the wanted ones get back."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from seisreg.arrays import Floats, Samples, batches
from seisreg.geometry.positions import Positions
from seisreg.geometry.velocity import VelocityField
from seisreg.leakage.fit import ResidualFit
from seisreg.leakage.sampling import shortest_wave
from seisreg.leakage.settings import LeakageScales
from seisreg.leakage.space import ImageSpace
from seisreg.numerics.threads import on_threads
from seisreg.signal.axis import TimeAxis
from seisreg.signal.mute import apply_mute, live_ranges
from seisreg.signal.nmo import apply_nmo, arrivals, remove_nmo
from seisreg.signal.tapers import Partition

NODES_A_WAVELENGTH = 3.0  # so that steep dips at high frequencies are not aliased
LEAST_TRACES_A_NODE = 1.5  # a finer image than the traces can fill only costs time
LEAST_TRACES = 200  # among fewer, chance cannot be measured
BLOCK_PERIODS = 400  # of the highest frequency: the cost of migrating grows with a block's square
BLOCK_OVERLAP = 80  # such periods, which hold the flank of a diffraction
STEPS = 4  # of least squares; further ones add more noise than signal
CLEAN_STEPS = 2  # without noise the method has shrunk little, and further ones gain under a tenth of a dB
MOVEOUT_NODES = 2.5  # in the shortest wave whose dip moveout can be followed, at the dominant frequency
MOST_STRETCH = 1.8  # of NMO, beyond which a wavelet is no longer the image's


def returned(
    scales: LeakageScales,
    residuals: Samples,
    recorded: Positions,
    wanted: Positions,
    axis: TimeAxis,
    velocity: VelocityField,
    everywhere: bool = False,
    threads: int = 1,
) -> Samples | None:
    """Return the earth that the residuals hold, at the wanted positions. None, if they are only noise.

    Positions are in the grid's local frame, and a residual is zero where its trace is not live.
    """
    result = None
    for fit, times, taper in fits_by_time(scales, residuals, recorded, wanted, axis, velocity, threads):
        if (wavefield := fit.fitted(STEPS if scales.is_noisy or everywhere else CLEAN_STEPS, everywhere)) is not None:
            result = np.zeros((len(wanted), axis.samples), np.float32) if result is None else result
            traces = fit.traces_at(wavefield, wanted)
            traces *= taper.astype(np.float32)
            result[:, times] += traces
    if result is None:
        return None

    def unflatten(batch: slice) -> None:
        result[batch] = remove_nmo(result[batch], wanted[batch], velocity, axis, axis)

    on_threads(unflatten, batches(len(result)), threads)
    return result


def fits_by_time(
    scales: LeakageScales,
    residuals: Samples,
    recorded: Positions,
    wanted: Positions,
    axis: TimeAxis,
    velocity: VelocityField,
    threads: int = 1,
) -> Iterator[tuple[ResidualFit, slice, Floats]]:
    """Yield a fit for each block of time, with the block's samples and its taper."""
    if len(recorded) < LEAST_TRACES:
        return
    flat = after_nmo(residuals, recorded, axis, velocity)
    midpoints = np.vstack([recorded.midpoint, wanted.midpoint])
    speeds = velocity.at(np.median(midpoints, axis=0)[None], axis.times)[0]
    period = 1 / (scales.highest_hz * axis.interval)
    blocks = Partition.even(0, axis.samples, BLOCK_PERIODS * period, BLOCK_OVERLAP * period)
    step = _step(scales, recorded, float(axis.times[-1]))
    for block in range(len(blocks)):
        start, stop = np.clip(blocks.span(block), 0, axis.samples).astype(int).tolist()
        part = TimeAxis(stop - start, axis.interval, float(axis.times[start]))
        space = ImageSpace.around(midpoints, step, part, scales.dominant_hz, scales.highest_hz, speeds[start:stop])
        if flat[:, start:stop].any():
            taper = blocks.taper(block, np.arange(start, stop))
            yield ResidualFit(replace(space, threads=threads), recorded, flat[:, start:stop]), slice(start, stop), taper


def after_nmo(traces: Samples, positions: Positions, axis: TimeAxis, velocity: VelocityField) -> Samples:
    """Return the traces flattened, and zero where they were not live or are stretched too far."""
    flat = apply_nmo(traces, positions, velocity, axis, axis)
    latest = (MOST_STRETCH * axis.times / axis.interval).astype(np.float32)
    for batch in batches(len(traces)):
        times = arrivals(positions[batch], velocity, axis)
        first, stop = (axis.delay / axis.interval + live_ranges(traces[batch])).astype("f4").T[:, :, None]
        early = np.count_nonzero((times < first) | (times > latest), axis=1)
        apply_mute(flat[batch], np.column_stack([early, np.count_nonzero(times < stop, axis=1)]))
    return flat


def _step(scales: LeakageScales, recorded: Positions, latest: float) -> float:
    """Return the distance between the image's nodes. Long offsets leave only gentle dips, which need fewer."""
    followed = shortest_wave(float(recorded.distance.max()), scales.dominant_hz, latest)
    finest = max(scales.wavelength / NODES_A_WAVELENGTH, followed / MOVEOUT_NODES)
    spans = np.ptp(recorded.midpoint, axis=0)
    spans = spans[spans > finest]
    if not len(spans):
        return finest
    return max(finest, float(LEAST_TRACES_A_NODE * spans.prod() / len(recorded)) ** (1 / len(spans)))

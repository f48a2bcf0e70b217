"""The range of slopes in a line of traces, from short slant stacks."""

from __future__ import annotations

import numpy as np

from seisreg.arrays import Array, Samples
from seisreg.methods.radon.band import Band
from seisreg.signal.frames import Frames
from seisreg.signal.spectrum import phasors

GROUP = 6  # traces in a stack
MOST_GROUPS = 16
STEEPEST = 2.0  # dominant periods from one trace to the next


def frames_for(samples: int, interval: float, band: Band, periods: float) -> tuple[Frames, Array]:
    """Return half-overlapping frames of so many dominant periods, and their frequencies within the band."""
    half = int(np.clip(periods / 2 / (band.dominant * interval), 8, 512))
    frames = Frames(samples, 2 * half, half)
    frequencies = frames.frequencies(interval)
    return frames, frequencies[: np.searchsorted(frequencies, band.highest) + 2]


def typical_step(u: Array) -> float:
    """Return the spacing of rising coordinates, unmoved by a few gaps or by traces that share a place."""
    places = u[np.diff(u, prepend=-np.inf) > 0.05 * np.ptp(u) / len(u)]
    lag = min(4, len(places) - 1)
    return float(np.median(places[lag:] - places[:-lag]) / lag) if lag else float(np.ptp(u))


def slope_range(traces: Samples, u: Array, interval: float, band: Band, margin: float = 0.15) -> tuple[float, float]:
    """Return the least and greatest dt/du, around zero, widened by `margin` times their difference. `u` rises.

    Each stack sums over all frequencies, where aliases do not line up, so the range holds beyond aliasing.
    """
    frames, frequencies = frames_for(traces.shape[1], interval, band, 10)
    spectra = frames.analyse(traces, len(frequencies)).transpose(1, 2, 0)
    size = min(GROUP, len(u))
    starts = np.unique(np.linspace(0, len(u) - size, min(2 * len(u) // size, MOST_GROUPS)).astype(int))
    spans = u[starts + size - 1] - u[starts]
    usual = float(np.quantile(spans, 0.75)) or float(np.ptp(u))
    reach = STEEPEST * (size - 1) / (band.dominant * usual)
    trials = np.linspace(-reach, reach, 16 * size + 1)
    slopes = [np.zeros(1)]
    weights = [np.full(1, 1e-30)]
    for start in starts[spans >= 0.4 * usual]:  # a short group cannot tell slopes apart
        group = spectra[:, start : start + size]
        x = u[start : start + size]
        stacks = phasors(frequencies[:, None, None] * np.outer(trials, x - x.mean())) @ group
        power = np.square(np.abs(stacks)).sum(axis=0)
        energy = np.square(np.abs(group)).sum(axis=(0, 1)) + 1e-20
        # Semblance above that of the mean trial: noise has no say, however strong.
        contrast = np.maximum(power.max(axis=0) - power.mean(axis=0), 0) / (size * energy)
        slopes.append(trials[power.argmax(axis=0)])
        weights.append(contrast**3 * np.sqrt(energy))
    low, high = np.quantile(
        np.concatenate(slopes), [0.01, 0.99], weights=np.concatenate(weights), method="inverted_cdf"
    )
    low, high = min(low, 0.0), max(high, 0.0)
    margin = margin * (high - low) + 0.15 / (band.dominant * usual)
    return float(low - margin), float(high + margin)

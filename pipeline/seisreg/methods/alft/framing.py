"""The time frames of a plane-wave fit, and how much each trace counts in each."""

from __future__ import annotations

import numpy as np
import scipy.fft

from seisreg.arrays import Array, Floats, Mask, subset
from seisreg.methods.alft.settings import Alft
from seisreg.signal.frames import Frames
from seisreg.signal.spectrum import SAMPLED_TRACES

MUTED = 300.0  # a trace counts this many times less in a frame that it is wholly muted in


def choose_frames(settings: Alft, traces: Array, interval: float, periods: float, overlap: float) -> Frames:
    if settings.window_ms:
        length = settings.window_ms / 1000 / interval
    else:
        power = (np.abs(scipy.fft.rfft(traces[subset(len(traces), SAMPLED_TRACES)])) ** 2).mean(axis=0, dtype=float)
        # Squaring what stands above the median keeps a floor of white noise from raising the mean frequency.
        peaks = np.maximum(power - np.median(power), 0) ** 2
        length = periods * traces.shape[1] / max(peaks @ np.arange(len(peaks)) / (peaks.sum() + 1e-300), 1)
    length = int(np.clip(8 * round(min(length, 2 * traces.shape[1]) / 8), 16, 1024))
    return Frames(traces.shape[1], length, int(length * overlap))


def frame_weights(frames: Frames, live: Mask, weights: Floats) -> Floats:
    """(frame, trace) float32, from the traces' own `weights` and their `live` samples, (trace, time)."""
    coverage = frames.coverage(live)
    missing = 1 - coverage / (coverage.max(axis=1, keepdims=True) + 1e-30)
    return (weights / (1 + MUTED * missing**2)).astype(np.float32)

"""The time frames of a plane-wave fit, and how much each trace counts in each."""

from __future__ import annotations

import numpy as np

from seisreg.arrays import Array, Floats, Mask
from seisreg.methods.alft.settings import Alft
from seisreg.signal.frames import Frames
from seisreg.signal.spectrum import dominant_period

MUTED = 300.0  # a trace counts this many times less in a frame that it is wholly muted in


def choose_frames(settings: Alft, traces: Array, interval: float, periods: float, overlap: float) -> Frames:
    length = settings.window_ms / 1000 / interval if settings.window_ms else periods * dominant_period(traces)
    length = int(np.clip(8 * round(min(length, 2 * traces.shape[1]) / 8), 16, 1024))
    return Frames(traces.shape[1], length, int(length * overlap))


def frame_weights(frames: Frames, live: Mask, weights: Floats) -> Floats:
    """Return (frame, trace) float32, from the traces' own `weights` and their `live` samples, (trace, time)."""
    coverage = frames.coverage(live)
    missing = 1 - coverage / (coverage.max(axis=1, keepdims=True) + 1e-30)
    return (weights / (1 + MUTED * missing**2)).astype(np.float32)

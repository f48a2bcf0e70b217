"""One window of a survey or a line, from traces of unit size to traces."""

from __future__ import annotations

import numpy as np

from seisreg.methods.alft.framing import choose_frames, frame_weights
from seisreg.methods.alft.settings import Alft
from seisreg.methods.alft.waves.offsets import Problem, solve_tiled
from seisreg.methods.alft.waves.sidelobes import is_coarse_and_regular
from seisreg.methods.protocol import Estimate, Window

# The length of a time frame in periods of the dominant frequency, and the share of it that overlaps the next.
# Following dips through aliasing takes frequencies that lie closer together, and so longer frames.
FRAME, ALIASED_FRAME = (4.0, 0.35), (7.0, 0.5)


def solve(settings: Alft, window: Window) -> Estimate:
    interval, aliased = window.axis.interval, is_coarse_and_regular(window.recorded.midpoint)
    frames = choose_frames(settings, window.traces, interval, *(ALIASED_FRAME if aliased else FRAME))
    duration, weights = frames.length * interval, frame_weights(frames, window.live_mask(), window.trace_weights())
    problem = Problem(settings, window.recorded, window.wanted, frames.analyse(window.traces), duration, weights)
    result, chosen = solve_tiled(problem, settings.offset_windows or 1)
    used = int(np.flatnonzero(result.any(axis=(0, 2))).max(initial=0)) + 1
    return Estimate(frames.synthesize(result[:, :used]), {"window_ms": 1000 * duration, **chosen})

"""One window of a survey or a line, from traces of unit size to traces.

It is cut into tiles of offset for moveout that one model grid cannot follow: no NMO, a poor velocity, surface waves.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np

from seisreg.arrays import Array
from seisreg.geometry.positions import Positions
from seisreg.methods.alft.framing import choose_frames, frame_weights
from seisreg.methods.alft.settings import Alft
from seisreg.methods.alft.waves.antialias import is_coarse_and_regular
from seisreg.methods.alft.waves.axes import make_axes
from seisreg.methods.alft.waves.sweep import Sweep
from seisreg.methods.protocol import Estimate, Window
from seisreg.signal.tapers import Partition

# The length of a time frame in periods of the dominant frequency, and the share of it that overlaps the next.
# Following dips through aliasing takes frequencies that lie closer together, and so longer frames.
FRAME = (4.0, 0.35)
ALIASED_FRAME = (7.0, 0.5)
OVERLAP = 0.3  # of a tile's side
HALO = 0.15  # of a tile's side


@dataclass(frozen=True)
class Problem:
    settings: Alft
    recorded: Positions
    wanted: Positions
    spectra: Array  # (frame, frequency, recorded)
    duration: float
    weights: Array  # (frame, recorded)


def _flipped(positions: Positions, which: Array) -> Positions:
    return Positions.around(positions.midpoint, np.where(which[:, None], -positions.offset, positions.offset))


def _is_one_sided(recorded: Positions, wanted: Positions) -> bool:
    """Return whether the reciprocals all lie beyond a gap around zero offset that holds no wanted trace.

    They would then add nothing, and one plane wave could not fit both sides.
    """
    mean = recorded.offset.mean(axis=0)
    return bool((wanted.offset @ mean).min() > (recorded.offset @ mean).min() / 2 > 0)


def _tiles(problem: Problem, count: int) -> Iterator[tuple[Array, Positions, Positions, Array]]:
    """Yield squares in the plane of offset vectors, `count` to the longest offset.

    Each is the rows and positions of its recorded traces, the wanted positions, and its taper at them.
    """
    recorded = problem.recorded
    wanted = problem.wanted
    rows = np.arange(len(problem.recorded))
    axes = np.linalg.eigh(recorded.offset.T @ recorded.offset)[1]
    if problem.settings.reciprocal:  # half of the plane then serves, with each trace in it twice over
        wanted = _flipped(wanted, wanted.offset @ axes[:, 1] < 0)
        rows = np.tile(rows, 2)
        recorded = _flipped(recorded[rows], np.arange(len(rows)) >= len(recorded))
    known = recorded.offset @ axes
    asked = wanted.offset @ axes
    side = recorded.distance.max() / count
    low, high = (
        np.clip(limit, known.min(axis=0), known.max(axis=0)) for limit in (asked.min(axis=0), asked.max(axis=0))
    )
    parts = [Partition.even(*ends, (1 + OVERLAP) * side + 1e-6, OVERLAP * side) for ends in zip(low, high, strict=True)]
    for i, j in product(*(range(len(part)) for part in parts)):
        taper = parts[0].taper(i, asked[:, 0]) * parts[1].taper(j, asked[:, 1])
        box = np.array([parts[0].span(i), parts[1].span(j)])
        half = np.maximum(np.ptp(box, axis=1), side) / 2 + HALO * side
        inside = (np.abs(known - box.mean(axis=1)) <= half).all(axis=1)
        if taper.any() and inside.any():
            yield rows[inside], recorded[inside], wanted[taper > 0], taper


def solve_tiled(problem: Problem, count: int) -> tuple[Array, dict[str, float]]:
    """Return the spectra (frame, frequency, wanted), and what was chosen."""
    settings = problem.settings
    if count == 1:
        reciprocity = settings.reciprocal and not _is_one_sided(problem.recorded, problem.wanted)
        axes = make_axes(problem.recorded, problem.wanted, settings.space, reciprocity)
        return Sweep(settings, axes, problem.spectra, problem.duration, problem.weights).run()
    result = np.zeros((*problem.spectra.shape[:2], len(problem.wanted)), np.complex64)
    reports = []
    for rows, recorded, wanted, taper in _tiles(problem, count):
        axes = make_axes(recorded, wanted, settings.space, reciprocity=False)
        values, chosen = Sweep(
            settings, axes, problem.spectra.take(rows, axis=2), problem.duration, problem.weights[:, rows]
        ).run()
        result[..., taper > 0] += values * taper[taper > 0].astype(np.float32)
        reports.append(chosen)
    names = {name: None for report in reports for name in report}
    return result, {name: float(np.median([report[name] for report in reports if name in report])) for name in names}


def solve(settings: Alft, window: Window) -> Estimate:
    interval = window.axis.interval
    aliased = is_coarse_and_regular(window.recorded.midpoint)
    frames = choose_frames(settings, window.traces, interval, *(ALIASED_FRAME if aliased else FRAME))
    duration = frames.length * interval
    weights = frame_weights(frames, window.live_mask(), window.trace_weights())
    problem = Problem(settings, window.recorded, window.wanted, frames.analyse(window.traces), duration, weights)
    result, chosen = solve_tiled(problem, settings.offset_windows or 1)
    used = int(np.flatnonzero(result.any(axis=(0, 2))).max(initial=0)) + 1
    return Estimate(frames.synthesize(result[:, :used]), {"window_ms": 1000 * duration, **chosen})

"""One window of a survey or a line, from traces of unit size to traces.

It is cut into tiles of offset for moveout that one model grid cannot follow: no NMO, a poor velocity, surface waves.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from seisreg.arrays import Array
from seisreg.geometry.positions import Positions
from seisreg.methods.alft.framing import choose_frames, frame_weights
from seisreg.methods.alft.settings import Alft
from seisreg.methods.alft.waves.axes import Axes, make_axes
from seisreg.methods.alft.waves.sweep import Sweep
from seisreg.methods.protocol import Estimate, Window
from seisreg.methods.subwindows import tiles
from seisreg.validation.lattice import chessboard

# The length of a time frame in periods of the dominant frequency, and the share of it that overlaps the next.
# Following dips through aliasing takes frequencies that lie closer together, and so longer frames.
FRAME = (4.0, 0.35)
ALIASED_FRAME = (7.0, 0.5)
ALIASED_STEPS = 16  # across the window, at most: a lattice of midpoints so coarse aliases within the model
OVERLAP = 0.3  # of a tile's side
HALO = 0.15  # of a tile's side


def _flipped(positions: Positions, which: Array) -> Positions:
    return Positions.around(positions.midpoint, np.where(which[:, None], -positions.offset, positions.offset))


def _is_one_sided(recorded: Positions, wanted: Positions) -> bool:
    """Return whether the reciprocals all lie beyond a gap around zero offset that holds no wanted trace.

    They would then add nothing, and one plane wave could not fit both sides.
    """
    mean = recorded.offset.mean(axis=0)
    return bool((wanted.offset @ mean).min() > (recorded.offset @ mean).min() / 2 > 0)


def _offset_tiles(settings: Alft, window: Window) -> Iterator[tuple[Array, Array, Array, Axes]]:
    """Yield squares in the plane of offset vectors: their recorded and wanted traces, taper at those, and axes."""
    recorded = window.recorded
    wanted = window.wanted
    rows = np.arange(len(recorded))
    count = settings.offset_windows or 1  # to the longest offset
    if count == 1:
        reciprocity = settings.reciprocal and not _is_one_sided(recorded, wanted)
        yield rows, np.arange(len(wanted)), np.ones(1), make_axes(recorded, wanted, settings.space, reciprocity)
        return
    directions = np.linalg.eigh(recorded.offset.T @ recorded.offset)[1]
    if settings.reciprocal:  # half of the plane then serves, with each trace in it twice over
        wanted = _flipped(wanted, wanted.offset @ directions[:, 1] < 0)
        rows = np.tile(rows, 2)
        recorded = _flipped(recorded[rows], np.arange(len(rows)) >= len(recorded))
    known = recorded.offset @ directions
    asked = wanted.offset @ directions
    side = recorded.distance.max() / count
    covered = asked.clip(known.min(axis=0), known.max(axis=0))
    for sites, taper, span in tiles(asked, (1 + OVERLAP) * side + 1e-6, OVERLAP * side, covered):
        half = np.maximum(np.ptp(span, axis=0), side) / 2 + HALO * side
        if (inside := (np.abs(known - span.mean(axis=0)) <= half).all(axis=1)).any():
            yield rows[inside], sites, taper, make_axes(recorded[inside], wanted[sites], settings.space, False)


def solve(settings: Alft, window: Window) -> Estimate:
    midpoints = window.recorded.midpoint
    anywhere = np.linspace(midpoints.min(axis=0), midpoints.max(axis=0), 1000)  # a lattice counts whatever is wanted
    aliased = chessboard(midpoints, anywhere, np.ptp(midpoints, axis=0).max() / ALIASED_STEPS)
    frames = choose_frames(settings, window.traces, window.axis.interval, *(ALIASED_FRAME if aliased else FRAME))
    duration = frames.length * window.axis.interval
    weights = frame_weights(frames, window.live_mask(), window.trace_weights())
    spectra = frames.analyse(window.traces)
    result = np.zeros((*spectra.shape[:2], len(window.wanted)), np.complex64)
    reports = defaultdict(list, window_ms=[1000 * duration])
    for rows, sites, taper, axes in _offset_tiles(settings, window):
        values, chosen = Sweep(settings, axes, spectra.take(rows, axis=2), duration, weights[:, rows]).run()
        result[..., sites] += values * taper.astype(np.float32)
        for name, value in chosen.items():
            reports[name].append(value)
    used = int(np.flatnonzero(result.any(axis=(0, 2))).max(initial=0)) + 1
    medians = {name: float(np.median(values)) for name, values in reports.items()}
    return Estimate(frames.synthesize(result[:, :used]), medians)

"""The pilot: every recorded trace as the events of its patch predict it. One trace is thousandths of that fit."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.ndimage import median_filter
from scipy.spatial import cKDTree

from seisreg.arrays import Floats, Mask, Samples
from seisreg.geometry.positions import Positions
from seisreg.methods.alft.events import solver as events
from seisreg.methods.alft.events.patch import Effort
from seisreg.methods.alft.settings import Alft, Alft6d
from seisreg.methods.protocol import Window
from seisreg.methods.wrap import flattened, without_mutes
from seisreg.signal.mute import apply_mute, live_ranges
from seisreg.signal.quality import energies

# The main events are enough to measure by, and a finer fit would begin to follow the stations.
EFFORT = Effort(
    rounds=3,
    least_share=0.15,
    least_gain=0.2,
    last_refits=1,
    tolerance_db=28,
    frequencies=(0.3, 1.0, 3),
    picking_traces=1100,
    most_traces=3500,
    stiffness=10,
    neighbours=0,
)
WIDER = 1.3  # than the method's own patch, since a pilot needs no halo
LEAST_AROUND = 3000  # traces, since a patch grows in a hole
OFFSET_NEIGHBOURS = 101
LOUD = 2.0  # times the usual energy at its offset: a trace with more counts for less in the pilot


def pilot_for(reciprocity: bool | None, window: Window) -> Alft6d:
    measured = events.measure(Alft6d(picks="events", reciprocity=reciprocity), window)
    assert measured.patch
    midpoint, offset = (round(WIDER * side, 3) for side in measured.patch)
    return Alft6d(
        picks="events", reciprocity=reciprocity, degree=2, dominant_hz=measured.dominant_hz, patch=(midpoint, offset)
    )


def _usual_at_offset(values: Floats, offsets: Floats) -> Floats:
    """Return for each trace the median of the values of the traces nearest to it in offset."""
    order = np.argsort(offsets, kind="stable")
    medians = np.empty(len(values))
    medians[order] = median_filter(values[order], min(OFFSET_NEIGHBOURS, len(values)), mode="mirror")
    return medians


def period_of(pilot: Alft, interval: float) -> float:
    """Return the pilot's dominant period, in samples."""
    assert pilot.dominant_hz
    return 1 / (pilot.dominant_hz * interval)


def around(pilot: Alft, window: Window, positions: Positions) -> Mask:
    """Return the recorded traces that lie in a patch about any of these positions, or whose reciprocals do."""
    assert pilot.patch
    sides = np.repeat(pilot.patch, 2)
    tree = cKDTree(np.hstack([positions.midpoint, positions.offset]) / sides)
    ways = window.recorded, window.recorded.swapped()
    away = np.min([tree.query(np.hstack([way.midpoint, way.offset]) / sides, p=np.inf)[0] for way in ways], axis=0)
    return away <= max(1 / 2, np.sort(away)[:LEAST_AROUND][-1])


def predict_at(pilot: Alft, window: Window, positions: Positions, closely: bool = False) -> Samples:
    """Return unmuted traces. `closely` adds the residual, which is right only where the window has no trace."""
    energy = energies(window.traces) + 1e-300
    weights = np.minimum(LOUD * _usual_at_offset(energy, window.recorded.distance) / energy, 1).astype(np.float32)
    weights *= window.trace_weights() > 0
    own = replace(window, wanted=positions, per_site=1, weights=weights)
    effort = replace(EFFORT, neighbours=Effort.neighbours if closely else 0)
    if not window.velocity:
        return events.solve(pilot, without_mutes(own), effort).traces
    flat, flattening = flattened(own, pilot.stretch, takes_mutes=True)
    return flattening.removed(events.solve(pilot, flat, effort).traces, positions, window.threads)


def predict_recorded(pilot: Alft, window: Window, withheld: Window | None = None) -> Samples:
    """Return each recorded trace's prediction under its own mute. Any `withheld` follow, with no part in the fit."""
    asked = [window, withheld] if withheld else [window]
    traces = predict_at(pilot, window, Positions.from_table(np.vstack([one.recorded.table for one in asked])))
    apply_mute(traces, np.vstack([live_ranges(one.traces) for one in asked]), window.taper)
    return traces

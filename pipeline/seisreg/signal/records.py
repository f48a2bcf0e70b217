"""Records that start late or end early. Those times are missing, which is not the same as muted."""

from __future__ import annotations

import numpy as np
from scipy.spatial import cKDTree

from seisreg.arrays import Array, Indices, Samples
from seisreg.geometry.positions import Positions
from seisreg.signal.mute import mutes_at

WITNESSES = 32  # nearest traces, one of which must have recorded a time for a new trace to have it


def mutes_within_records(traces: Samples, spans: Indices, recorded: Positions, wanted: Positions) -> Array:
    """Return (wanted, 2): the times that a trace nearby recorded, less the mute of the longest records."""
    known, asked = (np.column_stack([ends.midpoint, ends.distance]) for ends in (recorded, wanted))
    nearest = cKDTree(known, balanced_tree=False).query(asked, np.arange(min(WITNESSES, len(known))) + 1)[1]
    earliest = spans[:, 0] == spans[:, 0].min()
    latest = spans[:, 1] == spans[:, 1].max()
    first = mutes_at(traces[earliest], recorded[earliest], wanted, None)[:, 0]
    stop = mutes_at(traces[latest], recorded[latest], wanted, None)[:, 1]
    return np.column_stack(
        [np.maximum(first, spans[nearest, 0].min(axis=1)), np.minimum(stop, spans[nearest, 1].max(axis=1))]
    )

"""In an overlap, the noisier or narrower survey counts for less: by frequency, it gives way to the other."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from seisreg.conditioning.cross_spectra import FEWEST_TRACES, REACH
from seisreg.conditioning.matching import Match
from seisreg.conditioning.pilot import predict_at
from seisreg.geometry.positions import gaps
from seisreg.methods.alft.settings import Alft
from seisreg.methods.protocol import Window
from seisreg.signal.mute import apply_mute, live_ranges
from seisreg.signal.spectrum import filtered


def weighted_in_overlaps(window: Window, matches: Sequence[Match], pilot: Alft | None) -> Window:
    """A trace D with the prediction P becomes P + weights (D - passed P), less and less so beyond the overlap."""
    overlaps = [(survey, overlap) for survey, match in enumerate(matches) for overlap in match.overlaps]
    if not overlaps or window.surveys is None or pilot is None:
        return window
    traces, interval = window.traces.copy(), window.axis.interval
    for survey, overlap in overlaps:
        rows, other = np.flatnonzero(window.surveys == survey), window.with_recorded(window.surveys == overlap.other)
        if not len(rows) or len(other.recorded) < FEWEST_TRACES:
            continue
        widths = gaps(other.recorded, window.recorded[rows], pilot.reciprocal) / overlap.reach
        shares = np.interp(widths, (1, REACH), (1, 0)).astype(np.float32)
        rows, shares = rows[shares > 0], shares[shares > 0, None]
        if not len(rows):
            continue
        predicted = predict_at(pilot, other, window.recorded[rows], closely=True)
        weights, passed = np.array(overlap.weights), np.array(overlap.passed)
        hertz, ranges = np.linspace(0, 0.5 / interval, len(weights)), live_ranges(traces[rows])
        apply_mute(predicted, ranges, window.taper)
        change = filtered(predicted, interval, hertz, 1 - weights * passed)
        change -= filtered(traces[rows], interval, hertz, 1 - weights)
        apply_mute(change, ranges)
        traces[rows] += shares * change
    return replace(window, traces=traces)

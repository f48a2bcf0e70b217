"""Times that a trace did not record are missing, and not zeros. They are filled in from the traces that have them."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from seisreg.methods.alft.candidates import settled
from seisreg.methods.alft.settings import Alft6d
from seisreg.methods.protocol import Window
from seisreg.methods.wrap import apply_method, put_mute_back

CUT_SAMPLES = 4  # at the end of a record, which a filter or a static shift has smeared


def with_times_filled(window: Window, reciprocity: bool) -> Window:
    """Return the window with every trace as long as the longest. It takes the events of ALFT to fit a part of one."""
    if window.live is None:
        return window
    whole = np.array([window.live[window.counted, 0].min(), window.live[window.counted, 1].max()])
    is_cut = window.live != whole
    short = np.flatnonzero(is_cut.any(axis=1) & (window.trace_weights() > 0))
    if not len(short):
        return window
    live = window.live + is_cut * [CUT_SAMPLES, -CUT_SAMPLES]
    missing = replace(window, live=live, wanted=window.recorded[short], per_site=1, checks=0)
    sample = np.arange(window.axis.samples)
    missing = replace(missing, traces=window.traces * missing.live_mask())
    filler = settled(Alft6d(picks="events", reciprocity=reciprocity), missing)
    predicted = apply_method(filler, missing).traces
    put_mute_back(predicted, filler, replace(missing, traces=window.traces, live=window.live))
    traces = window.traces.copy()
    gaps = ~missing.live_mask()[short] & (sample >= whole[0]) & (sample < whole[1])
    traces[short] = np.where(gaps, predicted, traces[short])
    return replace(window, traces=traces, live=np.tile(whole, (len(traces), 1)))

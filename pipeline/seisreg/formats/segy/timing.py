"""Whether the time axis that a file states can be believed."""

from __future__ import annotations

import numpy as np

from seisreg.arrays import Array
from seisreg.formats.claims import claims_depth
from seisreg.formats.doubt import Doubt
from seisreg.formats.segy.doubts import unplaced
from seisreg.formats.segy.layout import Layout
from seisreg.formats.segy.options import remedy
from seisreg.formats.segy.words import DEPTH_TRACE_IDS, LAGS, TRACE_WORDS
from seisreg.geometry.positions import Positions

FINEST_FIELD_INTERVAL = 50e-6  # seconds; finer ones are those of sonars and laboratories
COARSEST_IN_MS = 16  # an interval word up to this may well be meant as milliseconds
FASTEST_ARRIVAL = {"m": 8000.0, "ft": 26_000.0}  # a second
FOLLOWS = 0.7  # a correlation of delay with offset above which the delays are no settings of the recorder
FEW_DELAYS = 3  # so few distinct ones may correlate with anything
LEAST_LAG = 0.25  # of a sample; a smaller one is rounding
MOST_CHANGES = 0.1  # of the neighbours in a gather, between which a true delay may change


def timing_doubts(layout: Layout, seen: Array) -> list[Doubt]:
    """Return the doubts about a file's time axis, from the clues of some of its live traces."""
    placed = seen[~unplaced(Positions.from_table(seen["position"]))]
    doubts = _depth_doubts(layout, seen) + _interval_doubts(layout, placed)
    return doubts + _delay_doubts(layout, placed) + _lag_doubts(layout, placed)


def _depth_doubts(layout: Layout, seen: Array) -> list[Doubt]:
    if layout.options.interval_ms:
        return []
    cure = f"The methods need traces in time. If they are in time after all, set {remedy('interval_ms', 'N')}."
    if np.isin(seen["kind"], DEPTH_TRACE_IDS).any():
        return [Doubt(f"{layout.url}: its trace ids say that its traces are in depth. {cure}", stops=True)]
    if line := claims_depth(layout.text):
        return [Doubt(f"{layout.url}: its text header says that its traces are in depth ({line!r}). {cure}", True)]
    return []


def _interval_doubts(layout: Layout, placed: Array) -> list[Doubt]:
    if layout.options.interval_ms or layout.interval > FINEST_FIELD_INTERVAL or not len(placed):
        return []
    stated = round(layout.interval * 1e6)
    end = placed["delay"].max() + layout.samples * layout.interval
    offset = np.median(Positions.from_table(placed["position"]).distance)
    unreached = offset > FASTEST_ARRIVAL[layout.unit] * end
    if not unreached and stated > COARSEST_IN_MS:
        return []
    is_borne_out = offset > 0  # since in milliseconds, every wave would have crossed the spread in the first samples
    fault = f"{layout.url}: its sample interval is {stated} microseconds"
    if unreached:
        fault += f", so its traces end before any wave has crossed an offset of {offset:.0f} {layout.unit}"
    cure = f"If the word is in milliseconds, set {remedy('interval_ms', stated)}; if it is right, {stated / 1000:g}."
    return [Doubt(f"{fault}. {cure}", stops=bool(unreached or not is_borne_out))]


def _varies_within(stations: Array, delays: Array) -> bool:
    """Whether most neighbours in a gather differ in delay, or there are no gathers to tell by."""
    order = np.lexsort(stations.T)
    same_gather = ~np.diff(stations[order], axis=0).any(axis=1)
    return not same_gather.any() or bool(np.mean(np.diff(delays[order])[same_gather] != 0) > MOST_CHANGES)


def _delay_doubts(layout: Layout, placed: Array) -> list[Doubt]:
    """Return a doubt if delays belong to each trace, as picks and statics do, and not to a shot or a node."""
    delays = placed["delay"]
    positions = Positions.from_table(placed["position"])
    if "delay" in layout.options.words or len(np.unique(delays)) <= FEW_DELAYS:
        return []  # the samples will show whether so few are delays
    if not _varies_within(positions.source, delays):
        return []
    follows = bool(np.ptp(positions.distance) and np.corrcoef(delays, positions.distance)[0, 1] > FOLLOWS)
    if not follows and not _varies_within(positions.receiver, delays):
        return []
    manner = "grow with offset, as first-break picks do" if follows else "differ from trace to trace, as statics do"
    text = (
        f"{layout.url}: its delays (bytes 109-110, {1000 * delays.min():g} to {1000 * delays.max():g} ms) {manner}. "
        f"If they are no delays, set {remedy('delay_ms', 0)}; if they are, {remedy('words', {'delay': 109})}."
    )
    return [Doubt(text, stops=True)]


def _lag_doubts(layout: Layout, placed: Array) -> list[Doubt]:
    """Return a doubt if the lag times put the shot at another time than the delay does.

    The two lags lead from the first sample to the shot, and the delay from the shot to the first sample.
    """
    options = layout.options
    named = {layout.place(name)[0] for name in options.words}
    is_decided = options.words.keys() & set(LAGS) or named & {TRACE_WORDS[name][0] for name in LAGS}
    if is_decided or options.delay_ms is not None:
        return []
    lags = placed["lag_a"] + placed["lag_b"]
    # Beside a delay, which counts from the shot, lag B alone only says when the time break was.
    matters = (lags != 0) & ((placed["lag_a"] != 0) | (placed["delay"] == 0))
    contradicts = matters & (np.abs(lags + placed["delay"]) > LEAST_LAG * layout.interval)
    if not contradicts.any():
        return []
    first = placed[contradicts.argmax()]
    values = " and ".join(f"{1000 * first[name]:g}" for name in LAGS)
    said = f"{layout.url}: its lag times A and B (bytes 105-108, {values} ms)"
    positions = Positions.from_table(placed["position"])
    is_junk = _varies_within(positions.source, lags) and _varies_within(positions.receiver, lags)
    if is_junk and len(np.unique(lags)) > FEW_DELAYS:
        return [Doubt(f"{said} differ from trace to trace, as no recorder's do, and are passed over.")]
    text = (
        f"{said} put the first sample {-1000 * lags[contradicts.argmax()]:g} ms after the shot, and its delay "
        f"{1000 * first['delay']:g} ms. To subtract the lags from the delay, set `words: {{lag_a: 105, lag_b: 107}}`; "
        f"to pass them over, {remedy('ignore_words', list(LAGS))}."
    )
    return [Doubt(text, stops=True)]

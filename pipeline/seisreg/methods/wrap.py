"""What is done around every method: mutes and NMO come off before it and go back after it."""

from __future__ import annotations

from dataclasses import replace
from functools import partial, reduce

import numpy as np

from seisreg.arrays import Indices, Samples, batches
from seisreg.geometry.positions import gaps
from seisreg.methods.auto.settings import Auto, BlendPart
from seisreg.methods.dispatch import solve
from seisreg.methods.protocol import Estimate, Method, Window
from seisreg.methods.subwindows import in_own_windows
from seisreg.numerics.threads import on_threads
from seisreg.signal.flattening import Flattening
from seisreg.signal.mute import apply_mute, live_ranges, mutes_at, untaper
from seisreg.signal.records import mutes_within_records
from seisreg.validation.places import Places


def apply_method(method: Method, window: Window) -> Estimate:
    """Return what a method makes of a window, without a mute."""
    if not isinstance(method, Auto):
        return _wrapped(method, method.takes_mutes, window)
    window = method.guided(window)
    parts = [_apply_part(method, part, window) for part in method.blend]
    if len(parts) == 1 and not np.ptp(method.blend[0].weights.values):
        return Estimate(np.multiply(parts[0], np.float32(method.blend[0].weights.mean), out=parts[0]))
    widths = gaps(window.recorded[window.counted], window.wanted, True)
    places = Places(window.wanted.distance, widths, widths)  # no weight asks for more
    weighted = (
        part.weights.applied(traces, window.axis, places) for part, traces in zip(method.blend, parts, strict=True)
    )
    # A check that one part does not reach is not made.
    return Estimate(reduce(np.add, weighted) * np.all([traces.any(axis=1, keepdims=True) for traces in parts], axis=0))


def put_mute_back(traces: Samples, method: Method, window: Window, own: Indices | None = None) -> None:
    """Mute the wanted traces as the recorded ones are. `own` is the recorded trace at each, if all have one."""
    if own is None and window.live is not None:
        ranges = mutes_within_records(window.traces, window.live, window.recorded, window.wanted)
    else:
        ranges = mutes_at(window.traces, window.recorded, window.wanted, own)
    apply_mute(traces, ranges, window.taper if method.takes_mutes else 0.0)


def _apply_part(method: Auto, part: BlendPart, window: Window) -> Samples:
    """Return one part's traces. Where it has no gather, plain interpolation stands in, so the weights add up."""
    window = part.given(window)
    traces = in_own_windows(part.method, window, partial(_wrapped, part.method, True)).traces
    if len(lost := part.method.unreachable(window.recorded[window.counted], window.wanted, window.bin_size)):
        traces[lost] = _wrapped(method.plain_part.method, True, window.for_wanted(lost)).traces
    return traces


def _prepared(window: Window, rows: Indices, takes_mutes: bool) -> Window:
    """Return a copy of these traces, with their mutes as missing samples if the method takes those."""
    window = window.with_recorded(rows)
    if not takes_mutes:
        return window
    live = untaper(window.traces, window.taper)
    if window.live is not None:
        live = live.clip(window.live[:, :1], window.live[:, 1:])
    return replace(window, live=live, taper=0.0)


def without_mutes(window: Window) -> Window:
    return _prepared(window, np.arange(len(window.recorded)), True)


def flattened(window: Window, stretch: float, takes_mutes: bool = False) -> tuple[Window, Flattening]:
    """Return the traces that count with their moveout taken off, which takes a velocity, and the way back.

    They are prepared batch by batch, so that the window is copied only once.
    """
    assert window.velocity is not None
    rows = window.counted
    first, stop = live_ranges(window.traces)[rows].T
    first = np.where(stop, first, window.axis.samples)
    flattening = Flattening.of(window.velocity, window.axis, window.recorded[rows], first, stretch)
    traces = np.empty((len(rows), flattening.flat.samples), np.float32)
    live = np.empty((len(rows), 2), int)
    has_gaps = takes_mutes or window.live is not None

    def fill(batch: slice) -> None:
        part = _prepared(window, rows[batch], takes_mutes)
        traces[batch], live[batch] = flattening.applied(part.traces, part.recorded, part.live_ranges())
        if has_gaps:
            apply_mute(traces[batch], live[batch])

    on_threads(fill, batches(len(rows)), window.threads)
    flat = replace(window.without_samples().with_recorded(rows), traces=traces, axis=flattening.flat)
    return replace(flat, live=live if has_gaps else None, taper=0.0 if takes_mutes else window.taper), flattening


def _wrapped(method: Method, takes_mutes: bool, window: Window) -> Estimate:
    if window.velocity is None or not method.wants_nmo:
        return _finite(method, _prepared(window, window.counted, takes_mutes))
    flat, flattening = flattened(window, method.stretch, takes_mutes)
    estimate = _finite(method, flat)
    volumes = {name: volume[:, flat.axis.place_of(window.axis)] for name, volume in estimate.volumes.items()}
    return replace(estimate, traces=flattening.removed(estimate.traces, window.wanted, window.threads), volumes=volumes)


def _finite(method: Method, window: Window) -> Estimate:
    estimate = solve(method, window)
    if not all(np.isfinite(estimate.traces[batch]).all() for batch in batches(len(estimate.traces))):
        raise FloatingPointError(f"{method.name} gave samples that are not finite")
    return estimate

"""What is done around every method: mutes and NMO come off before it and go back after it."""

from __future__ import annotations

from dataclasses import replace
from functools import partial, reduce

import numpy as np

from seisreg.arrays import Indices, Samples, batches
from seisreg.geometry.positions import gaps
from seisreg.methods.auto.settings import Auto, Part
from seisreg.methods.dispatch import solve
from seisreg.methods.protocol import Estimate, Method, Window
from seisreg.methods.subwindows import in_own_windows
from seisreg.signal.flattening import Flattening
from seisreg.signal.mute import apply_mute, live_ranges, mutes_at, untaper
from seisreg.signal.threads import in_order
from seisreg.validation.places import Places


def apply_method(method: Method, window: Window, own: Indices | None = None, restore_mute: bool = False) -> Estimate:
    """Run a method on a window. `own` gives the recorded trace at each wanted position, if all have one."""
    if own is not None and method.write == "removed":
        # The plain difference also holds what the model never explained, so kept and removed add up to the input.
        kept = apply_method(method.model_copy(update={"write": "kept"}), window, own, restore_mute)
        return replace(kept, traces=window.traces[own] - kept.traces)
    if isinstance(method, Auto):
        estimate = Estimate(apply_parts(method, window)[0])
    else:
        estimate = _wrapped(method, method.takes_mutes, window)
    if restore_mute:
        put_mute_back(estimate.traces, method, window, own)
    return estimate


def put_mute_back(traces: Samples, method: Method, window: Window, own: Indices | None = None) -> None:
    ranges = mutes_at(window.traces, window.recorded, window.wanted, own)
    apply_mute(traces, ranges, window.taper if method.takes_mutes else 0.0)


def apply_parts(method: Auto, window: Window) -> tuple[Samples, list[Samples]]:
    """The blend, and each of its parts alone."""
    window = method.guided(window)
    parts = [apply_member(method, part, window) for part in method.blend]
    if len(parts) == 1 and not np.ptp(method.blend[0].weights.values):
        return parts[0] * np.float32(method.blend[0].weights.mean), parts
    widths = gaps(window.recorded[window.counted], window.wanted, True)
    places = Places(window.wanted.distance, widths, widths)  # no weight asks for more
    weighted = (
        part.weights.applied(traces, window.axis, places) for part, traces in zip(method.blend, parts, strict=True)
    )
    return reduce(np.add, weighted), parts


def apply_member(method: Auto, part: Part, window: Window) -> Samples:
    """Where a method that works within gathers has none, plain interpolation stands in, so that the weights add up."""
    window = part.given(window)
    traces = in_own_windows(part.method, window, partial(_wrapped, part.method, True)).traces
    if len(lost := part.method.unreachable(window.recorded[window.counted], window.wanted, window.bin_size)):
        traces[lost] = _wrapped(method.members[-1].method, True, window.for_wanted(lost)).traces
    return traces


def _prepared(window: Window, rows: Indices, takes_mutes: bool) -> Window:
    """A copy of these traces, with their mutes as missing samples if the method takes those."""
    window = window.with_recorded(rows)
    if not takes_mutes:
        return window
    return replace(window, live=untaper(window.traces, window.taper), taper=0.0)


def without_mutes(window: Window) -> Window:
    return _prepared(window, np.arange(len(window.recorded)), True)


def flattened(window: Window, stretch: float, takes_mutes: bool = False) -> tuple[Window, Flattening]:
    """The traces that count with their moveout taken off, which takes a velocity, and the way back.

    They are prepared batch by batch, so that the window is copied only once.
    """
    assert window.velocity is not None
    rows = window.counted
    first, stop = np.vstack([live_ranges(window.traces[rows[batch]]) for batch in batches(len(rows))]).T
    first = np.where(stop, first, window.axis.samples)
    flattening = Flattening.of(window.velocity, window.axis, window.recorded[rows], first, stretch)
    traces, live = np.empty((len(rows), flattening.flat.samples), np.float32), np.empty((len(rows), 2), int)
    has_gaps = takes_mutes or window.live is not None

    def fill(batch: slice) -> None:
        part = _prepared(window, rows[batch], takes_mutes)
        traces[batch], live[batch] = flattening.applied(part.traces, part.recorded, part.live_ranges())
        if has_gaps:
            apply_mute(traces[batch], live[batch])

    list(in_order(fill, batches(len(rows)), window.threads))
    flat = replace(window.without_samples().with_recorded(rows), traces=traces, axis=flattening.flat)
    return replace(flat, live=live if has_gaps else None, taper=0.0 if takes_mutes else window.taper), flattening


def _wrapped(method: Method, takes_mutes: bool, window: Window) -> Estimate:
    if window.velocity is None or not method.wants_nmo:
        return _finite(method, _prepared(window, window.counted, takes_mutes))
    guided = replace(window, velocity=method.nmo_velocity(window.velocity))
    flat, flattening = flattened(guided, method.stretch, takes_mutes)
    estimate = _finite(method, flat)
    volumes = {name: volume[:, flat.axis.place_of(window.axis)] for name, volume in estimate.volumes.items()}
    return replace(estimate, traces=flattening.removed(estimate.traces, window.wanted), volumes=volumes)


def _finite(method: Method, window: Window) -> Estimate:
    estimate = solve(method, window)
    if not np.isfinite(estimate.traces).all():
        raise FloatingPointError(f"{method.name} gave samples that are not finite")
    return estimate

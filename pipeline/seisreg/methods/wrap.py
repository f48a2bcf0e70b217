"""What is done around every method: mutes and NMO come off before it and go back after it."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from seisreg.arrays import Indices
from seisreg.geometry.velocity import VelocityField
from seisreg.methods.auto.settings import Auto, Part
from seisreg.methods.auto.weights import Places, Weights
from seisreg.methods.dispatch import solve
from seisreg.methods.neighbours.settings import Neighbours
from seisreg.methods.protocol import Estimate, Method, Window
from seisreg.methods.subwindows import in_own_windows
from seisreg.signal.mute import apply_mute, mutes_at, untapered
from seisreg.signal.nmo import apply_nmo, flattened_ranges, remove_nmo, zero_offset_axis


def apply_method(
    method: Method, window: Window, own: Indices | None = None, restore_mute: bool = False, fade: Weights | None = None
) -> Estimate:
    """Run a method on a window. `own` gives the recorded trace at each wanted position, if all have one."""
    if own is not None and method.write == "removed":
        # The plain difference also holds what the model never explained, so kept and removed add up to the input.
        kept = apply_method(method.model_copy(update={"write": "kept"}), window, own, restore_mute, fade)
        return replace(kept, traces=window.traces[own] - kept.traces)
    weights = window.trace_weights()
    counted = window if weights.all() else window.with_recorded(weights > 0)
    if method.takes_mutes:
        counted = without_mutes(counted)
    estimate = _blended(method, counted) if isinstance(method, Auto) else with_nmo(method, counted)
    if not np.isfinite(estimate.traces).all():
        raise FloatingPointError(f"{method.name} gave samples that are not finite")
    if fade:
        places = Places.of(window.recorded, window.wanted)
        estimate = replace(estimate, traces=fade.applied(estimate.traces, window.axis, places))
    if restore_mute:
        ranges = mutes_at(window.traces, window.recorded, window.wanted, own)
        apply_mute(estimate.traces, ranges, window.taper if method.takes_mutes else 0.0)
    return estimate


def _blended(method: Auto, window: Window) -> Estimate:
    if window.velocity is None and method.estimated_velocity:
        times, speeds = np.array(method.estimated_velocity).T
        window = replace(window, velocity=VelocityField.from_picks(times / 1000, speeds))
    traces = np.zeros((len(window.wanted), window.axis.samples), np.float32)
    fit_db, places = None, Places.of(window.recorded, window.wanted)
    for part in method.blend:
        estimate = _part(part, window)
        traces += part.weights.applied(estimate.traces, window.axis, places)
        fit_db = estimate.fit_db if fit_db is None else fit_db
    return Estimate(traces, fit_db=fit_db)


def _part(part: Part, window: Window) -> Estimate:
    """Where a method that works within gathers has none, plain interpolation stands in, so that the weights add up."""
    if not part.flatten:
        window = replace(window, velocity=None)
    estimate = in_own_windows(part.method, window, partial(with_nmo, part.method))
    if len(lost := part.method.unreachable(window.recorded, window.wanted, window.bin_size)):
        plain = Neighbours(gather="offset", reciprocity=part.method.reciprocity)
        estimate.traces[lost] = with_nmo(plain, replace(window, wanted=window.wanted[lost], per_site=1)).traces
    return estimate


def without_mutes(window: Window) -> Window:
    traces, live = untapered(window.traces, window.taper)
    return replace(window, traces=traces, live=live, taper=0.0)


def flattened(window: Window) -> Window:
    """The window with NMO applied, which takes a velocity."""
    axis, velocity, live = window.axis, window.velocity, window.live
    assert velocity is not None
    flat = zero_offset_axis(axis, max(window.recorded.distance.max(), window.wanted.distance.max()), velocity)
    traces = apply_nmo(window.traces, window.recorded, velocity, axis, flat)
    if live is not None:
        live = flattened_ranges(live, window.recorded, velocity, axis, flat)
        apply_mute(traces, live)
    return replace(window, traces=traces, axis=flat, live=live)


def with_nmo(method: Method, window: Window) -> Estimate:
    if window.velocity is None or not method.wants_nmo:
        return solve(method, window)
    velocity = method.nmo_velocity(window.velocity)
    flat = flattened(replace(window, velocity=velocity))
    estimate = solve(method, flat)
    traces = remove_nmo(estimate.traces, window.wanted, velocity, window.axis, flat.axis)
    volumes = {name: volume[:, -window.axis.samples :] for name, volume in estimate.volumes.items()}
    return replace(estimate, traces=traces, volumes=volumes)

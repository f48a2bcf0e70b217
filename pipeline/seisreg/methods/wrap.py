"""What is done around every method: mutes and NMO come off before it and go back after it."""

from __future__ import annotations

from dataclasses import replace
from functools import partial, reduce

import numpy as np

from seisreg.arrays import Indices, Samples
from seisreg.geometry.positions import gaps
from seisreg.methods.auto.settings import Auto, Part
from seisreg.methods.dispatch import solve
from seisreg.methods.protocol import Estimate, Method, Window
from seisreg.methods.subwindows import in_own_windows
from seisreg.signal.flattening import Flattening
from seisreg.signal.mute import apply_mute, live_ranges, mutes_at, untapered
from seisreg.validation.places import Places


def apply_method(method: Method, window: Window, own: Indices | None = None, restore_mute: bool = False) -> Estimate:
    """Run a method on a window. `own` gives the recorded trace at each wanted position, if all have one."""
    if own is not None and method.write == "removed":
        # The plain difference also holds what the model never explained, so kept and removed add up to the input.
        kept = apply_method(method.model_copy(update={"write": "kept"}), window, own, restore_mute)
        return replace(kept, traces=window.traces[own] - kept.traces)
    if isinstance(method, Auto):
        estimate = Estimate(apply_members(method, window, with_plain=False)[0])
    else:
        estimate = with_nmo(method, _counted(method, window))
    if restore_mute:
        put_mute_back(estimate.traces, method, window, own)
    return estimate


def put_mute_back(traces: Samples, method: Method, window: Window, own: Indices | None = None) -> None:
    ranges = mutes_at(window.traces, window.recorded, window.wanted, own)
    apply_mute(traces, ranges, window.taper if method.takes_mutes else 0.0)


def apply_members(method: Auto, window: Window, with_plain: bool = True) -> tuple[Samples, list[Samples]]:
    """The blend, and each of its `members` alone."""
    window, (*parts, plain) = _counted(method, method.guided(window)), method.members
    members = [_member(part, plain, window) for part in [*parts, plain][: len(parts) + with_plain]]
    if len(parts) == 1 and not np.ptp(method.blend[0].weights.values):
        return members[0] * np.float32(method.blend[0].weights.mean), members
    places = Places(
        window.wanted.distance, widths := gaps(window.recorded, window.wanted, True), widths
    )  # no weight asks for more
    weighted = (
        part.weights.applied(traces, window.axis, places) for part, traces in zip(method.blend, members, strict=False)
    )
    return reduce(np.add, weighted), members


def _member(part: Part, plain: Part, window: Window) -> Samples:
    """Where a method that works within gathers has none, plain interpolation stands in, so that the weights add up."""
    window = part.given(window)
    traces = in_own_windows(part.method, window, partial(with_nmo, part.method)).traces
    if len(lost := part.method.unreachable(window.recorded, window.wanted, window.bin_size)):
        traces[lost] = with_nmo(
            plain.method, replace(window, wanted=window.wanted[lost], per_site=1, sentinels=0)
        ).traces
    return traces


def _counted(method: Method, window: Window) -> Window:
    """Without the traces that have no weight, and with mutes as missing samples if the method takes those."""
    weights = window.trace_weights()
    counted = window if weights.all() or not weights.any() else window.with_recorded(weights > 0)
    return without_mutes(counted, in_place=counted is not window) if method.takes_mutes else counted


def without_mutes(window: Window, in_place: bool = False) -> Window:
    traces, live = untapered(window.traces, window.taper, in_place)
    return replace(window, traces=traces, live=live, taper=0.0)


def flattened(window: Window, stretch: float) -> tuple[Window, Flattening]:
    """The window with its moveout taken off, which takes a velocity, and the way back."""
    assert window.velocity is not None
    first = live_ranges(window.traces)
    first = np.where(first[:, 1], first[:, 0], window.axis.samples)
    flattening = Flattening.of(window.velocity, window.axis, window.recorded, first, stretch)
    traces, live = flattening.applied(window.traces, window.recorded, window.live_ranges(), window.threads)
    if window.live is not None:
        apply_mute(traces, live)
    return replace(window, traces=traces, axis=flattening.flat, live=None if window.live is None else live), flattening


def with_nmo(method: Method, window: Window) -> Estimate:
    if window.velocity is None or not method.wants_nmo:
        return _finite(method, window)
    flat, flattening = flattened(replace(window, velocity=method.nmo_velocity(window.velocity)), method.stretch)
    estimate = _finite(method, flat)
    volumes = {name: volume[:, flat.axis.place_of(window.axis)] for name, volume in estimate.volumes.items()}
    return replace(estimate, traces=flattening.removed(estimate.traces, window.wanted), volumes=volumes)


def _finite(method: Method, window: Window) -> Estimate:
    estimate = solve(method, window)
    if not np.isfinite(estimate.traces).all():
        raise FloatingPointError(f"{method.name} gave samples that are not finite")
    return estimate

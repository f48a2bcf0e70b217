"""The moves that the steps and the methods propose to the study. Each proposer sees the first test area's window.

`job` is the job's method. Whatever it sets stays as it is.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from seisreg.arrays import some_rows
from seisreg.conditioning.pilot import pilot_for
from seisreg.leakage.settings import LeakageScales
from seisreg.methods.alft.candidates import is_gather
from seisreg.methods.alft.events.solver import wavelength
from seisreg.methods.alft.settings import PATCH_REACH
from seisreg.methods.auto import candidates
from seisreg.methods.auto.settings import Auto, picked_velocity
from seisreg.methods.families import FAMILIES
from seisreg.methods.protocol import Method, Window
from seisreg.signal.spectrum import SAMPLED_TRACES, dominant_period, highest_frequency
from seisreg.steps.arrivals import FirstArrivals, without_first_arrivals
from seisreg.steps.balance import fit_balance
from seisreg.steps.pipeline import Pipeline
from seisreg.steps.rate import coarsened, coarsening
from seisreg.validation import policy
from seisreg.validation.search import Move
from seisreg.validation.splitters import Geometry
from seisreg.validation.weights import Weights

Picks = tuple[tuple[float, float], ...]  # (ms, velocity)
Moves = list[Move[Pipeline]]
STACK_WAVELENGTH_BINS = 3.0  # as surveys are usually designed


def with_aids(job: Method, start: Pipeline, window: Window) -> Pipeline:
    """Return the pipeline with the steps that ease the method's work, where the data call for them."""
    if not job.fits_events:
        return start
    window = _without_roll(start, window)
    balance = None if job.balance is False else fit_balance(window, always=bool(job.balance))
    apart = job.first_arrivals or (
        _may_split(job, window) and FirstArrivals.of(window).are_direct and not is_gather(window)
    )
    start = start.but(balance=balance, coarsening=coarsening(window))
    return start.with_settings(balance=balance is not None, first_arrivals=bool(apart))


def scanned_velocity(pipeline: Pipeline, window: Window) -> Picks:
    """Return the velocity that best flattens the traces, as the method will have them. A stack shows none."""
    if window.is_stack:
        return ()
    return candidates.estimated_velocity(_as_solved(pipeline, _without_roll(pipeline, window)))


def first_guess(job: Method, start: Pipeline, picks: Picks, window: Window) -> Pipeline:
    """Return the likeliest winner, with no setting left open. It is flattened by the `picks`, if they are plausible."""
    window = _without_roll(start, window)
    guess = _guessed(job, start, window)
    if not picks or is_gather(window):
        return guess
    flat = _guessed(job, start, window, estimated_velocity=picks)
    sides = [one.method.patch_size[0] for one in (flat, guess) if one.method.patch_size]
    return flat if sides[0] <= policy.PLAUSIBLE_PATCH * sides[-1] else guess


def may_estimate_velocity(job: Method) -> bool:
    return isinstance(job, Auto) and job.is_open and not job.estimated_velocity


def pilot_of(pipeline: Pipeline, window: Window) -> Pipeline:
    """Return the pipeline with a pilot for its conditioning."""
    return pipeline.but(pilot=pilot_for(pipeline.method.reciprocity, window))


def geometry_of(lead: Pipeline, window: Window) -> Geometry:
    """Return the window as a splitter sees it, for trials of methods like this one."""
    patch = lead.method.patch_size
    return Geometry(
        recorded=window.recorded,
        wanted=window.wanted,
        is_live=np.asarray(window.traces.any(axis=1)),
        tolerance=policy.TWIN_BINS * min(window.bin_size),
        is_line=window.is_line,
        wavelength=wavelength(window, dominant_period(window.traces)),
        reach=patch and (PATCH_REACH * patch[0], PATCH_REACH * patch[1]),
    )


def flattening(job: Method, current: Pipeline, picks: Picks, window: Window) -> Moves:
    """Return moves to the job's velocity, the scanned `picks`, or none. One that the data confirm is not doubted."""
    assert isinstance(current.method, Auto)
    if window.is_stack:
        return []
    if window.velocity is not None and _agrees(picks, window) and not is_gather(window):
        return []
    ways: dict[str, tuple[Picks, bool]] = {"NMO by an estimated velocity": (picks, True), "no NMO": ((), False)}
    if window.velocity is not None:
        ways["NMO by the job's velocity"] = (), True
    return [
        Move(what, _guessed(job, current, window, flatten, estimated_velocity=picks), is_vital=window.velocity is None)
        for what, (picks, flatten) in ways.items()
        if (picks, flatten) != (current.method.estimated_velocity, current.method.blend[0].flatten)
    ]


def first_arrivals(job: Method, current: Pipeline, window: Window) -> Moves:
    """Return the move to the other way with loud arrivals, unless they are plainly direct and are already apart."""
    if not (_may_split(job, window) and (arrivals := FirstArrivals.of(window)).are_loud):
        return []
    if arrivals.are_direct and current.method.first_arrivals:
        return []
    apart = not current.method.first_arrivals
    what = "first arrivals under their own moveout" if apart else "first arrivals together with the reflections"
    return [Move(what, _guessed(job, current, window, first_arrivals=apart))]


def with_reciprocity(job: Method, current: Pipeline, used: bool, window: Window) -> Pipeline:
    return _guessed(job, current, window, reciprocity=used)


def standard_quality(job: Method, current: Pipeline) -> Moves:
    """Return the move from high quality to standard, which on some data is the better too."""
    if current.method.quality == "standard" or _is_given_blend(job):
        return []
    return [Move("standard quality", current.with_settings(quality="standard"), is_vital=True)]


def variants(job: Method, current: Pipeline, window: Window) -> Moves:
    """Return the settings that the method's own family would try."""
    if _is_given_blend(job) or current.is_blend:
        return []
    given = _opened(job, current.method, window)
    if given.lead.name != current.method.lead.name:
        return []
    found = candidates.variants(given, current.method, _as_solved(current, window))
    return [Move(_difference(method.lead, current.method.lead), current.but(method=method)) for method in found]


def rivals(current: Pipeline, window: Window) -> Moves:
    """Return the other families' methods."""
    assert isinstance(current.method, Auto)
    plain = current.method.changed(first_arrivals=False)
    found = []
    for family in FAMILIES[1:]:
        if family.METHODS[0].within_gathers:  # which has a moveout of its own, and gains nothing from a rough velocity
            found += candidates.of_family(family, plain.changed(estimated_velocity=()), window)
        else:
            found += candidates.of_family(family, plain, window, plain.blend[0].flatten)
    return [Move(one.title, current.but(method=one)) for one in found]


def blended(current: Pipeline, other: Pipeline, weights: Weights) -> Pipeline | None:
    """Return the blend in which another method has these weights, or None if the two cannot run as one."""
    ours = current.method
    theirs = other.method
    if not (isinstance(ours, Auto) and isinstance(theirs, Auto)) or ours.first_arrivals != theirs.first_arrivals:
        return None
    picks = {one.estimated_velocity for one in (ours, theirs) if any(part.flatten for part in one.blend)}
    known = {(part.method.title, part.flatten) for part in ours.blend}
    is_new = (theirs.blend[0].method.title, theirs.blend[0].flatten) not in known  # a variant makes the same errors
    if len(picks) > 1 or len(known) >= policy.MOST_PARTS or not is_new:
        return None
    rest = 1 - np.array(weights.values)  # the earlier parts have these knots too, or are alone
    shares = [(rest * part.weights.values).round(4) for part in ours.blend]
    parts = [
        part.model_copy(update={"weights": weights.with_values(values)})
        for part, values in zip((*ours.blend, *theirs.blend), (*shares, 1 - np.sum(shares, axis=0)), strict=True)
    ]
    return current.with_settings(blend=tuple(parts), estimated_velocity=picks.pop() if picks else ())


def baselines(current: Pipeline, window: Window) -> list[Pipeline]:
    """Return plain interpolation in each kind of gather, under the same NMO."""
    method = current.method
    job = Auto(reciprocity=method.reciprocity, estimated_velocity=getattr(method, "estimated_velocity", ()))
    return [current.but(method=one) for one in candidates.of_family(FAMILIES[-1], job, window)]


def leakage_scales(current: Pipeline, picks: Picks, is_noisy: bool, window: Window) -> LeakageScales | None:
    """Return the scales at which leakage is sought, or None for a single gather, which has no image.

    The `picks` are for a job without a velocity.
    """
    if is_gather(window):
        return None
    window = _as_solved(current, window.with_recorded(some_rows(window.traces, 3 * SAMPLED_TRACES)))
    traces = window.traces
    period = dominant_period(traces)
    if window.is_stack and window.velocity is None:  # one that suits its bins serves
        picks = ((0.0, round(STACK_WAVELENGTH_BINS * max(window.bin_size) / (period * window.axis.interval))),)
    if picks:
        window = replace(window, velocity=picked_velocity(picks))
    if not (length := wavelength(window, period)):
        return None
    dominant_hz = 1 / (period * window.axis.interval)
    return LeakageScales(
        dominant_hz=round(dominant_hz, 1),
        highest_hz=round(highest_frequency(traces, period) / window.axis.interval, 1),
        wavelength=float(f"{length:.3g}"),
        velocity=picks,
        is_noisy=is_noisy,
    )


def notes_on(job: Method, chosen: Pipeline, has_velocity: bool) -> list[str]:
    """Return what a person should know of the steps that were chosen."""
    method = chosen.method
    notes = []
    if isinstance(job, Auto) and isinstance(method, Auto) and job.is_open:
        cause = "The job's velocity predicted withheld traces worse" if has_velocity else "The job has no velocity"
        if method.estimated_velocity != job.estimated_velocity and method.estimated_velocity:
            notes.append(f"{cause}, so one was estimated to flatten by. It is not fit for any other use.")
        elif has_velocity and not method.blend[0].flatten:
            notes.append(f"{cause} than none, so the traces are not flattened.")
    if chosen.balance:
        notes.append("A smooth gain in time and offset levels the traces for the method, and is undone after it.")
    if method.first_arrivals:
        notes.append("First arrivals are reconstructed under their own moveout.")
    return notes


def _may_split(job: Method, window: Window) -> bool:
    is_open = job.fits_events and job.first_arrivals is None and not getattr(job, "needs_nmo", False)
    return is_open and not window.is_stack


def _is_given_blend(job: Method) -> bool:
    return isinstance(job, Auto) and not job.is_open


def _without_roll(pipeline: Pipeline, window: Window) -> Window:
    if not pipeline.condition.ground_roll:
        return window
    return pipeline.with_steps({"ground_roll"}).conditioned(window, weigh_surveys=False)[0]


def _as_solved(pipeline: Pipeline, window: Window) -> Window:
    """Return the window as the method will have it."""
    window = coarsened(window, pipeline.coarsening)
    if pipeline.method.first_arrivals:
        window = without_first_arrivals(window, FirstArrivals.of(window))
    return pipeline.levelled(window)


def _opened(job: Method, current: Method, window: Window, flatten: bool | None = None) -> Method:
    """Return the job's method with what the study has decided beside its settings."""
    decided = {key: getattr(current, key) for key in ("quality", "reciprocity", "balance", "first_arrivals")}
    if not job.is_open:
        return job.changed(**decided)
    assert isinstance(job, Auto) and isinstance(current, Auto)
    if flatten is None:
        flatten = not current.blend or current.blend[0].flatten
    job = job.changed(**decided, estimated_velocity=current.estimated_velocity)
    return candidates.of_family(FAMILIES[0], job, window, flatten)[0]


def _guessed(job: Method, current: Pipeline, window: Window, flatten: bool | None = None, **changes: Any) -> Pipeline:
    """Return the pipeline with these changes, and its method's settings taken from the data anew."""
    current = current.with_settings(**changes)
    method = _opened(job, current.method, window, flatten)
    return current.but(method=candidates.settled(method, _as_solved(current, window)))


def _agrees(picks: Picks, window: Window) -> bool:
    """Return whether two velocities give the window's energy much the same moveout."""
    assert window.velocity
    rows = some_rows(window.traces, SAMPLED_TRACES)
    times = window.axis.times
    place = window.recorded.midpoint[:1]
    power = np.square(window.traces[rows], dtype=float)
    given, found = (
        np.hypot(times, window.recorded.distance[rows, None] / velocity.at(place, times))
        for velocity in (window.velocity, picked_velocity(picks))
    )
    samples = np.rint((given - window.axis.delay) / window.axis.interval).astype(int)
    energy = np.take_along_axis(power, samples.clip(0, len(times) - 1), 1) * (samples < len(times))
    energy *= np.maximum(np.gradient(given, axis=1), 0) if len(times) > 1 else 0
    periods = np.abs(given - found) / (dominant_period(window.traces) * window.axis.interval)
    return bool(np.sum(energy * np.minimum(periods, 2)) <= policy.OTHER_VELOCITY_PERIODS * energy.sum())


def _difference(method: Method, current: Method) -> str:
    """Return, as a job would say it, what a method sets otherwise."""
    changed = {key: value for key, value in method if value is not None and value != getattr(current, key)}
    return ", ".join(f"`{key}: {list(value) if isinstance(value, tuple) else value}`" for key, value in changed.items())

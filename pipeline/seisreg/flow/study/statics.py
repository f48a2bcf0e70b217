"""Statics and gains for the whole survey. Each window solves its own stations, and the client averages them."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from seisreg.arrays import Array, Floats
from seisreg.conditioning.comparison import Match
from seisreg.conditioning.corrections import Corrections, Stations, station_keys
from seisreg.conditioning.pilot import predict_recorded
from seisreg.conditioning.screening import period_of, screen
from seisreg.conditioning.stations import Spread, blind_gain, solve_stations
from seisreg.flow.windows.memory import most_traces
from seisreg.flow.windows.plan import Plan
from seisreg.flow.windows.tiling import Tiling
from seisreg.flow.windows.window import WindowWork, as_window, working_axis
from seisreg.geometry.positions import Positions
from seisreg.methods.alft.settings import PATCH_HALO
from seisreg.methods.protocol import WindowShape
from seisreg.store.conditioned import ENDS, as_stored

# Given a stage's name, a function, what its calls share and their items, it returns their results in order.
Each = Callable[[str, Callable[[Any, Any], Any], Any, Sequence[Any]], list[Any]]

STEPS = "statics", "gains"
MOST_PASSES = 4
SETTLED = 0.15  # a pass that changes the terms by less than this share of their size is the last
PROVED = 0.75  # half of the traces must predict the others' measurements down to this share of their square
LEAST_TRACES = 5  # at a station, in the median; with fewer its term is one trace's noise
HIDDEN_PATTERNS = 6  # a parabola in x and y that both ends share is a shift, a dip, or a curvature with its moveout
PILOT_COPIES = 2  # the pilot makes a trace for each that it reads
LEAST_WINDOW_TRACES = 50
WINDOWS_AT_ONCE = 4096  # whose stations the client holds before it adds them up


@dataclass(frozen=True)
class _Measured:
    keys: list[Array]  # by end
    sums: list[Floats]  # by end, (station, 5): weight, and times that delay and level; traces, and their noise
    proofs: Floats  # (step, 2), as `blind_gain` gives them


def _traces_by_station(recorded: Positions) -> list[Array]:
    """For each end."""
    return [np.unique(station_keys(getattr(recorded, end)), return_counts=True)[1] for end in ENDS]


def fixed_ends(recorded: Positions) -> list[str]:
    """The ends whose stations have enough traces to solve for."""
    counts = _traces_by_station(recorded)
    return [end for end, count in zip(ENDS, counts, strict=True) if np.median(np.repeat(count, count)) >= LEAST_TRACES]


def solve_survey(each: Each, plan: Plan, ends: list[str], demanded: set[str]) -> Plan:
    """The plan with its corrections. Of statics and gains, its recipe keeps those that are demanded or proved."""
    steps = plan.recipe.condition.demanded
    measuring = _measuring(plan)
    works = [WindowWork(n, (), measuring.tiling.name(n)) for n in range(len(measuring.tiling))]
    corrections = Corrections(Stations.none(), Stations.none())
    for turn in range(MOST_PASSES):
        shared = replace(measuring, corrections=corrections), ends, not turn
        total = _Measured([np.empty(0, complex)] * 2, [np.empty((0, 5))] * 2, np.zeros((2, 2)))
        for start in range(0, len(works), WINDOWS_AT_ONCE):
            total = _added([total, *filter(None, each("statics", _measure, shared, works[start:][:WINDOWS_AT_ONCE]))])
        if not turn:
            failed = {
                step for step, (before, after) in zip(STEPS, total.proofs, strict=True) if after >= PROVED * before
            }
            steps -= failed - demanded
        if not steps & set(STEPS) or not any(map(len, total.keys)):
            steps -= set(STEPS)
            return replace(plan, recipe=plan.recipe.using(steps))
        before, corrections = corrections, Corrections(*_averaged(total, steps))
        if _change(before, corrections) < SETTLED:
            break
    return replace(plan, recipe=plan.recipe.using(steps), corrections=as_stored(corrections))


def unresolved(plan: Plan, recorded: Positions) -> float:
    """The error that the long wavelengths of the stations' terms leave among these traces, as a share of their energy.

    Random terms put equal energy into every pattern over the stations, also into those that look like structure.
    """
    pilot, corrections = plan.recipe.pilot, plan.corrections
    assert pilot and pilot.dominant_hz and corrections
    stations = sum(count.sum() ** 2 / np.square(count).sum() for count in _traces_by_station(recorded))
    delay, level = corrections.sizes
    of_a_station = (2 * np.pi * pilot.dominant_hz * delay) ** 2 + (np.log(10) / 20 * level) ** 2
    return float(len(ENDS) ** 2 * of_a_station * HIDDEN_PATTERNS / stations)


def _measuring(plan: Plan) -> Plan:
    """Windows one pilot patch wide that do not overlap, over all the midpoints that the job reads."""
    pilot, grid = plan.recipe.pilot, plan.result.grid
    assert pilot and pilot.patch
    patch = pilot.patch[0] / np.array(grid.bin_size)
    reach = patch + (plan.survey.longest_offset / min(grid.bin_size) if plan.method.domain != "midpoint" else 0)
    low, high = plan.tiling.box(0)[0] - reach, plan.tiling.box(len(plan.tiling) - 1)[1] + reach
    size = np.maximum(((1 - 2 * PATCH_HALO) * patch).astype(int), 1)
    if min(plan.sampling.bins) <= 2:
        size = np.maximum(size, pilot.window_shape(plan.sampling).size)
    room = most_traces(plan) / PILOT_COPIES / plan.sampling.fold  # in bins
    size = np.maximum(np.minimum(size, room if min(plan.sampling.bins) <= 2 else np.sqrt(room)), 1)
    shape = WindowShape((int(size[0]), int(size[1])))
    tiling = Tiling.covering(grid, grid.to_bins(plan.survey.sample()[1]).clip(low, high), shape)
    return replace(plan, recipe=plan.recipe.but(method=pilot), tiling=tiling, preview=None)


def _measure(shared: tuple[Plan, list[str], bool], work: WindowWork) -> _Measured | None:
    plan, ends, with_proof = shared
    pilot, applied = plan.recipe.pilot, plan.corrections
    assert pilot and applied
    rows, recorded = plan.recorded(work.number)
    if len(rows) < LEAST_WINDOW_TRACES:
        return None
    axis = working_axis(plan, plan.survey.longest_offset)
    window = as_window(plan, plan.traces(rows, recorded, axis), recorded, recorded, axis=axis)
    window = screen(window, None, plan.recipe.condition.demanded)[0]
    match = Match.of(window.traces, predict_recorded(pilot, window), period_of(pilot, axis.interval))

    keys, members = zip(
        *(np.unique(station_keys(getattr(recorded, end)), return_inverse=True) for end in ENDS), strict=True
    )
    solved = [end in ends for end in ENDS]
    stations, count = np.array(members) + np.array([[0], [len(keys[0])]]), len(keys[0]) + len(keys[1])
    spread = Spread.of(stations[solved], pilot, window)
    before = np.hstack([applied.source.at(keys[0]), applied.receiver.at(keys[1])])
    measured = match.lags * axis.interval, match.levels_db
    terms = [solve_stations(spread, values, match.weights, old) for values, old in zip(measured, before, strict=True)]
    proofs = [blind_gain(spread, values, match.weights, count) if with_proof else np.zeros(2) for values in measured]

    weights, traces, noise = (
        np.bincount(stations.ravel(), np.tile(values, 2), count)
        for values in (match.weights, np.ones(len(rows)), 10 * np.log10(match.misfits + 1e-6))
    )
    sums = np.column_stack([weights, weights * terms[0], weights * terms[1], traces, noise])
    kept = [slice(None if here else 0) for here in solved]
    return _Measured(
        [values[part] for values, part in zip(keys, kept, strict=True)],
        [values[part] for values, part in zip(np.split(sums, [len(keys[0])]), kept, strict=True)],
        np.array(proofs),
    )


def _added(parts: list[_Measured]) -> _Measured:
    keys: list[Array] = []
    sums: list[Array] = []
    for end in range(len(ENDS)):
        distinct, members = np.unique(np.concatenate([part.keys[end] for part in parts]), return_inverse=True)
        columns = np.vstack([part.sums[end] for part in parts]).T
        keys.append(distinct)
        sums.append(np.column_stack([np.bincount(members, column, len(distinct)) for column in columns]))
    return _Measured(keys, sums, np.sum([part.proofs for part in parts], axis=0))


def _averaged(total: _Measured, steps: set[str]) -> Iterator[Stations]:
    for keys, sums in zip(total.keys, total.sums, strict=True):
        weights, delays, levels, traces, noise = sums.T
        delays, levels = (
            values / (weights + 1e-30) * (step in steps) for step, values in zip(STEPS, (delays, levels), strict=True)
        )
        yield Stations(keys, delays, levels, noise / traces, traces)


def _change(before: Corrections, after: Corrections) -> float:
    """The larger of the two steps' changes, each as a share of its size."""
    pairs = [(getattr(before, end), getattr(after, end)) for end in ENDS]
    old = np.hstack([np.array(earlier.at(later.keys)) for earlier, later in pairs])
    new = np.hstack([np.array([later.delays, later.levels_db]) for _, later in pairs])
    traces = np.concatenate([later.traces for _, later in pairs])
    return float(np.sqrt(((new - old) ** 2 @ traces) / (new**2 @ traces + 1e-300)).max())

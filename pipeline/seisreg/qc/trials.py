"""The two tests of a method against recorded traces: blind prediction, and the way back from the output."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from distributed import Client
from scipy.spatial import cKDTree

from seisreg.arrays import Array, subset
from seisreg.cluster.tasks import each
from seisreg.flow.study.areas import core, owners
from seisreg.flow.trust.checking import checked
from seisreg.flow.trust.recipe import Recipe
from seisreg.flow.windows.plan import Plan
from seisreg.flow.windows.window import WindowWork, as_window, read_window, working_axis
from seisreg.geometry.positions import Positions, nearest_distance
from seisreg.methods.neighbours.settings import Neighbours
from seisreg.methods.protocol import Method, Window
from seisreg.qc.misfit import SHOWN_TRACES, Misfit
from seisreg.qc.reading import flattened, joined, output_in, recorded_in, unflattened
from seisreg.qc.sampling import Withheld
from seisreg.validation.splitters import Geometry

RETURNED_TRACES = 1500  # in a window of the leakage test


def predict(plan: Plan, method: Method, window: Window) -> Array:
    """What a run would give from a window that is conditioned; zeros where the method cannot reach."""
    estimated = np.zeros((len(window.wanted), window.axis.samples), np.float32)
    lost = method.unreachable(window.recorded, window.wanted, window.bin_size)
    if len(window.recorded) and len(reached := np.setdiff1d(np.arange(len(estimated)), lost)):
        window = replace(window, wanted=window.wanted[reached])
        recipe = plan.recipe if method == plan.method else Recipe(method=method)
        places = window.places(method.reciprocal)
        found = checked(recipe.with_settings(write="kept"), window, places, plan.live.restore_mute, lost[:0], lost[:0])
        estimated[reached] = found.estimate.traces
    return estimated[:, window.axis.place_of(plan.result.axis)]


def _reached(plan: Plan, method: Method, known: Positions, wanted: Positions) -> Array:
    if not len(known) or not len(wanted):
        return np.empty(0, int)
    grid = plan.result.grid
    lost = method.unreachable(known.mapped(grid.to_local), wanted.mapped(grid.to_local), grid.bin_size)
    return np.setdiff1d(np.arange(len(wanted)), lost)


def _works(plan: Plan, windows: Sequence[int]) -> list[WindowWork]:
    return [WindowWork(window, (), plan.tiling.name(window)) for window in windows]


def hold_out(client: Client, plan: Plan, methods: Sequence[Method], withheld: Withheld) -> list[Misfit]:
    """For each method, the misfit of all withheld traces, each predicted in the plan's window that owns it."""
    windows, counts = np.unique(owners(plan, withheld.positions), return_counts=True)
    fullest = np.argsort(-counts, kind="stable")
    shown = windows[fullest[: np.searchsorted(np.cumsum(counts[fullest]), SHOWN_TRACES / 2) + 1]].tolist()
    shared = plan, methods, withheld, shown
    parts = each(client, "hold-out", _hold_out, shared, _works(plan, windows.tolist()))
    return [Misfit.total(misfits) for misfits in zip(*parts, strict=True)]


def _hold_out(shared: tuple[Plan, Sequence[Method], Withheld, list[int]], work: WindowWork) -> list[Misfit]:
    plan, methods, withheld, shown = shared
    here = owners(plan, withheld.positions) == work.number
    rows, recorded = plan.recorded(work.number, also=withheld.rows[here])
    window = read_window(plan, rows, recorded, recorded, working_axis(plan, recorded.distance.max()))
    is_live = np.asarray(window.traces.any(axis=1))
    (split,) = withheld.splits(Geometry(recorded, withheld.positions[here], is_live, withheld.tolerance))
    # Removed ground roll is no error, so the truth is conditioned too, as the study's is.
    fitted, truth, clear = plan.recipe.conditioned_blind(window, split)
    seen = replace(fitted.applied(plan.recipe.condition.demanded), wanted=truth.recorded)
    written = window.axis.place_of(plan.result.axis)
    traces = truth.traces[:, written]
    factors = plan.recipe.score_factors(traces, truth.recorded.distance, plan.result.axis, truth.trace_weights() > 0)
    return [
        Misfit.of(
            recorded[split.probes], traces, predict(plan, one, seen), factors * clear[:, written], work.number in shown
        )
        for one in methods
    ]


def leakage(client: Client, plan: Plan, windows: Sequence[int]) -> Misfit | None:
    """Recorded traces against those rebuilt from the finished output alone; None, if it reaches none of them."""
    parts = [part for part in each(client, "leakage", _leakage, plan, _works(plan, windows)) if part]
    return Misfit.total(parts) if parts else None


def _leakage(plan: Plan, work: WindowWork) -> Misfit | None:
    domain, axis, grid = plan.method.domain, plan.result.axis, plan.result.grid
    recorded, truth = joined(recorded_in(plan, core(plan.tiling, work.number), domain), axis.samples)
    known, traces = joined(output_in(plan, plan.tiling.box(work.number, with_halo=True), domain), axis.samples)
    if not len(known) or not len(recorded):
        return None
    ways: list[Method]
    if plan.result.record.target_kind == "input":  # the output is there already, and is only looked up
        covered, ways = nearest_distance(known, recorded, False) == 0, []
    else:
        beside = cKDTree(grid.to_bins(known.midpoint)).query(grid.to_bins(recorded.midpoint), p=np.inf)[0] <= 1
        covered = beside & within_offsets(recorded, known.distance.min(), known.distance.max())
        # Whatever any way back recovers is in the output. A coarse target can alias a transform, but no mean.
        ways = [plan.method, Neighbours(reciprocity=plan.method.reciprocal)]
    rows = np.intersect1d(np.flatnonzero(covered), _reached(plan, plan.method, known, recorded))
    if not len(rows):
        return None
    rows = np.sort(rows[subset(len(rows), RETURNED_TRACES)])
    recorded, truth = recorded[rows], truth[rows]
    if plan.nmo.left_on:  # what NMO moves off the output's time axis was given up on purpose
        truth = unflattened(plan, recorded, flattened(plan, recorded, truth))
    estimates = [predict(plan, way, as_window(plan, traces, known, recorded)) for way in ways]
    estimates = estimates or [traces[cKDTree(known.table).query(recorded.table)[1]]]
    factors = plan.recipe.score_factors(truth, recorded.distance, axis)
    return max(
        (Misfit.of(recorded, truth, found, factors, shown=True) for found in estimates), key=lambda misfit: misfit.q_db
    )


def within_offsets(positions: Positions, shortest: float, longest: float) -> Array:
    """Which traces lie in the output's range of offsets: it was never meant to hold the others."""
    slack = max(0.1 * longest - (longest - shortest) / 2, 0.01) if np.isfinite(longest) else 0  # a lone class has width
    return (positions.distance >= shortest - slack) & (positions.distance <= longest + slack)

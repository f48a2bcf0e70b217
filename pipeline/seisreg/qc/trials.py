"""The blind prediction of withheld traces."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from distributed import Client

from seisreg.arrays import Array
from seisreg.cluster.tasks import each
from seisreg.flow.study.areas import owners
from seisreg.flow.trust.checking import checked
from seisreg.flow.trust.recipe import Recipe
from seisreg.flow.windows.plan import Plan
from seisreg.flow.windows.window import WindowWork, read_window, working_axis
from seisreg.methods.protocol import Method, Window
from seisreg.qc.misfit import SHOWN_TRACES, Misfit
from seisreg.qc.sampling import Withheld
from seisreg.validation.splitters import Geometry


def predict(plan: Plan, method: Method, window: Window) -> Array:
    """Return what a run would give from a conditioned window, with zeros where the method cannot reach."""
    estimated = np.zeros((len(window.wanted), window.axis.samples), np.float32)
    lost = method.unreachable(window.recorded, window.wanted, window.bin_size)
    if len(window.recorded) and len(reached := np.setdiff1d(np.arange(len(estimated)), lost)):
        window = replace(window, wanted=window.wanted[reached])
        recipe = plan.recipe if method == plan.method else Recipe(method=method)
        places = window.places(method.reciprocal)
        found = checked(recipe.with_settings(write="kept"), window, places, plan.live.restore_mute, lost[:0], lost[:0])
        estimated[reached] = found.estimate.traces
    return estimated[:, window.axis.place_of(plan.result.axis)]


def hold_out(client: Client, plan: Plan, methods: Sequence[Method], withheld: Withheld) -> list[Misfit]:
    """Return each method's misfit of all withheld traces, each predicted in the plan's window that owns it."""
    windows, counts = np.unique(owners(plan, withheld.positions), return_counts=True)
    fullest = np.argsort(-counts, kind="stable")
    shown = windows[fullest[: np.searchsorted(np.cumsum(counts[fullest]), SHOWN_TRACES / 2) + 1]].tolist()
    shared = plan, methods, withheld, shown
    works = [WindowWork(window, (), plan.tiling.name(window)) for window in windows.tolist()]
    parts = each(client, "hold-out", _hold_out, shared, works)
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

"""The two tests of a method against recorded traces: blind prediction, and the way back from the output."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from distributed import Client

from seisreg.engine.plan import Plan
from seisreg.engine.tasks import each
from seisreg.engine.window import WindowWork, as_window
from seisreg.geometry.positions import Array, Positions
from seisreg.methods.protocol import Method
from seisreg.methods.wrap import apply_method
from seisreg.qc.baseline import InverseDistance
from seisreg.qc.misfit import SHOWN_TRACES, Misfit
from seisreg.qc.reading import joined, output_in, recorded_in
from seisreg.qc.sampling import Withheld, core, owners

RETURNED_TRACES = 1500  # in a window of the leakage test


def predict(plan: Plan, method: Method, known: Positions, traces: Array, wanted: Positions) -> Array:
    """What a run would give at the wanted positions; zeros where the method cannot reach."""
    estimated = np.zeros((len(wanted), traces.shape[1]), np.float32)
    if reached := _reached(plan, method, known, wanted).tolist():
        window = as_window(plan, traces, known, wanted[np.array(reached)])
        estimated[reached] = apply_method(method.model_copy(update={"write": "kept"}), window).traces
    if not np.isfinite(estimated).all():
        raise FloatingPointError(f"{method.name} gave samples that are not finite")
    return estimated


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
    rows, recorded = plan.recorded(work.number)
    seen, here = ~withheld.hides(recorded), owners(plan, withheld.positions) == work.number
    known, wanted = recorded[seen], withheld.positions[here]
    traces, truth = plan.survey.amplitudes(rows[seen]), plan.survey.amplitudes(withheld.rows[here])
    return [
        Misfit.of(wanted, truth, predict(plan, method, known, traces, wanted), work.number in shown)
        for method in methods
    ]


def leakage(client: Client, plan: Plan, windows: Sequence[int]) -> Misfit | None:
    """Recorded traces against those rebuilt from the finished output alone; None, if it reaches none of them."""
    parts = [part for part in each(client, "leakage", _leakage, plan, _works(plan, windows)) if part]
    return Misfit.total(parts) if parts else None


def _leakage(plan: Plan, work: WindowWork) -> Misfit | None:
    domain, samples, box = plan.method.domain, plan.result.axis.samples, core(plan.tiling, work.number)
    recorded, truth = joined(recorded_in(plan, box, domain), samples)
    known, traces = joined(
        output_in(plan, box if plan.in_place else plan.tiling.box(work.number, True), domain), samples
    )
    if not len(known):
        return None
    if plan.in_place and len(known) == len(recorded):  # the output is there already
        return Misfit.of(recorded, truth, traces, shown=True)
    rows = _reached(plan, plan.method, known, recorded)
    rows = rows[within_offsets(recorded[rows], known.distance.min(), known.distance.max())]
    if not len(rows):
        return None
    rows = np.sort(np.random.default_rng(0).permutation(rows)[:RETURNED_TRACES])
    recorded, truth = recorded[rows], truth[rows]
    # Whatever any way back recovers is in the output. A few regular azimuths can alias a transform, but not a mean.
    ways = plan.method, InverseDistance(reciprocity=plan.method.reciprocity)
    misfits = (Misfit.of(recorded, truth, predict(plan, way, known, traces, recorded), shown=True) for way in ways)
    return max(misfits, key=lambda misfit: misfit.q_db)


def within_offsets(positions: Positions, shortest: float, longest: float) -> Array:
    """Which traces lie in the output's range of offsets: it was never meant to hold the others."""
    slack = max(0.1 * longest - (longest - shortest) / 2, 0.01) if np.isfinite(longest) else 0  # a lone class has width
    return (positions.distance >= shortest - slack) & (positions.distance <= longest + slack)

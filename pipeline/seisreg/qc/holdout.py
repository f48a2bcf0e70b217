"""The blind test: which windows are tested, which of their traces are withheld, and how well those are predicted."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple

import numpy as np
from distributed import Client
from scipy.spatial import cKDTree

from seisreg.arrays import Array, Indices
from seisreg.cluster.tasks import each
from seisreg.cluster.workers import threads_for_each
from seisreg.errors import UserError
from seisreg.flow.study.areas import core, owners, spread_windows
from seisreg.flow.trust.checking import checked
from seisreg.flow.trust.recipe import Recipe
from seisreg.flow.windows.plan import Plan
from seisreg.flow.windows.window import WindowWork, read_window, working_axis
from seisreg.geometry.positions import Positions
from seisreg.methods.protocol import Method, Window
from seisreg.qc.reading import inside
from seisreg.signal.axis import TimeAxis
from seisreg.validation import scoring
from seisreg.validation.policy import TWIN_BINS
from seisreg.validation.splits import Split, twins
from seisreg.validation.splitters import Geometry

Withhold = Literal["traces", "shots"]
TESTED_SHARE = 0.1  # of the traces or the shots
MOST_WINDOWS = 32
ENOUGH_TRACES = 3000  # in the tested windows together
SHOWN_TRACES = 120
CLASSES = 8  # of offset
SECTOR_DEGREES = 30
BANDS = 25  # of time, and of frequency
SILENT = 1e-5  # a class with less than this share of the energy has no score


@dataclass(frozen=True)
class Withheld:
    """The splitter of `qc`: traces or shots drawn at random. Those that are scored come by rising row of the survey."""

    rows: Indices
    positions: Positions
    shots: Array  # the map positions of shots withheld whole
    tolerance: float

    def splits(self, geometry: Geometry) -> list[Split]:
        """Return the split of traces at map positions that scores the wanted ones. Their twins are hidden too."""
        recorded = geometry.recorded
        hidden = twins(self.positions, recorded, self.tolerance)
        if len(self.shots):
            hidden |= cKDTree(self.shots).query(recorded.source)[0] <= self.tolerance
        return [Split(hidden, recorded.tree.query(geometry.wanted.table)[1])]


def choose(plan: Plan, withhold: Withhold, windows: int | None, seed: int) -> tuple[list[int], Withheld]:
    """Return the windows to test, and a random tenth of the traces, or of the shots, in their cores."""
    least = windows or int(np.clip(len(plan.tiling) // 20, min(-(-len(plan.tiling) // 3), 3), MOST_WINDOWS))
    found: dict[int, tuple[Array, Array]] = {}
    for window in spread_windows(plan):
        rows, positions = plan.recorded(window)
        if (kept := inside(plan, positions, core(plan.tiling, window), plan.method.domain)).any():
            found[window] = rows[kept], positions.table[kept]
        enough = sum(len(rows) for rows, _ in found.values()) >= ENOUGH_TRACES or len(found) >= MOST_WINDOWS
        if len(found) >= least and (windows or enough):
            break
    name = plan.survey.folder.url
    if not found:
        raise UserError(f"{name}: no recorded trace lies in the target's area. Check the grid and the target.")
    rows, table = (np.concatenate(column) for column in zip(*found.values(), strict=True))
    positions = Positions.from_table(table[np.argsort(rows)])
    rows = np.sort(rows)
    tolerance = TWIN_BINS * min(plan.result.grid.bin_size)
    random = np.random.default_rng(seed)
    shots, unit = np.unique(positions.source, axis=0, return_inverse=True)
    unit = unit.ravel() if withhold == "shots" else np.arange(len(rows))
    count = int(unit.max()) + 1
    if count < 2:
        remedy = "Withhold traces instead." if len(rows) > 1 else "There is nothing to test."
        raise UserError(f"{name}: the tested windows hold a single {withhold[:-1]}, so none can be withheld. {remedy}")
    taken = random.permutation(count)[: max(round(TESTED_SHARE * count), 1)]
    scored = np.isin(unit, taken)
    withheld = Withheld(rows[scored], positions[scored], shots[taken if withhold == "shots" else []], tolerance)
    tested = set(owners(plan, withheld.positions).tolist())
    return [window for window in found if window in tested], withheld


class Example(NamedTuple):
    """Some of the traces themselves, by rising offset."""

    offsets: Array
    recorded: Array
    estimated: Array

    @classmethod
    def of(cls, offsets: Array, recorded: Array, estimated: Array, most: int) -> Example:
        rows = np.argsort(offsets, kind="stable")[:: -(-len(offsets) // SHOWN_TRACES)][:most]
        return cls(offsets[rows], recorded[rows], estimated[rows])


@dataclass(frozen=True)
class Misfit:
    """How far estimated traces are from recorded ones, as energies that add up from window to window.

    Each array of energies has two rows: the recorded traces', and the error's.
    """

    positions: Positions
    by_trace: Array
    by_time: Array
    by_frequency: Array
    example: Example

    @classmethod
    def of(cls, positions: Positions, recorded: Array, estimated: Array, factors: Array, shown: bool) -> Misfit:
        """Return the misfit of these traces. `factors` are those of `scoring.sample_factors`."""
        pair = np.stack([recorded, recorded - estimated]) * factors.astype(float)
        energy = pair**2
        spectra = np.abs(np.fft.rfft(pair)) ** 2
        example = Example.of(positions.distance, recorded, estimated, SHOWN_TRACES * shown)
        return cls(positions, energy.sum(axis=2), energy.sum(axis=1), spectra.sum(axis=1), example)

    @classmethod
    def total(cls, parts: Sequence[Misfit]) -> Misfit:
        offsets, recorded, estimated = map(np.concatenate, zip(*(part.example for part in parts), strict=True))
        return cls(
            Positions.from_table(np.vstack([part.positions.table for part in parts])),
            np.hstack([part.by_trace for part in parts]),
            np.sum([part.by_time for part in parts], axis=0),
            np.sum([part.by_frequency for part in parts], axis=0),
            Example.of(offsets, recorded, estimated, SHOWN_TRACES),
        )

    @property
    def q_db(self) -> float:
        return decibels(self.by_trace)

    def breakdown(self, axis: TimeAxis) -> dict[str, list[dict[str, Any]]]:
        """Return Q in classes of offset, azimuth, frequency and time."""
        offsets = self.positions.distance
        frequencies = np.fft.rfftfreq(axis.samples, axis.interval)
        cumulative = np.cumsum(self.by_frequency[0])
        highest = frequencies[np.searchsorted(cumulative, 0.9999 * cumulative[-1])]
        sectors = np.arange(0.0, 361, SECTOR_DEGREES)
        return {
            "by_offset": _classes(self.by_trace, offsets, np.linspace(offsets.min(), offsets.max(), CLASSES + 1)),
            "by_azimuth": _classes(self.by_trace, self.positions.azimuth.round(6) % 360, sectors),
            "by_frequency": _classes(self.by_frequency, frequencies, np.linspace(0, highest, BANDS + 1)),
            "by_time": _classes(self.by_time, axis.times, np.linspace(axis.times[0], axis.times[-1], BANDS + 1)),
        }


def decibels(energies: Array) -> float:
    """Return Q from the two rows of energies."""
    return round(scoring.decibels(*energies.sum(axis=1)), 2)


def _classes(energies: Array, values: Array, edges: Array) -> list[dict[str, Any]]:
    member = np.where(values <= edges[-1], np.searchsorted(edges[1:-1], values, side="right"), -1)
    return [
        {"from": round(float(edges[n]), 4), "to": round(float(edges[n + 1]), 4), "q_db": decibels(part)}
        for n in range(len(edges) - 1)
        if (part := energies[:, member == n])[0].sum() > SILENT * energies[0].sum()
    ]


def _predicted(plan: Plan, method: Method, window: Window) -> Array:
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
    threads = threads_for_each(client, len(windows))
    works = [WindowWork(window, (), plan.tiling.name(window), threads) for window in windows.tolist()]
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
    seen = replace(fitted.applied(plan.recipe.condition.demanded), wanted=truth.recorded, threads=work.threads)
    written = window.axis.place_of(plan.result.axis)
    traces = truth.traces[:, written]
    factors = plan.recipe.score_factors(traces, truth.recorded.distance, plan.result.axis, truth.trace_weights() > 0)
    factors = factors * clear[:, written]
    estimates = (_predicted(plan, method, seen) for method in methods)
    return [Misfit.of(recorded[split.probes], traces, one, factors, work.number in shown) for one in estimates]

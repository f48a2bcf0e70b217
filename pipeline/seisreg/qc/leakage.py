"""The leakage of a job and its section of a line, from a run on a bounded area within one task. Nothing is written."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from seisreg.arrays import Array, Floats, Indices, Points, Samples
from seisreg.flow.study.areas import owners
from seisreg.flow.windows.blend import blend_sites
from seisreg.flow.windows.plan import Plan
from seisreg.flow.windows.returning import blended_residuals, imaging_velocity
from seisreg.flow.windows.window import as_written, estimate_window, read_window, working_axis
from seisreg.geometry.grid import Grid
from seisreg.geometry.positions import Positions
from seisreg.leakage.measure import LeakedPower, measured
from seisreg.leakage.returning import returned
from seisreg.qc.image.scene import Box, Scene
from seisreg.qc.image.summing import gathers_in, gathers_of, stacked
from seisreg.qc.reading import find, inside, unflattened
from seisreg.steps.moves import leakage_scales, scanned_velocity
from seisreg.validation.policy import BEST_DB
from seisreg.validation.scoring import decibels

SIDE_WAVELENGTHS = {False: 12.0, True: 40.0}  # of the area, by whether on a line: room for a diffraction to focus
MOST_WINDOWS = 16  # that are solved; a method that works within shots would need those of a far larger area
Pieces = list[dict[str, Array]]


@dataclass(frozen=True)
class Leakage:
    """Amplitudes are envelopes of a migration, as shares of the usual one of the recorded reflections at that time."""

    q_db: float  # the recorded reflections' energy over the leaked
    area: Box
    greatest: Floats  # (y, x): the leaked amplitude at each bin's worst time; NaN without traces
    line: Box  # through the worst place
    times: Floats
    recorded: Floats  # (bin, time) of the line
    leaked: Floats
    inline: int  # of the worst place
    crossline: int
    time: float

    @classmethod
    def of(cls, power: LeakedPower, area: Box, grid: Grid) -> Leakage | None:
        """Return it at the centres of the area's bins. None, if no reflection was recorded there."""
        places = (grid.to_local(grid.from_bins(area.bins)) - power.origin) / power.step
        x, y = np.rint(places).astype(int).clip(0, np.array(power.covered.shape) - 1).T
        recorded, leaked = (values[x, y].reshape(*area.shape, -1) for values in (power.recorded, power.leaked))
        if not recorded.sum() > 0:
            return None
        row, column, sample = np.unravel_index(leaked.argmax(), leaked.shape)
        worst = np.array([area.columns[column], area.rows[row]] if leaked.any() else area.edges.mean(axis=0))
        line = area.line_through(worst)
        (inline,), (crossline,) = grid.numbers(grid.from_bins(worst[None]))
        return cls(
            q_db=round(min(decibels(recorded.sum(), leaked.sum()), BEST_DB), 2),
            area=area,
            greatest=np.where(power.covered[x, y].reshape(area.shape), np.sqrt(leaked.max(axis=2)), np.nan),
            line=line,
            times=power.times,
            recorded=np.sqrt(np.concatenate(recorded[line.within(area)]).clip(0)),
            leaked=np.sqrt(np.concatenate(leaked[line.within(area)])),
            inline=int(inline),
            crossline=int(crossline),
            time=float(power.times[sample]),
        )

    @property
    def worst(self) -> float:
        """The greatest leaked amplitude."""
        return float(self.leaked.max())

    def scores(self, grid: Grid) -> dict[str, Any]:
        """Return its part of the JSON."""
        place = {"inline": self.inline, "crossline": self.crossline, "time_ms": round(1000 * self.time)}
        return {
            "worst_percent": round(100 * self.worst, 1),
            "worst_place": place if self.worst else None,
            **self.area.numbers(grid),
        }


@dataclass(frozen=True)
class Focus:
    """The place that is looked at closely, which the job and its rivals share."""

    scene: Scene
    window: int  # of the job, whose traces show the wavelength
    middle: Points  # in bin coordinates
    area: Box | None = None  # once the job has chosen it
    threads: int = 1  # of a task that works there


@dataclass(frozen=True)
class LocalRun:
    area: Box
    line: Box
    leakage: Leakage | None
    recorded: Array  # (bin, time): the stack of the line, NaN in a bin without traces
    section: Array  # the same of what the job writes


def run_locally(shared: tuple[Focus, Plan], _: str) -> LocalRun | None:
    """Return what a run of this plan gives around the middle. None for a single gather, which has no image."""
    focus, plan = shared
    returns_leakage = plan.tiles is not None
    if not (sought := _seeking_leakage(focus, plan)):
        return None
    plan = sought
    area = focus.area or _area(focus, plan)
    line = area.line_through(focus.middle)
    pieces, parts = _solved(plan, area, line, focus)
    rows, residuals = blended_residuals(parts)
    if plan.vintages:  # the base stands for all
        is_base = plan.survey.members(rows) == 0
        rows = rows[is_base]
        residuals = residuals[is_base]
    if not len(rows):
        return None
    sites = np.unique(np.concatenate([piece["sites"] for piece in pieces]))
    wanted = plan.result.binned.positions(sites) if plan.result.binned else plan.listed_positions(sites)
    given_back = _give_back(plan, rows, residuals, sites, wanted) if returns_leakage else []
    section = _section(focus.scene, plan, line, wanted, blend_sites(plan, sites, pieces, given_back)[0])
    recorded = stacked(focus.scene, gathers_in(focus.scene, "input", line), line).reshape(len(line), -1)
    return LocalRun(area, line, _leakage(plan, area, rows, residuals), recorded, section)


def _seeking_leakage(focus: Focus, plan: Plan) -> Plan | None:
    """Return the plan with windows that leave their residuals, as they do where leakage is returned."""
    if plan.tiles:
        return plan
    rows, recorded = focus.scene.plan.recorded(focus.window)
    window = read_window(plan, rows, recorded, recorded, working_axis(plan, plan.survey.longest_offset))
    picks = () if plan.velocity else scanned_velocity(plan.recipe, window)
    if not (scales := leakage_scales(plan.recipe, picks, True, window)):
        return None
    return replace(plan.following(plan.recipe.but(leakage=scales)), tiling=plan.tiling)


def _area(focus: Focus, plan: Plan) -> Box:
    """Return bins around the middle, and no more than a tile of leakage holds, which fits a worker."""
    assert plan.recipe.leakage and plan.tiles
    tiles = plan.tiles.tiling
    in_tile = np.ptp(tiles.box(int(tiles.owners(focus.middle[None])[0]), with_halo=True), axis=0)
    side = SIDE_WAVELENGTHS[plan.sampling.is_line] * plan.recipe.leakage.wavelength
    return focus.scene.whole.around(focus.middle, np.minimum(side / np.array(plan.result.grid.bin_size), in_tile))


def _solved(plan: Plan, area: Box, line: Box, focus: Focus) -> tuple[Pieces, Pieces]:
    """Return each window's piece of the line, and its residuals in the area."""
    rows, recorded = find(plan, "input", area.edges)
    windows, members = np.unique(owners(plan, recorded), return_inverse=True)
    away = np.hypot(*(plan.result.grid.to_bins(recorded.midpoint) - focus.middle).T)
    nearest = np.argsort(np.bincount(members, away) / np.bincount(members), kind="stable")[:MOST_WINDOWS]
    pieces = []
    parts = []
    for window in np.sort(windows[nearest]).tolist():
        solved = estimate_window(plan, window, focus.threads)
        on_line = inside(plan, plan.wanted(window)[2][:: plan.result.per_site], line.edges, "midpoint")
        pieces.append({name: values[on_line] for name, values in solved.arrays.items()})
        in_area = np.isin(solved.residuals["rows"], rows)
        parts.append({name: values[in_area] for name, values in solved.residuals.items()})
    return pieces, parts


def _give_back(plan: Plan, rows: Indices, residuals: Samples, sites: Indices, wanted: Positions) -> Pieces:
    """Return the line's piece of what comes back, and take the same out of the residuals."""
    assert plan.recipe.leakage
    to_local = plan.result.grid.to_local
    recorded = plan.survey.positions(rows).mapped(to_local)
    both = Positions.from_table(np.vstack([recorded.table, wanted.mapped(to_local).table]))
    axis = working_axis(plan, plan.survey.longest_offset)
    traces = returned(plan.recipe.leakage, residuals, recorded, both, axis, imaging_velocity(plan), bool(plan.vintages))
    if traces is None:
        return []
    residuals -= traces[: len(rows)] * (residuals != 0)
    if not len(sites):
        return []
    return [{"sites": sites, "amplitude": as_written(plan, traces[len(rows) :], both[len(rows) :], axis)}]


def _section(scene: Scene, plan: Plan, line: Box, wanted: Positions, arrays: dict[str, Array]) -> Array:
    """Return (bin, time): the stack of a line's blended traces."""
    kept = arrays["live"].ravel() & scene.offsets.holds(wanted.distance)
    traces = arrays["amplitude"].reshape(-1, plan.result.axis.samples)[kept]
    if plan.nmo.left_on and kept.any():
        traces = unflattened(plan, wanted[kept], traces)
    batches = [gathers_of(scene, wanted[kept], traces)] if kept.any() else []
    return stacked(scene, batches, line).reshape(len(line), -1)


def _leakage(plan: Plan, area: Box, rows: Indices, residuals: Samples) -> Leakage | None:
    assert plan.recipe.leakage
    grid = plan.result.grid
    positions = plan.survey.positions(rows)
    axis = working_axis(plan, plan.survey.longest_offset)
    traces = plan.traces(rows, positions, axis)
    power = measured(
        plan.recipe.leakage, traces, residuals, positions.mapped(grid.to_local), axis, imaging_velocity(plan)
    )
    return Leakage.of(power.between(*plan.result.axis.times[[0, -1]]), area, grid) if power else None

"""Statics and gains for the whole survey. Each window solves its own stations, and the client averages them."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from seisreg.arrays import Array, Floats
from seisreg.cluster.tasks import Each
from seisreg.conditioning.corrections import Corrections, Stations, station_keys
from seisreg.conditioning.pilot import period_of, predict_recorded
from seisreg.conditioning.screening import without_pilot
from seisreg.conditioning.stations import Spread, blind_squares, solve_stations
from seisreg.conditioning.steps import STATION_STEPS, Piloted
from seisreg.flow.study.troubles import Troubles, in_cells, read_cell
from seisreg.flow.windows.plan import Plan
from seisreg.flow.windows.window import WindowWork
from seisreg.geometry.positions import Positions
from seisreg.store.conditioned import ENDS, as_stored
from seisreg.validation.scoring import Score
from seisreg.validation.search import margin
from seisreg.validation.splits import FEWEST
from seisreg.validation.trust import POOR_DB

CELLS_AT_ONCE = 4096  # whose findings the client holds before it adds them up
MOST_PASSES = 4
SETTLED = 0.15  # a pass that changes the terms by less than this share of their size is the last
HIDDEN_PATTERNS = 6  # a parabola in x and y that both ends share is a shift, a dip, or a curvature with its moveout
NAMES = [step.name for step in STATION_STEPS]


@dataclass(frozen=True)
class _Question:
    plan: Plan
    ends: list[str]
    with_proof: bool
    needs_symptom: bool


@dataclass(frozen=True)
class _Measured:
    keys: list[Array]  # by end
    sums: list[Floats]  # by end, (station, 5): weight, and times that delay and level; traces, and their noise
    proofs: Floats  # (step, 2, group), as `blind_squares` gives them


def _traces_by_station(recorded: Positions) -> list[Array]:
    """For each end."""
    return [np.unique(station_keys(getattr(recorded, end)), return_counts=True)[1] for end in ENDS]


def fixed_ends(recorded: Positions) -> list[str]:
    """The ends whose stations have enough traces to solve for. With fewer, a term is one trace's noise."""
    counts = _traces_by_station(recorded)
    return [
        end
        for end, count in zip(ENDS, counts, strict=True)
        if np.median(np.repeat(count, count)) >= HIDDEN_PATTERNS - 1
    ]


def with_corrections(each: Each, plan: Plan, recorded: Positions, demanded: set[str], scan: Troubles | None) -> Plan:
    """Of statics and gains, the plan's recipe keeps those that are demanded or proved. `recorded` are some traces.

    Given a `scan`, only its cells that show the trouble are solved. The stations elsewhere are left alone.
    """
    ends, steps, measuring = fixed_ends(recorded), plan.recipe.condition.demanded, in_cells(plan)
    if len(ends) < len(ENDS):
        moving = " and ".join(f"{end}s" for end in ENDS if end not in ends)
        note = f"The {moving} are not fixed stations with many traces each, so they get no statics or gains."
        plan = replace(plan, recipe=plan.recipe.noting(note))
    measuring = replace(measuring, tiling=scan.cells.tiling) if scan else measuring  # the pilot may have changed
    numbers = scan.around(set(NAMES)).tolist() if scan else range(len(measuring.tiling))
    works = [WindowWork(n, (), measuring.tiling.name(n)) for n in numbers if ends]
    corrections = Corrections(Stations.none(), Stations.none())
    for turn in range(MOST_PASSES):
        question = _Question(replace(measuring, corrections=corrections), ends, not turn, not turn and scan is not None)
        total, works = _one_pass(each, question, works)
        if not turn:
            steps -= {
                name for name, squares in zip(NAMES, total.proofs, strict=True) if not _is_proved(*squares)
            } - demanded
        if not steps & set(NAMES) or not works:
            return replace(plan, recipe=plan.recipe.using(steps - set(NAMES)))
        before, corrections = corrections, Corrections(*_averaged(total, steps))
        if _change(before, corrections) < SETTLED:
            break
    return replace(plan, recipe=plan.recipe.using(steps), corrections=as_stored(corrections))


def _one_pass(each: Each, question: _Question, works: list[WindowWork]) -> tuple[_Measured, list[WindowWork]]:
    """The sum over the cells, and those of them that had anything to add."""
    total, heard = _Measured([np.empty(0, complex)] * 2, [np.empty((0, 5))] * 2, np.zeros((len(NAMES), 2, FEWEST))), []
    for start in range(0, len(works), CELLS_AT_ONCE):
        batch = works[start : start + CELLS_AT_ONCE]
        found = each("statics", _measure, question, batch)
        total = _added([total, *filter(None, found)])
        heard += [work for work, measured in zip(batch, found, strict=True) if measured]
    return total, heard


def _is_proved(before: Floats, after: Floats) -> bool:
    """Half of the traces must predict the measurements of the others, by more than a pilot's own misfit would."""
    plain = Score(before, before, np.arange(len(before)))
    return margin(replace(plain, error=after).over(plain), POOR_DB / 3) > 0


def unresolved(recorded: Positions) -> float:
    """The share of the error from the stations' terms that their long wavelengths leave among these traces.

    Random terms put equal energy into every pattern over the stations, also into those that look like structure.
    """
    stations = sum(count.sum() ** 2 / np.square(count).sum() for count in _traces_by_station(recorded))
    return float(len(ENDS) * HIDDEN_PATTERNS / stations)


def _measure(question: _Question, work: WindowWork) -> _Measured | None:
    plan, ends = question.plan, question.ends
    pilot, applied = plan.recipe.pilot, plan.corrections
    assert pilot and applied
    if not (cell := read_cell(plan, work.number, whole=True)):
        return None
    (rows, recorded), window = plan.recorded(work.number), without_pilot(cell[0], plan.recipe.condition.demanded)
    piloted = Piloted(window, predict_recorded(pilot, window), period_of(pilot, window.axis.interval))
    if question.needs_symptom and max(step.symptom(piloted) for step in STATION_STEPS) < 1 / 2:
        return None
    match = piloted.match

    surveys = plan.survey.members(rows)
    keys, members = zip(
        *(np.unique(station_keys(getattr(recorded, end), surveys), return_inverse=True) for end in ENDS), strict=True
    )
    solved = [end in ends for end in ENDS]
    stations, count = np.array(members) + np.array([[0], [len(keys[0])]]), len(keys[0]) + len(keys[1])
    spread = Spread.of(stations[solved], pilot, window)
    before = np.hstack([applied.source.at(keys[0]), applied.receiver.at(keys[1])])
    measured = [step.fit(piloted) for step in STATION_STEPS]
    terms = [solve_stations(spread, values, match.weights, old) for values, old in zip(measured, before, strict=True)]
    proofs = [
        blind_squares(spread, values, match.weights, count, FEWEST) if question.with_proof else np.zeros((2, FEWEST))
        for values in measured
    ]

    weights, traces, noise = (
        np.bincount(stations.ravel(), np.tile(values, 2), count)
        for values in (match.weights, np.ones(len(recorded)), 10 * np.log10(match.misfits + 1e-6))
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
            values / (weights + 1e-30) * (step in steps) for step, values in zip(NAMES, (delays, levels), strict=True)
        )
        yield Stations(keys, delays, levels, noise / traces, traces)


def _change(before: Corrections, after: Corrections) -> float:
    """The larger of the two steps' changes, each as a share of its size."""
    pairs = [(getattr(before, end), getattr(after, end)) for end in ENDS]
    old = np.hstack([np.array(earlier.at(later.keys)) for earlier, later in pairs])
    new = np.hstack([np.array([later.delays, later.levels_db]) for _, later in pairs])
    traces = np.concatenate([later.traces for _, later in pairs])
    return float(np.sqrt(((new - old) ** 2 @ traces) / (new**2 @ traces + 1e-300)).max())

"""Statics and gains for the whole survey. Each window solves its own stations, and the client averages them."""

from __future__ import annotations

import logging
from collections.abc import Iterator, Set
from dataclasses import dataclass, replace

import numpy as np

from seisreg.arrays import Array, Floats
from seisreg.cluster.tasks import Each
from seisreg.conditioning.corrections import Corrections, Stations, station_keys
from seisreg.conditioning.pilot import period_of, predict_recorded
from seisreg.conditioning.stations import StationDesign, blind_squares, solve_stations
from seisreg.conditioning.steps import STATION_STEPS, Piloted, without_pilot
from seisreg.flow.study.journal import Journal
from seisreg.flow.study.predicting import tried_samples
from seisreg.flow.study.troubles import Troubles, in_cells, read_cell
from seisreg.flow.windows.plan import Plan
from seisreg.flow.windows.window import WindowWork
from seisreg.geometry.positions import Positions
from seisreg.store.conditioned import ENDS, as_stored
from seisreg.validation import policy
from seisreg.validation.scoring import Gain, Score
from seisreg.validation.search import margin

log = logging.getLogger(__name__)
CELLS_AT_ONCE = 4096  # whose findings the client holds before it adds them up
MOST_PASSES = 4
SETTLED = 0.15  # a pass that changes the terms by less than this share of their size is the last
HIDDEN_PATTERNS = 6  # a parabola in x and y that both ends share is a shift, a dip, or a curvature with its moveout
LEAST_TRACES = 5  # of a station: with fewer, its term is one trace's noise
PROOF_GROUPS = 8  # of stations, whose scatter gives the proof's standard error
NAMES = [step.name for step in STATION_STEPS]


@dataclass(frozen=True)
class StationSolution:
    steps: frozenset[str]  # that were demanded or proved
    corrections: Corrections | None
    proof: Gain  # of the better step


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
    """Return how many traces each source has, and each receiver."""
    return [np.unique(station_keys(getattr(recorded, end)), return_counts=True)[1] for end in ENDS]


def fixed_ends(recorded: Positions) -> list[str]:
    """Return the ends whose stations have enough traces to solve for."""
    counts = zip(ENDS, _traces_by_station(recorded), strict=True)
    return [end for end, count in counts if np.median(np.repeat(count, count)) >= LEAST_TRACES]


def unfixed_ends_note(recorded: Positions) -> list[str]:
    moving = " and ".join(f"{end}s" for end in ENDS if end not in fixed_ends(recorded))
    if not moving:
        return []
    return [f"The {moving} are not fixed stations with many traces each, so they get no statics or gains."]


def solve_corrections(
    each: Each,
    plan: Plan,
    recorded: Positions,
    wanted: Set[str],
    demanded: Set[str],
    scan: Troubles | None,
    journal: Journal,
) -> StationSolution:
    """Return those of the `wanted` steps that are demanded or proved, solved. `recorded` are some traces.

    Given a `scan`, only its cells that show the trouble are solved. The stations elsewhere are left alone.
    """
    ends = fixed_ends(recorded)
    measuring = in_cells(plan)
    measuring = replace(measuring, tiling=scan.cells.tiling) if scan else measuring  # the pilot may have changed
    numbers = scan.around(set(NAMES)).tolist() if scan else range(len(measuring.tiling))
    works = [WindowWork(n, (), measuring.tiling.name(n)) for n in numbers if ends]
    corrections = Corrections(Stations.none(), Stations.none())
    proofs: dict[str, Gain] = {}
    for turn in range(MOST_PASSES):
        log.info("study: measuring statics and gains, pass %d", turn + 1)
        question = _Question(replace(measuring, corrections=corrections), ends, not turn, not turn and scan is not None)
        total, works = _kept_pass(journal, turn, each, question, works)
        proofs = proofs or {name: _proof(*squares) for name, squares in zip(NAMES, total.proofs, strict=True)}
        steps = frozenset(name for name in wanted if name in demanded or margin(proofs[name], policy.STEP_GAIN_DB) > 0)
        best = max((proofs[name] for name in wanted), key=margin)
        if not steps or not works:
            return StationSolution(frozenset(), None, best)
        before = corrections
        corrections = Corrections(*_averaged(total, steps))
        if _change(before, corrections) < SETTLED:
            break
    return StationSolution(steps, as_stored(corrections), best)


def _kept_pass(
    journal: Journal, turn: int, each: Each, question: _Question, works: list[WindowWork]
) -> tuple[_Measured, list[WindowWork]]:
    """Return `_one_pass`, from the journal if that has it."""

    def measured() -> dict[str, Array]:
        total, heard = _one_pass(each, question, works)
        by_end = {f"{name} {end}": getattr(total, name)[n] for name in ("keys", "sums") for n, end in enumerate(ENDS)}
        return by_end | {"proofs": total.proofs, "heard": np.array([work.number for work in heard], int)}

    arrays = journal.kept(["statics", turn], measured)
    keys, sums = ([arrays[f"{name} {end}"] for end in ENDS] for name in ("keys", "sums"))
    heard = set(arrays["heard"].tolist())
    return _Measured(keys, sums, arrays["proofs"]), [work for work in works if work.number in heard]


def _one_pass(each: Each, question: _Question, works: list[WindowWork]) -> tuple[_Measured, list[WindowWork]]:
    """Return the sum over the cells, and those of them that had anything to add."""
    total = _Measured([np.empty(0, complex)] * 2, [np.empty((0, 5))] * 2, np.zeros((len(NAMES), 2, PROOF_GROUPS)))
    heard = []
    for start in range(0, len(works), CELLS_AT_ONCE):
        batch = works[start : start + CELLS_AT_ONCE]
        found = each("statics", _measure, question, batch)
        total = _added([total, *filter(None, found)])
        heard += [work for work, measured in zip(batch, found, strict=True) if measured]
    return total, heard


def _proof(before: Floats, after: Floats) -> Gain:
    """Return how much better half of the traces predict the measurements of the others than no terms do."""
    plain = Score(before, before, np.arange(len(before)))
    return replace(plain, error=after).over(plain)


def unresolved(recorded: Positions) -> float:
    """Return the share of the error from the stations' terms that their long wavelengths leave among these traces.

    Random terms put equal energy into every pattern over the stations, also into those that look like structure.
    """
    stations = sum(count.sum() ** 2 / np.square(count).sum() for count in _traces_by_station(recorded))
    return float(len(ENDS) * HIDDEN_PATTERNS / stations)


def _measure(question: _Question, work: WindowWork) -> _Measured | None:
    plan = question.plan
    ends = question.ends
    pilot = plan.recipe.pilot
    applied = plan.corrections
    assert pilot and applied
    if not (cell := read_cell(plan, work.number, whole=True)):
        return None
    rows, recorded = plan.recorded(work.number)
    window = without_pilot(cell[0].down_to(tried_samples(cell[0])), plan.recipe.condition.demanded)
    piloted = Piloted(window, predict_recorded(pilot, window), period_of(pilot, window.axis.interval))
    if question.needs_symptom and max(step.symptom(piloted) for step in STATION_STEPS) < 1 / 2:
        return None
    match = piloted.match

    surveys = plan.survey.members(rows)
    keys, members = zip(
        *(np.unique(station_keys(getattr(recorded, end), surveys), return_inverse=True) for end in ENDS), strict=True
    )
    solved = [end in ends for end in ENDS]
    stations = np.array(members) + np.array([[0], [len(keys[0])]])
    count = len(keys[0]) + len(keys[1])
    spread = StationDesign.of(stations[solved], pilot, window)
    before = np.hstack([applied.source.at(keys[0]), applied.receiver.at(keys[1])])
    measured = [step.fit(piloted) for step in STATION_STEPS]
    terms = [solve_stations(spread, values, match.weights, old) for values, old in zip(measured, before, strict=True)]
    proofs = [
        blind_squares(spread, values, match.weights, count, PROOF_GROUPS)
        if question.with_proof
        else np.zeros((2, PROOF_GROUPS))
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


def _averaged(total: _Measured, steps: Set[str]) -> Iterator[Stations]:
    for keys, sums in zip(total.keys, total.sums, strict=True):
        weights, delays, levels, traces, noise = sums.T
        delays, levels = (
            values / (weights + 1e-30) * (step in steps) for step, values in zip(NAMES, (delays, levels), strict=True)
        )
        yield Stations(keys, delays, levels, noise / traces, traces)


def _change(before: Corrections, after: Corrections) -> float:
    """Return the larger of the two steps' changes, each as a share of its size."""
    pairs = [(getattr(before, end), getattr(after, end)) for end in ENDS]
    old = np.hstack([np.array(earlier.at(later.keys)) for earlier, later in pairs])
    new = np.hstack([np.array([later.delays, later.levels_db]) for _, later in pairs])
    traces = np.concatenate([later.traces for _, later in pairs])
    return float(np.sqrt(((new - old) ** 2 @ traces) / (new**2 @ traces + 1e-300)).max())

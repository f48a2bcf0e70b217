"""The match between surveys. Workers compare them in cells where they overlap, and the client solves the filters."""

from __future__ import annotations

import itertools
from collections import Counter
from dataclasses import replace

from seisreg.cluster.tasks import Each
from seisreg.conditioning.cross_spectra import FEWEST_TRACES, Noise, Spectra, compared
from seisreg.conditioning.matching import Match, Overlaps, Pair, match_surveys
from seisreg.errors import UserError
from seisreg.flow.study.troubles import in_cells, over_cells, read_cell
from seisreg.flow.windows.plan import Plan
from seisreg.flow.windows.window import WindowWork

SURVEYS_A_CELL = 8  # at most: the work grows with their square
CELLS_A_PAIR = 8  # more add little to one filter
Measured = tuple[dict[int, Noise], dict[Pair, Spectra]]


def with_matches(each: Each, plan: Plan) -> Plan:
    """Return the plan with a filter for each of its named surveys, and what there is to say of them."""
    cells = in_cells(plan)
    names = plan.survey.record.names
    counts = over_cells(each, "overlaps", _count, cells, cells, range(len(cells.tiling)))
    shared = _shared_cells(counts)
    numbers = sorted({cell for found in shared.values() for cell in found})
    measured = over_cells(each, "matching", _measure, cells, cells, numbers)
    matches = match_surveys(names, _added(measured, plan.survey.axis.interval))
    for pair, found in reversed(shared.items()):
        middle = cells.tiling.corners(found[0]).mean(axis=0).round(1).tolist()
        matches[pair[1]] = matches[pair[1]].model_copy(update={"place": tuple(middle)})

    notes = [_said(match, names[0]) for match in matches[1:] if match.is_linked]
    if lost := next((match for match in matches if not match.is_linked), None):
        raise UserError(
            f"The survey {lost.survey} has no overlap with {names[0]} in which one predicts the other, directly or "
            "through a third, so its level and wavelet cannot be matched. Check its coordinates; or match it "
            "beforehand, and set `match: none` in `input`."
        )
    return plan.with_recipe(plan.recipe.with_notes(*notes).but(matches=tuple(matches)))


def _said(match: Match, reference: str) -> str:
    if not match.is_filtered:
        return f"Match: {match.survey} agrees with {reference}, and is left alone."
    return (
        f"Match: {match.survey} gets {match.described()}, and the spectrum of {reference}. "
        f"That gained {match.blind_gain_db:.1f} dB in a blind test."
    )


def _count(plan: Plan, work: WindowWork) -> dict[int, int]:
    """Return the traces of each survey that has enough of them in the cell, the fullest first."""
    rows = plan.recorded(work.number)[0]
    counts = Counter(plan.survey.folder.rows("survey", rows).tolist() if len(rows) else [])
    return {member: count for member, count in counts.most_common(SURVEYS_A_CELL) if count >= FEWEST_TRACES}


def _shared_cells(counts: list[dict[int, int]]) -> dict[Pair, list[int]]:
    """Return for each pair the few cells in which the lesser has most traces. The fullest pair comes first."""
    found: dict[Pair, list[tuple[int, int]]] = {}
    for cell, here in enumerate(counts):
        for first, second in itertools.combinations(sorted(here), 2):
            found.setdefault((first, second), []).append((-min(here[first], here[second]), cell))
    ranked = sorted(found.items(), key=lambda item: min(item[1]))
    return {pair: [cell for _, cell in sorted(cells)[:CELLS_A_PAIR]] for pair, cells in ranked}


def _measure(plan: Plan, work: WindowWork) -> Measured:
    """Return the comparisons between all surveys in the cell."""
    assert plan.recipe.pilot
    if not (cell := read_cell(plan, work.number, whole=True)):
        return {}, {}
    window = replace(cell[0], surveys=None)
    members = plan.survey.members(plan.recorded(work.number)[0])
    present = [n for n, count in Counter(members.tolist()).items() if count >= FEWEST_TRACES]
    parts = {number: window.with_recorded(members == number) for number in sorted(present)}
    noise = {}
    spectra = dict[Pair, Spectra]()
    for number, own in parts.items():
        noise[number], found = compared(plan.recipe.pilot, own, {n: part for n, part in parts.items() if n != number})
        spectra |= {(number, other): one for other, one in found.items()}
    return noise, spectra


def _added(measured: list[Measured], interval: float) -> Overlaps:
    noise: dict[int, Noise] = {}
    spectra: dict[Pair, Spectra] = {}
    for noises, pairs in measured:
        noise |= {number: noise[number] + one if number in noise else one for number, one in noises.items()}
        spectra |= {pair: spectra[pair] + one if pair in spectra else one for pair, one in pairs.items()}
    return Overlaps(spectra, noise, interval)

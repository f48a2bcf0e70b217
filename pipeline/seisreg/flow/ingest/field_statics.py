"""Blind tests of the header words that shift traces in time: do they make neighbouring traces more alike?

The statics were not computed from this test's pairs, and a header cannot be trusted to say whether they are applied.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from seisreg.arrays import Array, Floats, Samples
from seisreg.cluster.tasks import Each
from seisreg.conditioning.corrections import advanced
from seisreg.errors import UserError
from seisreg.flow.ingest.areas import FEWEST_TRACES, areas_in_files, areas_of, arrival_places, balanced, nearest
from seisreg.flow.stored_headers import stored_records
from seisreg.formats.doubt import name_of
from seisreg.formats.segy.layout import Layout
from seisreg.formats.segy.words import pending_statics
from seisreg.geometry.positions import Positions
from seisreg.job.input import Input
from seisreg.store.survey import Survey

NEIGHBOURS = 6
LEAST_DIFFERENCE = 0.1  # of a sample, between the shifts of a pair that can show anything
STANDARD_ERRORS = 4  # by which one reading of the shifts must beat another
LEAST_GAIN = 0.02  # of correlation, likewise: in thousands of traces, far less would be significant
TOTAL_ROUNDING = 1.0  # ms, by which a total static may miss the sum of its parts
MOST_ODD_TOTALS = 0.1  # of the traces; fewer are stray headers
DELAYED = 1
AS_RECORDED = 0
ADVANCED = -1
SIGNS = DELAYED, AS_RECORDED, ADVANCED


def correlations(traces: Samples, positions: Positions, shifts: Floats) -> Array:
    """Return (trace, sign): the mean correlation with its neighbours, when delayed by `shifts` samples times SIGNS.

    Only traces with a neighbour of another shift have a row.
    """
    neighbours = nearest(arrival_places(positions), NEIGHBOURS)
    counted = np.abs(shifts[neighbours] - shifts[:, None]) >= LEAST_DIFFERENCE
    sums = np.zeros((len(traces), len(SIGNS)))
    for column, sign in enumerate(SIGNS if counted.any() else ()):
        shifted = balanced(advanced(traces, -sign * (shifts - np.median(shifts))))
        for others, counts in zip(neighbours.T, counted.T, strict=True):
            sums[:, column] += counts * np.einsum("ij,ij->i", shifted, shifted[others])
    pairs = counted.sum(axis=1)
    return sums[pairs > 0] / pairs[pairs > 0, None]


def best_sign(scores: Array) -> int | None:
    """Return the one of SIGNS that clearly beats both others, if any does."""
    if len(scores) < FEWEST_TRACES:
        return None
    best = int(scores.mean(axis=0).argmax())
    gains = scores[:, [best]] - np.delete(scores, best, axis=1)
    least = np.maximum(STANDARD_ERRORS * gains.std(axis=0) / np.sqrt(len(gains)), LEAST_GAIN)
    return SIGNS[best] if (gains.mean(axis=0) > least).all() else None


def _figures(scores: Array, with_them: int, without: int = AS_RECORDED) -> str:
    means = dict(zip(SIGNS, scores.mean(axis=0), strict=True))
    return f"neighbouring traces correlate by {means[with_them]:.2f} with them and {means[without]:.2f} without"


def statics_keys(layouts: Sequence[Layout]) -> dict[str, str]:
    """Return the keys of `input` that apply the statics of these files, if they are pending and help."""
    scores = [np.empty((0, len(SIGNS)))]
    for records, traces in areas_in_files(layouts):
        shifts = pending_statics(records.stations()) / 1000 / records.layout.interval
        scores.append(correlations(traces, records.positions(), shifts))
    sign = best_sign(np.concatenate(scores))
    if not sign:
        return {}
    return {"statics": "apply", "statics_sign": "delay" if sign == DELAYED else "advance"}


def _test_statics(survey: Survey, area: range) -> tuple[Array, Floats, Array]:
    """Return the correlations under the pending statics, those in ms, and which totals are no sum of them."""
    rows = np.asarray(area)
    words = stored_records(survey, survey.folder.rows("header", rows)).stations()
    source, receiver, total = (words[f"{part}_static"] for part in ("source", "receiver", "total"))
    misses = np.abs(total - np.array([0 * total, source, receiver, source + receiver])).min(axis=0)
    statics = survey.folder.rows("static", rows)
    scores = correlations(survey.recorded(rows), survey.positions(rows), statics / 1000 / survey.axis.interval)
    return scores, statics, (misses > TOTAL_ROUNDING) & (statics != 0)


def check_statics(each: Each, survey: Survey, settings: Input) -> list[str]:
    """Return a warning if the job has no statics to apply. Refuse one whose `statics` goes against the traces."""
    name = name_of(survey.record.files)
    if settings.statics == "ignore" or not (settings.statics or survey.record.pending_statics):
        return []
    if not survey.record.pending_statics:
        return [
            f"{name}: has no statics left to apply: bytes 99-102 hold none, or bytes 103-104 count them as applied. If "
            "they lie elsewhere, give `source_static` and `receiver_static` in `words`; if the total is wrong, set "
            "`ignore_words: [total_static]`."
        ]
    tested = each("statics", _test_statics, survey, areas_of(survey.traces, survey.axis.samples))
    scores, statics, is_odd = map(np.concatenate, zip(*tested, strict=True))
    if settings.statics and is_odd.mean() > MOST_ODD_TOTALS and not _is_named(survey, "total_static"):
        raise UserError(
            f"{name}: its total static (bytes 103-104) is not the sum of its source and receiver statics, so it holds "
            "another shift, and does not say what is left to apply. If the statics are applied already, set "
            "`statics: ignore`; if none of them is, `ignore_words: [total_static]`. To apply their sum less that "
            "total, set `words: {total_static: 103}`."
        )
    said = f"{name}: its field statics, of {statics.min():.0f} to {statics.max():.0f} ms,"
    opposite = "have the opposite sign to the default, so that a positive one advances a trace, as in Seismic Unix"
    sign = None if settings.statics and settings.statics_sign else best_sign(scores)
    if not settings.statics and sign in (DELAYED, ADVANCED):
        other_sign = f" They {opposite}: set `statics_sign: advance`." if sign == ADVANCED else ""
        cure = "Set `statics: apply` in `input`; or `restore`, for an output as recorded; or `ignore`."
        raise UserError(f"{said} are not applied, and would help: {_figures(scores, sign)}.{other_sign} {cure}")
    if settings.statics and sign == ADVANCED:
        cure = "Set `statics_sign: advance`, or `delay` to insist."
        raise UserError(f"{said} {opposite}: so taken, {_figures(scores, sign)}. {cure}")
    if settings.statics and sign == AS_RECORDED:
        cure = "If so, set `statics: ignore`; to apply them all the same, `statics_sign: delay`."
        raise UserError(f"{said} seem to be applied already: {_figures(scores, DELAYED)}. {cure}")
    return []


def _is_named(survey: Survey, word: str) -> bool:
    """Return whether the job that ingested the survey named this word, and so vouched for it."""
    given = survey.record.job["input"]
    return any(word in source.get("words", {}) for source in (given, *given.get("surveys", {}).values()))


def _test_delays(survey: Survey, area: range) -> Array:
    rows = np.asarray(area)
    starts = survey.folder.rows("recorded_span", rows)[:, 0].astype(float)
    members = survey.members(rows)
    for member in np.unique(members):  # each survey has a time axis of its own, and the match finds shifts between them
        starts[members == member] -= np.median(starts[members == member])
    return correlations(survey.amplitudes(rows), survey.positions(rows), starts)


def refuse_unshifted_delays(each: Each, survey: Survey) -> None:
    """Refuse traces of differing delays that agree better without them."""
    if not survey.record.has_partial_traces or _is_named(survey, "delay"):
        return
    scores = np.concatenate(each("delays", _test_delays, survey, areas_of(survey.traces, survey.axis.samples)))
    if best_sign(scores) == ADVANCED:
        raise UserError(
            f"{name_of(survey.record.files)}: its delays (bytes 109-110) differ, and its samples do not: "
            f"{_figures(scores, AS_RECORDED, ADVANCED)}. If they are no delays, set `delay_ms: 0`, or the time of "
            "every first sample; if they are, `words: {delay: 109}`."
        )

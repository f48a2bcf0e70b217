"""A blind test of the statics in the headers: do they make neighbouring traces more alike?

The statics were not computed from this test's pairs, and a header cannot be trusted to say whether they are applied.
"""

from __future__ import annotations

import itertools
import logging

import numpy as np
from distributed import Client
from scipy.spatial import cKDTree

from seisreg.arrays import Array, Floats, Samples
from seisreg.cluster.tasks import each
from seisreg.conditioning.corrections import advanced
from seisreg.geometry.positions import Positions
from seisreg.store.survey import Survey

log = logging.getLogger(__name__)
AREAS, AREA_SAMPLES = 8, 1_000_000  # runs of neighbouring traces from all over the survey, and the size of each
NEIGHBOURS = 6
DIP_OVER_MOVEOUT = 0.25  # arrival times change so much less with the midpoint than with the offset
LEAST_DIFFERENCE = 0.1  # of a sample, between the statics of a pair that can show anything
STANDARD_ERRORS = 4  # by which one reading of the statics must beat another
FEWEST_TRACES = 20
SIGNS = APPLIED, AS_RECORDED, REVERSED = 1, 0, -1


def likeness(traces: Samples, positions: Positions, statics: Floats) -> Array:
    """(trace, sign): the mean correlation with its neighbours, under these statics in samples times each of SIGNS.

    Only traces with a neighbour of other statics have a row.
    """
    places = np.column_stack([DIP_OVER_MOVEOUT * positions.midpoint, positions.distance])
    count = min(NEIGHBOURS + 1, len(places))
    neighbours = cKDTree(places).query(places, range(1, count + 1))[1]
    counted = np.abs(statics[neighbours] - statics[:, None]) >= LEAST_DIFFERENCE
    sums = np.zeros((len(traces), len(SIGNS)))
    for column, sign in enumerate(SIGNS):
        shifted = advanced(traces, -sign * (statics - np.median(statics)))
        evened = np.sign(shifted) * np.sqrt(np.abs(shifted))  # so that the loudest arrival does not decide alone
        evened /= np.maximum(np.linalg.norm(evened, axis=1, keepdims=True), np.finfo(np.float32).tiny)
        for others, counts in zip(neighbours.T, counted.T, strict=True):
            sums[:, column] += counts * np.einsum("ij,ij->i", evened, evened[others])
    pairs = counted.sum(axis=1)
    return sums[pairs > 0] / pairs[pairs > 0, None]


def best_sign(scores: Array) -> int | None:
    """The one of SIGNS that clearly beats both others, if any does."""
    if len(scores) < FEWEST_TRACES:
        return None
    best = int(scores.mean(axis=0).argmax())
    gains = scores[:, [best]] - np.delete(scores, best, axis=1)
    is_clear = (gains.mean(axis=0) > STANDARD_ERRORS * gains.std(axis=0) / np.sqrt(len(gains))).all()
    return SIGNS[best] if is_clear else None


def _test_area(survey: Survey, area: range) -> tuple[Array, Floats]:
    rows = np.asarray(area)
    statics = survey.statics(rows)
    return likeness(survey.recorded(rows), survey.positions(rows), statics / survey.axis.interval), statics


def _areas(survey: Survey) -> list[range]:
    size = max(AREA_SAMPLES // survey.axis.samples, FEWEST_TRACES)
    count = min(AREAS, -(-survey.traces // size))
    starts = [number * survey.traces // count for number in range(count + 1)]
    return [range(start, min(start + size, stop)) for start, stop in itertools.pairwise(starts)]


def check_statics(client: Client, survey: Survey, setting: str | None) -> None:
    """Warn where the job's `statics`, or the lack of it, goes against the traces."""
    name = survey.record.files[0] + " and the other files" * (len(survey.record.files) > 1)
    if setting == "ignore":
        return
    if not survey.record.pending_statics:
        if setting:
            log.warning(
                "%s: has no statics left to apply: bytes 99-102 hold none, or bytes 103-104 count them as applied. If "
                "they lie elsewhere, give `source_static` and `receiver_static` in `words`; if the total is wrong, set "
                "`ignore_words: [total_static]`.",
                name,
            )
        return
    scores, statics = map(
        np.concatenate, zip(*each(client, "statics", _test_area, survey, _areas(survey)), strict=True)
    )
    sign, means = best_sign(scores), dict(zip(SIGNS, scores.sum(axis=0) / max(len(scores), 1), strict=True))
    said = f"{name}: its field statics, of {1000 * statics.min():.0f} to {1000 * statics.max():.0f} ms,"
    figures = f"neighbouring traces correlate by {means[APPLIED]:.2f} with them and {means[AS_RECORDED]:.2f} without"
    if sign == REVERSED:
        cure = "Negate them in the headers or the SPS files and set `statics: apply`, or set `statics: ignore`."
        log.warning("%s seem to have the opposite sign to SEG-Y's, where a positive static delays. %s", said, cure)
    elif sign == APPLIED and not setting:
        cure = "Set `statics: apply` in `input`; or `restore`, for an output without them; or `ignore`."
        log.warning("%s are not applied, and would help: %s. %s", said, figures, cure)
    elif sign == AS_RECORDED and setting:
        log.warning("%s seem to be applied already: %s. If so, set `statics: ignore`.", said, figures)

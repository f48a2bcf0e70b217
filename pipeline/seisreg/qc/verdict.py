"""Whether a result can be used, where it cannot, and what to try."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy import ndimage

from seisreg.arrays import Array, Mask
from seisreg.geometry.grid import Grid
from seisreg.qc.coverage import DEAD, SOUND, SOUND_DB, UNJUDGED, WEAK, Coverage
from seisreg.qc.leakage import Leakage
from seisreg.qc.seams import Seam

Use = Literal["yes", "in part", "no", "unknown"]
NEARLY_ALL = 0.9  # of the traces; a rim of the grid and the longest offsets usually make up the rest
WORTH_NAMING = 0.02  # of the traces: a smaller part that falls short is not located
A_GOOD_PART = 0.25  # of the traces that fall short: so many outside the named places are mentioned too
SURPRISE_DB = 8.0  # by which the blind test may miss the expected Q, as one of its single traces often does
NOTICEABLE_DB = 1.0  # less is within the scatter of a blind score
LOST = 0.5  # of the usual reflections' amplitude: a migrated feature as strong as this is one that would be picked
VISIBLE_SEAM = 0.04  # of the stack's amplitude: such a step shows in a map of amplitudes
OPENINGS: dict[Use, str] = {
    "yes": "This result can be used",
    "in part": "This result can be used only in part",
    "no": "This result should not be used as it is",
    "unknown": "This result could not be judged trace by trace",
}
OTHER_METHODS = "check the velocities and statics, and rank other methods with `--compare`"


@dataclass(frozen=True)
class Verdict:
    use: Use
    text: str


@dataclass(frozen=True)
class BlindScores:
    """What the withheld traces showed, in dB."""

    q: float
    of_signal: float | None  # the same without the noise, as expected Q is; None where the noise hides it
    inverse_distance: float


@dataclass(frozen=True)
class Faults:
    """What no Q shows."""

    leakage: Leakage | None = None
    could_preserve: bool = False  # the job does not return its leakage, and could
    seam: Seam | None = None
    of_study: Sequence[str] = ()  # those of the warnings that are not about traces of low expected Q
    warnings: Sequence[str] = ()  # of the run
    doubts: int = 0  # about the input, that were resolved


def judge(
    coverage: Coverage, blind: BlindScores | None, grid: Grid, unit: str, finished: bool, faults: Faults
) -> Verdict:
    """Return the verdict. `blind` is None for a job that rejects part of the data on purpose."""
    use, finding, advice = _by_quality(coverage, blind, grid, unit)
    losses = _losses(faults, grid)
    if use == "yes" and (losses or faults.of_study):
        use = "in part"
        sentences = [*losses, *map("the study warns. {}".format, faults.of_study), f"otherwise {finding}", advice]
        warnings = [warning for warning in faults.warnings if warning not in faults.of_study]
    else:
        sentences = [finding, advice, *losses]
        warnings = list(faults.warnings)
    sentences += [f"warning: {warning}" for warning in warnings]
    if faults.doubts:
        count = f"{faults.doubts} doubts about the input were" if faults.doubts > 1 else "one doubt about the input was"
        sentences.append(f"{count} resolved: check that against what you know of the survey.")
    opening = OPENINGS[use] if finished else OPENINGS[use].replace("This", "By this forecast, the")
    further = [sentence[0].upper() + sentence[1:] for sentence in sentences[1:] if sentence]
    return Verdict(use, " ".join([f"{opening}: {sentences[0]}", *further]))


def _by_quality(coverage: Coverage, blind: BlindScores | None, grid: Grid, unit: str) -> tuple[Use, str, str]:
    """Return the use that expected and blind Q allow, the reason, and advice."""
    counts = coverage.grades.sum(axis=(0, 1, 2))
    if counts[UNJUDGED] > counts[SOUND] + counts[WEAK] or not counts.any():
        found = f"; withheld traces were predicted at {blind.q:.0f} dB" if blind else ""
        return "unknown", f"it has no expected Q{found}.", "Judge it by the pictures."
    shares = counts / counts.sum()
    use: Use = "yes" if shares[SOUND] >= NEARLY_ALL else "in part" if shares[SOUND] > shares[WEAK] else "no"
    if use != "no" and blind and (doubt := _doubt(coverage, blind)):
        advice = f"See the blind scores for the offsets and times that fail, {OTHER_METHODS}."
        is_useless = blind.of_signal is not None and blind.of_signal < SOUND_DB
        return "no" if is_useless else "in part", doubt, advice
    return use, _finding(coverage, shares), _shortfall(coverage, shares, grid, unit)


def _losses(faults: Faults, grid: Grid) -> list[str]:
    """Return what leakage and seams cost the result, where that is enough to mislead."""
    losses = []
    if (leakage := faults.leakage) and leakage.worst > LOST:
        place = _place(grid, leakage.inline, leakage.crossline)
        remedy = "Set `preserve: true` in `method`" if faults.could_preserve else OTHER_METHODS.capitalize()
        losses.append(
            f"it loses features that the input shows, such as diffractions, channels or AVO anomalies. At {place} and "
            f"{1000 * leakage.time:.0f} ms, what is lost has {leakage.worst:.0%} of the amplitude of the usual "
            f"reflections. {remedy}."
        )
    if (seam := faults.seam) and seam.size > VISIBLE_SEAM:
        losses.append(
            f"it has a seam between {seam.kind} {seam.between[0]} and {seam.between[1]}, a step of {seam.size:.0%} "
            "of the stack's amplitude that the input does not have. Do not take it for a fault."
        )
    return losses


def _doubt(coverage: Coverage, blind: BlindScores) -> str | None:
    """Return how the blind test contradicts the expected Q, if it does. The test is then believed."""
    found = f"withheld traces were predicted at {blind.q:.0f} dB"
    if blind.q < blind.inverse_distance - NOTICEABLE_DB:
        return f"{found}, and by plain interpolation at {blind.inverse_distance:.0f}."
    if blind.of_signal is not None and blind.of_signal < min(coverage.median_q - SURPRISE_DB, 2 * SOUND_DB):
        return f"{found}, though a typical trace is expected to reach {coverage.median_q:.0f}."
    return None


def _percent(share: float) -> str:
    """Return it as text, never rounded to all or to none."""
    return f"{np.clip(share, 0.01, 0.99) if 0 < share < 1 else share:.0%}"


def _finding(coverage: Coverage, shares: Array) -> str:
    parts = [f"{_percent(shares[SOUND])} of its traces are expected to reach a Q of {SOUND_DB:g} dB or more"]
    for grade, words in ((WEAK, "are live but worse"), (DEAD, "are dead")):
        if shares[grade] >= WORTH_NAMING:
            parts.append(f"{_percent(shares[grade])} {words}")
    if shares[DEAD] < 1:
        parts.append(f"a typical live one reaches {coverage.median_q:.0f} dB")
    return f"{', '.join(parts[:-1])}, and {parts[-1]}." if len(parts) > 1 else f"{parts[0]}."


def _shortfall(coverage: Coverage, shares: Array, grid: Grid, unit: str) -> str:
    """Return the offsets that fall short in most places, and then the places that do at most other offsets."""
    if shares[WEAK] + shares[DEAD] < WORTH_NAMING:
        return ""
    wanted = coverage.grades.sum(axis=3)
    sound = coverage.grades[..., SOUND]
    if shares[SOUND] < WORTH_NAMING:
        return f"It falls short everywhere: {OTHER_METHODS}."
    rings = 2 * sound.sum(axis=(0, 1)) < wanted.sum(axis=(0, 1))
    cells = 2 * sound[..., ~rings].sum(axis=2) < wanted[..., ~rings].sum(axis=2)
    places = []
    remedies = []
    if wanted[..., rings].sum() >= WORTH_NAMING * wanted.sum():
        places.append(f"at {_offsets(coverage, rings, wanted.any(axis=(0, 1)))} {unit}")
        remedies.append("leave those offsets out of the target")
    if wanted[cells].sum() >= WORTH_NAMING * wanted.sum():
        places.append(_bins(coverage, cells, wanted.any(axis=2), grid))
        remedies.append("keep to the recorded area with `live.outline`")
    elsewhere = (wanted - sound)[~cells][:, ~rings].sum()
    if places and elsewhere > A_GOOD_PART * (wanted - sound).sum():
        places.append("at scattered other traces")
    if shares[WEAK] >= WORTH_NAMING:
        remedies.append(f"set `live.min_expected_q` to {SOUND_DB:g} to make the worse traces dead")
    where = f"It falls short {' and '.join(places)}" if places else "Those that fall short are scattered"
    return f"{where}; {', or '.join(remedies) or 'the map of expected Q shows where'}."


def _place(grid: Grid, inline: int, crossline: int) -> str:
    return f"inline {inline}, crossline {crossline}" if grid.inlines > 1 else f"crossline {crossline}"


def _offsets(coverage: Coverage, short: Mask, used: Mask) -> str:
    """Return the runs of rings that fall short. Rings without traces do not break a run."""
    rings = np.flatnonzero(used)
    width = coverage.reach / len(used)
    spans = []
    for (run,) in ndimage.find_objects(ndimage.label(short[rings])[0]):
        low, high = (float(f"{ring * width:.2g}") for ring in (rings[run.start], rings[run.stop - 1] + 1))
        if run.start == 0:
            spans.append(f"below {high:g}")
        else:
            spans.append(f"beyond {low:g}" if run.stop == len(rings) else f"from {low:g} to {high:g}")
    return f"offsets {' and '.join(spans)}"


def _bins(coverage: Coverage, short: Mask, used: Mask, grid: Grid) -> str:
    """Return the share of such bins, and the place that lies deepest in them."""
    depth = ndimage.distance_transform_edt(short | ~used) * short
    cell = np.array(np.unravel_index(depth.argmax(), depth.shape))[::-1]
    (inline,), (crossline,) = grid.numbers(grid.from_bins(cell[None] * coverage.side))
    return f"in {_percent(short.sum() / used.sum())} of the bins, as around {_place(grid, inline, crossline)}"

"""Which optional words of a file are believed: those that its revision defines and whose values make sense.

A word that the job names in `words` is believed whatever the revision, and one in `ignore_words` never is.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from seisreg.arrays import Array
from seisreg.errors import UserError
from seisreg.formats.claims import claimed_unit
from seisreg.formats.doubt import Doubt
from seisreg.formats.segy.layout import Layout, read_layout
from seisreg.formats.segy.options import ReadOptions, remedy
from seisreg.formats.segy.read import Records, read_headers, read_records, sound_transductions, sound_weightings
from seisreg.formats.segy.samples import IBM, SAMPLE_FORMATS
from seisreg.formats.segy.words import is_standard_scalar
from seisreg.formats.tables import UNIT_NAMES

WIDEST_WEIGHTING = 24  # bits between the weakest and the strongest trace: all that a recorder has
WIDEST_TRANSDUCTION = 1e6  # between the least and the most sensitive sensor
LARGEST_PLAIN_GAIN = 100  # a mantissa with neither power nor unit, above which it is more likely a vendor's number
TRANSDUCTION_UNITS = range(-1, 11)
EVENED = 0.5  # gains that leave so small a share of the spread of the traces' levels, in dB, are meant to be applied


class WordVerdict(NamedTuple):
    believed: bool
    remark: str = ""  # for the user
    stops: bool = False  # a job, since the samples say otherwise


def open_file(url: str, options: ReadOptions) -> Layout:
    """Return the layout of a file, with the words that are not believed."""
    layout = replace(_with_claimed_unit(read_layout(url, options)), ignored=frozenset(options.ignore_words))
    probes = probe(layout)
    ignored = set(layout.ignored)
    doubts = list(layout.doubts)
    for name, judge in _JUDGES.items():
        if name in options.words or name in ignored:
            continue
        verdict = judge(probes) if probes.word(name).any() else WordVerdict(_is_defined(name, layout))
        if not verdict.believed:
            ignored.add(name)
        if verdict.remark:
            believe = remedy("words", {name: layout.place(name)[0]})
            cure = f"To apply them set {believe}; to pass them over, {remedy('ignore_words', [name])}."
            doubts.append(Doubt(f"{url}: {verdict.remark}. {cure}", verdict.stops))
    return replace(layout, ignored=frozenset(ignored), doubts=tuple(doubts))


def _with_claimed_unit(layout: Layout) -> Layout:
    """Return the layout with the unit that its text header names, where its binary header names none."""
    if layout.options.unit or not (claim := claimed_unit(layout.text)):
        return layout
    unit, line = claim
    if unit == layout.unit:
        return replace(layout, states_unit=True)
    said = f"{layout.url}: its text header says that lengths are in {UNIT_NAMES[unit]} ({line!r})"
    if layout.states_unit:
        text = f"{said}, and bytes 3255-3256 {UNIT_NAMES[layout.unit]}. Set {remedy('unit', unit)}, or {layout.unit}."
        return replace(layout, doubts=(*layout.doubts, Doubt(text, stops=True)))
    doubt = Doubt(f"{said}, and they are read so. To confirm that, set {remedy('unit', unit)}.")
    return replace(layout, unit=unit, states_unit=True, doubts=(*layout.doubts, doubt))


def probe(layout: Layout, read: Callable[[Layout, Array], Records] = read_headers) -> Records:
    """Return the headers of a few seismic traces: the first ones, and some from all over the file."""
    spread = np.linspace(0, layout.traces - 1, 32).astype(np.int64)
    records = read(layout, np.union1d(spread, np.arange(min(layout.traces, 16))))
    return records[records.is_seismic()]


def _level_spreads(layout: Layout, gains: Array) -> tuple[float, float]:
    """Return how far the logarithms of the probed traces' peaks spread, without these gains and with them."""
    peaks = np.abs(probe(layout, read_records).stored_samples()).max(axis=1)
    live = np.isfinite(peaks) & (peaks > 0) & (gains != 0)
    if not live.any():
        return 0.0, 0.0
    levels = np.log(peaks[live])
    return float(levels.std()), float((levels + np.log(np.abs(gains[live]))).std())


def _holds_integers(layout: Layout) -> bool:
    return layout.format != IBM and SAMPLE_FORMATS[layout.format][0] != "f"


def _is_defined(name: str, layout: Layout) -> bool:
    return {"weighting": _holds_integers(layout), "data_use": True}.get(name, layout.revision >= 1)


def _time_scalar(probes: Records) -> WordVerdict:
    if probes.layout.revision >= 1:
        return WordVerdict(True)
    scalar = probes.word("time_scalar")
    would_scale = is_standard_scalar(scalar) & (np.abs(scalar) > 1) & (probes.word("delay") != 0)
    if not would_scale.any() or probes.layout.options.delay_ms is not None:
        return WordVerdict(False)
    value = scalar[would_scale][0]
    return WordVerdict(False, f"revision 0 has no time scalar, so bytes 215-216 ({value:g}) do not scale its delay")


def _weighting(probes: Records) -> WordVerdict:
    """Return the verdict on the weighting factors. A file that was converted to floats often keeps applied ones."""
    factors = probes.word("weighting")
    sound = sound_weightings(factors).all() and np.ptp(factors[factors != 0]) <= WIDEST_WEIGHTING
    span = f"bytes 169-170 hold {factors.min():g} to {factors.max():g}"
    if _holds_integers(probes.layout):
        junk = WordVerdict(False, f"{span}, which make no sense as weighting factors and are not applied")
        return WordVerdict(True) if sound else junk
    if not sound or not np.ptp(factors):
        return WordVerdict(False)
    without, weighted = _level_spreads(probes.layout, 2.0**-factors)
    if weighted < EVENED * without:
        remark = f"{span}, weighting factors that floats should not need, but that would even them"
        return WordVerdict(False, remark, stops=True)
    return WordVerdict(False, f"{span}, which are not applied as weighting factors, since its samples are floats")


def _transduction(probes: Records) -> WordVerdict:
    if probes.layout.revision < 1:
        return WordVerdict(False)
    mantissa, power, unit = (probes.word(f"transduction{part}") for part in ("", "_power", "_unit"))
    span = f"bytes 205-208 hold {mantissa.min():.10g} to {mantissa.max():.10g}"
    junk = WordVerdict(False, f"{span}, which make no sense as transduction constants and are not applied")
    if not sound_transductions(mantissa, power).all() or not np.isin(unit, TRANSDUCTION_UNITS).all():
        return junk if np.ptp(mantissa) else WordVerdict(False)
    sizes = np.abs(mantissa * 10.0**power)[mantissa != 0]
    if sizes.max() > WIDEST_TRANSDUCTION * sizes.min():
        return junk
    if power.any() or unit.any():
        return WordVerdict(True)
    if not np.ptp(mantissa):
        return WordVerdict(bool(mantissa[0] == 1))
    if sizes.max() > LARGEST_PLAIN_GAIN:
        return junk
    without, scaled = _level_spreads(probes.layout, mantissa)
    if scaled < without:
        remark = f"{span}, which have no unit, but even its traces and are applied as transduction constants"
        return WordVerdict(True, remark)
    remark = f"{span}, transduction constants without a unit that would make its traces less even"
    return WordVerdict(False, remark, stops=True)


def _data_use(probes: Records) -> WordVerdict:
    return WordVerdict(bool(np.isin(probes.word("data_use"), (0, 1, 2)).all()))


_JUDGES: dict[str, Callable[[Records], WordVerdict]] = {
    "time_scalar": _time_scalar,
    "weighting": _weighting,
    "transduction": _transduction,
    "data_use": _data_use,
}


def refuse_odd_gains(records: Records, numbers: Array) -> None:
    """Refuse a gain word that made sense in the probed traces and not in these: only some would be scaled."""
    sound = {
        "weighting": sound_weightings(records.word("weighting")),
        "transduction": sound_transductions(records.word("transduction"), records.word("transduction_power")),
    }
    for name, rows in sound.items():
        if not rows.all():
            raise UserError(
                f"{records.layout.url}: the {name} word of trace {numbers[rows.argmin()] + 1}, at byte "
                f"{records.layout.place(name)[0]}, is out of all range. Correct it, or to scale no trace set "
                f"{remedy('ignore_words', [name])}."
            )

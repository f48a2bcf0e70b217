"""Whether the traces are one wavefield: several components, by their labels or by traces that share a position."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence

import numpy as np

from seisreg.arrays import Array, Floats
from seisreg.formats.doubt import Doubt
from seisreg.formats.segy.doubts import unplaced
from seisreg.formats.segy.layout import Layout
from seisreg.formats.segy.options import ReadOptions, component_name, remedy
from seisreg.formats.segy.read import Records
from seisreg.geometry.positions import Positions

SAMPLED_PLACES = 4000  # in a whole survey
SAME_PEAK = 1e-3  # traces whose peaks differ by less are copies, which do no harm
MOST_SHARED = 0.25  # of the positions, that may repeat within one record before that is taken for components
NEARLY_ALL = 0.9
MOST_CHANNELS = 9  # of one station: three sensors for each of three kinds of source
DEEPEST_SHOT = 100  # length units: repeated shots differ by less, with the hole or the tide
SAME_HEIGHT = 1.0  # length units: the sensors of one station, or two surveys of it, agree to that
HEIGHTS = ("receiver_elevation", "source_depth", "source_elevation")  # in which the levels of a well may be
TWIN = np.dtype([("place", "u8"), ("file", "i4"), *((name, "f8") for name in ("record", "channel", "peak", *HEIGHTS))])
_MIXERS = np.array([0x9E3779B97F4A7C15, 0xC2B2AE3D27D4EB4F, 0x165667B19E3779F9, 0xD6E8FEB86659FD93], np.uint64)


def sample_places(records: Records, positions: Positions, peaks: Floats, file: int, share: float) -> Array:
    """The traces at a `share` of all positions. A position is in or out by its hash, so in every block alike."""
    place = np.rint(10 * positions.table).astype(np.int64).view(np.uint64) @ _MIXERS
    place = (place ^ (place >> np.uint64(31))) * _MIXERS[0]
    rows = np.flatnonzero((place < share * 2.0**64) & ~unplaced(positions))[: int(8 * share * len(place)) + 16]
    if records.layout.sps:  # there one repeat is a fault, and would mostly slip through a sample
        order = np.argsort(place)
        repeated = np.flatnonzero((np.diff(place[order]) == 0) & ~unplaced(positions)[order[1:]])[:4]
        rows = np.union1d(rows, np.r_[order[repeated], order[repeated + 1]])
    table = np.zeros(len(rows), TWIN)
    chosen = Records(records.layout, records.raw[rows])
    table["place"] = place[rows]
    table["file"] = file
    table["peak"] = peaks[rows]
    table["record"] = chosen.word(records.layout.shot_word)
    table["channel"] = chosen.word("channel")
    for name, heights in chosen.stations(HEIGHTS).items():
        table[name] = heights
    return table


def describe(components: Counter[int]) -> str:
    listed = [f"{component_name(number)} ({count:,} traces)" for number, count in sorted(components.items())]
    return ", ".join([*listed[:8], "..."] if len(listed) > 8 else listed)


def component_doubts(name: str, options: ReadOptions, components: Counter[int]) -> list[Doubt]:
    """Return a doubt unless one component is read. `components` counts the sound traces before one is picked."""
    if options.picked is not None and components and options.picked not in components:
        text = f"{name}: has no component {options.component}, only {describe(components)}. Set `component` to one."
        return [Doubt(text, stops=True)]
    if options.picked is None and options.component != "mixed" and len(components) > 1:
        pick = remedy("component", component_name(min(components)))
        cure = f"Pick one with {pick}, or have `run` take them in turn with `component: each`."
        if options.in_turn:
            cure = f"Only `run` and `ingest` take them in turn. For `plan` and `qc` pick one, as with {pick}."
        text = f"{name}: holds several components, which are not one wavefield: {describe(components)}. {cure}"
        return [Doubt(f"{text} If they are one, set `component: mixed`.", stops=True)]
    return []


def twin_doubts(layouts: Sequence[Layout], places: Array) -> list[Doubt]:
    """Return the doubts about different traces at one position. `places` is a sample of those that are read."""
    if layouts[0].options.component == "mixed" or layouts[0].options.from_offsets or not len(places):
        return []
    places = np.sort(places, order=["place", "record", "channel"])
    first = places[:-1]
    second = places[1:]
    differ = np.abs(first["peak"] - second["peak"]) > SAME_PEAK * first["peak"]
    lengths = np.array([layout.samples for layout in layouts])
    twins = (first["place"] == second["place"]) & differ & (lengths[first["file"]] == lengths[second["file"]])
    one_record = twins & (first["record"] == second["record"])

    def share(pairs: Array) -> float:
        return len(np.unique(first["place"][pairs])) / len(np.unique(places["place"]))

    def files(pairs: Array) -> str:
        return " and ".join(dict.fromkeys(layouts[side["file"][pairs.argmax()]].url for side in (first, second)))

    for word in HEIGHTS:
        levels = (first["place"] == second["place"]) & (np.abs(first[word] - second[word]) > SAME_HEIGHT)
        if share(levels) > MOST_SHARED and (np.ptp(places[word]) > DEEPEST_SHOT or (levels & one_record).any()):
            return [_levels_doubt(files(levels), layouts[0], word, places[word])]
    if layouts[0].sps and (repeats := one_record & (first["channel"] == second["channel"])).any():
        trace = first[repeats.argmax()]
        text = (
            f"{files(repeats)}: channel {trace['channel']:.0f} of record {trace['record']:.0f} comes more than once, "
            "so record and channel do not identify a trace. If channels restart on each line, or records each day, "
            "move `channel` or `record` in `words` to a word that counts on. If the traces are components, "
            "name the word that tells them apart as `component` in `words`; if they are one, set `component: mixed`."
        )
        return [Doubt(text, stops=True)]
    numbered = one_record & (first["record"] != 0)
    if share(crowded := _crowded(places, numbered)) > MOST_SHARED:
        text = (
            f"{files(crowded)}: one record has more traces at the same source and receiver than any sensor has "
            "components. If the receivers' coordinates are missing or rounded, give their bytes in `words`, or SPS or "
            "P1/90 files in `sps`. If the traces are the levels of a well, name the word of their depth as `component` "
            f"in `words`. If they are one wavefield, set {remedy('component', 'mixed')}."
        )
        return [Doubt(text, stops=True)]
    cure = (
        "If they are components, name the files of one, or the word that tells them apart as `component` in `words`. "
        f"If they are one wavefield, set {remedy('component', 'mixed')}."
    )
    if share(numbered) > MOST_SHARED:
        text = f"{files(numbered)}: one record has several different traces at the same source and receiver. {cure}"
        return [Doubt(text, stops=True)]
    if share(unexplained := one_record | (twins & (first["file"] != second["file"]))) > NEARLY_ALL:
        return [Doubt(f"{files(unexplained)}: nearly every position has several different traces. {cure}", stops=True)]
    return []


def _crowded(places: Array, twins: Array) -> Array:
    """Those pairs of `twins` that lie in a run of more traces than a sensor has. A pair is a row and the next."""
    runs = np.cumsum(np.r_[0, (np.diff(places["place"]) != 0) | (np.diff(places["record"]) != 0)])[:-1]
    return np.asarray(twins & (np.bincount(runs, twins)[runs] >= MOST_CHANNELS))


def _levels_doubt(files: str, layout: Layout, word: str, heights: Array) -> Doubt:
    byte = layout.place(word)[0]
    text = (
        f"{files}: traces at one map position differ in {word.replace('_', ' ')} (byte {byte}, {heights.min():g} to "
        f"{heights.max():g}), as in a well or under stacked cables. seisreg places traces on the map alone, so each "
        f"level is a survey of its own. Set `words: {{component: {{byte: {byte}, type: int32}}}}`, and `component` to "
        "that word's value for one level, or to `each`. If the heights do not matter, set `component: mixed`."
    )
    return Doubt(text, stops=True)

"""Whether the traces are one wavefield: several components, by their labels or by traces that share a position."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence

import numpy as np

from seisreg.arrays import Array, Floats
from seisreg.errors import UserError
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
PLACED_TRACE = np.dtype(
    [("place", "u8"), ("file", "i4"), *((name, "f8") for name in ("record", "channel", "peak", *HEIGHTS))]
)
_MIXERS = np.array([0x9E3779B97F4A7C15, 0xC2B2AE3D27D4EB4F, 0x165667B19E3779F9, 0xD6E8FEB86659FD93], np.uint64)


def sample_places(records: Records, positions: Positions, peaks: Floats, file: int, share: float) -> Array:
    """Return the traces at a `share` of all positions. One is in or out by its hash, so in every block alike."""
    place = np.rint(10 * positions.table).astype(np.int64).view(np.uint64) @ _MIXERS
    place = (place ^ (place >> np.uint64(31))) * _MIXERS[0]
    rows = np.flatnonzero((place < share * 2.0**64) & ~unplaced(positions))[: int(8 * share * len(place)) + 16]
    if records.layout.sps:  # there one repeat is a fault, and would mostly slip through a sample
        order = np.argsort(place)
        repeated = np.flatnonzero((np.diff(place[order]) == 0) & ~unplaced(positions)[order[1:]])[:4]
        rows = np.union1d(rows, np.r_[order[repeated], order[repeated + 1]])
    table = np.zeros(len(rows), PLACED_TRACE)
    chosen = records[rows]
    table["place"] = place[rows]
    table["file"] = file
    table["peak"] = peaks[rows]
    table["record"] = chosen.word(records.layout.shot_word)
    table["channel"] = chosen.word("channel")
    for name, heights in chosen.stations(HEIGHTS).items():
        table[name] = heights
    return table


def refuse_several_components(name: str, options: ReadOptions, components: Counter[int]) -> None:
    """Refuse all but one component. `components` counts the sound traces before one is picked."""
    counts = [f"{component_name(number)} ({count:,} traces)" for number, count in sorted(components.items())]
    listed = ", ".join([*counts[:8], "..."] if len(counts) > 8 else counts)
    if options.picked is not None and components and options.picked not in components:
        raise UserError(f"{name}: has no component {options.component}, only {listed}. Set `component` to one.")
    if options.picked is None and options.component != "mixed" and len(components) > 1:
        pick = remedy("component", component_name(min(components)))
        cure = f"Pick one with {pick}, or have `run` take them in turn with `component: each`."
        if options.in_turn:
            cure = f"Only `run` and `ingest` take them in turn. For `plan` and `qc` pick one, as with {pick}."
        text = f"{name}: holds several components, which are not one wavefield: {listed}. {cure}"
        raise UserError(f"{text} If they are one, set `component: mixed`.")


def refuse_shared_positions(layouts: Sequence[Layout], places: Array) -> None:
    """Refuse different traces at one position. `places` is a sample of those that are read."""
    if layouts[0].options.component == "mixed" or layouts[0].options.from_offsets or not len(places):
        return
    places = np.sort(places, order=["place", "record", "channel"])
    first = places[:-1]
    second = places[1:]
    differ = np.abs(first["peak"] - second["peak"]) > SAME_PEAK * first["peak"]
    lengths = np.array([layout.samples for layout in layouts])
    coincident = (first["place"] == second["place"]) & differ & (lengths[first["file"]] == lengths[second["file"]])
    one_record = coincident & (first["record"] == second["record"])

    def share(pairs: Array) -> float:
        return len(np.unique(first["place"][pairs])) / len(np.unique(places["place"]))

    def files(pairs: Array) -> str:
        return " and ".join(dict.fromkeys(layouts[side["file"][pairs.argmax()]].url for side in (first, second)))

    for word in HEIGHTS:
        levels = (first["place"] == second["place"]) & (np.abs(first[word] - second[word]) > SAME_HEIGHT)
        if share(levels) > MOST_SHARED and (np.ptp(places[word]) > DEEPEST_SHOT or (levels & one_record).any()):
            byte = layouts[0].place(word)[0]
            raise UserError(
                f"{files(levels)}: traces at one map position differ in {word.replace('_', ' ')} (byte {byte}, "
                f"{places[word].min():g} to {places[word].max():g}), as in a well or under stacked cables. seisreg "
                "places traces on the map alone, so each level is a survey of its own. Set "
                f"`words: {{component: {{byte: {byte}, type: int32}}}}`, and `component` to that word's value for one "
                "level, or to `each`. If the heights do not matter, set `component: mixed`."
            )
    if layouts[0].sps and (repeats := one_record & (first["channel"] == second["channel"])).any():
        trace = first[repeats.argmax()]
        raise UserError(
            f"{files(repeats)}: channel {trace['channel']:.0f} of record {trace['record']:.0f} comes more than once, "
            "so record and channel do not identify a trace. If channels restart on each line, or records each day, "
            "move `channel` or `record` in `words` to a word that counts on. If the traces are components, "
            "name the word that tells them apart as `component` in `words`; if they are one, set `component: mixed`."
        )
    numbered = one_record & (first["record"] != 0)
    if share(crowded := _crowded(places, numbered)) > MOST_SHARED:
        raise UserError(
            f"{files(crowded)}: one record has more traces at the same source and receiver than any sensor has "
            "components. If the receivers' coordinates are missing or rounded, give their bytes in `words`, or SPS or "
            "P1/90 files in `sps`. If the traces are the levels of a well, name the word of their depth as `component` "
            f"in `words`. If they are one wavefield, set {remedy('component', 'mixed')}."
        )
    cure = (
        "If they are components, name the files of one, or the word that tells them apart as `component` in `words`. "
        f"If they are one wavefield, set {remedy('component', 'mixed')}."
    )
    if share(numbered) > MOST_SHARED:
        raise UserError(
            f"{files(numbered)}: one record has several different traces at the same source and receiver. {cure}"
        )
    if share(unexplained := one_record | (coincident & (first["file"] != second["file"]))) > NEARLY_ALL:
        raise UserError(f"{files(unexplained)}: nearly every position has several different traces. {cure}")


def _crowded(places: Array, pairs: Array) -> Array:
    """Return those `pairs`, each a row and the next, that lie in a run of more traces than a sensor has."""
    runs = np.cumsum(np.r_[0, (np.diff(places["place"]) != 0) | (np.diff(places["record"]) != 0)])[:-1]
    return np.asarray(pairs & (np.bincount(runs, pairs)[runs] >= MOST_CHANNELS))

"""What the values in trace headers show: a vendor's own bytes, angles as coordinates, or bin centres alone."""

from __future__ import annotations

import itertools
from dataclasses import replace

import numpy as np

from seisreg.arrays import Array
from seisreg.formats.segy.layout import Layout
from seisreg.formats.segy.options import WORD_TYPES
from seisreg.formats.segy.read import Records
from seisreg.formats.segy.words import COORDINATES, FIRST_OWN_BYTE, TRACE_HEADER_BYTES, TRACE_WORDS
from seisreg.geometry.line import is_narrow

Place = tuple[int, str]  # the first byte, and a type as a job names it
SMALLEST_COORDINATE = 1e-3  # but for 0; integers that are read as floats come out far smaller
OFFSET_MISFIT = 0.02  # of the mean offset, by which the distance between the true ends misses the offset word
MAP_COORDINATE = 1e4  # and above; counters and heights are smaller
FEWEST_LINES = 4  # distinct values of a word that counts bins
WIDEST_NUMBERING = 1e5  # the range of such a word
LINE_MISFIT = 0.65  # of a step between lines: half a bin of rounding, and a little scatter
METRES_A_DEGREE = 111_195.0  # of a great circle; the ellipsoid departs from it by under 1%
DEGREES_IN = {"degrees": 1.0, "seconds of arc": 1 / 3600}
POWERS = range(-8, 5)  # of ten, by which a scalar may have been left out or applied in vain
LARGEST_MISFIT = 0.04  # of an offset, on average
CLEARLY_BETTER = 0.02  # than another explanation's misfit
LEAST_PLACED = 0.5  # of the probed traces; the rest may be padding


def _point_pairs(records: Records) -> dict[Place, Array]:
    """Return neighbouring words that could be an x and a y, as complex numbers."""
    pairs = {}
    offset = records.layout.place("offset")[0]
    for kind, size in (("int32", 4), ("float32", 4), ("ibm32", 4), ("float64", 8)):
        firsts = range(1, TRACE_HEADER_BYTES - size + 2, 2)
        words = np.array([records.word_at(byte, WORD_TYPES[kind], kind == "ibm32") for byte in firsts])
        sizes = np.abs(words)
        is_sound = (sizes > SMALLEST_COORDINATE) & (sizes < 2**31)
        could_be = (is_sound | (sizes == 0)).all(axis=1) & is_sound.any(axis=1)
        for row in np.flatnonzero(could_be[: -size // 2] & could_be[size // 2 :]).tolist():
            if not firsts[row] - 4 < offset < firsts[row] + 2 * size:
                pairs[firsts[row], kind] = words[row] + 1j * words[row + size // 2]
    return pairs


def likely_coordinates(records: Records) -> dict[str, dict[str, object]]:
    """Return the words of two points whose distance follows the offset word, or else that look like map positions."""
    pairs = _point_pairs(records)
    offset = np.abs(records.word("offset"))
    found: list[tuple[float, Place, Place]] = []
    for first, points in pairs.items():
        seconds = [place for place in pairs if place[1] == first[1] and place[0] >= first[0] + 8]
        if not (seconds := [place for place in seconds if (pairs[place] != points).any()]):
            continue
        distances = np.abs(points - [pairs[place] for place in seconds])
        if len(np.unique(offset)) > 2:
            scales = 10 ** np.round(np.log10(offset.sum() / distances.sum(axis=1, keepdims=True))).clip(-4, 4)
            misfits = np.median(np.abs(distances * scales - offset), axis=1) / offset.mean()
            found += [(misfits[row].round(3), first, seconds[row]) for row in np.flatnonzero(misfits < OFFSET_MISFIT)]
        else:
            size = np.median(np.abs([points.real, points.imag]), axis=1).min()
            on_map = (size > np.maximum(MAP_COORDINATE, 5 * np.median(distances, axis=1))) & (np.ptp(distances, 1) > 0)
            found += [(0, first, seconds[row]) for row in np.flatnonzero(on_map)]
    if not found:
        return {}
    _, *ends = min(found, key=lambda guess: (guess[0], guess[1][0] % 4 != 1, list(pairs).index(guess[1])))
    repeats = [np.sum(np.diff(pairs[end]) == 0) for end in ends]
    if repeats[0] < repeats[1] and ends[0][0] != TRACE_WORDS["sx"][0]:
        ends.reverse()  # field data come shot by shot
    size = np.dtype(WORD_TYPES[ends[0][1]]).itemsize
    places = [{"byte": byte + step, "type": kind} for byte, kind in ends for step in (0, size)]
    return dict(zip(COORDINATES, places, strict=True))


def likely_line_numbers(records: Records) -> list[int]:
    """Return the bytes of words that count bins: linear in the midpoint, to within rounding."""
    midpoint = records.positions().midpoint
    plane = np.column_stack([midpoint - midpoint.mean(axis=0), np.ones(len(midpoint))])
    taken = {TRACE_WORDS[name][0] for name in ("offset", "cdp_x", "cdp_y")} | set(range(41, 121))
    taken |= {records.layout.place(name)[0] for name in COORDINATES}
    found = []
    for byte in sorted(set(range(9, TRACE_HEADER_BYTES, 4)) - taken):
        values = records.word_at(byte, "i4")
        if len(lines := np.unique(values)) >= FEWEST_LINES and np.ptp(values) < WIDEST_NUMBERING:
            misfit = values - plane @ np.linalg.lstsq(plane, values)[0]
            found += [byte] if np.percentile(np.abs(misfit), 95) < LINE_MISFIT * np.diff(lines).min() else []
    return found


def word_ranges(records: Records) -> dict[str, dict[str, float]]:
    """Return the byte and the range of each word that is in use."""
    names = [name for name, (byte, _) in TRACE_WORDS.items() if byte < FIRST_OWN_BYTE and name != "component"]
    records = Records(replace(records.layout, ignored=frozenset()), records.raw)
    values = {name: records.word(name) for name in names}
    return {
        name: {"byte": records.layout.place(name)[0], "least": float(word.min()), "greatest": float(word.max())}
        for name, word in values.items()
        if word.any()
    }


def likely_angles(table: Array, offsets: Array, other_misfit: float) -> str | None:
    """Return the unit of angle in which these positions (sx, sy, gx, gy) give these offsets in metres, if any."""
    best = None
    least = min(LARGEST_MISFIT, other_misfit - CLEARLY_BETTER)
    for (unit, size), power, axes in itertools.product(DEGREES_IN.items(), POWERS, ([0, 1, 2, 3], [1, 0, 3, 2])):
        degrees = table[:, axes] * size * 10.0**power
        if (np.abs(degrees) > [360, 90, 360, 90]).any():
            continue
        east, north = (degrees[:, 2:] - degrees[:, :2]).T
        lengths = METRES_A_DEGREE * np.hypot(east * np.cos(np.radians(degrees[:, 1])), north)
        if (misfit := np.abs(lengths - offsets).sum() / offsets.sum()) < least:
            best = f"{unit} times {10.0**-power:g}" if power else unit
            least = misfit
    return best


def with_centres(layout: Layout, probes: Records) -> Layout:
    """Return the layout with the words of its bin centres, if those are what places its traces."""
    words = _centre_words(probes)
    if not words:
        return layout
    if layout.is_labelled_stacked and "offset" not in layout.options.words:
        # A stack may keep the offset of its gather's first trace, or their mean.
        layout = replace(layout, ignored=layout.ignored | {"offset"})
    options = layout.options
    if options.from_offsets:
        options = options.model_copy(update={"geometry": None, "gather_spacing": None})
    return replace(layout, options=options, centre_words=words)


def _centre_words(probes: Records) -> tuple[str, ...]:
    options = probes.layout.options
    if options.geometry == "shot_offsets" or not len(probes):
        return ()
    centres = probes.coordinates("cdp_x", "cdp_y")
    has_centres = centres.any(axis=1).mean() > LEAST_PLACED
    if options.geometry == "offsets":  # a 2D line is laid out by its CDP numbers
        return ("cdp_x", "cdp_y") if has_centres and _is_volume(probes) else ()
    ends = probes.positions()
    if ends.receiver.any():
        return ()
    if not ends.source.any():
        # Some vendors have the source and the receiver at the bytes of the bin centre and its numbers.
        is_prestack = probes.word("offset").any() or len(np.unique(centres, axis=0)) < len(centres)
        return ("cdp_x", "cdp_y") if has_centres and not (is_prestack and likely_coordinates(probes)) else ()
    # Before revision 1 gave them bytes of their own, stacks had their bin centres in the source's.
    is_stack = not probes.word("offset").any() or probes.layout.is_labelled_stacked
    one_a_place = len(np.unique(ends.source, axis=0)) == len(ends) > 1
    return ("sx", "sy") if is_stack and one_a_place else ()


def _is_volume(probes: Records) -> bool:
    numbers, centres = np.hsplit(probes.lines(), 2)
    if numbers.any():
        return numbers_a_volume(numbers)
    return len(centres) > 2 and not is_narrow(centres[centres.any(axis=1)])


def numbers_a_volume(numbers: Array) -> bool:
    """Return whether these (inline, crossline) pairs cover an area. Along a 2D line, one follows from the other."""
    if len(numbers) < 3 or not np.ptp(numbers, axis=0).all():
        return False
    return not is_narrow(numbers / numbers.std(axis=0))

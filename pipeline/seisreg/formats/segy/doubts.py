"""Whether the positions and the time axis in a file's headers can be believed."""

from __future__ import annotations

from collections import Counter

import numpy as np

from seisreg.arrays import Array
from seisreg.errors import UserError
from seisreg.formats.claims import GEOGRAPHIC, IN_DEPTH
from seisreg.formats.doubt import Doubt, doubts_of
from seisreg.formats.limits import LARGEST_COORDINATE
from seisreg.formats.segy.guess import likely_angles
from seisreg.formats.segy.layout import Layout
from seisreg.formats.segy.options import remedy
from seisreg.formats.segy.read import Records
from seisreg.formats.segy.words import COORDINATES, DEPTH_TRACE_IDS, LAGS, TRACE_WORDS, is_standard_scalar
from seisreg.formats.tables import METRES
from seisreg.geometry.positions import Positions

SAMPLED_WORDS = ("offset", "scalar", "coordinate_units", "cdp", "inline", "crossline", "kind", "record")
_DERIVED = ("gather", "delay", *LAGS, "peak", "source_height", "receiver_height", "receiver_water_depth")
_COLUMNS = [(name, "f8") for name in (*SAMPLED_WORDS, *_DERIVED)]
SAMPLED_HEADER = np.dtype([("file", "i4"), ("position", "f8", 4), *_COLUMNS])
ANGLES = {2: "seconds of arc", 3: "degrees", 4: "degrees, minutes and seconds"}
NO_OFFSET_IS_LONGER = 1e5
SMALLEST_SPREAD = 0.2  # in degrees an offset of 22 km; in metres or feet, no survey is so small
FEWEST_SAMPLES_ACROSS = 8  # that the slowest wave takes to cross any spread, or its sampling would be of no use
USUAL_SPREAD = 100.0  # length units for each second of record, at the least
STEEPEST_GROUND = 1.0  # a slope across a whole survey
SHALLOWEST_WELL = 50.0  # length units
ALONG_A_WELL = 0.9  # a correlation of height with position, which junk in that word lacks
LONGEST_LINE = 100  # spreads
SLOWEST_WAVE = 330.0  # length units a second: sound in air, in metres
FASTEST_WAVE = 8000.0  # metres a second: in the mantle
LARGEST_EASTING = 6.1e7  # with the number of zone 60 before it, as Gauss-Krueger grids write it
LARGEST_NORTHING = 3.3e7  # from the equator to a pole, in feet
OFFSET_ROUNDING = 1.5  # what rounding the offset and the coordinates can explain
OFFSET_SLACK = 0.1  # of an offset: a nominal one, or one along a crooked line, is off by this much
MOST_CONTRADICTED = 0.25  # of the traces; fewer are stray headers, and no wrong scalar
STEADY_SHARE = 0.8  # of the contradicted traces, that must share one ratio for a scalar to explain them
NEAR_OVERFLOW = 0.9 * 2**31  # in millimetres, 200 km short of it
SAME_LOGARITHM = 0.02  # within which a ratio is taken for a power of ten, or for a foot
_PROJECT = "Project them to a map grid first."
_TRUST = f"If they are lengths as they stand, set {remedy('geometry', 'coordinates')}."
FINEST_FIELD_INTERVAL = 50e-6  # seconds; finer ones are those of sonars and laboratories
COARSEST_IN_MS = 16  # an interval word up to this may well be meant as milliseconds
FOLLOWS = 0.7  # a correlation of delay with offset above which the delays are no settings of the recorder
FEW_DELAYS = 3  # so few distinct ones may correlate with anything
LEAST_LAG = 0.25  # of a sample; a smaller one is rounding
MOST_CHANGES = 0.1  # of the neighbours in a gather, between which a true delay may change


def header_sample(records: Records, file: int = 0, peaks: Array | float = 0.0) -> Array:
    """Return a row of SAMPLED_HEADER for each trace: all that the checks of positions, times and levels look at."""
    table = np.zeros(len(records), SAMPLED_HEADER)
    table["file"] = file
    table["position"] = records.positions().table
    table["gather"] = records.gathers()
    table["delay"] = records.delays()
    table["peak"] = peaks
    heights = records.stations(("source_elevation", "source_depth", "receiver_elevation", "receiver_water_depth"))
    table["receiver_water_depth"] = heights["receiver_water_depth"]
    table["source_height"] = heights["source_elevation"] - heights["source_depth"]
    table["receiver_height"] = heights["receiver_elevation"]
    for name in LAGS:
        table[name] = records.milliseconds(name) / 1000
    for name in SAMPLED_WORDS:
        table[name] = records.word(name)
    return table


def unplaced(positions: Positions) -> Array:
    """Return which traces have both ends at (0, 0), or one there and the other at map coordinates."""
    source = ~positions.source.any(axis=1)
    receiver = ~positions.receiver.any(axis=1)
    return (source & receiver) | ((source | receiver) & (positions.distance > NO_OFFSET_IS_LONGER))


def _placed(sampled: Array) -> Array:
    return sampled[~unplaced(Positions.from_table(sampled["position"]))]


def position_doubts(layout: Layout, sampled: Array) -> list[Doubt]:
    """Return the doubts about a file's positions, from a sample of the headers of its live traces."""
    placed = _placed(sampled)
    if not len(placed):
        return [Doubt(_no_positions(layout, sampled), stops=True)] if len(sampled) else []
    if layout.options.from_offsets:
        return []
    doubts = doubts_of(_refuse_other_offsets if layout.sps else _refuse_other_lengths, layout, placed)
    if doubts or layout.sps or layout.options.geometry:
        return doubts
    doubts = [] if _offsets_agree(placed) else doubts_of(_refuse_odd_sizes, layout, placed)
    return (doubts or doubts_of(_refuse_well, layout, placed)) + doubts_of(_check_scalar, layout, placed)


def _refuse_other_lengths(layout: Layout, placed: Array) -> None:
    """Refuse coordinates that other header words contradict, or that no map has."""
    url = layout.url
    code = int(np.median(placed["coordinate_units"]))
    if code in ANGLES and not layout.options.unit:
        raise UserError(
            f"{url}: bytes 89-90 say that its coordinates are in {ANGLES[code]}. {_PROJECT} "
            f"If they are lengths after all, set {remedy('unit', 'm')}, or ft."
        )
    if not layout.options.geometry:
        _refuse_other_offsets(layout, placed)
    if (largest := np.abs(placed["position"]).max()) > LARGEST_COORDINATE:
        cure = f"Set {remedy('coordinate_scalar', 'N')}, or `words`."
        raise UserError(f"{url}: a coordinate of {largest:g} is on no map. {cure}")


def _check_scalar(layout: Layout, placed: Array) -> str | None:
    odd = placed["scalar"][~is_standard_scalar(placed["scalar"])]
    if not len(odd) or layout.options.coordinate_scalar is not None:
        return None
    fault = f"{layout.url}: its coordinate scalar, {odd[0]:g}, is no power of ten."
    if _offsets_agree(placed):
        return f"{fault} The offset word bears it out, and it is applied."
    cure = f"If it is junk, set {remedy('coordinate_scalar', 1)}, or the right one; if it is right, {odd[0]:g}."
    raise UserError(f"{fault} {cure}")


def _offsets_agree(placed: Array) -> bool:
    """Return whether the offset word of most traces is the distance between their ends."""
    stated = np.abs(placed["offset"])
    misfit = np.abs(Positions.from_table(placed["position"]).distance - stated)
    return bool(np.mean((stated > OFFSET_ROUNDING) & (misfit < OFFSET_SLACK * stated)) > 0.5)


def coordinate_sizes(records: Records) -> Counter[tuple[str, int]]:
    """Return how many signed 32-bit coordinates of each axis lie near the top (1), the bottom (-1) or neither (0)."""
    sizes = Counter[tuple[str, int]]()
    if records.layout.sps or records.layout.options.from_offsets:
        return sizes
    for name in COORDINATES:
        if records.layout.place(name)[1] == "i4":
            values = records.word(name)
            ends = np.sign(values) * (np.abs(values) > NEAR_OVERFLOW)
            sizes.update({(name[1], end): int(np.count_nonzero(values[ends == end])) for end in (-1, 0, 1)})
    return sizes


def refuse_overflow(name: str, layout: Layout, sizes: Counter[tuple[str, int]]) -> None:
    """Refuse coordinates that pass 2**31 within the survey, and go on from the other end of the word's range."""
    for axis, meaning in (("x", "eastings"), ("y", "northings")):
        bottom, middle, top = (sizes[axis, end] for end in (-1, 0, 1))
        if bottom and top and middle < MOST_CONTRADICTED * (bottom + top):
            words = [f"{word}: {{byte: {layout.place(word)[0]}, type: uint32}}" for word in (f"s{axis}", f"g{axis}")]
            raise UserError(
                f"{name}: its {meaning} overflow their 32-bit words, and wrap from the greatest number to the least. "
                f"If they wrapped only this once, read them as unsigned with `words: {{{', '.join(words)}}}`. "
                "Otherwise write them again under a coarser scalar, or give SPS or P1/90 files in `sps`."
            )


def _refuse_odd_sizes(layout: Layout, placed: Array) -> None:
    """Refuse coordinates that no offset word vouches for, if they may be angles or under a leftover scalar."""
    positions = Positions.from_table(placed["position"])
    longest = positions.distance.max()
    if line := GEOGRAPHIC.line_in(layout.text):
        fault = f"its text header says that its coordinates are geographic ({line!r})"
        raise UserError(f"{layout.url}: {fault}. {_PROJECT} {_TRUST}")
    is_stack = np.ptp(positions.midpoint, axis=0).max() > LONGEST_LINE * longest  # whose offsets are only rounding
    impossible = max(SMALLEST_SPREAD, 0 if is_stack else FEWEST_SAMPLES_ACROSS * layout.interval * SLOWEST_WAVE)
    unusual = 0 if is_stack else USUAL_SPREAD * layout.samples * layout.interval
    if not 0 < longest < max(impossible, unusual):
        return _refuse_far_reach(layout, placed)
    causes = []
    if longest < SMALLEST_SPREAD and (np.abs(positions.table) <= [360, 90, 360, 90]).all():
        causes.append(f"They look like degrees. {_PROJECT}")
    if (scalar := np.median(placed["scalar"])) < -1 and layout.options.coordinate_scalar is None:
        causes.append(f"If the coordinate scalar, {scalar:g}, is a leftover, set {remedy('coordinate_scalar', 1)}.")
    if longest >= SMALLEST_SPREAD and (np.abs(positions.table) <= 3600 * np.array([360, 90, 360, 90])).all():
        causes.append("If they are geographic, in seconds of arc, project them to a map grid first.")
    fault = f"{layout.url}: its coordinates give no offset longer than {longest:.2g}, too short for its time axis."
    raise UserError(" ".join([fault, *(causes or ["Check their unit."]), _TRUST]))


def _refuse_far_reach(layout: Layout, placed: Array) -> None:
    """Refuse offsets that no wave covers, or places beyond every map, as when a scalar is missing."""
    usual = float(np.median(Positions.from_table(placed["position"]).distance))
    end = placed["delay"].max() + layout.samples * layout.interval
    x, y = np.median(placed["position"].reshape(-1, 2), axis=0)
    if usual * METRES[layout.unit] > FASTEST_WAVE * max(end, layout.samples * layout.interval):
        fault = f"give offsets of about {usual:.0f}, which no wave covers in its {end:.3g} s"
    elif abs(x) > LARGEST_EASTING or abs(y) > LARGEST_NORTHING:
        fault = f"lie around ({x:.0f}, {y:.0f}), beyond every map grid"
    else:
        return
    raise UserError(
        f"{layout.url}: its coordinates {fault}. If they are hundredths, set {remedy('coordinate_scalar', -100)}; or "
        "set the scalar that they need. If they are geographic, in fractions of a degree or of a second of arc, "
        f"project them to a map grid first. {_TRUST}"
    )


def _refuse_well(layout: Layout, placed: Array) -> None:
    """Refuse stations down a deviated well. Those of a vertical one are told by their shared position."""
    for end in ("receiver", "source"):
        points = getattr(Positions.from_table(placed["position"]), end)
        heights = placed[f"{end}_height"]
        widths = np.ptp(points, axis=0)
        if not widths.any() or np.ptp(heights) < max(STEEPEST_GROUND * np.hypot(*widths), SHALLOWEST_WELL):
            continue
        if abs(np.corrcoef(points[:, widths.argmax()], heights)[0, 1]) > ALONG_A_WELL:
            raise UserError(
                f"{layout.url}: its {end}s differ by {np.ptp(heights):g} in height and only {np.hypot(*widths):.3g} on "
                "the map, as in a well. seisreg places traces on the map alone, and cannot regularize those. If the "
                f"elevations are wrong or do not matter, set {remedy('geometry', 'coordinates')}."
            )


def _no_positions(layout: Layout, sampled: Array) -> str:
    if layout.sps:
        return (
            f"{layout.url}: no SPS relation or P1/90 shot has its record and channel numbers (bytes "
            f"{layout.place('record')[0]} and {layout.place('channel')[0]}). Check the files in `sps`, or move "
            "`record` and `channel` in `words`."
        )
    if layout.options.from_offsets:
        return f"{layout.url}: its offset word is 0 throughout. Give the byte of `offset` in `words`."
    table = sampled["position"]
    missing = "receiver " if table[:, :2].any() else "source " if table[:, 2:].any() else ""
    return (
        f"{layout.url}: no {missing}coordinates in its trace headers. Give their bytes in `words` (`seisreg scan` "
        "suggests some; those of `cdp_x` and `cdp_y` for a stack), "
        f"or SPS or P1/90 files in `sps`, or for 2D gathers set {_by_offsets(sampled)}."
    )


def _by_offsets(sampled: Array) -> str:
    """Return the `geometry` whose word tells these gathers apart."""
    are_shots = not np.ptp(sampled["cdp"]) and 1 < len(np.unique(sampled["record"])) <= len(sampled) / 2
    return remedy("geometry", "shot_offsets" if are_shots else "offsets")


def _refuse_other_offsets(layout: Layout, placed: Array) -> None:
    """Refuse positions that the offset word contradicts, unless it is 0 or a label that all share."""
    placed = placed[placed["offset"] != 0]
    if not len(placed):
        return
    stated = np.abs(placed["offset"])
    distance = Positions.from_table(placed["position"]).distance
    if np.ptp(stated) == 0 and (np.ptp(distance) > OFFSET_SLACK * distance.max() or stated[0] == 1):
        return
    slant = np.hypot(distance, placed["source_height"] - placed["receiver_height"])  # as in wells, or to deep nodes
    misfit = np.minimum(np.abs(distance - stated), np.abs(slant - stated))
    wrong = misfit > OFFSET_ROUNDING + OFFSET_SLACK * np.maximum(stated, np.median(stated))
    if wrong.mean() < MOST_CONTRADICTED:
        return
    first = wrong.argmax()
    fault = (
        f"{layout.url}: its coordinates contradict its offset word in {wrong.mean():.0%} of the traces: one is "
        f"{distance[first]:.6g} long and says {stated[first]:g}."
    )
    if layout.sps:
        cure = "Check that the files in `sps` are this survey's, and which way their relations run."
        raise UserError(f"{fault} {cure} If they are right, set {remedy('ignore_words', ['offset'])}.")
    given = layout.options.coordinate_scalar
    scalar = float(np.median(placed["scalar"][wrong])) if given is None else given
    ratios = distance[wrong] / stated[wrong]
    # Along a meridian, hundredths of a second of arc are as good as feet: the plainer cause wins a tie.
    plain_misfit = float(np.mean(np.abs(ratios / _plain_ratio(ratios, scalar) - 1)))
    if angles := likely_angles(placed["position"][wrong], stated[wrong] * METRES[layout.unit], plain_misfit):
        cure = f"They agree if the coordinates are geographic, in {angles}. {_PROJECT}"
    else:
        cure = _reconciliation(ratios, scalar, _by_offsets(placed))
    raise UserError(f"{fault} {cure} If the coordinates are right, set {remedy('geometry', 'coordinates')}.")


def _plain_ratio(ratios: Array, scalar: float) -> float:
    """Return the ratio nearest to the median of these that a junk scalar or feet would give."""
    plain = np.r_[(abs(scalar) or 1) ** np.sign(scalar) * 10.0 ** np.arange(-6, 7), METRES["ft"], 1 / METRES["ft"]]
    return float(plain[np.abs(np.log(plain / max(np.median(ratios), plain.min()))).argmin()])


def _reconciliation(ratios: Array, scalar: float, geometry: str) -> str:
    """Return what to set, from the ratios of the distances under this coordinate scalar to the offset words."""
    by_offsets = f"To place 2D gathers by their offsets alone, set {geometry}."
    ratio = np.median(ratios)
    if ratio <= 0 or np.mean(np.abs(ratios - ratio) < OFFSET_SLACK * ratio) <= STEADY_SHARE:
        return by_offsets
    power = np.log10((abs(scalar) or 1) ** np.sign(scalar) / ratio)
    if abs(power - round(power)) < SAME_LOGARITHM:
        better = 10 ** round(power) if round(power) >= 0 else -(10 ** -round(power))
        return f"They agree if the coordinate scalar, {scalar:g}, is junk: set {remedy('coordinate_scalar', better)}."
    if abs(abs(np.log(ratio)) + np.log(METRES["ft"])) < SAME_LOGARITHM:
        return f"One is in feet and the other in metres. {by_offsets}"
    return by_offsets


def timing_doubts(layout: Layout, sampled: Array) -> list[Doubt]:
    """Return the doubts about a file's time axis, from a sample of the headers of its live traces."""
    placed = _placed(sampled)
    checks = _check_interval, _refuse_false_delays, _check_lags
    doubts = [doubt for check in checks for doubt in doubts_of(check, layout, placed)]
    return doubts_of(_refuse_depth, layout, sampled) + doubts


def _refuse_depth(layout: Layout, sampled: Array) -> None:
    if layout.options.interval_ms:
        return
    cure = f"The methods need traces in time. If they are in time after all, set {remedy('interval_ms', 'N')}."
    if np.isin(sampled["kind"], DEPTH_TRACE_IDS).any():
        raise UserError(f"{layout.url}: its trace ids say that its traces are in depth. {cure}")
    if line := IN_DEPTH.line_in(layout.text):
        raise UserError(f"{layout.url}: its text header says that its traces are in depth ({line!r}). {cure}")


def _check_interval(layout: Layout, placed: Array) -> str | None:
    if layout.options.interval_ms or layout.interval > FINEST_FIELD_INTERVAL or not len(placed):
        return None
    stated = round(layout.interval * 1e6)
    end = placed["delay"].max() + layout.samples * layout.interval
    offset = np.median(Positions.from_table(placed["position"]).distance)
    unreached = offset * METRES[layout.unit] > FASTEST_WAVE * end
    if not unreached and stated > COARSEST_IN_MS:
        return None
    fault = f"{layout.url}: its sample interval is {stated} microseconds"
    if unreached:
        fault += f", so its traces end before any wave has crossed an offset of {offset:.0f} {layout.unit}"
    cure = f"If the word is in milliseconds, set {remedy('interval_ms', stated)}; if it is right, {stated / 1000:g}."
    if unreached or not offset:  # else in milliseconds, every wave would have crossed the spread in the first samples
        raise UserError(f"{fault}. {cure}")
    return f"{fault}. {cure}"


def _varies_within(stations: Array, delays: Array) -> bool:
    """Return whether most neighbours in a gather differ in delay, or there are no gathers to tell by."""
    order = np.lexsort(stations.T)
    same_gather = ~np.diff(stations[order], axis=0).any(axis=1)
    return not same_gather.any() or bool(np.mean(np.diff(delays[order])[same_gather] != 0) > MOST_CHANGES)


def _refuse_false_delays(layout: Layout, placed: Array) -> None:
    """Refuse delays that belong to each trace, as picks and statics do, and not to a shot or a node."""
    delays = placed["delay"]
    positions = Positions.from_table(placed["position"])
    if "delay" in layout.options.words or len(np.unique(delays)) <= FEW_DELAYS:
        return  # the samples will show whether so few are delays
    if not _varies_within(positions.source, delays):
        return
    follows = bool(np.ptp(positions.distance) and np.corrcoef(delays, positions.distance)[0, 1] > FOLLOWS)
    if not follows and not _varies_within(positions.receiver, delays):
        return
    manner = "grow with offset, as first-break picks do" if follows else "differ from trace to trace, as statics do"
    raise UserError(
        f"{layout.url}: its delays (bytes 109-110, {1000 * delays.min():g} to {1000 * delays.max():g} ms) {manner}. "
        f"If they are no delays, set {remedy('delay_ms', 0)}; if they are, {remedy('words', {'delay': 109})}."
    )


def _check_lags(layout: Layout, placed: Array) -> str | None:
    """Return a warning of lag times that are junk. Refuse others that put the shot elsewhere than the delay does.

    The two lags lead from the first sample to the shot, and the delay from the shot to the first sample.
    """
    options = layout.options
    named = {layout.place(name)[0] for name in options.words}
    is_decided = options.words.keys() & set(LAGS) or named & {TRACE_WORDS[name][0] for name in LAGS}
    if is_decided or options.delay_ms is not None:
        return None
    lags = placed["lag_a"] + placed["lag_b"]
    # Beside a delay, which counts from the shot, lag B alone only says when the time break was.
    matters = (lags != 0) & ((placed["lag_a"] != 0) | (placed["delay"] == 0))
    contradicts = matters & (np.abs(lags + placed["delay"]) > LEAST_LAG * layout.interval)
    if not contradicts.any():
        return None
    first = placed[contradicts.argmax()]
    values = " and ".join(f"{1000 * first[name]:g}" for name in LAGS)
    said = f"{layout.url}: its lag times A and B (bytes 105-108, {values} ms)"
    positions = Positions.from_table(placed["position"])
    is_junk = _varies_within(positions.source, lags) and _varies_within(positions.receiver, lags)
    if is_junk and len(np.unique(lags)) > FEW_DELAYS:
        return f"{said} differ from trace to trace, as no recorder's do, and are passed over."
    raise UserError(
        f"{said} put the first sample {-1000 * lags[contradicts.argmax()]:g} ms after the shot, and its delay "
        f"{1000 * first['delay']:g} ms. To subtract the lags from the delay, set `words: {{lag_a: 105, lag_b: 107}}`; "
        f"to pass them over, {remedy('ignore_words', list(LAGS))}."
    )

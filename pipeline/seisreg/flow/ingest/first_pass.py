"""The first pass over the input: which traces are live, and where they are."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from seisreg.arrays import Array
from seisreg.errors import UserError
from seisreg.flow.ingest.layouts import TEST_USE, usual_file
from seisreg.flow.ingest.wavefields import SAMPLED_PLACES, sample_places
from seisreg.flow.ingest.wild import UsualLevel, WildExample, is_too_loud, usual_in, wild_traces
from seisreg.formats.limits import MOST_SAMPLES
from seisreg.formats.segy.doubts import coordinate_sizes, header_sample, unplaced
from seisreg.formats.segy.fitting import refuse_odd_lengths
from seisreg.formats.segy.layout import Layout
from seisreg.formats.segy.levels import trace_levels
from seisreg.formats.segy.optional import refuse_odd_gains
from seisreg.formats.segy.options import remedy
from seisreg.formats.segy.read import Records, read_in_batches
from seisreg.formats.segy.words import is_auxiliary, is_dead, pending_statics
from seisreg.geometry.fence import fence_around, outside
from seisreg.geometry.positions import Positions, outline
from seisreg.signal.axis import TimeAxis

BLOCK_BYTES = 1 << 26
# The client keeps the findings of every block, so those of a very large survey grow, as far as their headers fit.
MOST_BLOCKS = 16_000
MOST_BLOCK_TRACES = 1 << 17
SAMPLED_TRACES = 200_000
SAMPLED_BLOCKS = 50  # at most, so that each run of neighbours is long
ON_A_SAMPLE = 1e-6  # of an interval: what arithmetic in floats leaves of a whole number
# Reasons for which traces are left out.
FAR = "far off the survey"
PADDING = "at (0, 0)"
UNRELATED = "not in the SPS relations"
TEST = "test"
OTHER_COMPONENT = "of other components"


@dataclass(frozen=True)
class Block:
    """Neighbouring traces of one file."""

    number: int
    file: int
    layout: Layout
    start: int
    stop: int
    share: float  # of its live traces, whose headers are returned as a sample
    run: int = 0  # neighbouring live traces, whose positions are returned
    fence: Array | None = None  # known once all blocks have been seen
    origin_is_padding: bool = False
    usual: UsualLevel | None = None  # the survey's level, if the block's own is far above it

    def __str__(self) -> str:
        return f"traces {self.start + 1} to {self.stop} of {self.layout.url}"


@dataclass(frozen=True)
class Findings:
    """What a block holds, or all of them together. Its size does not grow with the number of traces."""

    live: int
    left_out: Counter[str]
    peak: float
    longest_offset: float
    delays: Array  # the earliest and latest of the live traces
    end: float  # the time of their last sample
    earliest_end: float  # that of the last sample of the trace that ends first
    outlines: dict[str, Array]  # of the midpoints, sources and receivers
    sample: Array  # sx, sy, gx, gy of runs of neighbours, which show the station spacing
    lines: Array  # inline, crossline, cdp_x, cdp_y of the same traces
    header_sample: Array  # positions and header words of scattered traces, which show the whole survey
    unplaced: int  # live traces at (0, 0)
    has_elevations: bool  # or depths, datums or statics
    components: Counter[int]  # the sound traces of each, before one is picked
    coordinate_sizes: Counter[tuple[str, int]]  # which show words that overflow
    places: Array  # all live traces at some positions
    wild: dict[str, WildExample]  # by the reason
    pending_statics: bool  # whether any trace has statics that its header does not count as applied

    @property
    def numbering(self) -> Array:
        """The CDP, inline and crossline words of the scattered traces, and their midpoints."""
        words = [self.header_sample[name] for name in ("cdp", "inline", "crossline")]
        return np.column_stack([*words, Positions.from_table(self.header_sample["position"]).midpoint])


def split_blocks(layouts: Sequence[Layout]) -> list[Block]:
    traces = sum(layout.traces for layout in layouts)
    share = SAMPLED_TRACES / traces
    fewest = min(traces // MOST_BLOCKS, MOST_BLOCK_TRACES)
    blocks: list[Block] = []
    for file, layout in enumerate(layouts):
        step = max(BLOCK_BYTES // layout.stride, fewest, 1)
        for start in range(0, layout.traces, step):
            blocks.append(Block(len(blocks), file, layout, start, min(start + step, layout.traces), share))
    sampled = set(np.linspace(0, len(blocks) - 1, SAMPLED_BLOCKS).round().astype(int).tolist())
    share = SAMPLED_TRACES / sum(blocks[number].stop - blocks[number].start for number in sampled)
    for number in sampled:
        blocks[number] = replace(blocks[number], run=int(np.ceil(share * (blocks[number].stop - blocks[number].start))))
    return blocks


def scan_block(block: Block) -> tuple[Findings, Array, Records]:
    """Return the findings, and the numbers and headers of the live traces."""
    layout = block.layout
    numbers = np.arange(block.start, block.stop)
    by_batch: list[Array] = []
    records = read_in_batches(layout, numbers, lambda _, batch: by_batch.append(trace_levels(batch.stored_samples())))
    levels = np.concatenate(by_batch)
    levels["peak"], levels["level"] = np.abs(records.gained(np.column_stack([levels["peak"], levels["level"]]))).T
    if not layout.runs:
        refuse_odd_lengths(layout, records.words, block.start, trusts_length=bool(layout.options.samples))
    kind = records.word("kind")
    positions = records.positions()
    peaks = levels["peak"]
    reasons = {"dead": is_dead(kind), "auxiliary": is_auxiliary(kind), TEST: records.word("data_use") == TEST_USE}
    reasons |= {"not finite": ~np.isfinite(peaks), "all zero": peaks == 0, **_misplaced(block, positions)}
    components = records.components()
    found_components, counts = np.unique(components[~np.any(list(reasons.values()), axis=0)], return_counts=True)
    sizes = coordinate_sizes(records)
    if layout.options.picked is not None:
        reasons[OTHER_COMPONENT] = components != layout.options.picked
    live = np.ones(len(numbers), bool)
    left_out = Counter[str]()
    for reason, found in reasons.items():
        left_out[reason] = int((found & live).sum())
        live &= ~found
    refuse_odd_gains(records[live], numbers[live])
    wild = {} if layout.options.wild_traces == "keep" else wild_traces(levels, positions.distance, live, block.usual)
    examples = {}
    for reason, found in wild.items():
        if len(theirs := numbers[found & live]):
            left_out[reason] = len(theirs)
            examples[reason] = WildExample.of(layout, int(theirs[0]))
            live &= ~found
    if not live.all():
        records = records[live]
        positions = positions[live]
        numbers = numbers[live]
    _check_intervals(records, numbers)
    delays, ends = records.recorded_times().T
    sampled = int(np.ceil(block.share * len(positions)))
    scattered = np.sort(np.random.default_rng(block.number).permutation(len(positions))[: max(sampled, 4)])
    stations = records.stations()
    rounding = np.where(stations["total_static"] != 0, 1, 0)  # ms, by which a total may miss the sum of its parts
    share_of_places = block.share * SAMPLED_PLACES / SAMPLED_TRACES
    findings = Findings(
        live=len(positions),
        left_out=+left_out,
        peak=float(peaks[live].max(initial=0)),
        longest_offset=float(positions.distance.max(initial=0)),
        delays=np.array([delays.min(), delays.max()] if len(delays) else []),
        end=float(ends.max(initial=-np.inf)),
        earliest_end=float(ends.min(initial=np.inf)),
        outlines={name: outline(getattr(positions, name)) for name in ("midpoint", "source", "receiver")},
        sample=positions[: block.run].table,
        lines=records[: block.run].lines(),
        header_sample=header_sample(records[scattered], block.file, peaks[live][scattered]),
        unplaced=int(unplaced(positions).sum()),
        has_elevations=any(values.any() for values in stations.values()),
        pending_statics=bool((np.abs(pending_statics(stations)) > rounding).any()),
        wild=examples,
        coordinate_sizes=sizes,
        components=Counter(dict(zip(found_components.tolist(), counts.tolist(), strict=True))),
        places=sample_places(records, positions, peaks[live], block.file, share_of_places),
    )
    return findings, numbers, records


def _misplaced(block: Block, positions: Positions) -> dict[str, Array]:
    if block.fence is None:
        return {}
    padding = unplaced(positions) & (block.origin_is_padding | positions.table.any(axis=1))
    far = outside(block.fence, positions.source) | outside(block.fence, positions.receiver)
    return {UNRELATED if block.layout.sps else PADDING: padding, FAR: far}


def _check_intervals(records: Records, numbers: Array) -> None:
    layout = records.layout
    stated = records.words["interval"]
    odd = (stated > 0) & (np.abs(stated - layout.interval * 1e6) >= 1)
    if odd.any() and not layout.options.interval_ms:
        raise UserError(
            f"{layout.url}: trace {numbers[odd][0] + 1} has an interval of {stated[odd][0] / 1000:g} ms, and the file "
            f"{layout.interval * 1000:g} ms. Move such traces to a file of their own, or if their headers are wrong "
            f"set {remedy('interval_ms', f'{layout.interval * 1000:g}')}."
        )


def scan_survey(blocks: Sequence[Block], scan: Callable[[Sequence[Block]], list[Findings]]) -> list[Findings]:
    """Return the findings of each block, without padding and strays. `scan` maps blocks to findings, anywhere.

    What is far off the survey, or far louder, shows only when all has been seen. Such blocks are scanned twice.
    """
    parts = scan(blocks)
    again = {block.number: block for block in _with_strays(blocks, parts)}
    if blocks[0].layout.options.wild_traces != "keep" and any(part.live for part in parts):
        level = usual_in(np.concatenate([part.header_sample for part in parts]))
        for block, part in zip(blocks, parts, strict=True):
            if is_too_loud(part.header_sample, level):
                again[block.number] = replace(again.get(block.number, block), usual=level)
    for number, part in zip(again, scan(list(again.values())) if again else [], strict=True):
        parts[number] = part
    return parts


def _with_strays(blocks: Sequence[Block], parts: Sequence[Findings]) -> list[Block]:
    """Return the blocks that hold padding or traces far off the survey, with what they need to leave them out."""
    options = blocks[0].layout.options
    sampled = Positions.from_table(np.concatenate([part.header_sample["position"] for part in parts]))
    placed = sampled[~unplaced(sampled)]
    if options.from_offsets or not len(placed):
        return []
    fence = fence_around(placed[:0] if options.keep_far_traces else placed)
    # In local coordinates a trace may really lie at the origin: at a station or a midpoint of others, or alone.
    in_use = any((~ends.any(axis=1)).any() for ends in (placed.source, placed.receiver, placed.midpoint))
    alone = sum(part.unplaced for part in parts) == 1 and not placed.distance.any()
    padding = bool(blocks[0].layout.sps) or outside(fence, np.zeros((1, 2)))[0] or not (in_use or alone)
    # A file with no position at all is no padding: it stays, to be named.
    with_positions = {block.file for block, part in zip(blocks, parts, strict=True) if part.live > part.unplaced}
    return [
        replace(block, fence=fence, origin_is_padding=padding)
        for block, part in zip(blocks, parts, strict=True)
        if block.file in with_positions
        and ((part.unplaced and padding) or any(outside(fence, points).any() for points in part.outlines.values()))
    ]


def combine(parts: Sequence[Findings]) -> Findings:
    delays = np.concatenate([part.delays for part in parts])
    return Findings(
        live=sum(part.live for part in parts),
        left_out=sum((part.left_out for part in parts), Counter()),
        peak=max(part.peak for part in parts),
        longest_offset=max(part.longest_offset for part in parts),
        delays=np.array([delays.min(), delays.max()] if len(delays) else [0.0, 0.0]),
        end=max(part.end for part in parts),
        earliest_end=min(part.earliest_end for part in parts),
        outlines={name: outline(np.vstack([part.outlines[name] for part in parts])) for name in parts[0].outlines},
        sample=np.vstack([part.sample for part in parts]),
        lines=np.vstack([part.lines for part in parts]),
        header_sample=np.concatenate([part.header_sample for part in parts]),
        unplaced=sum(part.unplaced for part in parts),
        has_elevations=any(part.has_elevations for part in parts),
        components=sum((part.components for part in parts), Counter()),
        coordinate_sizes=sum((part.coordinate_sizes for part in parts), Counter()),
        places=np.concatenate([part.places for part in parts]),
        wild={reason: example for part in reversed(parts) for reason, example in part.wild.items()},
        pending_statics=any(part.pending_statics for part in parts),
    )


def common_axis(layouts: Sequence[Layout], findings: Findings) -> TimeAxis:
    """Return the axis that holds every live trace whole, at the interval that most have."""
    common = usual_file(layouts, lambda layout: layout.interval)
    earliest = float(findings.delays[0])
    if not findings.live:
        return TimeAxis(common.samples, common.interval)
    return TimeAxis(
        int(np.ceil((findings.end - earliest) / common.interval - ON_A_SAMPLE)) + 1, common.interval, earliest
    )


def combine_surveys(findings: Sequence[Findings]) -> Findings:
    """Return the findings of all surveys. The bins and the line numbers are inferred from the reference alone."""
    return replace(combine(findings), sample=findings[0].sample, lines=findings[0].lines)


def widened(reference: TimeAxis, findings: Findings) -> TimeAxis:
    """Return the reference's time axis, with as many samples before and after as all surveys need."""
    before = int(np.ceil((reference.delay - findings.delays[0]) / reference.interval - ON_A_SAMPLE))
    start = round(reference.delay - before * reference.interval, 12) if before else reference.delay
    samples = int(np.ceil((findings.end - start) / reference.interval - ON_A_SAMPLE)) + 1
    if samples > MOST_SAMPLES:
        raise UserError(
            f"The surveys span {1000 * start:g} to {1000 * findings.end:g} ms, which at the interval of the first is "
            f"over the limit of {MOST_SAMPLES:,} samples. Cut the longest, or name a coarser one first."
        )
    return TimeAxis(samples, reference.interval, start)


def spans_on(axis: TimeAxis, times: Array) -> Array:
    """Return (trace, 2): the first sample between these two times of each trace, and one past the last."""
    first, last = ((times - axis.delay) / axis.interval).T
    return np.column_stack([np.ceil(first - ON_A_SAMPLE), np.floor(last + ON_A_SAMPLE) + 1]).astype(np.int32)


def has_partial_traces(axis: TimeAxis, findings: Findings) -> bool:
    """Return whether any trace lacks a sample of the axis."""
    ((first, stop),) = spans_on(axis, np.array([[findings.delays[1], findings.earliest_end]]))
    return bool(first > 0 or stop < axis.samples)

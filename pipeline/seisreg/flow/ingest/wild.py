"""Traces that are no signal, and would spoil all that is made from them.

Only what no wave explains is taken out here. Noise that is merely strong is weighed by the conditioning.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from seisreg.arrays import Array, Floats, Mask
from seisreg.errors import UserError
from seisreg.formats.doubt import Doubt
from seisreg.formats.segy.layout import Layout
from seisreg.formats.segy.levels import LARGEST_SIGNAL, MARK_RUN, MARKS, trace_levels
from seisreg.formats.segy.options import remedy
from seisreg.formats.segy.read import read_records
from seisreg.geometry.positions import Positions

CONSTANT = "constant"
MARKED = "with undefined samples"
BIASED = "with a bias"
SPIKED = "with a spike"
LOUD = "far too loud"
NOT_FINITE = "not finite"  # the first pass leaves these out under that name, whatever the job says
SPIKE = 6  # times the level of its neighbours, for a peak that stands alone or in a short burst
TOO_LOUD = 50  # the same for any peak: 34 dB, where the noisiest stations of a land survey reach 20
NEIGHBOURS = 15  # traces, by offset
STEEPEST_DECAY = 2  # the power of offset at which true amplitudes may fall, with spreading and absorption
NEAREST = 0.01  # of another trace's offset: a trace nearer to its source than that is allowed no more
MOST_LEFT_OUT = 0.1  # of the traces; more are a fault of the file, which the user must decide on
FEW = 10  # traces with NaN, which are strays even in a single gather
PROBED_FOR_BIAS = 48  # traces of a file, as many as decide on its optional words
UNLIKE_FILES = 1000  # the ratio of two files' levels above which their units must differ


@dataclass(frozen=True)
class UsualLevel:
    """The level that a quarter of some traces exceed, and the offset that a quarter lie within."""

    level: float
    offset: float

    @classmethod
    def of(cls, levels: Floats, offsets: Floats) -> UsualLevel:
        return cls(float(np.quantile(levels, 0.75, method="lower")), float(np.quantile(offsets, 0.25)))

    def at(self, offsets: Floats) -> Floats:
        """Return the most that the decay of amplitudes can make of that level at these offsets."""
        return self.level * _nearness(offsets, self.offset)


def _nearness(offsets: Floats, others: Floats | float) -> Floats:
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.nan_to_num(others / offsets, nan=1).clip(1, 1 / NEAREST) ** STEEPEST_DECAY


def _of_neighbours(levels: Floats, offsets: Floats) -> tuple[Floats, Floats]:
    """Return the upper quartile of the levels, and the median offset, of the traces nearest to each in offset."""
    order = np.argsort(offsets, kind="stable")
    count = min(NEIGHBOURS, len(offsets))
    first = (np.argsort(order) - count // 2).clip(0, len(order) - count)
    runs = np.sort(np.lib.stride_tricks.sliding_window_view(levels[order], count), axis=1)
    return runs[first, 3 * (count - 1) // 4], offsets[order][first + count // 2]


def wild_traces(table: Array, offsets: Floats, live: Mask, survey: UsualLevel | None) -> dict[str, Mask]:
    """Return a block's wild traces by reason, from their rows of LEVEL. `survey` is known after all blocks."""
    found = {MARKED: table["marked"], CONSTANT: table["constant"], BIASED: table["biased"]}
    sound = live & ~np.any(list(found.values()), axis=0)
    if not sound.any():
        return found
    peaks = table["peak"][sound]
    levels = table["level"][sound].astype(float)
    offsets = offsets[sound]
    usual = UsualLevel.of(levels, offsets)
    nearby, their_offsets = _of_neighbours(levels, offsets)
    # A faulty channel has one offset in every shot, so neighbours can vouch for no more than the decay explains.
    expected = np.clip(nearby * _nearness(offsets, their_offsets), usual.level, usual.at(offsets))
    if survey:
        expected = np.minimum(expected, survey.at(offsets))
    found[SPIKED], found[LOUD] = np.zeros((2, len(table)), bool)
    found[SPIKED][sound] = table["lone"][sound] & (peaks > SPIKE * np.clip(nearby, usual.level, expected))
    # A first arrival may be cut or clipped as abruptly as a burst, so it gets all that its offset allows.
    found[SPIKED][sound] |= table["burst"][sound] & (peaks > SPIKE * expected) & (peaks <= TOO_LOUD * expected)
    found[LOUD][sound] = peaks > TOO_LOUD * expected
    return found


def with_bias_removed(layout: Layout) -> Layout:
    """Return the layout, set to subtract each trace's mean if too many have a bias to leave them out."""
    options = layout.options
    if options.remove_bias or options.wild_traces:
        return layout
    # Not evenly spaced, or all might be of one channel.
    numbers = np.unique(np.random.default_rng(0).integers(layout.traces, size=PROBED_FOR_BIAS))
    records = read_records(layout, numbers)
    levels = trace_levels(records.stored_samples())
    sound = records.is_seismic() & (levels["peak"] > 0) & ~levels["constant"] & ~levels["marked"]
    if levels["biased"][sound].sum() <= MOST_LEFT_OUT * sound.sum():
        return layout
    doubt = Doubt(
        f"{layout.url}: its traces have a bias, a DC offset, so each trace's mean is subtracted. To confirm that, set "
        f"{remedy('remove_bias', True)}. If it is signal, set {remedy('wild_traces', 'keep')}."
    )
    return replace(layout, options=options.model_copy(update={"remove_bias": True}), doubts=(*layout.doubts, doubt))


def usual_in(sampled: Array) -> UsualLevel:
    """Return the usual level among a survey's sampled traces."""
    return UsualLevel.of(sampled["peak"], Positions.from_table(sampled["position"]).distance)


def is_too_loud(sampled: Array, survey: UsualLevel) -> bool:
    """Return whether a block's sampled traces are wild by the survey's level alone, as when such fill the block."""
    return bool((sampled["peak"] > TOO_LOUD * survey.at(Positions.from_table(sampled["position"]).distance)).any())


@dataclass(frozen=True)
class WildExample:
    """The first trace that was left out for some reason."""

    place: str
    repeated: float  # the value that it repeats, if that can be a mark for no value; else 0

    @classmethod
    def of(cls, layout: Layout, number: int) -> WildExample:
        records = read_records(layout, np.array([number]))
        (samples,) = records.stored_samples()
        record = records.word("record")
        channel = records.word("channel")
        numbered = f" (record {record[0]:.0f}, channel {channel[0]:.0f})" if record[0] or channel[0] else ""
        suspects = [*MARKS, samples[np.abs(samples).argmax()]]
        repeated = next((value for value in suspects if (samples == value).sum() >= MARK_RUN), suspects[-1])
        too_large = samples[np.abs(samples) > LARGEST_SIGNAL]
        is_mark = (too_large == repeated).all() if len(too_large) else (samples == repeated).sum() > 1
        return cls(f"trace {number + 1}{numbered} of {layout.url}", float(repeated) * is_mark)


def _fault(reason: str, example: WildExample) -> tuple[str, str]:
    """Return what the traces have, and the setting that mends them, if one does."""
    mark = remedy("no_value", f"{example.repeated:.7g}")
    mend = f"To read that value as 0, set {mark}. " if example.repeated else ""
    return {
        CONSTANT: ("are constant, wholly or to their end, as from a dead or stuck channel", mend),
        MARKED: ("hold undefined samples: a mark for no value, or huge values from damaged or swapped bytes", mend),
        BIASED: ("have a bias, a DC offset", f"To subtract each trace's mean, set {remedy('remove_bias', True)}. "),
        SPIKED: ("have a spike or a short burst: wild samples far above all around them", mend),
        LOUD: (f"have wild amplitudes, over {TOO_LOUD} times louder than their neighbours", ""),
    }[reason]


def wild_doubts(name: str, live: int, left_out: Counter[str], examples: dict[str, WildExample]) -> list[Doubt]:
    """Return the doubts about wild traces, for a job that does not say what to do with them."""
    total = live + sum(left_out[reason] for reason in examples)
    doubts = []
    for reason, example in examples.items():
        count = left_out[reason]
        fault, mend = _fault(reason, example)
        said = f"{name}: {count:,} of {total:,} traces {fault}. The first is {example.place}."
        keep = f"If they are signal, set {remedy('wild_traces', 'keep')}."
        if not live:
            doubts.append(Doubt(f"{said} {mend or 'Mend the file first. '}{keep}", stops=True))
        elif count > MOST_LEFT_OUT * total and reason != CONSTANT:
            doubts.append(Doubt(f"{said} {mend}To leave them out, set {remedy('wild_traces', 'omit')}. {keep}", True))
        else:
            doubts.append(Doubt(f"{said} They are left out. {mend}To confirm that, set `wild_traces: omit`. {keep}"))
    if (count := left_out[NOT_FINITE]) > (max(MOST_LEFT_OUT * (total + count), FEW) if live else 0):
        said = f"{name}: {count:,} of {total + count:,} traces hold NaN or infinite samples."
        mend = f"If those are a mark for no value, as in a mute, read them as 0 with {remedy('no_value', 'nan')}."
        doubts.append(
            Doubt(f"{said} {mend} To leave those traces out, set {remedy('wild_traces', 'omit')}.", stops=True)
        )
    return doubts


def refuse_unlike_files(layouts: Sequence[Layout], sampled: Array) -> None:
    files, starts = np.unique(sampled["file"], return_index=True)
    levels = np.array([np.quantile(peaks, 0.75) for peaks in np.split(sampled["peak"], starts[1:])])
    if levels.max() <= UNLIKE_FILES * levels.min():
        return
    loud = layouts[files[levels.argmax()]].url
    faint = layouts[files[levels.argmin()]].url
    raise UserError(
        f"{loud}: its amplitudes are {levels.max() / levels.min():.2g} times those of {faint}, and would drown "
        "them. Scale the files alike first, or name each under `input.surveys` to have them matched; if the "
        f"difference is real, set {remedy('wild_traces', 'keep')}."
    )


def refuse_unlike_traces(layouts: Sequence[Layout], sampled: Array) -> None:
    """Refuse two groups at like offsets with no level between them: true amplitudes have no such gap."""
    sampled = np.sort(sampled, order="peak")
    least = max(int(MOST_LEFT_OUT * len(sampled)), NEIGHBOURS)
    peaks = sampled["peak"][least - 1 : len(sampled) - least + 1]
    gaps = peaks[1:] / peaks[:-1]
    if gaps.max(initial=0) <= TOO_LOUD:
        return
    faint, loud = np.split(sampled, [least + int(gaps.argmax())])
    faint_offsets, loud_offsets = (Positions.from_table(part["position"]).distance for part in (faint, loud))
    if np.median(loud_offsets) < faint_offsets.min():
        return
    raise UserError(
        f"{layouts[loud['file'][0]].url}: about {len(loud) / len(sampled):.0%} of the traces, as in record "
        f"{loud['record'][0]:.0f}, have amplitudes {np.median(loud['peak']) / np.median(faint['peak']):.2g} times "
        f"those of the rest, as in record {faint['record'][0]:.0f}, and would drown them. Scale them alike first, "
        f"or kill the faint ones if they are dead; if the difference is real, set {remedy('wild_traces', 'keep')}."
    )

"""How loud each trace is, and whether its samples have a shape that no wave has."""

from __future__ import annotations

from typing import Literal

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from seisreg.arrays import Array, Mask, Samples

LEVEL = np.dtype(
    [
        ("peak", "f4"),  # the largest size of a sample
        ("level", "f4"),  # the same, without a peak that stands alone
        ("lone", "?"),  # whether it does
        ("burst", "?"),  # the peak is one of a few samples that are rougher than a recording, and far above the rest
        ("marked", "?"),  # some samples are a mark for no value
        ("constant", "?"),
        ("biased", "?"),
    ]
)
LARGEST_SIGNAL = 1e19  # no unit makes a recording so large, and its square would overflow
MARKS = np.array([-999.25, -999, -9999, -99_999, -999_999, 9999, 99_999, 999_999], np.float32)  # usual for no value
MARK_RUN = 4  # samples in a row; a signal in whole numbers may hit such a value once or twice
# A pulse that fills 80% of the band is 4.3 times its neighbours, and no anti-alias filter passes a sharper one.
SHARPEST_PULSE = 6
NEIGHBOURS = np.array([-2, -1, 2, 3])  # of the first of two samples
BURST_REACH = 20  # samples either side of the peak; longer noise is left to the conditioning
ROUGHNESS_ORDER = 8  # of a difference, which passes little but the top fifth of the band
ROUGHEST_PULSE = 1 / 8  # of its peak: the pulse above leaves 0.12 in that difference, a step 0.14, and white noise 0.4
FEWEST_SAMPLES = 16  # in a trace, for its shape to say anything
LEAST_BIAS = 0.3  # of a trace's standard deviation: a tenth of its energy
STEADY_BIAS = 2  # times their median deviation, so that swell is none: nine tenths of noise would have its sign
STUCK = 0.1  # of the peak, above which a value that fills the last quarter of a trace is no padding


def trace_levels(samples: Samples) -> Array:
    """Return a row of LEVEL for each trace."""
    table = np.zeros(len(samples), LEVEL)
    sizes = np.abs(samples)
    places = sizes.argmax(axis=1)
    table["peak"] = table["level"] = peaks = sizes[np.arange(len(sizes)), places]
    table["marked"] = peaks > LARGEST_SIGNAL
    if samples.shape[1] < FEWEST_SAMPLES:
        return table
    with np.errstate(over="ignore", invalid="ignore"):
        pairs = _with_larger_flank(sizes, places)
        rows = np.flatnonzero(_stands_out(sizes, pairs[:, :1], peaks))
        table["burst"] = _is_burst(samples, places, peaks)
        table["marked"] |= _has_known_mark(samples, peaks)
        table["biased"] = _is_biased(samples)
        table["constant"] = _ends_stuck(samples, peaks) & ~table["biased"]  # a quiet trace rests on its bias
        if len(rows):
            _describe_abrupt(table, rows, sizes[rows], pairs[rows])
            table["marked"][rows] |= _steps_to_peak(samples[rows], places[rows]) & ~table["constant"][rows]
    return table


def _with_larger_flank(sizes: Samples, places: Array) -> Array:
    """Return (trace, 2): the places of the peak and the larger sample beside it. A spike may fall between two."""
    inner = places.clip(1, sizes.shape[1] - 2)
    before, after = np.take_along_axis(sizes, inner[:, None] + [-1, 1], axis=1).T
    return (inner - (before > after))[:, None] + [0, 1]


def _stands_out(sizes: Samples, firsts: Array, peaks: Array) -> Mask:
    """Return whether the samples around each such pair either repeat the peak or are far smaller."""
    places = firsts + NEIGHBOURS
    inside = places.clip(0, sizes.shape[1] - 1)
    around = np.take_along_axis(sizes, inside, axis=1) * (places == inside)
    return (peaks > 0) & ((around == peaks[:, None]) | (SHARPEST_PULSE * around < peaks[:, None])).all(axis=1)


def _describe_abrupt(table: Array, rows: Array, sizes: Samples, pairs: Array) -> None:
    """Fill in the rows of the traces whose peak stands out.

    A clipped arrival repeats its peak too, but has flanks nearly as high.
    """
    peaks = table["peak"][rows]
    at_peak = sizes == peaks[:, None]
    others = np.where(at_peak, 0, sizes)
    np.put_along_axis(others, pairs, 0, axis=1)
    rest = others.max(axis=1, initial=0)
    in_a_row = (at_peak[:, 1:] & at_peak[:, :-1]).any(axis=1)
    table["constant"][rows] |= (rest == 0) & (at_peak.mean(axis=1) > 0.5)
    table["lone"][rows] = lone = ~in_a_row | (SHARPEST_PULSE * rest < peaks)
    table["level"][rows] = np.where(lone & (rest > 0), rest, peaks)


def _is_burst(samples: Samples, places: Array, peaks: Array) -> Mask:
    """Return whether each trace's peak is a burst.

    Damage after the anti-alias filter, as in telemetry or on tape, fills the band up to Nyquist.
    """
    near = (places[:, None] + np.arange(-BURST_REACH, BURST_REACH + 1)).clip(0, samples.shape[1] - 1)
    roughness = np.abs(np.diff(np.take_along_axis(samples, near, axis=1), ROUGHNESS_ORDER)).max(axis=1)
    burst = roughness > ROUGHEST_PULSE * 2**ROUGHNESS_ORDER * peaks
    rest = np.abs(samples[burst])
    np.put_along_axis(rest, near[burst], 0, axis=1)
    burst[burst] = SHARPEST_PULSE * rest.max(axis=1) < peaks[burst]
    return np.asarray(burst)


def _steps_to_peak(samples: Samples, places: Array) -> Mask:
    """Return whether each peak is a run of one value without flanks, as where the least integer marks no value.

    A wave that is clipped so hard is clipped at both signs.
    """
    peaks = np.take_along_axis(samples, places[:, None], axis=1)
    at_peak = samples == peaks
    runs = sliding_window_view(at_peak, MARK_RUN, axis=1).all(axis=2)
    flanks = sliding_window_view(np.pad(at_peak, ((0, 0), (1, 1))), 3, axis=1).any(axis=2) & ~at_peak
    has_flank = (flanks & (SHARPEST_PULSE * np.abs(samples) > np.abs(peaks))).any(axis=1)
    return np.asarray(np.any(runs, axis=1) & ~has_flank & ~(samples == -peaks).any(axis=1))


def _ends_stuck(samples: Samples, peaks: Array) -> Mask:
    end = samples[:, -max(samples.shape[1] // 4, FEWEST_SAMPLES) :]
    stuck = (end[:, 0] == end[:, -1]) & (np.abs(end[:, 0]) > STUCK * peaks)
    stuck[stuck] = (end[stuck] == end[stuck, :1]).all(axis=1)
    return stuck


def _has_known_mark(samples: Samples, peaks: Array) -> Mask:
    found = np.zeros(len(samples), bool)
    if peaks.max(initial=0) < np.abs(MARKS).min():
        return found
    # Every run of twice the length covers one of these groups.
    groups = samples[:, : samples.shape[1] // MARK_RUN * MARK_RUN].reshape(len(samples), -1, MARK_RUN)
    rows, columns = np.nonzero((groups[..., 0] == groups[..., -1]) & (groups[..., 0] != 0))
    runs = groups[rows, columns]
    found[rows[np.isin(runs[:, 0], MARKS) & (runs == runs[:, :1]).all(axis=1)]] = True
    return found


def _is_biased(samples: Samples) -> Mask:
    """Return whether each trace has a bias. Its median must be off zero too: a pulse of one sign has a mean."""
    count = samples.shape[1]
    means = np.einsum("ij->i", samples) / count
    spreads = np.sqrt(np.maximum(np.einsum("ij,ij->i", samples, samples) / count - means**2, 0))
    biased = np.abs(means) > LEAST_BIAS * spreads
    if not biased.any():
        return biased
    medians = np.median(samples[biased], axis=1)
    deviations = np.median(np.abs(samples[biased] - medians[:, None]), axis=1)
    biased[biased] = np.abs(medians) > np.maximum(LEAST_BIAS * spreads[biased], STEADY_BIAS * deviations)
    return biased


def without_marks(samples: Samples, mark: float | Literal["nan"]) -> Samples:
    """Return the samples, with the mark zeroed in place. An IBM float holds it to 21 bits; `nan` takes infinity."""
    samples[~np.isfinite(samples) if mark == "nan" else np.isclose(samples, np.float64(mark), rtol=2e-6, atol=0)] = 0
    return samples


def without_bias(samples: Samples) -> Samples:
    """Return the samples, with each trace's mean subtracted in place. The zeros of a mute stay."""
    live = samples != 0
    with np.errstate(over="ignore", invalid="ignore"):
        means = samples.sum(axis=1, dtype=float) / np.maximum(live.sum(axis=1), 1)
        return np.subtract(samples, means[:, None], out=samples, where=live, casting="same_kind")

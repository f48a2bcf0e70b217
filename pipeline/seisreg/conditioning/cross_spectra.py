"""One survey, predicted at the traces of another: the spectra from which a matching filter is made."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import scipy.fft
from scipy.ndimage import uniform_filter1d
from scipy.spatial import cKDTree

from seisreg.arrays import Array, Floats, Indices, Samples, subset
from seisreg.conditioning.corrections import advanced
from seisreg.conditioning.pilot import period_of, predict_at
from seisreg.geometry.positions import Positions, gaps
from seisreg.methods.alft.settings import Alft
from seisreg.methods.protocol import Window
from seisreg.signal.mute import apply_mute, live_ranges
from seisreg.validation.scoring import noise_share, steady_shares
from seisreg.validation.splits import neighbourhoods

WITHHELD_ONE_IN = 8  # at most, so that the rest still predict them
GROUP_TRACES = 8  # neighbours, which share their errors
FEWEST_TRACES = 40  # of a survey in one place, for it to predict anything
PROBES = 256  # traces of the other survey, in one place
OWN_PROBES = 48  # of its own, which tell its noise
REACH = 1.5  # times the median gap of the other's traces: beyond it they lie outside the predicting survey
SMOOTHING_HZ = 4.0  # a source or a recorder changes slowly with frequency
CHANGED = 4.0  # times the usual misfit: there the earth has changed, or the prediction has failed
GROUPS = 8  # of probes, whose errors are independent
UPSAMPLING = 16  # of a correlation, to find its peak


@dataclass(frozen=True)
class Spectra:
    """Sums over traces, each (group, frequency), of a prediction P and of the recorded traces D that it predicts."""

    predicted: Floats  # |P|²
    cross: Array  # conj(P) D
    recorded: Floats  # |D|²
    traces: Floats  # (group,)
    reach: float = 0.0  # the sum over the traces of the widest gap that was measured

    def __add__(self, other: Spectra) -> Spectra:
        names = "predicted", "cross", "recorded", "traces", "reach"
        return Spectra(*(getattr(self, name) + getattr(other, name) for name in names))

    def total(self, interval: float, groups: slice = slice(None)) -> tuple[Floats, Array, Floats]:
        """Return the three sums over these groups, smoothed over frequency."""
        cross = self.cross[groups].sum(axis=0)
        turn = np.exp(2j * np.pi * cycles_of(cross) * envelope_peak(cross))
        predicted, recorded = (
            smoothed(power[groups].sum(axis=0), interval) for power in (self.predicted, self.recorded)
        )
        return predicted, smoothed(cross * turn, interval) / turn, recorded

    def misfits(self, response: Array | float) -> Floats:
        """Return (group, frequency): |D - response · P|²."""
        explained = 2 * (np.conj(response) * self.cross).real - np.abs(response) ** 2 * self.predicted
        return np.maximum(self.recorded - explained, 0)


@dataclass(frozen=True)
class Noise:
    """What a survey cannot predict of its own traces, as far as that is steady in time."""

    power: Floats  # (frequency,), summed over the traces
    traces: float

    def __add__(self, other: Noise) -> Noise:
        return Noise(self.power + other.power, self.traces + other.traces)

    def of_a_trace(self, interval: float) -> Floats:
        return smoothed(self.power, interval) / self.traces


def cycles_of(spectrum: Array) -> Floats:
    """Return the frequencies of a one-sided spectrum, in cycles a sample."""
    return np.linspace(0, 0.5, spectrum.shape[-1])


def smoothed(spectrum: Array, interval: float) -> Array:
    """Return the spectrum smoothed by a triangle of `SMOOTHING_HZ` at half its height."""
    width = int(SMOOTHING_HZ * 2 * interval * len(spectrum)) | 1
    return uniform_filter1d(uniform_filter1d(spectrum, width), width)


def envelope_peak(cross: Array) -> float:
    """Return the lag in samples at which a correlation's envelope peaks. A phase rotation does not move it."""
    length = 2 * (len(cross) - 1)
    envelope = np.abs(scipy.fft.ifft(cross / np.sqrt(np.abs(cross) + 1e-300), UPSAMPLING * length))
    return float((envelope.argmax() / UPSAMPLING + length / 2) % length - length / 2)


def _transformed(traces: Samples) -> Array:
    return scipy.fft.rfft(traces.astype(float), 2 * scipy.fft.next_fast_len(traces.shape[1], real=True))


def overlapping(own: Positions, other: Positions, bin_size: float, reciprocity: bool) -> tuple[Indices, float]:
    """Return the traces of another survey that lie among this one's, and the widest of their gaps."""
    tree = cKDTree(own.midpoint)
    spacing = max(np.ptp(own.midpoint, axis=0).max() / np.sqrt(len(own)), bin_size)
    among = np.flatnonzero(tree.query(other.midpoint)[0] <= 2 * spacing)
    if len(among) < FEWEST_TRACES:
        return among[:0], 0.0
    widths = gaps(own, other[among], reciprocity)
    reach = REACH * float(np.median(widths))
    return among[widths <= reach], reach


def compared(pilot: Alft, own: Window, others: dict[int, Window]) -> tuple[Noise, dict[int, Spectra]]:
    """Return one survey's noise, and its prediction of each of the others that it overlaps."""
    probes = {}
    reaches = {}
    for number, other in others.items():
        rows, reaches[number] = overlapping(own.recorded, other.recorded, max(own.bin_size), pilot.reciprocal)
        if len(rows):
            probes[number] = other.with_recorded(rows[subset(len(rows), PROBES)])
    withheld = subset(len(own.recorded), min(OWN_PROBES, len(own.recorded) // WITHHELD_ONE_IN))
    asked = [own.with_recorded(withheld), *probes.values()]
    positions = Positions.from_table(np.vstack([window.recorded.table for window in asked]))
    seen = own.with_recorded(np.delete(np.arange(len(own.recorded)), withheld))
    predicted = predict_at(pilot, seen, positions, closely=True)
    of_own, *of_others = np.split(predicted, np.cumsum([len(window.recorded) for window in asked])[:-1])

    period = period_of(pilot, own.axis.interval)
    found = {}
    for number, traces in zip(probes, of_others, strict=True):
        spectra = _spectra(traces, probes[number], period)
        found[number] = replace(spectra, reach=reaches[number] * spectra.traces.sum())
    return _noise(of_own, asked[0]), found


def _noise(predicted: Samples, probes: Window) -> Noise:
    apply_mute(predicted, live_ranges(probes.traces), probes.taper)
    misfits = probes.traces - predicted
    live = (probes.traces != 0).astype(np.float32)
    share = noise_share(steady_shares(misfits, live, probes.axis.interval).mean())
    return Noise(share * (np.abs(_transformed(misfits)) ** 2).sum(axis=0), len(misfits))


def _spectra(predicted: Samples, probes: Window, period: float) -> Spectra:
    """Return the spectra of the samples that are alike but for a filter, so that no change in the earth is matched."""
    traces = probes.traces
    groups = neighbourhoods(probes.recorded, GROUP_TRACES) % GROUPS
    delay = round(envelope_peak((_transformed(predicted).conj() * _transformed(traces)).sum(axis=0)))
    predicted = advanced(predicted, np.full(len(predicted), -float(delay)))
    apply_mute(predicted, live_ranges(traces), probes.taper)
    weights = (predicted != 0).astype(float)
    for _ in range(2):
        rough = _summed(predicted * weights, traces * weights, groups).total(probes.axis.interval)
        response = rough[1] / (rough[0] + 1e-6 * rough[0].max() + 1e-300)
        matched = scipy.fft.irfft(_transformed(predicted) * response)[:, : traces.shape[1]]
        weights = _unchanged(matched, traces, period) * (predicted != 0)
    spectra = _summed(predicted * weights, traces * weights, groups)
    return replace(spectra, cross=spectra.cross * np.exp(-2j * np.pi * cycles_of(spectra.cross) * delay))


def _unchanged(matched: Floats, traces: Samples, period: float) -> Floats:
    """Return a smooth weight for each sample, which falls where the misfit is far above the usual at that level."""
    width = int(3 * period) | 1
    misfit, power = (
        uniform_filter1d(uniform_filter1d(np.square(values), width), width).clip(0)
        for values in (traces - matched, matched)
    )
    ratios = misfit / (power + power.mean() + 1e-300)
    is_loud = power >= power.mean()
    return 1 / (1 + np.square(ratios / (CHANGED * np.median(ratios[is_loud]) + 1e-300)))


def _summed(predicted: Floats, traces: Floats, groups: Indices) -> Spectra:
    member = np.equal.outer(np.arange(GROUPS), groups).astype(float)
    first = _transformed(predicted)
    second = _transformed(traces)
    cross = member @ (first.conj() * second)
    return Spectra(member @ np.abs(first) ** 2, cross, member @ np.abs(second) ** 2, member.sum(axis=1))

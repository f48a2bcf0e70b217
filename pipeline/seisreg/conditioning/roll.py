"""Ground roll as a model of its own: at each frequency, a slow wave that runs out from the source.

    roll(f, x) = a(f, x) exp(-2πi k(f) x)

x is the length of the offset. A 3D survey samples it finely even where every receiver line aliases the wave. k is the
strongest wavenumber that is too slow for a reflection, and a is a mean over the other traces within a few wavelengths.
"""

from __future__ import annotations

import numpy as np
import scipy.fft
from scipy.ndimage import uniform_filter1d
from scipy.sparse import csr_array

from seisreg.arrays import Array, Floats, Indices, Mask, Samples, Spectra, batches, subset
from seisreg.methods.protocol import Window
from seisreg.signal.mute import apply_mute, live_ranges

FASTEST = 0.6  # of the least velocity of the reflections
SLOWEST = 0.08  # likewise
HIGHEST_HZ = 45.0
DOMINANCE = 1.5  # the wave's power over what faster ones leak to it: on regular offsets, an alias has all of theirs
GROUP_HZ = 1.5  # over which the group velocity is measured: enough for k to change by more than its resolution
WAVELENGTHS = 1.5  # in each of the two running means that give a
LEAST_SHARE = 0.05  # of a frequency's energy, that the model must explain in traces that it has not seen
SCANNED_TRACES = 4000
MODES = 2
CLEAR_SHARE = 0.1  # of the signal's power: where more ground roll than this was removed, some is left
OFFSET_CLASSES = 40  # over each of which what the model left is averaged


def ground_roll(window: Window, least: float = 0.0) -> Samples | None:
    """Return the model (recorded, time); None if there is none, or its band has under the `least` share of energy.

    It is told from reflections by the window's velocity.
    """
    offsets = window.recorded.distance
    peak = max(window.traces.max(), -window.traces.min())
    if window.velocity is None or not peak or not np.ptp(offsets):
        return None
    speed = float(window.velocity.values.min())
    length = scipy.fft.next_fast_len(window.axis.samples * 5 // 4, real=True)
    hertz = scipy.fft.rfftfreq(length, window.axis.interval)
    hertz = hertz[hertz <= HIGHEST_HZ]
    step = SLOWEST * speed / HIGHEST_HZ / 3  # of the nodes in offset, a third of the shortest wavelength
    some = subset(len(offsets), SCANNED_TRACES)
    spectra = _spectra(window.traces[some], peak, length, len(hertz))
    power = np.square(np.abs(spectra)).sum(axis=1)
    wavenumbers = _slow_waves(spectra, offsets[some], hertz, speed, step)
    if power[_travel_slowly(wavenumbers, hertz, speed)].sum() <= least * power.sum():
        return None
    left = _spectra(window.traces, peak, length, len(hertz))
    model = np.zeros_like(left)
    for _ in range(MODES):
        for row, wavenumber in enumerate(_slow_waves(left, offsets, hertz, speed, step)):
            if wavenumber:
                wave = _wave(left[row], offsets, wavenumber, step)
                model[row] += wave
                left[row] -= wave
    if not model.any():
        return None
    traces = peak * scipy.fft.irfft(model.T, length)[:, : window.axis.samples]
    apply_mute(traces, live_ranges(window.traces), window.taper)
    return traces


def _spectra(traces: Samples, peak: float, length: int, count: int) -> Spectra:
    """Return the lowest `count` frequencies of traces over their `peak`, as (frequency, trace)."""
    spectra = np.empty((count, len(traces)), np.complex64)
    for batch in batches(len(traces)):
        spectra[:, batch] = scipy.fft.rfft(traces[batch] / peak, length)[:, :count].T
    return spectra


def _sums(nodes: Indices, values: Array) -> Array:
    return np.bincount(nodes, values.real) + 1j * np.bincount(nodes, values.imag)


def _slow_waves(spectra: Spectra, offsets: Floats, hertz: Floats, speed: float, step: float) -> Floats:
    """Return k at each frequency, or 0 where no slow wave stands out."""
    nodes = np.rint((offsets - offsets.min()) / step).astype(int)
    length = scipy.fft.next_fast_len(3 * (nodes.max() + 1))
    wavenumbers = scipy.fft.fftfreq(length, step)
    found = np.zeros(len(hertz))
    response = np.abs(scipy.fft.ifft(np.bincount(nodes), length, norm="forward") / len(nodes)) ** 2
    stacking = csr_array((np.ones(len(nodes), np.float32), (nodes, np.arange(len(nodes)))))
    powers = np.abs(scipy.fft.ifft((stacking @ spectra.T).T, length, norm="forward")) ** 2
    chances = np.log(length) * np.square(np.abs(spectra)).sum(axis=1)
    is_resolved = wavenumbers * np.ptp(offsets) > 2 * WAVELENGTHS
    for row, (frequency, power, chance) in enumerate(zip(hertz, powers, chances, strict=True)):
        least = frequency / (FASTEST * speed)
        slow = np.flatnonzero((wavenumbers > least) & (wavenumbers < frequency / (SLOWEST * speed)) & is_resolved)
        if not len(slow):
            continue
        fast = np.flatnonzero(np.abs(wavenumbers) <= least)
        best = slow[power[slow].argmax()]
        leaked = min(power[fast] @ response[(best - fast) % length], power[fast].max())
        if power[best] > DOMINANCE * max(leaked, 2 * chance):
            found[row] = wavenumbers[best]
    return found


def _travel_slowly(wavenumbers: Floats, hertz: Floats, speed: float) -> Mask:
    """Return the frequencies at which the group velocity, df/dk, is slow too.

    Regular offsets give a reflection an alias at a slow wave's wavenumber, but its energy travels no slower for that.
    """
    lag = max(int(np.count_nonzero(hertz < GROUP_HZ)), 1)
    slowness = (wavenumbers[lag:] - wavenumbers[:-lag]) / (hertz[lag:] - hertz[:-lag])
    is_slow = (wavenumbers[:-lag] > 0) & (slowness > 1 / (FASTEST * speed)) & (slowness < 1 / (SLOWEST * speed))
    return (np.pad(is_slow, (lag, 0)) & np.pad(is_slow, (0, lag)))[: len(hertz)]


def _wave(values: Spectra, offsets: Floats, wavenumber: float, step: float) -> Spectra:
    """Return the wave at each trace, from the others alone, and scaled by how well that predicts them."""
    nodes = np.rint((offsets - offsets.min()) / step).astype(int)
    width = int(WAVELENGTHS / wavenumber / step) | 1
    carrier = np.exp(-2j * np.pi * wavenumber * offsets) / np.sqrt(offsets + 1 / wavenumber)

    def around(each: Array) -> Array:
        sums = np.pad(_sums(nodes, each), width)
        twice = uniform_filter1d(uniform_filter1d(sums, width), width)
        return width * twice[nodes + width] - each

    power = np.abs(carrier) ** 2
    wave = carrier * around(values * carrier.conj()) / (around(power).real + power)
    match = np.vdot(wave, values).real
    size = np.vdot(wave, wave).real + 1e-30
    explained = match > 0 and match**2 / size > LEAST_SHARE * np.vdot(values, values).real
    return (explained * min(match / size, 1.0) * wave).astype(np.complex64)


def clearness(removed: Samples, kept: Samples, gate: int) -> Samples:
    """Return by sample 1 where nothing was removed within a gate, and near 0 where that outweighed the signal."""
    power = uniform_filter1d(np.square(removed, dtype=float), gate).clip(0)
    level = np.square(kept, dtype=float).mean(axis=1, keepdims=True) + 1e-300
    return (level / (level + power / CLEAR_SHARE)).astype(np.float32)


def left_shares(removed: Samples, kept: Samples, offsets: Floats, wanted_offsets: Floats) -> Floats:
    """Return at the wanted offsets the ground roll that the model left, as a share of the signal's energy.

    It repeats from shot to shot, so no withheld trace shows it. It is what the kept traces have in its band, at its
    times, beyond what they have there at other times.
    """
    rows = subset(len(kept), SCANNED_TRACES)
    removed, kept, offsets = (values[rows].astype(float) for values in (removed, kept, offsets))
    spectrum = np.square(np.abs(scipy.fft.rfft(removed))).sum(axis=0)
    in_band = scipy.fft.irfft(scipy.fft.rfft(kept) * (spectrum > LEAST_SHARE * spectrum.max()), kept.shape[1]) ** 2
    envelope = uniform_filter1d(removed**2, int(2 * len(spectrum) / max(spectrum.argmax(), 1)) + 1)
    during = envelope > LEAST_SHARE * envelope.max(axis=1, keepdims=True) + 1e-300
    otherwise = (in_band * ~during).sum(axis=1) / np.maximum((~during & (kept != 0)).sum(axis=1), 1)
    excess = ((in_band - otherwise[:, None]) * during).sum(axis=1)
    # A trace that had less removed than is left had no ground roll to speak of.
    excess = np.minimum(excess, np.square(removed).sum(axis=1))
    order = np.argsort(offsets, kind="stable")
    width = len(rows) // OFFSET_CLASSES + 1
    left, whole = (uniform_filter1d(values[order], width).clip(0) for values in (excess, np.square(kept).sum(axis=1)))
    return np.interp(wanted_offsets, offsets[order], left / (np.maximum(whole - left, 0) + 1e-3 * whole + 1e-300))

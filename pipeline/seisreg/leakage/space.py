"""The image in which leakage is sought, and the zero-offset wavefield that it makes.

The image is complex, so that its size is an envelope. A point at the time τ has, at the wavenumber k and the
frequency ω, the phase τ √(ω² - v(τ)² k² / 4) of an exploding reflector under its RMS velocity.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.fft

from seisreg.arrays import Floats, Indices, Points, Samples, Spectra, batches
from seisreg.numerics.threads import on_threads
from seisreg.signal.axis import TimeAxis
from seisreg.signal.frames import Frames
from seisreg.signal.spectrum import phasors

FRAME_PERIODS = 10  # dip moveout shifts an event by up to a period, which must be a small part of a frame
RIM_NODES = 5  # around the traces, so that the two sides of the image do not meet
WAVENUMBER_RINGS = 64  # that share a phase: its error then stays under a quarter of a cycle at the steepest dips
COSINE_TAPER = 0.3, 0.45  # of the dip, over which the image fades: beyond 70 degrees a time migration is wrong
SPARE_STEPS = 2  # complex samples in half a frame, beyond what the band needs: its taper widens that
TIME_PADDING = 1.25  # so that the flank of a deep diffraction does not wrap round to the top


class _Framing(NamedTuple):
    """From a record's spectrum to its frames, through as few complex samples as its band needs."""

    start: Spectra  # (frequency of the record,): moves time zero to the start of the first frame
    inside: Floats  # (sample,): 1 within the record
    halves: Spectra  # (half of a frame, sample, frequency of a frame): the tapered transform


@dataclass(frozen=True)
class ImageSpace:
    """An image is (x, y, term, τ), and a wavefield (frame, wavenumber, term, frequency)."""

    origin: Points
    step: float  # between nodes
    shape: tuple[int, int]  # a line has one node across
    axis: TimeAxis
    frames: Frames
    frequencies: int  # the lowest so many of a frame are used
    speeds: Floats  # the RMS velocity at each time of the axis
    threads: int = 1  # that may share its frames

    @classmethod
    def around(
        cls, midpoints: Points, step: float, axis: TimeAxis, dominant_hz: float, highest_hz: float, speeds: Floats
    ) -> ImageSpace:
        """Return the space that holds these midpoints."""
        spans = np.ptp(midpoints, axis=0) / step
        rims = np.where(spans < 1, 0, RIM_NODES)
        wide, high = (
            scipy.fft.next_fast_len(int(span) + 2 * rim + 1) for span, rim in zip(spans, rims.tolist(), strict=True)
        )
        hop = max(round(FRAME_PERIODS / dominant_hz / axis.interval / 2), 4)
        frames = Frames(axis.samples, 2 * hop, hop)
        count = int(np.count_nonzero(frames.frequencies(axis.interval) <= highest_hz))
        return cls(midpoints.min(axis=0) - rims * step, step, (wide, high), axis, frames, max(count, 2), speeds)

    @property
    def nodes(self) -> int:
        return self.shape[0] * self.shape[1]

    @property
    def hertz(self) -> Floats:
        return self.frames.frequencies(self.axis.interval)[: self.frequencies]

    @property
    def frame_times(self) -> Floats:
        """The middle of each frame, in seconds."""
        return self.axis.delay + self.axis.interval * (np.array(self.frames.starts) + self.frames.length / 2)

    @cached_property
    def wavenumbers(self) -> Points:
        """(node, 2), in radians a length unit."""
        along, across = (2 * np.pi * scipy.fft.fftfreq(count, self.step) for count in self.shape)
        return np.stack(np.meshgrid(along, across, indexing="ij"), axis=-1).reshape(-1, 2)

    @cached_property
    def times(self) -> Floats:
        """Of the image, which needs one complex sample for each period of the highest frequency."""
        return np.arange(self.axis.times[0], self.axis.times[-1] + 1e-9, 1 / self.hertz[-1])

    @property
    def _hops(self) -> int:
        """The length of the padded record, in half frames."""
        return max(math.ceil(TIME_PADDING * self.axis.samples / self.frames.overlap), len(self.frames.starts) + 1)

    @cached_property
    def _record_hertz(self) -> Floats:
        duration = self._hops * self.frames.overlap * self.axis.interval
        return np.arange(1, round(self.hertz[-1] * duration)) / duration

    @cached_property
    def _framing(self) -> _Framing:
        steps = scipy.fft.next_fast_len(self.frequencies // 2 + SPARE_STEPS)
        times = self.frames.starts[0] + self.frames.overlap / steps * np.arange(self._hops * steps)
        within = np.linspace(0, 1, 2 * steps, endpoint=False)
        taper = np.sin(np.pi * (within + 0.5 / self.frames.length)) / np.sqrt(2 * steps)
        waves = (taper[:, None] * phasors(-np.outer(within, np.arange(self.frequencies, dtype=float)))).astype(
            np.complex64
        )
        return _Framing(
            phasors(self._record_hertz * (self.axis.delay + self.axis.interval * times[0])),
            ((times >= 0) & (times < self.axis.samples)).astype(np.float32),
            waves.reshape(2, steps, -1),
        )

    def _framed(self, record: Spectra) -> Spectra:
        """Return (frame, row, frequency) from the spectra of whole records, (row, frequency), by way of time."""
        start, inside, halves = self._framing
        padded = np.zeros((len(record), len(inside)), np.complex64)
        np.multiply(record, start, out=padded[:, 1 : len(start) + 1])
        samples = scipy.fft.ifft(padded, norm="ortho", overwrite_x=True, workers=self.threads)
        samples *= inside
        hops = samples.reshape(len(record), self._hops, -1).swapaxes(0, 1)[: len(self.frames.starts) + 1]
        framed = hops[:-1] @ halves[0]
        framed += hops[1:] @ halves[1]
        return framed

    def _unframed(self, framed: Spectra) -> Spectra:
        """Return the adjoint of `_framed`."""
        start, inside, halves = self._framing
        samples = np.zeros((framed.shape[1], len(inside)), np.complex64)
        hops = samples.reshape(len(samples), self._hops, -1).swapaxes(0, 1)[: len(framed) + 1]
        np.matmul(framed, halves[0].conj().T, out=hops[:-1])
        hops[1:] += framed @ halves[1].conj().T
        samples *= inside
        spectra = scipy.fft.fft(samples, norm="ortho", overwrite_x=True, workers=self.threads)
        return spectra[:, 1 : len(start) + 1] * start.conj()

    @cached_property
    def _rings(self) -> list[tuple[Indices, Spectra]]:
        """The nodes of each ring of wavenumbers, and its demigration (τ, frequency) at the frequencies that it has."""
        speeds = np.interp(self.times, self.axis.times, self.speeds).astype(np.float32)[:, None]
        times = self.times.astype(np.float32)[:, None]
        hertz = self._record_hertz.astype(np.float32)
        lengths = np.hypot(*self.wavenumbers.T) / (2 * np.pi)
        longest = min(lengths.max(), 2 * hertz[-1] / speeds.min()) + 1e-30
        numbers = np.rint(WAVENUMBER_RINGS * (lengths / longest) ** 1.5)  # the phase grows faster than the length
        rings: list[tuple[Indices, Spectra]] = []
        for number in np.unique(numbers[numbers <= WAVENUMBER_RINGS]):
            nodes = np.flatnonzero(numbers == number)
            horizontal = speeds * float(lengths[nodes].mean() / 2)
            heard = hertz[min(np.searchsorted(hertz, horizontal.min()), len(hertz) - 1) :]
            vertical = np.sqrt(np.maximum(heard**2 - horizontal**2, 0))
            matrix = phasors(-times * vertical)
            matrix *= ((vertical / heard - COSINE_TAPER[0]) / (COSINE_TAPER[1] - COSINE_TAPER[0])).clip(0, 1)
            rings.append((nodes, matrix))
        return rings

    def analysed(self, traces: Samples) -> Spectra:
        """Return (frame, trace, frequency) of traces on the axis."""
        return self.frames.analyse_by_trace(traces, self.frequencies)

    def synthesized(self, spectra: Spectra) -> Samples:
        """Return the traces that `analysed` made these from."""
        traces = np.empty((spectra.shape[1], self.axis.samples), np.float32)

        def fill(batch: slice) -> None:
            traces[batch] = self.frames.synthesize(spectra[:, batch].swapaxes(1, 2))

        on_threads(fill, batches(len(traces)), self.threads)
        return traces

    def demigrated(self, image: Spectra) -> Spectra:
        """Return the wavefield of an image."""
        terms = image.shape[2]
        by_wavenumber = scipy.fft.fft2(image, axes=(0, 1), norm="ortho").reshape(self.nodes, terms, -1)
        record = np.zeros((self.nodes, terms, len(self._record_hertz)), np.complex64)
        for nodes, matrix in self._rings:
            spectra = by_wavenumber[nodes].reshape(-1, len(matrix)) @ matrix
            record[nodes, :, -matrix.shape[1] :] = spectra.reshape(len(nodes), terms, -1)
        framed = self._framed(record.reshape(self.nodes * terms, -1))
        return framed.reshape(len(framed), self.nodes, terms, -1)

    def migrated(self, wavefield: Spectra) -> Spectra:
        """Return the image of a wavefield: the adjoint of `demigrated`."""
        terms = wavefield.shape[2]
        record = self._unframed(wavefield.reshape(len(wavefield), self.nodes * terms, -1)).reshape(
            self.nodes, terms, -1
        )
        image = np.zeros((self.nodes, terms, len(self.times)), np.complex64)
        for nodes, matrix in self._rings:
            spectra = record[nodes, :, -matrix.shape[1] :].reshape(-1, matrix.shape[1])
            image[nodes] = (spectra.conj() @ matrix.T).conj().reshape(len(nodes), terms, -1)
        return scipy.fft.ifft2(image.reshape(*self.shape, terms, -1), axes=(0, 1), norm="ortho", overwrite_x=True)

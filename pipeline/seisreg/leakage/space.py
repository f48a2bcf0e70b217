"""The image in which leakage is sought, and the zero-offset wavefield that it makes.

The image is complex, so that its size is an envelope. A point at the time τ has, at the wavenumber k and the
frequency ω, the phase τ √(ω² - v(τ)² k² / 4) of an exploding reflector under its RMS velocity.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.fft

from seisreg.arrays import Floats, Indices, Points, Samples, Spectra
from seisreg.signal.axis import TimeAxis
from seisreg.signal.frames import Frames
from seisreg.signal.spectrum import phasors

FRAME_PERIODS = 10  # dip moveout shifts an event by up to a period, which must be a small part of a frame
RIM_NODES = 5  # around the traces, so that the two sides of the image do not meet
WAVENUMBER_RINGS = 64  # that share a phase: its error then stays under a quarter of a cycle at the steepest dips
COSINE_TAPER = 0.3, 0.45  # of the dip, over which the image fades: beyond 70 degrees a time migration is wrong
TIME_PADDING = 1.25  # so that the flank of a deep diffraction does not wrap round to the top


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

    @cached_property
    def _record_hertz(self) -> Floats:
        duration = TIME_PADDING * self.axis.samples * self.axis.interval
        return np.arange(1 / duration, self.hertz[-1], 1 / duration)

    @cached_property
    def _to_frames(self) -> Spectra:
        """(frequency of the record, frame x frequency of a frame)."""
        waves = phasors(np.outer(self._record_hertz, self.axis.times))
        real, imaginary = (self.analysed(np.ascontiguousarray(part)) for part in (waves.real, waves.imag))
        scale = np.float32(1 / np.sqrt(self.axis.samples * len(waves)))
        return (scale * (real + 1j * imaginary)).astype(np.complex64).swapaxes(0, 1).reshape(len(waves), -1)

    @cached_property
    def _rings(self) -> list[tuple[Indices, Spectra]]:
        """The nodes of each ring of wavenumbers, and its demigration, (τ, frequency of the record)."""
        speeds = np.interp(self.times, self.axis.times, self.speeds).astype(np.float32)[:, None]
        times = self.times.astype(np.float32)[:, None]
        hertz = self._record_hertz.astype(np.float32)
        lengths = np.hypot(*self.wavenumbers.T) / (2 * np.pi)
        longest = min(lengths.max(), 2 * hertz[-1] / speeds.min()) + 1e-30
        numbers = np.rint(WAVENUMBER_RINGS * (lengths / longest) ** 1.5)  # the phase grows faster than the length
        rings: list[tuple[Indices, Spectra]] = []
        for number in np.unique(numbers[numbers <= WAVENUMBER_RINGS]):
            nodes = np.flatnonzero(numbers == number)
            vertical = np.sqrt(np.maximum(hertz**2 - np.square(speeds * float(lengths[nodes].mean() / 2)), 0))
            matrix = phasors(-times * vertical)
            matrix *= ((vertical / hertz - COSINE_TAPER[0]) / (COSINE_TAPER[1] - COSINE_TAPER[0])).clip(0, 1)
            rings.append((nodes, matrix))
        return rings

    def analysed(self, traces: Samples) -> Spectra:
        """Return (frame, trace, frequency) of traces on the axis."""
        return self.frames.analyse_by_trace(traces, self.frequencies)

    def synthesized(self, spectra: Spectra) -> Samples:
        """Return the traces that `analysed` made these from."""
        return self.frames.synthesize(spectra.swapaxes(1, 2))

    def demigrated(self, image: Spectra) -> Spectra:
        """Return the wavefield of an image."""
        terms = image.shape[2]
        by_wavenumber = scipy.fft.fft2(image, axes=(0, 1), norm="ortho").reshape(self.nodes, terms, -1)
        record = np.zeros((self.nodes, terms, len(self._record_hertz)), np.complex64)
        for nodes, matrix in self._rings:
            record[nodes] = (by_wavenumber[nodes].reshape(-1, len(matrix)) @ matrix).reshape(len(nodes), terms, -1)
        framed = record.reshape(self.nodes * terms, -1) @ self._to_frames
        return np.ascontiguousarray(np.moveaxis(framed.reshape(self.nodes, terms, -1, self.frequencies), 2, 0))

    def migrated(self, wavefield: Spectra) -> Spectra:
        """Return the image of a wavefield: the adjoint of `demigrated`."""
        terms = wavefield.shape[2]
        framed = np.moveaxis(wavefield, 0, 2).reshape(self.nodes * terms, -1)
        record = (framed.conj() @ self._to_frames.T).reshape(
            self.nodes, terms, -1
        )  # conjugate, as is the image at first
        image = np.zeros((self.nodes, terms, len(self.times)), np.complex64)
        for nodes, matrix in self._rings:
            image[nodes] = (record[nodes].reshape(-1, matrix.shape[1]) @ matrix.T).reshape(len(nodes), terms, -1)
        return scipy.fft.ifft2(
            image.conj().reshape(*self.shape, terms, -1), axes=(0, 1), norm="ortho", overwrite_x=True
        )

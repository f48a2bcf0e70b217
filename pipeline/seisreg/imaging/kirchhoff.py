"""Kirchhoff prestack time migration with straight rays.

    image(x, τ) = Σ share · taper · W · (D u)(ts + tg),    ts = √(τ²/4 + |x - s|²/v²),  and tg likewise

The sum is over traces u, and `share` is a trace's part in its bin. With t = ts + tg and the obliquity
cos θ = (τ/ts + τ/tg) / 4, stationary phase gives the W and D under which a flat event keeps its amplitude and phase:

    3D    W = Δx Δy cos θ · 2 / (π v² t)       D = -iω
    2D    W = Δx cos θ · √(2 / (π v² t))       D = √(-iω)

Against aliases, each sample is read through a triangle whose base grows with the change of t from one bin to the
next. A second difference of the twice integrated trace gives any triangle for three reads.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.fft

from seisreg.arrays import Array, Floats, Points, Samples
from seisreg.geometry.positions import Positions
from seisreg.numerics.compiled import kernel
from seisreg.signal.axis import TimeAxis

STEEPEST_DIP = np.radians(60)  # at which the aperture ends, where its length does not end it first
DEEPEST_DIP = np.radians(30)  # that the default aperture holds at the end of the traces
TAPERED = 0.5  # the outer share of the aperture's area over which the sum fades
OVERSAMPLING = 8  # the nearest of so fine samples serves in place of an interpolation
TRIANGLE = 1.5  # half-base over the change of t in a bin. 1 stops the aliases of flat events; 2 dims gentle dips by 40%
NARROWEST = OVERSAMPLING // 2  # half-base of a triangle in those samples; a narrower one is lost in rounding
WIDEST_SECONDS = 0.125  # such a triangle passes nothing above 8 Hz
FILTERED_TRACES = 32  # at once, so that they are still in the cache when they are summed
F = np.float32


@dataclass(frozen=True)
class Migration:
    axis: TimeAxis  # of the traces
    spacing: tuple[float, float]  # of the bins; 0 across a 2D line
    aperture: float  # the longest way from a midpoint to an image point

    @property
    def dimensions(self) -> int:
        return int(np.count_nonzero(self.spacing))

    @property
    def margin(self) -> int:
        """Samples of silence on either side of a trace: the half-base of the widest triangle."""
        return int(np.ceil(WIDEST_SECONDS / self.axis.interval))


@dataclass(frozen=True)
class Image:
    """Where an image is wanted, and its sums so far."""

    points: Points  # (point, 2)
    samples: Array  # which of the traces' times are imaged
    slowness_squared: Samples  # (time, point)
    sums: Samples  # (time, point)

    @classmethod
    def blank(cls, points: Points, samples: Array, velocities: Floats) -> Image:
        """Return an image of zeros. `velocities` are (point, time)."""
        slowness_squared = np.ascontiguousarray(velocities.T**-2.0, F)
        return cls(points, samples, slowness_squared, np.zeros_like(slowness_squared))


def default_aperture(last_time: float, velocity: float) -> float:
    return float(velocity * last_time / 2 * np.tan(DEEPEST_DIP))


def migrate(operator: Migration, traces: Samples, positions: Positions, shares: Samples, images: list[Image]) -> None:
    """Add traces to images. `shares` are (trace, time), by the time of the image; positions are along the grid."""
    axis = operator.axis
    start = axis.delay - operator.margin * axis.interval
    clock = np.array([start, OVERSAMPLING / axis.interval, axis.times[-1], operator.margin * OVERSAMPLING], F)
    lengths = np.array([*operator.spacing, operator.aperture], F)
    length, response = _integrating_filter(operator)
    for first in range(0, len(traces), FILTERED_TRACES):
        batch = slice(first, first + FILTERED_TRACES)
        spectra = scipy.fft.rfft(traces[batch].astype(F, copy=False), length)
        integrals = scipy.fft.irfft(spectra * response, OVERSAMPLING * length)
        for image in images:
            centre = image.points.mean(axis=0)  # float32 is enough for what is left
            ends = (positions[batch].table - np.tile(centre, 2)).astype(F)
            points = np.ascontiguousarray((image.points - centre).T, F)
            midpoints = (ends[:, :2] + ends[:, 2:]) / 2
            nearest = np.square(midpoints - midpoints.clip(points.min(axis=1), points.max(axis=1))).sum(axis=1)
            weights = np.ascontiguousarray(shares[batch][:, image.samples], F)
            times = axis.times[image.samples].astype(F)
            _sum(integrals, ends, nearest, weights, points, times, image.slowness_squared, clock, lengths, image.sums)


def _integrating_filter(operator: Migration) -> tuple[int, Array]:
    """Return a length of FFT, and the response that makes u the series whose negated second difference is D u.

    That series is oversampled, and lies between margins.
    """
    axis = operator.axis
    margin = operator.margin
    length = scipy.fft.next_fast_len(axis.samples + 2 * margin + 1, real=True)
    omega = 2 * np.pi * scipy.fft.rfftfreq(length, axis.interval)[1:]
    second_difference = (2 * np.sin(omega * axis.interval / OVERSAMPLING / 2)) ** 2
    response = (-1j * omega) ** (operator.dimensions / 2) * np.exp(-1j * omega * margin * axis.interval)
    return length, np.append(0, OVERSAMPLING * response / second_difference).astype(np.complex64)


@kernel
def _sum(
    integrals: Samples,
    ends: Samples,
    nearest: Samples,  # the squared distance from each midpoint to the box that holds the points
    shares: Samples,
    points: Samples,
    times: Samples,
    slowness_squared: Samples,
    clock: Samples,
    lengths: Samples,
    sums: Samples,
) -> None:
    """Add the traces to `sums`. One loop, which vectorizes, finds where to read, and a second one reads."""
    start, per_second, last, widest = clock
    dx, dy, aperture = lengths
    per_aperture = F(1) / (aperture * aperture)
    on_line = dx * dy == 0
    count = points.shape[1]
    weights = np.empty(count, F)
    places = np.empty(count, np.uint32)
    widths = np.empty(count, np.uint32)
    for row in range(len(times)):
        tau = times[row]
        slowness = slowness_squared[row]
        out = sums[row]
        per_cone = F(4 / np.tan(STEEPEST_DIP) ** 2) / (tau * tau)
        fastest = slowness.min()
        per_reach = max(fastest * per_cone, per_aperture)
        for trace in range(len(ends) if tau > 0 else 0):
            share = shares[trace, row]
            integral = integrals[trace]
            source_x, source_y, receiver_x, receiver_y = ends[trace]
            path = max(
                (receiver_x - source_x) ** 2 + (receiver_y - source_y) ** 2, 4 * nearest[trace]
            )  # squared, at least
            if share == 0 or nearest[trace] * per_reach >= 1 or tau * tau + fastest * path > last * last:
                continue
            for point in range(count):
                u = slowness[point]
                sx = source_x - points[0, point]
                sy = source_y - points[1, point]
                gx = receiver_x - points[0, point]
                gy = receiver_y - points[1, point]
                ts = np.sqrt(F(0.25) * tau * tau + u * (sx * sx + sy * sy))
                tg = np.sqrt(F(0.25) * tau * tau + u * (gx * gx + gy * gy))
                t = ts + tg
                per_both = F(1) / (ts * tg)
                step = max(dx * abs(sx * tg + gx * ts), dy * abs(sy * tg + gy * ts)) * u * per_both
                width = np.int32(min(max(F(TRIANGLE) * per_second * step, F(NARROWEST)), widest) + F(0.5))
                to_midpoint = F(0.25) * ((sx + gx) * (sx + gx) + (sy + gy) * (sy + gy))
                inside = (F(1) - to_midpoint * max(u * per_cone, per_aperture)) * F(1 / TAPERED)
                inside = min(max(inside, F(0)), F(1)) if t <= last else F(0)
                taper = inside * inside * (F(3) - F(2) * inside)
                spreading = (dx + dy) * np.sqrt(F(2 / np.pi) * u * t) if on_line else dx * dy * F(2 / np.pi) * u
                obliquity_over_t = F(0.25) * tau * per_both
                weights[point] = share * taper * obliquity_over_t * spreading / (F(width) * F(width))
                places[point] = np.int32((min(t, last) - start) * per_second + F(0.5))
                widths[point] = width
            for point in range(count):
                at = np.uint64(places[point])
                half = np.uint64(widths[point])
                out[point] += weights[point] * (F(2) * integral[at] - integral[at - half] - integral[at + half])

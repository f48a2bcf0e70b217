"""From a zero-offset wavefield to traces after NMO, at their true positions, and back.

An event of slope p in midpoint has less moveout than NMO takes off: at the half offset h it arrives (p·h)² / 2t early.
In a frame at the time t, that is the phase (k·h)² / 2ωt. Over the traces' offsets it is expanded in even polynomials
φj(h), so that a few wavefields serve all offsets:

    d(x, h) = Σj φj(h) F⁻¹[ Σq c_jq(k, ω, t) U_q(k, ω, t) ](x),    c_jq = mean of φj(h) ψq(h) exp(i (k·h)² / 2ωt)

The terms ψq of the wavefield U are its amplitude, and how that changes with offset and azimuth.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.fft

from seisreg.arrays import Array, Floats, Indices, Points, Spectra, subset
from seisreg.geometry.positions import Positions
from seisreg.leakage.space import ImageSpace
from seisreg.numerics.compiled import kernel
from seisreg.numerics.threads import on_threads
from seisreg.signal.spectrum import phasors

MOVEOUT_DEGREE = 3  # of the polynomials in the offset's square: they follow about a cycle of dip moveout
AZIMUTHS = 48  # at which the c_jq are tabulated
PHASES = 96  # likewise
MOST_CYCLES = 2.5  # of dip moveout at the longest offset; the polynomials hold next to nothing of more
TABLE_TRACES = 400  # over which the c_jq are averaged
SAME_PLACE = 1e-4  # of the distance between nodes
LEAST_SPREAD = 0.05  # of a polynomial over the offsets, beyond what the earlier ones explain; with less it is left out


@dataclass(frozen=True)
class OffsetBasis:
    """Even polynomials in the offset vector, orthonormal over some offsets, and as many as those can tell apart."""

    longest: float
    degree: int
    mixing: Floats  # (monomial, polynomial)

    @classmethod
    def over(cls, offsets: Points, degree: int, least_spread: float = LEAST_SPREAD) -> OffsetBasis:
        longest = float(np.hypot(*offsets.T).max()) + 1e-9
        monomials = _monomials(offsets / longest, degree)
        products = monomials.T @ monomials / len(offsets)
        mixing = np.empty((len(products), 0))
        for unit in np.eye(len(products)):
            rest = unit - mixing @ (mixing.T @ products @ unit)
            spread = np.sqrt(max(float(rest @ products @ rest), 0))
            if spread > least_spread:
                mixing = np.column_stack([mixing, rest / spread])
        return cls(longest, degree, mixing)

    def at(self, offsets: Points) -> Floats:
        """Return (trace, polynomial)."""
        return (_monomials(offsets / self.longest, self.degree) @ self.mixing).astype(np.float32)


def shortest_wave(longest_offset: float, hertz: float, time: float) -> float:
    """Return the length in midpoint of the wave that has MOST_CYCLES of dip moveout. A shorter one is left out."""
    return float(longest_offset / 2 / np.sqrt(2 * MOST_CYCLES * max(hertz * time, 1)))


def _monomials(offsets: Points, degree: int) -> Floats:
    """Return 1, h², h² cos 2θ, h² sin 2θ, h⁴ and so on, as columns."""
    vectors = offsets[:, 0] + 1j * offsets[:, 1]
    squares = np.abs(vectors) ** 2
    columns = []
    for power in range(degree + 1):
        columns.append(squares**power)
        for order in range(1, power + 1):
            turning = vectors ** (2 * order) * squares ** (power - order)
            columns += [turning.real, turning.imag]
    return np.column_stack(columns)


@kernel
def _over_offsets(values: Spectra, table: Spectra, cells: Indices, out: Spectra) -> None:
    """out[k, j, f] = Σq c_jq values[k, q, f], wherever a wave can be. The table's adjoints give its adjoint."""
    for node in range(len(cells)):
        for frequency in range(cells.shape[1]):
            cell = cells[node, frequency]
            for j in range(out.shape[1] * (cell >= 0)):
                total = np.complex64(0)
                for q in range(values.shape[1]):
                    total += table[np.uint64(cell), j, q] * values[node, q, frequency]
                out[node, j, frequency] = total


@kernel
def _gather(fields: Array, corners: Indices, shares: Floats, basis: Floats, gains: Floats, out: Array) -> None:
    """out[n] = gains[n] Σj φj[n] times fields[:, j] at the trace's midpoint. Complex values come as pairs of reals."""
    width = out.shape[1]
    here = np.empty(fields.shape[1], np.float32)
    last = 0  # the trace whose fields are `here`
    for n in range(len(out)):
        if not gains[n]:
            continue
        a = fields[corners[n, 0]]
        b = fields[corners[n, 1]]
        c = fields[corners[n, 2]]
        d = fields[corners[n, 3]]
        wa = shares[n, 0]
        wb = shares[n, 1]
        wc = shares[n, 2]
        wd = shares[n, 3]
        is_binned_alike = 0 < last < n and corners[n, 0] == corners[last, 0]
        is_binned_alike &= (
            abs(wb - shares[last, 1]) + abs(wc - shares[last, 2]) + abs(wd - shares[last, 3]) < SAME_PLACE
        )
        last = last if is_binned_alike else n
        for at in range(0 if is_binned_alike else len(here)):
            here[at] = wa * a[at] + wb * b[at] + wc * c[at] + wd * d[at]
        trace = out[n]
        for j in range(basis.shape[1]):
            factor = gains[n] * basis[n, j]
            for at in range(np.uint64(width)):
                trace[at] += factor * here[np.uint64(j * width) + at]


@kernel
def _scatter(traces: Array, corners: Indices, shares: Floats, basis: Floats, gains: Floats, out: Array) -> None:
    """The adjoint of `_gather`."""
    width = traces.shape[1]
    here = np.empty(out.shape[1], np.float32)
    for n in range(len(traces)):
        if not gains[n]:
            continue
        trace = traces[n]
        for j in range(basis.shape[1]):
            factor = gains[n] * basis[n, j]
            for at in range(np.uint64(width)):
                here[np.uint64(j * width) + at] = factor * trace[at]
        for corner in range(4):
            node = out[corners[n, corner]]
            share = shares[n, corner]
            for at in range(len(here)):
                node[at] += share * here[at]


class TraceSampling:
    """The operator for one set of traces. Their spectra are (frame, trace, frequency), and gains (frame, trace)."""

    def __init__(
        self,
        space: ImageSpace,
        positions: Positions,
        terms: OffsetBasis,
        dip_moveout: bool = True,
        finely: bool = False,
    ) -> None:
        """`finely` reads the wavefield from nodes half as far apart, which leaves no ripple. It has no adjoint."""
        self.space = space
        self._factors = np.where(np.array(space.shape) > 1, 1 + finely, 1)
        self._corners, self._shares = _bilinear(space, positions.midpoint, self._factors)
        some = positions.offset[subset(len(positions), TABLE_TRACES)]
        longest = positions.offset[[positions.distance.argmax()]]
        some = np.vstack([some, longest])
        basis = OffsetBasis.over(some, MOVEOUT_DEGREE, LEAST_SPREAD / 10) if dip_moveout else terms
        self._basis = basis.at(positions.offset)
        self._half_offset = basis.longest / 2 * dip_moveout
        bearings = np.rint(np.arctan2(*space.wavenumbers.T[::-1]) / np.pi * AZIMUTHS) % AZIMUTHS * dip_moveout
        bearings, self._azimuths = np.unique(bearings, return_inverse=True)  # a line has one
        azimuths = np.pi * bearings / AZIMUTHS
        along = np.column_stack([np.cos(azimuths), np.sin(azimuths)]) @ some.T / basis.longest
        products = np.linalg.pinv(basis.at(some)).T[:, :, None] * terms.at(some)[:, None]
        squares = np.square(along, dtype=np.float32)
        phases = np.linspace(0, MOST_CYCLES, PHASES, dtype=np.float32)[: PHASES if dip_moveout else 1]
        waves = phasors(squares[..., None] * phases).view(np.float32)
        table = (products.reshape(len(some), -1).T @ waves).view(np.complex64)
        self._table = np.ascontiguousarray(table.swapaxes(1, 2)).reshape(-1, *products.shape[1:])
        self._phases = len(phases)
        self._cells = self._rows_of_table()

    def _rows_of_table(self) -> Indices:
        """Return that of each (frame, wavenumber, frequency), or -1 where no wave can be."""
        space = self.space
        lengths = np.hypot(*space.wavenumbers.T)[:, None]
        omega = 2 * np.pi * np.maximum(space.hertz, space.hertz[1] / 2)
        times = np.maximum(space.frame_times, space.frames.length * space.axis.interval / 2)[:, None, None]
        cycles = np.square(lengths * self._half_offset) / (2 * omega) / (2 * np.pi)  # at one second
        phase = np.rint((cycles / MOST_CYCLES * (PHASES - 1)).astype(np.float32) / times.astype(np.float32))
        propagates = lengths * space.speeds.min() / 2 <= omega + 2 * np.pi * space.hertz[1]
        return np.where(
            propagates & (phase < PHASES), self._azimuths[:, None].astype(np.float32) * self._phases + phase, -1
        ).astype(np.int32)

    def forward(self, wavefield: Spectra, gains: Floats) -> Spectra:
        """Return the traces of a wavefield, each times its gain."""
        space = self.space
        traces = np.zeros((*gains.shape, space.frequencies), np.complex64)

        def fill(frame: int) -> None:
            fields = np.zeros((space.nodes, self._basis.shape[1], space.frequencies), np.complex64)
            _over_offsets(wavefield[frame], self._table, self._cells[frame], fields)
            fields = fields.reshape(*space.shape, -1)
            for axis, factor in enumerate(self._factors):
                fields = _at_nodes(fields, axis, factor)
            reals = fields.reshape(-1, fields.shape[2]).view(np.float32)
            _gather(reals, self._corners, self._shares, self._basis, gains[frame], traces[frame].view(np.float32))

        on_threads(fill, np.flatnonzero(gains.any(axis=1)).tolist(), space.threads)
        return traces

    def adjoint(self, traces: Spectra, gains: Floats) -> Spectra:
        """Return the wavefield that these traces stack to."""
        space = self.space
        wavefield = np.zeros((len(traces), space.nodes, self._table.shape[2], space.frequencies), np.complex64)
        adjoints = np.conjugate(self._table.swapaxes(1, 2), order="C")

        def fill(frame: int) -> None:
            fields = np.zeros((*space.shape, self._basis.shape[1] * space.frequencies), np.complex64)
            reals = fields.reshape(space.nodes, -1).view(np.float32)
            _scatter(traces[frame].view(np.float32), self._corners, self._shares, self._basis, gains[frame], reals)
            fields = scipy.fft.fft2(fields, axes=(0, 1), norm="ortho", overwrite_x=True)
            fields = fields.reshape(space.nodes, -1, space.frequencies)
            _over_offsets(fields, adjoints, self._cells[frame], wavefield[frame])

        on_threads(fill, np.flatnonzero(gains.any(axis=1)).tolist(), space.threads)
        return wavefield


def _at_nodes(spectra: Spectra, axis: int, factor: int) -> Spectra:
    """Return the inverse transform along an axis, at the nodes or with a `factor` of 2 also halfway between them."""
    if factor == 1:
        return scipy.fft.ifft(spectra, axis=axis, norm="ortho", overwrite_x=True)
    count = spectra.shape[axis]
    cycles = scipy.fft.fftfreq(count)
    # Straight lines between the nodes damp a short wave, and the fit has made up for that. The finer ones damp it less.
    damping = (np.sqrt(2) * np.cos(np.pi * cycles / 2) ** 2).astype(np.float32)[:, None, None]
    padded = np.zeros((*spectra.shape[:axis], 2 * count, *spectra.shape[axis + 1 :]), np.complex64)
    coarse = spectra.swapaxes(0, axis)
    fine = padded.swapaxes(0, axis)
    for half in (slice((count + 1) // 2), slice(-(count // 2), None)):
        np.multiply(coarse[half], damping[half], out=fine[half])
    return scipy.fft.ifft(padded, axis=axis, norm="ortho", overwrite_x=True)


def _bilinear(space: ImageSpace, midpoints: Points, factors: Indices) -> tuple[Indices, Floats]:
    """Return the four nodes around each midpoint, and their shares, with so many times the nodes along each axis."""
    shape = factors * space.shape
    places = (midpoints - space.origin) / space.step * factors
    lower = np.floor(places).astype(np.int64)
    beyond = places - lower
    steps = np.array([[0, 0], [0, 1], [1, 0], [1, 1]])
    x, y = np.moveaxis((lower[:, None] + steps) % shape, 2, 0)
    shares = np.where(steps, beyond[:, None], 1 - beyond[:, None]).prod(axis=2)
    return x * shape[1] + y, shares.astype(np.float32)

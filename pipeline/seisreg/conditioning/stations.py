"""Station terms from the lags or the levels of one window's traces against their pilot.

The pilot has taken up whatever is smooth across a patch: structure, AVO, azimuthal moveout, and the long wavelengths
of the statics. With G the stations of each trace, N the projection on a patch's polynomials, and s0 already applied,

    measured = (I - N) G (s - s0) + error.

s itself is damped, and not the step, so what N hides stays at zero however often this is repeated. Structure that
is too curved for the pilot shows in the next longest wavelengths, which are kept only as far as statics explain them.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.polynomial.polynomial import polyvander
from scipy.sparse import csr_array, diags_array
from scipy.sparse.linalg import LinearOperator, cg

from seisreg.arrays import Floats, Indices, Mask, Points
from seisreg.methods.alft.events.layout import make_layout
from seisreg.methods.alft.events.patch import exponents
from seisreg.methods.alft.events.solver import boxes
from seisreg.methods.alft.settings import Alft
from seisreg.methods.protocol import Window

DAMPING = 0.05, 5.0  # the least and the most, in traces that say zero
CURVED = 4  # the degree of polynomials that hold what the pilot misses of strong structure, such as a diffraction
CHANCE = 4.0  # times the energy that random statics have in those wavelengths, which few patterns share
CONVERGED = 1e-4  # the residual of a solve, as a share of its right side: ten times as much can cost a decibel
OUTLIER = 3.0  # median errors, beyond which a trace's weight falls


@dataclass(frozen=True)
class StationDesign:
    """The traces of a window as the solve sees them."""

    stations: Indices  # (end, trace): the number of its source and of its receiver, for the ends that are solved
    patches: list[tuple[Indices, Points]]  # the traces of each, and (trace, function) its polynomials at them
    of_pilot: Mask  # those of the functions that the pilot has too

    @classmethod
    def of(cls, stations: Indices, pilot: Alft, window: Window) -> StationDesign:
        assert pilot.patch and pilot.degree
        points = make_layout(window.recorded, window.recorded, pilot.reciprocal).wanted
        size = np.repeat(pilot.patch, 2)
        powers = exponents(np.ones(len(size), bool), CURVED)
        patches = []
        for box in boxes(points, size, overlap=0.0, rim=0.0):
            patches.append((box.rows, _monomials((points[box.rows] - box.centre) / (size / 2), powers)))
        return cls(stations, patches, powers.sum(axis=1) <= pilot.degree)


def _monomials(points: Points, powers: Indices) -> Points:
    factors = [polyvander(values, CURVED)[:, own] for values, own in zip(points.T, powers.T, strict=True)]
    return np.prod(factors, axis=0)


class _System:
    def __init__(self, design: StationDesign, weights: Floats, count: int, curved: bool = False) -> None:
        self.roots = np.sqrt(weights)
        traces = np.tile(np.arange(len(weights)), len(design.stations))
        self.ends = csr_array((np.ones(len(traces)), (traces, design.stations.ravel())), (len(weights), count))
        self.to_stations = self.ends.T.tocsr()
        self.bases = []
        for rows, polynomials in design.patches:
            functions = polynomials[:, design.of_pilot | curved] * self.roots[rows, None]
            powers, directions = np.linalg.eigh(functions.T @ functions)
            spanned = powers > 1e-8 * powers[-1]
            basis = functions @ (directions[:, spanned] / np.sqrt(powers[spanned]))
            self.bases.append((rows, np.asfortranarray(basis, np.float32)))  # which then stays in the cache

    def rough(self, values: Floats) -> Floats:
        """Return (I - N) of a value a trace, times the roots of the weights."""
        result = values * self.roots
        for rows, basis in self.bases:
            own = result.take(rows)
            result[rows] = own - basis @ (basis.T @ own.astype(np.float32))
        return result

    def solve(self, totals: Floats, damping: float, guess: Floats) -> Floats:
        def normal(terms: Floats) -> Floats:
            return self.to_stations @ (self.roots * self.rough(self.ends @ terms)) + damping * terms

        operator = LinearOperator((self.ends.shape[1],) * 2, normal, dtype=float)
        by_fold = diags_array(1 / (self.to_stations @ self.roots**2 + damping))  # the preconditioner
        sums = self.to_stations @ (self.roots * self.rough(totals))
        return cg(operator, sums, guess, rtol=CONVERGED, maxiter=300, M=by_fold)[0]


def solve_stations(design: StationDesign, measured: Floats, weights: Floats, applied: Floats) -> Floats:
    """Return each station's whole term, of which `applied` was taken off the traces before they were measured."""
    if not weights.any():
        return applied
    weights = weights / weights[weights > 0].mean()
    damping = 1.0
    terms = applied
    totals = measured + applied[design.stations].sum(axis=0)
    for _ in range(2):  # the first tells the outliers, and the size of the errors beside that of the terms
        system = _System(design, weights, len(applied))
        terms = system.solve(totals, damping, terms)
        errors = np.abs(system.rough(totals - system.ends @ terms))
        typical = np.median(errors[weights > 0]) + 1e-30
        weights = weights / np.maximum(errors / (OUTLIER * typical), 1) ** 2
        damping = float(np.clip((1.5 * typical) ** 2 / (np.mean(terms**2) + 1e-30), *DAMPING))
    curved = _System(design, system.roots**2, len(applied), curved=True)
    return _without_structure(system, curved, totals, damping, terms)


def _without_structure(system: _System, curved: _System, totals: Floats, damping: float, guess: Floats) -> Floats:
    """Return the terms, with the wavelengths that only `system` sees turned down to the strength of shorter ones."""
    short = curved.solve(totals, damping, guess)
    longer = system.solve(totals, damping, guess) - short
    signed = short * np.random.default_rng(0).choice([-1, 1], len(short))
    shuffled = system.ends @ signed
    seen = system.solve(shuffled, damping, signed)
    by_chance = seen - curved.solve(shuffled, damping, seen)
    expected, found = (np.square(system.roots * (system.ends @ terms)).sum() for terms in (by_chance, longer))
    return short + min(CHANCE * expected / (found + 1e-300), 1) * longer


def blind_squares(design: StationDesign, measured: Floats, weights: Floats, count: int, groups: int) -> Floats:
    """Return (2, group): the weighted squares of half the measurements, as such and less the other half's terms."""
    half = np.random.default_rng(0).random(len(measured)) < 0.5
    terms = solve_stations(design, measured, weights * half, np.zeros(count))
    system = _System(design, weights * ~half, count)
    member = np.arange(len(measured)) * groups // len(measured)
    left = measured, measured - system.ends @ terms
    return np.array([np.bincount(member, np.square(system.rough(values)), groups) for values in left])

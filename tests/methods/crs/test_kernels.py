"""Each tuned kernel against its plain form."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from seisreg.geometry.positions import Positions
from seisreg.methods.crs.attributes.semblance import super_gathers
from seisreg.methods.crs.gathers import select
from seisreg.methods.crs.recording import Binned, Recording
from seisreg.methods.crs.settings import Aperture
from seisreg.methods.crs.summation import sum_along
from seisreg.methods.crs.surfaces import Surfaces, node_axis, parameters_of
from seisreg.methods.protocol import Window
from seisreg.numerics.cholesky import solve_each
from seisreg.signal.axis import TimeAxis
from seisreg.signal.quality import quality_db

SEEDS = st.integers(0, 10_000)
AXIS = TimeAxis(150, 0.004, delay=0.4)
A, B, C = np.array([2e-4, -1e-4]), np.array([[3e-7, 1e-7], [1e-7, 2e-7]]), np.array([[9e-7, -1e-7], [-1e-7, 7e-7]])


def scattered(random, count, side=100.0, offset=300.0):
    return Positions.around(random.uniform(-side, side, (count, 2)), random.uniform(-offset, offset, (count, 2)))


@given(SEEDS, st.integers(1, 12), st.integers(1, 40))
def test_systems_are_solved_as_by_lapack(seed, size, count):
    random = np.random.default_rng(seed)
    roots, right = random.normal(size=(count, size, size + 5)), random.normal(size=(count, size, 1))
    matrices = roots @ roots.swapaxes(1, 2) + np.eye(size)
    systems = np.concatenate([matrices, right.swapaxes(1, 2)], axis=1).transpose(1, 2, 0).astype("f4", order="C")
    np.testing.assert_allclose(solve_each(systems).T, np.linalg.solve(matrices, right)[..., 0], atol=1e-4)


@given(SEEDS, st.booleans(), st.sampled_from([(0.0, np.inf), (150.0, 160.0), (0.0, 40.0)]), st.sampled_from([4, 256]))
def test_the_offset_aperture_adapts_between_its_limits(seed, reciprocity, limits, most):
    random = np.random.default_rng(seed)
    binned, wanted = Binned.of(scattered(random, 600), (25, 25)), scattered(random, 10, side=160)
    recorded, (known, asked) = binned.positions, (random.normal(size=(n, 5)).astype("f4") for n in (600, 10))
    found = select(binned, known, wanted, asked, Aperture((2, 1), limits, 0, 6, most, reciprocity))
    for members, midpoint, offset, point in zip(found, wanted.midpoint, wanted.offset, asked, strict=True):
        rows = np.flatnonzero((np.abs(np.rint(recorded.midpoint / 25) - np.rint(midpoint / 25)) <= (2, 1)).all(axis=1))
        gaps = np.min([np.hypot(*(recorded.offset[rows] - sign * offset).T) for sign in (1, 1 - 2 * reciprocity)], 0)
        rows = rows[gaps <= np.clip(np.sort(gaps)[5] if len(gaps) > 6 else np.inf, *limits)]
        assert set(members[members >= 0]) == set(rows[np.argsort(np.square(known[rows] - point).sum(axis=1))][:most])


def test_tied_neighbours_never_displace_a_nearer_one():
    binned = Binned.of(Positions.from_table(np.zeros((30, 4))), (25, 25))
    known = np.ones((30, 5), "f4") * (np.arange(30) < 29)[:, None]
    found = select(binned, known, binned.positions[:1], known[29:], Aperture((0, 0), (0.0, np.inf), 0, 50, 4, True))
    assert 29 in found[0]
    assert len(set(found[0]) - {-1}) == 4


def _waves(times):
    return np.sin(2 * np.pi * 17 * times) + np.cos(2 * np.pi * 31 * times)


def _one_surface(positions, traces):
    """A recording in one bin, and the surface (A, B, C) at its every node."""
    recording, nodes = Recording.of(Window(traces, positions, positions, AXIS, (500, 500))), node_axis(AXIS)
    a, b, c = (
        np.multiply.outer(part, np.ones((1, nodes.samples))) for part in (A, B.flat[[0, 1, 3]], C.flat[[0, 1, 3]])
    )
    ones = np.ones((1, nodes.samples), "f4")
    return recording, Surfaces(recording.binned.lattice, nodes, parameters_of(nodes, a, b, c), ones, ones)


def _equation_1(t0, positions):
    x, h = positions.midpoint, positions.offset / 2
    return np.sqrt((t0 + (x @ A)[:, None]) ** 2 + ((x @ B * x).sum(axis=1) + (h @ C * h).sum(axis=1))[:, None])


def test_the_sum_follows_the_crs_traveltime():
    random = np.random.default_rng(1)
    recorded, wanted = scattered(random, 12, side=60), scattered(random, 5, side=20)
    recording, surfaces = _one_surface(recorded, np.tile(_waves(AXIS.times), (12, 1)).astype("f4"))
    members, weights = np.tile(np.arange(12, dtype="i4"), (5, 1)), random.normal(size=(5, 12)).astype("f4")
    found = sum_along(surfaces, recording, wanted, members, weights) * recording.peak
    dense = np.linspace(0.3, 1.1, 4000)
    for passing, row, trace in zip(_equation_1(dense, wanted), weights, found, strict=True):
        plain = row @ _waves(_equation_1(np.interp(AXIS.times, passing, dense), recorded))
        assert quality_db(plain[25:-25], trace[25:-25]) > 40


def test_semblance_is_the_share_of_energy_in_the_stack():
    recorded = scattered(np.random.default_rng(2), 20, side=30)
    recording, surfaces = _one_surface(recorded, np.tile(_waves(AXIS.times), (20, 1)).astype("f4"))
    ((_, gathers),) = super_gathers(surfaces, recording, period=10, count=20, reach=1)
    aligned = _waves(_equation_1(surfaces.axis.times, recorded)[..., None] + np.arange(-8, 8) * AXIS.interval)
    plain = (aligned.mean(axis=0) ** 2 @ gathers.taper) / ((aligned**2).mean(axis=0) @ gathers.taper)
    assert gathers.semblance(surfaces.parameters)[0][0, 3:-4] == pytest.approx(plain[3:-4], abs=0.005)

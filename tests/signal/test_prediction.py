"""Kriging, the Wiener gain and flattening, against the textbook."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from seisreg.geometry.positions import Positions
from seisreg.geometry.velocity import VelocityField
from seisreg.numerics.kriging import LEAST_NUGGET, Covariance, kriging_weights
from seisreg.signal.axis import TimeAxis
from seisreg.signal.flattening import Flattening
from seisreg.signal.quality import quality_db
from seisreg.signal.wiener import wiener_gain, with_gain

VARIOGRAMS = {
    Covariance.LINEAR: np.sqrt,
    Covariance.HYPERBOLIC: lambda square: np.sqrt(1 + square) - 1,
    Covariance.FADING: lambda square: 1 - 1 / np.sqrt(1 + square),
}
OFFSETS = np.linspace(0, 1400, 15)
GATHER = Positions.around(np.zeros((15, 2)), np.outer(OFFSETS, [1, 0]))


@given(st.integers(0, 1000), st.integers(1, 20), st.sampled_from(list(Covariance)), st.integers(2, 5))
def test_weights_solve_the_textbook_kriging_system(seed, held, covariance, axes):
    random = np.random.default_rng(seed)
    known, asked = random.normal(size=(50, axes)), random.normal(size=(19, axes))
    members = np.array([random.permutation(50)[:20] for _ in asked])
    members[:, held:], nuggets = -1, random.uniform(0.01, 0.1, 50)
    found = kriging_weights(known, asked, members, nuggets[members], covariance)
    assert not found[:, held:].any()
    for point, rows, weights in zip(asked, members[:, :held], found, strict=True):
        points = np.vstack([known[rows], point])
        gamma = VARIOGRAMS[covariance](np.square(points[:, None] - points).sum(axis=2))
        if covariance == Covariance.FADING:
            expected = np.linalg.solve(1 - gamma[:-1, :-1] + np.diag(nuggets[rows] + LEAST_NUGGET), 1 - gamma[:-1, -1])
        else:
            system = np.ones((held + 1, held + 1)) - np.diag(np.arange(held + 1) == held)
            system[:-1, :-1] = gamma[:-1, :-1] - np.diag(nuggets[rows] + LEAST_NUGGET * 2 * gamma[:-1, -1])
            expected = np.linalg.solve(system, np.r_[gamma[:-1, -1], 1])[:-1]
        assert weights[:held] == pytest.approx(expected, abs=1e-3)


def test_the_wiener_gain_is_the_share_of_the_signal():
    signal, noise = np.random.default_rng(0).standard_normal((2, 400, 200), np.float32)
    gain = wiener_gain(signal + 2 * noise, signal)
    assert gain == pytest.approx(1 / 5, abs=0.03)
    halved = with_gain(signal, np.zeros_like(gain), np.full(400, 0.5, "f4"))
    np.testing.assert_allclose(halved, signal / 2, atol=1e-5)


def wavelets(axis, arrivals):
    phase = np.square(np.pi * 25 * (axis.times - arrivals[:, None]))
    return ((1 - 2 * phase) * np.exp(-phase)).astype("f4")


@pytest.mark.parametrize("delay", [0.0, -0.1, 0.3])
@pytest.mark.parametrize("stretch", [1.0, 1.4, 5.0])
def test_flattening_loses_no_refraction_and_no_event_at_the_end_of_the_record(delay, stretch):
    axis, velocity = TimeAxis(200, 0.004, delay), VelocityField.from_picks(np.array([0, 1.0]), np.array([1500, 2600.0]))
    traces = wavelets(axis, 0.36 + OFFSETS / 9000) + wavelets(axis, axis.times[-1] + 0.01 - OFFSETS / 50_000)
    flattening = Flattening.of(velocity, axis, GATHER, np.zeros(15, int), stretch)
    flat = flattening.applied(traces, GATHER, np.tile([0, 200], (15, 1)))[0]
    assert quality_db(traces, flattening.removed(flat, GATHER)) > 38


def test_flattening_is_nmo_where_that_stretches_little_and_moves_the_mutes_along():
    axis, velocity = TimeAxis(300, 0.004), VelocityField.from_picks(np.array([0.0]), np.array([2000.0]))
    traces, live = wavelets(axis, np.hypot(0.6, OFFSETS / 2000)), np.tile([200, 280], (15, 1))
    flattening = Flattening.of(velocity, axis, GATHER, live[:, 0], 2.5)
    flat, ranges = flattening.applied(traces, GATHER, live)
    assert flattening.flat.delay == 0
    np.testing.assert_allclose(flattening.flat.times[flat.argmax(axis=1)], 0.6, atol=0.0021)
    first, last = np.sqrt((live - [0, 1]) ** 2 - (OFFSETS[:, None] / 2000 / 0.004) ** 2).T
    np.testing.assert_allclose(ranges, np.column_stack([np.ceil(first), np.floor(last) + 1]), atol=1)

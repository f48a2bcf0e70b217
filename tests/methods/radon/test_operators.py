"""Every operator and solver against its plain form, and a dot test for each."""

import numpy as np
import pytest
from scipy import fft
from scipy.linalg import toeplitz
from scipy.signal import hilbert

from seisreg.methods.radon.spread import Band, Coarse
from seisreg.methods.radon.transforms.fx import FxRadon
from seisreg.methods.radon.transforms.iterative import fista, largest_eigenvalue, least_squares
from seisreg.methods.radon.transforms.local import LocalRadon, Modes
from seisreg.methods.radon.transforms.nufft import Nufft
from seisreg.methods.radon.transforms.patches import cholesky_solve, high_resolution
from seisreg.methods.radon.transforms.stolt import ApexGrid, Stolt
from seisreg.signal.axis import TimeAxis
from seisreg.signal.quality import quality_db
from seisreg.synthetic.earth import ricker

AXIS = TimeAxis(90, 0.004)
WHITE = Band(np.array([0.0, 125.0]), np.ones(2), 25.0, 60.0)
COLOURED = Band(np.array([0.0, 30.0, 125.0]), np.array([0.2, 1.0, 0.1]), 25.0, 60.0)


@pytest.fixture
def random():
    return np.random.default_rng(5)


def noise(random, *shape):
    return random.standard_normal((*shape, 2), np.float32).view(np.complex64)[..., 0]


def assert_adjoint(operator, model, random):
    image = operator.forward(model)
    data = noise(random, *image.shape)
    data = data if np.iscomplexobj(image) else data.real
    difference = np.vdot(data, image) - np.vdot(operator.adjoint(data), model)
    assert abs(difference) < 1e-6 * np.linalg.norm(data) * np.linalg.norm(image)


@pytest.mark.parametrize("power", [1, 2])
def test_fx_operator_is_the_sum_of_phase_shifts_and_has_its_adjoint(random, power):
    f, p, u = np.linspace(0, 60, 70), np.linspace(-1, 2, 50) * 0.1 / 900**power, random.uniform(0, 900, 40) ** power
    operator, model = FxRadon(f, p, u), noise(random, 70, 50)
    plain = np.einsum("fxp,fp->fx", np.exp(-2j * np.pi * f[:, None, None] * np.outer(u, p)), model)
    np.testing.assert_allclose(operator.forward(model), plain, atol=1e-4)
    assert_adjoint(operator, model, random)


@pytest.mark.parametrize("shape", [(37,), (12, 15)])
def test_nufft_is_the_direct_sum_and_has_its_adjoint(random, shape):
    x, spectra = random.uniform(-50, 400, (30, len(shape))), noise(random, *shape, 3)
    k = np.stack(np.meshgrid(*(fft.fftfreq(n, 10.0) for n in shape), indexing="ij"), -1).reshape(-1, len(shape))
    plain = np.exp(2j * np.pi * x @ k.T) @ spectra.reshape(-1, 3) / np.sqrt(len(k))
    np.testing.assert_allclose(Nufft(x, shape, 10.0).forward(spectra), plain, atol=3e-3)
    assert_adjoint(Nufft(x, shape, 10.0), spectra, random)


@pytest.mark.parametrize(("axes", "delay"), [(1, 0.0), (1, 0.1), (1, -0.02), (2, 0.0)])
def test_stolt_has_its_adjoint(random, axes, delay):
    x = random.uniform(-200, 200, (25, axes))
    grid, pairs = ApexGrid.around(x, 25.0, 500), np.array([[1500, 0.0], [2400, 0.11]])
    operator = Stolt(grid, pairs, x, TimeAxis(90, 0.004, delay), COLOURED)
    assert_adjoint(operator, noise(random, *operator.adjoint(np.zeros((25, 90), "f4")).shape).real, random)


def test_stolt_is_the_direct_sum_over_apex_times(random):
    x, v, shift = random.uniform(-200, 200, (20, 1)), 1800.0, 0.05
    grid = ApexGrid.around(x, 20.0, 500)
    model = random.standard_normal((*grid.shape, 1)) * ricker(AXIS.times - 0.1, 30) + ricker(AXIS.times - 0.25, 20)
    k, f = fft.fftfreq(grid.shape[0], 20.0), fft.rfftfreq(180, 0.004)
    f_tau = np.sqrt(np.maximum(f**2 - (v * k[:, None]) ** 2, 0))
    mapped = np.einsum("kt,kft->kf", fft.fft(model, axis=0), np.exp(-2j * np.pi * f_tau[..., None] * AXIS.times))
    mapped *= (f_tau > f[1]) * np.exp(-2j * np.pi * f * shift)
    plain = fft.irfft(np.exp(2j * np.pi * (x - grid.origin) * k) @ mapped / len(k))[:, :90]
    assert quality_db(plain, Stolt(grid, np.array([[v, shift]]), x, AXIS).forward(model[None].astype("f4"))) > 50


@pytest.mark.parametrize("axes", [1, 2])
def test_a_stolt_spike_follows_the_shifted_hyperbola(random, axes):
    x, axis = random.uniform(-300, 300, (30, axes)), TimeAxis(140, 0.004, 0.2)
    grid = ApexGrid.around(x, 15.0, 1500)
    operator = Stolt(grid, np.array([[2000, 0.15]]), x, axis)
    model, cell = operator.adjoint(np.zeros((30, 140), "f4")), np.array(grid.shape) // 2 + 3
    model[(0, *cell)] = ricker(0.004 * np.arange(model.shape[-1]) - 0.3, 25)
    times = 0.15 + np.hypot(0.3, np.linalg.norm(x - grid.origin - 15 * cell, axis=1) / 2000)
    np.testing.assert_allclose(axis.times[np.abs(hilbert(operator.forward(model))).argmax(axis=1)], times, atol=0.005)


@pytest.mark.parametrize("curved", [False, True])
def test_local_operator_is_the_sum_of_shifted_operators_and_has_its_adjoint(random, curved):
    x, p = np.sort(random.uniform(0, 500, 30)), np.array([-3e-4, 0, 5e-4]) / (150 if curved else 1)
    modes = Modes.design(p, curved, 200.0, 50.0, x, AXIS, WHITE)
    model = np.zeros((3, modes.spectra.shape[2], modes.size), "f4")
    plain = np.zeros((30, 90))
    for mode, node, time in ((0, 4, 0.1), (2, 5, 0.2), (1, 9, 0.15)):
        model[mode, node] = ricker(0.004 * np.arange(modes.size) - time, 20)
        lag = x - modes.origin - 50 * node
        taper = np.sin(np.pi / 2 * np.clip((1 - np.abs(lag) / 100) * (4 if curved else 1), 0, 1)) ** 2
        plain += taper[:, None] * ricker(AXIS.times - time - p[mode] * lag[:, None] ** (1 + curved), 20)
    assert quality_db(plain, LocalRadon(modes, x).forward(model)) > 30
    coloured = LocalRadon(Modes.design(p, curved, 200.0, 50.0, x, AXIS, COLOURED), x)
    assert_adjoint(coloured, noise(random, *model.shape).real, random)


def test_the_toeplitz_solve_agrees_with_a_dense_one(random):
    operator = FxRadon(np.array([3.0, 40.0]), np.linspace(0, 1e-3, 17), random.uniform(0, 900, 30))
    spectra = noise(random, 2, 30)
    columns = operator.autocorrelation().astype(complex) + 0.01 * np.eye(17)[0]
    plain = [np.linalg.solve(toeplitz(r), 1.01 * g) for r, g in zip(columns, operator.stack(spectra), strict=True)]
    np.testing.assert_allclose(operator.least_squares(spectra, 0.01), plain, rtol=1e-6)


def test_cholesky_agrees_with_a_dense_solve(random):
    factor, right = noise(random, 2, 11, 7, 12), noise(random, 2, 11, 7)
    matrix = factor @ factor.conj().swapaxes(2, 3)
    lower, solution = (
        np.stack([a.real, a.imag], 1).swapaxes(2, 3).copy() for a in (matrix[:, :, *np.tril_indices(7)], right)
    )
    cholesky_solve(lower, solution)
    plain = np.linalg.solve(matrix, right[..., None])[..., 0].swapaxes(1, 2)
    np.testing.assert_allclose(solution[:, 0] + 1j * solution[:, 1], plain, atol=1e-5)


def test_shared_weights_put_an_aliased_event_at_its_true_slope():
    f, x, p = np.arange(30.0, 70, 4), 50.0 * np.arange(12), np.linspace(-1e-3, 1e-3, 81)
    matrix = np.exp(-2j * np.pi * f[:, None, None] * np.outer(x, p)).astype("c8")
    power = np.abs(high_resolution(matrix, matrix[:, :, 70:71])[..., 0]) ** 2
    assert power[:, 69:72].sum() > 0.95 * power.sum()


class Matrix:
    def __init__(self, random):
        self.values = random.standard_normal((40, 100), np.float32)

    def forward(self, model):
        return self.values @ model

    def adjoint(self, traces):
        return self.values.T @ traces

    def normal(self, model):
        return self.adjoint(self.forward(model))


def test_power_method_approaches_the_largest_eigenvalue(random):
    matrix = Matrix(random)
    assert 0.97 < largest_eigenvalue(matrix.normal, (100,), 40) / np.linalg.norm(matrix.values, 2) ** 2 < 1.0001


def test_fista_recovers_a_sparse_model(random):
    matrix, truth = Matrix(random), np.zeros(100, "f4")
    truth[[7, 40, 81]] = 2, -1, 1.5
    assert quality_db(truth, fista(matrix.normal, matrix.normal(truth), 300, 1e-4, 1)) > 40


def test_least_squares_reach_the_weighted_solution(random):
    matrix, data, prior = Matrix(random), random.standard_normal(40, np.float32), random.uniform(0.1, 1, 100)
    gram = matrix.values * prior @ matrix.values.T
    mu = 0.1 * data @ gram @ data / (data @ data)
    plain = prior * matrix.adjoint(np.linalg.solve(gram + mu * np.eye(40), data))
    np.testing.assert_allclose(least_squares(matrix.forward, matrix.adjoint, data, 40, 0.1, prior), plain, atol=1e-5)


def test_the_coarse_axis_carries_the_band_even_under_white_noise(random):
    axis = TimeAxis(500, 0.002, 0.1)
    traces = ricker(axis.times - random.uniform(0.3, 0.9, (40, 1)), 20).astype("f4")
    band = Band.of(traces + 0.05 * random.standard_normal(traces.shape), 0.002)
    coarse = Coarse.up_to(band.highest, axis)
    assert 18 < band.dominant < 24
    assert coarse.axis.samples < 150
    assert quality_db(traces, coarse.up(coarse.down(traces))) > 30

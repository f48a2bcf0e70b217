import numpy as np
import pytest
from scipy.spatial import ConvexHull, Voronoi

from seisreg.methods.alft.waves.kernels.operator import STEP, make_operator
from seisreg.methods.alft.waves.kernels.pursuit import StopRules, pursue, refit
from seisreg.methods.alft.waves.kernels.transform import analyse, cell_energies, expand, synthesize, workspace
from seisreg.methods.alft.waves.sweep import cell_volumes, integration_weights
from tests.methods.alft.reference import atoms, plain_alft

REACHES = [((5, 3), (2, 2, 2)), ((6, 0), (3,)), ((4, 4), ()), ((0, 0), (3, 2))]


class Scene:
    """An operator at random positions, beside the same as a matrix."""

    def __init__(self, gridded, compressed, count=400):
        self.random = random = np.random.default_rng(1)
        x = random.uniform(-0.5, 0.5, (count, 2)) * (np.array(gridded) > 0)
        q = random.uniform(-0.5, 0.5, (count, len(compressed)))
        operator = make_operator(np.array(gridded), np.array(compressed, float), q, 1e-6, False)
        self.stencil, order = operator.stencil(x, q, np.arange(count))
        self.work = workspace(operator, self.stencil)
        self.shape = 2 * gridded[1] + 1, 2 * gridded[0] + 1
        self.cells = np.arange(np.prod(self.shape))
        by_cell = np.column_stack(np.divmod(self.cells, self.shape[1])[::-1]) - gridded
        by_term = np.vstack([operator.terms, -operator.terms])
        self.terms = len(by_term)
        self.by_cell = atoms(x[order], STEP * by_cell)
        matrix = self.by_cell[:, :, None] * atoms(q[order], STEP * by_term)[:, None]
        matrix[:, :, self.terms // 2] = 0  # the term -0
        self.matrix = matrix.reshape(count, -1)
        self.weights = np.full(count, 1 / count, np.float32)

    def noise(self, *shape):
        return (self.random.normal(size=shape) + 1j * self.random.normal(size=shape)).astype(np.complex64)

    def forward(self, model):
        values = np.empty(len(self.matrix), np.complex64)
        rows = np.stack([model.real, model.imag], axis=1).reshape(-1, self.terms).astype(np.float32)
        synthesize(self.work, self.stencil, self.cells, rows, values)
        return values

    def adjoint(self, values):
        rows = np.empty((2 * len(self.cells), self.terms), np.float32)
        analyse(self.work, self.stencil, values)
        expand(self.work, self.cells, rows)
        return rows[::2] + 1j * rows[1::2]

    def random_model(self):
        model = self.noise(len(self.cells), self.terms)
        model[:, self.terms // 2] = 0
        return model


def misfit(found, expected):
    return np.linalg.norm(found - expected) / np.linalg.norm(expected)


@pytest.mark.parametrize("reach", REACHES)
def test_transforms_equal_the_direct_sums(reach):
    scene = Scene(*reach)
    model, values = scene.random_model(), scene.noise(400)
    assert misfit(scene.forward(model), scene.matrix @ model.ravel()) < 0.01
    assert misfit(scene.adjoint(values).ravel(), scene.matrix.conj().T @ values) < 0.01


@pytest.mark.parametrize("reach", REACHES)
def test_dot(reach):
    scene = Scene(*reach)
    model, values = scene.random_model(), scene.noise(400)
    assert np.vdot(values, scene.forward(model)) == pytest.approx(np.vdot(scene.adjoint(values), model), rel=1e-4)


def test_cell_energies_equal_the_direct_sums():
    scene = Scene(*REACHES[0])
    values, energies = scene.noise(400), np.empty(scene.shape, np.float32)
    analyse(scene.work, scene.stencil, values)
    cell_energies(scene.work.table, energies)
    expected = (np.abs(scene.by_cell.conj().T @ (values[:, None] * scene.stencil.basis)) ** 2).sum(axis=1)
    assert misfit(energies.ravel(), expected) < 0.01


def test_staged_picks_find_what_the_plain_alft_finds():
    scene = Scene((6, 6), (2, 2), count=600)
    truth = np.zeros(scene.matrix.shape[1], complex)
    truth[[20 * scene.terms + 3, 90 * scene.terms, 140 * scene.terms + 15]] = 1, 0.5j, -0.2
    data = (scene.matrix @ truth).astype(np.complex64)
    weights = scene.weights * 2 * (np.arange(600) % 2).astype(np.float32)  # every other trace is only predicted
    plain = plain_alft(scene.matrix, weights, data, picks=40)
    favour = np.ones(scene.shape, np.float32), np.ones(scene.terms, np.float32)
    rules, residual = StopRules(30, 50, 4.0, 3.0, True, 0.0), data.copy()
    cells, rows, _ = pursue(scene.work, scene.stencil, weights.repeat(2), residual, *favour, rules, 1e-5)
    staged = np.zeros((len(scene.cells), scene.terms), complex)
    staged[cells] = rows[::2] + 1j * rows[1::2]
    assert np.abs(staged).argmax() == np.abs(plain).argmax() == np.abs(truth).argmax()
    assert misfit(scene.matrix @ staged.ravel(), scene.matrix @ plain) < 0.05
    np.testing.assert_allclose(data - scene.forward(staged), residual, atol=1e-3)


def test_refit_solves_the_weighted_least_squares_problem():
    scene = Scene((3, 2), (2,), count=80)
    power = scene.random.uniform(0, 1, (len(scene.cells), scene.terms)).astype(np.float32)
    data, prior = scene.noise(80), np.repeat(power, 2, axis=0)
    rows, _ = refit(scene.work, scene.stencil, scene.weights.repeat(2), data, scene.cells, prior, 0.5, 80)
    lifted = power.reshape(-1, 1) * scene.matrix.conj().T
    expected = lifted @ np.linalg.solve(scene.matrix @ lifted + 0.5 * np.diag(1 / scene.weights), data)
    assert misfit((rows[::2] + 1j * rows[1::2]).ravel(), expected) < 0.03


def test_cell_volumes_follow_the_voronoi_cells():
    points = np.random.default_rng(0).normal(size=(1500, 2))
    points = np.sign(points) * np.abs(points) ** 1.5
    diagram = Voronoi(points)
    inner = np.flatnonzero(np.abs(points).max(axis=1) < 1.5)
    exact = np.array([ConvexHull(diagram.vertices[diagram.regions[diagram.point_region[n]]]).volume for n in inner])
    estimate = cell_volumes(points)[inner]
    assert np.corrcoef(np.log(exact), np.log(estimate))[0, 1] > 0.85
    assert np.polyfit(np.log(exact), np.log(estimate), 1)[0] == pytest.approx(1, abs=0.2)


def test_traces_at_one_position_share_their_weight():
    points = np.random.default_rng(0).uniform(size=(200, 2))
    weights = integration_weights(np.vstack([points, np.repeat(points[:1], 99, axis=0)]))
    assert weights.sum() == pytest.approx(1)
    assert weights[200:].sum() < 10 * weights[1:200].mean()

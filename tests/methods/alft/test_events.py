"""The kernels of the event solver beside their plain forms, and the solver on events with a known answer."""

import itertools

import numba
import numpy as np
import pytest

from seisreg.geometry.positions import Positions
from seisreg.methods.alft.events.aligned import Guide, aligned_members, aligned_sums
from seisreg.methods.alft.events.dense import as_matrix, inverse_root, matrix
from seisreg.methods.alft.events.fit import Events, evaluate, visit
from seisreg.methods.alft.events.layout import make_layout, natural_patch
from seisreg.methods.alft.events.patch import Patch, PatchTraces, Pursuit
from seisreg.methods.alft.events.remainder import carry
from seisreg.methods.alft.events.residual import Residual
from seisreg.methods.alft.events.scan import NODES_A_CYCLE, SLOTS_A_CYCLE, Scan
from seisreg.methods.alft.events.shifts import make_gates, make_traces
from seisreg.methods.alft.events.solver import EFFORTS, boxes, nearby
from seisreg.methods.alft.settings import Alft6d
from seisreg.methods.protocol import Window
from seisreg.methods.wrap import apply_method
from seisreg.signal.axis import TimeAxis
from seisreg.signal.quality import quality_db
from seisreg.synthetic.earth import ricker
from tests.methods.alft.gates import deposited, projected

COUNT, FUNCTIONS, SAMPLES, GATE = 110, 15, 160, 24  # none fills its last block, tile or vector


def test_gates_are_read_between_the_samples_and_projected():
    random = np.random.default_rng(0)
    basis, weights = random.normal(size=(COUNT, FUNCTIONS)), random.uniform(0.2, 1, COUNT)
    basis[:, 0] = 1
    samples = np.tile(np.cos(0.7 * np.arange(SAMPLES)), (COUNT, 1)).astype("f4")
    traces = make_traces(samples, np.tile([0, SAMPLES], (COUNT, 1)), weights, basis)
    surface = random.normal(size=FUNCTIONS).astype("f4")
    surface[0] = 60
    moments, power = projected(traces, make_gates(traces, GATE), surface)
    gates = np.cos(0.7 * ((basis @ surface)[:, None] + np.arange(GATE)))
    np.testing.assert_allclose(moments, (basis.T * weights) @ gates, atol=0.05)
    np.testing.assert_allclose(power, weights @ gates**2, rtol=5e-3)


@pytest.mark.parametrize("gate", [16, 24, 32])
def test_deposit_is_the_adjoint_of_project_under_mutes(gate):
    random = np.random.default_rng(0)
    live = np.column_stack([random.integers(40, 80, COUNT), random.integers(80, 95, COUNT)])
    alive = (np.arange(SAMPLES) >= live[:, :1]) & (np.arange(SAMPLES) < live[:, 1:])
    samples = (random.normal(size=alive.shape) * alive).astype("f4")
    basis = random.normal(size=(COUNT, FUNCTIONS))
    basis[:, 0] = random.uniform(25, 105, COUNT)
    traces, surface = make_traces(samples, live, np.ones(COUNT), basis), np.eye(FUNCTIONS, dtype="f4")[0]
    waveforms, back = random.normal(size=(FUNCTIONS, gate)).astype("f4"), np.zeros_like(samples)
    deposited(traces._replace(samples=back), make_gates(traces, gate), surface, waveforms)
    moments = projected(traces, make_gates(traces, gate), surface)[0]
    assert np.vdot(back, samples) == pytest.approx(np.vdot(waveforms, moments), 1e-4)
    assert not back[~alive].any()


def test_the_inverse_root_is_that_of_cholesky():
    rows = np.random.default_rng(0).normal(size=(6, 20))
    gram, ridge, work = rows @ rows.T, np.arange(6.0), matrix(6, 32)
    numba.njit(lambda gram, ridge, work: inverse_root(gram, ridge, 2.0, work))(as_matrix(gram), ridge, work)
    expected = np.linalg.inv(np.linalg.cholesky(gram + np.diag(2 * ridge)))
    np.testing.assert_allclose(work[:6, 16:22], expected, atol=1e-5)


@pytest.mark.parametrize("shifts", [[40.0, 40, 0, 0], [40.0, 50, 20, 8]])
def test_the_scan_equals_the_direct_sum_and_picks_the_event(shifts):
    random, shifts = np.random.default_rng(0), np.array(shifts)
    frequencies, slowness = np.array([0.04, 0.07, 0.1]), np.array([9.0, -6, 4, -2]) * (shifts > 0)
    # On its nodes, and as many at each, the scan neither rounds a place nor leaves a trace out.
    counts = np.ceil(NODES_A_CYCLE * shifts[2:] * 0.1).astype(int) + 1
    nodes = np.array(list(itertools.product(*(np.linspace(-1, 1, count) for count in counts))))
    places = np.hstack([random.uniform(-1, 1, (216, 2)), np.resize(nodes, (216, 2))])
    places[:, 1] = random.choice(np.linspace(-1, 1, int(np.ceil(SLOTS_A_CYCLE * shifts[1] * 0.1)) + 1), 216)
    weights = random.uniform(0.5, 1, 216).astype("f4")
    traces = ricker(np.arange(80) - 40 - (places @ slowness)[:, None], 0.08).astype("f4")
    scan = Scan(places, weights, shifts, frequencies, np.ones(80, "f4"))
    power = scan.power(traces, np.array([0]))[0]
    delays = np.stack(np.meshgrid(*scan.slownesses, indexing="ij"), axis=-1) @ places.T
    spectra = np.exp(-2j * np.pi * np.outer(frequencies, np.arange(80))) @ traces.T
    sums = [np.exp(2j * np.pi * f * delays) @ (weights * d) for f, d in zip(frequencies, spectra, strict=True)]
    direct = (np.abs(sums) ** 2).sum(axis=0)
    np.testing.assert_allclose(power.T, direct, atol=1e-4 * direct.max())
    np.testing.assert_allclose(scan.picks(power[None], 1, 0.5)[1][0], slowness, atol=np.diff(scan.slownesses[0])[0] / 2)


@pytest.mark.parametrize(("variation", "moves"), [(0.3, True), (3.0, False)])
def test_an_event_follows_the_data_in_time_unless_its_variations_outweigh_it(variation, moves):
    places = np.random.default_rng(0).uniform(-1, 1, (400, 4))
    traces = (1 + variation * places[:, :1]) * ricker(np.arange(120) - 60 - 0.8 * places[:, 1:2], 0.1)
    patch = Patch(places, places, np.ones(400, "f4"), np.full(4, 3.0), np.full(4, 10.0))
    pursuit = Pursuit(
        patch,
        PatchTraces(traces.astype("f4"), np.arange(400), np.tile([0, 120], (400, 1)), 1.0),
        10.0,
        2,
        EFFORTS["standard", "area"],
    )
    flat = Events(*(values[:1] for values in pursuit.events))
    flat.surfaces[0, 0] = pursuit.margin + 40
    flat.waveforms[0, :2, : pursuit.gate] = np.outer([1, variation], ricker(np.arange(pursuit.gate) - 20, 0.1))
    evaluate(pursuit.traces, pursuit.gates, flat, -1.0)
    visit(pursuit.traces, pursuit.gates, flat, np.zeros(3, int), pursuit.rules, pursuit.work, 0)
    assert flat.surfaces[0, 2] == pytest.approx(0.8 * moves, abs=0.15)
    assert quality_db(traces, traces - pursuit.traces.samples[:, pursuit.margin : -pursuit.margin]) > 20


def test_the_tapers_of_the_patches_sum_to_one():
    wanted, total = np.random.default_rng(0).uniform(0, 1000, (500, 4)), np.zeros(500)
    for rows, taper, *_ in boxes(wanted, np.array([400.0, 400, 700, 700]), overlap=0.25):
        total[rows] += taper
    np.testing.assert_allclose(total, 1)


def curved_events(positions):
    """Crossing, curved in midpoint, coupled with offset, and with amplitudes that vary."""
    (x, y), (u, v), times = positions.midpoint.T / 200, positions.offset.T / 500, 0.004 * np.arange(SAMPLES)
    first = 0.3 + 0.03 * x + 0.012 * (x**2 + y**2) + 0.01 * x * u + 0.015 * v**2
    second = 0.34 - 0.04 * x + 0.02 * y - 0.01 * u**2
    traces = (1 + 0.3 * u)[:, None] * ricker(times - first[:, None], 25) + 0.5 * ricker(times - second[:, None], 25)
    return traces.astype("f4")


def scattered(count, seed, reach=1.0):
    points = np.random.default_rng(seed).uniform(-reach, reach, (count, 4))
    return Positions.around(200 * points[:, :2], 500 * points[:, 2:])


def predicted(traces, **window):
    recorded, wanted = scattered(1200, 0), scattered(200, 1, reach=0.8)
    given = Window(traces, recorded, wanted, TimeAxis(SAMPLES, 0.004), (25, 25), **window)
    return quality_db(curved_events(wanted), apply_method(Alft6d(picks="events", reciprocity=False), given).traces)


def test_curved_events_are_found_off_any_grid():
    assert predicted(curved_events(scattered(1200, 0))) > 35


def test_a_noisy_trace_counts_by_its_weight():
    traces, noisy = curved_events(scattered(1200, 0)), np.arange(1200) % 3 == 0
    traces[noisy] += np.random.default_rng(0).normal(0, 1, traces[noisy].shape)
    assert predicted(traces, weights=np.where(noisy, 1e-3, 1).astype("f4")) > predicted(traces) + 10


MARGIN = 64


def smooth_residual(places):
    return (np.cos(places @ [0.02, 0.015, 0.002, 0.001])[:, None] * np.sin(0.5 * np.arange(64))).astype("f4")


def guide_of(traces, places, surfaces=()):
    """With the functions 1 and the four coordinates, and events of equal energy."""
    surfaces = np.array(surfaces, "f4").reshape(-1, 5) + np.array([MARGIN, 0, 0, 0, 0], "f4")
    return Guide(
        np.pad(traces, ((0, 0), (MARGIN, MARGIN))), MARGIN, linear(places), surfaces, np.ones(len(surfaces), "f4"), 32
    )


def linear(places):
    return np.column_stack([np.ones(len(places)), places]).astype("f4")


def carried(residual, asked):
    out = np.zeros((len(asked), residual.traces.shape[1]), "f4")
    carry(residual, asked, len(asked), linear(asked), 64, out)
    return out


def test_the_ranges_follow_a_residual_that_changes_its_nature_with_time():
    """Early it varies with midpoint alone, then with offset alone, and last it is noise."""
    random = np.random.default_rng(0)
    known, asked = random.uniform(-1, 1, (2, 1500, 4)) * 200
    wavelet = np.sin(0.5 * np.arange(128)) * np.hanning(128)

    def signal(places):
        levels = np.cos(places @ np.array([[0.05, 0.04, 0, 0], [0, 0, 0.012, 0.01]]).T)
        return np.hstack([levels[:, :1] * wavelet, levels[:, 1:] * wavelet]).astype("f4")

    traces = np.hstack([signal(known), random.standard_normal((1500, 128), "f4") * wavelet.astype("f4")])
    found = carried(Residual(known, guide_of(traces, known), np.ones(1500, "f4"), np.arange(1500)), asked)
    for times in slice(128), slice(128, 256):
        assert quality_db(signal(asked)[:, times], found[:, times]) > 22
    assert found[:, 272:].std() < 0.1 * traces[:, 272:].std()


def test_a_smooth_residual_is_carried_but_no_burst_or_noise_and_not_far():
    random = np.random.default_rng(0)
    known, asked = random.uniform(-1, 1, (2, 1500, 4)) * [200, 200, 500, 500]
    traces, ones = smooth_residual(known), np.ones(1500, "f4")
    traces[::50] += random.normal(0, 20, (30, 64))
    residual = Residual(known, guide_of(traces, known), ones, np.arange(1500))
    assert quality_db(smooth_residual(asked), carried(residual, asked)) > 15
    assert np.abs(carried(residual, asked + 1e6)).max() < 1e-3
    noise = guide_of(random.standard_normal(traces.shape, np.float32), known)
    assert not carried(Residual(known, noise, ones, np.arange(1500)), asked).any()


def test_neighbours_are_summed_along_the_event_that_passes_at_each_time():
    random, surfaces = np.random.default_rng(0), np.array([[40, 6, -3, 0, 2], [150, -5, 0, 4, 0]])
    known, asked = random.uniform(-1, 1, (2, 30, 4))

    def wavelets(places):
        lag = np.arange(200) - (linear(places) @ surfaces.T)[..., None]
        return (np.cos(0.7 * lag) * np.exp(-((lag / 5) ** 2))).sum(axis=1).astype("f4")

    guide, members = guide_of(wavelets(known), known, surfaces), random.integers(0, 30, (30, 7))
    weights = random.normal(size=members.shape).astype("f4")
    found = aligned_sums(guide, linear(asked), members, weights, slice(None))
    later = aligned_sums(guide, linear(asked), members, weights, slice(130, 170))
    assert quality_db(found[:, 130:170], later) > 45
    assert quality_db(wavelets(asked) * weights.sum(axis=1, keepdims=True), found) > 45
    np.testing.assert_allclose(
        np.einsum("nk,nkt->nt", weights, aligned_members(guide, linear(asked), members)), found, atol=1e-5
    )


def test_a_patch_beyond_the_edge_takes_the_traces_nearest_to_it():
    recorded = np.random.default_rng(0).uniform(-1, 1, (20_000, 4))
    centre = np.array([1.45, 0, 0, 0])
    taken = nearby(recorded, centre, np.ones(4), is_line=False)
    away = np.abs(recorded - centre).max(axis=1)
    assert np.count_nonzero(away < 0.5) < 100
    assert sorted(taken) == sorted(np.argsort(away)[:500])


def test_a_crooked_line_gets_longer_patches_than_a_straight_one():
    random, lengths = np.random.default_rng(0), []
    for scatter in (1, 100):
        midpoints = random.uniform(0, [3000, scatter], (8000, 2))
        line = Positions.around(midpoints, np.outer(random.uniform(0, 2000, 8000), [1, 0]))
        lengths.append(natural_patch(make_layout(line, line, True), True, 60)[0])
    assert lengths[0] < 400
    assert lengths[1] > 1500

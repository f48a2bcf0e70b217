"""Base and monitor, reconstructed together."""

from dataclasses import replace

import numpy as np
import pytest

import seisreg
from seisreg.synthetic.earth import model_traces
from seisreg.timelapse.repeatability import nrms, predictability
from tests.flow.surveys.vintages import AXIS, CHANGE, EARTH, job_on, lapsed, layout, recorded, survey
from tests.support import read_segy


@pytest.fixture(scope="module")
def pair(tmp_path_factory, client):
    folder = tmp_path_factory.mktemp("pair")
    return folder, lapsed(folder, client).load()


def test_the_measures_have_their_known_values():
    traces = recorded(layout(1)[:60])[None]
    noise = np.random.default_rng(0).normal(0, traces.std(), traces.shape).astype("f4")
    assert [nrms(traces, other)[0] for other in (traces, -traces, traces / 2, noise)] == pytest.approx(
        [0, 200, 66.7, 141.4], abs=2
    )
    assert predictability(traces, -3 * np.roll(traces, 1, axis=2), AXIS.interval)[0] == pytest.approx(100, abs=1)
    assert predictability(traces, noise, AXIS.interval)[0] < 2


def test_the_known_change_keeps_its_amplitude_and_the_rest_repeats(pair):
    (positions, base), (others, monitor) = (read_segy(pair[0] / f"4d-{name}.sgy") for name in ("base", "monitor"))
    np.testing.assert_array_equal(positions.table, others.table)
    change = model_traces(CHANGE, positions, AXIS)
    assert np.vdot(monitor - base, change) / np.vdot(change, change) == pytest.approx(1, abs=0.1)
    # Above the change only the vintages' own noise differs. It is averaged over the fold, and not wished away.
    quiet = recorded(positions)
    as_recorded = nrms(recorded(positions, noise=0.02)[None, :, :130], quiet[None, :, :130])[0] * np.sqrt(2)
    assert 0.5 < nrms(base[None, :, :130], monitor[None, :, :130])[0] < as_recorded / 3


def noisy_difference(folder, client, after):
    surveys = {
        "base": survey(folder, "base", layout(1), noise=0.1),
        "monitor": survey(folder, "monitor", layout(5), earth=after, noise=0.1),
    }
    seisreg.run(job_on(folder, {}, 11, input={"surveys": surveys, "combine": "timelapse", "match": "none"}), client)
    (positions, base), (_, monitor) = (read_segy(folder / f"regular-{name}.sgy") for name in surveys)
    return positions, monitor - base


@pytest.fixture(scope="module")
def unchanged(tmp_path_factory, client):
    """What the same noise and layouts give without any change."""
    return noisy_difference(tmp_path_factory.mktemp("unchanged"), client, EARTH)[1]


@pytest.mark.parametrize(("amplitude", "delay"), [(1.05, 0), (1, 0.0004)], ids=["brighter", "later"])
def test_a_change_far_below_the_noise_keeps_its_size(tmp_path, client, unchanged, amplitude, delay):
    after = [*EARTH[:-1], replace(EARTH[-1], amplitude=amplitude * EARTH[-1].amplitude, t0=EARTH[-1].t0 + delay)]
    positions, difference = noisy_difference(tmp_path, client, after)
    change = model_traces(after, positions, AXIS) - model_traces(EARTH, positions, AXIS)
    assert np.vdot(difference - unchanged, change) / np.vdot(change, change) == pytest.approx(1, abs=0.1)


def test_the_store_and_the_report_have_the_repeatability(pair, client):
    folder, result = pair
    gated = (result[name].sel(time=slice(0.1, 0.5001)).values for name in ("amplitude", "amplitude_monitor"))
    base, monitor = (traces.reshape(-1, 4, traces.shape[-1]) for traces in gated)
    np.testing.assert_allclose(result["nrms_after"].values.ravel(), nrms(base, monitor), atol=0.05)
    assert np.median(result["nrms_before"]) > 40
    assert np.median(result["predictability_after"]) > np.median(result["predictability_before"])
    assert {"repeatability", "difference"} <= set(seisreg.assess(folder / "time-lapse.yaml", client).figures())


def test_export_writes_each_vintage_again(pair, tmp_path, client):
    seisreg.export(pair[0] / "4d.zarr", tmp_path / "again.sgy", client)
    assert (tmp_path / "again-monitor.sgy").read_bytes() == (pair[0] / "4d-monitor.sgy").read_bytes()


def test_where_the_monitor_has_no_traces_both_are_dead(tmp_path, client):
    surveys = {"base": survey(tmp_path, "base", layout(1, 400, side=1100)), "monitor": survey(tmp_path, "m", layout(2))}
    job = job_on(tmp_path, {}, 42, input={"surveys": surveys, "combine": "timelapse"})
    result = seisreg.run(job, client).load()
    assert result["live"].values[:, :10].all()
    assert not result["live"].values[:, -4:].any()
    assert not result["amplitude"].values[:, -4:].any()
    assert np.isnan(result["nrms_after"].values[:, -4:]).all()

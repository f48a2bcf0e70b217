"""What a Python user meets first: the names, the units and the console."""

import inspect
import warnings

import numpy as np
import pytest

import seisreg
from seisreg import api
from seisreg.flow import stages
from seisreg.job.load import load_job
from seisreg.synthetic.acquisition import land_geometry
from seisreg.synthetic.earth import model_traces
from tests.cluster.rig import free_port
from tests.support import AXIS, EARTH, GRID, read_segy, small_job

POSITIONS = land_geometry(1, side=200, line=100, longest_offset=400)
ARRAYS = model_traces(EARTH, POSITIONS[::2], AXIS), POSITIONS[::2].table, POSITIONS[1::2].table
OPTIONS = {"interval": 0.004, "method": "neighbours", "velocity": [[0, 1850], [0.8, 2410]]}


def test_dir_lists_the_functions():
    assert {"run", "reconstruct", "image", "assess", "UserError"} <= set(dir(seisreg))
    assert all(getattr(seisreg, name) for name in dir(seisreg))


@pytest.mark.parametrize(
    ("mistake", "said"),
    [
        ({"velocity": [[0, 1.85], [0.8, 2.41]]}, "km/s"),
        ({"velocity": [[0, 1850], [800, 2410]]}, "times end at 800, .* milliseconds"),
        ({"velocity": [[1850, 0], [2410, 0.8]]}, "second column"),
        ({"interval": 4}, "`interval` of 4 looks like milliseconds"),
        ({"interval": 0.6}, "`interval` of 0.6 looks like milliseconds"),
        ({"delay": 100}, "`delay` of 100 looks like milliseconds"),
    ],
)
def test_wrong_units_are_refused_by_name(mistake, said):
    with pytest.raises(seisreg.UserError, match=said):
        seisreg.reconstruct(*ARRAYS, **OPTIONS | mistake)


def test_workers_replace_the_jobs_cluster(tmp_path, client, monkeypatch):
    job, threads, sweep = small_job(tmp_path, method="neighbours"), [], stages.sweep
    monkeypatch.setattr(stages, "sweep", lambda own, *rest: (threads.append(own.nthreads()), sweep(own, *rest)))
    assert seisreg.run(job | {"cluster": {"scheduler": f"127.0.0.1:{free_port()}"}}, workers=3)["live"].any()
    assert sum(threads[0].values()) == 3
    (tmp_path / "job.yaml").write_text("input: survey.sgy\nmethod: neighbours\ntarget: input\noutput: own.sgy\n")
    assert seisreg.run(tmp_path / "job.yaml", workers=2)["live"].any()
    assert sum(threads[1].values()) == 2
    for options in {"workers": 0}, {"workers": 1, "client": client}:
        with pytest.raises(seisreg.UserError, match="workers"):
            seisreg.run(job, **options)


def test_every_argument_of_every_function_is_taken(tmp_path, client):
    used = set()

    def call(name, *arguments, **options):
        function = getattr(seisreg, name)
        used.update((name, key) for key in inspect.signature(function).bind(*arguments, **options).arguments)
        return function(*arguments, **options)

    grid = GRID | {"origin": [-50, -50], "inlines": 4, "crosslines": 4}
    job = small_job(tmp_path, method="neighbours", grid=grid, cluster={"dashboard": "127.0.0.1:0"})
    assert call("scan", job["input"], client, unit="ft")["unit"] == "ft"
    first = call("init", job["input"], tmp_path / "a.yaml", client, velocity=job["velocity"], overwrite=True, unit="m")
    assert load_job(first).velocity == job["velocity"]
    assert call("ingest", job, client, overwrite=True).sizes["time"] == AXIS.samples
    assert call("plan", job, client, overwrite=True)["output_traces"] == 64
    options = {"withhold": "shots", "windows": 1, "compare": "neighbours", "seed": 3, "overwrite": True}
    scores = call("assess", job, client, **options, inline=2, crossline=3, gate_ms=(400, 600)).scores
    assert scores["avo"]["gate_ms"] == [400, 600]
    assert (scores["withhold"], scores["seed"], len(scores["comparison"])) == ("shots", 3, 1)
    assert call("run", job, None, workers=2, overwrite=True)["live"].size == 64
    call("export", job["output"]["zarr"], tmp_path / "again.sgy", client, overwrite=True)
    assert (tmp_path / "again.sgy").read_bytes() == (tmp_path / "regular.sgy").read_bytes()
    images = call("image", job, None, inlines=2, crosslines=[1, 3], aperture=60, workers=1, overwrite=True)
    assert [len(read_segy(path)[1]) for path in images] == [12] * 4
    assert call("reconstruct", *ARRAYS, **OPTIONS, delay=0.1, as_dataset=True)["time"][0] == pytest.approx(0.1)
    assert used == {(name, key) for name in api.__all__ for key in inspect.signature(getattr(api, name)).parameters}


def test_numpy_does_not_warn_from_within_and_still_does_outside(monkeypatch):
    monkeypatch.setattr(api, "take_inventory", lambda *_, **__: np.zeros(1) / 0)
    with warnings.catch_warnings(record=True) as heard:
        warnings.simplefilter("always")
        seisreg.scan("any.sgy")
        assert not heard
        np.zeros(1) / 0
        assert len(heard) == 1

"""Moves that whole studies must find."""

import numpy as np

import seisreg
from seisreg.geometry.positions import Positions
from seisreg.signal.axis import TimeAxis
from seisreg.signal.quality import quality_db
from seisreg.steps.pipeline import Pipeline
from seisreg.synthetic.acquisition import land_geometry
from seisreg.synthetic.earth import Reflector, guide_velocity, layered_earth, model_traces
from tests.flow.study.jobs import on_line, scattered

AXIS = TimeAxis(250, 0.004)
PICKS = np.column_stack([AXIS.times, guide_velocity(AXIS.times)])


def studied(earth, recorded, wanted, **options):
    """The score against the truth, and the recipe."""
    given = model_traces(earth, recorded, AXIS), recorded.table, wanted.table
    found = seisreg.reconstruct(*given, interval=AXIS.interval, as_dataset=True, **options)
    return quality_db(model_traces(earth, wanted, AXIS), found["amplitude"].values), found.attrs["seisreg"]["recipe"]


def test_a_velocity_that_does_not_fit_the_strongest_events_gives_way():
    multiples = [Reflector(t0=0.16 * n, velocity=1480.0, amplitude=(-0.8) ** n, dip=n) for n in range(1, 6)]
    survey = multiples, land_geometry(1, side=300, line=150, longest_offset=800), scattered(200, 200, 750)
    found, recipe = studied(*survey, velocity=[[0, 1500], [0.3, 2400], [1, 3500]])
    assert found > studied(*survey)[0] - 1
    assert any("estimated velocity" in one["move"] and one["taken"] for one in recipe["decisions"])
    assert any("job's velocity predicted withheld traces worse" in note for note in recipe["notes"])


def test_a_job_at_high_quality_tries_the_standard_one():
    coarse = land_geometry(1, side=500, station=100, longest_offset=700, flawless=True)
    survey = layered_earth(1, end=1, events=8), coarse, scattered(200, side=250, longest_offset=600)
    high, recipe = studied(*survey, velocity=PICKS, method={"name": "alft6d", "quality": "high"})
    assert "standard quality" in [one["move"] for one in recipe["decisions"]]
    assert high > studied(*survey, velocity=PICKS, method="alft6d")[0] - 0.5


def test_plain_interpolation_that_is_named_chooses_its_gather(caplog):
    shot, channel = np.divmod(np.arange(14 * 40), 40)
    every, lost = on_line(12.5 * shot, 12.5 * shot + 25.0 * channel + 100), np.isin(shot, (3, 7, 10))
    earth = [Reflector(t0=t0, velocity=guide_velocity(t0)) for t0 in (0.3, 0.5)]
    found, recipe = studied(earth, every[~lost], every[lost], method="neighbours")
    assert recipe["method"]["gather"] == "offset"
    assert found > 30
    assert "worse than plain" not in caplog.text


def test_on_a_coarse_gather_a_blend_beats_each_of_its_parts():
    shot = on_line(0, np.arange(-120, 121) * 10.0)
    kept = np.arange(0, 241, 5)
    earth = [Reflector(t0=t0, velocity=2000.0, dip=8) for t0 in (0.3, 0.55, 0.7)] + [
        Reflector(t0=0.2 + 0.1 * n, velocity=2000.0, point=(0.6 * x, 0.8 * x))
        for n, x in enumerate((-300, 250, 0, 500))
    ]
    survey = earth, shot[kept], shot[np.setdiff1d(np.arange(kept[0], kept[-1]), kept)]
    found, recipe = studied(*survey)
    blend = recipe["method"]["blend"]
    assert len(blend) > 1
    np.testing.assert_allclose(np.sum([part["weights"]["values"] for part in blend], axis=0), 1, atol=1e-3)
    for part in blend:
        alone = {"blend": [{"method": part["method"], "flatten": part["flatten"]}]}
        alone["estimated_velocity"] = recipe["method"]["estimated_velocity"] if part["flatten"] else []
        assert found > studied(*survey, method=alone)[0]


def test_on_a_coarse_gather_of_curved_events_auto_is_as_good_as_alft():
    """A trial of twice the gaps bends events twice as much, which flatters the methods that see the whole gather."""
    shot = on_line(0, np.arange(-100, 101) * 12.0)
    earth = [Reflector(t0=t0, velocity=guide_velocity(t0), dip=6 * (-1) ** n) for n, t0 in enumerate((0.25, 0.4, 0.6))]
    survey = earth, shot[::4], shot[np.arange(201) % 4 > 0]
    assert studied(*survey)[0] > studied(*survey, method="alft5d")[0] - 0.5


def test_where_cheap_rivals_make_the_same_errors_no_dear_one_is_tried():
    shot = on_line(0, np.arange(-30, 30) * 45.0)
    kept = np.random.default_rng(0).random(60) < 0.7
    clean = model_traces(layered_earth(2, end=1, events=12), shot, AXIS)
    noise = clean.std() * np.random.default_rng(1).standard_normal(clean.shape, np.float32)

    def tried(traces):
        given = traces[kept], shot.table[kept], shot.table[~kept]
        found = seisreg.reconstruct(*given, interval=AXIS.interval, as_dataset=True)
        return {one["move"].split()[0] for one in found.attrs["seisreg"]["recipe"]["decisions"]}

    assert {"radon-linear", "radon-stolt"} <= tried(clean)
    assert {"radon-linear", "radon-stolt"} & tried(clean + noise) == {"radon-linear"}


def test_a_long_record_is_tried_on_its_top_and_reconstructed_whole(monkeypatch):
    shot = on_line(0, np.arange(40) * 15.0)
    kept = np.arange(40) % 5 != 2
    traces = np.tile(model_traces(layered_earth(1, end=1, events=6), shot, AXIS), 16)
    lengths = []
    predict = Pipeline.predict
    monkeypatch.setattr(Pipeline, "predict", lambda *given: lengths.append(given[1].axis.samples) or predict(*given))
    found = seisreg.reconstruct(traces[kept], shot.table[kept], shot.table[~kept], interval=0.004, method="alft5d")
    assert max(lengths[:-1]) < lengths[-1] / 3
    assert quality_db(traces[~kept, -AXIS.samples :], found[:, -AXIS.samples :]) > 25


def test_a_stack_keeps_its_steep_diffractions_and_gets_no_velocity():
    centres = np.stack(np.meshgrid(np.arange(-20, 21) * 15.0, np.arange(-20, 21) * 15.0), axis=-1).reshape(-1, 2)
    stack = Positions(centres, centres)
    kept = centres[:, 0] % 30 == 0
    points = [Reflector(t0=0.25 + 0.1 * n, velocity=2300.0, point=(-200 * n, 150), amplitude=0.3) for n in range(3)]
    survey = [*layered_earth(3, end=1, events=4), *points], stack[kept], stack[~kept]
    found, recipe = studied(*survey)
    assert found > studied(*survey, method={"name": "alft5d", "patch": [1200, 1200]})[0] + 3
    assert not recipe["method"]["estimated_velocity"]

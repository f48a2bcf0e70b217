"""Moves that whole studies must find."""

import numpy as np

import seisreg
from seisreg.signal.axis import TimeAxis
from seisreg.signal.quality import quality_db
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

"""The same earth gives the same result, in whatever state its gathers come."""

import numpy as np
import pytest

import seisreg
from seisreg.geometry.positions import Positions
from seisreg.geometry.velocity import VelocityField
from seisreg.signal.axis import TimeAxis
from seisreg.signal.nmo import apply_nmo, remove_nmo
from seisreg.signal.quality import quality_db
from seisreg.signal.resample import resample
from seisreg.signal.spectrum import band_passed
from seisreg.synthetic.acquisition import land_geometry
from seisreg.synthetic.earth import Reflector, guide_velocity, model_traces, ricker
from tests.flow.study.jobs import listed_job, run, scattered

AXIS = TimeAxis(230, 0.004)
PICKS = np.column_stack([AXIS.times, guide_velocity(AXIS.times)])
RECORDED, WANTED = land_geometry(3, side=320, line=150, longest_offset=500), scattered(300, 240, 450)
RANDOM = np.random.default_rng(0)
EARTH = [
    Reflector(t0=t0, velocity=guide_velocity(t0), amplitude=RANDOM.normal(), dip=RANDOM.uniform(0, 5), dip_azimuth=40)
    for t0 in np.sort(RANDOM.uniform(0.3, 0.95, 30))
]
TRUTH = model_traces(EARTH, WANTED, AXIS)
# Some noise sets the score, as on field data. Without any, it is a few chance picks that do.
NOISE = band_passed(RANDOM.normal(0, 0.5, (len(RECORDED), AXIS.samples)).astype("f4"), AXIS.interval, (5, 65))
TRACES = model_traces(EARTH, RECORDED, AXIS) + NOISE


def below_arrivals(positions):
    return AXIS.times > 0.2 + positions.distance[:, None] / 1900


def score(found):
    return quality_db(TRUTH * below_arrivals(WANTED), found * below_arrivals(WANTED))


def made(traces=TRACES, ends=lambda table: table, interval=AXIS.interval, picks=PICKS, rows=slice(None)):
    return seisreg.reconstruct(
        traces[rows], ends(RECORDED.table)[rows], ends(WANTED.table), interval=interval, method="alft6d", velocity=picks
    )


def gained(gain):
    return made((TRACES * gain(RECORDED)).astype("f4")) / gain(WANTED)


def with_direct_wave():
    offsets = RECORDED.distance[:, None]
    return made((TRACES + 6000 / (offsets + 50) * ricker(AXIS.times - 0.04 - offsets / 1900, 25)).astype("f4"))


def oversampled():
    places = np.tile(np.arange(2 * AXIS.samples - 1, dtype="f4") / 2, (len(TRACES), 1))
    return made(resample(TRACES, places), interval=AXIS.interval / 2)[:, ::2]


TURN = np.kron(np.eye(2), [[0.8, 0.6], [-0.6, 0.8]])
STATES = {
    "no gain": lambda: gained(lambda _: (AXIS.times + 0.05) ** -2),
    "a gain in time and offset": lambda: gained(lambda ends: np.exp(4 * AXIS.times - ends.distance[:, None] / 400)),
    "mute": lambda: made(TRACES * (AXIS.times > 0.15 + RECORDED.distance[:, None] / 1900)),
    "first arrivals": with_direct_wave,
    "trace order": lambda: made(rows=np.random.default_rng(1).permutation(len(TRACES))),
    "sample interval": oversampled,
    "feet": lambda: made(ends=lambda table: table / 0.3048, picks=PICKS / [1, 0.3048]),
    "map rotation": lambda: made(ends=lambda table: table @ TURN + 5e5),
    "sources for receivers": lambda: made(ends=lambda table: Positions.from_table(table).swapped().table),
}


@pytest.fixture(scope="module")
def usual():
    found = score(made())
    assert found > 15
    return found


@pytest.mark.parametrize("state", STATES)
def test_the_state_of_the_gathers_hardly_changes_the_score(usual, state):
    assert score(STATES[state]()) == pytest.approx(usual, abs=1.5)


def test_nor_does_nmo_that_is_already_applied(usual, tmp_path, client):
    velocity = VelocityField.from_picks(*PICKS.T)
    flat = apply_nmo(TRACES, RECORDED, velocity, AXIS, AXIS)
    job = listed_job(tmp_path, RECORDED, flat, AXIS, WANTED, method="alft6d", nmo={"in_input": True})
    assert score(remove_nmo(run(job, client)[0], WANTED, velocity, AXIS, AXIS)) == pytest.approx(usual, abs=1.5)

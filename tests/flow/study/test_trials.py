"""What a trial withholds, and what its candidates are given."""

import numpy as np
import pytest
from scipy.spatial import cKDTree

from seisreg.conditioning.pilot import pilot_for
from seisreg.conditioning.steps import screen_blind, with_pilot
from seisreg.geometry.positions import Positions, nearest_distance
from seisreg.methods.neighbours.settings import Neighbours
from seisreg.methods.protocol import Window
from seisreg.signal.axis import TimeAxis
from seisreg.steps.moves import geometry_of
from seisreg.steps.pipeline import Pipeline
from seisreg.synthetic.acquisition import land_geometry
from seisreg.synthetic.earth import layered_earth, model_traces
from seisreg.validation.splitters import LikeTheJob
from tests.flow.study.jobs import on_line, scattered

AXIS = TimeAxis(250, 0.004)
WANTED = scattered(600, side=200, longest_offset=1150)


def window_for(recorded, wanted):
    return Window(model_traces(layered_earth(1, end=1, events=8), recorded, AXIS), recorded, wanted, AXIS, (12.5, 12.5))


def pose(window):
    return LikeTheJob().splits(geometry_of(Pipeline(method=Neighbours()), window))


def test_a_trial_withholds_whole_shots_if_shots_are_wanted():
    shot, channel = np.divmod(np.arange(14 * 40), 40)
    every, lost = on_line(25.0 * shot, 25.0 * (shot + channel) + 100), np.isin(shot, (3, 8, 9))
    (trial,) = pose(window_for(every[~lost], every[lost]))
    assert len(trial.probes)
    assert not set(shot[~lost][trial.probes]) & set(shot[~lost][~trial.hidden])


def test_a_trial_opens_gaps_as_wide_as_the_real_ones():
    recorded = scattered(5000, 400, 300)
    centres = scattered(12, 300, 200, seed=1)
    recorded = recorded[nearest_distance(centres, recorded, reciprocity=True) > 70]
    (trial,) = pose(window_for(recorded, centres))
    gaps = nearest_distance(recorded[~trial.hidden], recorded[trial.probes], reciprocity=True)
    assert gaps.max() > 55
    assert gaps.min() > 1


def test_between_the_points_of_a_coarse_lattice_a_trial_withholds_whole_midpoints():
    recorded = land_geometry(0, side=600, station=100, longest_offset=900, flawless=True)
    (trial,) = pose(window_for(recorded, WANTED))
    apart = cKDTree(recorded[~trial.hidden].midpoint).query(recorded[trial.probes].midpoint)[0]
    assert trial.widening == pytest.approx(np.sqrt(2))
    assert np.median(apart) == pytest.approx(50)
    assert pose(window_for(recorded, recorded[::7]))[0].widening == 1
    assert pose(window_for(scattered(3000, 600, 900), WANTED))[0].widening == 1


def test_a_trial_is_held_where_every_gap_would_swallow_all_its_traces():
    recorded = scattered(2000, 100, 100)
    wanted = Positions.around(np.zeros((5, 2)), np.full((5, 2), 400.0))
    (trial,) = pose(window_for(recorded, wanted))
    assert 100 < len(trial.probes) < 400


def test_screening_does_not_see_the_withheld_traces():
    window, steps = window_for(scattered(1200, 300, 400), WANTED), {"edit", "weights"}
    (trial,), pilot = pose(window), pilot_for(True, window)
    first = with_pilot(screen_blind(window, trial.hidden, trial.probes, steps), pilot, steps).seen.applied(steps)
    window.traces[trial.hidden] *= -50
    second = with_pilot(screen_blind(window, trial.hidden, trial.probes, steps), pilot, steps).seen.applied(steps)
    np.testing.assert_array_equal(first.traces, second.traces)
    np.testing.assert_array_equal(first.weights, second.weights)


def test_probes_that_lie_together_are_screened_among_the_traces_around_them():
    recorded = scattered(12_000, 300, 1500)
    window = window_for(recorded, WANTED)
    pilot = pilot_for(True, window).model_copy(update={"patch": (300.0, 600.0)})
    is_probe = np.abs(recorded.offset - [900, 0]).max(axis=1) < 80
    offsets = np.minimum(*(np.abs(recorded.offset - [way, 0]).max(axis=1) for way in (900, -900)))
    spoilt = np.flatnonzero(~is_probe & (offsets < 200))[:5]
    window.traces[spoilt] *= -1
    blind = screen_blind(window, is_probe, np.flatnonzero(is_probe), {"edit"})
    seen = with_pilot(blind, pilot, {"edit"}, by_patches=True).seen.applied({"edit"})
    kept = recorded.tree.query(seen.recorded.table)[1]
    assert set(np.flatnonzero(~is_probe & (offsets < 300))) <= set(kept) and offsets[kept].max() < 900
    assert not seen.weights[np.isin(kept, spoilt)].any() and seen.weights.mean() > 0.95


def test_a_shot_lost_where_shots_are_sparse_opens_no_wide_hole_where_they_are_dense():
    shots = np.r_[np.arange(120) * 10.0, 1300 + np.arange(30) * 100.0]
    shot, channel = np.divmod(np.arange(150 * 12), 12)
    every, lost = on_line(shots[shot], -100 - 25.0 * channel), shot % 6 == 3
    (trial,) = pose(window_for(every[~lost], every[lost]))
    hidden = np.unique(shot[~lost][trial.probes[: -trial.lone]])
    assert np.count_nonzero(hidden < 120) > 4
    assert np.diff(hidden).min() > 1

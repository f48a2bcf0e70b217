"""The verdict, on results whose faults are known."""

from types import SimpleNamespace

import numpy as np
import pytest

from seisreg.geometry.grid import Grid
from seisreg.qc.coverage import DEAD, QUALITIES, SOUND, UNJUDGED, WEAK, Coverage
from seisreg.qc.seams import Seam, step_sizes
from seisreg.qc.verdict import BlindScores, Faults, judge

GRID = Grid((0, 0), 90, (25, 25), crosslines=40, inlines=20, first_inline=101)
FINE = BlindScores(q=11, of_signal=19, inverse_distance=8)


def verdict(*faults, blind=FINE, finished=True, **others):
    """Each cell of 2 x 2 bins has a trace in each of 12 rings of 100 m. A fault is a grade and where it holds."""
    grades = np.full((10, 20, 12), SOUND)
    for grade, where in faults:
        grades[where] = grade
    qualities = np.histogram([20.05], QUALITIES)[0]
    coverage = Coverage((2, 2), *[np.empty(0)] * 5, 1200.0, np.eye(4)[grades], qualities)
    return judge(coverage, blind, GRID, "m", finished, Faults(**others))


@pytest.mark.parametrize(
    ("faults", "use", "said", "unsaid"),
    [
        ([], "yes", ["100% of its traces", "reaches 20 dB"], ["short", "dead"]),
        ([(WEAK, np.s_[0, 0, 0])], "yes", ["99% of its traces"], ["short"]),
        ([(DEAD, np.s_[..., 9:])], "in part", ["25% are dead", "offsets beyond 900 m"], ["bins", "min_expected_q"]),
        ([(WEAK, np.s_[..., :1]), (DEAD, np.s_[..., 5:7])], "in part", ["below 100 and from 500 to 700 m"], ["bins"]),
        ([(WEAK, np.s_[2:7, 10:15])], "in part", ["12% of the bins", "inline 109, crossline 25", "min_exp"], ["offs"]),
        ([(WEAK, np.s_[..., 11:]), (WEAK, np.s_[::2, ::2, :3])], "in part", ["1100 m and at scattered"], ["bins"]),
        ([(WEAK, np.s_[..., 4:])], "no", ["67% are live but worse", "beyond 400 m"], ["everywhere", "scattered"]),
        ([(WEAK, ...)], "no", ["everywhere", "velocities"], ["offsets"]),
        ([(UNJUDGED, ...)], "unknown", ["no expected Q", "11 dB"], ["can be used"]),
    ],
)
def test_it_says_whether_where_and_what_to_try(faults, use, said, unsaid):
    found = verdict(*faults)
    assert found.use == use
    assert [words for words in said if words not in found.text] == []
    assert [words for words in unsaid if words in found.text] == []
    assert found.text.count(". ") <= 1


def test_the_blind_test_overrules_the_expected_q():
    assert verdict(blind=BlindScores(2, 2, 2)).use == "no"
    assert verdict(blind=BlindScores(9, 9, 8)).use == "in part"
    assert "plain interpolation" in verdict(blind=BlindScores(15, 15, 18)).text
    assert verdict(blind=BlindScores(2, 14, 1.8)).use == verdict(blind=None).use == "yes"


def test_noisy_traces_are_still_compared_with_plain_interpolation():
    assert verdict(blind=BlindScores(2, None, 1.8)).use == "yes"
    assert verdict(blind=BlindScores(2, None, 5)).use == "in part"


def test_before_a_run_it_is_a_forecast():
    assert verdict(finished=False).text.startswith("By this forecast, the result can be used")


def leaking(worst):
    return SimpleNamespace(worst=worst, inline=105, crossline=7, time=0.8)


def test_leakage_and_seams_count_where_they_could_mislead():
    assert verdict(leakage=leaking(0.2), seam=Seam(0.01, "inlines", (104, 105))).use == "yes"
    lost = verdict(leakage=leaking(0.9), could_preserve=True)
    assert lost.use == "in part"
    assert "inline 105, crossline 7 and 800 ms" in lost.text and "90%" in lost.text and "preserve: true" in lost.text
    assert "preserve" not in verdict(leakage=leaking(0.9)).text
    jumps = verdict(seam=Seam(0.1, "inlines", (104, 105)))
    assert jumps.use == "in part" and "between inlines 104 and 105" in jumps.text
    poor = verdict((WEAK, ...), leakage=leaking(0.9))
    assert poor.use == "no" and "loses features" in poor.text


@pytest.mark.parametrize("faults", [[], [(WEAK, ...)], [(UNJUDGED, ...)]])
def test_no_warning_is_ignored(faults):
    found = verdict(*faults, of_study=["Try another."], warnings=["Try another.", "9 are faded."], doubts=2)
    assert found.use != "yes"
    assert found.text.count("Try another.") == found.text.count("9 are faded.") == found.text.count("2 doubts") == 1


def test_a_seam_is_a_step_along_a_line_of_bins_that_the_input_lacks():
    random = np.random.default_rng(0)
    line, across, time = np.ogrid[:20, :16, :200]
    dipping = np.sin(0.6 * time + 0.25 * line + 0.1 * across)
    stepped = dipping * np.where(line > 8, 1.1, 1)
    noise = random.normal(0, 0.1, dipping.shape)
    fold = np.ones((20, 16), int)
    sizes = step_sizes(dipping + noise, stepped, fold)
    assert np.nanargmax(sizes) == 8 and sizes[8] == pytest.approx(0.1, abs=0.02)
    oblique = dipping * np.where(line > 0.7 * across + 3, 1.3, 1)
    assert np.nanmax(step_sizes(stepped + noise, stepped, fold)) < 0.03  # a fault along the line
    assert np.nanmax(step_sizes(dipping, oblique, fold)) < 0.01
    assert np.nanmax(step_sizes(dipping, dipping * (1 + 0.1 * (line % 3 == 0)), fold)) == 0  # a ripple
    assert np.nanmax(step_sizes(dipping, np.where(across < 10, stepped, dipping), fold)) == 0
    assert np.nanmax(step_sizes(dipping, dipping + noise, fold)) == 0
    assert np.nanmax(step_sizes(dipping, stepped, fold + (line[..., 0] > 8))) == 0  # where a class of offset ends

"""The verdict, on results whose faults are known."""

import numpy as np
import pytest

from seisreg.geometry.grid import Grid
from seisreg.qc.coverage import DEAD, QUALITIES, SOUND, UNJUDGED, WEAK, Coverage
from seisreg.qc.verdict import Blind, judge

GRID = Grid((0, 0), 90, (25, 25), crosslines=40, inlines=20, first_inline=101)
FINE = Blind(q=11, of_signal=19, inverse_distance=8)


def verdict(*faults, blind=FINE, finished=True):
    """Each cell of 2 x 2 bins has a trace in each of 12 rings of 100 m. A fault is a grade and where it holds."""
    grades = np.full((10, 20, 12), SOUND)
    for grade, where in faults:
        grades[where] = grade
    qualities = np.histogram([20.05], QUALITIES)[0]
    coverage = Coverage((2, 2), *[np.empty(0)] * 5, 1200.0, np.eye(4)[grades], qualities)
    return judge(coverage, blind, GRID, "m", finished)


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
    assert verdict(blind=Blind(2, 2, 2)).use == "no"
    assert verdict(blind=Blind(9, 9, 8)).use == "in part"
    assert "plain interpolation" in verdict(blind=Blind(15, 15, 18)).text
    assert verdict(blind=Blind(2, 14, 1.8)).use == verdict(blind=None).use == "yes"


def test_noisy_traces_are_still_compared_with_plain_interpolation():
    assert verdict(blind=Blind(2, None, 1.8)).use == "yes"
    assert verdict(blind=Blind(2, None, 5)).use == "in part"


def test_before_a_run_it_is_a_forecast():
    assert verdict(finished=False).text.startswith("By this forecast, the result can be used")

"""Which of a survey's areas get the trials."""

from types import SimpleNamespace

import pytest

from seisreg.flow.study import areas


@pytest.mark.parametrize(
    ("misfits", "chosen"), [([3.2, 0.11, 0.01], 2), ([0.02, 0.11, 0.01], 0), ([float("inf"), 3.0, 2.0], 1)]
)
def test_the_first_area_is_taken_that_is_nearly_as_clean_as_any(monkeypatch, misfits, chosen):
    plan = SimpleNamespace(survey=SimpleNamespace(traces=1000), method=SimpleNamespace(within_gathers=True))
    monkeypatch.setattr(areas, "spread_windows", lambda plan: range(len(misfits)))
    monkeypatch.setattr(areas.TestArea, "of", lambda plan, number: SimpleNamespace(number=number))
    assert [area.number for area in areas.choose_areas(plan, lambda area: misfits[area.number])] == [chosen]

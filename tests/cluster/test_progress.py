"""What a pipe or a batch log is told as the work goes."""

from types import SimpleNamespace

import pytest

from seisreg.cluster import progress


@pytest.fixture
def lines(monkeypatch):
    """The lines of a stage of so many tasks, each of which takes so long, with the time of each."""

    def of(tasks, seconds):
        clock, said = [0.0], []
        monkeypatch.setattr(progress, "time", SimpleNamespace(monotonic=lambda: clock[0]))
        monkeypatch.setattr(progress.log, "info", lambda text, *values: said.append((clock[0], text % values)))
        with progress.progress({"copy": tasks, "merge": tasks + 1}) as advance:
            for _ in range(tasks):
                clock[0] += seconds
                advance("copy")
                advance("merge")
        return said

    return of


def test_a_quick_stage_has_no_line_and_a_slow_task_has_one(lines):
    assert lines(1, 0.1) == lines(9, 0.1) == []
    assert lines(1, 5) == [(5, "copy: 1 task done in 5 s")]


def test_a_long_stage_is_heard_of_soon_and_then_each_minute(lines):
    said = lines(300, 1)
    assert [time for time, _ in said] == [2, 4, 8, 16, 32, 64, 124, 184, 244, 300]
    assert said[0][1] == "copy: 2 of 300, about 0:04:58 to go"

import gc
import importlib
import sys
import weakref

import pytest

from seisreg.cluster.imports import uncollected


class Ring:
    def __init__(self):
        self.own = self


def test_garbage_is_still_collected_after_a_task_that_loads_nothing_or_fails():
    before = gc.get_threshold()
    with pytest.raises(ImportError), uncollected():
        ring = weakref.ref(Ring())
        importlib.import_module("no_such_module")
    assert gc.get_threshold() == before
    gc.collect()
    assert ring() is None


def test_what_a_module_loads_is_left_out_of_later_collections(tmp_path, monkeypatch):
    (tmp_path / "library_of_rows.py").write_text("rows = [[] for _ in range(100)]")
    monkeypatch.syspath_prepend(tmp_path)
    try:
        with uncollected():
            rows = importlib.import_module("library_of_rows").rows
        assert not any(found is rows for found in gc.get_objects())
    finally:
        gc.unfreeze()
        del sys.modules["library_of_rows"]

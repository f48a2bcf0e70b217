"""The rows of a list's places, when they take several runs and keys to sort."""

import numpy as np

from seisreg.flow.export import places
from seisreg.store.folder import Folder


def test_any_run_of_places_gets_its_rows(tmp_path, client, monkeypatch):
    monkeypatch.setattr(places, "LEAST_BUCKET", 70)
    monkeypatch.setattr(places, "PLACES_A_KEY", 16)
    order, store = np.random.default_rng(0).permutation(1000), Folder(str(tmp_path / "list.zarr"))
    store.put("order", ("trace",), order)
    found = places.ListOrder(store, len(order), str(tmp_path / "scratch"))
    found.write_index(client)
    for start, stop in (0, 1000), (15, 17), (16, 32), (333, 334), (990, 1000):
        np.testing.assert_array_equal(found.rows(start, stop), np.argsort(order)[start:stop])

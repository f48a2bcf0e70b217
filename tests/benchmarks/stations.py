"""The client's part in the statics of a survey with a million stations: one pass, the store and the table."""

import argparse
import pickle
import resource
import tempfile
import time
from types import SimpleNamespace

import numpy as np

from seisreg.conditioning.corrections import Corrections
from seisreg.flow.study import statics
from seisreg.store.conditioned import as_stored, save_corrections, write_tables
from seisreg.store.folder import Folder

SEEN = 26  # stations each way, of each end, that a window's traces reach
STEP = 2  # stations from one window to the next


def measured(side):
    """What the windows would report, a batch at a time."""
    near = np.add.outer(np.arange(SEEN), 1j * np.arange(SEEN)).ravel()
    corners = np.add.outer(*(unit * np.arange(0, side - SEEN + 1, STEP) for unit in (1, 1j))).ravel()
    sums = np.random.default_rng(0).random((len(near), 5)) + 0.1
    for start in range(0, len(corners), statics.CELLS_AT_ONCE):
        batch = corners[start : start + statics.CELLS_AT_ONCE]
        yield [statics._Measured([50 * (near + at)] * 2, [sums.copy(), sums.copy()], np.ones((2, 2))) for at in batch]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--stations", type=float, default=1e6)
    side, start, windows = round((parser.parse_args().stations / 2) ** 0.5), time.process_time(), 0
    total = statics._Measured([np.empty(0, complex)] * 2, [np.empty((0, 5))] * 2, np.zeros((2, 2)))
    for batch in measured(side):
        total, windows = statics._added([total, *batch]), windows + len(batch)
    corrections = as_stored(Corrections(*statics._averaged(total, set(statics.NAMES))))
    print(f"{sum(map(len, total.keys)):,} stations in {windows:,} windows: {time.process_time() - start:.0f} s a pass")
    start = time.process_time()
    with tempfile.TemporaryDirectory() as scratch:
        save_corrections(Folder(f"{scratch}/result.zarr"), corrections)
        record = SimpleNamespace(survey_files=[], surveys=[], recipe={})
        write_tables(SimpleNamespace(folder=Folder(f"{scratch}/result.zarr"), record=record))
    print(f"stored and written in {time.process_time() - start:.0f} s; ", end="")
    print(f"{len(pickle.dumps(corrections)) / 1e6:.0f} MB go to each worker; ", end="")
    print(f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6:.2f} GB at the peak")


if __name__ == "__main__":
    main()

"""Small surveys with many header words, and output read by segyio alone."""

import numpy as np
import segyio

from tests.formats.craft import segy
from tests.support import Oracle

CENTRE = np.array([400_000.0, 5_000_000.0])
POLAR = {"kind": "polar", "offsets": [60, 120], "azimuths": [30, 250]}
GRID = {"origin": (CENTRE - 25).tolist(), "inline_azimuth": 90, "bin_size": 25, "crosslines": 3, "inlines": 3}


def pairs(sources, receivers):
    return np.array([[*source, *receiver] for source in sources for receiver in receivers]) + np.tile(CENTRE, 2)


PATCH = pairs(
    [(x, y) for x in (-150, -10, 150) for y in (-150, 5, 150)],
    [(x, y) for x in range(-160, 161, 64) for y in (-140, -20, 140)],
)


def write(folder, positions=PATCH, signal=0, **parts):
    traces = (signal + np.random.default_rng(0).standard_normal((len(positions), 20))).astype("f4")
    parts["binary"] = {3501: ("B", 1)} | parts.get("binary", {})
    return segy(folder / "in.sgy", traces, positions, **parts)


def job(folder, output=None, **changes):
    usual = {"input": folder / "in.sgy", "grid": GRID, "target": POLAR, "method": Oracle()}
    return usual | {"output": {"segy": folder / "out.sgy", **(output or {})}} | changes


class Written:
    def __init__(self, path):
        with segyio.open(path, ignore_geometry=True) as file:
            self.raw = np.array([file.header[row].buf[:] for row in range(file.tracecount)], np.uint8)
            self.text = "".join(bytes(block).decode() for block in file.text)
        self.kept = self.word(239, "i2") == 1

    def word(self, byte, kind="i4"):
        return self.raw[:, byte - 1 : byte - 1 + int(kind[1])].copy().view(f">{kind}")[:, 0].astype(float)

    def scaled(self, byte, kind, scalar):
        by = self.word(scalar, "i2")
        return self.word(byte, kind) * np.maximum(np.abs(by), 1) ** np.sign(by)

    @property
    def positions(self):
        return np.column_stack([self.scaled(byte, "i4", 71) for byte in (73, 77, 81, 85)])

    def rows_in(self, positions):
        """For each kept trace, which of these it is."""
        return np.abs(self.positions[self.kept, None] - positions).sum(axis=2).argmin(axis=1)

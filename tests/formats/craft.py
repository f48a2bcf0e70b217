"""SEG-Y, SU and SPS files made from the standards' byte numbers, with none of seisreg's code."""

import struct

import numpy as np

from seisreg.flow.ingest.inventory import take_inventory
from seisreg.flow.ingest.layouts import read_layouts
from seisreg.formats.segy.read import read_records
from seisreg.formats.wanted.files import WantedFiles
from seisreg.formats.wanted.parts import Wanted
from seisreg.geometry.positions import Positions
from seisreg.job.load import load_input

TEXT = "".join(f"C{line:2d} TEST".ljust(80) for line in range(1, 41))
TRACES = np.random.default_rng(0).standard_normal((24, 100)).astype("f4")
SHOT, CHANNEL = np.divmod(np.arange(24), 8)
POSITIONS = np.column_stack([500_000.25 + 50 * SHOT, 6e6 + 30 * SHOT, 500_100.5 + 25 * CHANNEL, 6e6 + 90 + 0 * SHOT])
OFFSETS = np.rint(np.hypot(*(POSITIONS[:, 2:] - POSITIONS[:, :2]).T))
TYPES = {2: "i4", 3: "i2", 5: "f4", 6: "f8", 8: "i1", 9: "i8", 10: "u4", 11: "u2", 12: "u8", 16: "u1"}


def cards(lines, encoding="cp037"):
    """A text header that starts with these lines."""
    lines = [*lines, *[""] * (40 - len(lines))]
    return "".join(f"C{number:2d} {line}"[:80].ljust(80) for number, line in enumerate(lines, 1)).encode(encoding)


def ibm_bits(values):
    values = np.asarray(values, float)
    exponent = np.floor(np.log2(np.abs(values) + 1e-70) / 4) + 1
    fraction = (np.abs(values) / 16**exponent * 2**24).astype(int)
    return np.where(values == 0, 0, (values < 0) * 2**31 + (exponent.astype(int) + 64) * 2**24 + fraction)


def sample_bytes(trace, code, order):
    if code in (7, 15):
        return b"".join(int(v).to_bytes(3, "big" if order == ">" else "little", signed=code == 7) for v in trace)
    return (ibm_bits(trace).astype(order + "u4") if code == 1 else trace.astype(order + TYPES[code])).tobytes()


def coordinates(positions, scale=100, first=73, kind="i"):
    return {first + 4 * n: (kind, column * scale) for n, column in enumerate(np.transpose(positions))}


def packed(size, words, order, row=0, first=1):
    block = bytearray(size)
    for byte, (kind, values) in words.items():
        value = values[row] if isinstance(values, list) else values
        struct.pack_into(order + kind, block, byte - first, value if kind in "fd" else round(value))
    return bytes(block)


def segy(path, traces=TRACES, positions=POSITIONS, *, order=">", code=5, words=None, binary=None, su=False, **parts):
    """`words` and `binary` are {byte: (struct code, value or values)}. `parts`: text, extended, extra, trailer."""
    positions = positions[: len(traces)]
    offsets = np.hypot(*(positions[:, 2:] - positions[:, :2]).T)
    usual = {29: ("h", 1), 37: ("i", offsets), 71: ("h", -100), **coordinates(positions)}
    words = {**usual, 115: ("H", list(map(len, traces))), 117: ("H", 4000), **(words or {})}
    binary = {3217: ("H", 4000), 3221: ("H", len(traces[0])), 3225: ("H", code), **(binary or {})}
    head = parts.get("text", TEXT.encode("cp037")) + packed(400, binary, order, first=3201) + parts.get("extended", b"")
    words = {byte: (kind, np.asarray(values).tolist()) for byte, (kind, values) in words.items()}
    body = b"".join(
        packed(240, words, order, row) + parts.get("extra", b"") + sample_bytes(trace, code, order)
        for row, trace in enumerate(traces)
    )
    path.write_bytes(body if su else head + body + parts.get("trailer", b""))
    return path


def read(path, **options):
    (layout,) = read_layouts(load_input(path, options))
    return read_records(layout, np.arange(layout.traces))


def scan(files, **options):
    return take_inventory(load_input(files, options))


def doubts(found, stopping=None):
    return " ".join(doubt["text"] for doubt in found["doubts"] if stopping in (None, doubt["stops_a_job"]))


def point(revision, kind, line, number, x, y, z=0.0):
    if revision == "0":
        return f"{kind}{f'L_{line}':16}{number:8}1G1".ljust(46) + f"{x:9.1f}{y:10.1f}{z:6.1f}"
    return f"{kind}{line:10.2f}{number:10.2f}  1G1".ljust(46) + f"{x:9.1f}{y:10.1f}{z:6.1f}"


def relation(revision, record, source, channels, line, points, step=1):
    if revision == "0":
        shot = f"XTAPE1 {record:4}11{f'L_{source[0]}':16}{source[1]:8}1"
        return f"{shot}{channels[0]:4}{channels[1]:4}{step}{f'L_{line}':16}{points[0]:8}{points[1]:8}1"
    shot = f"XTAPE1 {record:8}11{source[0]:10.2f}{source[1]:10.2f}1"
    return f"{shot}{channels[0]:5}{channels[1]:5}{step}{line:10.2f}{points[0]:10.2f}{points[1]:10.2f}1"


def read_wanted(urls, unit="m"):
    """All batches of a list as one."""
    checked = WantedFiles.open(urls, unit).check()
    batches = [batch for part in checked.parts for batch in part.batches()]
    positions = Positions.from_table(np.vstack([batch.positions.table for batch in batches]))
    assert len(positions) == checked.traces
    return Wanted(positions, {name: np.concatenate([batch.words[name] for batch in batches]) for name in checked.words})

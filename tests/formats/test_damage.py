"""Damaged and oversized input gives a result or a UserError, quickly and in little memory."""

import contextlib
import json
import subprocess
import sys
import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from seisreg.errors import UserError
from seisreg.formats.velocities import read_picks
from seisreg.job.load import load_job
from tests.formats.craft import TRACES, point, read_wanted, relation, scan, segy
from tests.formats.test_sps import write_sps
from tests.formats.test_tables import GRID, JOB, OWN, SAVED

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
BINARY_BYTES = [3217, 3221, 3225, 3255, 3269, 3273, 3501, 3505, 3507, 3509, 3513, 3521, 3527, 3529, 3531]
TRACE_BYTES = [9, 21, 29, 37, 41, 69, 71, 73, 77, 81, 85, 89, 109, 115, 117, 181, 189, 215]
JUNK = st.sampled_from([b"\0\0", b"\xff\xff", b"\x7f\xff\xff\xff", b"\x80\0\0\0", b"\0\1", b"\0\6"]) | st.binary(
    min_size=1, max_size=8
)
OPTIONS = [{}, {"pad_traces": True, "allow_truncated": True}, {"words": {"sx": {"byte": 73, "type": "float32"}}}]


@contextlib.contextmanager
def result_or_refusal():
    tracemalloc.start()
    try:
        with contextlib.suppress(UserError):
            yield
        assert tracemalloc.get_traced_memory()[1] < 50e6
    finally:
        tracemalloc.stop()


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("damage")


@settings(max_examples=80)
@given(
    su=st.booleans(),
    order=st.sampled_from("><"),
    binary=st.lists(st.tuples(st.sampled_from(BINARY_BYTES), JUNK), max_size=3),
    words=st.lists(st.tuples(st.sampled_from([[0], [5], range(12)]), st.sampled_from(TRACE_BYTES), JUNK), max_size=4),
    kept=st.none() | st.integers(0, 11_000),
    options=st.sampled_from(OPTIONS),
)
def test_damaged_headers(folder, su, order, binary, words, kept, options):
    path = segy(folder / "damaged", 2000 + TRACES[:12], su=su, order=order)
    content, start = bytearray(path.read_bytes()), 0 if su else 3600
    for byte, junk in [*binary, *((start + 640 * row + byte, junk) for rows, byte, junk in words for row in rows)]:
        content[byte - 1 : byte - 1 + len(junk)] = junk
    path.write_bytes(content[:kept])
    with result_or_refusal():
        json.dumps(scan(path, **options), allow_nan=False)
    with result_or_refusal():
        assert np.isfinite(read_wanted((str(path),)).positions.table).all()
    with result_or_refusal():
        assert read_picks(str(path)).functions.values.min() > 0


EDITS = st.lists(
    st.tuples(
        st.floats(0, 1),
        st.integers(0, 4),
        st.sampled_from(
            [b"", b"\n", b",", b";", b'"', b"-", b"9" * 9, b"e99", b" ", b"\0", b"\xff", b"[", b"*a", b": "]
        ),
    ),
    min_size=1,
    max_size=4,
)


def edited(content, edits):
    for share, length, junk in edits:
        at = int(share * len(content))
        content = content[:at] + junk + content[at + length :]
    return content


@settings(max_examples=200)
@given(st.sampled_from([*SAVED.values(), b"cdp,time,v\n5001,0,1500\n5050,900,1700\n5090,50,1600\n"]), EDITS)
def test_damaged_velocities(folder, content, edits):
    (folder / "v.txt").write_bytes(edited(content, edits))
    with result_or_refusal():
        assert read_picks(str(folder / "v.txt")).field(GRID, OWN).at(OWN[:3, 3:], np.arange(3.0)).min() > 0


@settings(max_examples=100)
@given(st.sampled_from(["0", "2.1"]), st.sampled_from("srx"), EDITS)
def test_damaged_sps(folder, revision, kind, edits):
    urls, path = write_sps(folder, revision), folder / f"a.{kind}ps"
    path.write_bytes(edited(path.read_bytes(), edits))
    with result_or_refusal():
        assert np.isfinite(read_wanted(urls).positions.table).all()


@settings(max_examples=100)
@given(EDITS)
def test_damaged_job_files(folder, edits):
    (folder / "job.yaml").write_bytes(edited(JOB.encode(), edits))
    with result_or_refusal():
        assert load_job(folder / "job.yaml").method.name == "alft6d"


CAPPED = """
import resource, sys
from seisreg.flow.ingest.prepare import prepare
from seisreg.errors import UserError
from seisreg.job.load import load_job
import psutil
used, spent = psutil.Process().memory_info().vms, int(sum(psutil.Process().cpu_times()[:2]))
resource.setrlimit(resource.RLIMIT_AS, (used + (400 << 20),) * 2)
resource.setrlimit(resource.RLIMIT_CPU, (spent + 20,) * 2)
for job in sys.argv[1:]:
    try:
        print(prepare(load_job(job)) and "accepted")
    except UserError as error:
        print(error)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="needs a cap on address space")
def test_past_each_limit_comes_a_refusal_under_a_cap_on_memory_and_time(tmp_path):
    segy(tmp_path / "ok.sgy")
    segy(
        tmp_path / "long.sgy", np.ones((2, 70_000)), words={115: ("H", 0)}, binary={3221: ("H", 0), 3269: ("I", 70_000)}
    )
    segy(tmp_path / "texts.sgy", binary={3505: ("h", -1)}, extended=b"@" * 3200 * 10_001)
    segy(tmp_path / "extra.sgy", binary={3501: ("B", 2), 3507: ("H", 100)}, extra=b"\1" * 24_000)
    with (tmp_path / "huge.csv").open("w") as file:
        file.write("time_ms,velocity\n" + "0,1500\n" * 3000)
        file.truncate(1 << 30)
    (tmp_path / "wide.csv").write_text("time_ms,velocity\n" + "1," * 100_000)
    (tmp_path / "many.csv").write_text("x,y,time,v\n" + "".join(f"{n},0,{n},2000\n" for n in range(60_000)))
    stations = [point("2.1", "S", 1, 1, 0, 0), *(point("2.1", "R", 1, n, n, 0) for n in range(1, 10_001))]
    (tmp_path / "all.sps").write_text(
        "\n".join(stations + [relation("2.1", 1, (1, 1), (1, 10_000), 1, (1, 10_000))] * 5001)
    )
    aliases = "a0: &a0 [1, 1]\n" + "".join(f"a{n + 1}: &a{n + 1} [{f'*a{n}, ' * 9}]\n" for n in range(12))
    ok, span = "input: ok.sgy\n", "{start: 0, stop: 9000, step: 1}"
    jobs = {
        "input: long.sgy": "limit of 65,535",
        "input: texts.sgy": "more than 10,000 extended",
        "input: extra.sgy": "limit of 64",
        ok + "velocity: huge.csv": "limit of 536,870,912",
        ok + "velocity: wide.csv": "limit of 65,536 characters",
        ok + "velocity: many.csv": "limit of 100,000,000 values",
        ok + "target: {kind: traces, positions: all.sps}": "accepted",  # 50 million traces, of which none is held
        ok + "grid: {inlines: 100000, crosslines: 100000}": "limit of 200,000,000 bins",
        ok + f"grid: {{inlines: 999, crosslines: 99}}\ntarget: {{kind: ovt, offset_x: {span}, offset_y: {span}}}": "TB",
        ok + "#" * (1 << 20): "limit of 1,048,576",
        ok + "grid: " + "[" * 100_000: "nested deeper",
        ok + aliases: "over 100,000 values",
        ok + "grid: &a [*a]": "over 100,000 values",
        ok: "accepted",
    }
    for number, text in enumerate(jobs):
        (tmp_path / f"{number}.yaml").write_text(f"method: alft6d\noutput: o.sgy\n{text}\n")
    names = [str(tmp_path / f"{number}.yaml") for number in range(len(jobs))]
    run = subprocess.run([sys.executable, "-c", CAPPED, *names], capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    for answer, expected in zip(run.stdout.splitlines(), jobs.values(), strict=True):
        assert expected in answer

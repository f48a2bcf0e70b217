"""The client's side of a whole job of 1.6 billion traces, and of a tenth of that, without any samples.

The job runs on a real scheduler with one worker. The input claims more traces than it has, and every task is replaced
by a stand-in that gives an answer of the true size and leaves the true number of files, nearly empty.
There are 300,000 of those, so TMPDIR is best a file system in memory.

The targets `traces`, `infill` and `input` (of an area) are lists, here with as many traces as the survey.
"""

import argparse
import functools
import logging
import resource
import subprocess
import sys
import tempfile
import time
from collections import Counter
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from distributed.protocol.pickle import dumps

from seisreg.cluster import tasks
from seisreg.flow import stages
from seisreg.flow.export import stations
from seisreg.flow.ingest.first_pass import Block, scan_block
from seisreg.flow.table_sort import ByPlace
from seisreg.flow.targets import infilling, listing
from seisreg.flow.trust.outcome import Tally
from seisreg.flow.windows.plan import Plan
from seisreg.formats.segy.layout import read_layout
from seisreg.formats.segy.options import ReadOptions
from seisreg.formats.wanted import headers
from seisreg.geometry.positions import Positions
from seisreg.job.input import Input
from seisreg.job.load import load_job
from seisreg.signal.axis import TimeAxis
from seisreg.store import raw
from seisreg.store.survey import COLUMNS
from seisreg.store.writer import Done
from seisreg.store.written import sum_of
from seisreg.synthetic.acquisition import land_geometry
from seisreg.synthetic.files import write_survey
from tests.support import Oracle, worker_processes

AXIS, FOLD, BIN = TimeAxis(1500, 0.004), 200, 25.0
REACH = 3000.0  # the longest offset
TEMPLATE_TRACES = 300
SHOT_TRACES = 8192
RING = np.column_stack([np.cos(turn := np.arange(16) * np.pi / 8), np.sin(turn)])


def leave(path, content=b""):
    """Without the flush, which is a worker's time."""
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    Path(path).write_bytes(content)


def shard_files(folder, stage, number, cell, names):
    files = {}
    for name in names:
        dimensions, content = _empty(folder, name)
        file = f"{name}/{raw.shard_name([*cell, *[0] * (dimensions - len(cell))])}"
        leave(f"{folder.url}/{file}", content)
        files[file] = sum_of([content])
    leave(folder.work("done", stage, number))
    Path(folder.work("fences", stage, number)).mkdir(parents=True, exist_ok=True)
    return Done(files, {})


@functools.cache
def _empty(folder, name):
    array = folder.array(name)
    return array.ndim, raw.empty_shard(array.shards, array.chunks) if name in ("position", "header") else b""


@functools.cache
def _template(url):
    return scan_block(Block(0, 0, read_layout(url, Input(files=url)), 0, TEMPLATE_TRACES, 1.0, TEMPLATE_TRACES))[0]


@functools.cache
def _list_template(url):
    return headers.Headers.open(url, "m", ReadOptions()).examine()


def _traces_of(part):
    if isinstance(part, headers.Headers):
        return len(part.numbers)
    if isinstance(part, infilling._Stretch):
        return len(part.stations) * SHOT_TRACES
    return part.rows.stop - part.rows.start


@dataclass(frozen=True)
class StandIn:
    """For the tasks of a stage, on a square survey that is shot line by line."""

    stage: str
    traces: int

    def __call__(self, shared, item):
        return getattr(self, self.stage)(shared, item)

    @property
    def side(self):
        return BIN * round(np.sqrt(self.traces / FOLD))

    def scan(self, scanning, block):
        leave(scanning.tables.url("scanned", block.number))
        template, random = _template(block.layout.url), np.random.default_rng(block.number)
        live = block.stop - block.start
        shot = self.side * np.array([random.random(), block.start / self.traces])

        def positions(count):
            return np.hstack([np.tile(shot, (count, 1)), shot + random.uniform(-0.7, 0.7, (count, 2)) * REACH])

        header_sample = template.header_sample[: max(int(np.ceil(block.share * live)), 4)].copy()
        header_sample["position"] = positions(len(header_sample))
        header_sample["offset"] = Positions.from_table(header_sample["position"]).distance
        repeated = np.arange(block.run) % TEMPLATE_TRACES
        apart = 1000 * (np.arange(block.run) // TEMPLATE_TRACES + block.number)[:, None]  # so no trace is there twice
        ends = {"midpoint": REACH / 2 * RING, "source": BIN * RING[::4], "receiver": REACH * RING}
        return replace(
            template,
            live=live,
            longest_offset=REACH,
            outlines={name: (shot + ring).clip(0, self.side) for name, ring in ends.items()},
            sample=template.sample[repeated] + apart,
            lines=template.lines[repeated],
            header_sample=header_sample,
            places=template.places[: round(block.share * live)],
            components=Counter(dict.fromkeys(template.components, live)),
            has_elevations=True,
        )

    def sort(self, shared, run):
        """A run's traces are spread evenly over a strip of the survey, as wide as the spread."""
        tables, key = shared
        for name in "sorted", "starts":
            leave(tables.url(name, run.number))
        place = run.rows.start / self.traces
        if isinstance(key, ByPlace):
            numbers = np.unique((int(len(key) * place) + np.arange(round(len(key) * REACH / self.side))) % len(key))
        else:
            width, height = key.tiles.shape
            first = (round(height * place) + np.arange(int(REACH / (BIN * key.tiles.side)))) % height
            numbers = np.unique(first[:, None] * width + np.arange(width))
        counts = np.diff(np.linspace(0, len(run.rows), len(numbers) + 1).round())
        return numbers.astype(np.int32), np.roll(counts, run.number).astype(np.int32)

    def index(self, shared, shard):
        return shard_files(shared[0].folder, "index", shard.number, [shard.number], COLUMNS)

    def ingest(self, shared, relay):
        numbers = [shard.number for shard in relay.shards]
        return [shard_files(shared[0].folder, "copy", number, [number], ["amplitude", "header"]) for number in numbers]

    def wanted(self, _, part):
        template = _list_template(part.layout.url)
        header_sample = np.random.default_rng(part.numbers.start).choice(
            template.header_sample, headers.SAMPLED_TRACES * len(part.numbers) // self.traces + 1
        )
        return replace(template, header_sample=header_sample, placed=replace(template.placed, traces=len(part.numbers)))

    def lines(self, shared, item):
        if isinstance(item, str):  # the design of all new lines
            survey, files, _ = shared[1].args
            near = np.array(survey.index.ranges(np.full((1, 2), self.side / 2), REACH / 2))
            shots, step = range(self.traces // SHOT_TRACES), infilling.MOST_STRETCH_TRACES // SHOT_TRACES
            return [infilling._Stretch(files, shots[n : n + step], near.copy(), 1, True) for n in shots[::step]]

    def list(self, shared, work):
        tables, name, traces = shared[1], f"{work.number}-0", _traces_of(work.part)
        leave(tables.url("scanned", name))
        extent = (self.side - BIN) * (RING[::2] > 0)
        return [listing._Block(name, traces, extent, self.side + REACH)]

    def columns(self, shared, shard):
        tables, _, folder, _ = shared
        names = [*tables.tables.row.names[1:], *["header"] * ("survey_row" in tables.tables.row.names)]
        return shard_files(folder, "columns", shard.number, [shard.number], names)

    def order(self, shared, number):
        pass

    def stations(self, shared, item):
        if isinstance(item, str):  # the merge of all shares
            random, count = np.random.default_rng(0), stations.MOST_STATIONS
            return {end: self.side * random.random((count, 2 + len(words))) for end, words in stations.WORDS.items()}

    def oracle(self, plan, window):
        pass

    def merge(self, plan, work):
        result = plan.result
        cell = [
            part.start // whole.stop for part, whole in zip(result.region(work.shard), result.region(0), strict=True)
        ]
        random, none = np.random.default_rng(work.shard), np.zeros(100, int)
        tally = Tally.of(none, 30 * random.random(100), self.side * random.random((100, 4)), none > 0, none > 0)
        done = shard_files(result.folder, "merge", work.shard, cell, _merged(result.folder))
        return replace(done, note={"tally": tally.packed(), "chosen": {}})

    def export(self, layout, section):
        leave(f"{section.folder}/{section.number}")

    def assemble(self, layout, assembly):
        leave(assembly.last.url)


@functools.cache
def _merged(folder):
    """The arrays that have no file before the first merge."""
    return [path.name for path in Path(folder.url).glob("[!_]*") if not any(path.glob("c.*"))]


def recorded_in(plan, window):
    """The store has no positions, and the study looks for a window with some."""
    rows = plan.candidate_rows(window)
    return rows, Positions(*[np.resize(plan.tiling.corners(window), (len(rows), 2))] * 2)


def wanted_in(plan, window):
    """Nor has a list."""
    sites = plan.candidate_sites(window)
    return sites, np.ones(len(sites)), Positions(*[np.resize(plan.tiling.corners(window), (len(sites), 2))] * 2)


def with_stand_ins(traces):
    def packed(value):
        bundle = isinstance(value, list) and value and isinstance(value[0], tuple)
        return dumps([(stand_in(function), item) for function, item in value] if bundle else value)

    def stand_in(function):
        return StandIn(stage_of[function], traces) if hasattr(StandIn, stage_of[function]) else function

    def noted(sweep, bundle, priority, submit=tasks._Dispatcher._submit):
        stage_of.update((task.function, task.stage) for task in bundle)
        submit(sweep, bundle, priority)

    def inflated(job, overwrite, prepare=stages.prepare):
        prepared = prepare(job, overwrite)
        if files := prepared.wanted_files:
            files = replace(files, sources=[replace(files.sources[0], numbers=range(traces))])
        return replace(prepared, layouts=[replace(prepared.layouts[0], traces=traces)], wanted_files=files, wanted=None)

    stage_of = {}
    tasks.dumps, tasks._Dispatcher._submit, stages.prepare = packed, noted, inflated
    stages.with_recipe = lambda client, prepared, plan: plan  # the study's areas do not grow with the survey
    Plan.recorded, Plan.wanted = recorded_in, wanted_in


def measure(traces, target):
    """Prints the seconds of the whole run, those of the client's processor, and its peak memory in bytes."""
    with_stand_ins(traces)
    logging.basicConfig(format="  %(relativeCreated)7.0f ms  %(message)s")
    logging.getLogger("seisreg").setLevel(logging.INFO)
    bins = round(np.sqrt(traces / FOLD))
    with tempfile.TemporaryDirectory() as folder:
        positions = land_geometry(1, side=300, line=150, longest_offset=600)[:TEMPLATE_TRACES]
        noise = np.random.default_rng(0).standard_normal((len(positions), AXIS.samples), np.float32)
        write_survey(Path(folder, "survey.sgy"), Positions.from_table(positions.table + 1000), noise, AXIS)
        targets = {
            "polar": {"offsets": list(range(150, 3001, 150)), "azimuths": list(range(0, 180, 18))},
            "traces": {"positions": f"{folder}/survey.sgy"},
        }
        job = {
            "input": f"{folder}/survey.sgy",
            "grid": {
                "origin": [0, 0],
                "inline_azimuth": 90,
                "bin_size": [BIN] * 2,
                "crosslines": bins,
                "inlines": bins,
            },
            "target": {"kind": target, **targets.get(target, {})},
            "area": {"inlines": [1, bins]} if target == "input" else {},
            "method": Oracle(size=(9, 9)),  # a window adds 9,800 traces
            "output": f"{folder}/regular.sgy",
            "cluster": {"workers": 1, "memory": "8GB"},  # so that no window is cut
        }
        start, used = time.perf_counter(), time.process_time()
        with worker_processes():
            stages.run_job(load_job(job))
        peak = 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
        print(time.perf_counter() - start, time.process_time() - used, peak)


def report(traces, target):
    """From a process of its own. Returns the seconds of the client's processor."""
    words = sys.executable, "-c", f"from tests.benchmarks.client import measure; measure{traces, target}"
    wall, processor, peak = map(float, subprocess.check_output(words).split())
    print(f"{traces:,} traces, {target}: {wall:.0f} s; client and scheduler: {processor:.0f} s, {peak / 1e9:.2f} GB")
    return processor


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--traces", type=float, default=1.6e9)
    parser.add_argument("--target", choices=["polar", "traces", "infill", "input"], default="polar")
    given = parser.parse_args()
    small, large = (report(int(traces), given.target) for traces in (given.traces / 10, given.traces))
    print(f"ten times the traces cost the client {large / small:.1f} times as much (300 s and 2 GB are allowed)")


if __name__ == "__main__":
    main()

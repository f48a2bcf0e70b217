"""The last step of the ingest: samples and headers, from the files into the shards of the survey store."""

from __future__ import annotations

from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from distributed import Client

from seisreg.arrays import Array, Bytes, Indices
from seisreg.cluster.tasks import count_threads, each
from seisreg.formats import storage
from seisreg.formats.navigation.files import P190_COLUMNS, P190Set
from seisreg.formats.navigation.spreads import Fields
from seisreg.formats.segy.layout import Layout
from seisreg.formats.segy.read import Records, read_in_batches
from seisreg.formats.segy.words import FIELD_WORDS, TRACE_HEADER_BYTES, view
from seisreg.formats.segy.write import LARGEST_LONG
from seisreg.geometry.tiles import rows_of
from seisreg.signal.axis import TimeAxis
from seisreg.signal.resample import resample
from seisreg.store.raw import RawArray
from seisreg.store.survey import Survey
from seisreg.store.writer import Done, Writer, write_once

MOST_BATCHED = 8  # shards of a task, of which only the first and the last leave the disk or the core idle
FEWEST_BATCHES = 4  # for each core, so that all finish together


@dataclass(frozen=True)
class Shard:
    number: int
    start: int
    stop: int

    @property
    def rows(self) -> slice:
        return slice(self.start, self.stop)

    def __str__(self) -> str:
        return f"rows {self.start} to {self.stop - 1} of the survey store"


@dataclass(frozen=True)
class ShardBatch:
    """The shards that one task copies."""

    shards: list[Shard]

    def __str__(self) -> str:
        return f"rows {self.shards[0].start} to {self.shards[-1].stop - 1} of the survey store"


def copy_shards(
    client: Client, survey: Survey, layouts: list[Layout], members: list[int], shards: list[Shard]
) -> list[Done]:
    """Return the mark of each shard, after copying it from the files. `members` is the survey of each layout."""
    fewest = FEWEST_BATCHES * max(count_threads(client), 1)
    size = max(min(len(shards) // fewest, MOST_BATCHED), 1)
    shard_batches = [ShardBatch(shards[first : first + size]) for first in range(0, len(shards), size)]
    return [
        done for copied in each(client, "ingest", _copy, (survey, layouts, members), shard_batches) for done in copied
    ]


def _copy(shared: tuple[Survey, list[Layout], list[int]], batch: ShardBatch) -> list[Done]:
    """Return the marks of a task's shards, of which one is decoded while another is on its way to the disk."""
    survey, layouts, members = shared
    rows = rows_of([(shard.start, shard.stop) for shard in batch.shards])
    cuts = np.searchsorted(rows, [shard.start for shard in batch.shards[1:]])
    files = np.split(survey.folder.rows("file", rows), cuts)
    numbers = np.split(survey.folder.rows("number", rows), cuts)
    writes: list[Future[Done]] = []
    with ThreadPoolExecutor(1) as pool:
        for shard, its_files, its_numbers in zip(batch.shards, files, numbers, strict=True):
            # In the task's own thread: memory that another has freed would be of no use to the windows.
            traces, headers = _read_traces(survey, layouts, members, shard, its_files, its_numbers)
            if writes:
                writes[-1].result()
            writes.append(pool.submit(_write_shard, survey, shard, traces, headers))
    return [write.result() for write in writes]


def _write_shard(survey: Survey, shard: Shard, traces: Array, headers: Array) -> Done:
    def fill(writer: Writer) -> None:
        amplitudes = RawArray.open(f"{survey.folder.url}/amplitude")
        assert amplitudes
        name, content = amplitudes.encode(shard.number, traces)
        writer.put(f"amplitude/{name}", *content)
        # The next shard reuses its pages. Kept, they would crowd out the input, and other nodes would gain nothing.
        storage.uncache(f"{amplitudes.url}/{name}")
        writer.write("header", (shard.rows,), headers)

    return write_once(survey.folder, survey.record.key, "copy", shard.number, fill)


def _located(survey: Survey, shard: Shard) -> Fields:
    """Return what the scan found in P1/90 files. A shard has traces of many shots, and would parse them all."""
    position, elevation, depth = (
        survey.folder.get(name, shard.rows) for name in ("position", "elevation", "source_water_depth")
    )
    return dict(zip(P190_COLUMNS, (*position.T, elevation[:, 1], depth), strict=True))


def _read_traces(
    survey: Survey, layouts: list[Layout], members: list[int], shard: Shard, files: Indices, numbers: Indices
) -> tuple[Array, Array]:
    located = _located(survey, shard) if any(isinstance(layout.navigation, P190Set) for layout in layouts) else {}
    traces = np.empty((len(files), survey.axis.samples), np.float32)
    headers = np.empty((len(files), TRACE_HEADER_BYTES), np.uint8)

    def put_samples(places: Indices, rows: slice, batch: Records) -> None:
        traces[places[rows]] = aligned(batch, survey.axis)

    for file in np.unique(files):
        here = np.flatnonzero(files == file)
        here = here[np.argsort(numbers[here])]
        records = read_in_batches(layouts[file], numbers[here], partial(put_samples, here))
        if isinstance(records.layout.navigation, P190Set):
            records = replace(records, located={name: values[here] for name, values in located.items()})
        headers[here] = _standard_headers(records, members[file]) if survey.record.names else records.headers()
    return traces, headers


def aligned(records: Records, axis: TimeAxis) -> Array:
    """Return (trace, time) float32 on the survey's axis, from traces of any delay and interval."""
    samples = records.samples()
    step = axis.interval / records.layout.interval
    shift = (axis.delay - records.delays()) / records.layout.interval
    if step == 1 and np.abs(shift - shift.round()).max() < 1e-6:
        return _shifted(samples, -shift.round().astype(int), axis.samples)
    if step > 1:
        samples = _band_limited(samples, 1 / step)
    return resample(samples, (step * np.arange(axis.samples) + shift[:, None]).astype(np.float32))


def _shifted(samples: Array, firsts: Array, count: int) -> Array:
    if samples.shape[1] == count and not firsts.any():
        return samples
    traces = np.zeros((len(samples), count), np.float32)
    for first in np.unique(firsts):
        traces[firsts == first, first : first + samples.shape[1]] = samples[firsts == first, : count - first]
    return traces


def _band_limited(samples: Array, share: float) -> Array:
    """Return the samples without what lies above this share of Nyquist; the taper starts at 0.8 of that."""
    count = samples.shape[1]
    fade = ((1 - np.linspace(0, 1, count + 1) / share) / 0.2).clip(0, 1)
    spectra = np.fft.rfft(samples, 2 * count) * np.sin(np.pi / 2 * fade) ** 2
    return np.fft.irfft(spectra)[:, :count].astype(np.float32)


def _standard_headers(records: Records, survey: int) -> Bytes:
    """Return headers with each word at its standard place, so that one reading serves all surveys in a store.

    The word `recorded` gets the survey's number, from 1.
    """
    headers = records.headers()
    for name in FIELD_WORDS:
        view(headers)[name] = np.rint(records.word(name)).clip(-LARGEST_LONG - 1, LARGEST_LONG)
    records.write_geometry(headers)
    view(headers)["recorded"] = survey + 1
    return headers

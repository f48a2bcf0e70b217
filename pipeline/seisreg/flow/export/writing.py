"""From the result store to SEG-Y: sections written in parallel, under the final name only when all are there.

Until then they lie in a folder beside the file, from which a later run goes on.
"""

from __future__ import annotations

import hashlib
import itertools
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from distributed import Client

from seisreg.cluster.tasks import Task, each, execute
from seisreg.errors import RunError, UserError
from seisreg.flow.export.destinations import check_destination, vintage_files
from seisreg.flow.export.ordering import OutputFile, output_files, unfinished
from seisreg.flow.export.parts import Part
from seisreg.flow.export.sections import PAGE_BYTES, Assembly, Section, assemble, first_altered, write_section
from seisreg.flow.export.text import words_in_use
from seisreg.flow.export.words import HeaderLayout
from seisreg.formats import s3, storage
from seisreg.formats.segy.write import trace_bytes
from seisreg.store.result import Result

SECTION_BYTES = 6 << 20  # a little more than S3's smallest part
MOST_SECTIONS = 9000  # and somewhat fewer than its most
PROVED_PARTS = 4  # of which some traces are read back
COMPARED_BYTES = 1 << 30  # files that a run finds finished are read again up to this size, which takes seconds


@dataclass(frozen=True)
class Exported:
    url: str
    traces: int
    is_new: bool  # or else it was there, and has been kept


def export(client: Client, result: Result, url: str, overwrite: bool) -> list[Exported]:
    """Return the result's files, after writing those that are missing or out of date."""
    layout = HeaderLayout.of(result)
    layout.check(words_in_use(layout))
    written = []
    for number, file in enumerate(vintage_files(url, result.record.vintages)):
        layout = HeaderLayout.of(replace(result, vintage=number))
        written += write_files(client, layout, output_files(client, layout, file), overwrite)
    return written


def write_files(client: Client, layout: HeaderLayout, outputs: list[OutputFile], overwrite: bool) -> list[Exported]:
    """Return what `export` does, for any files of traces with the time axis and the key of the layout's result.

    With `overwrite` all are written, since only reading a file to its end would show that it is sound.
    """
    stride = trace_bytes(layout.result.axis)
    ours = {output.url for output in outputs if check_destination(output.url, layout.result.record.key, overwrite)}
    kept = {output.url for output in outputs if not overwrite and output.url in ours and _is_whole(output, stride)}
    if kept and sum(output.traces for output in outputs) * stride <= COMPARED_BYTES:
        _refuse_altered(client, layout, [output for output in outputs if output.url in kept], stride)
    if due := [output for output in outputs if output.url not in kept]:
        _write(client, layout, due, stride)
    for output in outputs:
        _tidy(output.url)
    return [Exported(output.url, output.traces, output.url not in kept) for output in outputs]


def _is_whole(output: OutputFile, stride: int) -> bool:
    right_size = storage.size(output.url) == len(output.header) + output.traces * stride
    return right_size and storage.read(output.url, 0, len(output.header)) == output.header


def _refuse_altered(client: Client, layout: HeaderLayout, outputs: list[OutputFile], stride: int) -> None:
    """Damage cannot be told from someone's edit, so neither is overwritten unasked."""
    layout = _ready_to_load(client, layout, outputs)
    sections = [section for output in outputs for section in _sections(output, stride)]
    for section, trace in zip(sections, each(client, "verify", first_altered, layout, sections), strict=True):
        if trace:
            for output in outputs:
                _tidy(output.url)
            raise UserError(
                f"{section.url}: is damaged, edited or by another release: trace {trace} is not as the result gives "
                "it. Write it again with --overwrite, which keeps the result."
            )


def _ready_to_load(client: Client, layout: HeaderLayout, outputs: list[OutputFile]) -> HeaderLayout:
    """Return the layout with the words that it carries, once the lists of these files are indexed."""
    for output in outputs:
        for places in output.lists:
            places.write_index(client)
    return layout.with_recorded(client, f"{unfinished(outputs[0].url)}/carried")


def _tidy(url: str) -> None:
    if s3.is_s3(url):
        s3.abort_uploads(url, unfinished(url))
    storage.remove(unfinished(url))


def _write(client: Client, layout: HeaderLayout, outputs: list[OutputFile], stride: int) -> None:
    assemblies: dict[str, Assembly] = {}
    sections: list[Section] = []
    for output in outputs:
        every = _sections(output, stride)
        assemblies[output.url] = Assembly(every[-1], [section.span for section in every])
        sections += _missing(every)
    layout = _ready_to_load(client, layout, outputs)
    left = Counter(section.url for section in sections)

    def finished(task: Task, fault: str | None) -> Iterator[Task]:
        url = task.item.url if task.stage == "export" else task.item.last.url
        if fault:
            storage.remove(unfinished(url))
            raise RunError(
                f"{url}: was not given its name, since segyio does not read back what the store holds: "
                f"{fault}. Check the file system, and run the job again to write it anew."
            )
        left[url] -= 1
        if not left[url] and task.stage == "export":
            yield Task("assemble", assemble, assemblies[url])

    tasks = [Task("assemble", assemble, assembly) for url, assembly in assemblies.items() if not left[url]]
    tasks += [Task("export", write_section, section) for section in sections]
    execute(client, layout, tasks, {"export": len(sections), "assemble": len(assemblies)}, finished)


def _sections(output: OutputFile, stride: int) -> list[Section]:
    """Return the file's parts in groups, each large enough to be a part of an object on S3."""
    least = max(SECTION_BYTES // stride + 1, output.traces // MOST_SECTIONS + 1)
    groups: list[list[Part]] = []
    for part in output.parts:
        if not groups or part.first - groups[-1][0].first >= least:
            groups.append([])
        groups[-1].append(part)
    starts = [0, *(len(output.header) + stride * group[0].first for group in groups[1:])]
    spans = [range(*ends) for ends in itertools.pairwise([*starts, len(output.header) + stride * output.traces])]
    numbers = np.unique(np.linspace(0, len(output.parts) - 1, PROVED_PARTS).round().astype(int))
    proved = [output.parts[number].first for number in numbers if storage.is_local(output.url)]
    name = hashlib.sha256(output.header + str([PAGE_BYTES, starts, proved]).encode()).hexdigest()[:32]
    folder = f"{unfinished(output.url)}/{name}"
    return [
        Section(output.url, folder, number, b"" if number else output.header, tuple(group), spans[number], proved)
        for number, group in enumerate(groups)
    ]


def _missing(sections: list[Section]) -> list[Section]:
    """Return a file's sections that no earlier run has written. What one wrote of any other file is removed."""
    url = sections[0].url
    folder = sections[0].folder
    if s3.is_s3(url):
        _refuse_for_s3(url, [len(section.span) for section in sections])
    for other in {f"{unfinished(url)}/{name}" for name in storage.names_in(unfinished(url))} - {folder}:
        storage.remove(other)
    if storage.is_local(folder) and not storage.exists(f"{folder}/file"):
        storage.remove(folder)
        storage.write(f"{folder}/file")
    done = set(storage.names_in(folder))
    return [section for section in sections if not section.file_names <= done]


def _refuse_for_s3(url: str, sizes: list[int]) -> None:
    """Each section becomes a part of the object, and S3 would say what it cannot take only after all are written."""
    too_small = min(sizes[:-1], default=s3.SMALLEST_PART) < s3.SMALLEST_PART
    if len(sizes) > s3.MOST_PARTS or max(sizes) > s3.LARGEST_PART or too_small:
        raise UserError(
            f"{url}: {sum(sizes):,} bytes in {len(sizes):,} parts of up to {max(sizes):,} are beyond S3's limits "
            f"of {s3.MOST_PARTS:,} parts of 5 MiB to 5 GiB. Write several files, with `sort: offset` or `sort: tile`."
        )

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
from seisreg.flow.export.places import index_order
from seisreg.flow.export.proof import WrittenPart, disagreement, first_altered
from seisreg.flow.export.sections import PAGE_BYTES, ByteRange, Section, write_seams, write_section
from seisreg.flow.export.text import words_in_use
from seisreg.flow.export.words import Choice
from seisreg.formats import s3, storage
from seisreg.formats.segy.write import trace_bytes
from seisreg.store.result import Result

SECTION_BYTES = 6 << 20  # a little more than S3's smallest part
MOST_SECTIONS = 9000  # and somewhat fewer than its most
PROVED_PARTS = 4  # whose ends are read back
COMPARED_BYTES = 1 << 30  # files that a run finds finished are read again up to this size, which takes seconds


@dataclass(frozen=True)
class Assembly:
    url: str
    folder: str
    spans: list[ByteRange]  # of the sections
    proved: list[Part]

    def __str__(self) -> str:
        return self.url


@dataclass(frozen=True)
class Exported:
    url: str
    traces: int
    is_new: bool  # or else it was there, and has been kept


def export(client: Client, result: Result, url: str, overwrite: bool) -> list[Exported]:
    """Return the result's files, after writing those that are missing or out of date."""
    Choice.of(result).check(words_in_use(Choice.of(result)))
    written = []
    for number, file in enumerate(vintage_files(url, result.record.vintages)):
        vintage = replace(result, vintage=number)
        written += write_files(client, Choice.of(vintage), output_files(client, vintage, file), overwrite)
    return written


def write_files(client: Client, choice: Choice, outputs: list[OutputFile], overwrite: bool) -> list[Exported]:
    """Return what `export` does, for any files of traces with the time axis and the key of the choice's result.

    With `overwrite` all are written, since only reading a file to its end would show that it is sound.
    """
    stride = trace_bytes(choice.result.axis)
    ours = {output.url for output in outputs if check_destination(output.url, choice.result.record.key, overwrite)}
    kept = {output.url for output in outputs if not overwrite and output.url in ours and _is_whole(output, stride)}
    if kept and sum(output.traces for output in outputs) * stride <= COMPARED_BYTES:
        _refuse_altered(client, choice, [output for output in outputs if output.url in kept])
    if due := [output for output in outputs if output.url not in kept]:
        _write(client, choice, due, stride)
    for output in outputs:
        _tidy(output.url)
    return [Exported(output.url, output.traces, output.url not in kept) for output in outputs]


def _is_whole(output: OutputFile, stride: int) -> bool:
    right_size = storage.size(output.url) == len(output.header) + output.traces * stride
    return right_size and storage.read(output.url, 0, len(output.header)) == output.header


def _refuse_altered(client: Client, choice: Choice, outputs: list[OutputFile]) -> None:
    """Damage cannot be told from someone's edit, so neither is overwritten unasked."""
    choice = _ready_to_load(client, choice, outputs)
    places = [WrittenPart(output.url, len(output.header), part) for output in outputs for part in output.parts]
    for place, trace in zip(places, each(client, "verify", first_altered, choice, places), strict=True):
        if trace:
            for output in outputs:
                _tidy(output.url)
            raise UserError(
                f"{place.url}: is damaged, edited or by another release: trace {trace} is not as the result gives it. "
                "Write it again with --overwrite, which keeps the result."
            )


def _ready_to_load(client: Client, choice: Choice, outputs: list[OutputFile]) -> Choice:
    """Return the choice with the words that it carries, once the lists of these files are indexed."""
    for output in outputs:
        for places in output.lists:
            index_order(client, places.store, places.traces, places.scratch)
    return choice.with_recorded(client, f"{unfinished(outputs[0].url)}/carried")


def _tidy(url: str) -> None:
    if s3.is_s3(url):
        s3.abort_uploads(url, unfinished(url))
    storage.remove(unfinished(url))


def _write(client: Client, choice: Choice, outputs: list[OutputFile], stride: int) -> None:
    assemblies: dict[str, Assembly] = {}
    sections: list[Section] = []
    for output in outputs:
        assemblies[output.url], missing = _begin(output, stride)
        sections += missing
    choice = _ready_to_load(client, choice, outputs)
    left = Counter(section.url for section in sections)

    def finished(task: Task, fault: str | None) -> Iterator[Task]:
        if fault:
            storage.remove(unfinished(task.item.url))
            raise RunError(
                f"{task.item.url}: was not given its name, since segyio does not read back what the store holds: "
                f"{fault}. Check the file system, and run the job again to write it anew."
            )
        left[task.item.url] -= 1
        if not left[task.item.url] and task.stage == "export":
            yield Task("assemble", _assemble, assemblies[task.item.url])

    tasks = [Task("assemble", _assemble, assembly) for url, assembly in assemblies.items() if not left[url]]
    tasks += [Task("export", write_section, section) for section in sections]
    execute(client, choice, tasks, {"export": len(sections), "assemble": len(assemblies)}, finished)


def _begin(output: OutputFile, stride: int) -> tuple[Assembly, list[Section]]:
    """Return how the file is joined, and its missing sections. What an earlier run wrote of this very file is kept."""
    least = max(SECTION_BYTES // stride + 1, output.traces // MOST_SECTIONS + 1)
    groups: list[list[Part]] = []
    for part in output.parts:
        if not groups or part.first - groups[-1][0].first >= least:
            groups.append([])
        groups[-1].append(part)
    starts = [0, *(len(output.header) + stride * group[0].first for group in groups[1:])]
    spans = [ByteRange(*ends) for ends in itertools.pairwise([*starts, len(output.header) + stride * output.traces])]
    if s3.is_s3(output.url):
        _refuse_for_s3(output.url, spans)
    name = hashlib.sha256(output.header + str([PAGE_BYTES, *starts]).encode()).hexdigest()[:32]
    for other in set(storage.names_in(unfinished(output.url))) - {name}:
        storage.remove(f"{unfinished(output.url)}/{other}")
    folder = f"{unfinished(output.url)}/{name}"
    if storage.is_local(folder) and not storage.exists(f"{folder}/file"):
        storage.remove(folder)
        storage.write(f"{folder}/file")
    done = set(storage.names_in(folder))
    missing = [
        Section(output.url, folder, number, b"" if number else output.header, tuple(group), spans[number])
        for number, group in enumerate(groups)
        if str(number) not in done
    ]
    proved = np.unique(np.linspace(0, len(output.parts) - 1, PROVED_PARTS).round().astype(int))
    return Assembly(output.url, folder, spans, [output.parts[number] for number in proved.tolist()]), missing


def _refuse_for_s3(url: str, spans: list[ByteRange]) -> None:
    """Each section becomes a part of the object, and S3 would say what it cannot take only after all are written."""
    sizes = [span.stop - span.start for span in spans]
    too_small = min(sizes[:-1], default=s3.SMALLEST_PART) < s3.SMALLEST_PART
    if len(sizes) > s3.MOST_PARTS or max(sizes) > s3.LARGEST_PART or too_small:
        raise UserError(
            f"{url}: {spans[-1].stop:,} bytes in {len(sizes):,} parts of up to {max(sizes):,} are beyond S3's limits "
            f"of {s3.MOST_PARTS:,} parts of 5 MiB to 5 GiB. Write several files, with `sort: offset` or `sort: tile`."
        )


def _assemble(choice: Choice, assembly: Assembly) -> str | None:
    """Return what is wrong with the file, which then does not get its name."""
    url = assembly.url
    file = f"{assembly.folder}/file"
    if not storage.is_local(url):
        join = s3.join if s3.is_s3(url) else storage.join
        join(url, [f"{assembly.folder}/{number}" for number in range(len(assembly.spans))])
    elif storage.exists(file) or not storage.exists(url):  # else this task is being repeated
        write_seams(assembly.folder, assembly.spans)
        if fault := disagreement(file, choice, assembly.proved):
            return fault
        storage.rename(file, url)
    return None

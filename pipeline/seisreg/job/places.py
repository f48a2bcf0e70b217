"""The one check before anything is written: no output may replace an input, the job file or another output."""

from __future__ import annotations

import functools
import hashlib
import os
import re
from collections.abc import Callable, Sequence

from seisreg.errors import UserError
from seisreg.formats import storage
from seisreg.formats.identity import InputFile, identify
from seisreg.job.cluster import Certificates
from seisreg.job.load import job_file
from seisreg.job.schema import Job

# The path of an input, or all that a store knows of one, which holds wherever the file is now.
Guarded = Sequence[str | InputFile]


def refuse_for_job(job: Job, url: str) -> None:
    """Refuse a further output, such as a report, that would clash with a job's inputs or its own outputs."""
    patterns = [url for source in job.input.sources for url in (*source.files, *source.sps)]
    patterns += job.target.positions if job.target.kind == "traces" else ()
    refuse_overlap([file for pattern in patterns for file in storage.matching(pattern)] + side_inputs(job), [url])
    for output in filter(None, [job.output.zarr, job.output.segy, job.output.survey]):
        refuse_overlap([], [output, url])


def side_inputs(job: Job) -> list[str]:
    """Return the files that a job reads, other than traces and positions."""
    tls = job.cluster.tls
    certificates = [tls.ca, tls.cert, tls.key] if isinstance(tls, Certificates) else []
    named = [job_file(job), job.velocity, job.live.outline, job.grid.line_table, *certificates]
    return [url for url in named if url and storage.exists(url)]


def refuse_overlap(inputs: Guarded, outputs: Sequence[str]) -> None:
    """Refuse an output that is, holds or lies in an input or another output, under whatever name."""
    real = _real_paths()
    taken = {real(url): f"the input {url}" for url in inputs if isinstance(url, str)}
    for output in outputs:
        place = real(output)
        clashes = (what for other, what in taken.items() if _within(place, other) or _within(other, place))
        if what := next(clashes, None):
            raise _refusal(output, what)
        taken[place] = f"the output {output}"
    _refuse_same_content(inputs, outputs)


def refuse_numbered(inputs: Sequence[str], url: str) -> None:
    """Refuse a name whose class files, STEM-001.EXT and so on, would include an input."""
    stem, ending = os.path.splitext(url)
    numbers = (re.search(rf"-\d{{3,}}{re.escape(ending)}$", name) for name in inputs)
    names = set(storage.names_in(storage.split(url)[0]))
    files = {stem + number[0] for number in numbers if number}
    refuse_overlap(inputs, sorted(file for file in files if storage.split(file)[1] in names))


def _refusal(output: str, what: str) -> UserError:
    return UserError(f"{output}: writing here would replace or change {what}. Name another output.")


def _within(inner: str, outer: str) -> bool:
    return inner == outer or inner.startswith(f"{outer}/")


def _real_paths() -> Callable[[str], str]:
    """Return a function that follows links. It looks at each folder once, since there may be thousands of files."""
    real_folder = functools.cache(os.path.realpath)

    def real(url: str) -> str:
        if not storage.is_local(url):
            return url
        folder, name = os.path.split(url)
        path = os.path.realpath(url) if os.path.islink(url) else os.path.join(real_folder(folder), name)
        return path.replace(os.path.sep, "/")

    return real


def _refuse_same_content(inputs: Guarded, outputs: Sequence[str]) -> None:
    """Refuse an input under another name: by a move, a hard link, its case, or a second address."""
    entries = zip(outputs, map(storage.find, outputs), strict=True)
    sizes = {url: entry.size for url, entry in entries if entry and not entry.is_folder}
    if not sizes:
        return
    known = [file for file in inputs if isinstance(file, InputFile)]
    paths = {url for url in inputs if isinstance(url, str)}
    unknown = sorted(paths - {file.url for file in known})
    for url, entry in zip(unknown, storage.for_each(storage.find, unknown), strict=True):
        if entry and not entry.is_folder and entry.size in sizes.values():
            known += identify([url])
    for output, size in sizes.items():
        if alike := [file for file in known if file.size == size]:
            head = hashlib.sha256(storage.read(output, 0, min(size, storage.STAMPED_BYTES))).hexdigest()
            for file in alike:
                # A mere copy may go, as long as the job has the input itself at hand.
                if file.head == head and (file.url not in paths or _may_be_one_file(file.url, output)):
                    raise _refusal(output, f"the input {storage.split(file.url)[1]}")


def _may_be_one_file(first: str, second: str) -> bool:
    if storage.is_local(first) and storage.is_local(second):
        return os.path.samefile(first, second)
    return not storage.is_local(first) and not storage.is_local(second)

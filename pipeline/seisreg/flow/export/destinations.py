"""The files that go by one output's name: which of them a job may replace, and which it must not leave behind."""

from __future__ import annotations

import logging
import os
import re
from collections.abc import Sequence

import numpy as np

from seisreg.errors import UserError
from seisreg.flow.export.ordering import SORTING_CODES
from seisreg.formats import storage
from seisreg.formats.identity import job_key_of
from seisreg.formats.segy.words import BINARY_WORDS, FILE_HEADER_BYTES, TEXT_BYTES, view
from seisreg.job.places import Guarded, refuse_overlap

log = logging.getLogger(__name__)
_CLASS_NUMBER = r"-\d{3,}"


def vintage_files(url: str, vintages: Sequence[str]) -> list[str]:
    """Return NAME-base.sgy and so on; without vintages, the file itself."""
    stem, ending = os.path.splitext(url)
    return [f"{stem}-{name}{ending}" for name in vintages] or [url]


def check_destination(url: str, key: str, overwrite: bool) -> bool:
    """Return whether the job's own file is there. Refuse a place that the job may not write to."""
    if not storage.exists(url):
        return False
    if storage.is_folder(url):
        raise UserError(f"{url}: is a folder. Name a file for the SEG-Y output.")
    ours = job_key_of(url) == key
    if not ours and not overwrite:
        raise UserError(f"{url}: exists and is not this job's result. Name another, or replace it with --overwrite.")
    return ours


def check_destinations(
    url: str, sort: str, key: str, overwrite: bool, inputs: Guarded, vintages: Sequence[str] = ()
) -> bool:
    """Return whether all files of an export are there, and refuse any that it may not replace or leave behind."""
    files = vintage_files(url, vintages)
    if sort != "cmp":  # how many classes there are is not known yet
        files = [numbered for file in files for numbered in _suffixed(file, _CLASS_NUMBER)]
    refuse_overlap(inputs, files)
    ours = [check_destination(file, key, overwrite) for file in files]
    for file in _earlier_files(url, files, inputs):
        check_destination(file, key, overwrite)
    return sort == "cmp" and all(ours)


def remove_leftovers(url: str, files: Sequence[str], inputs: Guarded) -> None:
    """Remove what earlier exports to this name wrote beside `files`. `check_destinations` has allowed it."""
    if leftovers := _earlier_files(url, files, inputs):
        for file in leftovers:
            storage.remove(file)
        others = f" and {len(leftovers) - 1} more" if len(leftovers) > 1 else ""
        log.info("Removed %s%s, which an earlier export to this name had written", leftovers[0], others)


def _earlier_files(url: str, but: Sequence[str], inputs: Guarded) -> list[str]:
    """Return the files that an export to this name wrote, in any sort. None, if the job reads one of them."""
    found = [file for file in _suffixed(url, "(-.+)?") if file not in but and _was_exported_as(file, url)]
    try:
        refuse_overlap(inputs, found)
    except UserError:
        return []
    return found


def _suffixed(url: str, suffix: str) -> list[str]:
    """Return the files beside this one whose names have this pattern before their ending."""
    folder, name = storage.split(url)
    stem, ending = os.path.splitext(name)
    pattern = re.compile(re.escape(stem) + suffix + re.escape(ending))
    try:
        return [f"{folder}/{name}" for name in storage.names_in(folder) if pattern.fullmatch(name)]
    except PermissionError:  # a key may be allowed to write objects and not to list them
        return []


def _was_exported_as(file: str, url: str) -> bool:
    """Return whether the file's own headers account for all that its name adds to that of the output."""
    if storage.is_folder(file) or storage.size(file) < FILE_HEADER_BYTES or not job_key_of(file):
        return False
    header = storage.read(file, 0, FILE_HEADER_BYTES)
    suffix = os.path.splitext(file)[0].removeprefix(os.path.splitext(url)[0])
    if view(np.frombuffer(header, np.uint8)[None], BINARY_WORDS)["sorting"][0] == SORTING_CODES["offset"]:
        suffix, numbers = re.subn(f"{_CLASS_NUMBER}$", "", suffix)
        if not numbers:
            return False
    return not suffix or f"THIS IS THE VINTAGE {suffix[1:]}." in header[:TEXT_BYTES].decode("cp037")

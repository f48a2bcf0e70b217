"""Files known by what they hold, so that moving, copying or touching one changes nothing."""

from __future__ import annotations

import hashlib
import re
from collections import defaultdict, deque
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

from seisreg.formats import storage

WHOLE_BYTES = 1 << 27  # of all files together: so much is read at every command, in under a second
SIGNED_BYTES = 160  # the first two lines of a text header; later ones may quote the header of another job's output
_SIGNATURE = re.compile(r"C 1 .*SEISREG.*C 2 JOB KEY (\w+)")


@dataclass(frozen=True)
class InputFile:
    url: str
    size: int
    version: str  # changes when the file is written, touched or copied
    head: str  # a digest of its first bytes
    digest: str  # which keys are made of: of all its bytes, or of a large file's size, head and first version
    checksum: str | None = None  # of all the bytes of a large file, once the workers have read them
    touched: bool = False  # its version is new, so that `digest` holds only if `checksum` still does


def identify(urls: Sequence[str], known: Iterable[InputFile] = ()) -> list[InputFile]:
    """Return what each file is. A large one with the size and head of a `known` one keeps that one's digest."""
    entries = storage.for_each(storage.entry, urls)
    read_whole = sum(entry.size for entry in entries) <= WHOLE_BYTES
    entry_of = dict(zip(urls, entries, strict=True))

    def examine(url: str) -> InputFile:
        entry = entry_of[url]
        content = storage.read(url, 0, entry.size if read_whole else min(entry.size, storage.STAMPED_BYTES))
        head = hashlib.sha256(content[: storage.STAMPED_BYTES]).hexdigest()
        if not read_whole:
            return InputFile(url, entry.size, entry.version, head, f"{entry.size}:{entry.version}:{head}")
        digest = hashlib.sha256(content).hexdigest()
        return InputFile(url, entry.size, entry.version, head, digest, digest)

    files = storage.for_each(examine, urls)
    return files if read_whole else _recognized(files, known)


def _recognized(files: list[InputFile], known: Iterable[InputFile]) -> list[InputFile]:
    alike = defaultdict[tuple[int, str], deque[InputFile]](deque)
    for file in known:
        alike[file.size, file.head].append(file)
    found = []
    for file in files:
        candidates = alike[file.size, file.head]
        earlier = candidates.popleft() if candidates else None
        if earlier and earlier.checksum and earlier.checksum != earlier.digest:
            touched = file.version != earlier.version
            file = replace(file, digest=earlier.digest, checksum=earlier.checksum, touched=touched)
        found.append(file)
    return found


def job_key_of(url: str) -> str | None:
    """Return the key in the text header of a SEG-Y file that seisreg wrote, and None for any other file."""
    start = storage.read(url, 0, min(storage.size(url), SIGNED_BYTES))
    signed = _SIGNATURE.match(start.decode("cp037"))
    return signed[1] if signed else None

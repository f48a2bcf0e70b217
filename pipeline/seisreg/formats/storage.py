"""Bytes at a path or a URL. Credentials come from each process's environment, never from the address."""

from __future__ import annotations

import contextlib
import hashlib
import os
import uuid
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import fsspec

from seisreg.errors import UserError


def is_local(url: str) -> bool:
    return "://" not in url


def resolve(url: str, folder: str) -> str:
    """An absolute address; a relative one starts at `folder`."""
    url = url.removeprefix("file://")
    if not is_local(url):
        return url.rstrip("/")
    return os.path.abspath(os.path.join(folder, os.path.expanduser(url)))


def filesystem(url: str) -> Any:
    try:
        return fsspec.filesystem("file" if is_local(url) else url.split("://")[0], use_listings_cache=False)
    except (ImportError, ValueError) as error:
        raise UserError(f"{url}: {error}. For s3://, install seisreg[s3].") from None


def exists(url: str) -> bool:
    return bool(filesystem(url).exists(url))


def size(url: str) -> int:
    return int(filesystem(url).size(url))


def names_in(url: str) -> list[str]:
    """What a folder holds; nothing, if there is no such folder."""
    try:
        entries = filesystem(url).ls(url, detail=False)
    except FileNotFoundError:
        return []
    return sorted(entry.rstrip("/").rsplit("/", 1)[-1] for entry in entries)


def read(url: str, start: int | None = None, stop: int | None = None) -> bytes:
    return bytes(filesystem(url).cat_file(url, start, stop))


def read_into(buffer: memoryview, url: str, starts: Sequence[int], lengths: Sequence[int]) -> None:
    """Fill a buffer with ranges of a file, one after another."""
    filled = 0
    if is_local(url):
        with open(url, "rb", buffering=0) as file:
            for start, length in zip(starts, lengths, strict=True):
                file.seek(start)
                filled += file.readinto(buffer[filled : filled + length])
    else:
        stops = [start + length for start, length in zip(starts, lengths, strict=True)]
        for part in filesystem(url).cat_ranges([url] * len(starts), list(starts), stops, on_error="raise"):
            buffer[filled : filled + len(part)] = part
            filled += len(part)
    if filled != len(buffer):
        raise OSError(f"{url} is shorter than it was when the job started")


def write(url: str, data: bytes | memoryview) -> None:
    """The file appears whole or not at all."""
    if not is_local(url):
        filesystem(url).pipe_file(url, bytes(data))
        return
    path = Path(url)
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{path.name}.{uuid.uuid4().hex}.partial")
    try:
        partial.write_bytes(data)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def remove(url: str) -> None:
    with contextlib.suppress(FileNotFoundError):
        filesystem(url).rm(url, recursive=True)


def stamp(url: str) -> str:
    """Changes when the file does, without reading all of it."""
    info = filesystem(url).info(os.path.realpath(url) if is_local(url) else url)
    version = info.get("ETag") or info.get("mtime") or info.get("LastModified")
    return f"{info['size']}:{version}:{hashlib.sha256(read(url, 0, min(info['size'], 1 << 16))).hexdigest()}"

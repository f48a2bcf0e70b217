"""Deleting objects by their exact names.

fsspec's `rm` takes every name for a pattern, so that `line[1]` removes `line1`, and it drops what S3 says of each key.
"""

from __future__ import annotations

import contextlib
import errno
from concurrent.futures import ThreadPoolExecutor
from typing import Any

KEYS_A_REQUEST = 1000  # S3's limit
DELETIONS_AT_ONCE = 16


def remove_tree(files: Any, url: str, is_s3: bool) -> None:
    """Remove an object, or all under a name. What cannot be removed is an error."""
    found = files.find(url)
    if is_s3:
        _delete_keys(files, url, found)
        return
    with ThreadPoolExecutor(DELETIONS_AT_ONCE) as pool:
        list(pool.map(lambda name: _delete(files.rm_file, name), found))
    if _is_folder(files, url):
        _remove_folder(files, url)


def _delete_keys(files: Any, url: str, names: list[str]) -> None:
    for first in range(0, len(names), KEYS_A_REQUEST):
        keys = [{"Key": name.split("/", 1)[1]} for name in names[first : first + KEYS_A_REQUEST]]
        answer = files.call_s3("delete_objects", Bucket=url.split("/")[2], Delete={"Objects": keys, "Quiet": True})
        for fault in answer.get("Errors", []):
            if (code := fault.get("Code")) != "NoSuchKey":
                said = f"{fault.get('Key')} was not deleted ({code}: {fault.get('Message')})"
                raise PermissionError(errno.EACCES, said, url) if code == "AccessDenied" else OSError(said)


def _delete(call: Any, name: str) -> None:
    with contextlib.suppress(FileNotFoundError):  # another process was first
        call(name)


def _is_folder(files: Any, name: str) -> bool:
    try:
        return bool(files.info(name)["type"] == "directory")
    except FileNotFoundError:
        return False


def _remove_folder(files: Any, folder: str) -> None:
    """Remove a folder that outlasts its files: a real directory, or an empty object that stands for one."""
    with contextlib.suppress(FileNotFoundError):
        own = files.info(folder)["name"].strip("/")
        for inner in files.ls(folder, detail=True):
            if inner["type"] == "directory" and inner["name"].strip("/") != own:
                _remove_folder(files, inner["name"].rstrip("/"))
    # Google's library has `rmdir` for a directory; Azure's passes over that, and deletes one as it does a file.
    for call, name in (files.rmdir, folder), (files.rm_file, folder), (files.rm_file, f"{folder}/"):
        _delete(call, name)
        if not _is_folder(files, folder):
            return
    raise OSError(f"the folder {folder} stays after its removal")

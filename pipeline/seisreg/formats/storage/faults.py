"""Which failures of storage are answers, and which are tried again."""

from __future__ import annotations

import errno
import functools
import re
import time
from collections.abc import Callable
from typing import Concatenate, ParamSpec, TypeVar

from seisreg.errors import Outage, UserError

Arguments = ParamSpec("Arguments")
Answer = TypeVar("Answer")

PAUSES = (0.1, 0.5, 2.0)  # seconds between tries: a stale handle heals at once, and a dropped link may take a moment
# What a file system in good health says of a wrong path or a full disk.
_ANSWERS = (FileNotFoundError, NotADirectoryError, IsADirectoryError, FileExistsError, PermissionError)
_LASTING = {errno.ENOSPC, errno.EDQUOT, errno.EROFS, errno.ENAMETOOLONG, errno.ELOOP, errno.EFBIG}


def outage(url: str, error: BaseException) -> Outage:
    cause = getattr(error, "strerror", None) or str(error) or type(error).__name__
    return Outage(f"{url}: the storage does not answer ({cause}). When it is back, run the job again to resume.")


def status_of(error: Exception) -> int | None:
    return getattr(error, "status_code", None) or getattr(error, "code", None)


def is_forbidden(error: Exception) -> bool:
    """Return whether this is Google's 403, which gcsfs gives as a bare OSError, and not its call to slow down."""
    return (
        type(error) is OSError and str(error).startswith("Forbidden") and not re.search("(?i)rate ?limit", str(error))
    )


def _answer_in(url: str, error: Exception) -> OSError | None:
    """Return Python's own error for a missing bucket or right, where a library passes on only the status."""
    said = " ".join(str(error).split())[:300]
    if status_of(error) in (401, 403) or is_forbidden(error):
        return PermissionError(errno.EACCES, said, url)
    return FileNotFoundError(errno.ENOENT, said, url) if status_of(error) == 404 else None


def persistent(
    operation: Callable[Concatenate[str, Arguments], Answer],
) -> Callable[Concatenate[str, Arguments], Answer]:
    """Return an operation on an address that is repeated until it gets an answer or is given up.

    It must be safe to repeat.
    """

    @functools.wraps(operation)
    def repeated(url: str, /, *arguments: Arguments.args, **options: Arguments.kwargs) -> Answer:
        pauses = iter(PAUSES)
        while True:
            try:
                return operation(url, *arguments, **options)
            except (*_ANSWERS, UserError, Outage, MemoryError):
                raise
            except Exception as error:  # each cloud's library has errors of its own
                if "://" not in url and not isinstance(error, OSError):
                    raise
                if getattr(error, "errno", None) in _LASTING:
                    raise
                if answer := _answer_in(url, error):
                    raise answer from error
                if (pause := next(pauses, None)) is None:
                    raise outage(url, error) from error
                time.sleep(pause)

    return repeated

"""What seems wrong with an input. Evidence resolves it, or a key of the job does, or it stops the job."""

from __future__ import annotations

import logging
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import ParamSpec

from seisreg.errors import UserError

log = logging.getLogger(__name__)
MOST_LISTED = 20  # of a job; a survey of many files may have a doubt for each
Arguments = ParamSpec("Arguments")


@dataclass(frozen=True)
class Doubt:
    text: str  # the file, the cause, what was done about it, and the setting that decides it
    stops: bool = False  # a job, since the evidence leaves it open; `scan` only reports it


def doubts_of(
    check: Callable[Arguments, str | None], *arguments: Arguments.args, **options: Arguments.kwargs
) -> list[Doubt]:
    """Return the warning that a check returns, or the refusal that it raises, so that `scan` can list them all."""
    try:
        warning = check(*arguments, **options)
    except UserError as error:
        return [Doubt(str(error), stops=True)]
    return [Doubt(warning)] if warning else []


def resolved(doubts: Iterable[Doubt]) -> list[str]:
    """Return the texts of these doubts, or raise the first that stops a job."""
    texts = []
    for doubt in doubts:
        if doubt.stops:
            raise UserError(doubt.text)
        texts.append(doubt.text)
    if len(texts) > MOST_LISTED:
        return [*texts[:MOST_LISTED], f"{len(texts) - MOST_LISTED} more doubts; `seisreg scan` lists them all."]
    return texts


def warn_of(texts: Iterable[str]) -> None:
    for text in texts:
        log.warning("%s", text)


def name_of(urls: Sequence[str]) -> str:
    """Return what a message calls a survey of these files."""
    return urls[0] if len(urls) == 1 else f"{urls[0]} and the other files"

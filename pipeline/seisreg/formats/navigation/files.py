"""A set of geometry files, each known by its content."""

from __future__ import annotations

import functools

from seisreg.errors import UserError
from seisreg.formats import storage
from seisreg.formats.navigation.p190 import looks_like_p190, read_p190
from seisreg.formats.navigation.spreads import Spreads
from seisreg.formats.navigation.sps import looks_like_sps, read_sps
from seisreg.formats.text import peek


def looks_like_navigation(head: str) -> bool:
    return looks_like_p190(head) or looks_like_sps(head)


def is_marine(urls: tuple[str, ...]) -> bool:
    """Whether they are P1/90, and not SPS."""
    marine = [url for url in urls if looks_like_p190(peek(url) or "")]
    if marine and len(marine) < len(urls):
        other = next(url for url in urls if url not in marine)
        raise UserError(f"{other}: is not P1/90, as {marine[0]} is. Name SPS files or P1/90 files, not both.")
    return bool(marine)


def read_navigation(urls: tuple[str, ...], unit: str) -> Spreads:
    """In the survey's `unit`."""
    return read_p190(urls, unit)[0] if is_marine(urls) else read_sps(urls, unit)


def cached_navigation(urls: tuple[str, ...], unit: str) -> Spreads:
    """Read once in each process, for as long as the files stay the same."""
    return _cached(urls, unit, tuple(map(storage.stamp, urls)))


@functools.lru_cache(maxsize=1)
def _cached(urls: tuple[str, ...], unit: str, _: tuple[str, ...]) -> Spreads:
    return read_navigation(urls, unit)

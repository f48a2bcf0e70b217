"""Files that give each trace's bin centre and no source or receiver: stacks, and gathers after binning."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from seisreg.arrays import Array
from seisreg.formats import storage
from seisreg.formats.segy.guess import likely_coordinates
from seisreg.formats.segy.layout import Layout
from seisreg.formats.segy.read import Records
from seisreg.formats.segy.words import BINARY_WORDS, FILE_HEADER_BYTES, STACKED, view
from seisreg.geometry.line import is_narrow

LEAST_PLACED = 0.5  # of the probed traces; the rest may be padding


def with_centres(layout: Layout, probes: Records) -> Layout:
    """Return the layout with the words of its bin centres, if those are what places its traces."""
    words = _centre_words(probes)
    if not words:
        return layout
    if _is_labelled_stacked(layout) and "offset" not in layout.options.words:
        # A stack may keep the offset of its gather's first trace, or their mean.
        layout = replace(layout, ignored=layout.ignored | {"offset"})
    options = layout.options
    if options.from_offsets:
        options = options.model_copy(update={"geometry": None, "gather_spacing": None})
    return replace(layout, options=options, centre_words=words)


def _centre_words(probes: Records) -> tuple[str, ...]:
    options = probes.layout.options
    if options.geometry == "shot_offsets" or not len(probes.raw):
        return ()
    centres = probes.coordinates("cdp_x", "cdp_y")
    has_centres = centres.any(axis=1).mean() > LEAST_PLACED
    if options.geometry == "offsets":  # a 2D line is laid out by its CDP numbers
        return ("cdp_x", "cdp_y") if has_centres and _is_volume(probes) else ()
    ends = probes.positions()
    if ends.receiver.any():
        return ()
    if not ends.source.any():
        # Some vendors have the source and the receiver at the bytes of the bin centre and its numbers.
        is_prestack = probes.word("offset").any() or len(np.unique(centres, axis=0)) < len(centres)
        return ("cdp_x", "cdp_y") if has_centres and not (is_prestack and likely_coordinates(probes)) else ()
    # Before revision 1 gave them bytes of their own, stacks had their bin centres in the source's.
    is_stack = not probes.word("offset").any() or _is_labelled_stacked(probes.layout)
    one_a_place = len(np.unique(ends.source, axis=0)) == len(ends) > 1
    return ("sx", "sy") if is_stack and one_a_place else ()


def _is_volume(probes: Records) -> bool:
    numbers, centres = np.hsplit(probes.lines(), 2)
    if numbers.any():
        return numbers_a_volume(numbers)
    return len(centres) > 2 and not is_narrow(centres[centres.any(axis=1)])


def numbers_a_volume(numbers: Array) -> bool:
    """Return whether these (inline, crossline) pairs cover an area. Along a 2D line, one follows from the other."""
    if len(numbers) < 3 or not np.ptp(numbers, axis=0).all():
        return False
    return not is_narrow(numbers / numbers.std(axis=0))


def _is_labelled_stacked(layout: Layout) -> bool:
    if layout.kind != "segy":
        return False
    header = np.frombuffer(storage.read(layout.url, layout.label, layout.label + FILE_HEADER_BYTES), np.uint8)
    return bool(view(header[None], BINARY_WORDS, layout.order)["sorting"][0] == STACKED)

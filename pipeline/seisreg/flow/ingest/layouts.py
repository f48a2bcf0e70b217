"""The files of a survey, each with its layout, and how their traces find their stations in SPS or P1/90 files."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace

from seisreg.cluster.progress import progress
from seisreg.errors import UserError
from seisreg.flow.ingest.wild import with_bias_removed
from seisreg.formats import storage
from seisreg.formats.doubt import Doubt
from seisreg.formats.navigation.files import P190Set, open_navigation
from seisreg.formats.segy.forms import refuse_other_form
from seisreg.formats.segy.guess import with_centres
from seisreg.formats.segy.layout import Layout
from seisreg.formats.segy.optional import open_file, probe
from seisreg.formats.segy.options import remedy
from seisreg.formats.text import find_files
from seisreg.job.input import Input, Source

TEST_USE = 2  # of the word `data_use`


def read_layouts(settings: Source) -> list[Layout]:
    sps = tuple(find_files(settings.sps))
    urls = find_files(settings.files)
    with progress({"open": len(urls)}) as advance:

        def opened(url: str) -> Layout:
            layout = open_file(url, settings)
            if not layout.runs:
                refuse_other_form(layout, layout.sample_order, settings)
            layout = with_bias_removed(layout)
            advance("open")
            return layout if sps else with_centres(layout, probe(layout))

        layouts = storage.for_each(opened, urls)
    _refuse_other_units(layouts, usual_file(layouts, lambda layout: layout.unit))
    # Tests are told from production only where there is production: some writers label everything a test.
    if all((probe(layout).word("data_use") == TEST_USE).all() for layout in layouts):
        layouts = [replace(layout, ignored=layout.ignored | {"data_use"}) for layout in layouts]
    return _navigated(layouts, sps) if sps else layouts


def _refuse_other_units(layouts: Sequence[Layout], common: Layout) -> None:
    if odd := next((layout for layout in layouts if layout.unit != common.unit), None):
        raise UserError(
            f"{odd.url}: its lengths are in {odd.unit}, and those of {common.url} in {common.unit}. "
            f"Convert it, or if a header is wrong set {remedy('unit', common.unit)}."
        )


def usual_file(layouts: Sequence[Layout], quality: Callable[[Layout], object]) -> Layout:
    """Return the first file with the quality that most traces have."""
    traces = Counter[object]()
    for layout in layouts:
        traces[quality(layout)] += layout.traces
    most = traces.most_common(1)[0][0]
    return next(layout for layout in layouts if quality(layout) == most)


def _navigated(layouts: list[Layout], urls: tuple[str, ...]) -> list[Layout]:
    navigation = open_navigation(urls, layouts[0].unit)
    layouts = [replace(layout, sps=urls, navigation=navigation) for layout in layouts]
    if isinstance(navigation, P190Set):
        layouts = [replace(layout, sail_line=_sail_line(layout, navigation)) for layout in layouts]
        layouts = [replace(layout, shot_word=_shot_word(layout, navigation)) for layout in layouts]
    return [replace(layouts[0], doubts=(*layouts[0].doubts, *map(Doubt, navigation.doubts))), *layouts[1:]]


def _sail_line(layout: Layout, navigation: P190Set) -> int:
    """Return the P1/90 line that the file's name or text header names, where lines share shot numbers."""
    if not navigation.sail_lines:
        return 0
    for text in (storage.split(layout.url)[1], "\n".join(layout.text)):
        named = [
            number
            for number, name in enumerate(navigation.sail_lines)
            if name and re.search(rf"(?<![a-z\d]){re.escape(name)}(?![a-z\d])", text, re.IGNORECASE)
        ]
        if len(named) == 1:
            return named[0]
    raise UserError(
        f"{layout.url}: the P1/90 lines {', '.join(navigation.sail_lines[:4])} repeat the same shot numbers, and this "
        "file names none of them, or several. Put the name of its line in the name of the file."
    )


def _shot_word(layout: Layout, navigation: P190Set) -> str:
    """Return the word that holds P1/90's shot numbers: the source point or the field record."""
    if "record" in layout.options.words:
        return "record"
    probes = probe(layout)

    def matches(name: str) -> int:
        return navigation.count_known(probes.word(name), layout.sail_line)

    return "source_point" if matches("source_point") >= max(matches("record"), 1) else "record"


def read_surveys(settings: Input) -> list[list[Layout]]:
    """Return the layouts of each survey's files."""
    surveys = [read_layouts(source) for source in settings.sources]
    owners: dict[str, str] = {}
    for name, layouts in zip(settings.surveys, surveys, strict=False):
        _refuse_other_units(layouts, surveys[0][0])
        for layout in layouts:
            if owners.setdefault(layout.url, name) != name:
                raise UserError(f"{layout.url}: is in both {owners[layout.url]} and {name}. Leave it out of one.")
    return surveys

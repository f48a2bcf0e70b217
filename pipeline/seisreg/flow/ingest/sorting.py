"""From SEG-Y to the survey store: a sort by tile, out of core, in four parallel steps.

scan   each block of a file leaves a table of its live traces
sort   once the grid is known, the tables are joined into runs, each in tile order
index  each shard of the columns collects its tiles from the runs
copy   each shard of the amplitudes reads its traces from the files
"""

from __future__ import annotations

import logging

from distributed import Client

from seisreg.arrays import Array
from seisreg.cluster.stores import damage, finished_shards, require_sound, tidy
from seisreg.cluster.tasks import each
from seisreg.cluster.workers import check_access, holding
from seisreg.errors import UserError
from seisreg.flow import table_sort
from seisreg.flow.ingest.copying import Shard, copy_shards
from seisreg.flow.ingest.extent import refuse_given_grid, refuse_large_grid
from seisreg.flow.ingest.first_pass import (
    Block,
    Findings,
    check_findings,
    combine,
    common_axis,
    scan_block,
    scan_survey,
    split_blocks,
)
from seisreg.flow.ingest.heritage import heritage
from seisreg.flow.table_sort import ByTile, SortedTables, Tables, row_type, sort_tables
from seisreg.formats import storage
from seisreg.formats.segy.layout import Layout
from seisreg.geometry.inference import infer_grid
from seisreg.geometry.positions import Positions
from seisreg.geometry.tiles import Tiles
from seisreg.job.prepared import Prepared
from seisreg.store.folder import Folder
from seisreg.store.records import SurveyRecord
from seisreg.store.survey import COLUMN_SHARDS, Survey, offset_step
from seisreg.store.writer import Done, Writer, files_of, write_once
from seisreg.version import READING

log = logging.getLogger(__name__)
_ROW = row_type(("position", "f8", 4), ("elevation", "f4", 2), ("file", "i4"), ("number", "i8"))
_COPIED = ("position", "elevation", "file", "number", "order")


def ingest(client: Client, prepared: Prepared) -> Survey:
    """Fill the survey store, or what is missing of it."""
    if not _is_ready(client, prepared):
        with holding(prepared.survey.url) as lease:
            check_access(client, [layout.url for layout in prepared.layouts], [lease])
            if _claim(client, prepared):
                _fill(client, prepared)
    survey = Survey.open(prepared.survey.url)
    left_out = ", ".join(f"{count} {reason}" for reason, count in survey.record.left_out.items()) or "none"
    log.info("Survey: %d live traces of %d samples; left out: %s", survey.traces, survey.axis.samples, left_out)
    return survey


def _is_ready(client: Client, prepared: Prepared) -> bool:
    """Whether the store can be used as it is. Other runs may be reading it too."""
    folder = prepared.survey
    if prepared.layouts:
        ours = folder.check("survey", prepared.survey_key, prepared.overwrite)
        if not ours or (folder.finished() or {}).get("reading") != READING:
            return False
    with holding(folder.url, reading=True) as lease:
        check_access(client, prepared.first_read(), [lease])
        if not prepared.layouts:
            return require_sound(client, folder)
        folder.tidy()
        return not damage(client, folder)


def _claim(client: Client, prepared: Prepared) -> bool:
    """Keep only what is worth keeping in the store's place. Returns whether anything is left to do."""
    folder, key = prepared.survey, prepared.survey_key
    folder.claim("survey", key, prepared.overwrite)
    stored = folder.finished()
    begun = stored or (folder.marked("create") and (folder.note("create", 0) or {"reading": None}))
    if begun and begun.get("reading") != READING:
        log.info("%s is by a release that read the input differently, and is being rebuilt", folder.url)
        folder.clear("survey", key)
        return True
    return not (stored and require_sound(client, folder, discard=True))


def _fill(client: Client, prepared: Prepared) -> None:
    folder, layouts = prepared.survey, prepared.layouts
    stamps = [storage.stamp(layout.url) for layout in layouts]
    try:
        findings, live = _scan_input(client, folder, layouts)
        survey, tables = _sort_tables(client, prepared, findings, live)
    except UserError:
        if not folder.marked("create"):  # nothing worth resuming, and the corrected job should need no --overwrite
            storage.remove(folder.url)
        raise
    if not folder.marked("create"):
        sample = Positions.from_table(findings.sample)
        survey.create(sample, findings.lines, findings.numbering, findings.outlines["midpoint"])
        folder.mark("create", 0, {"reading": READING})
    done, missing = _shards(client, survey, "index", COLUMN_SHARDS * survey.shard_rows)
    indexed = done + each(client, "index", _index, (survey, tables), missing)
    done, missing = _shards(client, survey, "copy", survey.shard_rows)
    copied = done + copy_shards(client, survey, layouts, missing)
    _refuse_changed(folder, layouts, stamps)
    survey.finish(files_of(indexed + copied))
    tidy(client, folder, ["index", "copy"], table_sort.FOLDERS)


def _refuse_changed(folder: Folder, layouts: list[Layout], stamps: list[str]) -> None:
    for layout, stamp in zip(layouts, stamps, strict=True):
        if storage.stamp(layout.url) != stamp:
            storage.remove(folder.url)  # its shards may be of both versions
            raise UserError(f"{layout.url}: changed while it was being read. Run the job again once it is complete.")


def _tables(folder: Folder) -> Tables:
    return Tables(folder.work(), _ROW)


def _scan(tables: Tables, block: Block) -> Findings:
    findings, numbers, records = scan_block(block)
    columns = {"position": records.positions().table, "elevation": records.elevations()}
    tables.save_block(block.number, columns | {"file": block.file, "number": numbers})
    return findings


def _scan_input(client: Client, folder: Folder, layouts: list[Layout]) -> tuple[Findings, list[int]]:
    """What all blocks hold, and the live traces of each."""
    parts = scan_survey(split_blocks(layouts), lambda some: each(client, "scan", _scan, _tables(folder), some))
    findings = combine(parts)
    check_findings(layouts, findings)
    return findings, [part.live for part in parts]


def _sort_tables(
    client: Client, prepared: Prepared, findings: Findings, live: list[int]
) -> tuple[Survey, SortedTables]:
    """The survey as it will be, and a row for each of its traces."""
    job, layouts = prepared.job, prepared.layouts
    sample = Positions.from_table(findings.sample)
    refuse_given_grid(job, layouts[0].samples, findings.outlines["midpoint"])
    grid = infer_grid(sample, findings.outlines["midpoint"], findings.lines, **job.grid.given)
    refuse_large_grid(job, grid.inlines, grid.crosslines, layouts[0].samples)
    tiles = Tiles.covering(grid, job.method.domain, findings.outlines[job.method.domain])
    tables = sort_tables(client, _tables(prepared.survey), dict(enumerate(live)), ByTile(tiles))
    record = SurveyRecord(
        key=prepared.survey_key,
        files=[layout.url for layout in layouts],
        left_out=dict(findings.left_out),
        has_elevations=findings.has_elevations,
        job={"input": job.input.model_dump(mode="json"), "grid": job.grid.given},
        heritage=heritage(layouts, findings),
    )
    axis, longest = common_axis(layouts, findings), findings.longest_offset
    step = offset_step(longest)
    return Survey(prepared.survey, tables.index(tiles), axis, layouts[0].unit, step, longest, record), tables


def _shards(client: Client, survey: Survey, stage: str, rows: int) -> tuple[list[Done], list[Shard]]:
    """Those of so many rows that are finished, and those that are not."""
    done = finished_shards(client, survey.folder, stage)
    starts = enumerate(range(0, survey.traces, rows))
    missing = [Shard(number, start, min(start + rows, survey.traces)) for number, start in starts if number not in done]
    return list(done.values()), missing


def _index(shared: tuple[Survey, SortedTables], shard: Shard) -> Done:
    survey, tables = shared

    def classes(table: Array) -> dict[str, Array]:
        return survey.classes(Positions.from_table(table["position"]))

    def fill(writer: Writer) -> None:
        table = tables.rows(shard.start, shard.stop, lambda table: list(classes(table).values()))
        for name, values in (classes(table) | {name: table[name] for name in _COPIED}).items():
            writer.write(name, (shard.rows,), values)

    return write_once(survey.folder, survey.record.key, "index", shard.number, fill)

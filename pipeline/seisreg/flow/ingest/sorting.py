"""From SEG-Y to the survey store: a sort by tile, out of core, in four parallel steps.

scan   each block of a file leaves a table of its live traces
sort   once the grid is known, the tables are joined into runs, each in tile order
index  each shard of the columns collects its tiles from the runs
copy   each shard of the amplitudes reads its traces from the files
"""

from __future__ import annotations

import logging
from dataclasses import dataclass, replace
from functools import partial

from distributed import Client

from seisreg.arrays import Array
from seisreg.cluster.stores import damage, finished_shards, require_sound, tidy
from seisreg.cluster.tasks import Each, each
from seisreg.cluster.workers import check_access, holding
from seisreg.errors import UserError
from seisreg.flow import table_sort
from seisreg.flow.ingest.agreement import refuse_both_polarities, refuse_disagreement
from seisreg.flow.ingest.binning import refuse_given_grid, refuse_large_grid, survey_grid
from seisreg.flow.ingest.checks import doubts_about
from seisreg.flow.ingest.copying import Shard, copy_shards
from seisreg.flow.ingest.field_statics import check_statics, refuse_unshifted_delays
from seisreg.flow.ingest.first_pass import (
    Block,
    Findings,
    combine,
    combine_surveys,
    common_axis,
    has_partial_traces,
    scan_block,
    scan_survey,
    spans_on,
    split_blocks,
    widened,
)
from seisreg.flow.ingest.heritage import dialect, header_info, reciprocity_doubt
from seisreg.flow.ingest.moveout import refuse_second_nmo
from seisreg.flow.table_sort import ByTile, SortedTables, Tables, row_type, sort_tables
from seisreg.formats import storage
from seisreg.formats.doubt import resolved, warn_of
from seisreg.formats.segy.words import pending_statics
from seisreg.geometry.positions import Positions
from seisreg.geometry.tiles import Tiles
from seisreg.job.prepared import Prepared
from seisreg.store.records import SurveyRecord
from seisreg.store.survey import COLUMN_SHARDS, Survey, offset_step
from seisreg.store.writer import Done, Writer, files_of, write_once
from seisreg.version import READING

log = logging.getLogger(__name__)
_ROW = row_type(
    ("position", "f8", 4),
    ("elevation", "f4", 2),
    ("static", "f4"),
    ("source_water_depth", "f4"),
    ("recorded_times", "f8", 2),
    ("file", "i4"),
    ("number", "i8"),
    ("survey", "i2"),
)


def ingest(client: Client, prepared: Prepared) -> Survey:
    """Return the survey as the job takes it, with every doubt resolved. Its store is filled as far as it is missing."""
    _refuse_unstated_unit(prepared)
    if not _is_ready(client, prepared):
        with holding(prepared.survey.url) as lease:
            check_access(client, [layout.url for layout in prepared.layouts], [lease])
            if _claim(client, prepared):
                _fill(client, prepared)
    settings = prepared.job.input
    sign = -1 if settings.statics_sign == "advance" else 1
    survey = replace(Survey.open(prepared.survey.url), applies_statics=settings.applies_statics, statics_sign=sign)
    left_out = ", ".join(f"{count} {reason}" for reason, count in survey.record.left_out.items()) or "none"
    log.info("Survey: %d live traces of %d samples; left out: %s", survey.traces, survey.axis.samples, left_out)
    doubts = survey.record.doubts + _check_job(partial(each, client), prepared, survey)
    warn_of(doubts)
    return replace(survey, record=replace(survey.record, heritage=replace(survey.record.heritage, doubts=doubts)))


def _refuse_unstated_unit(prepared: Prepared) -> None:
    picks = prepared.picks
    if picks and "ft" in (picks.stated_unit or "") and prepared.layouts and not prepared.layouts[0].states_unit:
        raise UserError(
            f"{prepared.layouts[0].url}: does not state its unit of length, and the velocities of {picks.url} are in "
            f"{picks.stated_unit}. Set `unit: ft` in `input` if its coordinates are in feet, or `unit: m`."
        )


def _check_job(each: Each, prepared: Prepared, survey: Survey) -> list[str]:
    """Return warnings of what the ingested traces say against the job, or refuse it.

    None of this changes the survey store, so each run asks again. Each test relies on those before it.
    """
    job = prepared.job
    picks = prepared.picks
    warnings = list(picks.doubts) if picks else []
    has_its_grid = prepared.layouts or not job.grid.given  # else the plan makes another
    field = prepared.velocity(survey.grid, survey) if has_its_grid else None
    if picks and field and (unused := len(picks.functions.points) - len(field.points)):
        warnings.append(
            f"{picks.url}: {unused} of its {len(picks.functions.points)} functions are numbered outside the survey "
            "and are not used. Give x and y instead."
        )
    warnings += check_statics(each, survey, job.input)
    refuse_unshifted_delays(each, survey)
    if job.input.match == "auto":
        refuse_disagreement(each, survey)
    if picks and "in_input" not in job.nmo.model_fields_set:
        refuse_second_nmo(each, survey, picks)
    return warnings


def _is_ready(client: Client, prepared: Prepared) -> bool:
    """Return whether the store can be used as it is. Other runs may be reading it too."""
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
    """Return whether anything is left to do, after keeping only what is worth keeping in the store's place."""
    folder = prepared.survey
    key = prepared.survey_key
    folder.claim("survey", key, prepared.overwrite)
    stored = folder.finished()
    begun = stored or (folder.marked("create") and (folder.note("create", 0) or {"reading": None}))
    if begun and begun.get("reading") != READING:
        log.info("%s is by a release that read the input differently, and is being rebuilt", folder.url)
        folder.clear("survey", key)
        return True
    return not (stored and require_sound(client, folder, discard=True))


def _fill(client: Client, prepared: Prepared) -> None:
    folder = prepared.survey
    layouts = list(prepared.layouts)
    stamps = {layout.url: storage.stamp(layout.url) for layout in layouts}
    try:
        by_survey, live, doubts = _scan_input(client, prepared)
        survey, tables = _sort_tables(client, prepared, by_survey, live, doubts)
    except UserError:
        if not folder.marked("create"):  # nothing worth resuming, and the corrected job should need no --overwrite
            storage.remove(folder.url)
        raise
    if not folder.marked("create"):
        findings = combine_surveys(by_survey)
        sample = Positions.from_table(findings.sample)
        survey.create(sample, findings.lines, findings.numbering, findings.outlines["midpoint"])
        folder.mark("create", 0, {"reading": READING})
    done, missing = _shards(client, survey, "index", COLUMN_SHARDS * survey.shard_rows)
    indexed = done + each(client, "index", _index, (survey, tables), missing)
    done, missing = _shards(client, survey, "copy", survey.shard_rows)
    copied = done + copy_shards(client, survey, layouts, prepared.members, missing)
    if changed := next((url for url, stamp in stamps.items() if storage.stamp(url) != stamp), None):
        storage.remove(folder.url)  # its shards may be of both versions
        raise UserError(f"{changed}: changed while it was being read. Run the job again once it is complete.")
    survey.finish(files_of(indexed + copied))
    tidy(client, folder, ["index", "copy"], table_sort.FOLDERS)


@dataclass(frozen=True)
class _Scanning:
    """Where the blocks of one survey go among those of all."""

    tables: Tables
    survey: int
    first_block: int
    first_file: int


def _scan(scanning: _Scanning, block: Block) -> Findings:
    findings, numbers, records = scan_block(block)
    columns = {"position": records.positions().table, "elevation": records.elevations()}
    columns["recorded_times"] = records.recorded_times()
    stations = records.stations()
    columns |= {"static": pending_statics(stations), "source_water_depth": stations["source_water_depth"]}
    origin = {"file": scanning.first_file + block.file, "number": numbers, "survey": scanning.survey}
    scanning.tables.save_block(scanning.first_block + block.number, columns | origin)
    return findings


def _scan_input(client: Client, prepared: Prepared) -> tuple[list[Findings], list[int], list[str]]:
    """Return what each survey holds, the live traces of each block, and the doubts that were resolved."""
    findings: list[Findings] = []
    live: list[int] = []
    doubts: list[str] = []
    for number, layouts in enumerate(prepared.by_survey):
        if prepared.job.input.match == "auto":
            refuse_both_polarities(layouts)
        scanning = _Scanning(Tables(prepared.survey.work(), _ROW), number, len(live), prepared.members.index(number))
        parts = scan_survey(split_blocks(layouts), partial(each, client, "scan", _scan, scanning))
        findings.append(combine(parts))
        doubts += resolved(doubts_about(layouts, findings[-1]))
        live += [part.live for part in parts]
    return findings, live, doubts


def _sort_tables(
    client: Client, prepared: Prepared, by_survey: list[Findings], live: list[int], doubts: list[str]
) -> tuple[Survey, SortedTables]:
    """Return the survey as it will be, and a row for each of its traces."""
    job = prepared.job
    layouts = prepared.layouts
    findings = combine_surveys(by_survey)
    axis = widened(common_axis(prepared.by_survey[0], by_survey[0]), findings)
    refuse_given_grid(job, layouts[0].samples, findings.outlines["midpoint"])
    grid = survey_grid(findings, job.grid, layouts[0].unit)
    refuse_large_grid(job, grid.inlines, grid.crosslines, layouts[0].samples)
    tiles = Tiles.covering(grid, job.method.domain, findings.outlines[job.method.domain])
    tables = sort_tables(client, Tables(prepared.survey.work(), _ROW), dict(enumerate(live)), ByTile(tiles))
    inherited = header_info(prepared.by_survey[0], by_survey[0])
    if prepared.names:  # the stored headers of several surveys have their words at standard places
        sps = [url for files in prepared.by_survey for url in files[0].sps]
        inherited = replace(inherited, reading={"sps": sps}, dialect=dialect(layouts))
    record = SurveyRecord(
        key=prepared.survey_key,
        files=[layout.url for layout in layouts],
        left_out=dict(findings.left_out),
        has_elevations=findings.has_elevations,
        job={"input": job.input.model_dump(mode="json"), "grid": job.grid.given},
        heritage=replace(inherited, pending_statics=findings.pending_statics, doubts=doubts),
        names=prepared.names,
        has_partial_traces=has_partial_traces(axis, findings),
        reciprocity_doubt=next(filter(None, map(reciprocity_doubt, prepared.by_survey, by_survey)), ""),
    )
    longest = findings.longest_offset
    step = offset_step(longest)
    return Survey(prepared.survey, tables.index(tiles), axis, layouts[0].unit, step, longest, record), tables


def _shards(client: Client, survey: Survey, stage: str, rows: int) -> tuple[list[Done], list[Shard]]:
    """Return the shards of so many rows that are finished, and those that are not."""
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
        indices = classes(table) | {"recorded_span": spans_on(survey.axis, table["recorded_times"])}
        for name in survey.columns:
            writer.write(name, (shard.rows,), indices[name] if name in indices else table[name])

    return write_once(survey.folder, survey.record.key, "index", shard.number, fill)

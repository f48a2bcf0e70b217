"""The images block by block, in a store that lasts until they are written as SEG-Y with a trace a bin.

One task makes a block from every trace within the aperture, and is the one writer of its shards.
"""

from __future__ import annotations

import logging
import textwrap
from dataclasses import dataclass, replace

import numpy as np
from distributed import Client

from seisreg.arrays import Array, Bytes, Samples
from seisreg.cluster.stores import finished_shards
from seisreg.cluster.tasks import Task, execute
from seisreg.flow.export.headers import OutputTraces, new_headers
from seisreg.flow.export.ordering import PART_BYTES, OutputFile
from seisreg.flow.export.parts import Part
from seisreg.flow.export.text import inherited_lines, signature
from seisreg.flow.export.words import HeaderLayout
from seisreg.flow.export.writing import write_files
from seisreg.formats.claims import describes_map
from seisreg.formats.segy.words import STATICS, view
from seisreg.formats.segy.write import CARD_CHARACTERS, FREE_CARDS, file_header, trace_bytes
from seisreg.geometry.positions import Positions
from seisreg.imaging.stack import STRETCH
from seisreg.job.output import Output
from seisreg.qc.image.scene import Box, Scene
from seisreg.qc.image.summing import gathers_in, migrated, stacked
from seisreg.qc.reading import SIDES, Side
from seisreg.signal.axis import TimeAxis
from seisreg.store.folder import Folder
from seisreg.store.writer import Done, Writer, write_once
from seisreg.version import __version__

log = logging.getLogger(__name__)
STAGE = "image"
NAMES = [f"{kind}-{side}" for kind in ("stack", "migrated") for side in SIDES]
# Bins along a side of a block. Smaller ones would spend more on reading traces than on summing them.
BLOCK_SIDE = 16
LINE_BLOCK = 64
BLANK = (
    "The image of the %s is blank: it has no live trace there with %s. If the target's offsets were never recorded, "
    "set `keep_recorded` in `output`, to image the recorded traces with and without the new ones."
)
STACKED = 4  # the binary header's code for this order of traces


@dataclass(frozen=True)
class Imaging:
    scene: Scene
    panels: list[Box]  # the whole area, or single lines
    axis: TimeAxis  # of the images: the result's, or a part of it
    store: Folder
    key: str

    def read(self, name: str, panel: int, box: Box) -> Array:
        """Return (bin, time) of a finished image."""
        return self.store.get(f"{name}-{panel}", box.within(self.panels[panel])).reshape(len(box), -1)


@dataclass(frozen=True)
class ImageBlock:
    number: int
    side: Side
    panel: int
    box: Box

    def __str__(self) -> str:
        return f"block {self.number} of the image of the {self.side}"


def _block_size(panel: Box) -> tuple[int, int]:
    """Return its bins along and across inlines."""
    side = BLOCK_SIDE if min(panel.shape) > 1 else LINE_BLOCK
    return min(side, len(panel.columns)), min(side, len(panel.rows))


def fill(client: Client, imaging: Imaging) -> None:
    """Make the blocks that the store does not have yet."""
    done = finished_shards(client, imaging.store, STAGE)
    if not done:
        _create(imaging)
    places = [(number, box) for number, panel in enumerate(imaging.panels) for box in panel.cut(*_block_size(panel))]
    blocks = [ImageBlock(2 * n + odd, side, *place) for n, place in enumerate(places) for odd, side in enumerate(SIDES)]
    if done:
        log.info("Resuming: %d of %d blocks are finished", len(done), len(blocks))
    tasks = [Task(STAGE, make_block, block) for block in blocks if block.number not in done]
    execute(client, imaging, tasks, {STAGE: len(tasks)}, lambda task, answer: done.update({task.item.number: answer}))
    for side in SIDES:
        if not any(done[block.number].note for block in blocks if block.side == side):
            log.warning(BLANK, side, imaging.scene.described_offsets)


def _create(imaging: Imaging) -> None:
    for number, panel in enumerate(imaging.panels):
        dimensions = {"inline": len(panel.rows), "crossline": len(panel.columns), "time": imaging.axis.samples}
        wide, high = _block_size(panel)
        for name in NAMES:
            imaging.store.create(f"{name}-{number}", dimensions, "f4", (1, wide), (high, wide))


def make_block(imaging: Imaging, block: ImageBlock) -> Done:
    """Return the record of the block, once written. Its note says whether it is anything but silence."""
    scene = imaging.scene
    region = block.box.within(imaging.panels[block.panel])
    samples = np.arange(scene.plan.result.axis.samples)[scene.plan.result.axis.place_of(imaging.axis)]

    def write(writer: Writer) -> bool:
        stack = np.nan_to_num(stacked(scene, gathers_in(scene, block.side, block.box), block.box)[..., samples])
        (migration,) = migrated(scene, block.side, scene.reaching(block.box), [(block.box, samples)])
        writer.write(f"stack-{block.side}-{block.panel}", region, stack)
        writer.write(f"migrated-{block.side}-{block.panel}", region, migration)
        return bool(migration.any())

    return write_once(imaging.store, imaging.key, STAGE, block.number, write)


@dataclass(frozen=True)
class ImageChoice(HeaderLayout):
    """With the images, which a worker then gets once and not with each part."""

    imaging: Imaging | None = None


@dataclass(frozen=True)
class ImagePart(Part):
    name: str
    panel: int
    box: Box

    def load(self, choice: HeaderLayout) -> tuple[Bytes, Samples]:
        assert isinstance(choice, ImageChoice) and choice.imaging
        samples = choice.imaging.read(self.name, self.panel, self.box)
        centres = choice.result.grid.from_bins(self.box.bins)
        words = {"cdp_trace": np.ones(self.count, int)}
        headers = new_headers(
            choice, OutputTraces(self.first, Positions(centres, centres), np.count_nonzero(samples, axis=1) > 0, words)
        )
        for static in STATICS:  # a sum of many traces has none that could be applied or taken off
            view(headers)[static] = 0
        return headers, samples


def write_images(client: Client, imaging: Imaging, urls: dict[str, str], overwrite: bool) -> None:
    """Write each image to the address that `urls` has under its name."""
    result = imaging.scene.plan.result
    outputs = [OutputFile(url, _header(imaging, name), _parts(imaging, name)) for name, url in urls.items()]
    result = replace(result, axis=imaging.axis, record=replace(result.record, key=imaging.key))
    standard_words = Output.model_validate(result.folder.url.removesuffix(".zarr") + ".zarr")
    write_files(client, ImageChoice(result, standard_words, imaging=imaging), outputs, overwrite)


def _parts(imaging: Imaging, name: str) -> list[Part]:
    parts: list[Part] = []
    for number, panel in enumerate(imaging.panels):
        for box in panel.runs(PART_BYTES / trace_bytes(imaging.axis)):
            parts.append(ImagePart(parts[-1].first + parts[-1].count if parts else 0, len(box), name, number, box))
    return parts


def _header(imaging: Imaging, name: str) -> bytes:
    scene = imaging.scene
    result = imaging.scene.plan.result
    axis = imaging.axis
    kind, side = name.split("-")
    migration = f"{np.count_nonzero(scene.spacing)}D KIRCHHOFF PRESTACK TIME MIGRATION"
    described = [
        f"{axis.samples} SAMPLES AT {axis.interval * 1000:g} MS FROM {axis.delay * 1000:g} MS, IEEE FLOATS",
        f"RESULT {result.folder.url.rpartition('/')[2]}",
        f"GRID {result.grid}",
        f"{scene.described_offsets.upper()}, MUTED BEYOND A STRETCH OF {STRETCH[1] - 1:.0%}, WEIGHTED BY FOLD",
        *([f"APERTURE {scene.aperture:.0f} {result.unit.upper()}"] if kind == "migrated" else []),
        "HEADER WORD BYTES: CDP 21-24, CDP X 181-184, CDP Y 185-188, INLINE 189-192, CROSSLINE 193-196",
    ]
    lines = [f"{'STACK' if kind == 'stack' else migration} OF THE {side.upper()}, BY SEISREG {__version__}"]
    lines += [signature(imaging.key), *(line for text in described for line in textwrap.wrap(text, CARD_CHARACTERS))]
    lines += filter(describes_map, inherited_lines(result))
    return file_header(lines[:FREE_CARDS], axis, result.unit, 1, STACKED)

"""The images block by block, in a store that lasts until their SEG-Y is written.

One task makes a block from every trace within the aperture, and is the one writer of its shards.
"""

from __future__ import annotations

import logging
from dataclasses import dataclass

import numpy as np
from distributed import Client

from seisreg.arrays import Array
from seisreg.cluster.stores import finished_shards
from seisreg.cluster.tasks import Task, execute
from seisreg.qc.image.scene import Box, Scene
from seisreg.qc.image.summing import gathers_in, migrated, stacked
from seisreg.qc.reading import SIDES, Side
from seisreg.signal.axis import TimeAxis
from seisreg.store.folder import Folder
from seisreg.store.writer import Done, Writer, write_once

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

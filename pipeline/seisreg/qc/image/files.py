"""The images as SEG-Y: a trace a bin, with its source and receiver at the centre."""

from __future__ import annotations

import textwrap
from dataclasses import dataclass, replace

import numpy as np
from distributed import Client

from seisreg.arrays import Bytes, Samples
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
from seisreg.qc.image.blocks import Imaging
from seisreg.qc.image.scene import Box
from seisreg.version import __version__

STACKED = 4  # the binary header's code for this order of traces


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

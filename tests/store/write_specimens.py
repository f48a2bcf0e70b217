"""Write the stores of the present format into an archive: `python -m tests.store.write_specimens`."""

import tempfile
import zipfile
from pathlib import Path

import seisreg
from seisreg.signal.axis import TimeAxis
from seisreg.store.folder import FORMAT_VERSION
from seisreg.synthetic.acquisition import land_geometry
from seisreg.synthetic.files import write_survey
from tests.support import signature_traces

TARGETS = {
    "polar": {"kind": "polar", "offsets": [100, 200], "azimuths": [45]},
    "input": {"kind": "input"},
    "infill": {"kind": "infill"},
}


def main():
    axis, recorded = TimeAxis(16, 0.004), land_geometry(1, side=120, line=100, longest_offset=200, flawless=True)
    archive = Path(__file__).with_name(f"format-{FORMAT_VERSION}.zip")
    with tempfile.TemporaryDirectory() as name, zipfile.ZipFile(archive, "x", zipfile.ZIP_LZMA) as packed:
        folder = Path(name)
        write_survey(folder / "survey.sgy", recorded, signature_traces(recorded, axis.samples), axis)
        reading = {"files": folder / "survey.sgy", "wild_traces": "keep"}
        for kind, target in TARGETS.items():
            output = {"segy": folder / f"{kind}.sgy", "survey": folder / "survey.zarr"}
            seisreg.run({"input": reading, "target": target, "method": "alft6d", "output": output})
        for file in sorted(filter(Path.is_file, folder.rglob("*"))):
            packed.writestr(str(file.relative_to(folder)), file.read_bytes().replace(name.encode(), b"/moved"))


if __name__ == "__main__":
    main()

"""The guide to signing off, as it is printed. `python -m tests.docs.test_signing_off` draws its picture."""

import re
import shlex
import shutil
import tempfile
from pathlib import Path

import numpy as np
import segyio
import yaml
from matplotlib.figure import Figure

import seisreg
from seisreg.cli.main import app
from seisreg.imaging.footprint import amplitude_map, footprint
from seisreg.synthetic.acquisition import land_geometry
from seisreg.synthetic.earth import model_traces
from seisreg.synthetic.files import guide_table, write_survey
from tests.support import AXIS, EARTH, ROOT, WORKFLOWS, read_segy

GUIDE = (ROOT / "docs/guides/signing-off.md").read_text()


def prepared(folder, side, line):
    survey = land_geometry(1, side, line=line, longest_offset=650)
    write_survey(folder / "survey.sgy", survey, model_traces(EARTH, survey, AXIS), AXIS)
    (folder / "velocity.csv").write_text(guide_table(0.8))
    return Path(shutil.copy(WORKFLOWS / "signing-off.yaml", folder))


def test_the_guide_leads_to_a_verdict_and_to_migrated_lines(tmp_path, monkeypatch):
    job = prepared(tmp_path, side=250, line=150)
    assert yaml.safe_load(re.search(r"```yaml\n(.*?)```", GUIDE, re.DOTALL)[1]) == yaml.safe_load(job.read_text())
    monkeypatch.chdir(tmp_path)
    for line in re.findall(r"^seisreg (.*)$", GUIDE, re.MULTILINE):
        assert not app(shlex.split(line), standalone_mode=False)
    report = Path("report.html").read_text()
    assert "This result can be used" in report
    for heading in ("Leakage", "Withheld traces", "Migrated sections", "Footprint", "Expected Q"):
        assert f"<h2>{heading}</h2>" in report and f"**{heading}" in GUIDE
    before, after = (read_segy(name)[1] for name in re.findall(r"`(regular\.lines\.\S+)`", GUIDE))
    assert np.corrcoef(before.ravel(), after.ravel())[0, 1] > 0.9
    with segyio.open("regular.sgy", ignore_geometry=True) as file:
        assert (file.attributes(197)[:].view("f4")[file.attributes(29)[:] == 1] >= 6).all()


def draw(folder):
    job = prepared(folder, side=900, line=250)
    shape = seisreg.run(job)["x"].shape
    *stacks, _, migration = (read_segy(file)[1].reshape(*shape, -1) for file in seisreg.image(job))
    figure = Figure((10, 3.2), layout="constrained")
    *maps, section = figure.subplots(1, 3)
    for plot, name, stack in zip(maps, ("Input", "Output"), stacks, strict=True):
        amplitudes = amplitude_map(stack, AXIS.interval)
        plot.imshow(amplitudes, vmin=0.6, vmax=1.6, origin="lower")
        plot.set(title=f"{name}: footprint {footprint(amplitudes):.1f}%", xlabel="Crossline", ylabel="Inline")
    extent = 0, shape[1], AXIS.times[-1], 0
    section.imshow(migration[shape[0] // 2].T, "gray_r", vmin=-1, vmax=1, aspect="auto", extent=extent)
    section.set(title="The output, migrated", xlabel="Crossline", ylabel="Time (s)", ylim=(AXIS.times[-1], 0.3))
    figure.savefig(ROOT / "docs/images/signing-off.png", dpi=80)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        draw(Path(scratch))

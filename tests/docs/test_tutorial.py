"""The tutorial's commands, as they are printed, on a survey smaller than the demo's."""

import json
import re
import shlex
from pathlib import Path

from seisreg.cli.main import app
from tests.support import ROOT, small_job

TUTORIAL = (ROOT / "docs" / "tutorial.md").read_text()


def test_the_tutorial_runs_from_scan_to_qc(tmp_path, monkeypatch, capsys):
    small_job(tmp_path)
    monkeypatch.chdir(tmp_path)
    printed = {}
    for line in [*re.findall(r"^seisreg (?!demo)(.*)$", TUTORIAL, re.MULTILINE), "qc job.yaml --json"]:
        assert not app(shlex.split(line), standalone_mode=False)
        printed[line] = capsys.readouterr().out
    assert [line.split()[0] for line in printed] == ["scan", "init", "qc", "qc", "plan", "run", "qc"]
    scores = json.loads(printed["qc job.yaml --json"])
    assert scores["holdout_q_db"] > scores["inverse_distance_q_db"] + 3
    assert f"Leakage Q         {scores['leakage_q_db']:5.1f} dB" in printed["qc job.yaml"]
    assert scores["verdict"]["use"] == "yes" and scores["verdict"]["text"] in printed["qc job.yaml"]
    assert 'id="leakage"' in Path(scores["report"]).read_text()
    table = re.findall(r"^ *(\S+) +\d+% +(\S+)  (auto|crs)$", printed["qc job.yaml --compare auto,crs"], re.MULTILINE)
    ranks = {name: float(q) for q, hours, name in table if float(hours) > 0}
    assert list(ranks.values()) == sorted(ranks.values(), reverse=True)
    assert ranks["auto"] == float(f"{scores['holdout_q_db']:.1f}") != ranks["crs"]
    exec(re.search(r"```python\n(.*?)```", TUTORIAL, re.DOTALL)[1], {})
    assert "'crossline': 12" in capsys.readouterr().out

import re

from matplotlib.image import imread

from tests.support import command


def test_the_demo_scores_itself_and_draws(tmp_path):
    run = command("demo", tmp_path)
    assert run.returncode == 0, run.stderr
    assert float(re.search(r"([\d.]+) dB", run.stdout)[1]) > 28
    assert imread(tmp_path / "before-and-after.png").std() > 0.05


def test_the_demo_leaves_a_users_job_alone(tmp_path):
    (tmp_path / "job.yaml").write_text("mine")
    assert command("demo", tmp_path).returncode == 2
    assert (tmp_path / "job.yaml").read_text() == "mine"

"""What a release offered may grow, and never shrinks."""

import hashlib
import re
import subprocess
import sys
from pathlib import Path

import pytest

from tests.promises.surface import surface
from tests.support import ROOT, small_job

FORMAT_1 = "ec377cd686c5049e4a74aad28b43ee734343bd8679dc8fdc8f284aeee7d295f7"


def test_all_that_was_released_is_still_there(tmp_path):
    released = set(Path(__file__).with_name("released.txt").read_text().splitlines())
    assert len(released) > 400
    assert sorted(released - set(surface(tmp_path))) == []


def test_the_stores_of_format_1_are_as_they_were_released():
    assert hashlib.sha256((ROOT / "tests/store/format-1.zip").read_bytes()).hexdigest() == FORMAT_1


@pytest.mark.parametrize("word", ["--help", "scan"])
def test_the_quick_commands_load_no_slow_library(tmp_path, word):
    files = [small_job(tmp_path)["input"]] if word == "scan" else []
    run = subprocess.run([sys.executable, "-X", "importtime", "-m", "seisreg", word, *files], capture_output=True)
    assert run.returncode == 0
    assert b" typer" in run.stderr
    assert not re.findall(rb" (numba|distributed|pandas|xarray|zarr|matplotlib)\n", run.stderr)

"""Ctrl-C, as a terminal sends it to every process."""

import os
import signal
import sys
import time

import pytest

from seisreg.cluster import interrupts
from tests.cluster.rig import Running
from tests.support import save_job, small_job


def test_an_idle_worker_and_an_impatient_user_leave_one_message(tmp_path):
    job = save_job(tmp_path, small_job(tmp_path))
    with Running(tmp_path, sys.executable, "-m", "seisreg", "run", job, "--workers", 1) as run:
        run.says("Dashboard")
        for _ in range(2):
            os.killpg(run.process.pid, signal.SIGINT)
            time.sleep(0.02)
        run.process.wait(60)
    assert run.output.count("Error: Stopped") == 1 and "Traceback" not in run.output


def test_an_interrupt_waits_until_all_is_closed():
    closed, before = [], signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt), interrupts.ExitStack() as stack:
            stack.callback(lambda: (signal.raise_signal(signal.SIGINT), closed.append("cluster")))
        assert closed == ["cluster"] and signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        signal.signal(signal.SIGINT, before)

"""Many tasks through a bounded graph."""

import time

import dask
import numpy as np
import pytest
from distributed import Client, LocalCluster, get_worker

from seisreg import RunError
from seisreg.cluster.tasks import Task, each, execute, in_rounds


def scaled(table, item):
    return table[item] * 10 // (item - table[-1])


def test_quick_tasks_share_a_submission_and_keep_their_order(client, monkeypatch):
    submit, known = client.submit, []

    def counted(*arguments, **options):
        known.append(len(client.futures))
        return submit(*arguments, **options)

    monkeypatch.setattr(client, "submit", counted)
    table = [*np.random.default_rng(0).integers(1 << 30, size=20_000).tolist(), -1]  # too large to go with each task
    assert each(client, "scale", scaled, table, range(2000)) == [scaled(table, item) for item in range(2000)]
    assert len(known) < 500 and max(known) < 50


def test_the_index_of_a_large_survey_is_shared_without_a_warning(client, recwarn):
    assert each(client, "index", bytes.count, bytes(20 << 20), [0]) == [20 << 20]
    assert not [warning for warning in recwarn if "large graph" in str(warning.message)]


def test_the_failing_task_of_a_bundle_is_the_one_named(client):
    with pytest.raises(RunError, match="scale failed on 777: ZeroDivisionError"):
        each(client, "scale", scaled, [1] * 2000 + [777], range(2000))


def test_quick_tasks_that_follow_from_others_are_bundled_too(client, monkeypatch):
    submit, keys, answers = client.submit, [], []

    def counted(*arguments, key, **options):
        keys.append(key)
        return submit(*arguments, key=key, **options)

    def finished(task, answer):
        answers.append(answer)
        return [Task("follow", max, item) for item in range(1, 1001)] if task.stage == "lead" else []

    monkeypatch.setattr(client, "submit", counted)
    execute(client, 0, [Task("lead", max, 0)], {"lead": 1, "follow": 1000}, finished)
    assert sorted(answers) == list(range(1001)) and len(keys) < 250


def nap(seconds, _):
    time.sleep(seconds)
    return get_worker().address


def test_an_adaptive_cluster_grows_under_quick_tasks():
    options = {"processes": False, "host": "127.0.0.1", "protocol": "tcp", "dashboard_address": None}
    with (
        dask.config.set({"distributed.adaptive.target-duration": "2s"}),
        LocalCluster(n_workers=1, threads_per_worker=1, **options) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        cluster.adapt(minimum=1, maximum=6, interval="100ms", wait_count=100)
        assert len(set(each(client, "nap", nap, 0.03, range(600)))) >= 4  # Dask's own sizing stays at 2


def its_worker(shared, item):
    return get_worker().address


def test_short_rounds_send_what_they_share_once_and_use_every_worker(monkeypatch):
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, processes=False, dashboard_address=None) as cluster,
        Client(cluster) as client,
    ):
        submit, keys, rounds = client.submit, [], in_rounds(client)
        monkeypatch.setattr(
            client, "submit", lambda *given, key, **more: keys.append(key) or submit(*given, key=key, **more)
        )
        for _ in range(3):
            assert len(set(rounds("study", its_worker, bytes(1 << 20), [0, 1]))) == 2
        assert sum(key.startswith("settings") for key in keys) == 1

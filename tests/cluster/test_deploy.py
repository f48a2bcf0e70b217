"""What an installation is made from, as far as it can be checked without Docker, Kubernetes or a queue."""

import ast
import os
import re
import subprocess
import sys
import tomllib
from importlib.metadata import packages_distributions

import dask
import pytest
import yaml
from distributed.cli import dask_scheduler, dask_worker
from distributed.http.utils import get_handlers
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name
from typer.main import get_command

from seisreg.cli.main import app
from seisreg.cluster.connection import WORKER_CONFIG
from tests.support import ROOT

DEPLOY = ROOT / "deploy"


def parsed(words):
    """The arguments of a container's command, as the real command line reads them."""
    commands = {"scheduler": dask_scheduler.main, "worker": dask_worker.main, "run": get_command(app).commands["run"]}
    return commands[words[1]].make_context(words[1], list(words[2:])).params


@pytest.mark.parametrize("kind", ["slurm", "pbs", "lsf", "sge"])
def test_a_batch_script_runs_the_job_that_it_is_given(kind, tmp_path):
    (tmp_path / "seisreg").write_text('#!/bin/sh\nprintf "%s|" "$PWD" "$@"\n')
    (tmp_path / "seisreg").chmod(0o755)
    env = {"PATH": f"{tmp_path}:{os.environ['PATH']}", "JOB": "my job.yaml", "PBS_O_WORKDIR": str(tmp_path)}
    words = [DEPLOY / kind / "client.sh", *["my job.yaml"] * (kind == "slurm")]
    done = subprocess.run(words, env=env, cwd="/" if kind == "pbs" else tmp_path, capture_output=True, text=True)
    assert done.stdout == f"{tmp_path}|run|my job.yaml|"


@pytest.mark.parametrize("kind", ["pbs", "sge"])
def test_a_batch_script_takes_its_keys_from_a_private_file_and_not_through_the_queue(kind, tmp_path):
    script, private = DEPLOY / kind / "client.sh", tmp_path / ".seisreg-env"
    assert not re.search(r"^#\S+ -V", script.read_text(), re.M)
    (tmp_path / "seisreg").write_text('#!/bin/sh\nprintf %s "$STORAGE_KEY"\n')
    (tmp_path / "seisreg").chmod(0o755)
    private.write_text("export STORAGE_KEY=made-up\n")
    env = dict.fromkeys(["HOME", "PBS_O_WORKDIR", f"{kind.upper()}_O_PATH"], str(tmp_path)) | {"JOB": "job.yaml"}
    for mode, expected in (0o600, (0, "made-up")), (0o640, (2, "")):
        private.chmod(mode)
        done = subprocess.run([script], env=env, capture_output=True, text=True)
        assert (done.returncode, done.stdout) == expected


def test_the_image_is_given_all_that_the_package_is_built_from():
    text, project = (DEPLOY / "container/Dockerfile").read_text(), tomllib.loads((ROOT / "pyproject.toml").read_text())
    copied = {name for line in re.findall(r"^COPY (.*)", text, re.M) for name in line.split()[:-1]}
    kept = set(re.findall(r"^!(.*)", (DEPLOY / "container/Dockerfile.dockerignore").read_text(), re.M))
    assert copied == kept >= {"pyproject.toml", "pipeline", project["project"]["readme"]}
    assert all((ROOT / name).exists() for name in copied)
    assert set(re.search(r'"\.\[(.+)\]"', text)[1].split(",")) < set(project["project"]["optional-dependencies"])
    for key in (key for key in WORKER_CONFIG if "memory" in key):
        assert f"DASK_{key.upper().replace('.', '__')}={WORKER_CONFIG[key]}" in text


def test_every_package_that_is_imported_is_declared():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    declared = {canonicalize_name(Requirement(line).name) for line in project["dependencies"]}
    nodes = [node for path in ROOT.glob("pipeline/**/*.py") for node in ast.walk(ast.parse(path.read_text()))]
    modules = {node.module for node in nodes if isinstance(node, ast.ImportFrom)}
    modules |= {alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names}
    outside = {module.split(".")[0] for module in modules} - {"seisreg", *sys.stdlib_module_names}
    providers = packages_distributions()
    assert {canonicalize_name(providers[module][0]) for module in outside} <= declared


def test_compose_publishes_only_the_dashboard_and_only_on_loopback():
    services = yaml.safe_load((DEPLOY / "container/compose.yaml").read_text())["services"]
    assert [port for service in services.values() for port in service.get("ports", [])] == ["127.0.0.1:8787:8787"]
    build = services["seisreg-scheduler"]["build"]
    assert (DEPLOY / "container" / build["context"] / build["dockerfile"]).is_file()


def test_the_kubernetes_manifests_agree_with_each_other_and_with_the_commands():
    config, policy, cluster = yaml.safe_load_all((DEPLOY / "kubernetes/cluster.yaml").read_text())
    run, spec = yaml.safe_load((DEPLOY / "kubernetes/run.yaml").read_text()), cluster["spec"]
    pods = spec["scheduler"]["spec"], spec["worker"]["spec"], run["spec"]["template"]["spec"]
    scheduler, worker, client = (parsed(pod["containers"][0]["args"]) for pod in pods)
    address = f"tls://{cluster['metadata']['name']}-scheduler:{scheduler['port']}"  # the operator's name for it
    job = yaml.safe_load((ROOT / "workflows/cloud.yaml").read_text())
    assert worker["scheduler"] == client["scheduler"] == job["cluster"]["scheduler"] == address
    assert int(scheduler["port"]) in [port["port"] for port in spec["scheduler"]["service"]["ports"]]
    for pod in pods:
        (container,) = pod["containers"]
        assert {"configMapRef": {"name": config["metadata"]["name"]}} in container["envFrom"]
        assert {mount["name"] for mount in container["volumeMounts"]} == {volume["name"] for volume in pod["volumes"]}
    assert policy["spec"]["podSelector"]["matchLabels"] == spec["scheduler"]["service"]["selector"]
    modules = dask.config.collect_env(config["data"])["distributed"]["scheduler"]["http"]["routes"]
    served = {route[0] for route in get_handlers(None, modules)}
    assert served >= {"/health", "/progress", "/api/v1/adaptive_target", "/api/v1/retire_workers"}
    certificates = pods[2]["volumes"][0]["projected"]["sources"][1]["secret"]["items"]
    assert {item["path"] for item in certificates} == set(job["cluster"]["tls"].values())

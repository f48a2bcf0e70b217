"""Where kernels are cached."""

import os
import re
import shutil
import subprocess
import sys
import tempfile
from types import SimpleNamespace

import numpy as np
import pytest

from seisreg.errors import RunError
from seisreg.numerics import compiled, lanes


@pytest.fixture
def installed(tmp_path, monkeypatch):
    """A package folder, on a file system of the given type; the temporary folder is on a local one."""

    def on(kind):
        mounts = [("/", "ext4"), (str(tmp_path / kind), kind)]
        table = [SimpleNamespace(mountpoint=point, fstype=name) for point, name in mounts]
        monkeypatch.setattr(compiled.psutil, "disk_partitions", lambda all: table)
        (tmp_path / kind).mkdir()
        return tmp_path / kind

    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    return on


def test_a_shared_installation_keeps_its_kernels_on_the_node(installed, tmp_path):
    assert compiled.cache_folder(installed("xfs")) == str(tmp_path / "xfs/__pycache__")
    assert compiled.cache_folder(installed("lustre")) == str(tmp_path / f"seisreg-kernels-{os.getuid()}")


def test_nodes_that_are_given_one_shared_folder_write_no_file_in_common(installed, tmp_path, monkeypatch):
    shared, written = installed("nfs4"), []
    monkeypatch.setattr(compiled.numba.config, "CACHE_DIR", str(shared))
    for node in "node1", "node2":
        monkeypatch.setattr(compiled.socket, "gethostname", lambda node=node: node)
        compiled.cache_folder.cache_clear()
        assert compiled.kernel(lambda x: 2 * x)(21) == 42
        written.append({path.relative_to(shared).parts[0] for path in shared.rglob("*.nbi")})
    assert written == [{"node1"}, {"node1", "node2"}]
    assert compiled.cache_folder(tmp_path, str(tmp_path / "local")) == str(tmp_path / "local")


def test_a_folder_that_others_can_write_to_is_not_used(installed, tmp_path):
    (folder := tmp_path / f"seisreg-kernels-{os.getuid()}").mkdir()
    folder.chmod(0o777)
    assert compiled.cache_folder(installed("nfs4")) is None


@pytest.mark.parametrize("cached", [True, False])
def test_a_kernel_runs_with_its_cache_elsewhere_or_with_none(tmp_path, monkeypatch, cached):
    monkeypatch.setattr(compiled.numba.config, "CACHE_DIR", "")
    monkeypatch.setattr(compiled, "cache_folder", lambda package, given: str(tmp_path) if cached else None)
    assert compiled.kernel(lambda x: 2 * x)(21) == 42
    assert bool(list(tmp_path.rglob("*.nbc"))) == cached


def test_a_kernel_runs_where_its_folder_cannot_be_made_or_has_gone(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setattr(compiled, "cache_folder", lambda package, given: str(tmp_path / "file"))
    assert compiled.kernel(lambda x: 3 * x)(14) == 42
    monkeypatch.setattr(compiled, "cache_folder", lambda package, given: str(tmp_path / "swept"))
    later = compiled.kernel(lambda x: 6 * x)
    shutil.rmtree(tmp_path / "swept")
    assert later(7) == 42


def test_a_kernel_holds_its_own_copy_of_those_that_it_calls(monkeypatch):
    """Or its sums would come in one order when it has just been compiled, and in another when loaded from the cache."""
    monkeypatch.setattr(compiled.numba.config, "CACHE_DIR", "")
    monkeypatch.setattr(compiled, "cache_folder", lambda package, given: None)

    @compiled.kernel
    def moments(values):
        first = second = third = 0.0
        for n in range(len(values)):
            first += values[n]
        for n in range(len(values)):
            second += (values[n] - first) ** 2
        for n in range(len(values)):
            third += (values[n] - first) ** 3 / second
        return third

    @compiled.kernel
    def caller(values):
        return moments(values) + moments(values[1:])

    assert caller(np.arange(99.0)) == pytest.approx(moments(np.arange(99.0)) + moments(np.arange(1.0, 99)))
    assert not re.search(r"call [^\n]*@[^\n(]*7moments", caller.inspect_llvm(caller.signatures[0]))


def test_a_change_to_a_called_kernel_or_its_constant_reaches_a_cached_caller_in_another_folder(tmp_path):
    head = "from seisreg.numerics.compiled import kernel\n"
    (inner := tmp_path / "family/inner").mkdir(parents=True)
    (inner / "caller.py").write_text(f"{head}from family import called\ncaller = kernel(lambda: called.called())")
    (inner.parent / "called.py").write_text(f"{head}from family.sizes import N\ncalled = kernel(lambda: N)")
    command = [sys.executable, "-B", "-c", "from family.inner.caller import caller; print(caller())"]
    for answer in 1, 2:
        (inner.parent / "sizes.py").write_text(f"N = {answer}")
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        assert int(subprocess.check_output(command, cwd=tmp_path, env=environment)) == answer
    assert list(tmp_path.rglob("caller*.nbc"))


def test_of_two_processes_that_need_a_kernel_at_once_only_one_compiles_it(tmp_path):
    (tmp_path / "slow.py").write_text(
        "import os, time, numpy as np\nfrom seisreg.numerics.compiled import kernel\n"
        "sort = kernel(lambda values: np.sort(values))\n"
        "open(f'ready-{os.getpid()}', 'w').close()\n"
        "while sum(name.startswith('ready') for name in os.listdir()) < 2: time.sleep(0.01)\n"
        "sort(np.ones(3)); print(len(sort.stats.cache_misses))"
    )
    options = {"cwd": tmp_path, "env": os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}, "stdout": subprocess.PIPE}
    both = [subprocess.Popen([sys.executable, "-c", "import slow"], **options) for _ in range(2)]
    assert sorted(int(process.communicate(timeout=120)[0]) for process in both) == [0, 1]


def test_a_numba_whose_internals_have_changed_is_named_with_one_that_works(monkeypatch):
    monkeypatch.setattr(lanes, "_address", lambda context, *_: context.withdrawn_method())
    with pytest.raises(RunError, match=r"do not compile with numba .* pip install 'numba==0"):
        compiled.numba.njit(lambda values: lanes.store(values, 0, lanes.zero()))(np.ones(16, np.float32))

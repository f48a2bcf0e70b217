"""How every kernel is compiled: serial, without the GIL, and cached on a local disk where that is possible."""

from __future__ import annotations

import contextlib
import functools
import gc
import hashlib
import inspect
import os
import re
import socket
import stat
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeVar

import locket
import numba
import psutil
from numba.core.compiler_lock import global_compiler_lock

Function = TypeVar("Function", bound=Callable[..., Any])

# Sums may be reordered so that they vectorize; NaN and infinity keep their meaning.
_OPTIONS: dict[str, Any] = {"nogil": True, "fastmath": {"reassoc", "contract", "nsz", "arcp"}, "error_model": "numpy"}
# A kernel that another calls exists twice, alone and in its caller, with its sums in different orders. Which is called
# depends on what the process has compiled and what it has loaded, unless the caller holds it inline.
_OPTIONS["forceinline"] = True
_OPTIONS["no_cfunc_wrapper"] = True  # no kernel is passed as a value, and every wrapper takes time to compile
INNER_LEVEL = 1  # of optimization, for a kernel that is optimized in full again within each caller
_HOME = Path(__file__).parents[2]
IMPORT = re.compile(r"^(?:from ([\w.]+) )?import (\([^)]*\)|.*)", re.MULTILINE)  # seisreg has no relative imports
SHARED_FILE_SYSTEMS = (
    "nfs", "lustre", "gpfs", "beegfs", "panfs", "ceph", "cifs", "smb", "wekafs", "afs", "dvs", "fuse", "9p",
    "virtiofs", "ocfs2", "gfs2", "pvfs2",
)  # fmt: skip


def _is_shared(folder: Path) -> bool:
    mounts = [mount for mount in psutil.disk_partitions(all=True) if folder.is_relative_to(mount.mountpoint)]
    return bool(mounts) and max(reversed(mounts), key=lambda m: len(m.mountpoint)).fstype.startswith(
        SHARED_FILE_SYSTEMS
    )


@functools.cache
def cache_folder(package: Path, given: str = "") -> str | None:
    """Return where kernels are kept, or None for nowhere. `given` is NUMBA_CACHE_DIR.

    numba's cache is not safe for many machines to write at once, so each machine has one of its own: in the given
    folder if that is shared, and in its temporary folder if the installation is shared or read-only.
    """
    if given:
        return os.path.join(given, socket.gethostname()) if _is_shared(Path(given).resolve()) else given
    if os.access(package, os.W_OK) and not _is_shared(package):
        return str(package / "__pycache__")
    with contextlib.suppress(OSError, AttributeError):
        folder = Path(tempfile.gettempdir(), f"seisreg-kernels-{os.getuid()}")
        folder.mkdir(mode=0o700, exist_ok=True)
        found = folder.lstat()
        # The cache holds code, so a folder that anyone else could have filled is not used.
        private = stat.S_ISDIR(found.st_mode) and found.st_uid == os.getuid() and not found.st_mode & 0o077
        if private and not _is_shared(folder.resolve()):
            return str(folder)
    return None


def _names(source: str) -> Iterator[str]:
    """Yield the dotted names that a module imports. Parsing it whole would slow the start of every process."""
    for module, names in IMPORT.findall(source):
        for name in re.findall(r"[\w.]+", names):
            yield f"{module}.{name}" if module else name


@functools.cache
def _source(name: str, root: Path) -> Path | None:
    """Return the file under `root` that is this module, or that defines this name."""
    path = root.joinpath(*name.split("."))
    files = (file for module in (path, path.parent) for file in (Path(f"{module}.py"), module / "__init__.py"))
    return next((file for file in files if file.is_relative_to(root) and file.is_file()), None)


@functools.cache
def _imported(file: Path, root: Path, package: str) -> set[Path]:
    """Return the sources that a file imports from its own package, which lies in `root`, and from seisreg."""
    names = _names(file.read_text("utf-8"))
    # Other libraries lie in `root` too once seisreg is installed, and numba's own key has the versions that matter.
    own = (name for name in names if name.partition(".")[0] in (package, "seisreg"))
    found = (_source(name, _HOME if name.startswith("seisreg.") else root) for name in own)
    return {source for source in found if source}


@functools.cache
def _edition(file: Path, module: str) -> str:
    """Return a name that changes with a file, with this one, and with every source that it imports, however indirectly.

    numba watches only the file that defines a kernel, and would keep old copies of the kernels and constants it uses.
    """
    package = module.partition(".")[0]
    depth = module.count(".") + (file.stem == "__init__")
    root = file.parents[min(depth, len(file.parents) - 1)]
    sources = {Path(__file__)}
    unread = {file} if file.is_file() else set()
    while unread:
        sources |= unread
        unread = {other for source in unread for other in _imported(source, root, package)} - sources
    return "kernels-" + hashlib.sha256(b"".join(source.read_bytes() for source in sorted(sources))).hexdigest()[:16]


@contextlib.contextmanager
def _uncollected() -> Iterator[None]:
    """Yield with the garbage collector paused, which would take a tenth of the compiler's time."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def _one_at_a_time(compiling: Callable[[Any], Any], lock: Path) -> Callable[[Any], Any]:
    """Return it so that one process of a machine compiles a kernel, and the others wait and load the result."""

    def waiting(signature: Any) -> Any:
        lock.parent.mkdir(parents=True, exist_ok=True)  # a temporary folder may be swept during a long job
        with global_compiler_lock, locket.lock_file(lock), _uncollected():
            return compiling(signature)

    return waiting


@contextlib.contextmanager
def _configured(name: str, value: object) -> Iterator[None]:
    """Yield with one of numba's settings changed."""
    before = getattr(numba.config, name)
    setattr(numba.config, name, value)
    try:
        yield
    finally:
        setattr(numba.config, name, before)


def inner_kernel(function: Function) -> Function:
    """Return a kernel that only other kernels can call, and that makes no array. It compiles sooner."""
    options: dict[str, Any] = _OPTIONS | {"no_cpython_wrapper": True, "_nrt": False}
    compiled: Any = numba.njit(**options)(function)
    for_types = compiled.compile

    def lightly(signature: Any) -> Any:
        with _configured("OPT", INNER_LEVEL):
            return for_types(tuple(map(numba.types.unliteral, signature)))  # or once for each constant that it is given

    compiled.compile = lightly
    return compiled


def kernel(function: Function) -> Function:
    """Return it compiled at its first call. It may call any other kernel of the package."""
    config: Any = numba.config
    file = Path(inspect.getfile(function)).absolute()
    folder = cache_folder(Path(__file__).resolve().parent, config.CACHE_DIR)
    compiled: Any
    with _configured("CACHE_DIR", os.path.join(folder, _edition(file, function.__module__)) if folder else ""):
        try:
            compiled = numba.njit(cache=folder is not None, **_OPTIONS)(function)
        except RuntimeError:  # nowhere can be written to
            compiled = numba.njit(**_OPTIONS)(function)
    if kept_in := compiled.stats.cache_path:  # numba takes another folder if ours cannot be written to
        compiled.compile = _one_at_a_time(compiled.compile, Path(kept_in, f"{file.stem}.{function.__name__}.lock"))
    return compiled

"""The `seisreg` command: exit 0 on success, 2 for a user's mistake, 1 for anything else."""

from __future__ import annotations

import logging
import os
import signal
import sys
import warnings
from typing import Annotated

import typer

from seisreg.cli import qc, scan, stages
from seisreg.cluster import MAY_START_PROCESSES
from seisreg.errors import RunError, UserError
from seisreg.version import __version__

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)
for command in stages.demo, *scan.COMMANDS, *qc.COMMANDS, stages.plan, stages.ingest, stages.run, stages.export:
    app.command()(command)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"seisreg {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[bool, typer.Option("--version", callback=_print_version, is_eager=True)] = False,
) -> None:
    """Regularize and interpolate seismic surveys."""


class _Console(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        # Looked up each time: while progress bars are drawn, sys.stderr prints above them.
        label = "Warning: " if record.levelno >= logging.WARNING else ""
        print(label + record.getMessage(), file=sys.stderr, flush=True)


def _hide_warnings() -> None:
    """Those of libraries, here and in the workers: a user cannot act on them. PYTHONWARNINGS brings them back."""
    if not sys.warnoptions:
        warnings.simplefilter("ignore")
        os.environ["PYTHONWARNINGS"] = "ignore"
        logging.getLogger("asyncio").setLevel(logging.CRITICAL)  # which logs errors in Dask that nothing waits for


def main() -> None:
    _hide_warnings()
    MAY_START_PROCESSES.set(True)
    log = logging.getLogger("seisreg")
    log.addHandler(_Console())
    log.setLevel(logging.INFO)
    log.propagate = False
    try:
        app()
    except (UserError, RunError, OSError) as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, UserError | PermissionError | NotADirectoryError) else 1)
    finally:
        # All is saved by now. Python may still wait for a task in a thread, and Ctrl-C ends that without a traceback.
        signal.signal(signal.SIGINT, signal.SIG_DFL)

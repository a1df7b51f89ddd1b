"""The command `nightplan`. Each command imports what it needs when it runs, so that it starts quickly."""

import os
import signal
import sys
from dataclasses import asdict
from typing import Annotated, NoReturn

import typer

from ..schemas.errors import InputError, RunError
from ..tasks.startup import tune_own_process
from . import assessing, networks, planning, preparing, reading, serving, upkeep
from .terminal import print_json, say

app = typer.Typer(
    help="History in, a proven plan out, every night.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for command in (
    *(planning.demo, preparing.init, preparing.check, networks.powerflow, preparing.model, preparing.ingest),
    assessing.assess,
    *(planning.run, planning.evaluate, planning.backfill, planning.sweep, serving.serve),
    *(reading.runs, reading.show, reading.diff, reading.query, reading.report, reading.export),
    *(upkeep.status, upkeep.withdraw, upkeep.publish, upkeep.backup, upkeep.restore, upkeep.prune),
):
    app.command()(command)


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"nightplan {version('nightplan')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    pass


def main() -> None:
    tune_own_process()
    # Treat both signals as Ctrl-C, even if a shell started the command in the background and ignores it.
    for stop in (signal.SIGINT, signal.SIGTERM):
        signal.signal(stop, signal.default_int_handler)
    os.environ.setdefault("DO_NOT_TRACK", "1")  # for Prefect, wherever it is imported
    for stream in (sys.stdout, sys.stderr):
        stream.reconfigure(errors="backslashreplace")  # pyright: ignore[reportAttributeAccessIssue]
    try:
        app(prog_name="nightplan")
    except InputError as error:
        _fail(error, 2, [asdict(fault) for fault in error.faults])
    except RunError as error:
        _fail(error, 1, [])
    except OSError as error:
        where = f"{error.filename}: " if error.filename else ""
        _fail(RunError(f"{where}{error.strerror or os.strerror(error.errno or 0)}."), 1, [])


def _fail(error: Exception, exit_code: int, faults: list[dict[str, str]]) -> NoReturn:
    if "--json" in sys.argv:
        print_json({"error": str(error), "faults": faults})
    say(f"{len(faults)} faults:\n{error}" if len(faults) > 1 else str(error), "red", to_stderr=True)
    sys.exit(exit_code)

"""The `seropool` command. Each command imports its work only when it runs."""

import errno
import io
import logging
import sys
from collections.abc import Callable
from typing import Annotated

import typer

from seropool import __version__
from seropool.cli import (
    check,
    design,
    estimate,
    init,
    record,
    release,
    run,
    simulate,
    status,
    verify,
    worklist,
)
from seropool.common.allocation import collect_rarely
from seropool.errors import SeropoolError

COMMANDS: dict[str, Callable[..., None]] = {
    "init": init.command,
    "run": run.command,
    "status": status.status_command,
    "accept": status.accept_command,
    "check": check.command,
    "estimate": estimate.command,
    "design": design.command,
    "worklist": worklist.command,
    "simulate": simulate.command,
    "history": record.history_command,
    "withdraw": record.withdraw_command,
    "erase": record.erase_command,
    "rebuild": record.rebuild_command,
    "release": release.command,
    "verify": verify.command,
}
"""In the order of `--help`."""

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for _name, _command in COMMANDS.items():
    app.command(_name)(_command)


def _show_version(asked: bool) -> None:
    if asked:
        print(__version__)
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Prevalence from pooled-testing surveys, from lab files to an auditable report."""


def main() -> None:
    collect_rarely()
    for stream in (sys.stdout, sys.stderr):
        # Cron and old consoles default to ASCII, and labels are not.
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(encoding="utf-8", errors="backslashreplace")
    notes = logging.getLogger("seropool")
    notes.addHandler(logging.StreamHandler(sys.stderr))
    notes.setLevel(logging.INFO)
    notes.propagate = False
    try:
        app(prog_name="seropool")
    except SeropoolError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(error.exit_code)
    except OSError as error:
        remedy = "Free some space" if error.errno == errno.ENOSPC else "Check the path"
        print(f"Error: {error}. {remedy} and try again.", file=sys.stderr)
        sys.exit(1)

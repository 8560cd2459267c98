"""`seropool status` and `accept`: seeing the open warnings, and closing them."""

from collections.abc import Iterator
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from seropool.cli.options import SurveyDir
from seropool.common.folder import SurveyFolder
from seropool.errors import ConfigError

if TYPE_CHECKING:
    from seropool.pipeline.status import RunStatus
    from seropool.results.data_warning import DataWarning

_HOW_TO_CLOSE = "A warning stays open until the data change, or `seropool accept ID --reason R`."


class StatusFormat(StrEnum):
    text = "text"
    json = "json"


def status_command(
    directory: SurveyDir = Path(),
    format: Annotated[
        StatusFormat, typer.Option(help="json has the fields of status.json.")
    ] = StatusFormat.text,
    new: Annotated[
        bool,
        typer.Option("--new", help="Print only the warnings that --new has not printed, for cron."),
    ] = False,
) -> None:
    """Show the last run, the labs awaited, and each open warning with its id."""
    from seropool.pipeline.status import announcing, current_status

    folder = SurveyFolder(directory)
    if new and format == StatusFormat.json:
        raise ConfigError("--new prints text for a mail. Leave out --format json.")
    status = current_status(folder)
    if new:
        with announcing(folder) as found:
            if found:
                print(*map(_line, found), _HOW_TO_CLOSE, sep="\n", flush=True)
    elif format == StatusFormat.json:
        print(status.model_dump_json(indent=1))
    else:
        print(*_summary(status), sep="\n")


def accept_command(
    ids: Annotated[list[str], typer.Argument(metavar="ID...", help="From `seropool status`.")],
    reason: Annotated[str, typer.Option(help="Why. It goes in the ledger and the report.")],
    directory: SurveyDir = Path(),
) -> None:
    """Close warnings, or let a held delivery through."""
    from seropool.record.acceptance import accept

    for warning in accept(SurveyFolder(directory), ids, reason):
        assert warning.accepted
        typer.echo(f"{warning.id} is accepted (ledger entry {warning.accepted.entry}).", err=True)
    typer.echo("Do `seropool run` to update the results.", err=True)


def open_warning_lines(status: "RunStatus") -> Iterator[str]:
    """Word a run's open warnings for a terminal."""
    yield from map(_line, status.open_warnings)
    with_id = {warning.text for warning in status.open_warnings}
    yield from (f"Warning: {text}" for text in status.warnings if text not in with_id)
    if status.open_warnings:
        yield _HOW_TO_CLOSE


def _line(warning: "DataWarning") -> str:
    return "".join(c if c.isprintable() else "?" for c in f"Warning: {warning}")


def _summary(status: "RunStatus") -> Iterator[str]:
    state = status.state.replace("_", " ")
    yield f"Last run: {state}, {status.finished or f'since {status.started}'}, on {status.host}."
    if status.state == "failed":
        yield status.message
        yield f"Last success: {status.last_success or 'none'}."
    for label, labs in status.awaited_labs.items():
        yield f"Awaited in round {label}: {', '.join(labs)}."
    yield from status.cautions
    yield from open_warning_lines(status) if status.warnings else ["No warning is open."]

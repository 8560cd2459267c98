"""`seropool history`, `withdraw`, `erase` and `rebuild`: the commands on the record."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from seropool.cli.options import SurveyDir

_HASH_DIGITS = 12


class HistoryFormat(StrEnum):
    table = "table"
    json = "json"


def history_command(
    file: Annotated[str | None, typer.Argument(help="Show only this file's entries.")] = None,
    directory: SurveyDir = Path(),
    format: Annotated[
        HistoryFormat, typer.Option(help="json gives every field.")
    ] = HistoryFormat.table,
) -> None:
    """List what was received, replaced, removed, withdrawn and accepted."""
    import json

    from seropool.common.folder import SurveyFolder
    from seropool.record.history import history, stored_name

    folder = SurveyFolder(directory)
    entries = history(folder)
    if file is not None:
        name = stored_name(folder, file, sorted({entry.name for entry in entries} - {""}))
        entries = [entry for entry in entries if name in (entry.name, entry.renamed_to)]
    if format == HistoryFormat.json:
        print(json.dumps([entry.as_written() for entry in entries], indent=1))
        return
    if not entries:
        typer.echo("Nothing has been stored yet.", err=True)
        return
    lines = [("entry", "time", "user", "event", "sha256", "file", "note")]
    for e in entries:
        note = e.reason or (e.renamed_to and f"renamed to {e.renamed_to}")
        note = note or (e.previous_sha256 and f"was {e.previous_sha256[:_HASH_DIGITS]}")
        note = f"{e.warning}: {note}" if e.warning else note
        lines.append(
            (str(e.entry), e.time, e.user, e.event, e.sha256[:_HASH_DIGITS], e.name, note or "")
        )
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        text = "  ".join(map(str.ljust, line, widths)).rstrip()
        print("".join(c if c.isprintable() else "?" for c in text))


def withdraw_command(
    file: Annotated[str, typer.Argument(help="Its path, or its name in `seropool history`.")],
    reason: Annotated[str, typer.Option(help="Why. It goes in the ledger and the report.")],
    undo: Annotated[bool, typer.Option("--undo", help="Count a withdrawn file again.")] = False,
    directory: SurveyDir = Path(),
) -> None:
    """Take a delivery out of the results. It stays in the archive and the history."""
    from seropool.common.folder import SurveyFolder
    from seropool.record.history import history, withdraw
    from seropool.record.versions import current_versions

    folder = SurveyFolder(directory)
    entries = withdraw(folder, file, reason, undo)
    names = [entry.name for entry in entries]
    lines = [f"{entry.name} is {entry.event} (ledger entry {entry.entry})." for entry in entries]
    for other in current_versions(history(folder)).current:
        if other.name in names and other.renamed_to and not undo:
            lines.append(f"It was renamed {other.renamed_to}; any later version of that stays.")
        elif other.name not in names and other.path == entries[0].name:
            lines.append(f"{other.name}, a further delivery under that name, is not affected.")
        elif other.name not in names and other.sha256 == entries[0].sha256:
            lines.append(
                f"{other.name} has the same bytes and goes with it, unless its path gives it "
                "another round, lab or stratum."
            )
    typer.echo("\n".join([*lines, "Do `seropool run` to update the results."]), err=True)


def erase_command(
    file: Annotated[str, typer.Argument(help="Its path, or its name in `seropool history`.")],
    reason: Annotated[str, typer.Option(help="Why. It stays in the ledger, so name no person.")],
    keep_latest: Annotated[
        bool, typer.Option("--keep-latest", help="Spare the last version that was stored.")
    ] = False,
    directory: SurveyDir = Path(),
) -> None:
    """Destroy every version of a delivery, for good. The ledger keeps the fact.

    The database, results, reports and logs go too, and the next run makes them again.
    """
    from seropool.common.folder import SurveyFolder
    from seropool.pipeline.erase import erase

    done = erase(SurveyFolder(directory), file, reason, keep_latest)
    entries = ", ".join(map(str, done.entries))
    recorded = f"ledger entry {entries}" if entries else "it was in the ledger already"
    left = {
        "Delete from the inbox, which seropool never changes and will not read": done.inbox_copies,
        "Other content under these names stays, in the store or the inbox": done.other_versions,
        "These bundles in releases/ hold the bytes; destroy them and their copies": done.bundles,
        "These bundles lack the bytes, but their reports may quote the file": done.derived_bundles,
        "These bundles are gone or damaged, and may hold the bytes": done.unchecked_bundles,
    }
    lines = [
        f"Erased {', '.join(done.names)}: {len(done.sha256):,} version(s) ({recorded}).",
        *(f"{advice}: {', '.join(names)}" for advice, names in left.items() if names),
        "Backups, and copies of reports or logs, are yours to clear.",
        "The results and reports were deleted too. Do `seropool run` to make them again.",
    ]
    typer.echo("\n".join(lines), err=True)


def rebuild_command(directory: SurveyDir = Path()) -> None:
    """Make the database again from the archive and the ledger."""
    from seropool.common.folder import SurveyFolder
    from seropool.config import load_config
    from seropool.record.history import history
    from seropool.store.ingest import rebuild

    folder = SurveyFolder(directory)
    rebuilt = rebuild(folder, load_config(folder.config))
    for entry in history(folder):
        if entry.event == "erased":
            typer.echo(f"Note: {entry.name} was erased (ledger entry {entry.entry}).", err=True)
    for warning in rebuilt.warnings:
        typer.echo(f"Warning: {warning}", err=True)
    typer.echo(
        f"Rebuilt the database: {len(rebuilt.labels):,} round(s) from {rebuilt.entries:,} ledger "
        "entries.",
        err=True,
    )

"""`seropool history`"""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from seropool.cli.options import SurveyDir


class HistoryFormat(StrEnum):
    table = "table"
    json = "json"


def command(
    file: Annotated[str | None, typer.Argument(help="Show only this file's entries.")] = None,
    directory: SurveyDir = Path(),
    format: Annotated[
        HistoryFormat, typer.Option(help="json gives every field.")
    ] = HistoryFormat.table,
) -> None:
    """List what was received, replaced, removed and withdrawn."""
    import json

    from seropool.common.folder import SurveyFolder
    from seropool.record.history import history, stored_name
    from seropool.record.versions import current_versions

    folder = SurveyFolder(directory)
    entries = history(folder)
    if file is not None:
        name = stored_name(folder, file, current_versions(entries))
        entries = [entry for entry in entries if name in (entry.name, entry.renamed_to)]
    if format == HistoryFormat.json:
        print(json.dumps([entry.model_dump() for entry in entries], indent=1))
        return
    if not entries:
        typer.echo("Nothing has been stored yet.", err=True)
        return
    lines = [("entry", "time", "user", "event", "sha256", "file", "note")]
    for e in entries:
        note = e.reason or (e.renamed_to and f"renamed to {e.renamed_to}")
        note = note or (e.previous_sha256 and f"was {e.previous_sha256[:12]}")
        lines.append((str(e.entry), e.time, e.user, e.event, e.sha256[:12], e.name, note or ""))
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        text = "  ".join(map(str.ljust, line, widths)).rstrip()
        print("".join(c if c.isprintable() else "?" for c in text))

"""`seropool withdraw`"""

from pathlib import Path
from typing import Annotated

import typer

from seropool.cli.options import SurveyDir


def command(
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
        elif other.name not in names and other.sha256 == entries[0].sha256:
            lines.append(
                f"{other.name} has the same bytes and goes with it, unless its path gives it "
                "another round, lab or stratum."
            )
    typer.echo("\n".join([*lines, "Do `seropool run` to update the results."]), err=True)

"""`seropool rebuild`"""

from pathlib import Path

import typer

from seropool.cli.options import SurveyDir


def command(directory: SurveyDir = Path()) -> None:
    """Make the database again from the archive and the ledger."""
    from seropool import store
    from seropool.config import load_config
    from seropool.folder import SurveyFolder

    folder = SurveyFolder(directory)
    rebuilt = store.rebuild(folder, load_config(folder.config))
    for warning in rebuilt.warnings:
        typer.echo(f"Warning: {warning}", err=True)
    typer.echo(
        f"Rebuilt the database: {len(rebuilt.rounds):,} round(s) from {rebuilt.entries:,} ledger "
        "entries.",
        err=True,
    )

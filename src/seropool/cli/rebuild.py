"""`seropool rebuild`"""

from pathlib import Path

import typer

from seropool.cli.options import SurveyDir


def command(directory: SurveyDir = Path()) -> None:
    """Make the database again from the archive and the ledger."""
    from seropool.common.folder import SurveyFolder
    from seropool.config import load_config
    from seropool.store.ingest import rebuild

    folder = SurveyFolder(directory)
    rebuilt = rebuild(folder, load_config(folder.config))
    for warning in rebuilt.warnings:
        typer.echo(f"Warning: {warning}", err=True)
    typer.echo(
        f"Rebuilt the database: {len(rebuilt.rounds):,} round(s) from {rebuilt.entries:,} ledger "
        "entries.",
        err=True,
    )

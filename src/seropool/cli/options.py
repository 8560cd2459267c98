"""Options that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

SurveyDir = Annotated[Path, typer.Option("--dir", metavar="DIR", help="The survey folder.")]


def mention_unused_config(given: Path | None) -> None:
    """For commands on loose files, which read a config only when told to."""
    if given is None and (usual := Path("config", "config.yaml")).is_file():
        typer.echo(f"This folder's settings are not used unless you add --config {usual}", err=True)

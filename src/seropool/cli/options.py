"""Options that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

SurveyDir = Annotated[Path, typer.Option("--dir", metavar="DIR", help="The survey folder.")]


def survey_root(config: Path | None) -> Path:
    """What a config's paths are relative to: the folder above `config/`, or else its own."""
    if config is None:
        return Path()
    folder = config.absolute().parent
    return folder.parent if folder.name == "config" else folder

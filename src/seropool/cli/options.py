"""Options that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

SurveyDir = Annotated[Path, typer.Option("--dir", metavar="DIR", help="The survey folder.")]

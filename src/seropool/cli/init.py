"""`seropool init`."""

import shlex
import sys
from pathlib import Path
from typing import Annotated

import typer


def command(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The survey folder to make.")],
    example: Annotated[
        bool, typer.Option("--example", help="Fill it with a simulated survey, ready to run.")
    ] = False,
) -> None:
    """Make a survey folder with a commented config."""
    from seropool.common.folder import SurveyFolder
    from seropool.pipeline.scaffold import init_survey

    init_survey(folder, example=example)
    survey = SurveyFolder(folder)
    steps = (
        "It holds a simulated survey. To make its reports"
        if example
        else f"State the assay in {survey.config}, put lab files in {survey.inbox}, then"
    )
    print(f"Made {folder}. {steps}: seropool run {shlex.quote(str(folder))}", file=sys.stderr)

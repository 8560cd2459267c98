"""`seropool init`."""

import shlex
import sys
from pathlib import Path
from typing import Annotated

import typer


def command(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The survey folder to make.")],
    files: Annotated[
        list[Path] | None,
        typer.Argument(metavar="[FILE]...", help="With --from: results, registers and a census."),
    ] = None,
    drafted: Annotated[
        bool, typer.Option("--from", help="Draft the config from the FILEs, and copy them in.")
    ] = False,
    example: Annotated[
        bool, typer.Option("--example", help="Fill it with a simulated survey, ready to run.")
    ] = False,
) -> None:
    """Make a survey folder with a commented config."""
    from seropool.common.folder import SurveyFolder
    from seropool.pipeline.scaffold import init_survey

    if drafted != bool(files):
        raise typer.BadParameter("write the folder, then --from and one or more files.")
    init_survey(folder, example=example, from_files=files or ())
    survey = SurveyFolder(folder)
    steps = (
        "It holds a simulated survey. To make its reports"
        if example
        else f"Answer each QUESTION in {survey.config} and read each GUESS, then"
        if drafted
        else f"State the assay in {survey.config}, put lab files in {survey.inbox}, then"
    )
    print(f"Made {folder}. {steps}: seropool run {shlex.quote(str(folder))}", file=sys.stderr)

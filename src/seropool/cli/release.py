"""`seropool release`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from seropool.cli.options import SurveyDir


def command(
    round: Annotated[
        str,
        typer.Argument(
            metavar="ROUND", help="The round's label, or `all` if the data name no rounds."
        ),
    ],
    out: Annotated[
        Path | None,
        typer.Option(metavar="FILE.zip", help="Also write the bundle here. It must not exist."),
    ] = None,
    publishable: Annotated[
        bool,
        typer.Option("--publishable", help="The form with no raw data or restricted tables."),
    ] = False,
    directory: SurveyDir = Path(),
) -> None:
    """Freeze a round's inputs, results and report as a numbered zip in releases/.

    Prints the bundle's path. Refuses stale results, and never overwrites.
    """
    from seropool.release.freeze import make_release

    released = make_release(directory, round, out=out, publishable=publishable)
    if not publishable:
        access = "RESTRICTED: it holds the labs' files. Add --publishable for a form without them."
    elif released.suppress_below is None:
        access = "Publishable. Small counts are shown; `report.suppress_below` would hide them."
    else:
        access = f"Publishable, with counts under {released.suppress_below} suppressed."
    for text in released.open_warnings:
        print(f"Warning, open in this release: {text}", file=sys.stderr)
    print(f"Release {released.number}. {access}", file=sys.stderr)
    print(f"SHA-256 {released.sha256}: record it away from this survey.", file=sys.stderr)
    print(released.path)

"""`seropool verify`."""

import math
from pathlib import Path
from typing import Annotated

import typer

from seropool import __version__
from seropool.cli.options import SurveyDir
from seropool.errors import IntegrityError

_MAX_LISTED = 200


def command(
    bundle: Annotated[
        Path | None,
        typer.Argument(metavar="[BUNDLE]", help="A release. Absent: check the survey's own store."),
    ] = None,
    directory: SurveyDir = Path(),
) -> None:
    """Check a release's hashes and recompute its figures, or check the archive and ledger.

    Exit codes: 0 sound, even if a later method gives other figures; 5 altered or damaged.
    """
    from seropool.release.verify import verify_bundle, verify_survey
    from seropool.results.software import METHOD_VERSION

    found = verify_survey(directory) if bundle is None else verify_bundle(bundle)
    for heading, lines in (("ok", found.checked), ("note", found.notes), ("FAULT", found.faults)):
        for line in lines[:_MAX_LISTED]:
            _say(f"{heading}: {line}")
        if len(lines) > _MAX_LISTED:
            print(f"{heading}: and {len(lines) - _MAX_LISTED:,} more")
    if found.faults:
        remedy = "Restore what is named from a backup" if bundle is None else "Do not rely on it"
        subject = bundle or f"The survey in {directory.resolve()}"
        raise IntegrityError(f"{subject} does not verify; the faults are listed above. {remedy}.")
    if found.verdict == "verified":
        print("Verified.")
        return
    for figure in found.revised:
        print(f"{figure.name.capitalize()}:")
        _say(
            f"  released  {_figure(*figure.released)}  by method {found.method_version}, "
            f"seropool {found.made_with}"
        )
        print(
            f"  now       {_figure(*figure.recomputed)}  by method {METHOD_VERSION}, "
            f"seropool {__version__}"
        )
    print("Verified: intact, and the counts recompute. A later method gives other figures.")


def _say(line: str) -> None:
    """A stranger's bundle must not be able to send control codes to the terminal."""
    print("".join(c if c.isprintable() else "?" for c in line))


def _figure(*proportions: float) -> str:
    shown = ("none" if math.isnan(value) else f"{100 * value:.4g}%" for value in proportions)
    return "{} ({} to {})".format(*shown)

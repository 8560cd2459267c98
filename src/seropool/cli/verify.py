"""`seropool verify`."""

from pathlib import Path
from typing import Annotated

import typer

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

    Exit codes: 0 sound, 5 something differs or is damaged.
    """
    from seropool.release.verify import verify_bundle, verify_survey

    found = verify_survey(directory) if bundle is None else verify_bundle(bundle)
    for heading, lines in (("ok", found.checked), ("note", found.notes), ("FAULT", found.faults)):
        for line in lines[:_MAX_LISTED]:
            # A stranger's bundle must not be able to send control codes to the terminal.
            print(f"{heading}: {''.join(c if c.isprintable() else '?' for c in line)}")
        if len(lines) > _MAX_LISTED:
            print(f"{heading}: and {len(lines) - _MAX_LISTED:,} more")
    if found.faults:
        remedy = "Restore what is named from a backup" if bundle is None else "Do not rely on it"
        subject = bundle or f"The survey in {directory.resolve()}"
        raise IntegrityError(f"{subject} does not verify; the faults are listed above. {remedy}.")
    print("Verified.")

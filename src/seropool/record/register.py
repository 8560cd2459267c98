"""`releases/SHA256SUMS`: every bundle ever made, so no number is reused when one is moved away."""

import re
from collections.abc import Sequence
from pathlib import Path

from seropool.common.files import write_text
from seropool.common.folder import SurveyFolder
from seropool.errors import IntegrityError
from seropool.record.ledger import LEDGER, Entry, head_of, outline_of
from seropool.results.bundle import Release, manifest_text, open_bundle, release_number

REGISTER = "SHA256SUMS"


def registered(folder: SurveyFolder) -> dict[str, str]:
    """Read each bundle's SHA-256, by its file name."""
    return registered_in(folder.releases)


def registered_in(directory: Path) -> dict[str, str]:
    """Read the register in any folder; it is empty if there is none."""
    path = directory / REGISTER
    text = path.read_text("utf-8", "replace") if path.exists() else ""
    lines = re.findall(r"^([0-9a-f]{64})  ([\w.-]+)$", text, re.MULTILINE)
    return {name: digest for digest, name in lines}


def register(folder: SurveyFolder, name: str, digest: str) -> None:
    """Add a bundle and its SHA-256 to the register."""
    write_text(folder.releases / REGISTER, manifest_text({**registered(folder), name: digest}))


def bundle_names(folder: SurveyFolder, label: str | None = None) -> dict[str, int]:
    """Map each bundle in the register or in the folder, by file name, to its number."""
    names = {*registered(folder), *(path.name for path in folder.releases.glob("*.zip"))}
    return {name: number for name in sorted(names) if (number := release_number(name, label))}


def released_slugs(folder: SurveyFolder) -> set[str]:
    """Name the rounds that have been released, as file names spell them."""
    return {name.rpartition("-release-")[0] for name in bundle_names(folder)}


def was_made_from(release: Release, ledger: Sequence[Entry]) -> bool:
    """Tell whether the ledger starts with the entries that a release was made from."""
    then = ledger[: release.ledger_entries]
    if release.ledger_outline:
        return outline_of(then) == release.ledger_outline
    return (len(then), head_of(then)) == (release.ledger_entries, release.ledger_head)


def require_released_ledger(folder: SurveyFolder, ledger: Sequence[Entry]) -> None:
    """Raise unless the ledger continues the one that every release was made from."""
    for name in bundle_names(folder):
        continues = bool(ledger)  # all that a bundle which is gone or damaged can tell
        try:
            with open_bundle(folder.releases / name) as bundle:
                release = bundle.release()
        except (OSError, IntegrityError):
            pass
        else:
            continues = was_made_from(release, ledger)
        if not continues:
            raise IntegrityError(
                f"{folder.store / LEDGER} is not the ledger that releases/{name} was made from: "
                "it is missing, older or another survey's. Mount or restore data/store. To start "
                "a new record, move releases/ away. Nothing was changed."
            )

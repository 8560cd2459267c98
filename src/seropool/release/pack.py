"""Writing a bundle, and putting it in place without ever replacing a file."""

import os
import secrets
import shutil
import stat
import zipfile
from collections.abc import Mapping
from datetime import datetime
from pathlib import Path

from seropool.common.files import sha256_of, write_text
from seropool.config import Config
from seropool.disclosure.publishable import publishable_settings
from seropool.errors import SeropoolError
from seropool.release import crate
from seropool.results.bundle import CONFIG, DESCRIPTION, MANIFEST, Form, Release, manifest_text

_MODES = {"restricted": 0o640, "publishable": 0o644}


def pack(release: Release, config: Config, files: Mapping[str, Path], scratch: Path) -> Path:
    """Zip the files, by member name, with their description and manifest. Returns the zip."""
    members, hashes = dict(files), {name: sha256_of(path) for name, path in files.items()}

    def add(name: str, text: str) -> None:
        members[name] = scratch / release.form / name
        write_text(members[name], text)
        hashes[name] = sha256_of(members[name])

    add(CONFIG, publishable_settings(config))
    add(DESCRIPTION, release.model_dump_json(indent=2) + "\n")
    add(crate.README, crate.readme_text(release, config))
    members = dict(sorted(members.items()))
    add(crate.METADATA, crate.metadata_text(release, config, members, hashes))
    add(MANIFEST, manifest_text(hashes))

    path = scratch / release.file_name
    created = datetime.fromisoformat(release.created).timetuple()[:6]
    with zipfile.ZipFile(path, "x") as archive:
        for name, source in sorted(members.items()):
            # Made by hand, so that no owner, mode or time of this machine's files gets in.
            info = zipfile.ZipInfo(name, created)
            info.compress_type, info.file_size = zipfile.ZIP_DEFLATED, source.stat().st_size
            info.external_attr = (stat.S_IFREG | _MODES[release.form]) << 16
            with source.open("rb") as stream, archive.open(info, "w") as member:
                shutil.copyfileobj(stream, member, 2**20)
    return path


def refuse_existing(path: Path) -> None:
    """Raise if anything is at `path`, even a broken link."""
    if os.path.lexists(path):
        raise SeropoolError(
            f"{path} exists, and a release never overwrites. Give --out a new file name."
        )


def place(bundle: Path, path: Path, form: Form) -> None:
    """Copy a bundle to `path`, where it appears whole or not at all."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{secrets.token_hex(8)}.partial")
    try:
        partial.touch(_MODES[form], exist_ok=False)
        with bundle.open("rb") as source, partial.open("wb") as copy:
            shutil.copyfileobj(source, copy)
            copy.flush()
            os.fsync(copy.fileno())
        try:
            os.link(partial, path)  # unlike a rename, this fails if the name is taken
        except OSError:  # it is taken, or the file system has no hard links
            refuse_existing(path)
            partial.rename(path)
    finally:
        partial.unlink(missing_ok=True)

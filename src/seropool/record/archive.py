"""The archive, which holds every delivery byte for byte under its hash, and its writer's lock."""

import hashlib
import os
import shutil
import stat
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from seropool.common.files import group_rights, sha256_of
from seropool.errors import BusyError, IntegrityError
from seropool.record.inbox import InboxFile
from seropool.record.ledger import Entry, sync_folder
from seropool.record.versions import erased_hashes

ARCHIVE = "archive"
INCOMING = "incoming"
SECONDS_FOR_LOCK = 30.0
_COPY_BYTES = 2**20
# Lab files may hold names, so only the owner and the group may read them.
_FOLDER_MODE = 0o770
_ARCHIVED_MODE = 0o440


@contextmanager
def locked(store: Path) -> Iterator[None]:
    """Allow one writer at a time. The system holds the lock, so it goes with a killed process."""
    with group_rights(store.parent):
        store.mkdir(parents=True, exist_ok=True)
    if (mode := stat.S_IMODE(store.stat().st_mode)) & stat.S_IRWXO:
        with suppress(PermissionError):  # only its owner may; the archive is closed in any case
            store.chmod(mode & ~stat.S_IRWXO)
    try:
        with group_rights(store):
            lock = FileLock(store / ".lock", timeout=SECONDS_FOR_LOCK).acquire()
    except Timeout:
        raise BusyError(
            f"Another seropool process is writing to {store}. Try again later."
        ) from None
    with lock, group_rights(store):
        for partial in [*store.glob(".*.partial"), *store.glob("*/.*.partial")]:
            partial.unlink()
        yield


def archive_problem(store: Path, sha256: str, name: str) -> str | None:
    """Say what is wrong with an archived file; None if it matches its hash."""
    path = store / ARCHIVE / sha256
    if not path.is_file():
        return f"{path}, the archived copy of {name}, is missing."
    if sha256_of(path) != sha256:
        return f"{path}, the archived copy of {name}, has been changed."
    return None


def verified_copy(store: Path, sha256: str, name: str) -> Path:
    """Return the path of an archived file, after checking it against its hash."""
    if problem := archive_problem(store, sha256, name):
        raise IntegrityError(f"{problem} Copy the original there, from the inbox or a backup.")
    return store / ARCHIVE / sha256


def destroy_erased(store: Path, ledger: Sequence[Entry]) -> None:
    """Delete the archived files that the ledger says are erased."""
    for sha256 in erased_hashes(ledger):
        if (path := store / ARCHIVE / sha256).exists():
            path.unlink()
            sync_folder(path.parent)


class Staging:
    """Copies of new files, which are read in their place and archived only if they are accepted."""

    def __init__(self, store: Path) -> None:
        self._store, self.folder = store, store / INCOMING

    def __enter__(self) -> "Staging":
        self.__exit__()
        self.folder.mkdir(mode=_FOLDER_MODE)
        return self

    def __exit__(self, *_: object) -> None:
        shutil.rmtree(self.folder, ignore_errors=True)

    def add(self, file: InboxFile) -> bool:
        """Copy a file in. Returns False if it is no longer what was hashed."""
        copy, digest = self.folder / "copy", hashlib.sha256()
        try:
            source = file.path.open("rb")
        except OSError:
            return False
        with source, copy.open("wb") as target:
            while block := source.read(_COPY_BYTES):
                digest.update(block)
                target.write(block)
        if digest.hexdigest() != file.sha256:
            return False
        copy.replace(self.folder / file.sha256)
        return True

    def path(self, sha256: str, name: str) -> Path:
        """Find a version's bytes: staged if it is new, and otherwise in the archive."""
        staged = self.folder / sha256
        return staged if staged.exists() else verified_copy(self._store, sha256, name)

    def archive(self, hashes: Iterable[str]) -> None:
        """Move these staged files into the archive, durably and read-only."""
        archive = self._store / ARCHIVE
        archive.mkdir(mode=_FOLDER_MODE, exist_ok=True)
        for sha256 in set(hashes):
            staged = self.folder / sha256
            with staged.open("rb+") as stream:
                os.fsync(stream.fileno())
            staged.chmod(staged.stat().st_mode & _ARCHIVED_MODE)
            staged.replace(archive / sha256)
        sync_folder(archive)

"""The archive: every delivery byte for byte, named by its hash. And the lock on the store."""

import hashlib
import os
import shutil
import stat
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from seropool.common.files import sha256_of
from seropool.errors import BusyError, IntegrityError
from seropool.record.inbox import InboxFile
from seropool.record.ledger import sync_folder

ARCHIVE = "archive"
SECONDS_FOR_LOCK = 30.0


@contextmanager
def locked(store: Path) -> Iterator[None]:
    """One writer at a time. The system holds the lock, so it goes with a killed process."""
    store.mkdir(parents=True, exist_ok=True)
    if (mode := stat.S_IMODE(store.stat().st_mode)) & stat.S_IRWXO:
        with suppress(PermissionError):  # only its owner may; the archive is closed in any case
            store.chmod(mode & ~stat.S_IRWXO)
    try:
        lock = FileLock(store / ".lock", timeout=SECONDS_FOR_LOCK).acquire()
    except Timeout:
        raise BusyError(
            f"Another seropool process is writing to {store}. Try again later."
        ) from None
    with lock:
        for partial in [*store.glob(".*.partial"), *store.glob("*/.*.partial")]:
            partial.unlink()
        yield


def blob_fault(store: Path, sha256: str, name: str) -> str | None:
    path = store / ARCHIVE / sha256
    if not path.is_file():
        return f"{path}, the archived copy of {name}, is missing."
    if sha256_of(path) != sha256:
        return f"{path}, the archived copy of {name}, has been changed."
    return None


def checked_blob(store: Path, sha256: str, name: str) -> Path:
    if fault := blob_fault(store, sha256, name):
        raise IntegrityError(f"{fault} Copy the original there, from the inbox or a backup.")
    return store / ARCHIVE / sha256


class Staging:
    """Copies of new files, which are read in their place and archived only if they are accepted."""

    def __init__(self, store: Path) -> None:
        self._store, self.folder = store, store / "incoming"

    def __enter__(self) -> "Staging":
        self.__exit__()
        self.folder.mkdir(mode=0o770)
        return self

    def __exit__(self, *_: object) -> None:
        shutil.rmtree(self.folder, ignore_errors=True)

    def add(self, file: InboxFile) -> bool:
        """False if the file is no longer what was hashed."""
        copy, digest = self.folder / "copy", hashlib.sha256()
        try:
            source = file.path.open("rb")
        except OSError:
            return False
        with source, copy.open("wb") as target:
            while block := source.read(1 << 20):
                digest.update(block)
                target.write(block)
        if digest.hexdigest() != file.sha256:
            return False
        copy.replace(self.folder / file.sha256)
        return True

    def path(self, sha256: str, name: str) -> Path:
        staged = self.folder / sha256
        return staged if staged.exists() else checked_blob(self._store, sha256, name)

    def archive(self, hashes: Iterable[str]) -> None:
        archive = self._store / ARCHIVE
        archive.mkdir(mode=0o770, exist_ok=True)
        for sha256 in set(hashes):
            staged = self.folder / sha256
            with staged.open("rb+") as stream:
                os.fsync(stream.fileno())
            staged.chmod(staged.stat().st_mode & 0o440)
            staged.replace(archive / sha256)
        sync_folder(archive)

"""Hashing, and writing files that appear whole and that a survey's other users can change."""

import hashlib
import json
import os
import secrets
import stat
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path

_SYNCS_AT_ONCE = 16
_unsynced: ContextVar[list[Path] | None] = ContextVar("unsynced", default=None)


def sha256_of(path: Path) -> str:
    """Hash a file's bytes."""
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


def digest(value: object) -> str:
    """Hash a value by its JSON text."""
    # Not sorted: the order of a mapping in the config can matter, as that of `assays` does.
    return hashlib.sha256(json.dumps(value).encode()).hexdigest()


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a hidden sibling to write to; it becomes `path` only if the block succeeds."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{secrets.token_hex(8)}.partial")
    try:
        yield partial
        if (unsynced := _unsynced.get()) is None:
            _sync(partial)
        else:
            unsynced.append(path)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


@contextmanager
def without_syncing() -> Iterator[list[Path]]:
    """List what `replacing` writes in place of waiting for the disk after each file.

    A power cut can leave such a file short. So pass the list to `sync_all`, or check its hash.
    """
    unsynced: list[Path] = []
    token = _unsynced.set(unsynced)
    try:
        yield unsynced
    finally:
        _unsynced.reset(token)


def sync_all(paths: Iterable[Path]) -> None:
    """Wait until the files are on the disk, which takes many at once about as quickly as one."""
    from concurrent.futures import ThreadPoolExecutor

    with ThreadPoolExecutor(_SYNCS_AT_ONCE) as threads:
        list(threads.map(_sync, paths))


def _sync(path: Path) -> None:
    with path.open("rb+") as stream:
        os.fsync(stream.fileno())


def write_text(path: Path, text: str) -> None:
    """Write UTF-8 atomically, with line ends as given."""
    with replacing(path) as partial:
        partial.write_text(text, encoding="utf-8", newline="")


@contextmanager
def group_rights(folder: Path) -> Iterator[None]:
    """If its group may write to `folder`, keep the umask from denying the group new files."""
    if not _is_shared(folder):
        yield
        return
    umask = os.umask(stat.S_IRWXO)
    os.umask(umask & ~stat.S_IRWXG)
    try:
        yield
    finally:
        os.umask(umask)


def hand_down_group(top: Path, folder: Path) -> None:
    """If its group may write to `top`, have what is made in `folder` belong to that group."""
    if not _is_shared(top):
        return
    group = top.stat().st_gid
    with suppress(OSError):  # only its owner may change a folder
        if not folder.exists():
            if folder.parent.stat().st_mode & stat.S_ISGID:
                return
            folder.mkdir()
            os.chown(folder, -1, group)
        found = folder.stat()
        if found.st_gid == group and not found.st_mode & stat.S_ISGID:
            folder.chmod(found.st_mode | stat.S_ISGID)


def _is_shared(folder: Path) -> bool:
    return os.name == "posix" and folder.is_dir() and bool(folder.stat().st_mode & stat.S_IWGRP)


def library_hash() -> str:
    """Hash seropool's own code and templates: the hash changes when results might."""
    package = Path(__file__).parents[1]
    digest = hashlib.sha256()
    for path in sorted(package.rglob("*")):
        inside = path.relative_to(package)
        # Only a wheel holds the workflow, and a checkout must hash the same as its wheel.
        skipped = inside.parts[0] == "workflow" or "__pycache__" in inside.parts
        if path.is_file() and not skipped and not path.name.startswith("."):
            digest.update(f"{inside.as_posix()}\0{sha256_of(path)}".encode())
    return digest.hexdigest()

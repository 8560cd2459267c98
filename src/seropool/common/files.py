"""Hashing and atomic writing, so that a reader never sees half a file."""

import hashlib
import json
import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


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
        with partial.open("rb+") as stream:
            os.fsync(stream.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    """Write UTF-8 atomically, with line ends as given."""
    with replacing(path) as partial:
        partial.write_text(text, encoding="utf-8", newline="")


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

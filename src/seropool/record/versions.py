"""Which version of each file the ledger says is the current one."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from seropool.record.ledger import ARRIVALS, Entry


@dataclass(frozen=True)
class Version:
    """Some bytes under some name."""

    name: str
    sha256: str
    bytes: int
    entry: int | None = None
    received: str | None = None
    order: int = 0
    """Its place in the order of receipt. A renamed file keeps its place, and its batches."""
    batch: int = 0
    """Equal for files that arrived together."""
    first_batch: int = 0
    """The batch of the first version under this name."""
    removed: bool = False
    renamed_to: str | None = None

    @property
    def key(self) -> tuple[str, str]:
        return self.name, self.sha256

    @property
    def path(self) -> str:
        """Its place in the inbox. Further deliveries there are named `path#2`, `path#3`…"""
        return inbox_path(self.name)


def inbox_path(name: str) -> str:
    """Take the number of a further delivery off its name."""
    return re.sub(r"#[0-9]+$", "", name)


@dataclass(frozen=True)
class CurrentVersions:
    current: list[Version]
    """The last version under each name, in the order received."""
    withdrawn: list[Version] = field(default_factory=list)
    replaced: list[Version] = field(default_factory=list)
    erased: set[str] = field(default_factory=set)
    """The hashes of the bytes that have been destroyed."""

    def by_path(self) -> dict[str, list[Version]]:
        """Group the current versions by their place in the inbox, the last received last."""
        found: dict[str, list[Version]] = {}
        for version in sorted(self.current, key=lambda version: version.entry or 0):
            found.setdefault(version.path, []).append(version)
        return found


def current_versions(entries: Sequence[Entry]) -> CurrentVersions:
    """Go through the ledger to find the current, withdrawn and replaced versions."""
    current: dict[str, Version] = {}
    withdrawn: dict[tuple[str, str], Version] = {}
    replaced = []
    for e in entries:
        if e.event == "accepted":
            continue
        old = current.get(e.name)
        if e.event == "erased":
            if old and old.sha256 == e.sha256:
                del current[e.name]
            continue
        if e.event in ARRIVALS:
            first_batch = old.first_batch if old else e.batch
            current[e.name] = Version(
                e.name, e.sha256, e.bytes, e.entry, e.time, e.entry, e.batch, first_batch
            )
            replaced += [old] if old else []
            continue
        assert old is not None
        if e.event == "withdrawn":
            withdrawn[old.key] = old
        elif e.event == "reinstated":
            del withdrawn[e.name, e.sha256]
        else:
            current[e.name] = replace(old, removed=e.event == "removed", renamed_to=e.renamed_to)
            if e.renamed_to:
                current[e.renamed_to] = replace(
                    current[e.renamed_to],
                    order=old.order,
                    batch=old.batch,
                    first_batch=old.first_batch,
                )
    in_order = sorted(current.values(), key=lambda version: (version.order, version.entry))
    return CurrentVersions(in_order, list(withdrawn.values()), replaced, erased_hashes(entries))


def erased_hashes(entries: Sequence[Entry]) -> set[str]:
    """List the hashes of the bytes that have been destroyed."""
    return {entry.sha256 for entry in entries if entry.event == "erased" and entry.sha256}

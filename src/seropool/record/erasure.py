"""Erasing a file from the record: which bytes go, and which bundles still hold them."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import groupby
from pathlib import Path

from seropool.common.files import sha256_of
from seropool.common.folder import SurveyFolder
from seropool.errors import ConfigError, SeropoolError
from seropool.record.archive import ARCHIVE
from seropool.record.history import stored_name
from seropool.record.inbox import Inbox, text_name, walk_inbox
from seropool.record.ledger import ARRIVALS, Entry
from seropool.record.register import bundle_names
from seropool.record.versions import current_versions, inbox_path
from seropool.results.bundle import open_bundle


@dataclass
class Erasure:
    """What `erase` destroyed, and the copies that are not seropool's to delete."""

    names: list[str]
    """The file, and every other name under which the same bytes were delivered."""
    sha256: list[str]
    """The versions that are gone."""
    entries: list[int] = field(default_factory=list)
    """The new ledger entries. None if these versions had been erased before."""
    inbox_copies: list[str] = field(default_factory=list)
    """Files in the inbox with these bytes. They are never read again: delete them."""
    other_versions: list[str] = field(default_factory=list)
    """Those of `names` that have other content too, in the store or the inbox. That stays."""
    bundles: list[str] = field(default_factory=list)
    """Bundles in `releases/` that hold the bytes."""
    derived_bundles: list[str] = field(default_factory=list)
    """Bundles without the bytes, whose reports were made from a file of these names."""
    unchecked_bundles: list[str] = field(default_factory=list)
    """Bundles that have left `releases/`, or cannot be opened."""


def erasure_events(
    folder: SurveyFolder,
    ledger: Sequence[Entry],
    given: str | Path,
    refused: Collection[str],
    keep_latest: bool,
) -> list[Entry]:
    """Make an entry for each version of a file, under each name that its bytes have had.

    A file that was never stored may be quoted in messages, so it can be erased too if it is in the
    inbox or among those `refused` by the last run.
    """
    waiting = {text_name(p.relative_to(folder.inbox)): p for p in _inbox_files(folder)}
    known = {inbox_path(entry.name) for entry in ledger if entry.name}
    path = stored_name(folder, inbox_path(str(given)), sorted({*known, *waiting, *refused}))
    arrivals = [entry for entry in ledger if entry.event in ARRIVALS]
    own = [entry for entry in arrivals if inbox_path(entry.name) == path]
    hashes = {entry.sha256 for entry in own}
    if keep_latest:
        hashes -= {entry.sha256 for entry in own[-1:]}
        if not hashes:
            raise ConfigError(
                f"{path} has no earlier version. To keep a new one, do `seropool run` first."
            )
    found = {}
    if not own:
        file = waiting.get(path)
        sha256, size = (sha256_of(file), file.stat().st_size) if file else ("", 0)
        hashes, found = {sha256}, {(path, sha256): size}
    found |= {(e.name, e.sha256): e.bytes for e in [*own, *arrivals] if e.sha256 in hashes}
    return [
        Entry(event="erased", name=name, sha256=sha256, bytes=size)
        for (name, sha256), size in found.items()
    ]


def what_remains(folder: SurveyFolder, ledger: Sequence[Entry], events: list[Entry]) -> Erasure:
    """Find what is left of an erased file outside the store."""
    names = list(dict.fromkeys(inbox_path(event.name) for event in events))
    hashes, sizes = {e.sha256 for e in events if e.sha256}, {e.bytes for e in events}
    found = Erasure(names, sorted(hashes))
    versions = current_versions(ledger)
    others = {v.path for v in [*versions.current, *versions.replaced] if v.sha256 not in hashes}
    for path in _inbox_files(folder):
        name = text_name(path.relative_to(folder.inbox))
        try:
            is_copy = path.stat().st_size in sizes and sha256_of(path) in hashes
        except OSError:
            is_copy = False
        if is_copy:
            found.inbox_copies.append(name)
        else:
            others.add(name)
    found.other_versions = [name for name in names if name in others]
    received = [e for e in ledger if e.event in ARRIVALS and e.sha256 in hashes]
    for name in bundle_names(folder):
        try:
            with open_bundle(folder.releases / name) as bundle:
                release, held = bundle.release(), set(bundle.hashes.values())
        except (OSError, SeropoolError):
            found.unchecked_bundles.append(name)
            continue
        if held & hashes:
            found.bundles.append(name)
        elif any(
            e.name in release.deliveries and e.entry <= release.ledger_entries for e in received
        ):
            found.derived_bundles.append(name)
    return found


def erasure_notes(folder: SurveyFolder, ledger: Sequence[Entry]) -> Iterator[str]:
    """Say which files cannot be checked because they were erased, and where one is left."""
    for _, batch in groupby((e for e in ledger if e.event == "erased"), lambda e: e.batch):
        events = list(batch)
        first, left = events[0], what_remains(folder, ledger, events)
        yield (
            f"{', '.join(left.names)} was erased on {first.time[:10]} (ledger entry {first.entry}: "
            f"{first.reason}), so its bytes were not checked"
        )
        if any((folder.store / ARCHIVE / sha256).exists() for sha256 in left.sha256):
            yield f"{first.name} is still in the archive: repeat `seropool erase` to finish"
        if places := [*(f"data/inbox/{name}" for name in left.inbox_copies), *left.bundles]:
            yield f"the erased bytes of {first.name} are still in {', '.join(places)}"


def _inbox_files(folder: SurveyFolder) -> list[Path]:
    return sorted(path for path in walk_inbox(folder.inbox, Inbox()) if path.is_file())

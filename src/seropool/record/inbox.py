"""What is in the inbox, and how that differs from the ledger. The inbox is never changed."""

import os
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field, replace
from difflib import get_close_matches
from pathlib import Path

from seropool.common.files import sha256_of
from seropool.common.folder import SurveyFolder, natural_key
from seropool.config import Config
from seropool.intake.formats.filetypes import is_ignored, is_table
from seropool.intake.formats.limits import FILE_BYTES
from seropool.intake.options import options_for
from seropool.record.ledger import Entry
from seropool.record.versions import current_versions, inbox_path


@dataclass(frozen=True)
class InboxFile:
    name: str
    path: Path
    sha256: str
    bytes: int
    signature: tuple[int, ...]
    """Taken before it was hashed."""

    def has_changed(self) -> bool:
        try:
            return _signature(self.path) != self.signature
        except OSError:
            return True


@dataclass
class Inbox:
    files: dict[str, InboxFile] = field(default_factory=dict)
    """In the natural order of their names."""
    others: list[str] = field(default_factory=list)
    """Files of a type that is not read."""
    unreadable: dict[str, tuple[str, str]] = field(default_factory=dict)
    """Files and folders that were not opened, each with the cause and a remedy."""

    def without(self, hashes: Collection[str]) -> "Inbox":
        """Leave out the files that have these bytes."""
        return replace(self, files={n: f for n, f in self.files.items() if f.sha256 not in hashes})

    def listing(self) -> list[object]:
        return [[(f.name, f.sha256) for f in self.files.values()], self.others, self.unreadable]


def text_name(path: Path) -> str:
    """A path as text that can be stored, even if its bytes are not UTF-8."""
    return os.fsencode(path.as_posix()).decode("utf-8", "backslashreplace")


def scan_inbox(folder: SurveyFolder, config: Config) -> Inbox:
    """List and hash the inbox's tables, and note the files that cannot be read."""
    inbox = Inbox()
    population = [folder.root / n for n in config.population.files] if config.population else []
    paths = {text_name(p.relative_to(folder.inbox)): p for p in walk_inbox(folder.inbox, inbox)}
    ignore = config.input.ignore
    inbox.unreadable = {
        n: why for n, why in inbox.unreadable.items() if not is_ignored(f"{n}/", ignore)
    }
    for name in sorted(paths, key=natural_key):
        path = paths[name]
        try:
            if is_ignored(name, ignore) or any(_same_file(path, table) for table in population):
                continue
            if not is_table(name) or (path.exists() and not path.is_file()):
                inbox.others.append(name)
                continue
            signature = _signature(path)
            if signature[0] > FILE_BYTES:  # refused before the time is spent to hash and copy it
                cause = f"The file is larger than the limit of {FILE_BYTES // 10**6:,} MB."
                inbox.unreadable[name] = cause, "Split it into several files."
                continue
            inbox.files[name] = InboxFile(name, path, sha256_of(path), signature[0], signature)
        except OSError as error:
            if os.path.lexists(path):  # otherwise it has just been moved away
                inbox.unreadable[name] = _cannot_open(error)
    return inbox


def new_versions(inbox: Inbox, ledger: Sequence[Entry]) -> list[InboxFile]:
    """List the files whose content is not the last that was received under their name."""
    known = {(path, found[-1].sha256) for path, found in current_versions(ledger).by_path().items()}
    return [file for file in inbox.files.values() if (file.name, file.sha256) not in known]


def plan_events(
    inbox: Inbox, ledger: Sequence[Entry], left_out: Collection[str], config: Config
) -> list[Entry]:
    """What the ledger must add to match the inbox, but for the new versions that are left out."""
    by_path = current_versions(ledger).by_path()
    current = {path: found[-1] for path, found in by_path.items()}
    events = []
    for name, file in inbox.files.items():
        old = current.get(name)
        entry = Entry(
            event="received", name=old.name if old else name, sha256=file.sha256, bytes=file.bytes
        )
        if old and old.sha256 == file.sha256:
            events += [entry.model_copy(update={"event": "returned"})] if old.removed else []
        elif name in left_out:
            continue
        elif old and options_for(name, config.input).same_name == "add":
            taken = {e.name for e in ledger if inbox_path(e.name) == name}  # erased ones too
            events.append(entry.model_copy(update={"name": f"{name}#{len(taken) + 1}"}))
        else:
            replacing = {"event": "replaced", "previous_sha256": old.sha256} if old else {}
            events.append(entry.model_copy(update=replacing))
    appeared = [(event.name, event.sha256) for event in events]
    for name, old in current.items():
        hidden = any(
            f"{name}/".startswith(f"{other}/") or other == "." for other in inbox.unreadable
        )
        if old.removed or name in inbox.files or hidden:
            continue
        # Of several names for the same bytes, the one most like the old name is its new one.
        twins = [other for other, sha256 in appeared if sha256 == old.sha256]
        twin = get_close_matches(name, twins, n=1, cutoff=0)
        events.append(
            Entry(
                event="removed",
                name=old.name,
                sha256=old.sha256,
                bytes=old.bytes,
                renamed_to=twin[0] if twin else None,
            )
        )
    return events


def walk_inbox(root: Path, inbox: Inbox) -> Iterator[Path]:
    """List the files, and note the folders that cannot be opened. Each is entered once."""

    def refused(error: OSError) -> None:
        if not isinstance(error, FileNotFoundError):
            inbox.unreadable[text_name(Path(error.filename).relative_to(root))] = _cannot_open(
                error
            )

    seen = set()
    for place, folders, names in os.walk(root, onerror=refused, followlinks=True):
        here = Path(place)
        if here.resolve() in seen:
            folders.clear()
            continue
        seen.add(here.resolve())
        folders[:] = sorted(name for name in folders if not name.startswith("."))
        yield from (here / name for name in names)


def _cannot_open(error: OSError) -> tuple[str, str]:
    return f"It cannot be opened: {error.strerror}.", "Make it readable, or remove it."


def _same_file(path: Path, other: Path) -> bool:
    return path.name == other.name and path.resolve() == other.resolve()


def _signature(path: Path) -> tuple[int, ...]:
    status = path.stat()
    return status.st_size, status.st_mtime_ns, status.st_ctime_ns, status.st_ino

"""The ledger: one JSON line for each thing that happened, each holding the hash of the last."""

import getpass
import hashlib
import json
import os
from collections.abc import Sequence
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from seropool.common.files import digest, write_text
from seropool.errors import IntegrityError, SeropoolError

FORMAT = 2
LEDGER = "ledger.jsonl"

Event = Literal[
    "received", "replaced", "removed", "returned", "withdrawn", "reinstated", "accepted", "erased"
]
# A line is hashed and written with the fields of its own format, so old chains stay as they are.
_SINCE_FORMAT = {"warning": 2, "lost": 2}
ARRIVALS = ("received", "replaced")


class Entry(BaseModel):
    """One line of the ledger."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    format: int = FORMAT
    entry: int = 0
    """Counts from 1."""
    batch: int = 0
    """The number of the first entry that was written together with this one."""
    time: str = ""
    user: str = ""
    event: Event
    name: str
    """The delivery. Empty, like `sha256`, in an acceptance."""
    sha256: str = Field(pattern=r"^([0-9a-f]{64})?$")
    bytes: int
    previous_sha256: str | None = None
    """Replaced: the version before."""
    renamed_to: str | None = None
    """Removed: the name under which the same bytes appeared at the same time."""
    rounds: list[str] = []
    rows: int | None = None
    """Received or replaced: the rounds and rows it had, as the settings of the time read it."""
    reason: str | None = None
    warning: str | None = None
    """Accepted: the warning's id. Its text may quote a lab file, so it is not kept here."""
    lost: int | None = None
    """Replaced: the earlier version's results that it dropped or overwrote."""
    previous_hash: str = ""
    hash: str = ""

    @model_validator(mode="after")
    def _fits_its_event_and_format(self) -> Self:
        if (self.event == "accepted") != bool(self.warning) or not (self.name or self.warning):
            raise ValueError("an entry is about either a delivery or a warning")
        if not self.sha256 and self.event not in ("accepted", "erased"):
            raise ValueError("a delivery that was stored has a hash")
        if self._later_fields() & self.model_fields_set:
            raise ValueError("the hash would not cover a field of a later format")
        return self

    def _later_fields(self) -> set[str]:
        return {name for name, since in _SINCE_FORMAT.items() if since > self.format}

    def as_written(self) -> dict[str, Any]:
        """Give the fields that its line has."""
        return self.model_dump(exclude=self._later_fields())

    def digest(self) -> str:
        fields = self.model_dump(exclude={"hash", *self._later_fields()})
        text = json.dumps(fields, sort_keys=True, separators=(",", ":"))
        return hashlib.sha256(text.encode()).hexdigest()


def head_of(entries: Sequence[Entry]) -> str:
    """Return the hash of the last entry, which stands for the whole chain."""
    return entries[-1].hash if entries else ""


def outline_of(entries: Sequence[Entry]) -> str:
    """Hash when each event happened, which tells two ledgers apart and says nothing of a file."""
    return digest([(entry.time, entry.event) for entry in entries])


def now() -> str:
    return datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%SZ")


def extend(entries: Sequence[Entry], events: Sequence[Entry], time: str) -> list[Entry]:
    """The ledger with these events numbered, dated and chained on."""
    chain = list(entries)
    stamp = {"batch": len(chain) + 1, "time": time, "user": _user()}
    for event in events:
        place = {"entry": len(chain) + 1, "previous_hash": head_of(chain)}
        entry = event.model_copy(update=stamp | place)
        chain.append(entry.model_copy(update={"hash": entry.digest()}))
    return chain


def write_ledger(store: Path, entries: Sequence[Entry]) -> None:
    """Replace the file whole, so that a crash or a full disk cannot leave half a line."""
    write_text(store / LEDGER, "".join(json.dumps(e.as_written()) + "\n" for e in entries))
    sync_folder(store)


def sync_folder(folder: Path) -> None:
    """Make the folder's new names survive a power cut, before anything refers to them."""
    if os.name == "posix":
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def read_ledger(store: Path) -> list[Entry]:
    """Read the entries and check the chain. A store that does not exist yet has none."""
    path = store / LEDGER
    entries: list[Entry] = []
    for number, line in enumerate(path.read_bytes().splitlines() if path.exists() else (), 1):
        try:
            fields = json.loads(line)
            refuse_newer(fields["format"], path)
            entry = Entry.model_validate(fields, strict=True)
        except (ValueError, ValidationError, KeyError, TypeError):
            raise _broken(path, number, "is not a ledger entry") from None
        if entry.hash != entry.digest():
            raise _broken(path, number, "has been changed: it does not match its hash")
        if (entry.entry, entry.previous_hash) != (number, head_of(entries)):
            raise _broken(path, number, "does not follow the line before it")
        entries.append(entry)
    return entries


def refuse_newer(format: int, path: Path) -> None:
    """Raise if a file has a format that this version does not know."""
    if format > FORMAT:
        raise SeropoolError(
            f"{path} has format {format}, from a newer seropool; this one reads format {FORMAT}. "
            "Upgrade seropool. Nothing was changed."
        )


def _broken(path: Path, line: int, problem: str) -> IntegrityError:
    return IntegrityError(f"{path}, line {line}, {problem}. Restore the ledger from a backup.")


def _user() -> str:
    try:
        return getpass.getuser()
    except (KeyError, OSError):  # a container's user may have no name
        return f"uid {os.getuid()}"

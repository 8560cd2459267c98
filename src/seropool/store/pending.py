"""Deciding which of the inbox's new files enter the record."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

import pandas as pd

from seropool.config import Config
from seropool.intake.formats.filetypes import TABLE_SUFFIXES
from seropool.intake.problems import Problem
from seropool.record.archive import Staging
from seropool.record.inbox import Inbox, InboxFile, new_versions, plan_events
from seropool.record.ledger import ARRIVALS, Entry, extend, now
from seropool.record.versions import CurrentVersions, Version, current_versions
from seropool.store.accounting import Accounts, named
from seropool.store.duckdb.database import DatabaseShelf
from seropool.store.resolve import STOPPED, Settled, Skipped, settle


@dataclass
class Admission:
    ledger: list[Entry]
    """With the new entries, which are not yet written."""
    standing: CurrentVersions
    settled: Settled
    refused: list[Skipped] = field(default_factory=list)
    """New files that `on_invalid` skips. They are not stored, and are tried again by every run."""
    changing: list[InboxFile] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def left_out(self) -> list[Version]:
        changing = [Version(file.name, file.sha256, file.bytes) for file in self.changing]
        return [skipped.source.version for skipped in self.refused] + changing


def admit(
    inbox: Inbox,
    ledger: Sequence[Entry],
    staging: Staging,
    shelf: DatabaseShelf,
    config: Config,
    population: pd.DataFrame | None,
) -> Admission:
    """Try the new files together with the old, until all that remain are stable and accepted."""
    arrivals = {file.name: file for file in new_versions(inbox, ledger)}
    changing = [file for file in arrivals.values() if not staging.add(file)]
    refused: list[Skipped] = []
    time = now()
    while True:
        left_out = {file.name for file in changing} | {s.source.version.name for s in refused}
        events = plan_events(inbox, ledger, left_out)
        standing = current_versions(extend(ledger, events, time))
        shelf.start_again()
        settled = settle(standing, shelf, config, population)
        skipped = [s for s in settled.skipped if (s.source.version.entry or 0) > len(ledger)]
        if changed := [f for f in arrivals.values() if f not in changing and f.has_changed()]:
            changing, refused = changing + changed, []
        elif skipped:
            # Later waves may be valid beside the earlier version of a file that is refused.
            refused += [_unrecorded(s) for s in skipped if s.wave == skipped[0].wave]
        else:
            extended = extend(ledger, _described(events, Accounts(settled, standing)), time)
            warnings = list(_shrinkage(extended, len(ledger)))
            return Admission(extended, standing, settled, refused, changing, warnings)


def inbox_problems(inbox: Inbox, changing: list[InboxFile], stops: bool) -> list[Problem]:
    """About files that were not read at all."""
    types = ", ".join(suffix for suffix in TABLE_SUFFIXES if not suffix.endswith(".gz"))
    unknown = "Files of this type are not read.", f"If it has results, save it as {types}."
    changed = "It changed while it was being read.", "Run again when it is complete."
    action = STOPPED if stops else "file skipped"
    return [
        *(Problem(name, None, "", "", *unknown, "ignored") for name in inbox.others),
        *(Problem(file.name, None, "", "", *changed, "left for the next run") for file in changing),
        *(Problem(name, None, "", "", *fault, action) for name, fault in inbox.unreadable.items()),
    ]


def _unrecorded(skipped: Skipped) -> Skipped:
    version = replace(skipped.source.version, entry=None, received=None)
    return replace(skipped, source=replace(skipped.source, version=version))


def _described(events: list[Entry], accounts: Accounts) -> list[Entry]:
    settled = accounts.settled
    sources = {s.version.name: s for s in [*settled.used, *(copy for copy, _ in settled.copies)]}
    return [
        e.model_copy(
            update={"rounds": accounts.rounds_of(e.name), "rows": sources[e.name].reading.rows_read}
        )
        if e.event in ARRIVALS and e.name in sources
        else e
        for e in events
    ]


def _shrinkage(ledger: list[Entry], known: int) -> Iterator[str]:
    """A lab that reuses a name for new results replaces its old ones, perhaps unawares."""
    last: dict[str, Entry] = {}
    for new in ledger:
        old = last.pop(new.name, None) if new.event in (*ARRIVALS, "withdrawn") else None
        if new.event not in ARRIVALS or new.rows is None:
            continue
        last[new.name] = new
        if old and old.rows and new.entry > known:
            lost = [label for label in old.rounds if label not in new.rounds]
            if lost or new.rows < old.rows:
                less = f"no rows of round {named(lost)}" if lost else f"{new.rows:,} rows"
                yield (
                    f"{new.name} now has {less}. It replaces a version with {old.rows:,} row(s), "
                    "which no longer count. If it was meant as an addition, deliver both under "
                    f"different names: the old one is data/store/archive/{old.sha256}."
                )

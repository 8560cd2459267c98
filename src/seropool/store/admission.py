"""Deciding which of the inbox's new files enter the record."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import pandas as pd

from seropool.config import Config
from seropool.folder import natural_key
from seropool.intake.filetypes import TABLE_SUFFIXES
from seropool.intake.problems import Problem
from seropool.store.account import Accounts
from seropool.store.archive import Staging
from seropool.store.database import DatabaseShelf
from seropool.store.inbox import Inbox, InboxFile, new_versions, plan_events
from seropool.store.ledger import Entry, extend, now
from seropool.store.settle import STOPPED, Settled, Skipped, settle
from seropool.store.versions import Standing, Version, replay


@dataclass
class Admission:
    ledger: list[Entry]
    """With the new entries, which are not yet written."""
    standing: Standing
    settled: Settled
    refused: list[Skipped] = field(default_factory=list)
    """New files that `on_invalid` skips. They are not stored, and are tried again by every run."""
    changing: list[InboxFile] = field(default_factory=list)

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
        standing = replay(extend(ledger, events, time))
        shelf.start_again()
        settled = settle(standing, shelf, config, population)
        skipped = [s for s in settled.skipped if (s.source.version.entry or 0) > len(ledger)]
        if changed := [f for f in arrivals.values() if f not in changing and f.has_changed()]:
            changing, refused = changing + changed, []
        elif skipped:
            # Later waves may be valid beside the earlier version of a file that is refused.
            refused += [_unrecorded(s) for s in skipped if s.wave == skipped[0].wave]
        else:
            dated = _with_rounds(events, ledger, Accounts(settled, standing))
            extended = extend(ledger, dated, time)
            return Admission(extended, replay(extended), settled, refused, changing)


def inbox_problems(inbox: Inbox, changing: list[InboxFile], stops: bool) -> list[Problem]:
    """About files that were not read at all."""
    types = ", ".join(suffix for suffix in TABLE_SUFFIXES if not suffix.endswith(".gz"))
    problems = [
        (
            name,
            "Files of this type are not read.",
            f"If it has results, save it as {types}.",
            "ignored",
        )
        for name in inbox.others
    ]
    problems += [
        (
            f.name,
            "It changed while it was being read.",
            "Run again when it is complete.",
            "left for the next run",
        )
        for f in changing
    ]
    problems += [
        (
            name,
            f"It cannot be opened: {reason}.",
            "Make it readable, or remove it.",
            STOPPED if stops else "file skipped",
        )
        for name, reason in inbox.unreadable.items()
    ]
    return [Problem(name, None, "", "", *rest) for name, *rest in problems]


def _unrecorded(skipped: Skipped) -> Skipped:
    version = replace(skipped.source.version, entry=None, received=None)
    return replace(skipped, source=replace(skipped.source, version=version))


def _with_rounds(events: list[Entry], ledger: Sequence[Entry], accounts: Accounts) -> list[Entry]:
    """An event bears on the file's rounds, and on those of the version it replaces."""
    before = {entry.name: entry.rounds for entry in ledger}
    return [
        event.model_copy(
            update={
                "rounds": sorted(
                    {*accounts.rounds_of(event.name), *before.get(event.name, ())}, key=natural_key
                )
            }
        )
        for event in events
    ]

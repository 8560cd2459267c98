"""Deciding which of the inbox's new files enter the record."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from seropool.config import Config
from seropool.intake.formats.filetypes import TABLE_SUFFIXES
from seropool.intake.options import if_no_delivery
from seropool.intake.population import Population
from seropool.intake.problems import Problem
from seropool.record.archive import Staging
from seropool.record.inbox import Inbox, InboxFile, new_versions, plan_events
from seropool.record.ledger import ARRIVALS, Entry, extend, now
from seropool.record.versions import CurrentVersions, Version, current_versions
from seropool.store.accounting import QualityBuilder
from seropool.store.duckdb.database import DuckDBCache
from seropool.store.losses import Losses
from seropool.store.resolve import STOPPED, ResolvedSurvey, Skipped, resolve_deliveries


@dataclass
class PendingIngest:
    """What the record will be if this ingest is committed."""

    ledger: list[Entry]
    """With the new entries, which are not yet written."""
    versions: CurrentVersions
    resolved: ResolvedSurvey
    losses: Losses
    rejected: list[Skipped] = field(default_factory=list)
    """New files that `on_invalid` skips. They are not stored, and are tried again by every run."""
    changing: list[InboxFile] = field(default_factory=list)

    def left_out(self) -> list[Version]:
        """List the new versions that are not to be stored."""
        changing = [Version(file.name, file.sha256, file.bytes) for file in self.changing]
        return [skipped.source.version for skipped in self.rejected] + changing


def try_new_deliveries(
    inbox: Inbox,
    ledger: Sequence[Entry],
    staging: Staging,
    cache: DuckDBCache,
    config: Config,
    population: Population | None,
) -> PendingIngest:
    """Try the new files together with the old, until all that remain are stable and accepted."""
    arrivals = {file.name: file for file in new_versions(inbox, ledger)}
    changing = [file for file in arrivals.values() if not staging.add(file)]
    rejected: list[Skipped] = []
    time = now()
    while True:
        left_out = {file.name for file in changing} | {s.source.version.path for s in rejected}
        events = plan_events(inbox, ledger, left_out, config)
        versions = current_versions(extend(ledger, events, time))
        cache.start_again()
        resolved = resolve_deliveries(versions, cache, config, population)
        skipped = [s for s in resolved.skipped if (s.source.version.entry or 0) > len(ledger)]
        if changed := [f for f in arrivals.values() if f not in changing and f.has_changed()]:
            changing, rejected = changing + changed, []
        elif skipped:
            # Files of later passes may be valid beside a rejected file's earlier version.
            rejected += [_unrecorded(s) for s in skipped if s.skip_pass == skipped[0].skip_pass]
        else:
            events = _described(events, QualityBuilder(resolved, versions))
            losses = Losses(versions, resolved, cache)
            numbered = extend(ledger, events, time)[len(ledger) :]
            extended = extend(ledger, [losses.counted_in(entry) for entry in numbered], time)
            return PendingIngest(extended, versions, resolved, losses, rejected, changing)


def inbox_problems(inbox: Inbox, changing: list[InboxFile], stops: bool) -> list[Problem]:
    """List the files that were not read at all, each with the reason."""
    types = ", ".join(suffix for suffix in TABLE_SUFFIXES if not suffix.endswith(".gz"))
    cause, save = "Files of this type are not read.", f"If it has results, save it as {types}."
    changed = "It changed while it was being read.", "Run again when it is complete."
    action = STOPPED if stops else "file skipped"
    return [
        *(
            Problem(name, None, "", "", cause, f"{save} {if_no_delivery(name)}", "ignored")
            for name in inbox.others
        ),
        *(Problem(file.name, None, "", "", *changed, "left for the next run") for file in changing),
        *(
            Problem(name, None, "", "", *problem, action)
            for name, problem in inbox.unreadable.items()
        ),
    ]


def _unrecorded(skipped: Skipped) -> Skipped:
    version = replace(skipped.source.version, entry=None, received=None)
    return replace(skipped, source=replace(skipped.source, version=version))


def _described(events: list[Entry], builder: QualityBuilder) -> list[Entry]:
    resolved = builder.resolved
    sources = {
        s.version.name: s
        for s in [*resolved.used, *resolved.registers, *(copy for copy, _ in resolved.copies)]
    }
    return [
        e.model_copy(
            update={"rounds": builder.rounds_of(e.name), "rows": sources[e.name].summary.rows_read}
        )
        if e.event in ARRIVALS and e.name in sources
        else e
        for e in events
    ]

"""Deciding which of the inbox's new files enter the record."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Self

from seropool.common.folder import natural_key
from seropool.config import Config
from seropool.config.root import SurveyTarget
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
from seropool.store.targets import problems_of_all


@dataclass
class PendingIngest:
    """What the record will be if this ingest is committed."""

    ledger: list[Entry]
    """With the new entries, which are not yet written."""
    versions: CurrentVersions
    resolved: dict[str, ResolvedSurvey]
    """By target, as are the losses."""
    losses: dict[str, Losses]
    rejected: list[Skipped] = field(default_factory=list)
    """New files that `on_invalid` skips. They are not stored, and are tried again by every run."""
    changing: list[InboxFile] = field(default_factory=list)

    @classmethod
    def of(
        cls,
        ledger: list[Entry],
        caches: Mapping[str, DuckDBCache],
        targets: Sequence[SurveyTarget],
        populations: Mapping[str, Population | None],
    ) -> Self:
        """Resolve, for each target, the deliveries that this ledger holds."""
        versions, resolved = current_versions(ledger), {}
        for name, config, _ in targets:
            caches[name].start_again()
            resolved[name] = resolve_deliveries(versions, caches[name], config, populations[name])
        losses = {name: Losses(versions, resolved[name], caches[name]) for name in resolved}
        return cls(ledger, versions, resolved, losses)

    def left_out(self) -> list[Version]:
        """List the new versions that are not to be stored."""
        changing = [Version(file.name, file.sha256, file.bytes) for file in self.changing]
        return [skipped.source.version for skipped in self.rejected] + changing

    def with_rejected(self, target: str, cache: DuckDBCache) -> ResolvedSurvey:
        """Add to a target's skipped files the rejected ones, which no target may use."""
        rejected = [
            s
            if len(self.resolved) == 1
            or (cache.registers and cache.registers.is_joined(s.source.version))
            else replace(s, source=replace(s.source, summary=cache.summary(s.source.version)))
            for s in self.rejected
        ]
        return replace(self.resolved[target], skipped=rejected + self.resolved[target].skipped)


def try_new_deliveries(
    inbox: Inbox,
    ledger: Sequence[Entry],
    staging: Staging,
    config: Config,
    attempt: Callable[[list[Entry]], PendingIngest],
) -> PendingIngest:
    """Try the new files together with the old, until all that remain are stable and accepted."""
    arrivals = {file.name: file for file in new_versions(inbox, ledger)}
    changing = [file for file in arrivals.values() if not staging.add(file)]
    rejected: list[Skipped] = []
    time = now()
    while True:
        left_out = {file.name for file in changing} | {s.source.version.path for s in rejected}
        events = plan_events(inbox, ledger, left_out, config)
        tried = attempt(extend(ledger, events, time))
        if changed := [f for f in arrivals.values() if f not in changing and f.has_changed()]:
            changing, rejected = changing + changed, []
        elif skipped := _first_skipped(tried.resolved, len(ledger)):
            rejected += skipped
        else:
            numbered = extend(ledger, _described(events, tried), time)[len(ledger) :]
            extended = extend(ledger, [_with_losses(entry, tried) for entry in numbered], time)
            return replace(tried, ledger=extended, rejected=rejected, changing=changing)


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


def _first_skipped(resolved: Mapping[str, ResolvedSurvey], known: int) -> list[Skipped]:
    """Files of later passes may be valid beside a rejected file's earlier version."""
    by_file: dict[Version, dict[str, Skipped]] = defaultdict(dict)
    for target, survey in resolved.items():
        new = [s for s in survey.skipped if (s.source.version.entry or 0) > known]
        for skipped in new:
            if skipped.skip_pass == new[0].skip_pass:
                by_file[skipped.source.version][target] = skipped
    rejected = []
    for version, by_target in by_file.items():
        first = next(iter(by_target.values()))
        problems = {t: by_target[t].problems if t in by_target else [] for t in resolved}
        source = replace(first.source, version=replace(version, entry=None, received=None))
        rejected.append(Skipped(source, problems_of_all(problems), first.skip_pass))
    return rejected


def _described(events: list[Entry], tried: PendingIngest) -> list[Entry]:
    builders = [QualityBuilder(resolved, tried.versions) for resolved in tried.resolved.values()]
    rows = {
        source.version.name: source.summary.rows_read
        for resolved in tried.resolved.values()
        for source in [*resolved.used, *resolved.registers, *(copy for copy, _ in resolved.copies)]
    }

    def rounds(name: str) -> list[str]:
        return sorted({label for b in builders for label in b.rounds_of(name)}, key=natural_key)

    return [
        e.model_copy(update={"rounds": rounds(e.name), "rows": rows[e.name]})
        if e.event in ARRIVALS and e.name in rows
        else e
        for e in events
    ]


def _with_losses(entry: Entry, tried: PendingIngest) -> Entry:
    """The ledger counts the results of the target that lost most."""
    counted = (losses.counted_in(entry) for losses in tried.losses.values())
    return max(counted, key=lambda candidate: candidate.lost or 0)

"""Bringing the store up to date.

The order of writing makes a crash at any point harmless: archive, then ledger, then database, then
state. Whatever is behind is made again from what is before it.
"""

from dataclasses import replace
from functools import partial
from pathlib import Path

from seropool.common.files import sync_all, without_syncing
from seropool.common.folder import SurveyFolder, round_slug
from seropool.config import Config
from seropool.config.root import SurveyTarget
from seropool.errors import DataError
from seropool.intake.options import pattern_warnings
from seropool.intake.population import ROUND, Population, PopulationError
from seropool.intake.problems import Problem
from seropool.link.parsed import ParsedDelivery
from seropool.reconcile.cancellations import warn_of_cancellations
from seropool.reconcile.round_order import order_rounds
from seropool.record.archive import Staging, destroy_erased, locked
from seropool.record.fingerprint import (
    DATABASE,
    Ingested,
    RoundExport,
    StoreState,
    inputs_hash,
    next_fingerprint,
    read_state,
    read_whole_ledger,
    reading_hash,
    write_state,
)
from seropool.record.history import existing_ledger
from seropool.record.inbox import Inbox, scan_inbox
from seropool.record.ledger import ARRIVALS, Entry, head_of, write_ledger
from seropool.record.register import released_slugs, require_released_ledger
from seropool.record.versions import Version, erased_hashes
from seropool.results.data_warning import DataWarning
from seropool.results.quality import RoundQuality
from seropool.store.accounting import QualityBuilder
from seropool.store.cache import read_version
from seropool.store.duckdb.database import DuckDBCache, open_database, wal_path
from seropool.store.duckdb.tables import Connection, drop_other_schemas
from seropool.store.duckdb.views import create_views
from seropool.store.exports import PatternExports, export, remove_old_exports, write_problems
from seropool.store.extract import round_inputs
from seropool.store.pending import PendingIngest, inbox_problems, try_new_deliveries
from seropool.store.population import read_population_file
from seropool.store.registers import Registers
from seropool.store.resolve import STOPPED, InvalidData, ResolvedSurvey
from seropool.store.targets import (
    files_with_results,
    problems_of_all,
    warn_between_targets,
    warnings_of_all,
)


def ingest(folder: SurveyFolder, config: Config) -> Ingested:
    """Take in what is new in the inbox, and export each round. Writes results/problems.csv."""
    with locked(folder.store), Staging(folder.store) as staging:
        ledger, state = read_whole_ledger(folder.store), read_state(folder.store)
        require_released_ledger(folder, ledger)
        destroy_erased(folder.store, ledger)  # in case that was interrupted
        inbox = scan_inbox(folder, config)
        fingerprint = next_fingerprint(folder, state, inputs_hash(folder, config, inbox, ledger))
        work = _Update(folder, config, staging, state.ingested)
        with open_database(folder.store / DATABASE) as connection:
            work.begin(connection)
            wanted = inbox.without(erased_hashes(ledger))
            pending = try_new_deliveries(wanted, ledger, staging, config, work.attempt)
            ingested, problems = work.finish(pending, inbox, len(ledger))
            if added := pending.ledger[len(ledger) :]:
                staging.archive(e.sha256 for e in added if e.event in ARRIVALS)
                write_ledger(folder.store, pending.ledger)
            connection.commit()
        write_problems(folder, problems)
        ingested.fingerprint = fingerprint
        seen = inputs_hash(folder, config, inbox, pending.ledger, work.population_sha256)
        head = head_of(pending.ledger)
        work.record(StoreState(head=head, seen="" if pending.changing else seen, ingested=ingested))
        return ingested


def rebuild(folder: SurveyFolder, config: Config) -> Ingested:
    """Make the database and the exports afresh from archive and ledger. The inbox is not read."""
    existing_ledger(folder)
    with locked(folder.store), Staging(folder.store) as staging:
        ledger, state = read_whole_ledger(folder.store), read_state(folder.store)
        destroy_erased(folder.store, ledger)
        path, work = folder.store / DATABASE, _Update(folder, config, staging, None)
        wait_until_free(path)
        fresh = staging.folder / DATABASE
        with open_database(fresh) as connection:
            work.begin(connection)
            ingested, _ = work.finish(work.attempt(ledger), Inbox(), len(ledger))
            connection.commit()
            connection.checkpoint()
        wait_until_free(path)
        wal_path(path).unlink(missing_ok=True)
        fresh.replace(path)
        if not state.ingested or state.ingested.exports() != ingested.exports():
            work.record(StoreState(head=head_of(ledger), ingested=ingested))
        return ingested


def wait_until_free(database: Path) -> None:
    """Raise BusyError if another connection keeps the database open."""
    if database.exists():
        with open_database(database):
            pass


class _Update:
    """The steps that ingesting and rebuilding share."""

    def __init__(
        self, folder: SurveyFolder, config: Config, staging: Staging, last: Ingested | None
    ) -> None:
        """The exports of `last` are kept where they still hold."""
        self.folder, self.config, self._staging = folder, config, staging
        self._patterns = PatternExports(folder, reading_hash(config), last)
        self._targets = config.each_target()
        self._caches: dict[str, DuckDBCache] = {}
        self._populations: dict[str, Population | None] = {}
        self.population_sha256: str | None = None
        self._fatal: list[Problem] = []
        for name, own, _ in self._targets:  # their bands and models decide how it is read
            self._populations[name] = None
            try:
                table, self.population_sha256 = read_population_file(folder.root, own)
                self._populations[name] = table
            except PopulationError as error:  # listed together with the lab files' problems
                self._fatal = [replace(problem, action=STOPPED) for problem in error.problems]

    def begin(self, connection: Connection) -> None:
        connection.begin()
        drop_other_schemas(connection, [target.name for target in self._targets])
        key = reading_hash(self.config)
        for target in self._targets:
            registers = Registers(target.config, self._path)
            read = partial(self._read, target, registers)
            self._caches[target.name] = DuckDBCache(
                connection, target.config, key, read, registers, target.name
            )

    def attempt(self, ledger: list[Entry]) -> PendingIngest:
        return PendingIngest.of(ledger, self._caches, self._targets, self._populations)

    def finish(
        self, pending: PendingIngest, inbox: Inbox, known: int
    ) -> tuple[Ingested, list[Problem]]:
        """Write the exports and the views, unless the data are invalid or a delivery is held.

        `known` is the number of ledger entries that are written already.
        """
        folder, ledger = self.folder, pending.ledger
        everything = {name: pending.with_rejected(name, c) for name, c in self._caches.items()}
        unread = inbox_problems(inbox, pending.changing, self.config.input.on_invalid == "stop")
        in_files = problems_of_all({name: own.problems() for name, own in everything.items()})
        problems = self._fatal + in_files + unread
        self._stop_if_invalid_or_held(pending, problems, known)
        builders = {
            target.name: QualityBuilder(
                everything[target.name],
                pending.versions,
                list(inbox.unreadable),
                self.config.survey,
                self._warnings(target, pending, inbox, unread),
                files_with_results(pending.resolved),
            )
            for target in self._targets
        }
        qualities = {
            name: {r: builder.quality(r, ledger, self.population_sha256) for r in builder.rounds}
            for name, builder in builders.items()
        }
        # Without targets, one table may serve every round.
        population = next(iter(pending.resolved.values())).canonical.population
        if self.config.targets or population is None or ROUND in population:
            population = None
        with without_syncing() as written:
            rounds = [
                self._export(name, pending.resolved[name], own[label], population is None)
                for label in _in_order(builders, self.config)
                for name, own in qualities.items()
                if label in own
            ]
        self._patterns.check()
        sync_all(written)
        for cache in self._caches.values():
            cache.forget_unused(pending.left_out())
        create_views(self._caches, self.config, ledger, pending.resolved, qualities)
        warnings = {n: b.warnings(qualities[n].values(), ledger) for n, b in builders.items()}
        awaited: dict[str, list[str]] = {}
        for builder in builders.values():
            for label, labs in builder.awaited.items():
                awaited[label] = list(dict.fromkeys([*awaited.get(label, []), *labs]))
        ingested = Ingested(
            rounds=rounds,
            population=None if population is None else export(folder, population),
            problems=len(problems),
            data_warnings=warnings_of_all(warnings),
            target_warnings=warnings if self.config.targets else {},
            awaited=awaited,
            entries=len(ledger),
        )
        return ingested, problems

    def _stop_if_invalid_or_held(
        self, pending: PendingIngest, problems: list[Problem], known: int
    ) -> None:
        folder, released = self.folder, released_slugs(self.folder)
        fatal = [problem for problem in problems if problem.action == STOPPED]
        held = warnings_of_all(
            {
                name: [] if fatal else losses.held(pending.ledger, known, released)
                for name, losses in pending.losses.items()
            }
        )
        if fatal or held:
            write_problems(folder, problems)
            stopped = {"seen": "", "held": held}
            write_state(folder.store, read_state(folder.store).model_copy(update=stopped))
            raise InvalidData(fatal, _advice(fatal, pending)) if fatal else _holding(held)

    def _warnings(
        self, target: SurveyTarget, pending: PendingIngest, inbox: Inbox, unread: list[Problem]
    ) -> list[DataWarning]:
        resolved, cache = pending.resolved[target.name], self._caches[target.name]
        unmatched = pattern_warnings(
            list(pending.versions.by_path()), target.config.input, whole=True
        )
        # A released round need not have had every target.
        present = {
            round_slug(label)
            for survey in pending.resolved.values()
            for label, round in survey.rounds.items()
            if round.summary.specimens_used
        }
        gone = released_slugs(self.folder) - present
        return [
            *(DataWarning.of("unread-file", str(problem), problem.file) for problem in unread),
            *(DataWarning.of("pattern", text) for text in unmatched),
            *warn_of_cancellations(resolved.used, cache.parent_rows, resolved.canonical),
            *_erased_copies(inbox, pending.versions.erased),
            *pending.losses[target.name].warnings(pending.ledger, gone),
            *warn_between_targets(target, pending.resolved),
        ]

    def _export(
        self, target: str, resolved: ResolvedSurvey, quality: RoundQuality, own_population: bool
    ) -> RoundExport:
        folder, label = self.folder, quality.round
        key = resolved.rounds[label].key
        basis, patterns = self._patterns.basis(target, key), self._caches[target].patterns
        population = resolved.canonical.population_of(label) if own_population else None
        return RoundExport(
            label=label,
            target=target,
            basis=basis,
            patterns=self._patterns.export(label, basis, partial(patterns, key)),
            quality=export(folder, quality),
            recipe=export(folder, round_inputs(quality, resolved)),
            population=None if population is None else export(folder, population),
        )

    def record(self, state: StoreState) -> None:
        assert state.ingested is not None
        write_state(self.folder.store, state)
        remove_old_exports(self.folder, state.ingested)

    def _read(self, target: SurveyTarget, registers: Registers, version: Version) -> ParsedDelivery:
        return read_version(self._path(version), version, target, self._targets, registers)

    def _path(self, version: Version) -> Path:
        return self._staging.path(version.sha256, version.name)


def _in_order(builders: dict[str, QualityBuilder], config: Config) -> list[str]:
    """Order the rounds of all targets together."""
    spans = {label: span for b in builders.values() for label, span in b.spans.items()}
    return order_rounds(spans, config.survey.rounds)[0]


def _erased_copies(inbox: Inbox, erased: set[str]) -> list[DataWarning]:
    return [
        DataWarning.of(
            "erased-in-inbox",
            f"{name} has been erased and is not read, but its bytes are still in the inbox. "
            "Delete it there.",
        )
        for name, file in inbox.files.items()
        if file.sha256 in erased
    ]


def _holding(held: list[DataWarning]) -> DataError:
    ids = " ".join(warning.id for warning in held)
    return DataError(
        "\n".join(warning.text for warning in held)
        + "\nNothing new was stored, so keep a copy of what the lab may overwrite again."
        + "\nIf the lab sends only its new results under one name: input: {same_name: add}"
        + f'\nIf the earlier results are meant to go: seropool accept {ids} --reason "..."'
    )


def _advice(problems: list[Problem], pending: PendingIngest) -> str:
    advice = "Nothing new was stored. results/problems.csv lists every problem."
    removed = {version.name for version in pending.versions.current if version.removed}
    if gone := sorted(removed & {problem.file for problem in problems}):
        advice += (
            f"\n{gone[0]} has left the inbox, but is still read from the archive. Deliver a "
            "corrected file under that name, or take it out with `seropool withdraw`."
        )
    return advice

"""Bringing the store up to date.

The order of writing makes a crash at any point harmless: archive, then ledger, then database, then
state. Whatever is behind is made again from what is before it.
"""

from dataclasses import replace
from pathlib import Path

from seropool.common.folder import SurveyFolder
from seropool.config import Config
from seropool.errors import DataError
from seropool.intake.options import pattern_warnings
from seropool.intake.population import ROUND, Population, PopulationError
from seropool.intake.problems import Problem
from seropool.link.parsed import ParsedDelivery
from seropool.reconcile.cancellations import warn_of_cancellations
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
from seropool.record.ledger import ARRIVALS, head_of, write_ledger
from seropool.record.register import released_slugs, require_released_ledger
from seropool.record.versions import Version, current_versions, erased_hashes
from seropool.results.data_warning import DataWarning
from seropool.results.patterns import validated_patterns
from seropool.store.accounting import QualityBuilder
from seropool.store.cache import read_version
from seropool.store.duckdb.database import DuckDBCache, open_database, wal_path
from seropool.store.duckdb.tables import Connection
from seropool.store.duckdb.views import create_views
from seropool.store.exports import export, remove_old_exports, write_problems
from seropool.store.extract import round_inputs
from seropool.store.losses import Losses
from seropool.store.pending import PendingIngest, inbox_problems, try_new_deliveries
from seropool.store.population import read_population_file
from seropool.store.registers import Registers
from seropool.store.resolve import STOPPED, InvalidData, resolve_deliveries


def ingest(folder: SurveyFolder, config: Config) -> Ingested:
    """Take in what is new in the inbox, and export each round. Writes results/problems.csv."""
    with locked(folder.store), Staging(folder.store) as staging:
        ledger, state = read_whole_ledger(folder.store), read_state(folder.store)
        require_released_ledger(folder, ledger)
        destroy_erased(folder.store, ledger)  # in case that was interrupted
        inbox = scan_inbox(folder, config)
        fingerprint = next_fingerprint(folder, state, inputs_hash(folder, config, inbox, ledger))
        work = _Update(folder, config, staging)
        with open_database(folder.store / DATABASE) as connection:
            cache = work.begin(connection)
            wanted = inbox.without(erased_hashes(ledger))
            pending = try_new_deliveries(wanted, ledger, staging, cache, config, work.population)
            ingested, problems = work.finish(cache, pending, inbox, len(ledger))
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
        path, work = folder.store / DATABASE, _Update(folder, config, staging)
        wait_until_free(path)
        fresh = staging.folder / DATABASE
        with open_database(fresh) as connection:
            cache, versions = work.begin(connection), current_versions(ledger)
            resolved = resolve_deliveries(versions, cache, config, work.population)
            pending = PendingIngest(ledger, versions, resolved, Losses(versions, resolved, cache))
            ingested, _ = work.finish(cache, pending, Inbox(), len(ledger))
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

    def __init__(self, folder: SurveyFolder, config: Config, staging: Staging) -> None:
        self.folder, self.config, self._staging = folder, config, staging
        self.population: Population | None = None
        self.population_sha256: str | None = None
        self._registers = Registers(config, self._path)
        self._fatal: list[Problem] = []
        try:
            self.population, self.population_sha256 = read_population_file(folder.root, config)
        except PopulationError as error:  # listed together with the lab files' problems
            self._fatal = [replace(problem, action=STOPPED) for problem in error.problems]

    def begin(self, connection: Connection) -> DuckDBCache:
        connection.begin()
        return DuckDBCache(
            connection, self.config, reading_hash(self.config), self._read, self._registers
        )

    def finish(
        self, cache: DuckDBCache, pending: PendingIngest, inbox: Inbox, known: int
    ) -> tuple[Ingested, list[Problem]]:
        """Write the exports and the views, unless the data are invalid or a delivery is held.

        `known` is the number of ledger entries that are written already.
        """
        folder, resolved = self.folder, pending.resolved
        everything = replace(resolved, skipped=pending.rejected + resolved.skipped)
        unread = inbox_problems(inbox, pending.changing, self.config.input.on_invalid == "stop")
        problems = self._fatal + everything.problems() + unread
        fatal = [problem for problem in problems if problem.action == STOPPED]
        released = released_slugs(folder)
        held = [] if fatal else pending.losses.held(pending.ledger, known, released)
        if fatal or held:
            write_problems(folder, problems)
            stopped = {"seen": "", "held": held}
            write_state(folder.store, read_state(folder.store).model_copy(update=stopped))
            raise InvalidData(fatal, _advice(fatal, pending)) if fatal else _holding(held)
        found = [DataWarning.of("unread-file", str(problem), problem.file) for problem in unread]
        unmatched = pattern_warnings(
            list(pending.versions.by_path()), self.config.input, whole=True
        )
        found += [DataWarning.of("pattern", text) for text in unmatched]
        found += warn_of_cancellations(resolved.used, cache.parent_rows, resolved.canonical)
        found += _erased_copies(inbox, pending.versions.erased)
        found += pending.losses.warnings(pending.ledger, released)
        builder = QualityBuilder(
            everything, pending.versions, list(inbox.unreadable), self.config.survey, found
        )
        qualities = {
            label: builder.quality(label, pending.ledger, self.population_sha256)
            for label in builder.rounds
        }
        population = resolved.canonical.population
        by_round = population is not None and ROUND in population
        rounds = [
            RoundExport(
                label=label,
                patterns=export(
                    folder, validated_patterns(cache.patterns(resolved.rounds[label].key), label)
                ),
                quality=export(folder, quality),
                recipe=export(folder, round_inputs(quality, resolved)),
                population=None if own is None else export(folder, own),
            )
            for label, quality in qualities.items()
            for own in [resolved.canonical.population_of(label) if by_round else None]
        ]
        cache.forget_unused(pending.left_out())
        create_views(cache, self.config, pending.ledger, resolved, qualities)
        ingested = Ingested(
            rounds=rounds,
            population=None if population is None or by_round else export(folder, population),
            problems=len(problems),
            data_warnings=builder.warnings(qualities.values(), pending.ledger),
            awaited=builder.awaited,
            entries=len(pending.ledger),
        )
        return ingested, problems

    def record(self, state: StoreState) -> None:
        assert state.ingested is not None
        write_state(self.folder.store, state)
        remove_old_exports(self.folder, state.ingested)

    def _read(self, version: Version) -> ParsedDelivery:
        return read_version(self._path(version), version, self.config, self._registers)

    def _path(self, version: Version) -> Path:
        return self._staging.path(version.sha256, version.name)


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

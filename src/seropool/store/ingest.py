"""Bringing the store up to date.

The order of writing makes a crash at any point harmless: archive, then ledger, then database, then
state. Whatever is behind is made again from what is before it.
"""

from dataclasses import replace
from pathlib import Path

import pandas as pd

from seropool.common.folder import SurveyFolder
from seropool.config import Config
from seropool.intake.delivery import read_delivery
from seropool.intake.population import PopulationError
from seropool.intake.problems import Problem
from seropool.link.parsed import ParsedDelivery, prepare
from seropool.record.archive import Staging, locked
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
from seropool.record.versions import Version, current_versions
from seropool.store.accounting import Accounts
from seropool.store.duckdb.database import DatabaseShelf, log_of, open_database
from seropool.store.duckdb.tables import Connection
from seropool.store.duckdb.views import publish_views
from seropool.store.exports import export, remove_old_exports, write_problems
from seropool.store.extract import recipe_for
from seropool.store.in_memory import read_population_file
from seropool.store.pending import Admission, admit, inbox_problems
from seropool.store.resolve import STOPPED, InvalidData, settle


def ingest(folder: SurveyFolder, config: Config) -> Ingested:
    """Take in what is new in the inbox, and export each round. Writes results/problems.csv."""
    with locked(folder.store), Staging(folder.store) as staging:
        ledger, state = read_whole_ledger(folder.store), read_state(folder.store)
        inbox = scan_inbox(folder, config)
        fingerprint = next_fingerprint(folder, state, inputs_hash(folder, config, inbox, ledger))
        work = _Update(folder, config, staging)
        with open_database(folder.store / DATABASE) as connection:
            shelf = work.begin(connection)
            admission = admit(inbox, ledger, staging, shelf, config, work.population)
            ingested, problems = work.finish(shelf, admission, inbox)
            if added := admission.ledger[len(ledger) :]:
                staging.archive(e.sha256 for e in added if e.event in ARRIVALS)
                write_ledger(folder.store, admission.ledger)
            connection.commit()
        write_problems(folder, problems)
        ingested.fingerprint = fingerprint
        seen = inputs_hash(folder, config, inbox, admission.ledger, work.population_sha256)
        head = head_of(admission.ledger)
        work.record(
            StoreState(head=head, seen="" if admission.changing else seen, ingested=ingested)
        )
        return ingested


def rebuild(folder: SurveyFolder, config: Config) -> Ingested:
    """Make the database and the exports afresh from archive and ledger. The inbox is not read."""
    existing_ledger(folder)
    with locked(folder.store), Staging(folder.store) as staging:
        ledger, state = read_whole_ledger(folder.store), read_state(folder.store)
        path, work = folder.store / DATABASE, _Update(folder, config, staging)
        _wait_until_free(path)
        fresh = staging.folder / DATABASE
        with open_database(fresh) as connection:
            shelf, standing = work.begin(connection), current_versions(ledger)
            settled = settle(standing, shelf, config, work.population)
            ingested, _ = work.finish(shelf, Admission(ledger, standing, settled), Inbox())
            connection.commit()
            connection.checkpoint()
        _wait_until_free(path)
        log_of(path).unlink(missing_ok=True)
        fresh.replace(path)
        if not state.ingested or state.ingested.exports() != ingested.exports():
            work.record(StoreState(head=head_of(ledger), ingested=ingested))
        return ingested


def _wait_until_free(database: Path) -> None:
    if database.exists():
        with open_database(database):
            pass


class _Update:
    """The steps that ingesting and rebuilding share."""

    def __init__(self, folder: SurveyFolder, config: Config, staging: Staging) -> None:
        self.folder, self.config, self._staging = folder, config, staging
        self.population: pd.DataFrame | None = None
        self.population_sha256: str | None = None
        self._fatal: list[Problem] = []
        try:
            self.population, self.population_sha256 = read_population_file(folder.root, config)
        except PopulationError as error:  # listed together with the lab files' problems
            self._fatal = [replace(problem, action=STOPPED) for problem in error.problems]

    def begin(self, connection: Connection) -> DatabaseShelf:
        connection.begin()
        return DatabaseShelf(connection, self.config, reading_hash(self.config), self._read)

    def finish(
        self, shelf: DatabaseShelf, admission: Admission, inbox: Inbox
    ) -> tuple[Ingested, list[Problem]]:
        """Stop if the data are invalid. Otherwise write the exports and the views."""
        folder, settled = self.folder, admission.settled
        everything = replace(settled, skipped=admission.refused + settled.skipped)
        unread = inbox_problems(inbox, admission.changing, self.config.input.on_invalid == "stop")
        problems = self._fatal + everything.problems() + unread
        if fatal := [problem for problem in problems if problem.action == STOPPED]:
            write_problems(folder, problems)
            write_state(folder.store, read_state(folder.store).model_copy(update={"seen": ""}))
            raise InvalidData(fatal, _advice(fatal, admission))
        accounts = Accounts(
            everything, admission.standing, list(inbox.unreadable), self.config.survey.rounds
        )
        qualities = {
            label: accounts.quality(label, admission.ledger, self.population_sha256)
            for label in accounts.rounds
        }
        rounds = [
            RoundExport(
                label=label,
                patterns=export(folder, shelf.patterns(settled.rounds[label].key)),
                quality=export(folder, quality),
                recipe=export(folder, recipe_for(quality, settled)),
            )
            for label, quality in qualities.items()
        ]
        shelf.forget_unused(admission.left_out())
        publish_views(shelf, self.config, admission.ledger, settled, qualities)
        population = settled.spellings.population
        warnings = [str(problem) for problem in unread] + admission.warnings + accounts.warnings()
        warnings += [warning for quality in qualities.values() for warning in quality.warnings]
        ingested = Ingested(
            rounds=rounds,
            population=None if population is None else export(folder, population),
            problems=len(problems),
            warnings=list(dict.fromkeys(warnings)),
            entries=len(admission.ledger),
        )
        return ingested, problems

    def record(self, state: StoreState) -> None:
        assert state.ingested is not None
        write_state(self.folder.store, state)
        remove_old_exports(self.folder, state.ingested)

    def _read(self, version: Version) -> ParsedDelivery:
        path = self._staging.path(version.sha256, version.name)
        return prepare(read_delivery(path, version.name, self.config), self.config)


def _advice(problems: list[Problem], admission: Admission) -> str:
    advice = "Nothing new was stored. results/problems.csv lists every problem."
    removed = {version.name for version in admission.standing.current if version.removed}
    if gone := sorted(removed & {problem.file for problem in problems}):
        advice += (
            f"\n{gone[0]} has left the inbox, but is still read from the archive. Deliver a "
            "corrected file under that name, or take it out with `seropool withdraw`."
        )
    return advice

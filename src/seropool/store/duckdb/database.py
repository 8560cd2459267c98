"""The DuckDB file: opening it, and keeping rows and linked rounds in it between runs."""

import errno
import os
import re
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

import duckdb
import numpy as np
import pyarrow as pa

from seropool.config import Config
from seropool.errors import BusyError, SeropoolError
from seropool.link.codes import MISSING
from seropool.link.parsed import (
    UNPLACED,
    DeliverySummary,
    ParsedDelivery,
    label_columns,
    stack,
    with_column,
)
from seropool.link.patterns.members import in_lists
from seropool.link.patterns.people import as_lists
from seropool.link.round import LinkedRound, LinkSummary
from seropool.link.rows import RowSource
from seropool.record.versions import Version
from seropool.results.members import is_of_members
from seropool.results.patterns import SCHEMA, STORED
from seropool.results.people import PEOPLE
from seropool.store.cache import PARENT_COLUMNS
from seropool.store.duckdb.label_dictionary import LabelDictionary
from seropool.store.duckdb.tables import (
    LINK_TABLES,
    Connection,
    create_tables,
    insert,
    linked_tables,
    schema_of,
)
from seropool.store.registers import Registers

SECONDS_FOR_DATABASE = 10.0
_SECONDS_BETWEEN_TRIES = 0.25
ROWS_AT_ONCE = 500_000
_OPTIONS: dict[str, str | bool | int | float | list[str]] = {
    "autoinstall_known_extensions": False,
    "autoload_known_extensions": False,
    "storage_compatibility_version": "v1.0.0",  # so that analysts' older clients can read it
    "memory_limit": "256MB",
    "allocator_flush_threshold": "16MB",
    "allocator_bulk_deallocation_flush_threshold": "16MB",
    "threads": min(os.cpu_count() or 1, 2),
}


@contextmanager
def open_database(path: Path) -> Iterator[Connection]:
    """Open the database to write, waiting for other connections and setting a damaged one aside."""
    try:
        connection = _connect(path)
        try:
            connection.execute("SET enable_progress_bar = false")
            yield connection
        finally:
            with suppress(duckdb.Error):  # what was committed is in the log, whatever happens here
                connection.close()
    except duckdb.Error as error:
        for code in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            if os.strerror(code) in str(error):
                raise OSError(code, os.strerror(code), str(path)) from None
        raise SeropoolError(
            f"The database {path} failed: {error}\nNo data are lost: `seropool rebuild` makes it "
            "again from the archive."
        ) from error


def open_read_only(path: Path) -> Connection:
    """Open the database to query it, with DuckDB's default options, as an analyst would."""
    try:
        return duckdb.connect(path, read_only=True)
    except duckdb.Error as error:
        if holder := _holder(error):
            raise BusyError(f"{path} is open in {holder}. Try again when it is closed.") from None
        raise SeropoolError(
            f"The database {path} cannot be opened: {error}\nIf it is damaged, `seropool rebuild` "
            "makes it again from the archive."
        ) from error


def _connect(path: Path) -> Connection:
    deadline = time.monotonic() + SECONDS_FOR_DATABASE
    if not path.exists():
        wal_path(path).unlink(missing_ok=True)
    while True:
        try:
            return duckdb.connect(path, config=_OPTIONS)
        except duckdb.Error as error:
            if not (holder := _holder(error)):
                if not re.search(r"not a valid DuckDB|[Cc]orrupt|enough bytes|replay", str(error)):
                    raise
                path.replace(path.with_name(f"{path.name}.damaged"))
                wal_path(path).unlink(missing_ok=True)
            elif time.monotonic() < deadline:
                time.sleep(_SECONDS_BETWEEN_TRIES)
            else:
                raise BusyError(
                    f"{path} is open in {holder}. Close that connection and try again; to keep "
                    "one open, query a copy of the file. Nothing was changed."
                ) from None


def wal_path(path: Path) -> Path:
    """Return the path of a database's write-ahead log."""
    return path.with_name(f"{path.name}.wal")


def _holder(error: duckdb.Error) -> str | None:
    if isinstance(error, duckdb.ConnectionException):
        return f"this process (PID {os.getpid()})"
    if named := re.search(
        r"(?:lock is held|already open) in\s+(.*?PID \d+\)?(?: by user [^\s.]+)?)", str(error), re.S
    ):
        return named[1]
    return "another process" if "Could not set lock" in str(error) else None


class DuckDBCache:
    """A `DeliveryCache` that finds its contents again by hash, from one run to the next."""

    def __init__(
        self,
        connection: Connection,
        config: Config,
        key: str,
        read: Callable[[Version], ParsedDelivery],
        registers: Registers | None = None,
        target: str = "",
    ) -> None:
        self.registers, self._has_terms = registers, bool(config.terms)
        self.schema = schema = schema_of(target)
        create_tables(connection, schema, config, key)
        self.connection, self._read = connection, read
        self._labels = LabelDictionary(
            connection, schema, {*label_columns(config), "assay", "cluster"}
        )
        stored = connection.execute(
            f"SELECT name, sha256, delivery, reading FROM {schema}.readings"
        )
        self._stored = {(name, sha256): (n, text) for name, sha256, n, text in stored.fetchall()}
        stored = connection.execute(f"SELECT key, link, summary FROM {schema}.links")
        self._links = {key: (number, text) for key, number, text in stored.fetchall()}
        self._summaries: dict[tuple[str, str], DeliverySummary] = {}
        self._wanted_links: set[int] = set()
        self._unsaved: list[tuple[Version, pa.Table]] = []
        self._unsaved_rows = 0
        self._unsaved_links: dict[str, list[pa.Table]] = {}
        self._unsaved_link_rows = 0
        self._last_link = max((number for number, _ in self._links.values()), default=0)
        self._last_delivery = max((number for number, _ in self._stored.values()), default=0)

    def delivery(self, version: Version) -> int:
        return self._stored[version.key][0]

    def link(self, key: str) -> int:
        return self._links[key][0]

    def summary(self, version: Version) -> DeliverySummary:
        if version.key not in self._stored:
            self._add(version)
        if self._unsaved_rows > ROWS_AT_ONCE:
            self._save()
        if version.key not in self._summaries:
            self._summaries[version.key] = DeliverySummary.model_validate_json(
                self._stored[version.key][1]
            )
        if self._summaries[version.key].joined_to != self._joined_to:
            self._discard(version)
            return self.summary(version)
        return self._summaries[version.key]

    def rows(self, sources: Sequence[RowSource], rounds: list[str]) -> pa.Table:
        self._save()
        among = _among("round", self._labels.numbers_of(rounds) or [MISSING])
        return self._select(sources, _columns_of(sources), f"{UNPLACED} IS NOT TRUE AND {among}")

    def unplaced_retests(self, sources: Sequence[RowSource]) -> pa.Table:
        having = [source for source in sources if source.summary.strays]
        return self._select(sources, _columns_of(having), UNPLACED)

    def parent_rows(self, sources: Sequence[RowSource], ids: pa.Array) -> pa.Table:
        self.connection.register("wanted", pa.table({"id": ids}))
        holds = "pool_id IN (FROM wanted) OR specimen_id IN (FROM wanted)"
        return self._select(sources, list(PARENT_COLUMNS), f"{UNPLACED} IS NOT TRUE AND ({holds})")

    def linked(self, key: str, link: Callable[[], LinkedRound]) -> LinkSummary:
        if key not in self._links:
            self._last_link = number = self._last_link + 1
            linked = link()
            deliveries = [
                self.delivery(source.version) for source in linked.dispositions.rows.sources
            ]
            self._links[key] = number, linked.summary.model_dump_json()
            for name, table in linked_tables(linked, key, deliveries):
                numbered = with_column(table, "link", np.full(len(table), number, np.int32))
                self._unsaved_links.setdefault(name, []).append(numbered)
                self._unsaved_link_rows += len(table)
                if self._unsaved_link_rows > ROWS_AT_ONCE:
                    self._save_links()
        self._wanted_links.add(self.link(key))
        return LinkSummary.model_validate_json(self._links[key][1])

    def patterns(self, key: str) -> pa.Table:
        self._save_links()
        query = f"FROM {self.schema}.patterns WHERE link = {self.link(key)}"
        patterns = self.connection.sql(query).to_arrow_table().sort_by("position")
        lengths = patterns["people"].fill_null(0).to_numpy()
        values = dict.fromkeys(PEOPLE.names)
        if lengths.any():
            names = PEOPLE.names[:-1] if patterns["weight"].null_count else PEOPLE.names
            # DuckDB gives the rows of one table in the order in which they were inserted.
            listed = ", ".join(names)
            query = f"SELECT {listed} FROM {self.schema}.people WHERE link = {self.link(key)}"
            people = self.connection.sql(query).to_arrow_table()
            values |= {name: people[name].combine_chunks() for name in names}
        lists = as_lists(list(values.values()), lengths)
        table = pa.table(
            [*patterns.select(SCHEMA.names).cast(SCHEMA).columns, *lists], schema=STORED
        )
        for name, listed in self._members(key).items() if self._has_terms else ():
            table = table.append_column(name, listed)
        return table

    def _members(self, key: str) -> dict[str, pa.Array]:
        query = f"FROM {self.schema}.members WHERE link = {self.link(key)}"
        members = self.connection.sql(query).to_arrow_table()
        flat = {n: members[n].combine_chunks() for n in members.column_names if is_of_members(n)}
        return in_lists(flat, members["position"].to_numpy())

    def forget_unused(self, rejected: Sequence[Version]) -> None:
        """Delete what this run did not ask for, and the files that it did not accept."""
        self._save()
        self._save_links()
        wanted = self._summaries.keys() - {version.key for version in rejected}
        deliveries = [number for key, (number, _) in self._stored.items() if key not in wanted]
        links = [number for number, _ in self._links.values() if number not in self._wanted_links]
        self._delete(deliveries, links)

    def _delete(self, deliveries: list[int], links: list[int]) -> None:
        for column, numbers, tables in (
            ("delivery", deliveries, ("readings", "rows")),
            ("link", links, LINK_TABLES),
        ):
            for table in tables if numbers else ():
                self.connection.execute(
                    f"DELETE FROM {self.schema}.{table} WHERE {_among(column, numbers)}"
                )

    def start_again(self) -> None:
        """Stop wanting the rounds that were linked for an attempt that is given up."""
        self._wanted_links.clear()

    @property
    def _joined_to(self) -> str:
        return self.registers.key if self.registers else ""

    def _discard(self, version: Version) -> None:
        """Its rounds go with it, since their rows' fates name it by its number."""
        self._save()
        self._save_links()
        (number, _), _ = self._stored.pop(version.key), self._summaries.pop(version.key)
        query = f"SELECT DISTINCT link FROM {self.schema}.fates WHERE delivery = {number}"
        links = [link for (link,) in self.connection.execute(query).fetchall()]
        self._delete([number], links)
        self._links = {key: kept for key, kept in self._links.items() if kept[0] not in links}

    def _add(self, version: Version) -> None:
        summary, rows = self._read(version)
        summary.joined_to = self._joined_to
        self._last_delivery += 1
        self._stored[version.key] = self._last_delivery, summary.model_dump_json()
        self._unsaved.append((version, rows))
        self._unsaved_rows += len(rows)

    def _save(self) -> None:
        """Small files are inserted together: a statement costs more than their rows."""
        if not self._unsaved:
            return
        numbers = np.array([self.delivery(version) for version, _ in self._unsaved], np.int32)
        readings = {
            "delivery": numbers,
            "name": [version.name for version, _ in self._unsaved],
            "sha256": [version.sha256 for version, _ in self._unsaved],
            "reading": [self._stored[version.key][1] for version, _ in self._unsaved],
        }
        insert(self.connection, f"{self.schema}.readings", pa.table(readings))
        tables = [rows for _, rows in self._unsaved]
        delivery = np.repeat(numbers, [len(table) for table in tables])
        insert(
            self.connection,
            f"{self.schema}.rows",
            with_column(self._labels.encode(stack(tables)), "delivery", delivery),
        )
        self._unsaved, self._unsaved_rows = [], 0

    def _save_links(self) -> None:
        """Small rounds, too, are inserted together."""
        while self._unsaved_links:
            name, tables = self._unsaved_links.popitem()
            joined = pa.concat_tables(tables, promote_options="default")
            insert(self.connection, f"{self.schema}.{name}", joined)
        self._unsaved_link_rows = 0

    def _select(self, sources: Sequence[RowSource], columns: list[str], condition: str) -> pa.Table:
        self._save()
        deliveries = [self.delivery(source.version) for source in sources]
        file = np.zeros(max(deliveries) + 1, np.int32)
        file[deliveries] = np.arange(len(deliveries))
        listed = ", ".join(f'"{column}"' for column in columns)
        among = _among("delivery", deliveries)
        query = f"SELECT delivery, {listed} FROM {self.schema}.rows WHERE {among} AND {condition}"
        return self._labels.decode(self.connection.sql(query).to_arrow_reader(ROWS_AT_ONCE), file)


def _columns_of(sources: Sequence[RowSource]) -> list[str]:
    return sorted({column for source in sources for column in source.summary.columns} - {UNPLACED})


def _among(column: str, numbers: list[int]) -> str:
    """The range lets DuckDB pass over whole blocks of rows."""
    listed = ", ".join(map(str, numbers))
    return f"{column} BETWEEN {min(numbers)} AND {max(numbers)} AND {column} IN ({listed})"

"""Where rows that have been read, and rounds that have been linked, are kept."""

from collections.abc import Callable, Sequence
from typing import Protocol

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from seropool.link.codes import label_codes, numbers
from seropool.link.parsed import DeliverySummary, ParsedDelivery, stack
from seropool.link.round import Linked, LinkSummary
from seropool.link.rows import RowSource
from seropool.record.versions import Version

HOLDER_COLUMNS = ("line", "round", "lab", "pool_id", "specimen_id")


class Shelf(Protocol):
    """Tables come with a `file` column: the position of each row's source among those asked for."""

    def reading(self, version: Version) -> DeliverySummary:
        """Read the file, unless it has been read."""

    def rows(self, sources: Sequence[RowSource], rounds: list[str]) -> pa.Table:
        """The rows that spell their round in one of these ways, strays apart."""

    def strays(self, sources: Sequence[RowSource]) -> pa.Table: ...

    def holders(self, sources: Sequence[RowSource], ids: pa.Array) -> pa.Table:
        """The HOLDER_COLUMNS of the rows, strays apart, that have one of these ids."""

    def linked(self, key: str, link: Callable[[], Linked]) -> LinkSummary:
        """Link a round, unless it has been linked under this key."""

    def patterns(self, key: str) -> pa.Table: ...


class MemoryShelf:
    def __init__(self, read: Callable[[Version], ParsedDelivery]) -> None:
        self._read = read
        self._files: dict[tuple[str, str], ParsedDelivery] = {}
        self._links: dict[str, tuple[LinkSummary, pa.Table]] = {}

    def reading(self, version: Version) -> DeliverySummary:
        if version.key not in self._files:
            self._files[version.key] = self._read(version)
        return self._files[version.key].reading

    def rows(self, sources: Sequence[RowSource], rounds: list[str]) -> pa.Table:
        def wanted(table: pa.Table) -> np.ndarray:
            codes, names = label_codes(table, "round")
            return np.array([name in rounds for name in names] + [False])[codes] & ~_stray(table)

        return self._select(sources, wanted)

    def strays(self, sources: Sequence[RowSource]) -> pa.Table:
        return self._select(sources, _stray)

    def holders(self, sources: Sequence[RowSource], ids: pa.Array) -> pa.Table:
        def wanted(table: pa.Table) -> np.ndarray:
            holds = np.zeros(len(table), bool)
            for name in {"pool_id", "specimen_id"} & set(table.column_names):
                holds |= pc.is_in(table[name], ids, skip_nulls=True).to_numpy()
            return holds & ~_stray(table)

        table = self._select(sources, wanted)
        return table.select([c for c in ("file", *HOLDER_COLUMNS) if c in table.column_names])

    def linked(self, key: str, link: Callable[[], Linked]) -> LinkSummary:
        if key not in self._links:
            self._links[key] = link()[:2]
        return self._links[key][0]

    def patterns(self, key: str) -> pa.Table:
        return self._links[key][1]

    def _select(
        self, sources: Sequence[RowSource], wanted: Callable[[pa.Table], np.ndarray]
    ) -> pa.Table:
        tables = []
        for file, source in enumerate(sources):
            table = self._files[source.version.key].rows
            chosen = wanted(table)
            table = table if chosen.all() else table.filter(chosen)
            tables.append(table.append_column("file", [np.full(len(table), file, np.int32)]))
        return stack(tables)


def _stray(table: pa.Table) -> np.ndarray:
    return numbers(table, "stray", np.False_)

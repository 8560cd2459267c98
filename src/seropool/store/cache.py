"""The cache of parsed deliveries and linked rounds, and its form in memory."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Protocol

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from seropool.config.root import SurveyTarget
from seropool.intake.delivery import read_delivery
from seropool.intake.targets import read_for_target
from seropool.link.codes import label_codes, numbers
from seropool.link.parsed import UNPLACED, DeliverySummary, ParsedDelivery, stack, to_arrow
from seropool.link.round import LinkedRound, LinkSummary
from seropool.link.rows import RowSource
from seropool.record.versions import Version
from seropool.store.registers import Registers

PARENT_COLUMNS = ("line", "round", "lab", "pool_id", "specimen_id", "result", "pool_result")


def read_version(
    path: Path,
    version: Version,
    target: SurveyTarget,
    targets: Sequence[SurveyTarget],
    registers: Registers,
) -> ParsedDelivery:
    """Read a stored version for one target, with the settings for its place in the inbox."""
    read = partial(read_delivery, path, version.path, joins=registers.joins)
    delivery = read_for_target(read, target, targets)
    parsed = to_arrow(delivery, target.config)
    parsed.summary.problems = [replace(p, file=version.name) for p in delivery.problems]
    return parsed


class DeliveryCache(Protocol):
    """Keeps parsed deliveries and linked rounds, so that neither is worked out twice.

    Tables come with a `file` column: the position of each row's source among those asked for.
    A delivery is read again once the `registers` in use are not those that it was read against.
    """

    registers: Registers | None

    def summary(self, version: Version) -> DeliverySummary:
        """Read the file, unless it has been read."""

    def rows(self, sources: Sequence[RowSource], rounds: list[str]) -> pa.Table:
        """Select the placed rows that spell their round in one of these ways."""

    def unplaced_retests(self, sources: Sequence[RowSource]) -> pa.Table:
        """Select the retests whose pool is not in their own file."""

    def parent_rows(self, sources: Sequence[RowSource], ids: pa.Array) -> pa.Table:
        """Select the PARENT_COLUMNS of the placed rows that have one of these ids."""

    def linked(self, key: str, link: Callable[[], LinkedRound]) -> LinkSummary:
        """Link a round, unless it has been linked under this key."""

    def patterns(self, key: str) -> pa.Table:
        """Return the pattern table of a round that has been linked."""


class MemoryCache:
    """A `DeliveryCache` that writes nothing."""

    def __init__(
        self, read: Callable[[Version], ParsedDelivery], registers: Registers | None = None
    ) -> None:
        self._read, self.registers = read, registers
        self._files: dict[tuple[str, str], ParsedDelivery] = {}
        self._links: dict[str, tuple[LinkSummary, pa.Table]] = {}

    def summary(self, version: Version) -> DeliverySummary:
        joined_to = self.registers.key if self.registers else ""
        known = self._files.get(version.key)
        if known is None or known.summary.joined_to != joined_to:
            self._files[version.key] = self._read(version)
            self._files[version.key].summary.joined_to = joined_to
        return self._files[version.key].summary

    def rows(self, sources: Sequence[RowSource], rounds: list[str]) -> pa.Table:
        def wanted(table: pa.Table) -> np.ndarray:
            codes, names = label_codes(table, "round")
            return np.array([name in rounds for name in names] + [False])[codes] & ~_is_unplaced(
                table
            )

        return self._select(sources, wanted)

    def unplaced_retests(self, sources: Sequence[RowSource]) -> pa.Table:
        return self._select(sources, _is_unplaced)

    def parent_rows(self, sources: Sequence[RowSource], ids: pa.Array) -> pa.Table:
        def wanted(table: pa.Table) -> np.ndarray:
            holds = np.zeros(len(table), bool)
            for name in {"pool_id", "specimen_id"} & set(table.column_names):
                holds |= pc.is_in(table[name], ids, skip_nulls=True).to_numpy()
            return holds & ~_is_unplaced(table)

        table = self._select(sources, wanted)
        return table.select([c for c in ("file", *PARENT_COLUMNS) if c in table.column_names])

    def linked(self, key: str, link: Callable[[], LinkedRound]) -> LinkSummary:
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


def _is_unplaced(table: pa.Table) -> np.ndarray:
    return numbers(table, UNPLACED, np.False_)

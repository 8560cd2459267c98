"""A delivery as the store keeps it: a summary, and an Arrow table of its rows."""

from collections import Counter
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
from pydantic import BaseModel

from seropool.common.arrays import Ints, Mask
from seropool.common.folder import natural_key
from seropool.common.labels import label_key
from seropool.config import Config
from seropool.intake.canonical import (
    INVALID,
    RESULTS,
    UNKNOWN_ROUND,
    CancelledTest,
    Delivery,
    Layout,
    stratum_column,
)
from seropool.intake.options import options_for
from seropool.intake.problems import Problem
from seropool.link.codes import id_codes, label_codes, numbers, recode
from seropool.link.inherit import inherit

IDS = ("pool_id", "specimen_id", "parent_id")
UNPLACED = "stray"
"""The column that marks retests whose pool, and so whose round, is not in their own file."""


class DeliverySummary(BaseModel):
    """All that is known of a delivery without its rows."""

    layout: Layout | None
    rows_read: int
    rounds: dict[str, int]
    """Stored rows by round, as spelled in the file. Unplaced retests are not among them."""
    strays: int
    """Unplaced retests: those whose pool, and so whose round, is not in the file."""
    excluded: dict[str, dict[str, int]]
    """{reason: {round: rows}} for the rows that are not stored."""
    cancelled: list[CancelledTest] = []
    labels: dict[str, list[str]]
    columns: list[str]
    headers: dict[str, str]
    unread_headers: list[str]
    problems: list[Problem]
    notes: list[str]
    warnings: list[str]
    sheets: dict[str, int] = {}
    matched: dict[str, dict[str, list[str]]] = {}
    unmatched: list[str] = []
    joined_to: str = ""
    """The hash of the joined files that it was read against."""

    @property
    def fallback_round(self) -> str:
        """The round that accounts for the rows whose own round cannot be told."""
        return min(self.rounds, key=natural_key, default=UNKNOWN_ROUND)

    @cached_property
    def duplicate_key(self) -> tuple[object, ...]:
        """Equal for equal bytes, unless their names give them different rounds, labs or strata."""
        labels = {column: set(map(label_key, names)) for column, names in self.labels.items()}
        return self.layout, self.rows_read, sum(self.rounds.values()), labels


class ParsedDelivery(NamedTuple):
    summary: DeliverySummary
    rows: pa.Table
    """The canonical columns that have any value, with results as codes, `rejected` and UNPLACED."""


def label_columns(config: Config) -> list[str]:
    """Name the columns whose labels are spelled alike across files."""
    return ["round", "lab", *map(stratum_column, range(len(config.all_strata)))]


def to_arrow(delivery: Delivery, config: Config) -> ParsedDelivery:
    """Turn a delivery into the summary and the Arrow table that a cache keeps."""
    table = _arrow_table(delivery.rows)
    if len(delivery.rejected):
        rejected = _arrow_table(_rejoin_pools(delivery).assign(rejected=True))
        table = stack([table, rejected]).sort_by("line")
    dated = options_for(delivery.name, config.input).round_from_date is not None
    table = _place_within_file(table, dated)
    codes, names = label_codes(table, "round")
    unplaced = numbers(table, UNPLACED, np.False_)
    counts = np.bincount(codes[~unplaced], minlength=len(names))
    excluded = {reason: dict(rounds) for reason, rounds in delivery.excluded.items()}
    if (unstored := sum(excluded.pop(INVALID, {}).values()) - len(delivery.rejected)) > 0:
        stored = Counter(delivery.rejected["round"].dropna())
        rest = Counter(delivery.excluded[INVALID]) - stored
        excluded[INVALID] = dict(rest) if rest.total() == unstored else {UNKNOWN_ROUND: unstored}
    summary = DeliverySummary(
        layout=delivery.layout,
        rows_read=delivery.rows_read,
        rounds={name: int(count) for name, count in zip(names, counts, strict=True) if count},
        strays=int(unplaced.sum()),
        excluded=excluded,
        cancelled=delivery.cancelled,
        labels={column: _labels_in(table, column) for column in label_columns(config)},
        columns=table.column_names,
        headers=delivery.headers,
        unread_headers=delivery.unread_headers,
        problems=delivery.problems,
        notes=delivery.notes,
        warnings=delivery.warnings,
        sheets=delivery.sheets,
        matched=delivery.matched,
        unmatched=delivery.unmatched,
    )
    return ParsedDelivery(summary, table)


def stack(tables: list[pa.Table]) -> pa.Table:
    """Concatenate tables; a column that one lacks is null there."""
    return pa.concat_tables(tables, promote_options="default")


def with_column(table: pa.Table, name: str, values: object) -> pa.Table:
    """Add a column, or replace the one of that name."""
    kept = [column for column in table.column_names if column != name]
    return table.select(kept).append_column(name, [values])


def as_labels(codes: Ints, names: list[str]) -> pa.DictionaryArray:
    """Make a dictionary column from codes and the labels that they stand for."""
    indices = pa.array(codes.astype(np.int32, copy=False), mask=codes < 0)
    return pa.DictionaryArray.from_arrays(indices, pa.array(names, pa.string()), safe=False)


def matched_codes(table: pa.Table, column: str) -> tuple[Ints, list[str]]:
    """As `label_codes`, with one code for all spellings of a label."""
    codes, names = label_codes(table, column)
    first: dict[str, int] = {}
    return recode(codes, [first.setdefault(label_key(n), i) for i, n in enumerate(names)]), names


def inherit_rounds(table: pa.Table, children: Mask) -> tuple[Ints, Ints, list[str]]:
    """Find the rows' own rounds, the same with each child in its pool's, and their labels."""
    rounds, names = matched_codes(table, "round")
    labs, _ = matched_codes(table, "lab")
    pool_id, specimen_id, parent_id = id_codes(table, IDS)
    # A child's own round, from its date, tells apart the pools that share an id.
    scopes = [labs * np.int64(len(names) + 1) + rounds] if (rounds[children] >= 0).any() else []
    scopes += [labs] if (labs[children] >= 0).any() else []
    return rounds, inherit(rounds, children, [pool_id, specimen_id], parent_id, scopes), names


def _rejoin_pools(delivery: Delivery) -> pd.DataFrame:
    """A specimen whose round or lab is unreadable belongs with the nearest row of its pool id."""
    rejected, place = delivery.rejected, ["round", "lab"]
    if delivery.layout != "specimens":
        return rejected
    members = delivery.rows[["line", "pool_id", *place]]
    members = members[members["pool_id"].isin(rejected["pool_id"].dropna())]
    nearest = pd.merge_asof(
        rejected[["line", "pool_id"]], members, on="line", by="pool_id", direction="nearest"
    ).set_axis(rejected.index)
    filled = {c: rejected[c].astype(object).fillna(nearest[c].astype(object)) for c in place}
    return rejected.assign(**{c: labels.astype("category") for c, labels in filled.items()})


def _place_within_file(table: pa.Table, dated: bool) -> pa.Table:
    """Give retests their pool's round; a round that comes from a retest's date gives way."""
    rounds, names = label_codes(table, "round")
    unplaced = rounds < 0
    if "parent_id" in table.column_names:
        children = table["parent_id"].is_valid().to_numpy() & (unplaced | dated)
        if children.any():
            _, inherited, _ = inherit_rounds(table, children)
            unplaced = inherited < 0
            rounds = np.where(children & ~unplaced, inherited, rounds)
            table = with_column(table, "round", as_labels(rounds, names))
    return with_column(table, UNPLACED, unplaced) if unplaced.any() else table


def _labels_in(table: pa.Table, column: str) -> list[str]:
    """The commonest spelling comes first, so that it is the one that reports show."""
    codes, names = label_codes(table, column)
    counts = np.bincount(codes[codes >= 0], minlength=len(names))
    return [name for n, name in sorted(zip(-counts, names, strict=True)) if n]


def _arrow_table(rows: pd.DataFrame) -> pa.Table:
    columns = {}
    for name, series in rows.items():
        values = series.array
        empty = ~series.to_numpy() if name in ("corrected", "rejected") else values.isna()
        if name != "line" and empty.all():
            continue
        if not isinstance(values, pd.Categorical):
            column = pa.array(series, from_pandas=True)
        elif name in ("result", "pool_result"):
            codes = recode(values.codes, [RESULTS.index(word) for word in values.categories])
            column = pa.array(codes.astype(np.int8), mask=codes < 0)
        else:
            column = as_labels(values.codes, values.categories.tolist())
        columns[name] = column.cast(pa.date32(), safe=False) if name == "date" else column
    return pa.table(columns)

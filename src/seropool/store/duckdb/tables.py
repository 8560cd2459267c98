"""The tables of the `internal` schema. Analysts read the views, which outlast changes to these."""

from collections.abc import Iterator

import duckdb
import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from seropool.config import Config
from seropool.intake.canonical import stratum_column
from seropool.link.canonical_labels import Stratum
from seropool.link.round import LinkedRound
from seropool.results.people import PEOPLE

Connection = duckdb.DuckDBPyConnection

LINK_TABLES = ("links", "fates", "strata", "sampling_strata", "patterns", "people")

_TABLES = """
CREATE TABLE internal.settings (key TEXT);
CREATE TABLE internal.readings (delivery INTEGER, name TEXT, sha256 TEXT, reading TEXT);
CREATE TABLE internal.labels (number INTEGER, label TEXT);
CREATE TABLE internal.rows (
    delivery INTEGER, line INTEGER, round INTEGER, lab INTEGER, {stratum_numbers}
    assay INTEGER, cluster INTEGER,
    population_clusters DOUBLE,
    weight DOUBLE, date DATE, pool_id TEXT, parent_id TEXT, specimen_id TEXT, pool_size INTEGER,
    result TINYINT, pool_result TINYINT, positive_retests INTEGER, retests INTEGER, pools INTEGER,
    positive_pools INTEGER, larger_pools INTEGER, corrected BOOLEAN, rejected BOOLEAN, stray BOOLEAN
);
CREATE TABLE internal.links (link INTEGER, key TEXT, summary TEXT);
CREATE TABLE internal.fates (
    link INTEGER, delivery INTEGER, line INTEGER, fate TINYINT, pool INTEGER, stratum INTEGER,
    sampling_stratum INTEGER
);
CREATE TABLE internal.strata (link INTEGER, {strata} stratum INTEGER);
CREATE TABLE internal.sampling_strata (link INTEGER, {strata} stratum INTEGER);
CREATE TABLE internal.patterns (
    link INTEGER, position INTEGER, stratum TEXT, cluster TEXT, tree TEXT, pools BIGINT,
    weight DOUBLE, weight_squares DOUBLE, sampling_stratum TEXT, population_clusters DOUBLE,
    weight_spread DOUBLE, member_weights TEXT, people INTEGER
);
CREATE TABLE internal.people (
    link INTEGER, people UBIGINT USING COMPRESSION uncompressed, people_pools INTEGER,
    people_weights DOUBLE USING COMPRESSION uncompressed
);
"""


def create_tables(connection: Connection, config: Config, key: str) -> None:
    """Start afresh, unless the tables were filled by the same code with the same settings."""
    found = (
        "SELECT 1 FROM duckdb_tables() WHERE (schema_name, table_name) = ('internal', 'settings')"
    )
    exists = connection.execute(found).fetchall()
    if exists and connection.execute("SELECT key FROM internal.settings").fetchall() == [(key,)]:
        return
    connection.execute("DROP SCHEMA IF EXISTS internal CASCADE; CREATE SCHEMA internal")
    strata = "".join(f"{stratum_column(i)} TEXT, " for i in range(len(config.all_strata)))
    connection.execute(
        _TABLES.format(strata=strata, stratum_numbers=strata.replace("TEXT", "INTEGER"))
    )
    connection.execute("INSERT INTO internal.settings VALUES (?)", [key])


def insert(connection: Connection, name: str, incoming: pa.Table, create: bool = False) -> None:
    """Add rows to an internal table or, with `create`, replace it.

    DuckDB finds `incoming` by name. Registering it would keep it in memory until the commit.
    """
    start = (
        f"CREATE OR REPLACE TABLE internal.{name} AS"
        if create
        else f"INSERT INTO internal.{name} BY NAME"
    )
    connection.execute(f"{start} SELECT * FROM incoming")


def linked_tables(
    linked: LinkedRound, key: str, deliveries: list[int]
) -> Iterator[tuple[str, pa.Table]]:
    """What there is to insert for a linked round, by table."""
    rows, trees = linked.dispositions.rows, linked.trees
    yield "links", pa.table({"key": [key], "summary": [linked.summary.model_dump_json()]})
    # The lists are stored flat, since DuckDB holds each list in memory whole.
    lists, patterns = (
        linked.patterns.select(PEOPLE.names),
        linked.patterns.drop_columns(PEOPLE.names),
    )
    patterns = patterns.append_column("people", pc.list_value_length(lists["people"]))
    yield "patterns", patterns.append_column("position", [np.arange(len(patterns))])
    if flat := {n: v for n in PEOPLE.names if len(v := pc.list_flatten(lists[n]))}:
        yield "people", pa.table(flat)
    yield "strata", _labels(list(rows.stratum_names), rows.strata)

    pool_of = np.zeros(len(trees.row), np.int32)
    pool_of[trees.stages[0]] = np.arange(1, len(trees.stages[0]) + 1, dtype=np.int32)
    pool = pool_of[trees.top()[: len(rows)]]
    source = trees.top(~trees.member)[: len(rows)]
    fates = {
        "delivery": np.array(deliveries, np.int32)[rows.file],
        "line": rows.line,
        "fate": linked.dispositions.by_row,
        "pool": pa.array(pool, mask=pool == 0),
        "stratum": pa.array(rows.stratum[trees.row[source]], mask=trees.mixed[source]),
    }
    if rows.sampling_names:
        yield "sampling_strata", _labels(list(rows.sampling_names), rows.sampling_strata)
        fates["sampling_stratum"] = rows.sampling_stratum[trees.row[source]]
    yield "fates", pa.table(fates)


def _labels(columns: list[str], strata: list[Stratum]) -> pa.Table:
    labels = {c: pa.array([s[i] for s in strata], pa.string()) for i, c in enumerate(columns)}
    return pa.table(labels | {"stratum": np.arange(len(strata))})

"""The tables of the `internal` schema. Analysts read the views, which outlast changes to these.

Each of several targets has such a schema to itself.
"""

from collections.abc import Collection, Iterator

import duckdb
import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from seropool.common.files import digest
from seropool.config import Config
from seropool.intake.canonical import covariate_column, stratum_column
from seropool.link.canonical_labels import Stratum
from seropool.link.round import LinkedRound
from seropool.results.members import is_of_members, label_column, number_column
from seropool.results.patterns import SCHEMA
from seropool.results.people import PEOPLE

Connection = duckdb.DuckDBPyConnection

_INTERNAL, _HASH_DIGITS = "internal", 16

LINK_TABLES = ("links", "fates", "strata", "sampling_strata", "patterns", "people", "members")

_TABLES = """
CREATE TABLE {schema}.settings (key TEXT);
CREATE TABLE {schema}.readings (delivery INTEGER, name TEXT, sha256 TEXT, reading TEXT);
CREATE TABLE {schema}.labels (number INTEGER, label TEXT);
CREATE TABLE {schema}.rows (
    delivery INTEGER, line INTEGER, round INTEGER, lab INTEGER, {stratum_numbers} {covariates}
    assay INTEGER, cluster INTEGER,
    population_clusters DOUBLE,
    weight DOUBLE, date DATE, pool_id TEXT, parent_id TEXT, specimen_id TEXT, pool_size INTEGER,
    result TINYINT, pool_result TINYINT, positive_retests INTEGER, retests INTEGER, pools INTEGER,
    positive_pools INTEGER, larger_pools INTEGER, corrected BOOLEAN, rejected BOOLEAN, stray BOOLEAN
);
CREATE TABLE {schema}.links (link INTEGER, key TEXT, summary TEXT);
CREATE TABLE {schema}.fates (
    link INTEGER, delivery INTEGER, line INTEGER, fate TINYINT, pool INTEGER, stratum INTEGER,
    sampling_stratum INTEGER
);
CREATE TABLE {schema}.strata (link INTEGER, {strata} stratum INTEGER);
CREATE TABLE {schema}.sampling_strata (link INTEGER, {strata} stratum INTEGER);
CREATE TABLE {schema}.patterns (
    link INTEGER, position INTEGER, stratum TEXT, cluster TEXT, tree TEXT, pools BIGINT,
    weight DOUBLE, weight_squares DOUBLE, sampling_stratum TEXT, population_clusters DOUBLE,
    weight_spread DOUBLE, member_weights TEXT, people INTEGER
);
CREATE TABLE {schema}.people (
    link INTEGER, people UBIGINT USING COMPRESSION uncompressed, people_pools INTEGER,
    people_weights DOUBLE USING COMPRESSION uncompressed
);
CREATE TABLE {schema}.members (
    link INTEGER, position INTEGER, member_pool INTEGER, member_pools INTEGER, {terms}
    member_specimens INTEGER, member_weight DOUBLE, member_stratum TEXT, member_retests TEXT
);
"""


def schema_of(target: str) -> str:
    """Name a target's schema, in letters that need no quoting."""
    return f"{_INTERNAL}_{digest(target)[:_HASH_DIGITS]}" if target else _INTERNAL


def drop_other_schemas(connection: Connection, targets: Collection[str]) -> None:
    """Forget the targets that the config no longer has."""
    ours = f"{_INTERNAL}(_[0-9a-f]{{{_HASH_DIGITS}}})?"
    found = connection.execute(
        "SELECT schema_name FROM duckdb_schemas() WHERE regexp_full_match(schema_name, ?)", [ours]
    )
    for schema in {name for (name,) in found.fetchall()} - set(map(schema_of, targets)):
        connection.execute(f"DROP SCHEMA {schema} CASCADE")


def create_tables(connection: Connection, schema: str, config: Config, key: str) -> None:
    """Start afresh, unless the tables were filled by the same code with the same settings."""
    found = "SELECT 1 FROM duckdb_tables() WHERE schema_name = ? AND table_name = 'settings'"
    exists = connection.execute(found, [schema]).fetchall()
    if exists and connection.execute(f"SELECT key FROM {schema}.settings").fetchall() == [(key,)]:
        return
    connection.execute(f"DROP SCHEMA IF EXISTS {schema} CASCADE; CREATE SCHEMA {schema}")
    strata = "".join(f"{stratum_column(i)} TEXT, " for i in range(len(config.all_strata)))
    numbers = strata.replace("TEXT", "INTEGER")
    covariates = "".join(f"{covariate_column(i)} TEXT, " for i in range(len(config.covariates)))
    terms = "".join(
        f"{number_column(i)} DOUBLE, {label_column(i)} TEXT, " for i in range(len(config.terms))
    )
    connection.execute(
        _TABLES.format(
            schema=schema,
            strata=strata,
            stratum_numbers=numbers,
            covariates=covariates,
            terms=terms,
        )
    )
    connection.execute(f"INSERT INTO {schema}.settings VALUES (?)", [key])


def insert(connection: Connection, name: str, incoming: pa.Table, create: bool = False) -> None:
    """Add rows to an internal table, named with its schema, or, with `create`, replace it.

    DuckDB finds `incoming` by name. Registering it would keep it in memory until the commit.
    """
    start = f"CREATE OR REPLACE TABLE {name} AS" if create else f"INSERT INTO {name} BY NAME"
    connection.execute(f"{start} SELECT * FROM incoming")


def linked_tables(
    linked: LinkedRound, key: str, deliveries: list[int]
) -> Iterator[tuple[str, pa.Table]]:
    """What there is to insert for a linked round, by table."""
    rows, trees = linked.dispositions.rows, linked.trees
    yield "links", pa.table({"key": [key], "summary": [linked.summary.model_dump_json()]})
    # The lists are stored flat, since DuckDB holds each list in memory whole.
    lists, patterns = linked.patterns, linked.patterns.select(SCHEMA.names)
    patterns = patterns.append_column("people", pc.list_value_length(lists["people"]))
    yield "patterns", patterns.append_column("position", [np.arange(len(patterns))])
    if flat := {n: v for n in PEOPLE.names if len(v := pc.list_flatten(lists[n]))}:
        yield "people", pa.table(flat)
    if members := {n: pc.list_flatten(lists[n]) for n in lists.column_names if is_of_members(n)}:
        position = pc.list_parent_indices(lists["member_pool"])
        yield "members", pa.table(members | {"position": position})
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

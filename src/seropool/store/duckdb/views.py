"""The views that analysts query. docs/store.md describes them."""

from collections.abc import Mapping, Sequence

import pyarrow as pa

from seropool.config import Config
from seropool.config.targets import TARGET
from seropool.intake.canonical import RESULTS, stratum_column
from seropool.link.disposition import REASONS
from seropool.record.ledger import Entry
from seropool.results.quality import RoundQuality
from seropool.store.duckdb.database import DuckDBCache
from seropool.store.duckdb.tables import insert
from seropool.store.resolve import ResolvedSurvey

_VIEWS = {
    "deliveries": """
SELECT * EXCLUDE (delivery) REPLACE (received::TIMESTAMP AS received) FROM {schema}.deliveries""",
    "account": """
SELECT * FROM {schema}.account""",
    "delivered_rows": """
SELECT o.round, {row_strata} lab.label AS lab, cluster.label AS cluster, assay.label AS assay,
    r.date, r.weight, f.pool AS pool_number,
    r.pool_id, r.parent_id, r.specimen_id, r.pool_size,
    {results}[r.pool_result + 1] AS pool_result, {results}[r.result + 1] AS result,
    r.positive_retests, r.retests, r.pools, r.positive_pools,
    d.name AS file, r.line, {reasons}[f.fate + 1] AS fate,
    {row_sampling} r.population_clusters, r.larger_pools
FROM {schema}.rounds o
JOIN {schema}.fates f ON f.link = o.link
JOIN {schema}.rows r ON r.delivery = f.delivery AND r.line = f.line
JOIN {schema}.deliveries d ON d.delivery = f.delivery
LEFT JOIN {schema}.labels lab ON lab.number = r.lab
LEFT JOIN {schema}.labels cluster ON cluster.number = r.cluster
LEFT JOIN {schema}.labels assay ON assay.number = r.assay
LEFT JOIN {schema}.strata s ON s.link = f.link AND s.stratum = f.stratum
LEFT JOIN {schema}.sampling_strata g ON g.link = f.link AND g.stratum = f.sampling_stratum""",
    "patterns": """
SELECT o.round, {pattern_strata} p.cluster,
    json_extract_string(p.tree, '$[0]')::INTEGER AS pool_size,
    json_extract_string(p.tree, '$[1]') AS assay,
    {results}[json_extract_string(p.tree, '$[2]')::INTEGER + 1] AS result,
    p.pools, p.weight, p.weight_squares, p.tree,
    {pattern_sampling} p.population_clusters, p.weight_spread, p.member_weights
FROM {schema}.rounds o JOIN {schema}.patterns p ON p.link = o.link""",
}
_SHARED_VIEWS = """
CREATE OR REPLACE VIEW ledger AS SELECT * REPLACE (time::TIMESTAMP AS time) FROM {schema}.ledger;
CREATE OR REPLACE VIEW used_rows AS SELECT * EXCLUDE (fate) FROM delivered_rows WHERE fate = 'used';
"""
# Of the views' own columns, those that a stratum may also be called.
_TAKEN = {
    "lab",
    "cluster",
    "assay",
    "date",
    "pool_number",
    "file",
    "line",
    "fate",
    "tree",
    "weight_squares",
}
_TEXT, _COUNT = pa.string(), pa.int64()


def create_views(
    caches: Mapping[str, DuckDBCache],
    config: Config,
    ledger: Sequence[Entry],
    resolved: Mapping[str, ResolvedSurvey],
    qualities: Mapping[str, Mapping[str, RoundQuality]],
) -> None:
    """Create the analysts' views of all targets. The mappings are by target."""
    for target, cache in caches.items():
        _create_small_tables(cache, resolved[target], qualities[target])
    first, columns = next(iter(caches.values())), _varying_columns(config)
    insert(first.connection, f"{first.schema}.ledger", _ledger(ledger), create=True)
    for view, query in _VIEWS.items():
        parts = [
            _with_target(query.format(schema=cache.schema, **columns), target)
            for target, cache in caches.items()
        ]
        first.connection.execute(f"CREATE OR REPLACE VIEW {view} AS {' UNION ALL '.join(parts)}")
    first.connection.execute(_SHARED_VIEWS.format(schema=first.schema))


def _with_target(query: str, target: str) -> str:
    literal = "'" + target.replace("'", "''") + "'"
    return f"SELECT {literal} AS {TARGET}, * FROM ({query})" if target else query


def _create_small_tables(
    cache: DuckDBCache, resolved: ResolvedSurvey, qualities: Mapping[str, RoundQuality]
) -> None:
    """Create the tables that only the views read."""
    rounds = [(label or None, cache.link(round.key)) for label, round in resolved.rounds.items()]
    account = [
        (label, disposition, rows)
        for label, quality in qualities.items()
        for disposition, rows in {
            "used": quality.account.rows_used,
            **quality.account.excluded,
        }.items()
    ]
    tables = {
        "rounds": _table(rounds, round=_TEXT, link=_COUNT),
        "account": _table(account, round=_TEXT, disposition=_TEXT, rows=_COUNT),
        "deliveries": _deliveries(cache, resolved),
    }
    for name, table in tables.items():
        insert(cache.connection, f"{cache.schema}.{name}", table, create=True)


def _varying_columns(config: Config) -> dict[str, object]:
    names = [_quoted(view_column(name)) for name in config.strata]
    sampling = {n: _quoted(view_column(n)) for n in config.all_strata[len(names) :]}
    return {
        "results": list(RESULTS),
        "reasons": [REASONS[disposition] for disposition in sorted(REASONS)],
        "row_strata": "".join(f"s.{stratum_column(i)} AS {n}, " for i, n in enumerate(names)),
        "pattern_strata": "".join(
            f"json_extract_string(p.stratum, '$[{i}]') AS {n}, " for i, n in enumerate(names)
        ),
        "row_sampling": "".join(
            f"g.{stratum_column(config.all_strata.index(name))} AS {column}, "
            for name, column in sampling.items()
        ),
        "pattern_sampling": "".join(
            f"json_extract_string(p.sampling_stratum, "
            f"'$[{config.sampling.strata.index(name)}]') AS {column}, "
            for name, column in sampling.items()
        ),
    }


def view_column(stratum: str) -> str:
    """Name a stratum's column in SQL: `lab` is `stratum_lab`, since the views have a `lab`."""
    return f"stratum_{stratum}" if stratum.casefold() in _TAKEN else stratum


def _deliveries(cache: DuckDBCache, resolved: ResolvedSurvey) -> pa.Table:
    by_status = {
        "used": [source.version for source in resolved.used],
        "joined": [source.version for source in resolved.registers],
        "duplicate": [copy.version for copy, _ in resolved.copies],
        "renamed": resolved.renamed,
        "withdrawn": resolved.withdrawn,
        "skipped": [skipped.source.version for skipped in resolved.skipped],
    }
    rows = [
        (v.entry, v.name, status, not v.removed, v.received, v.bytes, v.sha256, number)
        for status, versions in by_status.items()
        for v in versions
        for number in [cache.delivery(v) if status == "used" else None]
    ]
    return _table(
        sorted(rows),
        entry=_COUNT,
        name=_TEXT,
        status=_TEXT,
        in_inbox=pa.bool_(),
        received=_TEXT,
        bytes=_COUNT,
        sha256=_TEXT,
        delivery=_COUNT,
    )


def _ledger(ledger: Sequence[Entry]) -> pa.Table:
    texts = ("time", "user", "event", "name", "sha256", "previous_sha256", "renamed_to", "reason")
    types = {
        "entry": _COUNT,
        **dict.fromkeys(texts, _TEXT),
        "rounds": pa.list_(_TEXT),
        "hash": _TEXT,
        "warning": _TEXT,
    }
    return pa.Table.from_pylist([entry.model_dump() for entry in ledger], pa.schema(types))


def _table(values: Sequence[tuple], /, **types: pa.DataType) -> pa.Table:
    return pa.Table.from_pylist(
        [dict(zip(types, v, strict=True)) for v in values], pa.schema(types)
    )


def _quoted(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'

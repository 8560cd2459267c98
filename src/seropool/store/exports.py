"""The files that later jobs read in place of the database, each named by its hash."""

import hashlib
from collections.abc import Callable
from dataclasses import asdict, fields
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
from pydantic import BaseModel

from seropool.common.csv_io import write_csv
from seropool.common.files import digest, replacing, sha256_of
from seropool.common.folder import SurveyFolder
from seropool.intake.problems import Problem
from seropool.record.fingerprint import Export, Ingested
from seropool.results.patterns import SCHEMA, validate_patterns

EXPORTS = "exports"
_PATTERNS_CHECKED_AT_ONCE = 100_000


class PatternExports:
    """Exports rounds' pattern tables, apart from those that the last ingest did."""

    def __init__(self, folder: SurveyFolder, reading: str, last: Ingested | None) -> None:
        """`reading` is the `reading_hash`."""
        self._folder, self._reading = folder, reading
        self._known = {round.basis: round.patterns for round in (last.rounds if last else [])}
        self._unchecked: list[tuple[str, pa.Table]] = []
        self._unchecked_rows = 0

    def basis(self, target: str, key: str) -> str:
        """Hash all that decides the patterns of the linked round with this key."""
        return digest([self._reading, target, key])

    def export(self, label: str, basis: str, patterns: Callable[[], pa.Table]) -> Export:
        if known := self._known.get(basis):
            path = self._folder.root / known.path
            if path.exists() and sha256_of(path) == known.sha256:
                return known
        table = patterns()
        self._unchecked.append((label, table.select(SCHEMA.names)))
        self._unchecked_rows += len(table)
        if self._unchecked_rows > _PATTERNS_CHECKED_AT_ONCE:
            self.check()
        return export(self._folder, table)

    def check(self) -> None:
        """Hold the new tables to their model. Call it before any of them is recorded."""
        validate_patterns(self._unchecked)
        self._unchecked, self._unchecked_rows = [], 0


def write_parquet(table: pd.DataFrame | pa.Table, path: Path) -> None:
    """Write a table as the store's exports are written: equal tables give equal bytes."""
    _write(path, _parquet(table))


def export(folder: SurveyFolder, content: pd.DataFrame | pa.Table | BaseModel) -> Export:
    """Write a table or model under its hash. A file that is already there is left untouched."""
    if isinstance(content, BaseModel):
        data, suffix = content.model_dump_json(indent=1).encode() + b"\n", "json"
    else:
        data, suffix = _parquet(content), "parquet"
    sha256 = hashlib.sha256(data).hexdigest()
    path = folder.store / EXPORTS / f"{sha256}.{suffix}"
    if not path.exists() or path.read_bytes() != data:
        _write(path, data)
    return Export(path=path.relative_to(folder.root).as_posix(), sha256=sha256)


def remove_old_exports(folder: SurveyFolder, ingested: Ingested) -> None:
    """Delete the exports that the last ingest does not name."""
    wanted = {folder.root / export.path for export in ingested.exports()}
    for path in set((folder.store / EXPORTS).glob("*")) - wanted:
        path.unlink()


def write_problems(folder: SurveyFolder, problems: list[Problem]) -> None:
    """Write `results/problems.csv`."""
    table = pd.DataFrame(map(asdict, problems), columns=[field.name for field in fields(Problem)])
    table = table.astype({"line": "Int64"}).replace("", None)
    write_csv(table, folder.results / "problems.csv")


def _parquet(table: pd.DataFrame | pa.Table) -> bytes:
    if isinstance(table, pd.DataFrame):
        table = pa.Table.from_pandas(table, preserve_index=False)
    plain = [(f.name, pa.string() if f.type == pa.large_string() else f.type) for f in table.schema]
    sink = pa.BufferOutputStream()
    table = table.cast(pa.schema(plain)).replace_schema_metadata().combine_chunks()
    # Lists of hashes never repeat, so a dictionary of them would only cost time.
    pq.write_table(table, sink, use_dictionary=[n for n, t in plain if not pa.types.is_list(t)])
    return sink.getvalue().to_pybytes()


def _write(path: Path, data: bytes) -> None:
    with replacing(path) as partial:
        partial.write_bytes(data)

"""Rows on their way into and out of the database, where each label is a number."""

from collections.abc import Collection
from itertools import chain

import numpy as np
import pyarrow as pa

from seropool.common.arrays import Ints
from seropool.link.codes import MISSING, label_codes, recode
from seropool.link.parsed import as_labels, with_column
from seropool.store.duckdb.tables import Connection, insert


class LabelDictionary:
    """A number for each label: numbers are many times quicker to write and read back."""

    def __init__(self, connection: Connection, schema: str, label_columns: Collection[str]) -> None:
        self._connection, self._columns = connection, label_columns
        self._table = f"{schema}.labels"
        stored = connection.execute(f"SELECT label FROM {self._table} ORDER BY number").fetchall()
        self._numbers = {label: number for number, (label,) in enumerate(stored)}

    def numbers_of(self, labels: list[str]) -> list[int]:
        return [self._numbers[label] for label in labels]

    def encode(self, table: pa.Table) -> pa.Table:
        """Replace labels by their numbers, and store those that are new."""
        known = len(self._numbers)
        for name in set(self._columns) & set(table.column_names):
            codes, labels = label_codes(table, name)
            numbers = [self._numbers.setdefault(label, len(self._numbers)) for label in labels]
            table = with_column(table, name, pa.array(recode(codes, numbers), mask=codes < 0))
        if new := list(self._numbers)[known:]:
            added = {"number": np.arange(known, len(self._numbers)), "label": new}
            insert(self._connection, self._table, pa.table(added))
        return table

    def decode(self, reader: pa.RecordBatchReader, file_of: Ints) -> pa.Table:
        """Read stored rows, with labels for their numbers and `file` for their delivery.

        Each batch is copied out, because any part of it would keep all of it in memory.
        """
        parts: dict[str, list] = {name: [] for name in reader.schema.names}
        for batch in chain(reader, [pa.RecordBatch.from_pylist([], reader.schema)]):
            for name, column in zip(parts, batch.columns, strict=True):
                parts[name].append(pa.concat_arrays([column]))
        delivery = pa.chunked_array(parts.pop("delivery"))
        columns = {"file": file_of[delivery.to_numpy()]}
        for name in list(parts):
            column = pa.chunked_array(parts.pop(name))
            if name in self._columns:
                column = self._as_labels(column.fill_null(MISSING).to_numpy())
            elif column.type != pa.string():  # text may be too long for one array
                column = column.combine_chunks()
            columns[name] = column
        return pa.table(columns)

    def _as_labels(self, numbers: Ints) -> pa.DictionaryArray:
        occurs = np.zeros(len(self._numbers) + 1, bool)
        occurs[numbers] = True
        labels = [label for label, seen in zip(self._numbers, occurs, strict=False) if seen]
        code_of = np.append(np.cumsum(occurs[:-1]) - 1, MISSING).astype(np.int32)
        return as_labels(code_of[numbers], labels)

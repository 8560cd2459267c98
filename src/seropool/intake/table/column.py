"""A column of text, held as its distinct values so that each is interpreted only once."""

import re
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from seropool.common.arrays import Ints, Mask

_MAY_NEED_TIDYING = r'[^ -~]|^ | $|  |^="'
_NOT_TEXT = re.compile(r"\x1b\[[0-9;]*m|[\x00-\x08\x0e-\x1b\x7f\u200b\u200e\u200f\u2060\ufeff]")


def tidy(text: str) -> str:
    """Remove padding, line breaks, control characters and the `="007"` that guards zeros."""
    text = " ".join(unicodedata.normalize("NFC", _NOT_TEXT.sub("", text)).split())
    return text[2:-1].strip() if text.startswith('="') and text.endswith('"') else text


def raw_bytes(strings: pa.Array) -> NDArray[np.uint8]:
    """View all the characters end to end, which is far quicker to scan than a cell at a time."""
    return np.frombuffer(strings.buffers()[2] or b"", np.uint8)


def as_mask(booleans: pa.Array) -> Mask:
    """Convert Arrow booleans to NumPy."""
    return np.asarray(booleans.to_numpy(zero_copy_only=False))


def tidy_all(strings: pa.Array) -> pa.Array:
    """Apply `tidy` to the strings that need it."""
    characters = raw_bytes(strings)
    if not len(characters) or (characters.min() > ord('"') and characters.max() <= ord("~")):
        return strings
    untidy = pc.match_substring_regex(strings, _MAY_NEED_TIDYING)
    if not untidy.true_count:
        return strings
    tidied = [tidy(text) for text in strings.filter(untidy).to_pylist()]
    return pc.replace_with_mask(strings, untidy, pa.array(tidied, pa.string()))


@dataclass(frozen=True)
class Column:
    values: pa.Array
    """Strings; "" for an empty cell. They may repeat."""
    positions: Ints | None
    """For each row, its place in `values`. None with one value a row, as for ids."""

    @classmethod
    def of(cls, texts: Sequence[str], codes: Ints | None) -> "Column":
        return cls(pa.array(texts, pa.string()), codes)

    @classmethod
    def constant(cls, text: str, rows: int) -> "Column":
        return cls.of([text], np.zeros(rows, np.int8))

    @classmethod
    def encode(cls, cells: pa.Array) -> "Column":
        """Hold each distinct cell once."""
        encoded = cells.dictionary_encode()
        codes = encoded.indices.to_numpy().astype(_code_type(len(encoded.dictionary)))
        return cls(encoded.dictionary, codes)

    @classmethod
    def plain(cls, cells: pa.Array) -> "Column":
        """Hold one value a row, for cells that seldom repeat."""
        return cls(cells, None)

    @classmethod
    def concatenate(cls, parts: Sequence["Column"]) -> "Column":
        if len(parts) == 1:
            return parts[0]
        values = pa.concat_arrays([pa.array([], pa.string()), *(part.values for part in parts)])
        if all(part.positions is None for part in parts):
            return cls.plain(values)
        whole = cls.encode(values)
        starts = np.cumsum([0, *(len(part.values) for part in parts[:-1])])
        codes = [whole.codes[start:][p.codes] for start, p in zip(starts, parts, strict=True)]
        return cls(whole.values, np.concatenate(codes))

    @property
    def codes(self) -> Ints:
        if self.positions is None:
            return np.arange(len(self.values), dtype=np.int32)
        return self.positions

    @property
    def rows(self) -> int:
        return len(self.values if self.positions is None else self.positions)

    @cached_property
    def texts(self) -> list[str]:
        return list(self.values.to_pylist())

    @property
    def lengths(self) -> Ints:
        """Of each value, in bytes."""
        return np.asarray(pc.binary_length(self.values).to_numpy())

    @property
    def empty(self) -> Mask:
        return self.per_row(self.lengths == 0)

    def text_at(self, row: int) -> str:
        return str(self.values[int(row if self.positions is None else self.positions[row])].as_py())

    def per_row(self, for_each_value: NDArray[Any]) -> NDArray[Any]:
        """Expand one item for each of `values` to one for each row."""
        if self.positions is None:
            return for_each_value
        if for_each_value.dtype == bool and for_each_value.sum() in (0, len(for_each_value)):
            return np.full(self.rows, for_each_value.any())
        return for_each_value[self.codes]

    def where(self, test: Callable[[str], Any]) -> Mask:
        """Mark the rows whose text passes the test."""
        return self.per_row(np.array([bool(test(text)) for text in self.texts], bool))

    def matching(self, pattern: str, containing: str) -> Mask:
        """Mark the rows that match a pattern, which must need the character `containing`."""
        if not self.contains(containing):
            return np.zeros(self.rows, bool)
        return self.per_row(as_mask(pc.match_substring_regex(self.values, pattern)))

    def contains(self, character: str) -> bool:
        return bool(re.search(re.escape(character.encode()), raw_bytes(self.values).data))

    def among(self, texts: Sequence[str] | pa.Array) -> Mask:
        """Mark the rows that hold exactly one of the texts."""
        return self.per_row(as_mask(pc.is_in(self.values, pa.array(texts, pa.string()))))

    def map(self, change: Callable[[str], str]) -> "Column":
        return Column.of([change(text) for text in self.texts], self.positions)

    def filled(self, rows: Mask, text: str) -> "Column":
        """Put `text` in the given rows."""
        if not rows.any():
            return self
        if self.positions is None:
            return Column.plain(pc.if_else(rows, text, self.values))
        values = pa.concat_arrays([self.values, pa.array([text], pa.string())])
        codes = self.codes.astype(_code_type(len(values)))
        codes[rows] = len(values) - 1
        return Column(values, codes)

    def select(self, rows: Mask) -> "Column":
        """Take these rows only, and drop the values that they do not use."""
        if self.positions is None:
            return self if rows.all() else Column.plain(self.values.filter(rows))
        codes = self.codes if rows.all() else self.codes[rows]
        used = np.zeros(len(self.values), bool)
        used[codes] = True
        if used.all():
            return Column(self.values, codes)
        position = np.cumsum(used, dtype=_code_type(len(used))) - 1
        return Column(self.values.filter(used), position[codes])

    def to_categorical(self, empty_is_missing: bool = True) -> "pd.Categorical[Any]":
        labels = sorted({text for text in self.texts if text or not empty_is_missing})
        position = {label: index for index, label in enumerate(labels)}
        codes = np.array([position.get(text, -1) for text in self.texts], _code_type(len(labels)))
        dtype = pd.CategoricalDtype(pd.Index(labels, dtype="str"))
        return pd.Categorical.from_codes(codes[self.codes], dtype=dtype, validate=False)

    def to_strings(self) -> pa.Array:
        """Give one string a row, and null for an empty cell."""
        cells = self.values if self.positions is None else self.values.take(self.positions)
        if cells.offset:
            cells = pa.concat_arrays([cells])
        filled = pa.array(~self.empty).buffers()[1]
        return pa.Array.from_buffers(pa.string(), len(cells), [filled, *cells.buffers()[1:]])


def group_rows(*columns: Column) -> Ints:
    """Number the rows, with equal numbers where they agree in all these columns."""
    group = np.zeros(columns[0].rows, np.int64)
    for column in columns:
        distinct = Column.encode(column.values)
        group = pd.factorize(group * len(distinct.values) + column.per_row(distinct.codes))[0]
    return group


def _code_type(values: int) -> type[np.signedinteger[Any]]:
    return np.int8 if values < 2**7 - 1 else np.int16 if values < 2**15 - 1 else np.int32


def without_point_zero(column: Column) -> Column:
    """Turn `12.0` back into `12`, if software took the whole column for numbers."""
    if not column.contains("."):
        return column
    if pc.match_substring_regex(column.values, r"^([0-9]+(\.00?)?|NA|NaN|nan)?$").false_count:
        return column
    return Column(pc.replace_substring_regex(column.values, r"\.00?$", ""), column.positions)

"""CSV for people and programs: no text can become a formula, and reading undoes writing.

Text that a spreadsheet would run gets an apostrophe in front, and so does text that starts with
an apostrophe, which makes the guard reversible. A missing value is an empty cell; empty text is
`""`. Numbers keep every digit.
"""

import io
import re
from collections.abc import Callable, Collection, Iterable, Iterator
from itertools import groupby
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv
from pandas.api.extensions import ExtensionArray

from seropool.common.files import write_text

# Where the list separator is `;` or a tab, a spreadsheet starts a new cell inside our text.
_CELL_START = r"(?:^|(?<=[;\t\r\n]))"
_UNSAFE = re.compile(rf"""^(?=[\t\r\n])|{_CELL_START}(?='|[ "]*[-=+@＝＋－＠])""")
_GUARD = re.compile(f"{_CELL_START}'")
_NEEDS_QUOTES = re.compile(r'[,"\r\n]|^\Z|^\ufeff')
_HEADER = re.compile(rb'(?:"[^"]*"|[^"\n])*')
_TEXT = pd.StringDtype(na_value=np.nan)
_TYPES = {pa.int64(): "Int64", pa.float64(): None, pa.bool_(): "boolean"}
"""What a column may be, and its pandas type if it has gaps; floats have NaN for that."""


def guard(text: str) -> str:
    """The text in a form that no spreadsheet takes for a formula."""
    return _UNSAFE.sub("'", text)


def unguard(text: str) -> str:
    """Undo `guard`."""
    return _GUARD.sub("", text) if "'" in text else text


def csv_text(table: pd.DataFrame) -> str:
    """The table as CSV, without its index. Equal tables give equal text."""
    columns = [[_cell(name), *_cells(column)] for name, column in table.items()]
    return "".join([",".join(row) + "\n" for row in zip(*columns, strict=True)])


def write_csv(table: pd.DataFrame, path: Path) -> None:
    """Write `csv_text` atomically, in UTF-8."""
    write_text(path, csv_text(table))


def read_csv(
    source: Path | bytes,
    text: Collection[str] | Callable[[str], bool] = (),
    never_missing: Collection[str] = (),
) -> pd.DataFrame:
    """Read what `write_csv` wrote.

    The columns that `text` lists or accepts stay text, whatever they look like, as labels must.
    Others become integers, floats or booleans where all their values are. In the text columns of
    `never_missing`, an empty cell is empty text.
    """
    content = source if isinstance(source, bytes) else source.read_bytes()
    # Every column is read as text, header included, so that Arrow guesses no types.
    table = pyarrow.csv.read_csv(
        io.BytesIO(content),
        pyarrow.csv.ReadOptions(
            use_threads=False, block_size=len(content) + 1, autogenerate_column_names=True
        ),
        pyarrow.csv.ParseOptions(newlines_in_values=True, ignore_empty_lines=False),
        pyarrow.csv.ConvertOptions(
            column_types=dict.fromkeys(_column_numbers(content), pa.string()),
            null_values=[""],
            strings_can_be_null=True,
            quoted_strings_can_be_null=False,
        ),
    )
    named = {unguard(column[0].as_py() or ""): column[1:] for column in table.columns}
    named |= {name: named[name].fill_null("") for name in never_missing if name in named}
    is_text, guarded = text if callable(text) else text.__contains__, b"'" in content
    columns = {name: _typed(cells, is_text(name), guarded) for name, cells in named.items()}
    return pd.DataFrame(columns, copy=False)


def joined_csv(paths: Iterable[Path]) -> Iterator[bytes]:
    """Put files that `write_csv` wrote below each other, for as long as they have one header.

    Reading a table costs more than its rows do, so many short ones are best read as one.
    """
    contents = (path.read_bytes() for path in paths)
    for header, alike in groupby(contents, _header):
        yield b"".join([header, b"\n", *(content[len(header) + 1 :] for content in alike)])


def _header(content: bytes) -> bytes:
    found = _HEADER.match(content)
    return found[0] if found else b""


def _column_numbers(content: bytes) -> list[str]:
    """Arrow's names for at least as many columns as the header has."""
    return [f"f{number}" for number in range(_header(content).count(b",") + 1)]


def _cells(column: pd.Series) -> list[str]:
    values = column.tolist()
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "if":
        return [str(value) if value == value else "" for value in values]
    if isinstance(column.dtype, pd.StringDtype):  # labels repeat
        cells = {value: _cell(value) for value in set(values) if isinstance(value, str)}
        return [cells.get(value, "") for value in values]
    pairs = zip(values, column.isna().tolist(), strict=True)
    return ["" if missing else _cell(value) for value, missing in pairs]


def _cell(value: object) -> str:
    if isinstance(value, bool | np.bool_):
        return "true" if value else "false"
    if isinstance(value, int | float | np.number):
        return str(value)
    # A file name that is not valid Unicode reaches us with lone surrogates.
    text = guard(str(value).encode("utf-8", "backslashreplace").decode())
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text


def _typed(cells: pa.ChunkedArray, is_text: bool, guarded: bool) -> np.ndarray | ExtensionArray:
    if not is_text and cells.null_count == len(cells):
        return np.full(len(cells), np.nan)
    for arrow_type, with_gaps in {} if is_text else _TYPES.items():
        try:
            typed = cells.cast(arrow_type)
        except pa.ArrowInvalid:
            continue
        if with_gaps and cells.null_count:
            return pd.array(typed.to_pylist(), dtype=with_gaps)
        return np.array(typed.to_numpy())  # a copy, since Arrow's own cannot be written to
    if not guarded:
        return _TEXT.__from_arrow__(cells)  # type: ignore[attr-defined]
    return pd.array([cell and unguard(cell) for cell in cells.to_pylist()], dtype="str")

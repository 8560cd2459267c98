"""Numbers as people write them. What `1,234` means is decided by the file or the config."""

import re
import unicodedata
from collections.abc import Iterable
from contextlib import suppress
from math import isfinite, nan

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from seropool.common.arrays import Array, Mask
from seropool.common.labels import MISSING_MARKS
from seropool.intake.table.cells import TextColumns
from seropool.intake.table.column import Column

NO_NUMBER = frozenset({"", "-", ".", *MISSING_MARKS})
AMBIGUOUS_MARK = "The mark in this number could separate either decimals or thousands."
_EITHER_WAY = re.compile(r"[-+]?[1-9][0-9]{0,2}([.,])[0-9]{3}")
_WITH_POINT = re.compile(
    r"[-+]?([0-9]*|[1-9][0-9]{0,2}([, '’])[0-9]{3}(\2[0-9]{3})*|[1-9][0-9]?(,[0-9]{2})+,[0-9]{3})"
    r"(\.[0-9]*)?([eE][-+]?[0-9]{1,3})?"
)
_SWAP_MARKS = str.maketrans(".,", ",.")
_EVIDENCE_VALUES = 2_000
"""How many distinct values of each column are searched for the file's decimal mark."""


def parse_number(text: str, mark: str) -> float:
    """Read a finite number with this decimal mark; NaN if the text is not one."""
    text = text.translate(_SWAP_MARKS) if mark == "," else text
    with suppress(ValueError):
        if _WITH_POINT.fullmatch(text) and isfinite(value := float(re.sub("[, '’]", "", text))):
            return value
    return nan


def _as_float(text: str) -> float:
    with suppress(ValueError):
        return float(text) if text.isascii() else nan
    return nan


def plain_digits(text: str) -> str:
    """Turn other forms of digits and of the minus sign into ASCII."""
    return text if text.isascii() else unicodedata.normalize("NFKC", text).replace("−", "-")


class Numbers:
    """Reads the numeric columns of one file, which share a decimal mark."""

    def __init__(self, cells: TextColumns, names: Iterable[str], configured: str | None) -> None:
        self._cells, self._configured = cells, configured
        self._names = [name for name in names if name in cells and name not in cells.origins]
        self._shown: set[str] | None = None

    def read(self, name: str, whole: bool = False, advice: str = "") -> Array:
        """Read one number for each of the column's values; NaN if it is empty, or rejected."""
        column = self._cells[name]
        if (numbers := self._read_plain(name, whole)) is not None:
            return numbers
        bare = whole and any(text.isdecimal() for text in column.texts)
        meanings = [self.meanings(text, whole, bare) for text in column.texts]
        count = np.array([len(found) for found in meanings], int)
        stated = np.array([text not in NO_NUMBER for text in column.texts], bool)
        self._cells.reject(
            column.per_row(stated & (count == 0)),
            name,
            "This is not a number"
            + (f" with the decimal mark '{self._configured}'." if self._configured else "."),
            f"Write it in digits, with no unit or comment. {advice}".strip(),
        )
        self.reject_ambiguous(name, column.per_row(count > 1))
        return np.array([found[0] if len(found) == 1 else nan for found in meanings], float)

    def with_points(self, name: str) -> Column:
        """Write the numbers in a column that may also hold labels plainly, with a point."""
        column = self._cells[name]
        if name in self._cells.origins or self._read_plain(name, False) is not None:
            return column
        meanings = [self.meanings(text) for text in column.texts]
        self.reject_ambiguous(name, column.per_row(np.array([len(m) > 1 for m in meanings], bool)))
        texts = [
            repr(found[0]) if found and _as_float(text) != found[0] else text
            for text, found in zip(column.texts, meanings, strict=True)
        ]
        return Column.of(texts, column.positions)

    def meanings(self, text: str, whole: bool = False, bare: bool = False) -> list[float]:
        """List the numbers that the text may be. `bare`: others in its column have no mark."""
        if text in self._cells.stored_numbers and isfinite(number := parse_number(text, ".")):
            return [number]
        text = plain_digits(text)
        marks = self._configured or ".,"
        if len(marks) > 1 and (either := _EITHER_WAY.fullmatch(text)):
            marks = self._possible_marks(either[1], whole, bare or not text.endswith("000"))
        return list({number for mark in marks if isfinite(number := parse_number(text, mark))})

    def reject_ambiguous(self, name: str, rows: Mask) -> None:
        """Reject these rows, and ask for the decimal mark."""
        section = self._cells.section
        self._cells.reject(
            rows,
            name,
            AMBIGUOUS_MARK,
            f'Give the decimal mark: {section}: {{decimal: "."}} or {section}: {{decimal: ","}}',
        )

    def _possible_marks(self, mark: str, whole: bool, not_padding: bool) -> str:
        """The decimal marks that remain possible for a number like `1,234` or `1.234`."""
        if shown := self._marks_shown():
            return "".join(shown)
        if self._cells.delimiter == ";":
            return ".,"
        if whole:
            return "." if mark == "," and not_padding else ".,"
        return "." if mark == "." else ".,"

    def _marks_shown(self) -> set[str]:
        """The decimal marks of the numbers that can be read in only one way."""
        if self._shown is None:
            self._shown = set()
            for name in self._names:
                texts = set(self._cells[name].values[:_EVIDENCE_VALUES].to_pylist())
                for text in texts - self._cells.stored_numbers:
                    digits = plain_digits(text).lstrip("<>=≤≥ ")
                    marks = [mark for mark in ".," if isfinite(parse_number(digits, mark))]
                    self._shown.update(marks if len(marks) == 1 else ())
        return self._shown

    def _read_plain(self, name: str, whole: bool) -> Array | None:
        """Most columns need none of the above, and weights may have a million values."""
        column = self._cells[name]
        if (
            column.contains(".")
            and name not in self._cells.origins  # a joined file's numbers have been made plain
            and (self._configured or self._possible_marks(".", whole, False)) != "."
        ):
            return None
        try:
            stated = pc.if_else(column.lengths > 0, column.values, None)
            numbers: Array = stated.cast(pa.float64()).to_numpy(zero_copy_only=False)
        except pa.ArrowInvalid:
            return None
        return numbers if np.isfinite(numbers[column.lengths > 0]).all() else None

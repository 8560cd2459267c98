"""The start of a file as columns of text, with what each looks like."""

import re
from collections import Counter
from dataclasses import dataclass, field
from functools import cached_property
from math import isfinite
from pathlib import Path

from seropool.common.labels import MISSING_MARKS, header_key, label_key
from seropool.config.input import TableOptions
from seropool.draft.header_words import Hint, hints_of
from seropool.intake.formats import limits
from seropool.intake.formats.raw_table import RawRow, RawTable
from seropool.intake.problems import Unreadable
from seropool.intake.table.column import tidy
from seropool.intake.table.locate import explaining_failures, open_tables
from seropool.intake.values.controls import names_a_control
from seropool.intake.values.numbers import parse_number
from seropool.intake.values.results import built_in_meaning

ROWS_SAMPLED = 100_000
MAX_SHOWN_VALUES = 30
"""A column with more values than this may tell people apart, so none of them is shown."""
_CONTACT = re.compile(r"\S+@\S+\.\w+|\+?\d[\d ()./-]{8,}")
_NAMED_THINGS = {Hint.RESULT, Hint.TARGET, Hint.PLACE, Hint.SPECIES, Hint.POOL, Hint.CLUSTER}
_DATE = re.compile(r"(\d{4})-\d\d-\d\d.*|\d\d?[./-]\d\d?[./-](\d{4})\b.*")


@dataclass(eq=False)
class SampledColumn:
    header: str
    cells: list[str]
    """Empty where the file has nothing, or a mark for a missing value."""

    @cached_property
    def hints(self) -> frozenset[Hint]:
        return hints_of(self.header)

    @cached_property
    def counts(self) -> Counter[str]:
        return Counter(filter(None, self.cells))

    @cached_property
    def labels(self) -> set[str]:
        return set(map(label_key, self.counts))

    @cached_property
    def numbers(self) -> dict[str, float]:
        """The values that are numbers, with either decimal mark."""
        read = {text: parse_number(text, "," if "," in text else ".") for text in self.counts}
        return {text: number for text, number in read.items() if isfinite(number)}

    @property
    def complete(self) -> bool:
        return self.counts.total() == len(self.cells)

    @property
    def unique(self) -> bool:
        """Whether no value is repeated, apart from the names of controls."""
        repeated = (text for text, times in self.counts.items() if times > 1)
        return bool(self.counts) and all(map(names_a_control, repeated))

    @property
    def numeric(self) -> bool:
        return 0 < len(self.numbers) == len(self.counts)

    def whole_from(self, least: int) -> bool:
        """Tell whether every value is a whole number, and none is below `least`."""
        return self.numeric and all(n.is_integer() and n >= least for n in self.numbers.values())

    @cached_property
    def years(self) -> set[str]:
        """The years of a column of dates; none if it holds anything else."""
        dates = [_DATE.fullmatch(text) for text in self.counts]
        return {d[1] or d[2] for d in dates if d} if all(dates) else set()

    @cached_property
    def personal(self) -> bool:
        """Whether the header or the values suggest who someone is, or where they live."""
        if Hint.PERSONAL in self.hints and Hint.RESULT not in self.hints:
            return True
        if Hint.NAME in self.hints and not self.hints & _NAMED_THINGS:
            return True
        texts = (text for text in self.counts if text not in self.numbers)
        return not self.years and any(map(_CONTACT.fullmatch, texts))

    @property
    def showable(self) -> bool:
        """Whether a draft may quote its values."""
        return not self.personal and len(self.counts) <= MAX_SHOWN_VALUES


@dataclass(eq=False)
class SampledFile:
    path: Path
    columns: list[SampledColumn]
    sheets: list[str] = field(default_factory=list)
    """Of a workbook with several filled sheets, those that have these columns."""

    @property
    def rows(self) -> int:
        return len(self.columns[0].cells)

    @property
    def headers(self) -> frozenset[str]:
        return frozenset(header_key(column.header) for column in self.columns)

    def called(self, header: str) -> SampledColumn | None:
        """Find a column as a config would, whatever its case and punctuation."""
        return next((c for c in self.columns if header_key(c.header) == header_key(header)), None)


def sample_file(path: Path) -> SampledFile:
    """Read the first rows of a file's widest table. Raises `Unreadable` if it has none."""
    with explaining_failures("input"):
        found = [(t, _header_of(t)) for t in open_tables(path, TableOptions(), "input") if t.head]
        if not found:
            raise Unreadable("The file is empty.", "Export it again.")
        table, header = max(found, key=lambda each: _width(each[1]))
        names = [tidy(cell) for cell in header.cells[: limits.COLUMNS]]
        alike = [t for t, row in found if t.sheet and row.cells == header.cells] or [table]
        cells = _cells([(t, row) for t, row in found if t in alike], len(names))
    if not cells[0]:
        raise Unreadable("The file has no rows below its header.", "Export it again.")
    # The first row of a file without a header is someone's data, and must not be quoted.
    if any(map(_is_data, names, cells)):
        raise Unreadable("No row looks like a header.", "Add a row that names the columns.")
    columns = [SampledColumn(name, texts) for name, texts in zip(names, cells, strict=True) if name]
    several = table.sheet and len(found) > 1
    return SampledFile(path, columns, [t.sheet for t in alike] if several else [])


def _width(row: RawRow) -> int:
    return sum(bool(cell.strip()) for cell in row.cells)


def _header_of(table: RawTable) -> RawRow:
    """Take the first row that is about as wide as the table: titles above it are narrow."""
    widest = max(map(_width, table.head))
    return next(row for row in table.head if 2 * _width(row) > min(widest + 1, 2 * widest - 1))


def _cells(tables: list[tuple[RawTable, RawRow]], width: int) -> list[list[str]]:
    columns: list[list[str]] = [[] for _ in range(width)]
    for table, header in tables:
        for block in table.blocks(header, range(width)):
            for texts, cells in zip(columns, block.columns, strict=False):
                texts += cells[:ROWS_SAMPLED].to_pylist()
            if len(columns[0]) >= ROWS_SAMPLED:
                break
    for texts in columns:
        tidied = {t: "" if tidy(t or "") in MISSING_MARKS else tidy(t or "") for t in set(texts)}
        texts[:] = map(tidied.__getitem__, texts)
    filled = [at for at, row in enumerate(zip(*columns, strict=True)) if any(row)]
    return [[texts[at] for at in filled] for texts in columns]


def _is_data(header: str, below: list[str]) -> bool:
    if _DATE.fullmatch(header) or _CONTACT.fullmatch(header):
        return True
    return (
        bool(built_in_meaning(header))
        and all(map(built_in_meaning, set(below) - {""}))
        and (header.isdecimal() or not any(text.isdecimal() for text in set(below)))
    )

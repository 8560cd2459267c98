"""Finding the table in a file: its delimiter or sheet, and its header row."""

import gzip
import re
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from seropool.config.input import TableOptions
from seropool.intake.formats import limits
from seropool.intake.formats.delimited import text_tables
from seropool.intake.formats.raw_table import RawRow, RawTable
from seropool.intake.formats.workbook import SIGNATURES, sheet_tables
from seropool.intake.problems import Unreadable, in_yaml, printable
from seropool.intake.table.column import tidy
from seropool.intake.table.headers import HeaderMatch
from seropool.intake.values.results import is_result_word

Matcher = Callable[[Sequence[str]], HeaderMatch]
MAX_HEADERS_NAMED = 30


class FoundHeader(NamedTuple):
    """A row of a sheet or text file, and how well it does as the header."""

    table: RawTable
    header: RawRow
    match: HeaderMatch

    @property
    def score(self) -> tuple[int, bool, int]:
        """Rank by wanted columns, then by having no problem, then by named columns."""
        named = sum(map(bool, self.match.headers))
        return len(self.match.wanted), not self.match.problems, named


def open_tables(path: Path, options: TableOptions, section: str) -> list[RawTable]:
    """Open each way to see the file as a table. Its content decides, not its extension."""
    if path.stat().st_size > limits.FILE_BYTES:
        raise Unreadable(
            f"The file is larger than the limit of {limits.FILE_BYTES:,} bytes.",
            "Split it into several files.",
        )
    with path.open("rb") as stream:
        signature = stream.read(4)
    return (sheet_tables if signature in SIGNATURES else text_tables)(path, options, section)


@contextmanager
def explaining_failures(section: str) -> Iterator[None]:
    """Turn what can go wrong while bytes are read into a cause and a remedy."""
    try:
        yield
    except (EOFError, zlib.error, gzip.BadGzipFile):
        raise Unreadable("The compressed file is damaged or cut short.", "Send it again.") from None
    except UnicodeError:
        raise Unreadable(
            "The file is cut short, or is not in the encoding that it or the config states.",
            f"Save it again as CSV UTF-8, or correct `{section}.encoding`.",
        ) from None
    except (FileNotFoundError, IsADirectoryError, NotADirectoryError, PermissionError) as error:
        raise Unreadable(f"Cannot read it: {error.strerror}.", "Check the path.") from None


def locate_table(tables: Sequence[RawTable], matcher: Matcher) -> FoundHeader:
    """Find the row that is most like the header. Its problems, if any, say why it will not do."""
    found = [_best_row(table, matcher) for table in tables if table.head]
    if not found:
        raise Unreadable("The file is empty.", "Export it again, or remove it.")
    best = max(found, key=lambda candidate: candidate.score)
    if len(best.header.cells) > limits.COLUMNS:
        raise Unreadable(
            f"The table has more than the limit of {limits.COLUMNS:,} columns.",
            "Delete those that are not needed.",
        )
    if best.table.sheet and len(found) > 1:
        best = _only_sheet(best, found)
    for error in best.match.problems:
        error.line = best.header.line if best.header.line > 0 else None
    if best.match.problems:
        best.match.problems[0].problem += _headers_seen(best)
        if len(best.match.wanted) < 2 and len(best.table.head) > limits.ROWS_TO_HEADER:
            best.match.problems[0].problem += (
                f" The header must be within the limit of {limits.ROWS_TO_HEADER} filled rows from "
                "the top: if it is lower, delete the rows above it."
            )
    return best


def _best_row(table: RawTable, matcher: Matcher) -> FoundHeader:
    tried = []
    widest = max(len(row.cells) for row in table.head)
    for index, row in enumerate(table.head[: limits.ROWS_TO_HEADER]):
        if table.delimiter and _has_row_numbers_without_header(row, table.head[index + 1 :]):
            row = RawRow(row.line, ["", *row.cells])
        match = matcher([tidy(cell) for cell in row.cells[: limits.COLUMNS]])
        tried.append(FoundHeader(table, row, match))
        wide = 2 * sum(map(bool, match.headers)) > widest + 1
        if not match.problems and (wide or len(match.wanted) > 1):
            break
    likely = [row for row in tried if len(row.match.wanted) > 1 or not row.match.problems]
    return max(likely or list(filter(_could_be_header, tried)) or tried, key=lambda row: row.score)


def _has_row_numbers_without_header(header: RawRow, below: Sequence[RawRow]) -> bool:
    """R's `write.table` leaves out the first header, separator and all."""
    return all(
        len(row.cells) == len(header.cells) + 1 and row.cells[0] == str(number)
        for number, row in enumerate(below, 1)
    ) and any(row.cells[-1].strip() for row in below)


def _only_sheet(best: FoundHeader, found: Sequence[FoundHeader]) -> FoundHeader:
    """Rows on a second sheet must not be lost, even if a slip in its header makes it unusable."""
    usable = [f for f in found if not f.match.problems]
    best = max(usable, key=lambda candidate: candidate.score, default=best)
    alike = [f for f in found if not f.match.problems or f.score[0] >= max(best.score[0] - 1, 2)]
    if usable and len(alike) > 1:
        raise Unreadable(
            f"Several sheets hold data: {', '.join(printable(f.table.sheet) for f in alike)}.",
            "Save each as a file of its own, or choose one: "
            f"{best.match.section}: {{sheet: {in_yaml(best.table.sheet)}}}",
        )
    others = ", ".join(f"'{printable(f.table.sheet)}'" for f in found if f is not best)
    best.table.notes.append(f"Sheet '{printable(best.table.sheet)}' was read, and not {others}.")
    return best


def _could_be_header(candidate: FoundHeader) -> bool:
    cells = candidate.match.headers
    if any(not is_result_word(cells[at]) for at in candidate.match.wanted):
        return True
    return not any(re.fullmatch(r"[-+<>\d.,/: ]+", cell) or is_result_word(cell) for cell in cells)


def _headers_seen(candidate: FoundHeader) -> str:
    """Where the header is missing, this row is someone's data, which must not be quoted."""
    table, header, match = candidate
    below = [row.cells for row in table.head if row.line > header.line]
    recurs = any(
        cell and cell == other
        for cells in below
        for cell, other in zip(header.cells, cells, strict=False)
    )
    first = all(len(row.cells) < len(header.cells) for row in table.head if row.line < header.line)
    if len(match.wanted) < 2 and (recurs or not first or not _could_be_header(candidate)):
        return " No row looks like a header."
    named = [at for at, cell in enumerate(match.headers) if cell][:MAX_HEADERS_NAMED]
    hint = f" If cells are separated by something else, set `{match.section}.delimiter`."
    if len(named) == 1 and table.delimiter and not match.wanted:
        return f" The file has only one column.{hint}"
    return f" The headers are {match.quote(named)}."

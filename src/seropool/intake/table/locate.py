"""Finding the table in a file: its delimiter or sheet, and its header row."""

import gzip
import re
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from seropool.common.labels import fold
from seropool.config.input import TableOptions
from seropool.intake.formats import limits
from seropool.intake.formats.data_files import SIGNATURE_BYTES, data_file_kind, open_data_file
from seropool.intake.formats.delimited import text_tables
from seropool.intake.formats.raw_table import RawRow, RawTable
from seropool.intake.formats.workbook import EVERY_SHEET, SIGNATURES, sheet_tables
from seropool.intake.problems import Unreadable, in_yaml, printable
from seropool.intake.table.column import tidy
from seropool.intake.table.headers import HeaderMatch
from seropool.intake.values.results import is_result_word
from seropool.intake.values.vocabulary import EVERYONE, TOTAL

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
        start = stream.read(SIGNATURE_BYTES)
    if kind := data_file_kind(start):
        return [open_data_file(path, kind, options.encoding)]
    return (sheet_tables if start[:4] in SIGNATURES else text_tables)(path, options, section)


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


def locate_tables(
    tables: Sequence[RawTable], matcher: Matcher, options: TableOptions
) -> list[FoundHeader]:
    """Find the header of the file's table or, if the config asks for several sheets, of each."""
    filled = [table for table in tables if table.head]
    several = options.sheet == EVERY_SHEET or isinstance(options.sheet, list)
    if not (several and filled and filled[0].sheet):
        return [locate_table(tables, matcher)]
    found = [locate_table([table], matcher) for table in filled]
    if options.sheet != EVERY_SHEET:
        return found
    best = max(found, key=lambda f: (not f.match.problems, f.score))
    chosen = [f for f in found if f is best or _holds_data(f, best)]
    if others := [f.table for f in found if all(f is not other for other in chosen)]:
        best.table.notes.append(f"Sheets without the columns were not read: {_quoted(others)}.")
    parts = [f.table for f in chosen if not _is_summary(f.table.sheet)]
    if 0 < len(parts) < len(chosen):
        summaries = [f.table for f in chosen if f.table not in parts]
        listed = ", ".join(in_yaml(table.sheet) for table in parts)
        raise Unreadable(
            f"Sheet {_quoted(summaries)} may repeat the rows of the others.",
            f"List the sheets to read: {best.match.section}: {{sheet: [{listed}]}}",
        )
    return chosen


def _is_summary(sheet: str) -> bool:
    return fold(sheet) in (*EVERYONE, "summary") or bool(re.fullmatch(TOTAL, fold(sheet)))


def _quoted(sheets: Sequence[RawTable]) -> str:
    return ", ".join(f"'{printable(table.sheet)}'" for table in sheets)


def _holds_data(sheet: FoundHeader, best: FoundHeader) -> bool:
    """Rows on a second sheet must not be lost, even if a slip in its header makes it unusable."""
    shared = set(filter(None, sheet.match.headers)) & set(best.match.headers)
    return not sheet.match.problems or max(sheet.score[0], len(shared)) >= max(best.score[0] - 1, 2)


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
    usable = [f for f in found if not f.match.problems]
    best = max(usable, key=lambda candidate: candidate.score, default=best)
    alike = [f for f in found if not f.match.problems or f.score[0] >= max(best.score[0] - 1, 2)]
    if usable and len(alike) > 1:
        raise Unreadable(
            f"Several sheets hold data: {', '.join(printable(f.table.sheet) for f in alike)}.",
            f'Read them all, with {best.match.section}: {{sheet: "*"}} (`sheet_column` makes their '
            "names a stratum or the round), or choose one: "
            f"{best.match.section}: {{sheet: {in_yaml(best.table.sheet)}}}",
        )
    others = _quoted([f.table for f in found if f is not best])
    best.table.notes.append(f"Sheet '{printable(best.table.sheet)}' was read, and not {others}.")
    return best


def _could_be_header(candidate: FoundHeader) -> bool:
    cells = candidate.match.headers
    if any(not is_result_word(cells[at]) for at in candidate.match.wanted):
        return True
    below = [row.cells for row in candidate.table.head if row.line > candidate.header.line]

    def heads_numbers(at: int) -> bool:
        return bool(below) and all("".join(row[at : at + 1]).isdecimal() for row in below)

    return not any(
        re.fullmatch(r"[-+<>\d.,/: ]+", cell) or (is_result_word(cell) and not heads_numbers(at))
        for at, cell in enumerate(cells)
    )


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

"""Cells that may not be what they seem: a sheet's formulas and formatting, a cut-off last line."""

from collections.abc import Iterator

import numpy as np

from seropool.common.arrays import Ints, Mask
from seropool.intake.formats.sheet_marks import Lines
from seropool.intake.problems import Unreadable, name_lines, printable
from seropool.intake.table.cells import TextColumns
from seropool.intake.table.column import Column
from seropool.intake.table.data_rows import DataRows
from seropool.intake.table.locate import FoundHeader
from seropool.intake.values.results import is_result_word

_OF_ONE_ROW = (
    *("pools", "positive_pools", "positive_retests", "retests", "result", "count"),
    *("frequency", "total_specimens"),
)
"""What would count twice if a merged cell gave it to each of its rows."""
_UNUSUALLY_SHORT = 0.1
"""A last cell looks cut if no more than this share of its column is as short."""
_SEND_AGAIN = "If it was, deliver it again. If it is whole, end the line."


def refuse_uncalculated(file: str, found: FoundHeader, totals: Ints) -> None:
    """Refuse formulas that were never calculated, outside the lines of `totals`."""
    for at in sorted(found.match.wanted):
        lines = np.setdiff1d(found.table.marks.uncalculated.get(at, []), totals).astype(int)
        if below := lines[lines > found.header.line].tolist():
            raise Unreadable(
                f"The formulas on {name_lines(file, below)} have not been calculated, so the file "
                "does not hold their values.",
                "Open it in a spreadsheet, recalculate (Ctrl+Shift+F9 in LibreOffice) and save it.",
                below[0],
                found.match.headers[at],
            )


def fill_merged(cells: TextColumns, found: FoundHeader, positions: dict[str, int]) -> None:
    """Give a merged cell's value to each row that it spans, if it is a label or a pool's."""
    single = {*_OF_ONE_ROW, "specimen_id"}
    single |= set() if found.match.layout == "specimens" else {"pool_id", "pool_size"}
    for name, at in positions.items():
        if not (spans := found.table.marks.merged.get(at)):
            continue
        column, source = cells[name], np.arange(len(cells))
        for first, last in spans:
            top, end = np.searchsorted(cells.lines, [first, last + 1])
            if top < end and cells.lines[top] == first and column.text_at(top):
                source[top:end] = top
        if not (covered := source != np.arange(len(cells))).any():
            continue
        place = f"column '{printable(cells.headers[name])}' ({cells.name_rows(covered)})"
        if name in single or name.startswith("count "):
            cells.warnings.append(
                f"Merged cells in {place} count for their first row only. Unmerge them, and fill "
                "in each row that they apply to."
            )
        else:
            cells.columns[name] = Column(column.values, column.codes[source].astype(np.int32))
            cells.notes.append(f"Merged cells in {place} were read for each row that they span.")


def sheet_warnings(cells: TextColumns, found: FoundHeader) -> Iterator[str]:
    """Warn of rows that count, although the sheet hides them or casts doubt on them."""
    marks = found.table.marks

    def counted(lines: list[int]) -> Mask:
        return np.isin(cells.lines, lines) & cells.included if lines else np.zeros(0, bool)

    def read(by_column: Lines) -> Mask:
        return counted([line for at in found.match.wanted for line in by_column.get(at, [])])

    delete = "If they should not, delete them."
    doubts = {
        f"Hidden or filtered rows count like any other: {{}}. {delete}": counted(
            marks.hidden_lines
        ),
        f"Rows with struck-out cells count like any other: {{}}. {delete}": read(marks.struck),
        "Error values such as #N/A were read as empty cells: {}. Repair the formulas.": read(
            marks.errors
        ),
        "The workbook is set to manual calculation, so its formulas may be out of date: {}. "
        "Recalculate and save it.": read(marks.stale),
    }
    return (text.format(cells.name_rows(rows)) for text, rows in doubts.items() if rows.any())


def check_last_line(cells: TextColumns, found: FoundHeader, data: DataRows) -> None:
    """Judge a last line that has no line end by the lines above it.

    Many whole files end so. It is a problem only if cells that are read are missing as well.
    """
    table, header, match = found
    if table.ends_in_zeros:
        cells.warnings.append(
            "The file ends in zero bytes, as an unfinished upload does. Deliver it again."
        )
    if not len(cells) or table.unended_line != (line := int(cells.lines[-1])):
        return
    width = len(header.cells)
    present = data.uneven.get(line, width)
    cause = "has no line end, so the file may have been cut off."
    short = present < width and sum(count < width for count in data.uneven.values()) == 1
    if short and max(match.wanted) >= present:
        del cells.misaligned[line]
        problem = f"The last line lacks cells and {cause}"
        cells.reject(cells.lines == line, "", problem, _SEND_AGAIN)
        cells.included[-1] = False  # its cells need no complaints of their own
    elif short or (present - 1 in data.columns and _looks_cut(data.columns[present - 1])):
        cells.warnings.append(f"The last line ({line}) is short and {cause} {_SEND_AGAIN}")
    else:
        cells.notes.append(f"The last line ({line}) has no line end. It was read as whole.")


def _looks_cut(column: Column) -> bool:
    """Whether the last cell is the start of another of its column, or shorter than nearly all."""
    last, lengths = column.text_at(column.rows - 1), column.per_row(column.lengths)
    if column.rows == 1 or (is_result_word(last) and len(last) > 2):
        return False
    if not last:
        return bool(lengths[-2])
    starts_another = column.where(lambda text: text != last and text.startswith(last)).any()
    return bool(starts_another or (lengths[:-1] <= lengths[-1]).mean() <= _UNUSUALLY_SHORT)

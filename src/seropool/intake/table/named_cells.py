"""From data rows, held by position, to the named columns that `values/` interprets."""

from collections.abc import Iterator

import numpy as np

from seropool.intake.problems import in_yaml, name_lines
from seropool.intake.table.appearances import check_last_line, fill_merged
from seropool.intake.table.cells import TextColumns, named_in_config
from seropool.intake.table.data_rows import DataRows
from seropool.intake.table.headers import HeaderMatch
from seropool.intake.table.locate import FoundHeader
from seropool.intake.table.totals import Totals

TOTALS_NOTE, LAST_ROW_NOTE = "Left out as totals:", "The last row"


def name_cells(file: str, found: FoundHeader, data: DataRows, totals: Totals) -> TextColumns:
    """Give the wanted columns their names, leave out totals rows, and reject overlong rows."""
    table, header, match = found
    columns = data.columns
    if totals.rows.any():
        columns = {at: column.select(~totals.rows) for at, column in columns.items()}
    positions = positions_by_name(match)
    width = len(header.cells)
    cells = TextColumns(
        file,
        match.section,
        data.lines[~totals.rows],
        {name: columns[at] for name, at in positions.items()},
        {name: match.headers[at] for name, at in positions.items()},
        table.delimiter,
        table.stored_numbers,
        {
            line: f"The row has {count} cell{'s' * (count > 1)} where the header has {width}."
            for line, count in data.uneven.items()
        },
        [*table.notes, *match.notes, *_notes_on_totals(file, data, totals)],
        dates_from_1904=table.marks.dates_from_1904,
        tabulated=match.tabulated,
    )
    fill_merged(cells, found, positions)
    check_last_line(cells, found, data)
    cells.reject_misaligned([line for line, count in data.uneven.items() if count > width])
    short = [line for line, count in data.uneven.items() if count < width]
    if short and (rows := np.isin(cells.lines, short) & cells.included).any():
        cells.notes.append(f"Missing last cells were read as empty: {cells.name_rows(rows)}.")
    return cells


def unexplained_totals(cells: TextColumns, match: HeaderMatch, totals: Totals) -> Iterator[str]:
    """Warn of rows that say `Total` and count."""
    for at, saying in sorted(totals.unexplained.items()):
        if (rows := saying[~totals.rows] & cells.included).any():
            setting = f'{match.section}: {{drop: {{{in_yaml(match.headers[at])}: ["*total*"]}}}}'
            yield (
                f"Rows that say Total in column {match.quote([at])} are not the sum of the others, "
                f"and count: {cells.name_rows(rows)}. If they repeat other rows: {setting}"
            )


def positions_by_name(match: HeaderMatch) -> dict[str, int]:
    """List where each named column lies in the file. Several names may share a position."""
    return match.positions | {named_in_config(name): at for name, at in match.others.items()}


def _notes_on_totals(file: str, data: DataRows, totals: Totals) -> Iterator[str]:
    if lines := data.lines[totals.rows].tolist():
        yield f"{TOTALS_NOTE} {name_lines(file, lines)}."
    if lines := data.lines[totals.doubtful].tolist():
        yield (
            f"{LAST_ROW_NOTE} ({name_lines(file, lines)}) equals the sum of the others, and was "
            "used. If it is their total, label it Total."
        )

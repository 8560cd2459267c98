"""From gathered columns to named cells: `recode`, `keep`, and the tidying of whole numbers."""

from collections.abc import Mapping

import numpy as np
import pyarrow.compute as pc

from seropool.config.input import TableOptions
from seropool.intake.cells import Cells
from seropool.intake.column import Column, Mask, tidy
from seropool.intake.gather import Body
from seropool.intake.labels import label_key
from seropool.intake.locate import Located
from seropool.intake.problems import name_lines, printable


def name_cells(
    file: str,
    located: Located,
    body: Body,
    totals: Mask,
    options: TableOptions,
    given: Mapping[str, str],
) -> tuple[Cells, dict[str, Mask]]:
    """The cells without totals rows, and for each `keep` column the rows that it lets through."""
    grid, header, match = located
    written = body.columns
    if totals.any():
        written = {at: column.select(~totals) for at, column in written.items()}
    recoded = dict(written)
    for name, changes in options.recode.items():
        if (at := match.others.get(name)) is not None:
            recoded[at] = _recode(recoded[at], changes)
    width = len(header.cells)
    cells = Cells(
        file,
        match.section,
        body.lines[~totals],
        {name: recoded[at] for name, at in (match.others | match.positions).items()},
        {name: match.headers[at] for name, at in (match.others | match.positions).items()},
        grid.delimiter,
        grid.stored_numbers,
        {
            line: f"The row has {count} cell{'s' * (count > 1)} where the header has {width}."
            for line, count in body.uneven.items()
        },
        [*grid.notes, *match.notes],
    )
    for name, value in given.items():
        cells.columns[name] = cells[name].filled(cells[name].empty, tidy(value))
        cells.stored_numbers.add(value)
    overlong = [line for line, count in body.uneven.items() if count > width]
    cells.reject(np.isin(cells.lines, overlong), "", "", "")
    if totals.any():
        lines = body.lines[totals].tolist()
        cells.notes.append(f"Left out as totals: {name_lines(file, lines)}.")
    passing = {
        name: has_value(written[at], values) | has_value(recoded[at], values)
        for name, values in options.keep.items()
        if (at := match.others.get(name)) is not None
    }
    return cells, passing


def has_value(column: Column, values: list[str]) -> Mask:
    keys = set(map(_value_key, values))
    return column.where(lambda text: _value_key(text) in keys)


def note_unmatched_keep(cells: Cells, passing: Mapping[str, Mask]) -> None:
    for name, rows in passing.items():
        if len(rows) and not rows.any():
            cells.notes.append(f"No row has a value of '{printable(name)}' that `keep` lists.")


def without_point_zero(column: Column) -> Column:
    """Software that took a column of labels for numbers writes `12.0` for `12`."""
    if not column.contains("."):
        return column
    if pc.match_substring_regex(column.values, r"^([0-9]+(\.00?)?|NA|NaN|nan)?$").false_count:
        return column
    return Column(pc.replace_substring_regex(column.values, r"\.00?$", ""), column.codes)


def _recode(column: Column, changes: Mapping[str, str]) -> Column:
    alike = {_value_key(theirs): ours for theirs, ours in changes.items()}
    return column.map(lambda text: tidy(changes.get(text, alike.get(_value_key(text), text))))


def _value_key(text: str) -> str:
    whole = text.removesuffix(".0")
    return whole if whole.isdecimal() else label_key(text)

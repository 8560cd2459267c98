"""From gathered columns to named cells: `recode`, `keep`, and the tidying of whole numbers."""

from collections.abc import Iterator, Mapping

import numpy as np
import pyarrow.compute as pc

from seropool.common.arrays import Mask
from seropool.common.labels import label_key
from seropool.config.input import TableOptions
from seropool.intake.problems import name_lines, printable
from seropool.intake.table.cells import TextColumns, named_in_config
from seropool.intake.table.column import Column, group_rows, tidy
from seropool.intake.table.data_rows import Body
from seropool.intake.table.locate import Located
from seropool.intake.table.totals import Totals


def name_cells(
    file: str, located: Located, body: Body, totals: Totals, options: TableOptions
) -> tuple[TextColumns, dict[str, Mask]]:
    """The cells without totals rows, and for each `keep` column the rows that it lets through."""
    grid, header, match = located
    written = body.columns
    if totals.rows.any():
        written = {at: column.select(~totals.rows) for at, column in written.items()}
    recoded = dict(written)
    for name, changes in options.recode.items():
        if (at := match.others.get(name)) is not None:
            recoded[at] = _recode(recoded[at], changes)
    positions = match.positions | {named_in_config(name): at for name, at in match.others.items()}
    width = len(header.cells)
    cells = TextColumns(
        file,
        match.section,
        body.lines[~totals.rows],
        {name: recoded[at] for name, at in positions.items()},
        {name: match.headers[at] for name, at in positions.items()},
        grid.delimiter,
        grid.stored_numbers,
        {
            line: f"The row has {count} cell{'s' * (count > 1)} where the header has {width}."
            for line, count in body.uneven.items()
        },
        [*grid.notes, *match.notes, *_notes_on_totals(file, body, totals)],
    )
    cells.reject_misaligned([line for line, count in body.uneven.items() if count > width])
    short = [line for line, count in body.uneven.items() if count < width]
    if short and (rows := np.isin(cells.lines, short)).any():
        cells.notes.append(f"Missing last cells were read as empty: {cells.name_rows(rows)}.")
    passing = {
        named_in_config(name): has_value(written[at], values) | has_value(recoded[at], values)
        for name, values in options.keep.items()
        if (at := match.others.get(name)) is not None
    }
    return cells, passing


def _notes_on_totals(file: str, body: Body, totals: Totals) -> Iterator[str]:
    if lines := body.lines[totals.rows].tolist():
        yield f"Left out as totals: {name_lines(file, lines)}."
    if lines := body.lines[totals.doubtful].tolist():
        yield (
            f"The last row ({name_lines(file, lines)}) equals the sum of the others, and was used. "
            "If it is their total, label it Total."
        )


def has_value(column: Column, values: list[str]) -> Mask:
    keys = set(map(_value_key, values))
    return column.where(lambda text: _value_key(text) in keys)


def without_point_zero(column: Column) -> Column:
    """Software that took a column of labels for numbers writes `12.0` for `12`."""
    if not column.contains("."):
        return column
    if pc.match_substring_regex(column.values, r"^([0-9]+(\.00?)?|NA|NaN|nan)?$").false_count:
        return column
    return Column(pc.replace_substring_regex(column.values, r"\.00?$", ""), column.positions)


def _recode(column: Column, changes: Mapping[str, str]) -> Column:
    alike = {_value_key(theirs): ours for theirs, ours in changes.items()}
    return column.map(lambda text: tidy(changes.get(text, alike.get(_value_key(text), text))))


def _value_key(text: str) -> str:
    whole = text.removesuffix(".0")
    return whole if whole.isdecimal() else label_key(text)


def kept_rows(cells: TextColumns, passing: Mapping[str, Mask], layout: str) -> Mask:
    """`passing` holds, for each `keep` column, the rows that have one of its values."""
    follow_up = ~cells["parent_id"].empty
    kept = np.ones(len(cells), bool)
    for name, rows in passing.items():
        kept &= rows | (follow_up & cells[name].empty)
        if len(rows) and not rows.any():
            header = printable(cells.headers.get(name, name))
            cells.notes.append(f"No row has a value of '{header}' that `keep` lists.")
    if kept.all():
        return kept
    if follow_up.any() and "pool_id" in cells:
        return _without_retests_of_dropped_pools(cells, kept)
    if layout == "specimens":
        _reject_split_pools(cells, kept, next(iter(passing)))
    return kept


def _without_retests_of_dropped_pools(cells: TextColumns, kept: Mask) -> Mask:
    """A retest that leaves its round empty may belong to a pool of this id in any round."""
    ids, parents = cells["pool_id"], cells["parent_id"]
    while True:
        parent_dropped = parents.among(ids.select(~kept & ~ids.empty).values)
        leaving = kept & parent_dropped & ~parents.among(ids.select(kept).values)
        if not leaving.any():
            return kept
        kept = kept & ~leaving


def _reject_split_pools(cells: TextColumns, kept: Mask, name: str) -> None:
    """A pool's result speaks of all its members, so it cannot be kept for some of them.

    One row for each member and target is fine: then the kept rows still list everyone.
    """
    pool = group_rows(cells["round"], cells["lab"], cells["pool_id"])
    staying, leaving = np.bincount(pool, kept), np.bincount(pool, ~kept)
    if "specimen_id" in cells and not cells["specimen_id"].empty.any():
        member = group_rows(cells["round"], cells["lab"], cells["pool_id"], cells["specimen_id"])
        lost = np.bincount(member, kept)[member] == 0
        split = np.bincount(pool, lost) > 0
    elif "pool_size" in cells:
        return  # the members are counted against it later
    else:
        split = leaving > 0
    cells.reject(
        kept & (split & (staying > 0))[pool],
        name,
        "`keep` leaves out other rows of this pool, which would make it look smaller than it was.",
        "Use the column as a stratum instead. If the other rows are other tests of the same "
        "specimens, add a specimen_id or pool_size column.",
    )

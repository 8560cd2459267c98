"""Changing a file's values, and choosing its rows: `recode`, `keep`, `drop` and the status."""

import re
from collections.abc import Mapping
from fnmatch import translate

import numpy as np

from seropool.common.arrays import Mask
from seropool.common.labels import fold, header_key, label_key
from seropool.config.input import TableOptions
from seropool.intake.canonical import Layout
from seropool.intake.problems import printable
from seropool.intake.table.cells import TextColumns, named_in_config
from seropool.intake.table.column import Column, group_rows, tidy
from seropool.intake.table.headers import HeaderMatch
from seropool.intake.table.named_cells import positions_by_name
from seropool.intake.values.joined_labels import join_labels
from seropool.intake.values.vocabulary import CANCELLED

_CANCELLED = set(map(header_key, CANCELLED))


def recode_and_match(
    cells: TextColumns, match: HeaderMatch, options: TableOptions
) -> dict[str, Mask]:
    """Apply `recode`, join labels, and return for each `keep` column the rows that pass it.

    A value passes as the file spells it, or as it is recoded.
    """

    def is_joined(header: str) -> bool:
        return header in match.joined and not match.called(header)

    positions = positions_by_name(match)
    written = {at: cells[name] for name, at in positions.items()}
    recoded = dict(written)
    for header, changes in options.recode.items():
        if (at := match.others.get(header)) is not None and not is_joined(header):
            recoded[at] = _recode(recoded[at], changes)
    cells.columns |= {name: recoded[at] for name, at in positions.items()}
    before = {header: written[at] for header, at in match.others.items()}
    for name in filter(match.positions.__contains__, match.joined):
        cells.columns[name] = join_labels(cells, name, match.joined[name])
        if is_joined(name):
            before[name] = cells[name]
            cells.columns[name] = _recode(cells[name], options.recode.get(name, {}))
            cells.columns[named_in_config(name)] = cells[name]
    return {
        named_in_config(header): has_value(before[header], values)
        | has_value(cells[named_in_config(header)], values)
        for header, values in options.keep.items()
        if header in before
    }


def has_value(column: Column, values: list[str]) -> Mask:
    """Mark the rows that hold one of the values, however it is spelled."""
    keys = set(map(_value_key, values))
    return column.where(lambda text: _value_key(text) in keys)


def _recode(column: Column, changes: Mapping[str, str]) -> Column:
    alike = {_value_key(theirs): ours for theirs, ours in changes.items()}
    return column.map(lambda text: tidy(changes.get(text, alike.get(_value_key(text), text))))


def _value_key(text: str) -> str:
    whole = text.removesuffix(".0")
    return whole if whole.isdecimal() else label_key(text)


def apply_keep(cells: TextColumns, passing: Mapping[str, Mask], layout: Layout) -> Mask:
    """Mark the rows that `keep` includes. Retests go with their pool.

    `passing` holds, for each `keep` column, the rows that have one of its values.
    """
    is_retest = ~cells["parent_id"].empty
    included = np.ones(len(cells), bool)
    for name, rows in passing.items():
        included &= rows | (is_retest & cells[name].empty)
        if len(rows) and not rows.any():
            header = printable(cells.headers.get(name, name))
            cells.notes.append(f"No row has a value of '{header}' that `keep` lists.")
    if layout == "specimens" and not included.all():
        _reject_split_pools(cells, included, next(iter(passing)))
    return _without_retests_of_dropped_pools(cells, included)


def match_drop(cells: TextColumns, options: TableOptions) -> Mask:
    """Mark the rows in which a cell fits one of its column's `drop` patterns, in any case."""
    dropped = np.zeros(len(cells), bool)
    for header, patterns in options.drop.items():
        name = named_in_config(header) if named_in_config(header) in cells else header
        if patterns and name in cells:
            fits = re.compile("|".join(translate(fold(pattern)) for pattern in patterns)).match
            inherits = cells[name].empty & ~cells["parent_id"].empty
            dropped |= cells[name].where(lambda text: fits(fold(text))) & ~inherits  # noqa: B023
    return dropped


def is_cancelled(cells: TextColumns) -> Mask:
    """Mark the rows whose status says that they are no result."""
    return cells["status"].where(lambda text: header_key(text) in _CANCELLED)


def leave_out(cells: TextColumns, rows: Mask, layout: Layout, reason: str) -> Mask:
    """Take rows out of those included, with the retests of their pools, and mark what was taken."""
    rows = rows & cells.included & ~cells.invalid
    if not rows.any():
        return rows
    staying = _without_retests_of_dropped_pools(cells, cells.included & ~rows)
    if layout == "specimens" and (split := _split_pools(cells, staying, rows)).any():
        cells.warnings.append(
            f"Other members of the pools on {cells.name_rows(split)} were {reason}, so these pools "
            "count as smaller. If those members were in the pool when it was tested, put them back."
        )
    taken = cells.included & ~staying & ~cells.invalid
    cells.included &= ~taken
    return taken


def leave_out_pools(cells: TextColumns, rows: Mask, layout: Layout, reason: str) -> Mask:
    """As `leave_out`, for first-stage rows, and for specimens only if their whole pool goes."""
    if not rows.any():
        return rows
    rows = rows & cells["parent_id"].empty
    if layout == "specimens":
        pool = group_rows(cells["round"], cells["lab"], cells["pool_id"])
        rows &= (np.bincount(pool, cells.included & ~rows) == 0)[pool]
    return leave_out(cells, rows, layout, reason)


def _without_retests_of_dropped_pools(cells: TextColumns, included: Mask) -> Mask:
    """A retest that leaves its round empty may belong to a pool of this id in any round."""
    ids, parents = cells["pool_id"], cells["parent_id"]
    if included.all() or parents.empty.all():
        return included
    while True:
        parent_dropped = parents.among(ids.select(~included & ~ids.empty).values)
        leaving = included & parent_dropped & ~parents.among(ids.select(included).values)
        if not leaving.any():
            return included
        included = included & ~leaving


def _reject_split_pools(cells: TextColumns, included: Mask, name: str) -> None:
    """A pool's result speaks of all its members, so it cannot be kept for some of them."""
    cells.reject(
        _split_pools(cells, included, ~included),
        name,
        "`keep` leaves out other rows of this pool, which would make it look smaller than it was.",
        "Use the column as a stratum instead. If the other rows are other tests of the same "
        "specimens, add a specimen_id or pool_size column.",
    )


def _split_pools(cells: TextColumns, staying: Mask, leaving: Mask) -> Mask:
    """Mark the staying rows of pools that lose a member.

    One row for each member and target is fine: then the rows that stay still list everyone.
    """
    pool = group_rows(cells["round"], cells["lab"], cells["pool_id"])
    if "specimen_id" in cells and not cells["specimen_id"].empty.any():
        member = group_rows(cells["round"], cells["lab"], cells["pool_id"], cells["specimen_id"])
        leaving = leaving & (np.bincount(member, staying)[member] == 0)
    elif "pool_size" in cells:
        return np.zeros(len(cells), bool)  # the members are counted against it later
    return staying & (np.bincount(pool, leaving) > 0)[pool]

"""Rows that share an id: one counts, and the others repeat it, give way to it or conflict."""

from functools import partial

import numpy as np

from seropool.common.arrays import Ints, Mask
from seropool.link.codes import MISSING, count_of, greatest, group, index_by, where
from seropool.link.disposition import ARRAY_TESTING, Audit, Fate
from seropool.link.rows import NO_DAY, PENDING, SPECIMENS, Rows

_COMPARED = (
    *("pool_id", "parent_id", "pool_size", "pool_result", "result", "retests"),
    *("positive_retests", "assay", "stratum", "cluster", "weight"),
)
# These may be empty at first and filled in by a later row.
_OUTCOMES = ("pool_result", "result", "retests")


def count_once(audit: Audit, at: Ints, key: Ints, corrects: Mask | None = None) -> None:
    """Leave one row in use among those of `at`, which is sorted, that have the same `key`."""
    shared = (np.bincount(key) > 1)[key]
    if not shared.any():
        return
    rows = audit.rows
    corrects = (rows.corrected[at] if corrects is None else corrects)[shared]
    at, key = at[shared], group(key[shared])
    audit.shares_id[at] = True
    whole = ~_refuse_partial_corrections(audit, at, key, corrects)
    at, key, corrects = at[whole], group(key[whole]), corrects[whole]

    values, position = _values(rows, at), np.arange(len(at))
    correction = greatest(key, np.where(corrects, position, MISSING), count_of(key))[key]
    contradicts = _differences(values, correction).any(axis=0) & (correction >= 0)
    overruled = (position < correction) | _stale(rows, at, key, values, correction, contradicts)
    filled = _presence(values, _OUTCOMES)
    # Of the rows that no correction rules out, the fullest counts, and of those the first.
    merit = filled * 4 + _presence(values, ("cluster", "weight"))
    merit = np.where(overruled | contradicts, MISSING, merit * len(at) + position[::-1])
    best = len(at) - 1 - greatest(key, merit, count_of(key))[key] % len(at)
    best = np.where(contradicts, correction, best)

    differs = _differences(values, best)
    outcomes = [_COMPARED.index(name) for name in _OUTCOMES]
    differs[outcomes] |= (values[outcomes] >= 0) & (values[outcomes][:, best] < 0)
    changed, lost = differs.any(axis=0), best != position
    audit.fate[at[lost]] = np.where(filled < filled[best], Fate.COMPLETED, Fate.DUPLICATE)[lost]
    _apply_corrections(audit, at[overruled & changed], at[correction[overruled & changed]])
    # A later result may bear a later date; the same result on another day is another test.
    day = rows.day[at]
    redated = (day != day[best]) & (np.minimum(day, day[best]) != NO_DAY)
    redated &= (filled == filled[best]) & (correction < 0)
    conflicts = (changed | redated) & ~overruled
    column = np.where(changed, differs.argmax(axis=0), len(_COMPARED))
    audit.refuse(
        at[conflicts],
        lambda row, other: _explain(
            audit, row, other, (*_COMPARED, "date")[column[at.searchsorted(np.int32(row))]]
        ),
        at[best[conflicts]],
        Fate.CONFLICT,
    )
    _warn_of_repeats_within_files(audit, at[lost], at[best[lost]])


def warn_of_idle_corrections(audit: Audit) -> None:
    """In a file that replaces its earlier version, a corrected row needs no row to overrule."""
    rows = audit.rows
    idle = where(rows.corrected & audit.live & ~audit.shares_id)
    is_first = np.array([s.version.batch == s.version.first_batch for s in rows.sources])
    if len(idle := idle[is_first[rows.file[idle]]]):
        audit.warnings.append(
            f"{len(idle):,} row(s) marked corrected match no other id in their round and lab, "
            f"the first at {rows.place(idle[0])}. They count as new tests, so check that what they "
            "correct does not count too."
        )


def _refuse_partial_corrections(audit: Audit, at: Ints, key: Ints, corrects: Mask) -> Mask:
    """A correction replaces the whole row, so a column that its file lacks would be lost."""
    rows, refused = audit.rows, np.zeros(len(at), bool)
    for column in ("parent_id", "result", "positive_retests") if corrects.any() else ():
        lacks = np.array(
            [column not in (*s.reading.headers, *s.reading.columns) for s in rows.sources]
        )
        having = index_by(key, where(getattr(rows, column)[at] >= 0), count_of(key))[key]
        short = corrects & lacks[rows.file[at]] & (having >= 0) & ~refused
        audit.refuse(
            at[short], partial(_explain_lack, rows, column), at[having[short]], Fate.CONFLICT
        )
        refused |= short
    return refused


def _explain_lack(rows: Rows, column: str, _: int, other: int) -> tuple[str, str, str]:
    return (
        "",
        f"This corrects {rows.place(other)}, which has a {column}; this file lacks that column.",
        "A correction replaces the whole row: add the column.",
    )


def _presence(values: Ints, columns: tuple[str, ...]) -> Ints:
    """A binary number with a digit for each column that has a value, the first worth most."""
    present = np.zeros(values.shape[1], np.int64)
    for name in columns:
        present = present * 2 + (values[_COMPARED.index(name)] >= 0)
    return present


def _values(rows: Rows, at: Ints) -> Ints:
    """A line of codes for each compared column. Missing agrees with anything."""
    inherits = rows.parent_id[at] >= 0
    # Twelve digits, so that a workbook and its export as text agree.
    mantissa, exponent = np.frexp(np.nan_to_num(rows.weight[at]))
    weight = group(np.round(mantissa * 1e12).astype(np.int64), exponent)
    columns = {
        "parent_id": rows.parent_id[at] + 1,
        "pool_size": rows.size[at],
        "stratum": np.where(inherits, MISSING, rows.stratum[at]),
        "cluster": np.where(inherits, MISSING, rows.cluster[at]),
        "weight": np.where(inherits | np.isnan(rows.weight[at]), MISSING, weight),
    }
    for name in ("pool_result", "result"):
        result = getattr(rows, name)[at]
        columns[name] = np.where(result == PENDING, MISSING, result)
    return np.array(
        [columns[name] if name in columns else getattr(rows, name)[at] for name in _COMPARED],
        np.int32,
    )


def _differences(values: Ints, other: Ints) -> Mask:
    theirs = values[:, other]
    return (values != theirs) & (values >= 0) & (theirs >= 0)


def _stale(
    rows: Rows, at: Ints, key: Ints, values: Ints, correction: Ints, contradicts: Mask
) -> Mask:
    """Later rows that still carry the mistake: in a file known before, or with the old values."""
    if not contradicts.any():
        return contradicts
    arrived = np.array([source.version.batch for source in rows.sources])[rows.file[at]]
    known_since = np.array([source.version.first_batch for source in rows.sources])[rows.file[at]]
    version = group(key, *values)
    old = np.isin(version, version[np.arange(len(at)) < correction])
    return contradicts & (old | (known_since <= arrived[correction]))


def _apply_corrections(audit: Audit, old: Ints, new: Ints) -> None:
    rows = audit.rows
    audit.fate[old] = Fate.CORRECTED
    for file, count in zip(*np.unique(rows.file[new], return_counts=True), strict=True):
        audit.corrections[rows.sources[file].version.name] += int(count)
    if len(twice := where(rows.corrected[old])):
        audit.warnings.append(
            f"{len(twice):,} corrected row(s) were corrected again, as {rows.place(old[twice[0]])} "
            f"by {rows.place(new[twice[0]])}. The last one received counts; files that arrive "
            "together are taken in the order of their names."
        )


def _warn_of_repeats_within_files(audit: Audit, lost: Ints, kept: Ints) -> None:
    rows = audit.rows
    repeats = where((rows.file[lost] == rows.file[kept]) & (audit.fate[lost] == Fate.DUPLICATE))
    repeats = repeats[~rows.corrected[kept[repeats]]]
    if len(repeats):
        audit.warnings.append(
            f"{len(repeats):,} row(s) repeat an id of the same file with the same values and were "
            f"counted once, the first at {rows.place(lost[repeats[0]])}. If they are separate "
            "tests, give each its own id."
        )


def _explain(audit: Audit, row: int, other: int, column: str) -> tuple[str, str, str]:
    rows = audit.rows
    specimen = rows.layout[row] == SPECIMENS
    id_column = "specimen_id" if specimen and rows.specimen_id[row] >= 0 else "pool_id"
    here, there = rows.shown(column, row), rows.shown(column, other)
    correct = "If this row is the right one, give it the `status` corrected."
    if column in ("pool_id", "parent_id") and here and there:
        return (
            id_column,
            f"This is in two pools: '{here}' here and '{there}' in {rows.place(other)}. "
            + ARRAY_TESTING,
            f"Keep one set of pools that share no specimen. {correct}",
        )
    if column == "date":
        correct = "If the date is only that of the export, set `input.columns.date` to null."
    return (
        id_column,
        f"This id has {audit.header(row, column)} '{here}' here and '{there}' in "
        f"{rows.place(other)}.",
        f"{correct} A new test needs an id of its own within its round and lab.",
    )

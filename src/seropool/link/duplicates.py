"""Rows that share an id: one counts, and the others repeat it, give way to it or conflict."""

from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np

from seropool.common.arrays import Array, Ints, Mask
from seropool.link.codes import MISSING, count_of, group_codes, group_max, lookup_table, positions
from seropool.link.disposition import ARRAY_TESTING, Disposition, RowDispositions
from seropool.link.namesakes import doubt_of_one_lab, remedy_if_namesakes, warn_of_merged_folders
from seropool.link.rows import NO_DAY, PENDING, SPECIMENS, UNUSABLE, Rows

_COMPARED = (
    *("pool_id", "parent_id", "pool_size", "pool_result", "result", "retests"),
    *("positive_retests", "assay", "stratum", "cluster", "weight"),
    *("sampling_stratum", "population_clusters", "covariates"),
)
# These may be empty at first and filled in by a later row.
_OUTCOMES = ("pool_result", "result", "retests")
# Weights are compared to this many digits, so that a workbook and its export as text agree.
_WEIGHT_DIGITS = 12


def deduplicate(
    dispositions: RowDispositions, at: Ints, key: Ints, corrects: Mask | None = None
) -> None:
    """Leave one row included among those of `at`, which is sorted, that have the same `key`."""
    shared = (np.bincount(key) > 1)[key]
    if not shared.any():
        return
    rows = dispositions.rows
    corrects = (rows.corrected[at] if corrects is None else corrects)[shared]
    at, key = at[shared], group_codes(key[shared])
    dispositions.shares_id[at] = True
    whole = ~_reject_partial_corrections(dispositions, at, key, corrects)
    at, key, corrects = at[whole], group_codes(key[whole]), corrects[whole]

    values, position = _values(rows, at), np.arange(len(at))
    correction = group_max(key, np.where(corrects, position, MISSING), count_of(key))[key]
    _let_usable_supersede(dispositions, at, key, values, correction < 0)
    contradicts = _differences(values, correction).any(axis=0) & (correction >= 0)
    overruled = (position < correction) | _stale(rows, at, key, values, correction, contradicts)
    has = dict(zip(_COMPARED, values >= 0, strict=True))
    # The rule for which row of an id counts. Each line decides only among rows that tie on the
    # lines above it, and of those that tie on all, the first received counts.
    preferences = [
        ~(overruled | contradicts),  # no correction rules it out
        has["pool_result"],
        has["result"],
        has["retests"],
        has["cluster"],
        has["weight"],
        has["covariates"],
    ]
    best = _preferred_rows(key, preferences)
    best = np.where(contradicts, correction, best)

    differs = _differences(values, best)
    outcomes = [_COMPARED.index(name) for name in _OUTCOMES]
    differs[outcomes] |= (values[outcomes] >= 0) & (values[outcomes][:, best] < 0)
    changed, lost = differs.any(axis=0), best != position
    less_complete, as_complete = _compare_outcomes(has, best)
    dispositions.by_row[at[lost]] = Disposition.DUPLICATE
    dispositions.by_row[at[lost & less_complete]] = Disposition.COMPLETED
    _apply_corrections(dispositions, at[overruled & changed], at[correction[overruled & changed]])
    # A later result may bear a later date; the same result on another day is another test.
    day = rows.day[at]
    redated = (day != day[best]) & (np.minimum(day, day[best]) != NO_DAY)
    redated &= as_complete & (correction < 0)
    conflicts = (changed | redated) & ~overruled
    column = np.where(changed, differs.argmax(axis=0), len(_COMPARED))
    dispositions.reject(
        at[conflicts],
        lambda row, other: _explain(
            dispositions, row, other, (*_COMPARED, "date")[column[at.searchsorted(np.int32(row))]]
        ),
        at[best[conflicts]],
        Disposition.CONFLICT,
    )
    _warn_of_repeats_within_files(dispositions, at[lost], at[best[lost]])
    merged = lost & ~conflicts
    warn_of_merged_folders(dispositions, at[merged], at[best[merged]])


def warn_of_idle_corrections(dispositions: RowDispositions) -> None:
    """Warn of corrected rows that match no other row.

    In a file that replaces its earlier version, a corrected row needs no row to overrule.
    """
    rows = dispositions.rows
    idle = positions(rows.corrected & dispositions.included & ~dispositions.shares_id)
    is_first = np.array([s.version.batch == s.version.first_batch for s in rows.sources])
    if len(idle := idle[is_first[rows.file[idle]]]):
        dispositions.warn(
            "idle-correction",
            f"{len(idle):,} row(s) marked corrected match no other id in their round and lab, "
            f"the first at {rows.place(idle[0])}. They count as new tests, so check that what they "
            "correct does not count too.",
        )


def _let_usable_supersede(
    dispositions: RowDispositions, at: Ints, key: Ints, values: Ints, uncorrected: Mask
) -> None:
    """Blank an unusable result in `values` if its id has a usable one too: the test was rerun."""
    rows, keys = dispositions.rows, count_of(key)
    for name in ("pool_result", "result"):
        result = values[_COMPARED.index(name)]
        if not (unusable := (result == UNUSABLE) & uncorrected).any():
            continue
        usable = lookup_table(key, positions((result >= 0) & (result < UNUSABLE)), keys)[key]
        first = lookup_table(key, positions(unusable), keys)[key] == np.arange(len(key))
        result[unusable & (usable >= 0)] = MISSING
        later = positions(first & (usable >= 0) & (rows.file[at] > rows.file[at[usable]]))
        if len(later):
            dispositions.warn(
                "unusable-later",
                f"{len(later):,} usable result(s) count although a later file has them as "
                f"unusable, such as {rows.place(at[usable[later[0]]])} and "
                f"{rows.place(at[later[0]])}. If the later row is right, give it the `status` "
                "corrected.",
            )


def _reject_partial_corrections(
    dispositions: RowDispositions, at: Ints, key: Ints, corrects: Mask
) -> Mask:
    """A correction replaces the whole row, so a column that its file lacks would be lost."""
    rows, rejected = dispositions.rows, np.zeros(len(at), bool)
    for column in ("parent_id", "result", "positive_retests") if corrects.any() else ():
        lacks = np.array(
            [column not in (*s.summary.headers, *s.summary.columns) for s in rows.sources]
        )
        having = lookup_table(key, positions(getattr(rows, column)[at] >= 0), count_of(key))[key]
        short = corrects & lacks[rows.file[at]] & (having >= 0) & ~rejected
        dispositions.reject(
            at[short], partial(_explain_lack, rows, column), at[having[short]], Disposition.CONFLICT
        )
        rejected |= short
    return rejected


def _explain_lack(rows: Rows, column: str, _: int, other: int) -> tuple[str, str, str]:
    return (
        "",
        f"This corrects {rows.place(other)}, which has a {column}; this file lacks that column.",
        "A correction replaces the whole row: add the column.",
    )


def _preferred_rows(key: Ints, preferences: Sequence[Mask]) -> Ints:
    """For each row, the position of the one that is preferred among those with its key."""
    keys, candidate = count_of(key), np.ones(len(key), bool)
    for preferred in preferences:
        available = np.zeros(keys, bool)
        available[key[candidate & preferred]] = True
        candidate &= preferred | ~available[key]
    return lookup_table(key, positions(candidate), keys)[key]


def _compare_outcomes(has: Mapping[str, Mask], best: Ints) -> tuple[Mask, Mask]:
    """Whether each row is less complete than the one that counts, and whether it is as complete.

    The first outcome that only one of the two has decides.
    """
    less, equal = np.zeros(len(best), bool), np.ones(len(best), bool)
    for name in _OUTCOMES:
        own, theirs = has[name], has[name][best]
        less |= equal & theirs & ~own
        equal &= own == theirs
    return less, equal


def _values(rows: Rows, at: Ints) -> Ints:
    """A line of codes for each compared column. Missing agrees with anything."""
    inherits = rows.parent_id[at] >= 0
    columns = {
        "parent_id": rows.parent_id[at] + 1,
        "pool_size": rows.size[at],
        "stratum": np.where(inherits, MISSING, rows.stratum[at]),
        "cluster": np.where(inherits, MISSING, rows.cluster[at]),
        "sampling_stratum": np.where(inherits, MISSING, rows.sampling_stratum[at]),
        "weight": np.where(inherits, MISSING, _number_codes(rows.weight[at])),
        "covariates": np.where(inherits, MISSING, rows.covariate_codes(at)),
        "population_clusters": np.where(
            inherits, MISSING, _number_codes(rows.population_clusters[at])
        ),
    }
    for name in ("pool_result", "result"):
        result = getattr(rows, name)[at]
        columns[name] = np.where(result == PENDING, MISSING, result)
    return np.array(
        [columns[name] if name in columns else getattr(rows, name)[at] for name in _COMPARED],
        np.int32,
    )


def _number_codes(values: Array) -> Ints:
    if (absent := np.isnan(values)).all():
        return np.full(len(values), MISSING, np.int32)
    mantissa, exponent = np.frexp(np.nan_to_num(values))
    codes = group_codes(np.round(mantissa * 10.0**_WEIGHT_DIGITS).astype(np.int64), exponent)
    return np.where(absent, MISSING, codes)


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
    version = group_codes(key, *values)
    old = np.isin(version, version[np.arange(len(at)) < correction])
    return contradicts & (old | (known_since <= arrived[correction]))


def _apply_corrections(dispositions: RowDispositions, old: Ints, new: Ints) -> None:
    rows = dispositions.rows
    dispositions.by_row[old] = Disposition.CORRECTED
    for file, count in zip(*np.unique(rows.file[new], return_counts=True), strict=True):
        dispositions.corrections[rows.sources[file].version.name] += int(count)
    if len(twice := positions(rows.corrected[old])):
        dispositions.warn(
            "corrected-twice",
            f"{len(twice):,} corrected row(s) were corrected again, as {rows.place(old[twice[0]])} "
            f"by {rows.place(new[twice[0]])}. The last one received counts; files that arrive "
            "together are taken in the order of their names.",
        )


def _warn_of_repeats_within_files(
    dispositions: RowDispositions, lost: Ints, included: Ints
) -> None:
    rows = dispositions.rows
    repeats = positions(
        (rows.file[lost] == rows.file[included])
        & (dispositions.by_row[lost] == Disposition.DUPLICATE)
    )
    repeats = repeats[~rows.corrected[included[repeats]]]
    if len(repeats):
        dispositions.warn(
            "repeated-id",
            f"{len(repeats):,} row(s) repeat an id of the same file with the same values and were "
            f"counted once, the first at {rows.place(lost[repeats[0]])}. If they are separate "
            "tests, give each its own id.",
        )


def _explain(
    dispositions: RowDispositions, row: int, other: int, column: str
) -> tuple[str, str, str]:
    rows = dispositions.rows
    specimen = rows.layout[row] == SPECIMENS
    id_column = "specimen_id" if specimen and rows.specimen_id[row] >= 0 else "pool_id"
    here, there = rows.shown(column, row), rows.shown(column, other)
    apart = remedy_if_namesakes(rows, row, other, column)
    correct = doubt_of_one_lab(rows, row, other)
    correct += "If this row is the right one, give it the `status` corrected."
    if column in ("pool_id", "parent_id") and here and there:
        return (
            id_column,
            f"This is in two pools: '{here}' here and '{there}' in {rows.place(other)}. "
            + ARRAY_TESTING,
            f"Keep one set of pools that share no specimen. {apart or correct}",
        )
    if column == "date":
        correct = "If the date is only that of the export, set `input.columns.date` to null."
    return (
        id_column,
        f"This id has {dispositions.header(row, column)} '{here}' here and '{there}' in "
        f"{rows.place(other)}.",
        apart or f"{correct} A new test needs an id of its own within its round and lab.",
    )

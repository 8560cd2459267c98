"""Rows that share an id: one counts, and the others repeat it, give way to it or conflict."""

import numpy as np

from seropool.store.audit import ARRAY_TESTING, Audit, Fate
from seropool.store.codes import MISSING, Ints, Mask, count_of, greatest, group, where
from seropool.store.rows import PENDING, SPECIMENS, Rows

_COMPARED = (
    *("pool_id", "parent_id", "pool_size", "pool_result", "result", "retests"),
    *("positive_retests", "assay", "stratum", "cluster", "weight"),
)
# These may be empty at first and filled in by a later row.
_OUTCOMES = ("pool_result", "result", "retests")


def count_once(audit: Audit, at: Ints, key: Ints, corrects: Mask | None = None) -> None:
    """Leave one row in use among those of `at`, which is sorted, that have the same `key`."""
    shared = np.bincount(key)[key] > 1
    if not shared.any():
        return
    rows = audit.rows
    corrects = (rows.corrected[at] if corrects is None else corrects)[shared]
    at, key = at[shared], group(key[shared])
    values = _values(rows, at)
    correction = greatest(key, np.where(corrects, np.arange(len(at)), MISSING), count_of(key))[key]
    overruled = _overruled(rows, at, key, values, correction)

    # Of the rest, the first that has the most outcomes counts.
    filled = (values[[_COMPARED.index(name) for name in _OUTCOMES]] >= 0).T @ np.array([4, 2, 1])
    clashes = (correction >= 0) & _differences(values, correction).any(axis=0)
    merit = np.where(overruled | clashes, MISSING, filled * len(at) + np.arange(len(at))[::-1])
    best = len(at) - 1 - greatest(key, merit, count_of(key))[key] % len(at)
    differs = _differences(values, best)
    for name in _OUTCOMES:
        outcome = values[_COMPARED.index(name)]
        differs[_COMPARED.index(name)] |= (outcome >= 0) & (outcome[best] < 0) & ~overruled
    differs[:, clashes & ~overruled] = _differences(values, correction)[:, clashes & ~overruled]
    best = np.where(clashes & ~overruled, correction, best)

    lost, changed = best != np.arange(len(at)), differs.any(axis=0)
    audit.fate[at[lost]] = np.where(filled < filled[best], Fate.COMPLETED, Fate.DUPLICATE)[lost]
    corrected = overruled & (changed | (filled > filled[best]))
    audit.fate[at[corrected]] = Fate.CORRECTED
    _record_corrections(audit, at[corrected], at[correction[corrected]])
    conflicts = changed & ~overruled
    columns = dict(zip(at[conflicts].tolist(), differs.argmax(axis=0)[conflicts], strict=True))
    audit.refuse(
        at[conflicts],
        lambda row, other: _explain(audit, row, other, _COMPARED[columns[row]]),
        at[best[conflicts]],
        Fate.CONFLICT,
    )
    _warn_of_repeats_within_files(audit, at[lost], at[best[lost]])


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


def _overruled(rows: Rows, at: Ints, key: Ints, values: Ints, correction: Ints) -> Mask:
    """The rows that give way to their id's last correction."""
    earlier = np.arange(len(at)) < correction
    if not (correction >= 0).any():
        return earlier
    # A later export may still carry the mistake: a file that was already there, or the old values.
    arrived = np.array([source.version.batch for source in rows.sources])[rows.file[at]]
    known_since = np.array([source.version.first_batch for source in rows.sources])[rows.file[at]]
    version = group(key, *values)
    stale = (known_since <= arrived[correction]) | np.isin(version, version[earlier])
    return earlier | ((correction >= 0) & stale & _differences(values, correction).any(axis=0))


def _record_corrections(audit: Audit, old: Ints, new: Ints) -> None:
    rows = audit.rows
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
    return (
        id_column,
        f"This id has {audit.header(row, column)} '{here}' here and '{there}' in "
        f"{rows.place(other)}.",
        f"{correct} A new test needs an id of its own within its round and lab.",
    )

"""The results that a file had, and that no delivery has since it was replaced."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from seropool.common.arrays import Ints
from seropool.common.folder import natural_key
from seropool.common.labels import label_key, list_names
from seropool.intake.canonical import ONLY_ROUND
from seropool.link.canonical_labels import CanonicalLabels
from seropool.link.codes import MISSING, count_of, group_codes, id_codes, label_codes, numbers
from seropool.link.parsed import matched_codes, stack
from seropool.link.rows import NEGATIVE, POSITIVE, RowSource
from seropool.record.versions import Version
from seropool.results.data_warning import DataWarning

CODE = "lost-results"
# A lab may correct a result or two in place. More, and the ids may have been used again.
MIN_OVERWRITTEN = 3
_IDS = ("specimen_id", "pool_id")


@dataclass(frozen=True)
class Loss:
    before: int
    """The usable results that the old version had."""
    dropped: int
    """Those that no row stands for any more."""
    overwritten: int
    """Those whose row has another result now, where that may be another test's."""
    rounds: list[str]

    @property
    def results(self) -> int:
        return self.dropped + self.overwritten

    @property
    def is_most(self) -> bool:
        return 2 * self.dropped > self.before


@dataclass(frozen=True)
class Replacement:
    """One version's giving way to the next. Held, open or accepted, its warning has one id."""

    old: Version
    new_sha256: str

    @property
    def id(self) -> str:
        return self._worded("").id

    def held(self, loss: Loss, emptied: Sequence[str]) -> DataWarning:
        released = f" Released round {list_names(emptied)} would have no results." * bool(emptied)
        return self._worded(f"{self.old.name} is held: its new version {_verdict(loss)}{released}")

    def warning(self, loss: Loss) -> DataWarning:
        return self._worded(
            f"{self.old.name} was replaced by a version that {_verdict(loss)} Those no longer "
            f"count. If they should, copy data/store/archive/{self.old.sha256} to the inbox under "
            "another name; `input.same_name: add` keeps later versions too."
        )

    def recorded(self, lost: int) -> DataWarning:
        return self._worded(
            f"{self.old.name} was replaced by a version without {lost:,} of its earlier results."
        )

    def _worded(self, text: str) -> DataWarning:
        return DataWarning.of(CODE, text, [self.old.key, self.old.entry, self.new_sha256])


def _verdict(loss: Loss) -> str:
    verbs = {"lacks": loss.dropped, "changes": loss.overwritten}
    what = " and ".join(f"{verb} {count:,}" for verb, count in verbs.items() if count)
    named = [label for label in loss.rounds if label != ONLY_ROUND]
    where = f", in round {list_names(named)}" if named else ""
    return f"{what} of the {loss.before:,} earlier result(s){where}."


def find_loss(
    old: RowSource,
    successors: Sequence[RowSource],
    others: Sequence[RowSource],
    batch: int,
    rows_of: Callable[[RowSource], pa.Table],
    canonical: CanonicalLabels,
) -> Loss | None:
    """Look for the old version's usable results in its successor, and then in other deliveries.

    Rows are matched by round, lab, date and id or, without ids, by all their labels. Another
    delivery is searched only if both have ids, or it came in the replacement's `batch` or later.
    """
    if not old.summary.rounds and not old.summary.strays:
        return None
    table = rows_of(old)
    results = _results(table)
    absent, unlike = results.sum(axis=0, keepdims=True), results
    rounds = set(map(label_key, old.summary.rounds))
    has_ids = False
    for source in [*successors, *others]:
        if not absent.any() and not unlike.any():
            return None
        ids = _shared_id(old, source)
        if source in successors:
            has_ids = ids is not None
        elif (not ids and source.version.batch < batch) or not (
            rounds & set(map(label_key, source.summary.rounds)) or source.summary.strays
        ):
            continue
        if source.summary.rounds or source.summary.strays:
            theirs = rows_of(source)
            ours, their_keys = _keys(table, theirs, ids, old, source)
            # A row that has become unusable is still there, with another result.
            tests = numbers(theirs, "pools", np.int32(1))
            absent = _unmatched(absent, ours, tests[None], their_keys)
            unlike = _unmatched(unlike, ours, _results(theirs), their_keys)
    dropped = int(absent.sum())
    overwritten = max(int(unlike.sum()) - dropped, 0)
    if has_ids and (overwritten < MIN_OVERWRITTEN or 2 * overwritten <= results[POSITIVE].sum()):
        overwritten = 0
    if not dropped and not overwritten:
        return None
    codes, names = label_codes(table, "round")
    lost = np.unique(codes[(unlike if overwritten else absent).any(axis=0)])
    labels = {canonical.spell("round", names[code]) for code in lost if code >= 0}
    return Loss(int(results.sum()), dropped, overwritten, sorted(labels, key=natural_key))


def _shared_id(one: RowSource, other: RowSource) -> str | None:
    shared = set(one.summary.columns) & set(other.summary.columns)
    return next((name for name in _IDS if name in shared), None)


def _results(table: pa.Table) -> Ints:
    """The negative and the positive results that each row stands for, as two lines."""
    if "pools" in table.column_names:
        pools, positive = (
            numbers(table, name, np.int32(0)) for name in ("pools", "positive_pools")
        )
        counts = np.array([pools - positive, positive], np.int64)
    else:
        own, pooled = (numbers(table, name, np.int8(MISSING)) for name in ("result", "pool_result"))
        result = np.where((pooled == NEGATIVE) | (pooled == POSITIVE), pooled, own)
        counts = np.array([result == NEGATIVE, result == POSITIVE], np.int64)
    return counts * ~numbers(table, "rejected", np.False_)


def _keys(
    ours: pa.Table, theirs: pa.Table, ids: str | None, old: RowSource, new: RowSource
) -> list[Ints]:
    """Codes that are equal for rows that may be one test, by the columns that both files have."""
    shared = set(old.summary.columns) & set(new.summary.columns)
    shared &= set(ours.column_names) & set(theirs.column_names)
    labels = {"round", "lab"}
    if not ids:
        labels |= {name for name in shared if name.startswith("stratum") or name == "cluster"}
    plain = shared & ({"date"} if ids else {"date", "pool_size"})
    names = sorted((labels & shared) | plain | {"line", ids or "line"})
    both = stack([ours.select(names), theirs.select(names)])
    columns = [matched_codes(both, name)[0] for name in sorted(labels & shared)]
    columns += [both[name].cast(pa.int32()).fill_null(MISSING).to_numpy() for name in sorted(plain)]
    if ids:
        columns += id_codes(both, (ids,))
    return np.split(group_codes(np.zeros(len(both), np.int8), *columns), [len(ours)])


def _unmatched(wanted: Ints, key: Ints, offered: Ints, their_key: Ints) -> Ints:
    """Take what is offered under each key from what is wanted, line by line.

    What is left of a key stands at one of its rows.
    """
    count = max(count_of(key), count_of(their_key))
    row = np.zeros(count, np.int64)
    row[key] = np.arange(len(key))
    left = np.zeros_like(wanted)
    for line, (want, offer) in enumerate(zip(wanted, offered, strict=True)):
        short = np.bincount(key, want, count) - np.bincount(their_key, offer, count)
        left[line, row[short > 0]] = short[short > 0]
    return left

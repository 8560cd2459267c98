"""Deliveries that repeat another's rows where no id shows it. By the rules they count again.

Files of one design look alike, above all at a low prevalence. So what counts as evidence is the
chance that an unrelated file of the same design would have the same results.
"""

import re
from collections import defaultdict
from collections.abc import Iterator
from itertools import combinations, pairwise
from math import lgamma
from pathlib import PurePosixPath

import numpy as np

from seropool.common.arrays import Array, Ints
from seropool.link.codes import count_of, first_position, group_codes, positions
from seropool.link.disposition import RowDispositions
from seropool.link.rows import COUNTS, NO_DAY, POSITIVE, SPECIMENS, Rows
from seropool.reconcile.near_ids import FilePairs, labs_alike

MAX_CHANCE = 0.005
"""Warn only of a match that is this unlikely between any two unrelated files of the round."""
MIN_SHARE_FOUND = 0.9
"""Of a file's rows, among those of files that have ids where it has none."""
MAX_ROWS_WITH_IDS = 5000
"""Where every row has an id, a larger round is compared by its ids alone."""
_COPY_MARKS = re.compile(
    r"\(\d+\)|(?<![a-z])(copy( of)?|kopie|copie|final|new|sorted|v\d+)(?![a-z])"
)


def warn_of_same_rows(dispositions: RowDispositions, told: FilePairs) -> None:
    """Warn where one file has all of another's rows, unless the two are among those `told` of."""
    rows = dispositions.rows
    if len(rows) > MAX_ROWS_WITH_IDS and rows.pool_id.min() >= 0:
        return
    at = positions(dispositions.included & (rows.parent_id < 0) & (rows.layout != SPECIMENS))
    if not len(at) or rows.file[at[0]] == rows.file[at[-1]]:
        return
    files, told = _FileRows(rows, at), set(told)
    for found, worded in (
        (files.in_order(), files.worded),
        (files.in_any_order(), files.worded),
        (files.beside_ids(), files.worded),
        (files.overlapping_copies(), files.worded_overlap),
    ):
        for file, other in found:
            if (pair := frozenset((file, other))) in told:
                continue
            told.add(pair)
            name, other_name = (rows.sources[i].version.name for i in (file, other))
            dispositions.warn("same-rows", worded(file, other), sorted([name, other_name]))


class _FileRows:
    """The first-stage rows of each file, by cell: what a row says but for id, lab and result."""

    def __init__(self, rows: Rows, at: Ints) -> None:
        self._rows, self._at = rows, at
        file = rows.file[at]
        starts = np.append(0, np.flatnonzero(np.diff(file)) + 1)
        self._spans = dict(
            zip(file[starts].tolist(), map(slice, starts, [*starts[1:], len(at)]), strict=True)
        )
        design = [rows.stratum, rows.sampling_stratum, rows.cluster, rows.assay, rows.size]
        self._dated = (rows.day[at[starts]] != NO_DAY).all()
        if self._dated:
            design.append(rows.day)
        self._cell = group_codes(*(column[at] for column in design))
        counts = rows.layout[at] == COUNTS
        self._pools = np.where(counts, rows.pools[at], 1)
        self._positive = np.where(counts, rows.positive_pools[at], rows.result[at] == POSITIVE)
        self._kind = group_codes(self._cell, self._pools, self._positive)
        self._named = {f for f, span in self._spans.items() if rows.pool_id[at[span.start]] >= 0}
        self._needed = np.log(len(starts) * (len(starts) - 1) / 2 / MAX_CHANCE)

    def in_order(self) -> Iterator[tuple[int, int]]:
        """Yield each file whose rows another starts or ends with, and that other."""
        for step in (1, -1):
            # Sorted as text, a file stands just before one that starts with it, if any does.
            listed = sorted((self._kind[s][::step].tobytes(), f) for f, s in self._spans.items())
            for (part, file), (whole, other) in pairwise(listed):
                if whole.startswith(part) and (
                    self._evidence(file, ordered=True) > self._needed or self._copies(file, other)
                ):
                    yield file, other

    def in_any_order(self) -> Iterator[tuple[int, int]]:
        """Yield each file whose cells another has too, with the same counts, and that other."""
        file = self._rows.file[self._at]
        part = group_codes(file, self._cell)
        first = first_position(part)
        sums = (np.bincount(part, v).astype(np.int64) for v in (self._pools, self._positive))
        tally, owner = group_codes(self._cell[first], *sums), file[first]
        holders = np.bincount(tally)
        alone = set(owner[holders[tally] == 1].tolist())
        by_stem = defaultdict(list)
        for file_number in self._spans:
            by_stem[self._stem(file_number)].append(file_number)
        for one in sorted(self._spans.keys() - alone):
            telling = self._evidence(one, ordered=False) > self._needed
            if not telling and len(by_stem[self._stem(one)]) < 2:
                continue
            own = tally[owner == one]
            shared = np.bincount(owner[np.isin(tally, own)])
            for other in np.flatnonzero(shared == len(own)).tolist():
                if other != one and (telling or self._copies(one, other)):
                    yield one, other
                    break

    def beside_ids(self) -> Iterator[tuple[int, int]]:
        """Yield each file without ids whose rows its lab also sent with ids, and such a file."""
        kinds = count_of(self._kind)
        for file in sorted(self._spans.keys() - self._named) if self._named else ():
            if self._rows.layout[self._at[self._spans[file].start]] == COUNTS:
                continue
            others = [other for other in sorted(self._named) if self._same_lab(file, other)]
            own = np.bincount(self._kind[self._spans[file]], minlength=kinds)
            for other in others:
                theirs = np.bincount(self._kind[self._spans[other]], minlength=kinds)
                if np.minimum(own, theirs).sum() >= MIN_SHARE_FOUND * min(own.sum(), theirs.sum()):
                    yield file, other
                    break

    def overlapping_copies(self) -> Iterator[tuple[int, int]]:
        """Yield files that are named as copies and share a dated row, where one of them lacks ids.

        An export of the last few weeks repeats only part of the one before.
        """
        by_stem = defaultdict(list)
        for file in self._spans if self._dated else ():
            by_stem[self._stem(file)].append(file)
        for files in by_stem.values():
            for one, other in combinations(files, 2):
                if not {one, other} <= self._named and self._same_lab(one, other):
                    ours, theirs = (self._kind[self._spans[file]] for file in (one, other))
                    if np.isin(ours, theirs).any():
                        yield one, other

    def worded_overlap(self, file: int, other: int) -> str:
        name, other_name = (self._rows.sources[i].version.name for i in (file, other))
        return (
            f"{other_name} is named as a copy of {name}, and some of their rows are alike, date "
            "and all. No id ties them, so both count. If they are the same tests, have the lab add "
            "a pool_id, or send each test once."
        )

    def worded(self, file: int, other: int) -> str:
        name, other_name = (self._rows.sources[i].version.name for i in (file, other))
        if len(named := self._named & {file, other}) == 1:
            bare, full = (other_name, name) if file in named else (name, other_name)
            return (
                f"{bare} has no ids, and has rows like those of {full}, which has them. Both files "
                "count. If they are the same tests, name the header of the ids under "
                "`input.columns`, or withdraw the file that the other repeats."
            )
        span = self._spans[file]
        why = "Their ids or labs differ" if named else "They have no ids"
        return (
            f"{other_name} repeats all {span.stop - span.start:,} rows that {name} has in this "
            f"round. {why}, so both files count. If they are the same tests, they are counted "
            f"twice: withdraw {name}{'' if named else ', or have the lab add a pool_id'}."
        )

    def _evidence(self, file: int, ordered: bool) -> float:
        """Minus the log of the chance that a file of this design has the same results.

        Each cell's count is binomial, at the share that the file has in that stratum among pools of
        about that size. No other share would make the match likelier.
        """
        span = self._spans[file]
        at, cell, positive = self._at[span], group_codes(self._cell[span]), self._positive[span]
        stratum, size = self._rows.stratum[at], self._rows.size[at]
        group = group_codes(stratum, np.frexp(size)[1])
        share = np.bincount(group, positive) / np.maximum(np.bincount(group, self._pools[span]), 1)
        n, k = np.bincount(cell, self._pools[span]), np.bincount(cell, positive)
        p = share[group[first_position(cell)]]
        evidence = -(
            _log_choose(n, k)
            + np.log(np.where(k > 0, p, 1)) * k
            + np.log(np.where(n > k, 1 - p, 1)) * (n - k)
        ).sum()
        # A plan has one size in a stratum, and a remainder. Each further size is a coin's toss.
        sizes = np.bincount(stratum[first_position(group_codes(stratum, size))])
        evidence += np.log(2) * np.maximum(sizes - 2, 0).sum()
        if ordered and self._rows.layout[at[0]] != COUNTS:
            # Only runs of positives with a negative on both sides count: a file may be sorted.
            order = np.argsort(cell, kind="stable")
            cell, positive = cell[order], positive[order]
            ends = (np.diff(positive) < 0) & (np.diff(cell) == 0)
            runs = np.bincount(cell[1:][ends], minlength=len(n)) - positive[first_position(cell)]
            evidence += _log_choose(np.maximum(n - k - 1, 0), np.maximum(runs, 0)).sum()
        return float(evidence)

    def _copies(self, file: int, other: int) -> bool:
        """Whether two files of a lab are named as a file and its copy are."""
        unnamed = not self._named & {file, other}
        return unnamed and self._stem(file) == self._stem(other) and self._same_lab(file, other)

    def _stem(self, file: int) -> tuple[str, str]:
        version = self._rows.sources[file].version
        path = PurePosixPath(version.name.casefold().removesuffix(".gz"))
        stem = path.stem if version.name == version.path else path.name
        return str(path.parent), " ".join(re.findall(r"[^\W_]+", _COPY_MARKS.sub("", stem)))

    def _same_lab(self, file: int, other: int) -> bool:
        ours, theirs = (self._rows.sources[i].summary.labels["lab"] for i in (file, other))
        pairs = [(one, two) for one in ours for two in theirs]
        return not pairs or any(one == two or labs_alike(one, two) for one, two in pairs)


def _log_choose(n: Array | Ints, k: Array | Ints) -> Array:
    """With math's lgamma, since importing SciPy would take longer than most ingests."""
    terms = np.array([n, k, np.maximum(n - k, 0)], float)
    values, where = np.unique(terms.ravel(), return_inverse=True)
    logs = np.array([lgamma(value + 1) for value in values])[where].reshape(terms.shape)
    return np.asarray(logs[0] - logs[1] - logs[2])

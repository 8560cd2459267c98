"""What becomes of each row of a round, and why."""

from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from enum import IntEnum

import numpy as np
from pydantic import BaseModel

from seropool.common.arrays import Ints, Mask
from seropool.intake.canonical import INVALID
from seropool.intake.problems import Problem
from seropool.link.codes import MISSING, rank_within
from seropool.link.rows import Rows

MOST_LISTED = 1000
"""Lines listed for one kind of problem in one file; a last line gives the number of the rest."""

ARRAY_TESTING = "Overlapping pools (array testing) cannot be analysed."


class Fate(IntEnum):
    USED = 0
    INVALID = 1
    CONFLICT = 2
    WITH_INVALID = 3
    DUPLICATE = 4
    CORRECTED = 5
    COMPLETED = 6
    UNUSABLE = 7
    PENDING = 8


REASONS = {
    Fate.USED: "used",
    Fate.INVALID: INVALID,
    Fate.CONFLICT: "conflicting id",
    Fate.WITH_INVALID: "same pool as an invalid row",
    Fate.DUPLICATE: "duplicate id",
    Fate.CORRECTED: "replaced by a correction",
    Fate.COMPLETED: "replaced by a final result",
    Fate.UNUSABLE: "unusable result",
    Fate.PENDING: "pending result",
}
FAULTS = tuple(REASONS[fate] for fate in (Fate.INVALID, Fate.CONFLICT, Fate.WITH_INVALID))


class Finding(BaseModel):
    problem: Problem
    against: str | None = None
    """The other file, if the problem is a disagreement with one."""


class Audit:
    def __init__(self, rows: Rows) -> None:
        self.rows = rows
        self.fate = np.where(rows.rejected, np.int8(Fate.INVALID), np.int8(Fate.USED))
        self.shares_id = np.zeros(len(rows), bool)
        self.findings: list[Finding] = []
        self.notes: list[str] = []
        self.warnings: list[str] = []
        self.corrections: Counter[str] = Counter()
        """Rows overruled, by the name of the file that corrects them."""

    @property
    def live(self) -> Mask:
        return self.fate == np.int8(Fate.USED)

    def refuse(
        self,
        at: Ints,
        explain: Callable[[int, int], tuple[str, str, str]],
        others: Ints | None = None,
        fate: Fate = Fate.INVALID,
    ) -> None:
        """Leave out invalid rows. `explain(row, other)` gives the column, cause and remedy."""
        if not len(at):
            return
        rows = self.rows
        self.fate[at] = fate
        order = np.argsort(at)
        at, others = at[order], np.full(len(at), MISSING) if others is None else others[order]
        rank, totals = rank_within(rows.file[at]), np.bincount(rows.file[at])
        for i in np.flatnonzero(rank <= MOST_LISTED):
            row, other = int(at[i]), int(others[i])
            column, cause, remedy = explain(row, other)
            source = rows.sources[rows.file[row]]
            problem = Problem(
                source.version.name,
                int(rows.line[row]),
                self.header(row, column),
                rows.shown(column, row) if column else "",
                cause,
                remedy,
            )
            if rank[i] == MOST_LISTED:
                rest = totals[rows.file[row]] - MOST_LISTED
                cause = f"{rest:,} more rows from here on have this kind of problem. {cause}"
                problem = replace(problem, problem=cause)
            apart = other >= 0 and rows.file[other] != rows.file[row]
            against = rows.sources[rows.file[other]].version.name if apart else None
            self.findings.append(Finding(problem=problem, against=against))

    def header(self, row: int, column: str) -> str:
        """The file's own name for a column."""
        name = self.rows.stratum_names.get(column, column)
        return self.rows.sources[self.rows.file[row]].reading.headers.get(name, name)

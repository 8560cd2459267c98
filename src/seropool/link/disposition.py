"""What becomes of each row of a round, and why."""

from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from enum import IntEnum

import numpy as np
from pydantic import BaseModel

from seropool.common.arrays import Ints, Mask
from seropool.intake.canonical import COVARIATE, INVALID
from seropool.intake.problems import Problem, on_sheet
from seropool.link.codes import MISSING, rank_within
from seropool.link.rows import Rows
from seropool.results.data_warning import DataWarning

MAX_LISTED = 1000
"""Lines listed for one kind of problem in one file; a last line gives the number of the rest."""

ARRAY_TESTING = "Overlapping pools (array testing) cannot be analysed."


class Disposition(IntEnum):
    """Whether a row is used, or why not. The views and the account call this its `fate`."""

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
    Disposition.USED: "used",
    Disposition.INVALID: INVALID,
    Disposition.CONFLICT: "conflicting id",
    Disposition.WITH_INVALID: "same pool as an invalid row",
    Disposition.DUPLICATE: "duplicate id",
    Disposition.CORRECTED: "replaced by a correction",
    Disposition.COMPLETED: "replaced by a final result",
    Disposition.UNUSABLE: "unusable result",
    Disposition.PENDING: "pending result",
}
INVALID_REASONS = tuple(
    REASONS[disposition]
    for disposition in (Disposition.INVALID, Disposition.CONFLICT, Disposition.WITH_INVALID)
)


class RowProblem(BaseModel):
    """A problem with a row, which may lie in its disagreement with another file."""

    problem: Problem
    against: str | None = None
    """The other file, if the problem is a disagreement with one."""


class RowDispositions:
    """Each row's disposition, and the messages that linking has gathered so far."""

    def __init__(self, rows: Rows) -> None:
        self.rows = rows
        self.by_row = np.where(
            rows.rejected, np.int8(Disposition.INVALID), np.int8(Disposition.USED)
        )
        self.shares_id = np.zeros(len(rows), bool)
        self.shrunk_pools: Ints = np.empty(0, np.int32)
        """The ids of failed pools that have lost members to a later pool."""
        self.findings: list[RowProblem] = []
        self.notes: list[str] = []
        self.warnings: list[DataWarning] = []
        self.corrections: Counter[str] = Counter()
        """Rows overruled, by the name of the file that corrects them."""

    @property
    def included(self) -> Mask:
        return self.by_row == np.int8(Disposition.USED)

    def warn(self, code: str, text: str, subject: object = None) -> None:
        """Add a warning about the round, as `DataWarning.of` makes it."""
        self.warnings.append(DataWarning.of(code, text, subject))

    def reject(
        self,
        at: Ints,
        explain: Callable[[int, int], tuple[str, str, str]],
        others: Ints | None = None,
        disposition: Disposition = Disposition.INVALID,
    ) -> None:
        """Leave out invalid rows. `explain(row, other)` gives the column, cause and remedy."""
        if not len(at):
            return
        rows = self.rows
        self.by_row[at] = disposition
        order = np.argsort(at)
        at, others = at[order], np.full(len(at), MISSING) if others is None else others[order]
        rank, totals = rank_within(rows.file[at]), np.bincount(rows.file[at])
        for i in np.flatnonzero(rank <= MAX_LISTED):
            row, other = int(at[i]), int(others[i])
            column, cause, remedy = explain(row, other)
            source = rows.sources[rows.file[row]]
            sheet, line = rows.sheet_and_line(row)
            problem = Problem(
                source.version.name,
                line,
                self.header(row, column),
                rows.shown(column, row) if column else "",
                cause,
                remedy,
            )
            if rank[i] == MAX_LISTED:
                rest = totals[rows.file[row]] - MAX_LISTED
                cause = f"{rest:,} more rows from here on have this kind of problem. {cause}"
                problem = replace(problem, problem=cause)
            apart = other >= 0 and rows.file[other] != rows.file[row]
            against = rows.sources[rows.file[other]].version.name if apart else None
            self.findings.append(RowProblem(problem=on_sheet(problem, sheet), against=against))

    def header(self, row: int, column: str) -> str:
        """The file's own name for a column."""
        if column == "sampling_stratum":
            return " / ".join(self.header(row, part) for part in self.rows.sampling_names)
        if column == "covariates":
            return " / ".join(self.header(row, term.name) for term in self.rows.covariates)
        name = self.rows.config_names.get(column, column.removeprefix(COVARIATE))
        return self.rows.sources[self.rows.file[row]].summary.headers.get(name, name)

"""The wanted columns of a table as text, with what has been found wrong in them so far."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from seropool.common.arrays import Ints, Mask
from seropool.intake.formats import limits
from seropool.intake.problems import SEE, Problem, name_lines, printable
from seropool.intake.table.column import Column

Wording = str | Callable[[str], str]
"""A sentence, or a function that makes one from the cell."""


def named_in_config(header: str) -> str:
    """Name a column that a setting uses, so that it cannot clash with one of ours."""
    return f"column {header}"


@dataclass
class TextColumns:
    """Named columns of text. Each check records its problems here, and marks their rows invalid."""

    file: str
    section: str
    """Where the config lines of remedies belong: `input` or `population`."""
    lines: Ints
    columns: dict[str, Column]
    """By our name."""
    headers: dict[str, str]
    """The file's header for each name that it supplies."""
    delimiter: str
    stored_numbers: set[str]
    misaligned: dict[int, str]
    """What is wrong with each line that has too many or too few cells."""
    notes: list[str] = field(default_factory=list)
    problems: list[Problem] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    dates_from_1904: bool = False
    tabulated: str = ""
    """As in the header's match."""
    origins: dict[str, Callable[[int], str]] = field(default_factory=dict)
    """For each column from a joined file, where a row's cell is in it."""

    def __post_init__(self) -> None:
        self.included: Mask = np.ones(len(self), bool)
        """False for rows that are left out in any case, and so need not be valid."""
        self.invalid: Mask = np.zeros(len(self), bool)

    def __len__(self) -> int:
        return len(self.lines)

    def __contains__(self, name: str) -> bool:
        return name in self.columns

    def __getitem__(self, name: str) -> Column:
        """A column that the table lacks is empty."""
        return self.columns.get(name) or Column.constant("", len(self))

    def reject(self, rows: Mask, name: str, problem: Wording, remedy: Wording) -> None:
        """Record a problem in the named column of these rows."""
        if not rows.any():
            return
        found = np.flatnonzero(rows & self.included)
        self.invalid[found] = True
        column, header = self[name], self.headers.get(name, name)
        for row in found[: limits.LINES_LISTED]:
            line, cell = int(self.lines[row]), column.text_at(row)
            if line in self.misaligned:
                # Its cells may have slipped in from a column that must not be quoted.
                said = "", "", self.misaligned[line], _REALIGN
            else:
                cause = _word(problem, cell)
                if name in self.origins and (place := self.origins[name](row)):
                    cause += f"{SEE}{place}."
                said = header, printable(cell), cause, _word(remedy, cell)
            self.problems.append(Problem(self.file, line, *said))
        if (unlisted := len(found) - limits.LINES_LISTED) > 0:
            more = f"{unlisted:,} more lines have a problem of the same kind."
            self.problems.append(Problem(self.file, None, header, "", more, "Correct them too."))

    def reject_misaligned(self, lines: list[int]) -> None:
        """Reject the lines that have more cells than the header."""
        if lines:
            self.reject(np.isin(self.lines, lines), "", "", _REALIGN)

    def name_rows(self, rows: Mask) -> str:
        """Name these rows' lines for a message."""
        return name_lines(self.file, self.lines[rows].tolist())

    def problems_by_line(self) -> list[Problem]:
        """List each problem once, in the order of the file."""
        return sorted(dict.fromkeys(self.problems), key=lambda p: (p.line is None, p.line))


_REALIGN = "Give it one cell for each header, with quotes around any that holds the separator."


def _word(wording: Wording, cell: str) -> str:
    return wording if isinstance(wording, str) else wording(cell)

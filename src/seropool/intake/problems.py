"""What is wrong with a file, where, and what to do about it."""

import json
import re
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

from seropool.intake.formats.filetypes import DATA_SUFFIXES

MAX_QUOTED_LENGTH = 60
MAX_LINES_NAMED = 8
FRAME = "frame"
"""Stands for the file in problems of a pandas frame, whose `line` is the position for `iloc`."""

SEE = " See "
"""In a problem, it comes before the place in a joined file that the value came from."""


@dataclass(frozen=True)
class Problem:
    """One line of `results/problems.csv`."""

    file: str
    line: int | None
    """As an editor or spreadsheet counts them, from 1. None for the file as a whole."""
    column: str
    """The file's own header, or empty."""
    value: str
    problem: str
    remedy: str
    """Both are sentences, and end in a full stop or a config line."""
    action: str = ""
    """What was done about it; set where `on_invalid` is applied."""

    def __str__(self) -> str:
        return _sentence(self, [] if self.line is None else [self.line])


class Unreadable(Exception):
    """Stops the reading of one file; becomes a `Problem` before it leaves this package."""

    def __init__(self, problem: str, remedy: str, line: int | None = None, column: str = ""):
        super().__init__(problem)
        self.problem, self.remedy, self.line, self.column = problem, remedy, line, column

    def in_file(self, file: str) -> Problem:
        """Make the `Problem` that reports this error in the named file."""
        return Problem(file, self.line, self.column, "", self.problem, self.remedy)


def printable(text: str) -> str:
    """Make a cell or header fit for a message: short, and without control characters."""
    if len(text) > MAX_QUOTED_LENGTH:
        text = text[: MAX_QUOTED_LENGTH - 1] + "…"
    return "".join(c if c.isprintable() else " " if c.isspace() else "?" for c in text)


def in_yaml(text: str) -> str:
    """Write the text as it must be typed in a config line."""
    plain = re.fullmatch(r"\w+([ .-]\w+)*", text) and text.lower() != "null"
    return text if plain else json.dumps(printable(text), ensure_ascii=False)


def name_lines(file: str, lines: Sequence[int]) -> str:
    """Name the first few lines and count the rest, as in `lines 2, 5 and 30 more`."""
    named = ", ".join(map(str, lines[:MAX_LINES_NAMED]))
    more = f" and {len(lines) - MAX_LINES_NAMED:,} more" if len(lines) > MAX_LINES_NAMED else ""
    unit = "row" if file == FRAME or file.lower().endswith(DATA_SUFFIXES) else "line"
    return f"{unit}{'s' * (len(lines) > 1)} {named}{more}"


def on_sheet(problem: Problem, sheet: str) -> Problem:
    """Say which sheet a problem is on, if the file has several that are read."""
    said = f"On sheet '{printable(sheet)}': {problem.problem}"
    return replace(problem, problem=said) if sheet else problem


def sheet_and_line(line: int, sheets: Mapping[str, int]) -> tuple[str, int]:
    """Find where a delivery's line lies in its workbook. `sheets` is `Delivery.sheets`."""
    above = [(sheet, line - offset) for sheet, offset in sheets.items() if offset < line]
    return above[-1] if above else ("", line)


def describe_problems(problems: Iterable[Problem], limit: int | None = None) -> str:
    """Write one line for each distinct problem, naming the lines on which it occurs."""
    groups: dict[tuple[str, ...], list[Problem]] = defaultdict(list)
    for p in problems:
        groups[p.file, p.column, p.value, p.problem.partition(SEE)[0], p.remedy].append(p)
    sentences = [
        _sentence(_first_of(same), [p.line for p in same if p.line is not None])
        for same in list(groups.values())[:limit]
    ]
    if len(groups) > len(sentences):
        sentences.append(f"… and {len(groups) - len(sentences):,} more problems.")
    return "\n".join(sentences)


def _first_of(same: list[Problem]) -> Problem:
    """Problems that differ only in the joined file's line that they point to are told once."""
    first = same[0]
    if all(other.problem == first.problem for other in same):
        return first
    return replace(first, problem=first.problem.replace(SEE, " For the first, see ", 1))


def _sentence(problem: Problem, lines: list[int]) -> str:
    place = [problem.file]
    if lines:
        place.append(name_lines(problem.file, lines))
    if problem.column:
        place.append(f"column '{printable(problem.column)}'")
    if problem.value:
        place.append(f"value '{printable(problem.value)}'")
    return f"{', '.join(place)}: {problem.problem} {problem.remedy}"

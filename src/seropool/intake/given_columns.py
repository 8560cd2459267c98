"""Columns that a file lacks, and that `constants` or its path give instead."""

import re
from collections.abc import Mapping, Sequence

from seropool.common.arrays import Mask
from seropool.common.labels import label_key
from seropool.config.input import ReadingOptions
from seropool.intake.filters import has_value
from seropool.intake.problems import Unreadable, printable
from seropool.intake.table.cells import TextColumns
from seropool.intake.table.column import Column, tidy
from seropool.intake.table.headers import HeaderMatch
from seropool.intake.table.layouts import IN_ANY_LAYOUT, OPTIONAL, REQUIRED


def path_problems(
    match: HeaderMatch, options: ReadingOptions, given: Mapping[str, str]
) -> list[Unreadable]:
    """Report the columns that `from_path` should give, and that nothing gives."""
    named = re.findall(r"\{([^{}]+)\}", options.from_path or "")
    if not (lacking := [name for name in named if name not in {*given, *match.positions}]):
        return []
    problem = f"The path does not fit '{options.from_path}', so gives no {' or '.join(lacking)}."
    return [Unreadable(problem, "Rename or move the file, or change `input.from_path`.")]


def add_given_columns(
    cells: TextColumns,
    match: HeaderMatch,
    options: ReadingOptions,
    strata: Sequence[str],
    from_path: dict[str, str],
) -> dict[str, Mask]:
    """Add what `constants`, the path and the sheet give. Returns the verdict of `keep` on them."""
    for name, value in from_path.items():
        if {label_key(text) for text in cells[name].texts} - {"", label_key(value)}:
            unused, giver = printable(value), "sheet" if name == options.sheet_column else "path"
            cells.notes.append(f"The file's own {name} was used, not the {giver}'s '{unused}'.")
    usable = {*REQUIRED[match.layout], *IN_ANY_LAYOUT, *strata, *options.keep, *options.drop}
    usable |= set(OPTIONAL[match.layout]) - {"pool_size"}  # specimens are counted, not told
    usable -= {"pool_size"} if match.tabulated == "total_specimens" else set()
    passing = {}
    for name, value in (options.constants | from_path).items():
        if name in usable and name not in cells:
            cells.columns[name] = Column.constant(tidy(value), len(cells))
            cells.stored_numbers.add(value)
            if name in options.keep and name not in match.others:
                passing[name] = has_value(cells[name], options.keep[name])
    return passing

"""Reading a list of specimens, as tolerantly as a lab file."""

import logging
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from seropool.config.input import TableOptions
from seropool.errors import DataError
from seropool.intake.formats.dataframe import FrameTable
from seropool.intake.problems import FRAME, Unreadable, describe_problems
from seropool.intake.table.cells import TextColumns
from seropool.intake.table.data_rows import read_data_rows
from seropool.intake.table.headers import HeaderMatch
from seropool.intake.table.layouts import IN_ANY_LAYOUT
from seropool.intake.table.locate import explaining_failures, locate_table, open_tables
from seropool.intake.table.named_cells import name_cells
from seropool.intake.table.totals import find_totals
from seropool.intake.values.numbers import Numbers

log = logging.getLogger("seropool")

ID = "specimen_id"


def read_specimens(
    source: pd.DataFrame | Path, id_header: str | None, grouped: Sequence[str], kept: Sequence[str]
) -> pd.DataFrame:
    """Read the ids, the named columns and those that any lab file may have. Weights are numbers.

    Other columns, such as names, are not read, so they cannot reach the inbox.
    """

    def match_header(headers: Sequence[str]) -> HeaderMatch:
        match = HeaderMatch(headers, {ID: id_header} if id_header else {}, "input", [*grouped])
        match.take(ID, match.candidates(ID) or ([] if id_header else match.called("id")))
        if ID not in match.positions:
            match.reject("There is no column of specimen ids.", "Name its header with --id.")
        for name in dict.fromkeys([*grouped, *kept, *IN_ANY_LAYOUT]):
            match.take(name, match.candidates(name))
            if name in (*grouped, *kept) and name not in match.positions:
                match.reject(f"There is no column '{name}'.", "Add it, or correct the name.")
        return match

    file = FRAME if isinstance(source, pd.DataFrame) else str(source)
    options = TableOptions()
    try:
        with explaining_failures("input"):
            tables = (
                [FrameTable(source)]
                if isinstance(source, pd.DataFrame)
                else open_tables(source, options, "input")
            )
            found = locate_table(tables, match_header)
            if found.match.problems:
                raise found.match.problems[0]
            data = read_data_rows(found)
            totals = find_totals(
                data,
                found.match,
                options,
                decisive=found.match.wanted,
                never_empty=[ID],
                amounts=[],
            )
            cells = name_cells(file, found, data, totals)
    except Unreadable as error:
        raise DataError(describe_problems([error.in_file(file)])) from None
    return _checked(cells, grouped)


def _checked(cells: TextColumns, grouped: Sequence[str]) -> pd.DataFrame:
    table = pd.DataFrame(
        {name: np.array(c.texts, object)[c.codes] for name, c in cells.columns.items()}
    )
    for name in {ID, *grouped, "round", "cluster", "weight"} & set(table):
        cells.reject(cells[name].empty, name, "The cell is empty.", "Fill it in.")
    within = [name for name in (ID, "round", "lab") if name in table]
    twice = table.duplicated(within, keep=False).to_numpy() & ~cells[ID].empty
    cells.reject(twice, ID, "The id is on more than one row.", "Give each specimen its own.")
    if "weight" in table:
        weights = cells["weight"].per_row(Numbers(cells, ["weight"], None).read("weight"))
        unfit = ~(weights > 0) & ~cells["weight"].empty & ~cells.invalid
        cells.reject(unfit, "weight", "A weight must be a number above 0.", "Correct it.")
        table["weight"] = weights
    if cells.problems:
        raise DataError(describe_problems(cells.problems_by_line()))
    if table.empty:
        raise DataError(f"{cells.file} lists no specimens. Give it a row for each.")
    for note in cells.notes:
        log.info("%s: %s", cells.file, note)
    return table

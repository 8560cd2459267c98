"""The population table, read as tolerantly as a lab file."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from seropool.common.labels import label_key
from seropool.config import Config
from seropool.config.input import PopulationConfig
from seropool.errors import DataError
from seropool.intake.filters import recode_and_match
from seropool.intake.formats.dataframe import FrameTable
from seropool.intake.problems import FRAME, Problem, Unreadable, describe_problems
from seropool.intake.table.cells import TextColumns, named_in_config
from seropool.intake.table.column import Column, without_point_zero
from seropool.intake.table.data_rows import read_data_rows
from seropool.intake.table.headers import HeaderMatch
from seropool.intake.table.locate import FoundHeader, explaining_failures, locate_table, open_tables
from seropool.intake.table.named_cells import name_cells
from seropool.intake.table.totals import find_totals
from seropool.intake.values.label_columns import check_text, require_label
from seropool.intake.values.number_rules import check_numbers
from seropool.intake.values.numbers import NO_NUMBER, Numbers

SECTION = "population"
MAX_PROBLEMS_SHOWN = 50


class Population(NamedTuple):
    table: pd.DataFrame
    notes: Sequence[str] = ()
    """How the table was understood."""


class PopulationError(DataError):
    """The population table has problems."""

    def __init__(self, problems: Sequence[Problem]) -> None:
        listed = describe_problems(problems, MAX_PROBLEMS_SHOWN)
        super().__init__(f"The population table cannot be used.\n{listed}")
        self.problems = list(problems)


def read_population(source: Path | str | pd.DataFrame, config: Config) -> Population:
    """Read the strata as text and `count`, with the multilevel model's cluster and covariates.

    There is one row for each stratum (and cluster): a table that is finer than that is summed.
    """
    is_frame = isinstance(source, pd.DataFrame)
    options = config.population or PopulationConfig(file=FRAME if is_frame else str(source))
    name = FRAME if is_frame else options.file
    try:
        with explaining_failures(SECTION):
            tables = (
                [FrameTable(source)]
                if isinstance(source, pd.DataFrame)
                else open_tables(Path(source), options, SECTION)
            )
            found = locate_table(tables, lambda row: _match_header(row, options, config))
            if found.match.problems:
                raise PopulationError([error.in_file(name) for error in found.match.problems])
            return _read_rows(found, name, options, config)
    except Unreadable as error:
        raise PopulationError([error.in_file(name)]) from None


def _match_header(row: Sequence[str], options: PopulationConfig, config: Config) -> HeaderMatch:
    mapping = options.columns | ({} if options.count == "count" else {"count": options.count})
    match = HeaderMatch(row, mapping, SECTION, reserved=config.strata)
    match.take("count", match.candidates("count"))
    if "count" not in match.positions:
        problem = f"There is no column '{options.count}' with the number of people."
        match.reject(problem, "Name its header: population: {count: HEADER}")
    model = config.multilevel
    for name in [*config.strata, *(model.covariates if model else [])]:
        as_in_lab_files = match.called(config.input.columns.get(name))
        match.take(name, match.stated(name) or as_in_lab_files)
        if name not in match.positions:
            match.lacks(name)
    if model and model.cluster and model.cluster not in match.positions:
        match.take(model.cluster, match.stated(model.cluster))
    for header in options.keep:
        match.take_other(header, "keep")
    for header in options.recode:
        match.take_other(header, None)
    return match


def _read_rows(
    found: FoundHeader, name: str, options: PopulationConfig, config: Config
) -> Population:
    match = found.match
    covariates = config.multilevel.covariates if config.multilevel else []
    keys = [column for column in match.positions if column not in ("count", *covariates)]
    # The other columns tell a finer table from one with a row twice. They are never quoted, and
    # get names that no header can have.
    rest = {f"\0{at}": at for at, h in enumerate(match.headers) if h and at not in match.wanted}
    whole_table = found._replace(match=replace(match, others=match.others | rest))
    data = read_data_rows(whole_table)
    everywhere = range(len(match.headers))
    totals = find_totals(
        data, match, options, decisive=everywhere, never_empty=keys, amounts=["count"]
    )
    cells = name_cells(name, whole_table, data, totals)
    for rows in recode_and_match(cells, whole_table.match, options).values():
        cells.included &= rows

    numbers = Numbers(cells, ["count", *covariates], options.decimal)
    values = {column: numbers.read(column, column == "count") for column in ["count", *covariates]}
    check_numbers(cells, {"count": values["count"]})
    for column in values:
        empty = cells[column].where(NO_NUMBER.__contains__)
        cells.reject(empty, column, "The number is missing.", "Fill it in.")
    for key in keys:
        cells.columns[key] = _one_spelling(without_point_zero(cells[key]))
        require_label(cells, key, np.zeros(len(cells), bool))
        check_text(cells, key)
    _reject_repeated_rows(cells, keys, [*keys, *map(named_in_config, [*rest, *options.keep])])
    if cells.problems:
        raise PopulationError(cells.problems_by_line())

    labels = {key: cells[key].to_strings().to_pandas().astype("str") for key in keys}
    table = pd.DataFrame(labels | {n: cells[n].per_row(x) for n, x in values.items()})[
        cells.included
    ]
    if not table["count"].sum() > 0:
        raise Unreadable("The table counts nobody.", "Give a row and a count for each stratum.")
    summed = _sum_by(table, keys, covariates)
    if len(summed) < len(table):
        cells.notes.append(f"Its {len(table):,} rows were summed to {len(summed):,}.")
    return Population(summed, cells.notes)


def _one_spelling(column: Column) -> Column:
    first: dict[str, str] = {}
    return column.map(lambda text: first.setdefault(label_key(text), text))


def _reject_repeated_rows(
    cells: TextColumns, keys: Sequence[str], described_by: Sequence[str]
) -> None:
    if not keys:
        return
    rows = pd.DataFrame({name: cells[name].to_categorical().codes for name in described_by})
    cells.reject(
        rows.duplicated(keep=False).to_numpy() & ~cells.invalid,
        keys[0],
        "The same stratum is on more than one row, and no other column tells them apart.",
        "Keep one row, with the whole count.",
    )


def _sum_by(table: pd.DataFrame, keys: list[str], covariates: list[str]) -> pd.DataFrame:
    """A covariate of merged rows is its mean over their people."""
    if keys and not table.duplicated(keys).any():
        return table.reset_index(drop=True)
    groups = [table[key] for key in keys] or np.zeros(len(table))
    people = table["count"].groupby(groups, sort=False)
    share = (table["count"] / people.transform("sum")).fillna(1 / people.transform("size"))
    parts = table[covariates].mul(share, axis=0).assign(count=table["count"])
    summed = parts.groupby(groups, sort=False).sum().reset_index(drop=not keys)
    return summed[[*keys, "count", *covariates]]

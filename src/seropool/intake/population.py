"""The population table or its margins, read as tolerantly as a lab file."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path, PureWindowsPath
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
from seropool.intake.table.appearances import refuse_uncalculated, sheet_warnings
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
MAX_TOTALS_GAP = 0.01
"""The share by which the totals of margins may differ without a warning."""

Source = Path | str | pd.DataFrame


class Population(NamedTuple):
    table: pd.DataFrame
    """Margins stand one below the other, with nulls in the strata columns that each lacks."""
    notes: Sequence[str] = ()
    """How the table was understood."""
    warnings: Sequence[str] = ()


class PopulationError(DataError):
    """The population table has problems."""

    def __init__(self, problems: Sequence[Problem]) -> None:
        listed = describe_problems(problems, MAX_PROBLEMS_SHOWN)
        super().__init__(f"The population table cannot be used.\n{listed}")
        self.problems = list(problems)


def read_population(source: Source | list[Source] | list[Path], config: Config) -> Population:
    """Read the strata as text and `count`, with the multilevel model's cluster and covariates.

    There is one row for each stratum (and cluster): a table that is finer than that is summed.
    With `population.margins`, `source` lists them in the config's order.
    """
    sources: list[Source] = [*source] if isinstance(source, list) else [source]
    options = config.population or PopulationConfig(
        file=FRAME if isinstance(sources[0], pd.DataFrame) else str(sources[0])
    )
    if options.file is not None:
        return _read_table(sources[0], options.file, options, config)[0]
    margins, problems, unused = [], [], set(options.keep)
    for name, table in zip(options.margins, sources, strict=True):
        try:
            margin, match = _read_table(table, name, options, config)
        except PopulationError as error:
            prefix = f"In {name}: " if isinstance(table, pd.DataFrame) else ""
            problems += [replace(p, problem=prefix + p.problem) for p in error.problems]
        else:
            margins.append((name, margin))
            unused -= match.others.keys()
    if unused and not problems:
        cause = f"No margin has the column '{min(unused)}', which `population.keep` names."
        problems.append(Unreadable(cause, "Correct the name.").in_file(options.margins[0]))
    if problems:
        raise PopulationError(problems)
    return _join_margins(margins, config.strata)


def margins_by(population: Population, strata: list[str]) -> Population | None:
    """Sum margins over the columns that are not among `strata`; None if none has any of them."""
    table = population.table
    kept = [name for name in strata if name in table]
    margins: dict[tuple[str, ...], pd.DataFrame] = {}
    for _, rows in table.groupby([table[name].isna() for name in table], sort=False):
        if keys := [name for name in kept if rows[name].notna().all()]:
            margins.setdefault(tuple(keys), _sum_by(rows[[*keys, "count"]], keys, []))
    return population._replace(table=_stacked([*margins.values()], strata)) if margins else None


def _join_margins(margins: list[tuple[str, Population]], strata: list[str]) -> Population:
    notes, warnings, totals, seen = [], list[str](), [], dict[str, str]()
    for name, margin in margins:
        columns = " and ".join(column for column in strata if column in margin.table)
        if columns in seen:
            cause = f"This margin is by {columns}, and so is {seen[columns]}."
            remedy = "Keep one. If it has a further stratum, name its header: `population.columns`."
            raise PopulationError([Unreadable(cause, remedy).in_file(name)])
        seen[columns] = name
        shown = PureWindowsPath(name).name  # reports must not say where the survey is kept
        notes += [f"{shown} is the margin by {columns}.", *(f"{shown}: {n}" for n in margin.notes)]
        warnings += margin.warnings
        totals.append((float(margin.table["count"].sum()), shown))
    (least, smallest), (most, largest) = min(totals), max(totals)
    if most > least * (1 + MAX_TOTALS_GAP):
        warnings.append(
            f"The margins' totals differ: {largest} counts {most:,.10g} and {smallest} "
            f"{least:,.10g}. Check that they describe one population, and that no row is missing."
        )
    return Population(_stacked([margin.table for _, margin in margins], strata), notes, warnings)


def _stacked(margins: list[pd.DataFrame], strata: list[str]) -> pd.DataFrame:
    table = pd.concat(margins, ignore_index=True).reindex(columns=[*strata, "count"])
    return table.astype(dict.fromkeys(strata, "str"))


def _read_table(
    source: Source, name: str, options: PopulationConfig, config: Config
) -> tuple[Population, HeaderMatch]:
    name = FRAME if isinstance(source, pd.DataFrame) else name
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
            return _read_rows(found, name, options, config), found.match
    except Unreadable as error:
        raise PopulationError([error.in_file(name)]) from None


def _match_header(row: Sequence[str], options: PopulationConfig, config: Config) -> HeaderMatch:
    mapping = options.columns | ({} if options.count == "count" else {"count": options.count})
    match = HeaderMatch(row, mapping, SECTION, reserved=config.strata)
    match.take("count", match.candidates("count"))
    if "count" not in match.positions:
        problem = f"There is no column '{options.count}' with the number of people."
        match.reject(problem, "Name its header: population: {count: HEADER}")
    model, is_margin = config.multilevel, bool(options.margins)
    for name in [*config.strata, *(model.covariates if model else [])]:
        as_in_lab_files = match.called(
            header if isinstance(header := config.input.columns.get(name), str) else None
        )
        match.take(name, match.stated(name) or as_in_lab_files)
        if name not in match.positions and not is_margin:
            match.lacks(name)
    if is_margin and not match.positions.keys() & set(config.strata):
        match.reject(
            f"There is no column for any of the strata: {', '.join(config.strata)}.",
            f"Name its header: {match.setting('STRATUM', 'HEADER')}",
        )
    if model and model.cluster and model.cluster not in match.positions:
        match.take(model.cluster, match.stated(model.cluster))
    for header in options.keep:
        match.take_other(header, None if is_margin else "keep")
    for header in options.recode:
        if not is_margin or match.called(header) or header in match.positions:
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
    refuse_uncalculated(name, found, data.lines[totals.rows])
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
    shown = PureWindowsPath(name).name
    doubts = [*cells.warnings, *sheet_warnings(cells, found)]
    return Population(summed, cells.notes, [f"Population table {shown}: {d}" for d in doubts])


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

"""The population table or its margins, read as tolerantly as a lab file."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path, PureWindowsPath
from typing import NamedTuple

import pandas as pd

from seropool.common.files import digest
from seropool.common.labels import label_key
from seropool.config import Config
from seropool.config.input import PopulationConfig
from seropool.errors import DataError
from seropool.intake.census.header import ROUND, SECTION, count_column, match_population_header
from seropool.intake.census.rows import CountedRows, one_spelling, read_rows
from seropool.intake.census.sums import (
    missing_ages,
    refuse_overlapping_ages,
    sum_by,
    sums_over_time,
    uncounted_columns,
)
from seropool.intake.formats.dataframe import FrameTable
from seropool.intake.problems import (
    FRAME,
    Problem,
    Unreadable,
    describe_problems,
    on_sheet,
    printable,
)
from seropool.intake.sheets import by_sheet
from seropool.intake.table.headers import HeaderMatch
from seropool.intake.table.locate import explaining_failures, locate_tables, open_tables

MAX_PROBLEMS_SHOWN = 50
MAX_TOTALS_GAP = 0.01
"""The share by which the totals of margins may differ without a warning."""

Source = Path | str | pd.DataFrame


class Population(NamedTuple):
    table: pd.DataFrame
    """Margins stand one below the other, with nulls in the strata columns that each lacks.

    If there is a `round` column, `of_round` gives a round's own table.
    """
    notes: Sequence[str] = ()
    """How the table was understood."""
    warnings: Sequence[str] = ()

    def hash_of_round(self, label: str) -> str | None:
        """Hash a round's own rows, which other rounds' leave as it is. None if all share them."""
        rows = of_round(self.table, label) if ROUND in self.table else None
        return None if rows is None else digest(sorted(rows.to_csv(index=False).splitlines()))


def of_round(table: pd.DataFrame, label: str) -> pd.DataFrame | None:
    """Take a round's rows of a population table. None if it, or one of its margins, has none."""
    if ROUND not in table:
        return table
    spellings = [
        text for text in table[ROUND].dropna().unique() if label_key(text) == label_key(label)
    ]
    rows = table[table[ROUND].isna() | table[ROUND].isin(spellings)]
    if len(rows.isna().drop_duplicates()) < len(table.isna().drop_duplicates()):
        return None
    return rows.drop(columns=ROUND).reset_index(drop=True)


class PopulationError(DataError):
    """The population table has problems."""

    def __init__(self, problems: Sequence[Problem]) -> None:
        listed = describe_problems(problems, MAX_PROBLEMS_SHOWN)
        super().__init__(f"The population table cannot be used.\n{listed}")
        self.problems = list(problems)


def read_population(source: Source | list[Source] | list[Path], config: Config) -> Population:
    """Read the strata as text and `count`, with the multilevel model's cluster and covariates.

    There is one row for each stratum (and cluster): a table that is finer than that is summed.
    A table with a `round` column keeps it. With `population.margins`, `source` lists them in the
    config's order.
    """
    sources: list[Source] = [*source] if isinstance(source, list) else [source]
    options = config.population or PopulationConfig(
        file=FRAME if isinstance(sources[0], pd.DataFrame) else str(sources[0])
    )
    if options.file is not None:
        return _read_table(sources[0], options.file, options, config)[0]
    margins, problems, unused = [], [], {*options.keep, *options.drop}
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
        cause = (
            f"No margin has the column '{min(unused)}', which `population.keep` or `drop` names."
        )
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
            by = [*keys, ROUND] if ROUND in rows and rows[ROUND].notna().all() else keys
            margins.setdefault(tuple(keys), sum_by(rows[[*by, "count"]], by, []))
    return population._replace(table=_stacked([*margins.values()], strata)) if margins else None


def _join_margins(margins: list[tuple[str, Population]], strata: list[str]) -> Population:
    notes, warnings, seen = [], list[str](), dict[str, str]()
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
    table = _stacked([margin.table for _, margin in margins], strata)
    for label in table[ROUND].dropna().unique() if ROUND in table else [""]:
        totals = [
            (float(rows["count"].sum()), PureWindowsPath(name).name)
            for name, margin in margins
            if (rows := of_round(margin.table, label)) is not None
        ]
        (least, smallest), (most, largest) = min(totals), max(totals)
        if most > least * (1 + MAX_TOTALS_GAP):
            warnings.append(
                f"The margins' totals differ{f' in round {label}' if label else ''}: {largest} "
                f"counts {most:,.10g} and {smallest} {least:,.10g}. Check that they describe one "
                "population, and that no row is missing."
            )
    return Population(table, notes, warnings)


def _stacked(margins: list[pd.DataFrame], strata: list[str]) -> pd.DataFrame:
    labels = [*strata, ROUND] if any(ROUND in margin for margin in margins) else strata
    table = pd.concat(margins, ignore_index=True).reindex(columns=[*labels, "count"])
    return table.astype(dict.fromkeys(labels, "str"))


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
            if not any(table.sheet for table in tables):
                options = options.model_copy(update={"sheet_column": None})
            found = locate_tables(
                tables, lambda row: match_population_header(row, options, config), options
            )
            sheets = {each.table.sheet if found[1:] else "": each for each in found}
            _refuse({s: [e.in_file(name) for e in f.match.problems] for s, f in sheets.items()})
            rows = {sheet: read_rows(f, name, options, config) for sheet, f in sheets.items()}
            _refuse({sheet: part.cells.problems_by_line() for sheet, part in rows.items()})
            return _summed(rows, name, options, config), found[0].match
    except Unreadable as error:
        raise PopulationError([error.in_file(name)]) from None


def _refuse(sheets: Mapping[str, list[Problem]]) -> None:
    if problems := [on_sheet(p, sheet) for sheet, found in sheets.items() for p in found]:
        raise PopulationError(problems)


def _summed(
    sheets: Mapping[str, CountedRows], name: str, options: PopulationConfig, config: Config
) -> Population:
    parts = list(sheets.values())
    if parts[1:] and (not options.sheet_column or len({tuple(p.table) for p in parts}) > 1):
        raise Unreadable(
            "Several sheets are read, and they would be added up.",
            "Give them the same columns, and say what their names are, as in "
            "population: {sheet_column: round}",
        )
    table, ages, others = (
        pd.concat(frames, ignore_index=True)
        for frames in zip(*((p.table, p.ages, p.others) for p in parts), strict=True)
    )
    covariates = config.multilevel.covariates if config.multilevel else []
    keys = [column for column in table.columns if column not in ("count", *covariates)]
    table = table.assign(**{key: table[key].map(one_spelling()).astype("str") for key in keys})
    if not table["count"].sum() > 0:
        raise Unreadable("The table counts nobody.", "Give a row and a count for each stratum.")
    if ROUND in keys and not (people := table.groupby(ROUND)["count"].sum()).all():
        cause = f"The table counts nobody in round '{printable(str(people.idxmin()))}'."
        raise Unreadable(cause, "Give its counts, or remove its rows.")
    notes = by_sheet({sheet: part.cells.notes for sheet, part in sheets.items()})
    doubts = by_sheet({sheet: part.cells.warnings for sheet, part in sheets.items()})
    doubts += sums_over_time(table[keys], others, options, config)
    refuse_overlapping_ages(table[keys], ages)
    doubts += missing_ages(table[keys], ages)
    columns = sum(name.startswith(count_column("")) for name in parts[0].cells.columns)
    if columns and set(options.wide) <= {*keys, *others} - {*ages}:  # bands may leave some out
        doubts += uncounted_columns(table, others, columns)
    summed = sum_by(table, keys, covariates)
    if ROUND in keys:
        notes.append("Each round is weighted by its own rows.")
    elif len(summed) < len(table):
        notes.append(f"Its {len(table):,} rows were summed to {len(summed):,}.")
    shown = PureWindowsPath(name).name
    return Population(summed, notes, [f"Population table {shown}: {doubt}" for doubt in doubts])

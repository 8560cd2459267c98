"""Summing a table that is finer than the strata, without counting anybody twice."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from seropool.common.labels import header_key, list_names
from seropool.config import Config
from seropool.config.input import PopulationConfig
from seropool.intake.census.age_ranges import first_overlap, parse_range
from seropool.intake.census.header import ROUND
from seropool.intake.problems import Unreadable, in_yaml, printable
from seropool.intake.values.vocabulary import TIME_HEADERS, TOTAL

_DATED = (
    r"(?:19|20)\d\d(?:[-/ ]?(?:[QW]\d\d?|\d\d(?:[-/]\d\d)?))?|\d\d?[-/.]\d\d?[-/.](?:19|20)\d\d"
)
_MAX_UNCOUNTED = 0.01
"""The share by which a wide table's counts may differ from its totals without a warning."""


def sum_by(table: pd.DataFrame, keys: list[str], covariates: list[str]) -> pd.DataFrame:
    """Sum the counts of rows with equal keys. Their covariate is its mean over their people."""
    if keys and not table.duplicated(keys).any():
        return table.reset_index(drop=True)
    groups = [table[key] for key in keys] or np.zeros(len(table))
    people = table["count"].groupby(groups, sort=False)
    share = (table["count"] / people.transform("sum")).fillna(1 / people.transform("size"))
    parts = table[covariates].mul(share, axis=0).assign(count=table["count"])
    summed = parts.groupby(groups, sort=False).sum().reset_index(drop=not keys)
    return summed[[*keys, "count", *covariates]]


def sums_over_time(
    labels: pd.DataFrame, others: pd.DataFrame, options: PopulationConfig, config: Config
) -> Iterator[str]:
    """Refuse to sum over a column that is headed as a time; warn if only its values look so."""
    named = config.input.columns.get(ROUND) or []
    times = {*TIME_HEADERS, *map(header_key, [named] if isinstance(named, str) else named)}
    for header, values in others.items():
        is_time = header_key(str(header)) in times
        if not is_time and not values.dropna().str.fullmatch(_DATED).all():
            continue
        if len(labels.assign(**{"\0": values}).drop_duplicates()) == _distinct(labels):
            continue
        shown, column = printable(str(header)), in_yaml(str(header))
        remedy = (
            f"Give each round its own rows: population: {{columns: {{round: {column}}}}} or choose "
            f"one for all rounds: population: {{keep: {{{column}: [VALUE]}}}}"
        )
        if is_time and options.columns.get(ROUND, ROUND) is not None:
            cause = "A stratum has rows for several of these, and their sum is no population."
            raise Unreadable(cause, remedy, column=str(header))
        yield f"It was summed over '{shown}', which looks like a time. {remedy}"


def _distinct(labels: pd.DataFrame) -> int:
    return len(labels.drop_duplicates()) if len(labels.columns) else 1


def refuse_overlapping_ages(labels: pd.DataFrame, ages: pd.DataFrame) -> None:
    """Refuse a table that has both single years and their groups, or groups of two widths."""
    for name in ages:
        written = pd.DataFrame(labels.assign(**{"\0": ages[name]})).drop_duplicates()
        groups = [written[key] for key in labels if key != name] or np.zeros(len(written))
        for together in set(written["\0"].groupby(groups).agg(frozenset)):
            if pair := first_overlap(sorted(together)):
                raise Unreadable(
                    f"The ages '{printable(pair[0])}' and '{printable(pair[1])}' overlap, so some "
                    "people would count twice.",
                    "Leave out the rows that add up others, with `population.drop`.",
                )


def missing_ages(labels: pd.DataFrame, ages: pd.DataFrame) -> Iterator[str]:
    """Warn where a band was summed from fewer ages than in other strata of its round."""
    for name in ages:
        rows = labels.assign(**{"\0": ages[name].map(parse_range)}).dropna().drop_duplicates()
        found = rows.groupby(list(labels))["\0"].transform("size")
        alike = [rows[key] for key in (name, ROUND) if key in rows]
        short = rows.loc[found < found.groupby(alike).transform("max"), list(labels)]
        if names := [printable(" / ".join(row)) for row in short.drop_duplicates().to_numpy()]:
            yield (
                f"These strata have rows for fewer ages than others do: {list_names(names)}. "
                "Check that no row is missing or misspelt."
            )


def uncounted_columns(table: pd.DataFrame, others: pd.DataFrame, columns: int) -> Iterator[str]:
    """Warn if the `columns` of a wide table do not add up to its column of totals."""
    for header in others.columns[others.columns.astype(str).str.fullmatch(TOTAL, case=False)]:
        if not others[header].str.fullmatch(r"\d+").all():
            continue
        stated = others[header].astype(float).sum() / columns
        if abs(table["count"].sum() - stated) > _MAX_UNCOUNTED * stated:
            yield (
                f"The columns that `population.wide` lists do not add up to '{printable(header)}'. "
                "Check that none is missing, and that none is itself a total."
            )

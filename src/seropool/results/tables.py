"""Reading the tables that have a row for each domain: prevalence, change, design, multilevel."""

from collections.abc import Callable, Collection, Iterable, Mapping
from pathlib import Path

import numpy as np
import pandas as pd
from pandas.api.extensions import ExtensionArray

from seropool.common.arrays import Array
from seropool.common.csv_io import joined_csv, read_csv
from seropool.common.formatting import known
from seropool.config.root import RESERVED_NAMES
from seropool.config.targets import ONLY_TARGET, TARGET
from seropool.config.threshold import THRESHOLD_COLUMNS, ThresholdConfig

COUNTS = ("specimens", "pools", "positive_pools", "tests")
STATED_FIGURES = ("estimate", "lower", "upper")
BIAS_FIGURES = ("bias_lower", "bias_upper", "robust_lower", "robust_upper")
FIGURES = (*STATED_FIGURES, *BIAS_FIGURES)
REGRESSION_LABELS = ("round", "term", "level", "reference", "link", "method", "flags")
_TEXT_COLUMNS = ("round", "previous_round", "scope", "method", "interval", "flags")
_WORDS_BESIDE_VERDICTS = (
    *(TARGET, *_TEXT_COLUMNS, "first_round", "column", "level", "reference", "direction"),
    *("verdict", "robust_verdict"),
)

RowKey = tuple[str | None, ...]
"""A row's label in each strata column, or None where it covers them all."""


def read_results(path: str | Path) -> pd.DataFrame:
    """Read a prevalence, change, design or multilevel table, with labels exactly as delivered."""
    return read_result_table(Path(path))


def read_result_table(source: Path | bytes, strata: Collection[str] | None = None) -> pd.DataFrame:
    """Read a result table from a file or from its bytes. `flags` is never missing.

    Unless `strata` names them, the strata columns are those whose names are not seropool's own.
    """

    def is_text(column: str) -> bool:
        is_stratum = column not in RESERVED_NAMES if strata is None else column in strata
        return is_stratum or column in _TEXT_COLUMNS

    table = read_csv(source, text=is_text, never_missing=["flags"])
    if "coefficient" in table and "scope" not in table:
        table = read_csv(source, text=(TARGET, *REGRESSION_LABELS), never_missing=["flags"])
    if "verdict" in table and "robust_verdict" in table:  # comparisons, trend or threshold
        labels = {*table.columns} - {*RESERVED_NAMES, *THRESHOLD_COLUMNS}
        words = (*(labels if "scope" in table else ()), *_WORDS_BESIDE_VERDICTS)
        table = read_csv(source, text=words, never_missing=["flags"])
    return table


def read_joined(paths: Iterable[Path], read: Callable[[bytes], pd.DataFrame]) -> pd.DataFrame:
    """Read the same table of one or more rounds, one below the other."""
    tables = [read(content) for content in joined_csv(paths)]
    return pd.concat([table for table in tables if len(table)] or tables, ignore_index=True)


def stack_targets(tables: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """Put the targets' tables one below the other, with a first column that names each row's."""
    if ONLY_TARGET in tables:
        return tables[ONLY_TARGET]
    named = [table.assign(**{TARGET: name}) for name, table in tables.items()]
    stacked = pd.concat([table for table in named if len(table)] or named, ignore_index=True)
    widest = max((table.columns for table in tables.values()), key=len)
    return stacked[list(dict.fromkeys([TARGET, *widest, *stacked.columns]))]


def least_count(table: pd.DataFrame) -> Array:
    """By row of a prevalence table: the fewest of its specimens, positive and negative pools."""
    specimens, pools, positives = table[["specimens", "pools", "positive_pools"]].to_numpy().T
    return np.minimum.reduce([specimens, positives, pools - positives])


def direction_verdicts(
    lower: Array, upper: Array, up: str = "higher", down: str = "lower"
) -> ExtensionArray:
    """Say which side of zero each interval lies on."""
    words = np.select([lower > 0, upper < 0], [up, down], "unclear").astype(object)
    words[np.isnan(lower + upper)] = None
    return pd.array(words, "str")


def threshold_verdicts(limit: Array, threshold: ThresholdConfig) -> ExtensionArray:
    """Say whether each confidence limit lies on the wanted side of the threshold."""
    met = threshold.sign * (threshold.value - limit) > 0
    words = np.where(met, "met", "not_met").astype(object)
    words[np.isnan(limit)] = None
    return pd.array(words, "str")


def row_keys(table: pd.DataFrame, strata: list[str]) -> list[RowKey]:
    """List each row's key, which matches it across tables and rounds."""
    columns = [[label if known(label) else None for label in table[n].tolist()] for n in strata]
    return list(zip(*columns, strict=True)) if strata else [()] * len(table)

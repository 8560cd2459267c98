"""The canonical table: what every lab file becomes, whatever its layout."""

from dataclasses import dataclass, field
from functools import cache
from typing import Any, Literal

import pandas as pd
import pyarrow as pa

from seropool.intake.problems import Problem

Layout = Literal["tests", "specimens", "counts"]

ONLY_ROUND = "all"
"""The round of a file that has no column for it."""
UNKNOWN_ROUND = ""

RESULTS = ("negative", "positive", "unusable", "pending")
"""`pending` is an unusable result that a final one is expected to replace."""
RESULT = pd.CategoricalDtype(list(RESULTS))
ID = pd.ArrowDtype(pa.string())

# Why a row that was read is not among a delivery's rows.
NOT_KEPT = "not kept"
SIZE_ZERO = "size 0"
TOTALS_ROW = "totals row"
REPEATED_HEADER = "repeated header"
INVALID = "invalid"


def stratum_column(position: int) -> str:
    """Name the canonical column of the stratum at this position in `config.strata`."""
    return f"stratum_{position}"


def column_types(strata: int) -> dict[str, Any]:
    """Every column is always present. What a file does not give is missing, never ""."""
    return {
        "line": "int32",
        # Round and strata are missing only in a follow-up test, which inherits them.
        # Labels are trimmed, and otherwise spelled as in the file.
        "round": "category",
        "lab": "category",
        **{stratum_column(position): "category" for position in range(strata)},
        "assay": "category",  # a key of `config.assays`, or "" if it has none; never missing
        "cluster": "category",
        "weight": "float64",
        "date": "datetime64[s]",  # also missing where it could not be read and is not needed
        "pool_id": ID,
        "parent_id": ID,  # tests
        "specimen_id": ID,  # specimens
        "pool_size": "Int32",  # at least 1; among specimens, only if the file states it
        "result": RESULT,  # tests; among specimens their own retest, missing if none
        "pool_result": RESULT,  # specimens
        "positive_retests": "Int32",  # tests; both given or both missing, and `retests` ≥ 1
        "retests": "Int32",
        "pools": "Int32",  # counts; at least 1
        "positive_pools": "Int32",
        "corrected": "bool",  # the row's `status` says that it corrects an earlier one
    }


@cache
def no_rows(strata: int) -> pd.DataFrame:
    """Shared between callers: do not change it in place."""
    return pd.DataFrame({name: pd.Series(dtype=t) for name, t in column_types(strata).items()})


@dataclass(frozen=True)
class Delivery:
    """One file, read and checked row by row. `rows_read` = `len(rows)` + all of `excluded`."""

    name: str
    layout: Layout | None
    """None if the file as a whole cannot be read; then it has problems and no rows."""
    rows: pd.DataFrame
    """The valid rows, in the file's order. Unusable results are among them."""
    rejected: pd.DataFrame
    """The invalid rows, in the same columns, with whatever could not be read missing.

    Their ids let cross-row checks tell a retest of an invalid pool from a retest of none.
    """
    rows_read: int = 0
    """Rows below the header that are not empty."""
    excluded: dict[str, dict[str, int]] = field(default_factory=dict)
    """{reason: {round: rows}}, with the rejected rows under INVALID."""
    problems: list[Problem] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    """Valid, but likely to be a mistake that changes the figures."""
    notes: list[str] = field(default_factory=list)
    """How the file was understood, where that might surprise. They do not name the file."""
    headers: dict[str, str] = field(default_factory=dict)
    """Our name for each column that was read (a stratum's as in the config): the file's header."""
    unread_headers: list[str] = field(default_factory=list)

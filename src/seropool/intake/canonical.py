"""What every lab file becomes: a `Delivery`. `schema.py` declares the columns of its rows."""

from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import pandas as pd

from seropool.intake.problems import Problem

Layout = Literal["tests", "specimens", "counts"]

ONLY_ROUND = "all"
"""The round of a file that has no column for it."""
UNKNOWN_ROUND = ""
COVARIATE = "covariate_"

RESULTS = ("negative", "positive", "unusable", "pending")
"""`pending` is an unusable result that a final one is expected to replace."""

# Why a row that was read is not among a delivery's rows.
NOT_KEPT = "not kept"
NO_COLUMN = "no column for this target"
DROPPED = "dropped"
CANCELLED = "cancelled"
SIZE_ZERO = "size 0"
WEIGHT_ZERO = "weight 0"
NO_BAND = "no number for its band"
UNMATCHED = "no match in the joined files"
UNUSABLE = "unusable result"
TOTALS_ROW = "totals row"
REPEATED_HEADER = "repeated header"
INVALID = "invalid"


def stratum_column(position: int) -> str:
    """Name the canonical column of the stratum at this position in `config.all_strata`."""
    return f"stratum_{position}"


def covariate_column(position: int) -> str:
    """Name the canonical column of the term at this position in `config.covariates`."""
    return f"{COVARIATE}{position}"


class CancelledTest(NamedTuple):
    """The id of a row that its status leaves out. Round and lab are empty if it has none."""

    round: str
    lab: str
    column: str
    id: str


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
    cancelled: list[CancelledTest] = field(default_factory=list)
    problems: list[Problem] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    """Valid, but likely to be a mistake that changes the figures."""
    notes: list[str] = field(default_factory=list)
    """How the file was understood, where that might surprise. They do not name the file."""
    headers: dict[str, str] = field(default_factory=dict)
    """Our name for each column that was read (a stratum's as in the config): the file's header."""
    unread_headers: list[str] = field(default_factory=list)
    sheets: dict[str, int] = field(default_factory=dict)
    """If several sheets were read, what was added to each one's lines so that none recurs."""
    matched: dict[str, dict[str, list[str]]] = field(default_factory=dict)
    """{joined file: {round: packed sets of its rows that have a result here}}."""
    unmatched: list[str] = field(default_factory=list)
    """Packed sets of hashes, of the keys of the rows that are left out as UNMATCHED."""

"""The pattern table, `patterns.parquet`: all that the statistics see of a round."""

from collections.abc import Sequence
from typing import Any

import pandas as pd
import pyarrow as pa
from pandera.pandas import DataFrameModel, Field, dataframe_check

from seropool.common.contracts import BrokenContract, enforce
from seropool.results.people import PEOPLE

_WEIGHT_SUMS = ("weight", "weight_squares", "weight_spread")


def _column(kind: pa.DataType, description: str, **checks: Any) -> Any:
    return Field(dtype_kwargs={"pyarrow_dtype": kind}, description=description, **checks)


class PatternTable(DataFrameModel):
    """One row for each distinct tree of tests in a stratum and cluster."""

    stratum: pd.ArrowDtype = _column(
        pa.string(),
        "A JSON array of labels; null for a pool that mixes strata.",
        nullable=True,
        str_startswith="[",
    )
    cluster: pd.ArrowDtype = _column(pa.string(), "The cluster's label, or null.", nullable=True)
    tree: pd.ArrowDtype = _column(
        pa.string(), "A JSON node: [size, assay, result, children, members].", str_startswith="["
    )
    pools: pd.ArrowDtype = _column(pa.int64(), "First-stage pools with this pattern.", ge=1)
    weight: pd.ArrowDtype = _column(
        pa.float64(), "The sum of their sampling weights, or null.", nullable=True, gt=0
    )
    weight_squares: pd.ArrowDtype = _column(
        pa.float64(), "The sum of the weights' squares, or null.", nullable=True, ge=0
    )
    sampling_stratum: pd.ArrowDtype = _column(
        pa.string(), "A JSON array of labels, or null.", nullable=True, str_startswith="["
    )
    population_clusters: pd.ArrowDtype = _column(
        pa.float64(), "The clusters in that stratum's population, or null.", nullable=True, gt=0
    )
    weight_spread: pd.ArrowDtype = _column(
        pa.float64(),
        "Members' squared deviations from the mean weight in their pool and stratum, or null.",
        nullable=True,
        ge=0,
    )
    member_weights: pd.ArrowDtype = _column(
        pa.string(),
        "JSON: [labels, node, total] for each kind of member; null if the kinds weigh the same.",
        nullable=True,
        str_startswith="[[",
    )

    class Config:
        strict = True
        ordered = True

    @dataframe_check
    @classmethod
    def all_or_none_are_weighted(cls, patterns: pd.DataFrame) -> bool:
        weighted = {patterns[name].count() for name in _WEIGHT_SUMS}
        return weighted in ({0}, {len(patterns)})


SCHEMA = pa.schema(
    {
        name: column.dtype.type.pyarrow_dtype
        for name, column in PatternTable.to_schema().columns.items()
    }
)
"""The same columns, for Arrow and Parquet."""

STORED = pa.schema([*SCHEMA, *PEOPLE])
"""The columns of the store's exports, and of a survey in memory."""


def validate_patterns(rounds: Sequence[tuple[str, pa.Table]]) -> None:
    """Raise BrokenContract unless each (label, table) fits PatternTable.

    A check costs more than a small round's rows do, so tables of one kind are checked as one.
    """
    kinds: dict[tuple[object, ...], list[tuple[str, pa.Table]]] = {}
    for label, table in rounds:
        unweighted = "weight" in table.column_names and table["weight"].null_count > 0
        kinds.setdefault((*table.schema, unweighted), []).append((label, table))
    for alike in kinds.values():
        try:
            _enforce(pa.concat_tables(table for _, table in alike), "A pattern table")
        except BrokenContract:
            for label, table in alike:
                _enforce(table, f"The pattern table of round '{label}'")
            raise


def _enforce(patterns: pa.Table, subject: str) -> None:
    enforce(PatternTable.to_schema(), patterns.to_pandas(types_mapper=pd.ArrowDtype), subject)

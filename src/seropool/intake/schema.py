"""The canonical table of each layout, as pandera models. Every delivery's rows are held to them.

A row that a lab got wrong has been rejected before this, with its line and a remedy (see
`values/`). So a table that fails here shows a bug in intake.

A column marked `| None` is one that a file need not give. After validation, `assemble` adds every
absent column of every layout, so that later stages meet one set of columns. What a file does not
give is missing, never "".
"""

from collections.abc import Hashable
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from pandera.pandas import Column, DataFrameModel, DataFrameSchema, Field, dataframe_check

from seropool.common.contracts import enforce
from seropool.intake.canonical import RESULTS, Layout, stratum_column
from seropool.intake.formats import limits

_ANY_STRATUM = r"^stratum_\d+$"
_ANY_COVARIATE = r"^covariate_\d+$"


def _label(description: str, **more: Any) -> Any:
    """Labels are trimmed, and otherwise spelled as in the file."""
    return Field(nullable=True, description=description, **more)


def _id(description: str, nullable: bool = True) -> Any:
    kind = {"pyarrow_dtype": pa.string()}
    return Field(dtype_kwargs=kind, nullable=nullable, description=description)


def _result(description: str, nullable: bool = False) -> Any:
    return Field(dtype_kwargs={"categories": RESULTS}, nullable=nullable, description=description)


def _count(low: int, high: int, description: str, nullable: bool = False) -> Any:
    ends = {"min_value": low, "max_value": high}
    return Field(in_range=ends, nullable=nullable, description=description)


def _never_above(rows: pd.DataFrame, part: str, whole: str) -> bool:
    return part not in rows or whole not in rows or not (rows[part].array > rows[whole].array).any()


class CanonicalRows(DataFrameModel):
    """The columns that every layout has."""

    line: np.int32 = Field(description="The row's line in its file, or position in its frame.")
    round: pd.CategoricalDtype = _label("Missing only in a retest, which inherits it.")
    lab: pd.CategoricalDtype | None = _label("The lab that made the test.")
    stratum: pd.CategoricalDtype | None = _label(
        "One column for each of `config.all_strata`. A retest may leave it to its pool.",
        alias=_ANY_STRATUM,
        regex=True,
    )
    covariate: pd.ArrowDtype | None = Field(
        dtype_kwargs={"pyarrow_dtype": pa.string()},
        nullable=True,
        description="One for each of `config.covariates` that is given. Numbers have a point.",
        alias=_ANY_COVARIATE,
        regex=True,
    )
    assay: pd.CategoricalDtype = Field(description='A key of `config.assays`; "" if it has none.')
    cluster: pd.CategoricalDtype | None = _label("The primary sampling unit.")
    weight: np.float64 | None = Field(
        gt=0, le=limits.WEIGHT_OR_POPULATION, nullable=True, description="The sampling weight."
    )
    population_clusters: np.float64 | None = Field(
        gt=0, nullable=True, description="The clusters in its sampling stratum's population."
    )
    date: pd.Timestamp | None = Field(
        nullable=True, description="Also missing where it could not be read and is not needed."
    )
    corrected: bool = Field(description="The row's `status` says that it corrects an earlier one.")

    @dataframe_check
    @classmethod
    def only_retests_lack_a_round(cls, rows: pd.DataFrame) -> bool:
        lacking = rows["round"].array.isna()
        if "parent_id" in rows and lacking.any():
            lacking &= rows["parent_id"].array.isna()
        return not lacking.any()


class TestsLayout(CanonicalRows):
    """One test a row: of a pool, or of one specimen."""

    pool_id: pd.ArrowDtype | None = _id("The id of what was tested.")
    parent_id: pd.ArrowDtype | None = _id("For a retest, the id of its pool.")
    pool_size: pd.Int32Dtype = _count(1, limits.POOL_SIZE, "Specimens in the pool.")
    result: pd.CategoricalDtype = _result("The test's result.")
    positive_retests: pd.Int32Dtype | None = _count(
        0, limits.POOL_SIZE, "How many of `retests` were positive.", nullable=True
    )
    retests: pd.Int32Dtype | None = _count(
        1, limits.POOL_SIZE, "Members that were retested alone, and have no row.", nullable=True
    )

    @dataframe_check
    @classmethod
    def retest_counts_come_together(cls, rows: pd.DataFrame) -> bool:
        if "retests" not in rows or "positive_retests" not in rows:
            return "retests" not in rows and "positive_retests" not in rows
        return np.array_equal(rows["retests"].isna(), rows["positive_retests"].isna())

    @dataframe_check
    @classmethod
    def retests_fit_in_the_pool(cls, rows: pd.DataFrame) -> bool:
        return _never_above(rows, "positive_retests", "retests") and _never_above(
            rows, "retests", "pool_size"
        )


class SpecimensLayout(CanonicalRows):
    """One specimen a row, with the result of its pool."""

    pool_id: pd.ArrowDtype = _id("The specimen's pool.", nullable=False)
    specimen_id: pd.ArrowDtype | None = _id("The specimen's own id.")
    pool_size: pd.Int32Dtype | None = _count(
        1, limits.POOL_SIZE, "The pool's size, if the file states it.", nullable=True
    )
    result: pd.CategoricalDtype | None = _result("Its own retest; missing if none.", nullable=True)
    pool_result: pd.CategoricalDtype = _result("The pool's result.")


class CountsLayout(CanonicalRows):
    """Many pools of one size a row."""

    pool_size: pd.Int32Dtype = _count(1, limits.POOL_SIZE, "Specimens in each pool.")
    pools: pd.Int32Dtype = _count(1, limits.POOLS_IN_A_ROW, "Pools that were tested.")
    positive_pools: pd.Int32Dtype = _count(0, limits.POOLS_IN_A_ROW, "Those that were positive.")
    larger_pools: pd.Int32Dtype | None = _count(
        1, limits.POOLS_IN_A_ROW, "Those with one specimen more than `pool_size`.", nullable=True
    )

    @dataframe_check
    @classmethod
    def positive_pools_are_among_the_pools(cls, rows: pd.DataFrame) -> bool:
        return _never_above(rows, "positive_pools", "pools")


MODELS: dict[Layout, type[CanonicalRows]] = {
    "tests": TestsLayout,
    "specimens": SpecimensLayout,
    "counts": CountsLayout,
}


_TYPES_THAT_PASSED: set[tuple[Layout, tuple[tuple[Hashable, str], ...]]] = set()


def validate_rows(rows: pd.DataFrame, layout: Layout, file: str) -> None:
    """Raise BrokenContract unless a file's valid rows fit the model of its layout.

    pandera's cost for each column outweighs the reading of a small table. So once a set of columns
    and types has passed, later tables with that set are checked only where values can be wrong.
    """
    types = layout, tuple((name, kind.name) for name, kind in rows.dtypes.items())
    schema = _value_schema(layout) if types in _TYPES_THAT_PASSED else _schema(layout)
    enforce(schema, rows, f"The table read from {file}")
    _TYPES_THAT_PASSED.add(types)


@cache
def _schema(layout: Layout) -> DataFrameSchema:
    return MODELS[layout].to_schema()


@cache
def _value_schema(layout: Layout) -> DataFrameSchema:
    """The model without the columns in which any value of the right type will do."""

    def constrains_values(column: Column) -> bool:
        kind = column.dtype.type
        can_be_missing = not (isinstance(kind, np.dtype) and kind.kind in "ib")
        has_categories = getattr(kind, "categories", None) is not None
        return bool(column.checks) or has_categories or (can_be_missing and not column.nullable)

    schema = _schema(layout)
    free = [name for name, column in schema.columns.items() if not constrains_values(column)]
    return schema.remove_columns(free)


@cache
def column_types(strata: int) -> dict[str, Any]:
    """List the columns of all layouts, with the pandas types that their models give them."""
    types: dict[str, Any] = {}
    for layout in MODELS:
        for name, column in _schema(layout).columns.items():
            names = map(stratum_column, range(strata)) if name == _ANY_STRATUM else [name]
            types |= dict.fromkeys(names, column.dtype.type)
    del types[_ANY_COVARIATE]  # these are there only if given
    return types


@cache
def no_rows(strata: int) -> pd.DataFrame:
    """Make the empty table. It is shared between callers: do not change it in place."""
    return pd.DataFrame({name: pd.Series(dtype=t) for name, t in column_types(strata).items()})

"""The pandera models of the canonical table."""

import numpy as np
import pandas as pd
import pytest
from pandera.config import config_context

from seropool.common.contracts import BrokenContract
from seropool.intake.schema import MODELS, validate_rows
from seropool.intake.table.layouts import IN_ANY_LAYOUT, OPTIONAL, REQUIRED

FILES = {
    "tests": "round,site,pool_id,pool_size,result,positive_retests,weight\n1,A,p,5,pos,2,1.5\n",
    "specimens": "site,pool_id,pool_result\nA,p,neg\n",
    "counts": "site,pool_size,pools,positive_pools\nA,5,10,2\n",
}
WRONG_VALUES = [
    ("tests", "pool_size", 0, "pool_size"),
    ("tests", "pool_size", None, "pool_size"),
    ("tests", "result", None, "result"),
    ("tests", "weight", 0.0, "weight"),
    ("tests", "assay", None, "assay"),
    ("tests", "round", None, "only_retests_lack_a_round"),
    ("tests", "retests", None, "retest_counts_come_together"),
    ("tests", "retests", 6, "retests_fit_in_the_pool"),
    ("tests", "retests", 1, "retests_fit_in_the_pool"),
    ("specimens", "pool_id", None, "pool_id"),
    ("specimens", "pool_result", None, "pool_result"),
    ("counts", "pools", 0, "pools"),
    ("counts", "positive_pools", 11, "positive_pools_are_among_the_pools"),
]


@pytest.mark.parametrize(("layout", "column", "value", "named"), WRONG_VALUES)
def test_a_wrong_value_is_refused(read, layout, column, value, named):
    rows = read(FILES[layout], strata=["site"]).rows.copy()
    validate_rows(rows, layout, "lab.csv")
    rows[column] = pd.Series([value], dtype=rows[column].dtype)
    with pytest.raises(BrokenContract, match=f"lab.csv .*{named}"):
        validate_rows(rows, layout, "lab.csv")


@pytest.mark.parametrize(
    "change",
    [
        lambda rows: rows.drop(columns="result"),
        lambda rows: rows.astype({"pool_size": float}),
        lambda rows: rows.astype({"stratum_0": str}),
        lambda rows: rows.assign(result=pd.Categorical(["maybe"])),
    ],
)
def test_a_missing_column_or_wrong_type_is_refused_even_with_pandera_off(read, change):
    rows = read(FILES["tests"], strata=["site"]).rows
    validate_rows(rows, "tests", "lab.csv")
    rows = change(rows)
    with config_context(validation_enabled=False), pytest.raises(BrokenContract):
        validate_rows(rows, "tests", "lab.csv")


@pytest.mark.parametrize("layout", ["tests", "counts"])
def test_reading_a_file_holds_it_to_the_model(read, monkeypatch, layout):
    monkeypatch.setattr(
        "seropool.intake.values.observations._whole", lambda x: np.zeros(len(x), np.int32)
    )
    with pytest.raises(BrokenContract, match=MODELS[layout].__name__):
        read(FILES[layout])


@pytest.mark.parametrize("layout", MODELS)
def test_every_column_that_is_looked_for_is_declared_and_described(layout):
    columns = MODELS[layout].to_schema().columns
    assert {*REQUIRED[layout], *OPTIONAL[layout], *IN_ANY_LAYOUT} - {"status"} <= columns.keys()
    assert all(columns[name].required for name in REQUIRED[layout])
    assert all(column.description for column in columns.values())

"""Frames from the Python API, whose cells are not text."""

from decimal import Decimal

import numpy as np
import pandas as pd
import pytest

from seropool.config import parse_config
from seropool.intake.delivery import read_frame
from seropool.intake.schema import column_types

CONFIG = parse_config({"strata": ["region"]})
FRAME = pd.DataFrame(
    {
        "region": [1, 1, 20],
        "pool_id": [7, 8, 9],
        "parent_id": [np.nan, 7, np.nan],
        "pool_size": [5.0, 1.0, 1000.0],
        "result": [True, False, False],
        "weight": [1.234, 1.234, 1e-7],
        "date": pd.to_datetime(["2024-01-02 00:00", "2024-01-03 10:30", None]),
        "other": [[1], {"a": 2}, None],
    },
    index=[5, 5, 3],
)
FORMS = {
    "as is": lambda f: f,
    "nullable": lambda f: f.convert_dtypes(),
    "arrow": lambda f: f.drop(columns="other").convert_dtypes(dtype_backend="pyarrow"),
    "objects": lambda f: f.astype(object),
    "categoricals": lambda f: f.drop(columns="other").astype("category"),
    "text": lambda f: f.astype("str"),
    "decimals": lambda f: f.assign(pool_size=[Decimal("5.0"), Decimal(1), Decimal("1.000E3")]),
    "indexed": lambda f: f.set_index(["region", "pool_id"]),
    "sliced": lambda f: pd.concat([f, f]).astype("str").iloc[3:],
}


@pytest.mark.parametrize("form", FORMS)
def test_any_dtype_gives_the_same_rows(form):
    delivery = read_frame(FORMS[form](FRAME), CONFIG)
    rows = delivery.rows
    assert delivery.problems == []
    assert all(str(rows[name].dtype) == str(kind) for name, kind in column_types(1).items())
    assert rows["stratum_0"].tolist() == ["1", "1", "20"]
    assert rows["parent_id"].fillna("").tolist() == ["", "7", ""]
    assert rows["pool_size"].tolist() == [5, 1, 1000]
    assert rows["result"].tolist() == ["positive", "negative", "negative"]
    assert rows["weight"].tolist() == [1.234, 1.234, 1e-7]
    assert rows["date"].dt.day.fillna(0).tolist() == [2, 3, 0]


def test_problems_name_rows_by_position():
    frame = FRAME.assign(pool_size=[2.5, 1, np.inf], result=[1, np.nan, 0])
    said = [str(problem) for problem in read_frame(frame, CONFIG).problems]
    assert said[0].startswith("frame, row 0, column 'pool_size', value '2.5': A pool size must")
    assert said[1].startswith("frame, row 1, column 'result': The result is empty.")
    assert said[2].startswith("frame, row 2, column 'pool_size', value 'inf': This is not a number")


def test_frames_without_rows_or_columns():
    assert read_frame(FRAME[:0], CONFIG).problems == []
    assert "no column for pool_size" in str(read_frame(pd.DataFrame(), CONFIG).problems[0])

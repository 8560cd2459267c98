import pandas as pd
import pytest

from seropool import read_results
from seropool.common.csv_io import write_csv
from seropool.results.tables import read_result_table, row_keys


@pytest.fixture
def path(tmp_path):
    table = {
        "round": "01",
        "scope": ["overall", "stratum", "stratum"],
        "site": [None, "007", "1.50"],
        "estimate": [0.2, 0.1, 0.3],
        "flags": ["", None, "one_pool"],
    }
    write_csv(pd.DataFrame(table), tmp_path / "prevalence.csv")
    return tmp_path / "prevalence.csv"


def test_labels_stay_text_whether_or_not_the_strata_are_named(path):
    table = read_results(str(path))
    pd.testing.assert_frame_equal(table, read_result_table(path.read_bytes(), ["site"]))
    assert row_keys(table, ["round", "site"]) == [("01", None), ("01", "007"), ("01", "1.50")]
    assert table["estimate"].tolist() == [0.2, 0.1, 0.3]
    assert table["flags"].tolist() == ["", "", "one_pool"]


def test_with_the_strata_named_an_unknown_column_may_hold_numbers(path):
    assert read_result_table(path, [])["site"].tolist()[1:] == [7, 1.5]

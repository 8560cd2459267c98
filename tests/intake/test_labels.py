"""Labels made of several columns, weeks, bands, weights of 0, and cut-offs."""

from datetime import date, timedelta

import pandas as pd
import pytest

from seropool.config import parse_config
from seropool.errors import ConfigError

SINGLY = {"constants": {"pool_size": 1}}
WEEKS = "year,week,pool_size,result\n" + "".join(
    f"{year},{week},20,{int(pool < positive)}\n"
    for year, week, positive in [(2024, 31, 4), (2024, 9, 3), (2023, 31, 1), (2023, 9, 0)]
    for pool in range(6)
)
BY_WEEK = {"columns": {"round": ["year", "week"]}}
AGES = "age,result\n4,0\n9,1\n12,0\n7,0\nNA,1\n33,1\n51,0\n28,1\n40,0\n"


def test_a_round_of_year_and_week(estimate, read):
    table = estimate(WEEKS, input=BY_WEEK)
    assert table["round"].tolist() == ["2023-9", "2023-31", "2024-9", "2024-31"]
    assert table["estimate"].tolist() == pytest.approx([0, 0.00835, 0.03064, 0.04695], abs=1e-5)
    assert "{round: [year, week]}" in " ".join(read(WEEKS, columns={"round": "week"}).notes)


@pytest.mark.parametrize(
    ("settings", "rounds"),
    [
        ({"keep": {"round": "2023-31"}}, {"2023-31"}),
        ({"keep": {"year": 2023}, "recode": {"week": {9: 10}}}, {"2023-10", "2023-31"}),
        ({"drop": {"round": "*-9"}, "recode": {"round": {"2024-31": "end"}}}, {"2023-31", "end"}),
    ],
)
def test_filters_take_the_parts_or_the_whole(column, settings, rounds):
    assert set(column("round", WEEKS, **BY_WEEK, **settings)) == rounds


def test_clusters_ids_and_dates_of_several_columns(column, refusal):
    content = "a,b,y,m,d,pool_size,result\nN,1,2024,2,1,5,0\nS,1,2024,12,3,5,1\n"
    for name in ("cluster", "pool_id"):
        assert column(name, content, columns={name: ["a", "b"]}) == ["N-1", "S-1"]
    dated = {"columns": {"date": ["y", "m", "d"]}, "round_from_date": "month"}
    assert column("round", content, **dated) == ["2024-02", "2024-12"]
    assert "no column 'z'" in refusal(content, columns={"cluster": ["a", "z"]})
    with pytest.raises(ConfigError, match="one header"):
        parse_config({"input": {"columns": {"result": ["a", "b"]}}})


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ("2024,,5,0", "has no round"),
        ("2024,NA,5,0\n2024,1,5,0", "has no round"),
        ("1-2,3,5,0\n1,2-3,5,0", "give this same round"),
    ],
)
def test_parts_that_give_no_label_of_their_own(refusal, rows, cause):
    assert cause in refusal(f"year,week,pool_size,result\n{rows}\n", **BY_WEEK)


def mmwr_weeks(column, days):
    content = "date,result\n" + "".join(f"{day},0\n" for day in days)
    return column("round", content, round_from_date="mmwr_week", **SINGLY)


def test_mmwr_weeks_start_on_sunday_and_sort_in_time(column):
    days = ["2026-01-03", "2026-01-04", "2026-07-12", "2026-07-18", "2026-07-19"]
    assert mmwr_weeks(column, days) == ["2025-W53", "2026-W01", "2026-W28", "2026-W28", "2026-W29"]
    weeks = mmwr_weeks(column, [date(2019, 1, 1) + timedelta(day) for day in range(0, 2000, 3)])
    assert weeks == sorted(weeks)


def test_mmwr_weeks_are_those_of_the_epiweeks_package(column, real):
    table = pd.read_csv(real.parent / "reference" / "peers" / "epiweeks.csv")
    expected = [f"{row.mmwr_year}-W{row.mmwr_week:02}" for row in table.itertuples()]
    assert mmwr_weeks(column, table["date"]) == expected


def test_rows_of_rounds_that_keep_nothing_are_counted(estimate, caplog):
    estimate(WEEKS, input={"columns": {"round": "year"}, "keep": {"year": 2024, "week": 31}})
    assert "Rows left out: 18 not kept." in caplog.text


def test_a_missing_age(estimate, refusal):
    def banded(**more):
        return SINGLY | {"bands": {"group": {"column": "age", "edges": [0, 18], **more}}}

    assert "`missing: drop`" in refusal(AGES, strata=["group"], **banded())
    dropped = estimate(AGES, input=banded(missing="drop"), strata=["group"])
    assert dropped["estimate"].tolist() == pytest.approx([3 / 8, 1 / 4, 2 / 4])
    labelled = estimate(AGES, input=banded(missing="unknown"), strata=["group"])
    assert labelled["estimate"][0] == pytest.approx(4 / 9)
    assert labelled["group"].iloc[-1] == "unknown"


def test_weights_of_0_are_left_out_and_counted(estimate, caplog):
    rows = ["9,1", *["9,0"] * 7, "0,0", "0.0,NA", *["1,1", "1,0"] * 5]
    table = estimate("weight,result\n" + "\n".join(rows) + "\n", input=SINGLY)
    assert table["estimate"][0] == pytest.approx(14 / 82)
    assert "2 weight 0" in caplog.text


def test_a_weight_of_0_never_makes_a_pool_smaller(read):
    delivery = read("pool_id,pool_result,weight\nA,1,0\nA,1,0\nB,1,0\nB,1,2\n")
    assert delivery.excluded["weight 0"] == {"all": 2}
    assert [problem.line for problem in delivery.problems] == [4]


def test_a_cutoff_for_each_column(column, refusal):
    content = "pool_id,pool_ct,own_ct\n1,37.6,35.4\n1,37.6,38\n2,Negative,\n"
    settings = {
        "columns": {"pool_result": "pool_ct", "result": "own_ct"},
        "cutoffs": {"pool_result": {"positive": "< 45"}, "own_ct": {"positive": "<= 37"}},
    }
    assert column("pool_result", content, **settings) == ["positive", "positive", "negative"]
    assert column("result", content, **settings) == ["positive", "negative", None]
    misspelt = settings | {"cutoffs": {"resutl": {"positive": "< 1"}}}
    assert "names 'resutl'" in refusal(content, **misspelt)


def test_a_cutoff_for_each_assay(column):
    content = "assay,result\nPCR,30\nelisa,30\npcr,0.5\nelisa,0\nrapid,1\n"
    cutoffs = {"pcr": {"positive": "< 20"}, "elisa": {"positive": ">= 1.1"}}
    found = column("result", content, assays=["pcr", "elisa", "rapid"], cutoffs=cutoffs, **SINGLY)
    assert found == ["negative", "positive", "positive", "negative", "positive"]

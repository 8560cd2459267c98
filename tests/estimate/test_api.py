"""`seropool estimate` and the functions behind it, from frames and files."""

import json
import subprocess
import sys

import pandas as pd
import pytest

import seropool
from seropool.errors import ConfigError, DataError

COUNTS = pd.DataFrame(
    {
        "round": [2, 2, 10, 10],
        "site": ["007", "NA", "007", "NA"],
        "pool_size": 7,
        "pools": 24,
        "positive_pools": [3, 0, 6, 2],
    }
)
COLUMNS = ["specimens", "pools", "positive_pools", "tests", "estimate", "lower", "upper"]


@pytest.fixture
def estimate(tmp_path):
    COUNTS.to_csv(tmp_path / "counts.csv", index=False)

    def run(*arguments):
        command = [sys.executable, "-m", "seropool", "estimate", "counts.csv", *arguments]
        return subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)

    return run


def test_the_table_has_the_promised_columns_and_rows(caplog):
    table = seropool.estimate_prevalence(COUNTS, by="site")
    design = ["crude", "crude_weighted", "standard_error", "design_effect", "degrees_of_freedom"]
    assert list(table) == [
        "round",
        "scope",
        "site",
        *COLUMNS,
        "method",
        "interval",
        *design,
        "effective_degrees_of_freedom",
        "flags",
    ]
    assert table["round"].tolist() == ["2"] * 3 + ["10"] * 3
    assert table["site"].tolist()[1:3] == ["007", "NA"]
    assert table["estimate"][1] == pytest.approx(0.018544223367176017)  # PooledInfRate's
    assert "Assuming a perfect test" in caplog.text


def test_bias_columns_come_with_a_bias_section():
    config = {"assays": {"pcr": {"sensitivity": 0.9, "specificity": 0.99}}, "bias": {}}
    assert "robust_upper" in seropool.estimate_prevalence(COUNTS, config)


def test_a_population_frame_weights_the_strata(tmp_path):
    COUNTS.to_csv(tmp_path / "counts.csv", index=False)
    population = pd.DataFrame({"site": ["007", "NA"], "count": [1, 3]})
    for data in (COUNTS, tmp_path / "counts.csv"):
        estimates = seropool.estimate_prevalence(data, by=["site"], population=population)[
            "estimate"
        ]
        assert estimates[0] == pytest.approx(estimates[1] / 4)


def test_by_replaces_the_configured_strata_and_their_mappings():
    config = {"strata": ["place"], "input": {"columns": {"place": "site"}}}
    assert len(seropool.estimate_prevalence(COUNTS, config)) == 6
    assert len(seropool.estimate_prevalence(COUNTS, config, by=[])) == 2


def test_mistakes_are_explained():
    with pytest.raises(TypeError, match="sensitivity"):
        seropool.estimate_prevalence(COUNTS, se=0.9)
    with pytest.raises(ConfigError, match="not an accuracy"):
        seropool.estimate_prevalence(COUNTS, sensitivity=95, specificity=99)
    with pytest.raises(DataError, match="two rounds"):
        seropool.estimate_change(COUNTS[:2])


def test_the_command_prints_data_on_stdout_and_notes_on_stderr(estimate):
    done = estimate("--by", "site", "--format", "json")
    rows = json.loads(done.stdout)
    assert rows[0]["site"] is None and rows[2]["flags"] == "no_positives"
    assert "Assuming a perfect test" in done.stderr


@pytest.mark.parametrize(
    ("show", "column"),
    [("change", "change"), ("scenarios", "individual_bias"), ("assay", "tipping_specificity")],
)
def test_the_command_shows_the_rest_of_the_analysis(estimate, show, column):
    done = estimate("--se", "0.9", "--sp", "396/400", "--show", show)
    assert done.returncode == 0
    assert column in done.stdout.split("\n")[0].split() and "%" in done.stdout


def test_a_wrong_choice_gets_a_message_and_no_traceback(estimate):
    done = estimate("--method", "bayes")
    assert (done.returncode, done.stdout) == (2, "")
    assert "'firth'" in done.stderr and "Traceback" not in done.stderr


def test_unsampled_strata_are_mentioned(caplog):
    population = pd.DataFrame({"site": ["007", "NA", "far"], "count": [1, 1, 8]})
    seropool.estimate_prevalence(COUNTS, by="site", population=population)
    assert "80% of the population" in caplog.text


def test_serious_warnings_reach_the_api_and_the_terminal(caplog, estimate):
    seropool.estimate_prevalence(pd.DataFrame({"pool_size": [5] * 20, "result": 1}))
    assert "Warning, round all: Every pool was positive" in caplog.text
    done = estimate("--se", "0.9", "--sp", "0.7")
    assert "False positives alone" in done.stderr and "False positives" not in done.stdout


def test_retests_that_name_no_pool_draw_a_warning(caplog):
    pools = pd.DataFrame({"pool_size": [5] * 20, "result": [1, 1] + [0] * 18})
    seropool.estimate_prevalence(pools)
    assert "parent_id" not in caplog.text
    retests = pd.DataFrame({"pool_size": 1, "result": [1, 0, 0, 0, 0] * 2})
    seropool.estimate_prevalence(pd.concat([pools, retests]))
    assert "parent_id" in caplog.text


@pytest.mark.parametrize(
    ("labels", "dates", "listed", "doubt"),
    [
        (["wave 2", "Wave 10"], None, [], None),
        (["11/2025", "01/2026"], None, [], None),
        (["Q4 2025", "Q1 2026"], None, [], None),
        (["Spring 2026", "Autumn 2026"], ["2026-04-01", "2026-10-01"], [], None),
        (["20/01/2026", "03/02/2026"], ["2026-01-20", "2026-02-03"], [], None),
        (["midline", "endline"], None, ["Midline", "endline"], None),
        (["midline", "endline"], None, ["midline"], "lacks endline"),
        (["Apr", "Feb"], None, [], "may be backwards"),
        (["1", "2"], ["2026-10-01", "2026-04-01"], [], "dates are earlier"),
    ],
)
def test_rounds_are_in_time_order_or_the_doubt_is_told(labels, dates, listed, doubt, caplog):
    rows = pd.DataFrame({"round": labels, "pool_size": 5, "pools": 50, "positive_pools": [3, 9]})
    rows = rows.assign(date=dates) if dates else rows
    config = {"survey": {"rounds": listed}}
    change = seropool.estimate_change(rows[::-1], config, sensitivity=1, specificity=1).iloc[0]
    assert [change["previous_round"], change["round"]] == labels
    assert doubt in caplog.text if doubt else "round" not in caplog.text.lower()

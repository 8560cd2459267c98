"""Comparisons, trends and verdicts on their way out: suppression, pages, bundles and `verify`."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from forgery import forged, members_of
from report.surveys import publish

from seropool import estimate_trend, make_release, read_results, run_workflow, verify_bundle
from seropool.disclosure.publishable import RoundResults
from seropool.disclosure.suppress import load_publishable, suppress

# Regions A to D have small counts, and both sexes include them.
CELLS = pd.MultiIndex.from_product([list("ABCDEF"), list("FM")], names=["region", "sex"])
POSITIVE = np.array([2, 3, 4, 3, 3, 4, 2, 4, 24, 31, 12, 40])
SETTINGS = {
    "strata": ["region", "sex"],
    "compare": {"region": "E", "sex": "F"},
    "threshold": {"below": 0.05},
    "report": {"suppress_below": 5},
}


def lab_rows(*rounds):
    cells = CELLS.to_frame(index=False).assign(pool_size=4, pools=120)
    return pd.concat([cells.assign(round=n + 1, positive_pools=x) for n, x in enumerate(rounds)])


@pytest.fixture(scope="module")
def survey(tmp_path_factory):
    rows = lab_rows(POSITIVE + 6, POSITIVE + 12, POSITIVE + 18, POSITIVE)
    return publish(tmp_path_factory.mktemp("answers"), rows, **SETTINGS)


def download(survey, label, name):
    return read_results(survey.folder.reports / label / f"{name}.csv")


def test_rows_that_are_hidden_stay_hidden(survey):
    prevalence, verdicts = (download(survey, "4", name) for name in ("prevalence", "threshold"))
    hidden = prevalence["flags"] == "suppressed"
    kept = ["round", "scope", "region", "sex", "threshold", "direction", "flags"]
    assert hidden.sum() >= 12 and verdicts[hidden].drop(columns=kept).isna().all(axis=None)
    comparisons = download(survey, "4", "comparisons").set_index("level")
    figures = comparisons.drop(columns=["round", "column", "reference", "flags"])
    assert figures.loc[list("ABCD")].isna().all(axis=None)
    assert figures.loc[["F", "M"], ["difference", "ratio_lower", "verdict"]].notna().all(axis=None)


def test_what_is_shown_of_rows_with_hidden_strata_follows_from_the_published_table(survey):
    """Figures that could be swapped for others with no effect cannot give a count away."""
    results = RoundResults.load(survey.results(""), survey.config)
    comparisons, verdicts = results.comparisons.copy(), results.threshold.copy()
    shown = suppress(results, 5)
    # Only regions E and F show their counts.
    comparisons.loc[comparisons["level"] != "F", comparisons.select_dtypes(float).columns] *= 0.5
    comparisons[["verdict", "robust_verdict"]] = "lower"
    uncounted = shown.prevalence["positive_pools"].isna()
    verdicts.loc[uncounted, ["limit", "robust_limit"]] *= 0.5
    verdicts[["verdict", "robust_verdict", "specimens_needed"]] = "met", "met", 7
    other = suppress(replace(results, comparisons=comparisons, threshold=verdicts), 5)
    pd.testing.assert_frame_equal(other.comparisons, shown.comparisons)
    pd.testing.assert_frame_equal(other.threshold, shown.threshold, check_dtype=False)
    assert shown.threshold["estimate"].equals(shown.prevalence["estimate"])


def test_other_small_counts_give_the_same_publication(survey, tmp_path):
    moved = POSITIVE.copy()
    moved[[0, 6]], moved[[2, 4]] = [3, 1], [3, 4]
    twin = publish(tmp_path, lab_rows(moved).assign(round=4), **SETTINGS)
    for name in ("comparisons", "threshold"):
        assert not twin.table(f"{name}.csv").equals(survey.table(f"{name}.csv"))
        pd.testing.assert_frame_equal(download(twin, "4", name), download(survey, "4", name))


def test_published_limits_are_never_closer_than_the_exact_ones(survey):
    shown, exact = download(survey, "4", "comparisons"), survey.table("comparisons.csv")
    for name in ("difference", "ratio"):
        assert not (shown[f"{name}_lower"] > exact[f"{name}_lower"]).any()
        assert not (shown[f"{name}_upper"] < exact[f"{name}_upper"]).any()
    assert not (
        download(survey, "4", "threshold")["limit"] < survey.table("threshold.csv")["limit"]
    ).any()


def test_a_trend_is_withheld_once_a_round_has_a_hidden_row(survey):
    third = download(survey, "3", "trend")
    assert third["verdict"][0] == "rising" and "least_count" not in third
    assert "has been <strong>rising</strong>" in survey.folder.round_report("3").read_text()
    for label in ("4", "index"):
        trend = download(survey, label, "trend")
        assert trend.filter(regex="slope|lower|upper|verdict").isna().all(axis=None)
        assert "The trend is withheld" in (survey.folder.reports / f"{label}.html").read_text()
    (clear,) = load_publishable([survey.results("", 2)], survey.config)
    assert clear.comparisons["ratio"].equals(survey.table("comparisons.csv", 2)["ratio"])


def test_the_page_says_what_was_found(survey):
    page = " ".join(survey.folder.round_report("3").read_text().split())
    assert 'The <a href="#comparisons">comparisons</a> say which groups differ' in page
    assert (
        "Prevalence is lower in <bdi>A</bdi>, <bdi>B</bdi>, <bdi>C</bdi> and <bdi>D</bdi>" in page
    )
    limit = survey.table("threshold.csv", 2)["limit"][0]
    assert "The threshold is not met.</strong>" in page
    assert f"its upper limit (one-sided 95%) is {100 * limit:.2f}%" in page


def test_targets_are_run_released_and_verified(tmp_path):
    rows = lab_rows(POSITIVE + 6, POSITIVE + 12, POSITIVE + 18).query("region > 'D'")
    rows = rows.assign(other=rows["positive_pools"] // 3).rename(columns={"positive_pools": "one"})
    targets = {name: {"input": {"columns": {"positive_pools": name}}} for name in ("one", "other")}
    targets["other"] |= {"compare": {}, "threshold": None}
    assays = {"a": {"sensitivity": "188/200", "specificity": 0.99}}
    settings = SETTINGS | {"targets": targets, "assays": assays}
    for folder in ("data/inbox", "config"):
        (tmp_path / folder).mkdir(parents=True)
    rows.to_csv(tmp_path / "data/inbox/lab.csv", index=False)
    (tmp_path / "config/config.yaml").write_text(json.dumps(settings))
    run_workflow(tmp_path, cores=1)
    assert set(read_results(tmp_path / "results/threshold.csv")["target"]) == {"one"}
    trend = read_results(tmp_path / "results/trend.csv")
    pd.testing.assert_frame_equal(trend, estimate_trend(rows, settings), check_dtype=False)

    bundle = make_release(tmp_path, "3").path  # which verifies it
    changes = {
        "results/comparisons.csv": (b"unclear", b"higher"),
        "results/trend.csv": (b"rising", b"falling"),
        "report/3/threshold.csv": (b"not_met", b"met"),
    }
    names = {
        n: change
        for n in members_of(bundle)
        for end, change in changes.items()
        if n.endswith(f"one/{end}")
    }
    edits = {name: lambda text, pair=pair: text.replace(*pair, 1) for name, pair in names.items()}
    faults = verify_bundle(forged(bundle, edits, tmp_path / "forged.zip")).faults
    assert all(any(f"{name}: verdict" in fault for fault in faults) for name in changes)

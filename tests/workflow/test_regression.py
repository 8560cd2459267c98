"""A regression through the store, the jobs, the pages, suppression and a release."""

import json

import numpy as np
import pandas as pd
import pytest
from forgery import forged
from regression.samples import PERFECT, config, groups, specimens
from report.surveys import publish, words

import seropool
from seropool.disclosure.publishable import RoundResults

SETTINGS = """
regression: {terms: [age, job], reference: {job: office}}
targets:
  flu: {input: {keep: {site: [north, south]}}}
  rsv: {input: {drop: {pool_id: [p0]}}, regression: {terms: [site], link: log, reference: {}}}
  other: {input: {keep: {site: [north]}}, regression: null}
"""


def test_from_the_inbox_to_a_verified_release(survey, tmp_path):
    lab = survey.folder.inbox / "lab.csv"
    specimens(120).assign(round=1).replace({"job": {"shop": "<b>007"}}).to_csv(lab, index=False)
    survey.configure(SETTINGS)
    survey.advance()
    table = seropool.read_results(survey.folder.results / "regression.csv")
    assert table["target"].tolist() == ["flu"] * 4 + ["rsv"] * 2
    direct = seropool.estimate_regression(lab, survey.folder.config)
    pd.testing.assert_frame_equal(table[direct.columns], direct)
    with seropool.connect_survey(survey.root) as database:
        assert database.sql("SELECT count(ratio) FROM regression").fetchall() == [(6,)]
    shared = pd.read_parquet(survey.folder.results / "flu/1/patterns.parquet")
    assert [name for name in shared if name.startswith("member_")] == ["member_weights"]
    assert not (survey.folder.results / "other/1/regression.csv").exists()
    assert not words(survey.folder.reports / "other/1.html", "regression")

    section = words(survey.folder.reports / "flu/1.html", "regression")
    farm = table.set_index("level").loc["farm"]
    assert f"farm {farm.ratio:.2f} {farm.lower:.2f} to {farm.upper:.2f}" in section
    assert "compared with office" in section and "<b>007" in section
    assert "Prevalence ratio" in words(survey.folder.reports / "rsv/1.html", "regression")

    bundle = seropool.make_release(survey.root, "1").path
    ratio = repr(float(farm.ratio)).encode()
    change = {"targets/flu/results/regression.csv": lambda text: text.replace(ratio, b"9.5")}
    (fault,) = seropool.verify_bundle(forged(bundle, change, tmp_path / "forged.zip")).faults
    assert "ratio for term 'job', level 'farm' is 9.5" in fault


def test_the_store_follows_a_change_of_terms(survey):
    specimens(80).to_csv(survey.folder.inbox / "lab.csv", index=False)
    path = survey.folder.results / "regression.csv"
    survey.advance()
    before = {name: content for name, (content, _) in survey.published().items()}
    survey.configure("regression: {terms: [age]}")
    survey.advance()
    assert seropool.read_results(path)["term"].tolist() == ["(Intercept)", "age"]
    now = {name: content for name, (content, _) in survey.published().items()}
    same = [name for name in before if name.startswith("results/all/")]
    assert [name for name in same if now[name] != before[name]] == []
    survey.configure()
    survey.advance()
    assert not path.exists()


def shown(root, data, terms, **more):
    settings = config(terms, PERFECT, more | {"report": {"suppress_below": 5}}, method="mle")
    return publish(root, data, **settings)


def assert_withheld(survey):
    downloads = survey.page.with_suffix("")
    assert words(survey.page, "regression").endswith("small counts could be worked out from it.")
    assert not list(survey.folder.reports.rglob("regression*"))
    assert "regression" not in json.loads((downloads / "tables.json").read_text())
    assert "regression" not in pd.ExcelFile(downloads / "tables.xlsx", "calamine").sheet_names


@pytest.mark.parametrize("strata", [["group"], []])
def test_a_small_count_cannot_be_recovered_from_a_coefficient(tmp_path, strata):
    survey = shown(tmp_path, groups(1, 200, [40, 30, 25, 2]), ["group"], strata=strata)
    odds = survey.table("regression.csv")["ratio"][[0, 3]].prod()
    assert 200 * odds / (1 + odds) == pytest.approx(2)  # which is why it must not be published
    assert_withheld(survey)


def test_a_hidden_stratum_withholds_a_regression_on_other_terms(tmp_path):
    """Its fitted positives add up to the round's, which the rounded overall row hides."""
    data = pd.concat([groups(1, 100, [20, 15, 12, 1]).assign(sex=sex) for sex in "FM"])
    survey = shown(tmp_path, data, ["sex"], strata=["group"])
    assert RoundResults.load(survey.results(""), survey.config).regression_summary.least_count > 5
    assert_withheld(survey)


def test_a_few_pools_left_out_withhold_it_too(tmp_path):
    """The round's positives less the regression's would be their results."""
    data = groups(1, [200, 200, 2], [40, 30, 1]).replace({"group": {"C": np.nan}})
    assert_withheld(shown(tmp_path, data, ["group"]))


def test_with_no_small_count_it_is_published(tmp_path):
    survey = shown(tmp_path, groups(1, 200, [40, 80]), ["group"], strata=["group"])
    assert "B 2.67 1.70 to 4.17" in words(survey.page, "ratios")  # Woolf's interval
    assert (survey.page.with_suffix("") / "regression.csv").exists()

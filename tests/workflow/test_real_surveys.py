"""Public survey files, unedited, from the inbox to the reports."""

import shutil

import pandas as pd
import pytest

BELGIUM = """
input:
  columns: {round: collection_round, result: igg_cat}
  constants: {pool_size: 1}
  results: {negative: [LoD, borderline]}
strata: [province, age_cat, sex]
population: {file: strataprops_clean.csv}
assays: {elisa: {sensitivity: 154/181, specificity: 322/326}}
"""


def overall(survey):
    return pd.read_csv(survey.folder.results / "prevalence.csv").query("scope == 'overall'")


def test_belgium_gives_seven_reports_with_the_published_estimates(survey, real):
    survey.folder.config.write_text(BELGIUM)
    shutil.copy(real / "belgium/serology.csv", survey.folder.inbox)
    shutil.copy(real / "belgium/strataprops_clean.csv", survey.root)
    survey.advance()
    published = pd.read_csv(real / "belgium/reference_ests.csv").query("method == 'srg'")
    assert list(overall(survey)["estimate"]) == pytest.approx(list(published["mean"]), abs=2e-4)
    assert {page.stem for page in survey.folder.reports.glob("*.html")} == {"index", *"1234567"}


def test_kenya_needs_no_round_and_no_strata(survey, real):
    survey.folder.config.write_text(
        "input: {columns: {pool_id: gnum, pool_result: groupres, result: HIV}}\n"
        "assays: {elisa: {sensitivity: 1, specificity: 1}}"
    )
    shutil.copy(real / "kenya/hivsurv.csv", survey.folder.inbox)
    survey.advance()
    [row] = overall(survey).itertuples()
    assert (row.specimens, row.pools, row.positive_pools) == (428, 86, 31)
    assert row.lower < 35 / 428 < row.upper
    assert (survey.folder.reports / "all.html").is_file()

"""A page describes the survey design and the assay that were used, and no other."""

import pandas as pd
from report.surveys import counts, publish, words


def test_a_plain_survey_is_told_nothing_of_designs_that_it_lacks(survey):
    methods = words(survey("no strata").page, "methods")
    assert "score test with a correction for skewness" in methods
    for absent in ("design effect", "raked", "cross-react", "Heinze", "Korn", "paired", "finite"):
        assert absent not in methods


def test_a_raked_cluster_sample_names_its_design(tmp_path):
    keys = pd.MultiIndex.from_product([["N", "S"], [1, 2, 3], ["old", "young"], ["f", "m"]])
    keys = keys.to_frame(False, ["region", "cluster", "age", "sex"])
    (tmp_path / "age.csv").write_text("age,count\nold,300\nyoung,700\n")
    (tmp_path / "sex.csv").write_text("sex,count\nf,520\nm,480\n")
    published = publish(
        tmp_path,
        counts(1, 40, 4 * keys["cluster"] + keys.index % 4, villages=30, **keys),
        strata=["age", "sex"],
        sampling={"strata": ["region"], "population_clusters": "villages"},
        population={"margins": ["age.csv", "sex.csv"]},
        estimate={"interval": "korn-graubard"},
    )
    assert "weighted to the population’s margins" in words(published.page, "summary")
    methods = words(published.page, "methods")
    assert "6 clusters, drawn within 2 sampling strata (region)" in methods
    assert "finite population correction" in methods and "4 degrees of freedom" in methods
    assert "numbers of specimens, raked" in methods and "Korn EL" in methods
    assert "Heinze" not in methods and "Rao" not in methods
    assert "effective" not in words(published.page, "design-figures").lower()
    row = published.table("prevalence.csv").iloc[0]
    error = f"{100 * row['standard_error']:.1f}"
    assert f" {error} {row['design_effect']:.2f} 4" in words(published.page, "design-figures")


def test_the_report_gives_the_degrees_of_freedom_that_the_interval_used(tmp_path):
    keys = pd.DataFrame({"cluster": list("abcde")})
    published = publish(tmp_path, counts(1, [400, 40, 40, 40, 40], [90, 4, 9, 12, 6], **keys))
    # Totals with SDs of 10, 1, 1, 1 and 1: (0.8 × 104)² / (0.6 × 10,004 + 20.8²).
    methods = words(published.page, "methods")
    assert "on 4 degrees of freedom (1.08 effective)" in methods and "Satterthwaite FE" in methods
    assert " 4 1.08" in words(published.page, "design-figures")


def test_a_panel_with_a_new_stratum_shows_the_change_in_the_common_ones(survey):
    panel = survey("panel")
    common = f"{100 * panel.table('change.csv')['common_change'][0]:+.1f}"
    assert common == "+5.4"  # 20 of 400, over Se + Sp − 1
    for page in (panel.page, panel.index):
        assert f"in those that both did, it is {common}" in words(page, "point-change")
    assert f"both sampled, the change is {common}" in words(panel.index)
    assert common in words(panel.page, "change-strata")
    assert "taken to be the same people" in words(panel.page, "change-method")


def test_cross_reaction_is_stated_varied_and_left_out_of_the_plan(survey):
    page = survey("cross-reaction").page
    assert "False positives that cross-react 20% Taken as known 0% to 50%" in words(page, "assays")
    assert words(page, "scenarios").endswith("None")
    assert "So few mean" in words(page, "assay-check")
    assert "apart from the stated cross-reaction" in words(page, "methods")
    assert "The plan ignores cross_reactive" in words(page, "plan")

"""Crude beside weighted beside adjusted prevalence, and the sample beside the population."""

import pandas as pd
from report.surveys import counts, publish, words

ASSAY = {"assays": {"elisa": {"sensitivity": 0.9, "specificity": 0.98}}}


def survey_of(root, positives, people="A,100\nB,700\nZ,200\n", pools=(300, 100), **settings):
    (root / "people.csv").write_text(f"region,count\n{people}")
    rows = counts(1, list(pools), positives, region=[*"ABCDE"][: len(positives)])
    population = {"file": str(root / "people.csv")}
    return publish(root, rows, strata=["region"], population=population, **ASSAY, **settings)


def test_the_figures_are_those_worked_by_hand(tmp_path):
    page = survey_of(tmp_path, [30, 30]).page
    # 60/400; (0.1 + 7 × 0.3)/8; and (0.275 − 0.02)/0.88.
    assert "Overall 15 28 29 " in words(page, "estimates-strata-design")
    assert words(page, "composition").endswith(
        "A 300 75.0% 12.5% 10.0% B 100 25.0% 87.5% 70.0% Z 0 0% 0% 20.0%"
    )


def test_raked_margins_give_each_column_its_population(tmp_path):
    (tmp_path / "sex.csv").write_text("sex,count\nF,60\nM,40\n")
    (tmp_path / "age.csv").write_text("age,count\nold,1000\nyoung,3000\n")
    cells = pd.MultiIndex.from_product([["F", "M"], ["old", "young"]]).to_frame(index=False)
    rows = counts(1, [100, 100, 200, 100], 20, sex=cells[0], age=cells[1])
    margins = {"margins": [str(tmp_path / name) for name in ("sex.csv", "age.csv")]}
    said = words(publish(tmp_path, rows, strata=["sex", "age"], population=margins).page)
    assert "F 200 40.0% 60.0% 60.0%" in said and "old 300 60.0% 25.0% 25.0%" in said


def test_suppression_leaves_the_population_and_no_hidden_count(tmp_path):
    people = "".join(f"{region},200\n" for region in "ABCDE")
    sizes, report = (83, 97, 71, 150, 99), {"suppress_below": 5}
    page = survey_of(tmp_path, [2, 1, 3, 40, 30], people, sizes, report=report).page
    assert words(page, "composition").endswith(
        "A – – 20.0% B – – 20.0% C – – 20.0% D 150 30.0% 20.0% E 99 19.8% 20.0%"
    )
    said = words(page, "design-figures")
    assert "design effects is withheld" in said and "Crude (" not in said


def test_without_weights_neither_is_shown(survey):
    said = words(survey("no positives").page, "design-figures")
    assert "Crude (" in said and "Weighted" not in said and "Share of" not in said

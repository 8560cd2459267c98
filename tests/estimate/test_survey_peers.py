"""Complex surveys of individual, perfect tests, against R's survey and worked cases."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from seropool import estimate_prevalence

REFERENCE = Path(__file__).parents[1] / "reference"
PEOPLE = pd.read_csv(REFERENCE / "survey_input.csv")
MEANS = pd.read_csv(REFERENCE / "survey_means.csv")
JOINT = pd.read_csv(REFERENCE / "survey_population_joint.csv")
MARGINS = [
    part.rename(columns={"level": name})[[name, "count"]]
    for name, part in pd.read_csv(REFERENCE / "survey_population_margins.csv").groupby("variable")
]
AGE_SEX = JOINT.groupby(["age_group", "sex"], as_index=False)["count"].sum()
ALL = ["stratum", "age_group", "sex"]
PERFECT = {"test": {"sensitivity": 1, "specificity": 1}}
IN_STRATA = {"strata": ["stratum"]}

# R's design, the strata columns, `sampling`, and the population
DESIGNS = [
    ("design", ALL, IN_STRATA, None),
    ("design", ALL[1:], IN_STRATA, None),
    ("design", [], IN_STRATA, None),
    ("fpc", ALL[1:], IN_STRATA | {"population_clusters": "fpc"}, None),
    ("weights_only", ALL[1:], {}, None),
    ("no_strata", ALL[1:], {}, None),
    ("poststrat", ALL[1:], IN_STRATA, AGE_SEX),
    ("poststrat", ALL, IN_STRATA, [AGE_SEX]),
    ("poststrat_full", ALL, IN_STRATA, JOINT),
    ("calibrate_raking", ALL, IN_STRATA, MARGINS),
    ("lonely_adjust", ["sex"], IN_STRATA, None),
]


def estimated(design, strata, sampling, population, outcome="result"):
    people = PEOPLE.drop(columns=["cluster"] * (design == "weights_only"))
    if design == "lonely_adjust":
        people = people[(people["stratum"] != "S6") | (people["cluster"] == 81)]
    config = {"strata": strata, "sampling": sampling, "assays": PERFECT}
    return estimate_prevalence(
        people.assign(result=people[outcome]),
        config,
        population=population,
        interval="korn-graubard",
    )


def paired_with_r(table, strata, design, outcome="result"):
    level = [":".join(filter(pd.notna, labels)) or "all" for labels in table[strata].to_numpy()]
    theirs = MEANS[(MEANS["design"] == design) & (MEANS["outcome"] == outcome)]
    return table.assign(level=level).merge(theirs, on="level", suffixes=("", "_r"))


@pytest.mark.parametrize(("design", "strata", "sampling", "population"), DESIGNS)
def test_estimates_errors_and_limits_equal_rs(design, strata, sampling, population):
    both = paired_with_r(estimated(design, strata, sampling, population), strata, design)
    assert len(both) >= 1 + 2 * len(strata)
    for ours, theirs in (
        ("estimate", "estimate_r"),
        ("crude_weighted", "estimate_r"),
        ("standard_error", "se"),
        ("degrees_of_freedom", "degf"),
    ):
        np.testing.assert_allclose(both[ours], both[theirs], rtol=1e-6, err_msg=ours)
    np.testing.assert_allclose(both["crude"], both["positives"] / both["n"])
    # After calibration, R takes a domain's sample size to be the whole survey's.
    alike = both["n"] == both["nrow_design"]
    for end in ("lower", "upper"):
        np.testing.assert_allclose(both[end][alike], both[f"beta_{end}"][alike], rtol=1e-6)
        np.testing.assert_allclose(both[end], both[f"beta_{end}"], rtol=0.01)


def test_a_domain_with_no_positives_has_limits_where_r_has_none():
    table = estimated("design", ALL[1:], IN_STRATA, None, "result_rare")
    both = paired_with_r(table, ALL[1:], "design", "result_rare").set_index("level")
    np.testing.assert_allclose(both["standard_error"], both["se"], rtol=1e-6)
    np.testing.assert_allclose(both["upper"].drop("0-17"), both["beta_upper"].dropna(), rtol=1e-6)
    assert both["upper"]["0-17"] == pytest.approx(1 - 0.025 ** (1 / 518), rel=0.03)


def test_nhanes(real):
    columns = {"result": "HI_CHOL", "weight": "WTMEC2YR", "cluster": "SDMVPSU"}
    config = {
        "input": {"columns": columns, "constants": {"pool_size": 1}},
        "strata": ["agecat"],
        "sampling": {"strata": ["SDMVSTRA"]},
        "assays": PERFECT,
    }
    table = estimate_prevalence(real / "nhanes/nhanes.csv", config, interval="korn-graubard")
    figures = table.set_index("agecat")[["estimate", "standard_error", "lower", "upper"]]
    assert figures.iloc[0].tolist() == pytest.approx(
        [0.112143, 0.005446, 0.100826, 0.124258], abs=1e-6
    )
    assert figures.loc["(39,59]"].tolist() == pytest.approx(
        [0.178494, 0.010985, 0.155677, 0.203146], abs=1e-6
    )
    assert table["degrees_of_freedom"][0] == 16


def counts(frame):
    return frame.assign(pool_size=1).rename(columns={"tested": "pools", "found": "positive_pools"})


def test_villages_that_give_every_age_stay_seven_clusters():
    found = np.add.outer([2, 4, 7, 11, 15, 20, 25], [0, 1, -1, 0])
    rows = [(f"V{village}", f"a{age}", 40, x) for (village, age), x in np.ndenumerate(found)]
    data = counts(pd.DataFrame(rows, columns=["cluster", "age", "tested", "found"]))
    plain, by_age = (estimate_prevalence(data, by=by).iloc[0] for by in ([], "age"))
    assert by_age["standard_error"] == pytest.approx(found.mean(1).std(ddof=1) / 40 / 7**0.5)
    assert by_age["degrees_of_freedom"] == 6
    assert by_age["upper"] - by_age["lower"] == pytest.approx(
        plain["upper"] - plain["lower"], rel=0.05
    )


def test_clusters_numbered_within_sampling_strata_are_told_apart_or_warned_of(caplog):
    rows = [(area, psu, 100, 8 + (3 * area + psu) % 5) for area in range(7) for psu in (1, 2)]
    data = counts(pd.DataFrame(rows, columns=["area", "cluster", "tested", "found"]))
    named = estimate_prevalence(data, {"sampling": {"strata": ["area"]}})
    assert named["degrees_of_freedom"][0] == 7 and "sampling.strata" not in caplog.text
    assert estimate_prevalence(data)["degrees_of_freedom"][0] == 1
    assert "name that column in `sampling.strata`" in caplog.text
    caplog.clear()
    estimate_prevalence(data, {"estimate": {"clusters": "shared"}})
    assert "sampling.strata" not in caplog.text


def test_weighted_strata_are_not_said_to_count_by_specimens(caplog):
    found = [1] + [0] * 9 + [1, 0] * 5
    data = pd.DataFrame(
        {
            "region": np.repeat(["A", "B"], 10),
            "weight": np.repeat([9, 1], 10),
            "result": found,
            "pool_size": 1,
        }
    )
    with caplog.at_level("INFO", "seropool"):
        assert estimate_prevalence(data, by="region")["estimate"][0] == pytest.approx(0.14)
        assert "by their specimens" not in caplog.text
        estimate_prevalence(data.drop(columns="weight"), by="region")
        assert "by their specimens" in caplog.text

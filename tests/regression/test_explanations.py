"""What is said where the data give no coefficient, or could mean something else."""

import numpy as np
import pandas as pd
import pytest
from regression.samples import PERFECT, config, groups, specimens

from seropool import ConfigError, DataError, estimate_regression

DATA = specimens()


def flags_of(table):
    """Those of the rows that have no figure."""
    blank = table[table["ratio"].isna()]
    assert blank[["coefficient", "standard_error", "lower", "upper"]].isna().all(axis=None)
    return dict(zip(blank["level"].fillna(blank["term"]), blank["flags"], strict=True))


@pytest.mark.parametrize(
    ("positives", "said"),
    [(0, "no more tests were positive"), (1, "no more tests"), (200, "all or nearly all tests")],
)
def test_a_separated_level_is_named_and_the_others_stand(caplog, positives, said):
    data = groups(5, 200, [40, 60, positives])
    table = estimate_regression(data, config(["group"]))
    assert flags_of(table) == {"C": "separation"} and f"In group 'C', {said}" in caplog.text
    without = estimate_regression(data[:2], config(["group"]))
    np.testing.assert_allclose(table["ratio"][:2], without["ratio"], rtol=1e-4)


def test_a_separated_reference_takes_every_ratio_until_another_is_chosen():
    data = groups(1, 200, [0, 20, 40])
    assert estimate_regression(data, config(["group"]))["ratio"].isna().all()
    table = estimate_regression(data, config(["group"], reference={"group": "b"}))
    assert flags_of(table) == {"A": "separation"} and set(table["reference"].dropna()) == {"B"}


def test_a_number_that_splits_the_results_gets_no_slope():
    data = pd.DataFrame({"dose": np.arange(40.0), "pool_size": 1, "result": [0] * 25 + [1] * 15})
    table = estimate_regression(data, config(["dose"], PERFECT))
    assert flags_of(table) == {"(Intercept)": "separation", "dose": "separation"}


@pytest.mark.parametrize("noise", [0, 0.01])
def test_terms_that_repeat_each_other_are_named(caplog, noise):
    data = DATA.assign(born=2025 - DATA["age"] + np.random.default_rng(0).normal(0, noise, 1200))
    table = estimate_regression(data, config(["age", "born", "job"]))
    assert flags_of(table).items() >= {"age": "collinear", "born": "collinear"}.items()
    assert "age, born" in caplog.text and "collinearity" in caplog.text
    assert table["ratio"][3:].notna().all()


@pytest.mark.parametrize("retests", [False, True])
def test_pools_with_the_same_mix_tell_nothing_unless_retested(caplog, retests):
    data = specimens(retests=retests).assign(sex=[*"FMFM"] * 300)
    table = estimate_regression(data, config(["sex", "site"]))
    assert flags_of(table).get("M") == (None if retests else "not_separable")
    assert ("The pools hold the same mix" in caplog.text) != retests
    assert table["ratio"].notna().iloc[-1]


def test_a_log_link_that_passes_100_percent_is_refused(caplog):
    counts = {
        "dose": [0, 1, 2, 3],
        "pool_size": 1,
        "pools": 100,
        "positive_pools": [5, 40, 99, 100],
    }
    table = estimate_regression(pd.DataFrame(counts), config(["dose"], PERFECT, link="log"))
    assert set(flags_of(table).values()) == {"not_converged"} and "100% or more" in caplog.text


def test_an_id_as_a_term_is_refused(caplog):
    table = estimate_regression(DATA.assign(name=DATA["specimen_id"]), config(["name"]))
    assert table["ratio"].isna().all() and "over 200 coefficients" in caplog.text


def test_a_pool_with_a_missing_covariate_is_left_out_whole(caplog):
    gaps = DATA.assign(age=DATA["age"].astype(str).mask(DATA.index.isin([0, 5]), "NA"))
    table = estimate_regression(gaps, config(["age"]))
    assert "no value for age are left out" in caplog.text and "more often" not in caplog.text
    pd.testing.assert_frame_equal(table, estimate_regression(DATA[8:], config(["age"])))


def test_covariates_that_are_mostly_known_for_positive_pools_draw_a_warning(caplog):
    known = (DATA["pool_result"] == 1) | (DATA.index < 600)
    estimate_regression(DATA.assign(age=DATA["age"].where(known)), config(["age"]))
    assert "missing more often for one result" in caplog.text


def test_text_among_numbers_is_a_problem_with_its_line(tmp_path):
    path = tmp_path / "lab.csv"
    DATA.assign(age=DATA["age"].astype(str).mask(DATA.index == 7, "<1")).to_csv(path, index=False)
    with pytest.raises(DataError, match=r"(?s)lab.csv.*line 9.*not a number.*recode"):
        estimate_regression(path, config(["age"]))
    recoded = config(["age"], more={"input": {"recode": {"age": {"<1": "0.5"}}}})
    assert estimate_regression(path, recoded)["level"].isna().all()


def test_decimal_commas_are_numbers(tmp_path):
    data = DATA.assign(age=DATA["age"] + 0.5)
    data.to_csv(tmp_path / "lab.csv", index=False, sep=";", decimal=",")
    tables = [estimate_regression(d, config(["age"])) for d in (data, tmp_path / "lab.csv")]
    pd.testing.assert_frame_equal(*tables)


def test_codes_get_a_slope_and_a_note_until_a_reference_is_named(caplog):
    data = DATA.assign(job=DATA["job"].map({"farm": 1, "office": 2, "shop": 3}))
    assert len(estimate_regression(data, config(["job"]))) == 2 and "are codes" in caplog.text
    coded = estimate_regression(data, config(["job"], reference={"job": 2}))
    named = estimate_regression(DATA, config(["job"], reference={"job": "office"}))
    np.testing.assert_allclose(coded["ratio"], named["ratio"])


@pytest.mark.parametrize(
    ("data", "reference", "said"),
    [
        (DATA, {"job": "ofice"}, "reference level 'ofice' of job, so 'farm' takes its place"),
        (DATA.assign(job="farm"), {}, "job has a single level"),
        (DATA.replace({"job": {"shop": "NA"}}), {}, "'NA' was taken as a level of job"),
        (DATA.assign(age=DATA["age"].mask(DATA.index == 3, 999)), {}, "such as 999"),
    ],
)
def test_likely_slips_are_pointed_out(caplog, data, reference, said):
    estimate_regression(data, config(["age", "job"], reference=reference))
    assert said in caplog.text


def test_bands_and_joined_columns_are_terms(tmp_path):
    DATA.drop(columns=["age", "job"]).to_csv(tmp_path / "lab.csv", index=False)
    DATA[["specimen_id", "age", "job"]].to_csv(tmp_path / "people.csv", index=False)
    reading = {
        "join": [{"files": "people.csv", "by": "specimen_id"}],
        "bands": {"stage": {"column": "age", "edges": [0, 50]}},
    }
    settings = config(["stage", "job"], more={"input": reading})
    joined = estimate_regression(sorted(tmp_path.iterdir()), settings)
    plain = estimate_regression(DATA.assign(stage=1 * (DATA.age >= 50)), config(["stage", "job"]))
    np.testing.assert_allclose(joined["ratio"], plain["ratio"], rtol=1e-6)


def test_retests_of_unknown_members_are_not_used_and_that_is_said(tmp_path, caplog):
    data = specimens(retests=False)
    data.to_csv(tmp_path / "a.csv", index=False)
    parent = data.query("pool_result == 1")["pool_id"].iloc[0]
    (tmp_path / "b.csv").write_text(f"pool_id,parent_id,pool_size,result\nhalf,{parent},2,1\n")
    table = estimate_regression(sorted(tmp_path.iterdir()), config(["age"]))
    pd.testing.assert_frame_equal(table, estimate_regression(data, config(["age"])))
    assert "do not say which of their pool's members" in caplog.text


def test_settings_and_columns_that_are_missing_are_named():
    with pytest.raises(ConfigError, match=r"regression: \{terms"):
        estimate_regression(DATA)
    with pytest.raises(ConfigError, match="'job', which is not in `terms`"):
        estimate_regression(DATA, config(["age"], reference={"job": "farm"}))
    with pytest.raises(DataError, match="income"):
        estimate_regression(DATA, config(["income"]))

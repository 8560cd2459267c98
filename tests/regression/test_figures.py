"""Coefficients and limits against closed forms, the prevalence estimator and simulation."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from regression.samples import PERFECT, config, groups, specimens
from scipy.special import logit
from scipy.stats import beta, norm
from studies.regression import intervals

from seropool import estimate_prevalence, estimate_regression

POOLS = groups(5, [400, 300], [80, 120])
FIGURES = ["coefficient", "standard_error", "lower", "upper"]


def prevalence(se, sp):
    return 1 - ((se - POOLS["positive_pools"] / POOLS["pools"]) / (se + sp - 1)) ** (1 / 5)


def ratio(se, sp):
    return prevalence(se, sp)[1] / prevalence(se, sp)[0]


def assay(se, sp, **more):
    return {"elisa": {"sensitivity": se, "specificity": sp, **more}}


@pytest.mark.parametrize(
    ("link", "scale"),
    [("logit", logit), ("log", np.log), ("cloglog", lambda p: np.log(-np.log1p(-p)))],
)
def test_each_link_compares_the_groups_own_prevalences(link, scale):
    table = estimate_regression(POOLS, config(["group"], assay(0.9, 0.98), link=link, method="mle"))
    first, second = scale(prevalence(0.9, 0.98))
    assert table["coefficient"].tolist() == pytest.approx([first, second - first])


def test_firths_adjustment_adds_a_half_to_each_cell_of_a_table():
    table = estimate_regression(groups(1, [40, 30], [3, 9]), config(["group"], PERFECT))
    assert table["ratio"].tolist() == pytest.approx([3.5 / 37.5, 9.5 / 21.5 / (3.5 / 37.5)], 1e-5)
    assert set(table["method"]) == {"firth"}


@pytest.mark.parametrize(
    "more",
    [{"cross_reactive": 0.5}, {"dilution": {"model": "table", "sensitivity": {1: 0.95, 4: 0.8}}}],
)
def test_with_retests_it_has_the_likelihood_of_the_prevalence_table(more):
    settings = config(["site"], assay(0.95, 0.97, **more), {"strata": ["site"]}, link="log")
    north, south = estimate_prevalence(specimens(), settings, method="mle")["estimate"][1:]
    table = estimate_regression(specimens(), settings, method="mle")
    assert table["ratio"].tolist() == pytest.approx([north, south / north], rel=1e-4)


def test_validation_counts_add_their_shifts_to_the_margins():
    settings = config(["group"], assay(0.9, "98/100"), link="log", method="mle")
    row = estimate_regression(POOLS, settings).iloc[1]
    up, down = (np.log(ratio(0.9, sp) / row.ratio) for sp in beta.ppf([0.025, 0.975], 98.5, 2.5))
    margin = norm.ppf(0.975) * row.standard_error
    assert np.log(row.upper / row.ratio) == pytest.approx(np.hypot(margin, up), rel=1e-4)
    assert np.log(row.ratio / row.lower) == pytest.approx(np.hypot(margin, down), rel=1e-4)


def test_bias_bounds_are_the_fits_at_the_corners():
    ranges = {"bias": {"sensitivity": [0.8, 0.95], "specificity": [0.95, 1]}}
    how = {"link": "log", "method": "mle"}
    row = estimate_regression(POOLS, config(["group"], assay(0.9, 0.98), ranges, **how)).iloc[1]
    assert [row.bias_lower, row.bias_upper] == pytest.approx([ratio(0.95, 1), ratio(0.8, 0.95)])
    worst = estimate_regression(POOLS, config(["group"], assay(0.8, 0.95), **how)).iloc[1]
    assert row.robust_upper == pytest.approx(worst.upper, rel=1e-4)


def test_a_range_in_which_the_reference_could_be_zero_leaves_the_ratio_no_upper_bound():
    ranges = {"bias": {"specificity": [0.75, 1]}}
    row = estimate_regression(POOLS, config(["group"], assay(0.9, 0.98), ranges)).iloc[1]
    assert np.isnan([row.bias_upper, row.robust_upper]).all() and 1 < row.bias_lower < row.ratio


@pytest.mark.parametrize("design", [{}, {"weight": [1.0, 3.0]}])
def test_the_three_layouts_agree(design):
    counts = groups(3, [30, 40], [6, 17]).assign(**design)
    tests = counts.loc[counts.index.repeat(counts["pools"])]
    tests = tests.assign(result=1 * (tests.groupby("group").cumcount() < tests["positive_pools"]))
    tests = tests.drop(columns=["pools", "positive_pools"]).reset_index(drop=True)
    members = tests.loc[tests.index.repeat(3)].rename(columns={"result": "pool_result"})
    members = members.reset_index(names="pool_id").drop(columns="pool_size")
    first, *others = (
        estimate_regression(data, config(["group"], method="mle"))[FIGURES[:2]]
        for data in (counts, tests)
    )
    # R's two kinds of information are equal in a saturated model.
    others.append(estimate_regression(members, config(["group"], method="mle"))[FIGURES[:2]])
    for other in others:
        np.testing.assert_allclose(other, first, rtol=1e-5)


def test_the_order_of_rows_and_the_units_of_numbers_and_weights_change_nothing():
    data = specimens().assign(weight=lambda d: 1 + d.age % 3, cluster=np.arange(1200) // 40)
    other = data.sample(frac=1, random_state=1).eval("age = age * 1e6 + 2e9\nweight = weight * 500")
    one, two = (estimate_regression(d, config(["age", "job"]))[FIGURES] for d in (data, other))
    np.testing.assert_allclose(two.iloc[2:], one.iloc[2:], rtol=1e-5)
    np.testing.assert_allclose(two.iloc[1, :2] * 1e6, one.iloc[1, :2], rtol=1e-5)


def test_households_that_are_pooled_and_positive_together_count_once():
    homes = groups(1, 300, [30, 60])
    pools = groups(4, 300, [30, 60]).loc[[0] * 300 + [1] * 300, ["group", "pool_size"]]
    result = np.concatenate([np.arange(300) < n for n in (30, 60)]) * 1
    pools = pools.assign(result=result, positive_retests=pd.array(4 * result, "Int64"))
    pools["positive_retests"] = pools["positive_retests"].where(result == 1)
    one, four = (estimate_regression(d, config(["group"], PERFECT)) for d in (homes, pools))
    np.testing.assert_allclose(four["standard_error"], one["standard_error"], rtol=0.02)


def test_a_short_study_covers():
    found = pd.concat([intervals(seed, 10) for seed in (1, 8)])
    assert found["given"].all() and 0.91 < found["covered"].mean() < 0.995


def test_the_command_prints_ratios_and_needs_no_jax(tmp_path):
    POOLS.to_csv(tmp_path / "lab.csv", index=False)
    (tmp_path / "c.yaml").write_text("regression: {terms: [group], link: log}")
    words = "estimate lab.csv --config c.yaml --show regression --se 0.9 --sp 0.98 --method mle"
    code = "import sys; sys.modules['jax'] = None; from seropool.cli import main; main()"
    command = [sys.executable, "-c", code, *words.split()]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
    assert f"{ratio(0.9, 0.98):.4g}" in done.stdout and "%" not in done.stdout


def test_large_pools_formed_at_random_do_not_get_a_slope_that_looks_precise():
    found = intervals(51044, 20).query("term == 'age'")
    assert (found["flags"] == "imprecise").all()
    assert found["covered"].mean() >= 0.85
    assert found["standard_error"].median() > 0.7 * found["coefficient"].std()

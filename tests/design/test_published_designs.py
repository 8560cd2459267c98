"""The papers' and binGroup2's figures."""

from decimal import Decimal
from math import comb
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from patterns import pools, table

from seropool.design.recommend import recommend_design, recommend_screening
from seropool.design.screening import performance, procedure
from seropool.design.solve.finite_sample import range_nodes
from seropool.model.assay import Assay
from seropool.model.closed_forms import Pooling
from seropool.model.dilution import Load

WEST_NILE = {"budget": 8160, "cost_per_test": 72, "cost_per_specimen": 4}
SANTOS_ASSAY = Assay(0.95, 0.95, Load("poisson", 10))


def reference(name, **options):
    return pd.read_csv(Path(__file__).parents[1] / "reference" / name, **options)


def as_printed(text):
    return pytest.approx(float(text), abs=0.5000001 * 10.0 ** Decimal(text).as_tuple().exponent)


def test_guha_table_1():
    rows = reference("guha_table1.csv", dtype=str)
    assert len(rows) == 84
    for row in rows.itertuples():
        found = recommend_screening(float(row.prevalence), sensitivity=row.se, specificity=row.sp)
        assert found.pool_size == int(row.best_size), row
        assert 100 * found.tests_saved == as_printed(row.saving_percent), row
        assert found.pooled.sensitivity == as_printed(row.se_dorfman), row
        assert found.pooled.specificity == as_printed(row.sp_dorfman), row
        assert found.pooled.false_positive_predictive == as_printed(row.fppv), row
        assert found.pooled.false_negative_predictive == as_printed(row.fnpv), row
        assert found.individual.false_positive_predictive == as_printed(row.fppv_individual), row
        assert found.individual.false_negative_predictive == as_printed(row.fnpv_individual), row


@pytest.mark.parametrize(
    ("prevalence", "size", "relative_cost"),
    [
        *[(0.31, 1, 1), (0.30, 3, 0.990), (0.13, 3, 0.675), (0.12, 4, 0.650), (0.07, 4, 0.502)],
        *[(0.05, 5, 0.426), (0.025, 7, 0.305), (0.01, 11, 0.196), (0.005, 15, 0.139)],
        # The paper prints 100 and 1000 for the sizes at 1e-4 and 1e-6.
        *[(1e-3, 32, 0.063), (1e-4, 101, 0.020), (1e-5, 317, 0.006), (1e-6, 1001, 0.002)],
    ],
)
def test_santos_table_1(prevalence, size, relative_cost):
    found = recommend_screening(prevalence)
    assert found.pool_size == size
    assert found.pooled.tests_per_specimen == pytest.approx(relative_cost, abs=5e-4)


def test_santos_table_5_and_the_share_of_cases_found():
    for row in reference("santos_table5.csv").itertuples():
        p, share = np.array([row.p1, row.p2]), np.array([row.share1, 1 - row.share1])
        found = recommend_screening(strata=pd.DataFrame({"prevalence": p, "population": share}))
        sizes = [stratum.pool_size for stratum in found.strata]
        diluted = procedure(SANTOS_ASSAY, sizes, p)
        assert found.within_strata.tests_per_specimen == pytest.approx(row.relative_cost, abs=5e-5)
        assert share @ diluted.sensitivity == pytest.approx(row.sensitivity, abs=5e-5)
        assert share @ diluted.specificity == pytest.approx(row.specificity, abs=5e-5)
    assert performance(SANTOS_ASSAY, sizes, p, share).sensitivity == pytest.approx(0.80, abs=5e-3)
    together = procedure(SANTOS_ASSAY, 11, 0.01)
    assert together[1:] == pytest.approx((0.5780, 0.9949), abs=5e-5)


def test_bingroup2_dorfman():
    rows = reference("peer_screening.csv").query("algorithm == 'D2'")
    assert len(rows) == 10
    for row in rows.itertuples():
        found = performance(Assay(row.se, row.sp), row.size, np.array([row.p]), np.ones(1))
        expected = row.ET_per_person, row.PSe, row.PSp, 1 - row.PPPV, 1 - row.PNPV
        assert tuple(found.model_dump().values()) == pytest.approx(expected, abs=1e-12)


def averaged(size, count, estimates, measure):
    """A measure of error over p uniform on the West Nile range, by plain summation."""
    p = 0.003 + 0.087 * (np.arange(4000)[:, None] + 0.5) / 4000
    rate, x = Assay().positive_rate(size, p), np.arange(count + 1)
    mass = np.array([float(comb(count, k)) for k in x]) * rate**x * (1 - rate) ** (count - x)
    return (mass * measure(estimates, p)).sum(axis=1).mean()


def squared(estimate, p):
    return (estimate - p) ** 2


def product_estimates(size, count, **settings):
    rows = [row for x in range(count + 1) for row in pools(size, count, x, stratum=[str(x)])]
    found = table(rows, config={"strata": ["x"]}, **settings)
    return found["estimate"].to_numpy()[1:]


def test_nguyen_table_2_designs():
    for row in reference("nguyen_table2.csv").itertuples():
        robust, joint = row.model[0] == "M", row.model[2] == "J"
        plan = recommend_design(
            (0.003, row.assumed_upper),
            criterion="minimax" if robust else "variance",
            pools=None if joint else row.best_pools,
            **WEST_NILE,
        )
        assert (plan.pool_size, plan.pools) == (row.best_size, row.best_pools), row


def test_nguyen_table_2_errors_of_the_maximum_likelihood_estimate():
    nodes, weights = range_nodes(0.003, 0.09, 24)
    rows = reference("nguyen_table2.csv").drop_duplicates(["printed_size", "printed_pools"])
    for row in rows.itertuples():
        design = row.printed_size, row.printed_pools
        mle = product_estimates(*design, method="mle")
        found = (
            averaged(*design, mle, lambda estimate, p: estimate),
            Pooling(Assay()).variance(design[0], nodes) @ weights / design[1],
            averaged(*design, mle, squared),
            averaged(*design, mle, lambda estimate, p: 100 * abs(estimate - p) / p),
        )
        assert found == pytest.approx(row[-4:], rel=1e-3), row


@pytest.mark.parametrize(("upper", "most"), [(0.09, 0.81e-4), (0.03, 6.7e-4 / 3)])
def test_the_default_design_and_estimator_beat_the_paper_in_the_west_nile_setting(upper, most):
    plan = recommend_design((0.003, upper), **WEST_NILE)
    design = plan.pool_size, plan.pools
    error = averaged(*design, product_estimates(*design), squared)
    assert error < most
    if upper == 0.09:
        assert plan.mean_squared_error == pytest.approx(error, rel=1e-5)


@pytest.mark.parametrize(("costs", "first"), [({"pools": 50}, 2 / 3), (WEST_NILE, 144 / 224)])
def test_thresholds_solve_nguyen_s_equations(costs, first):
    bands = recommend_design(0.02, **costs).thresholds
    assert (bands[0].pool_size, bands[0].low, bands[0].high) == (1, pytest.approx(first), 1)
    assert len(bands) > 20
    for band in bands:
        m, u = band.pool_size, 1 / (1 - band.low)
        dearer = (72 + 4 * (m + 1)) / (72 + 4 * m) if "budget" in costs else 1
        assert u**m == pytest.approx(1 + (m / (m + 1)) ** 2 * dearer * (u ** (m + 1) - 1), rel=1e-7)

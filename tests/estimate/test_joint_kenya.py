"""Kenya's antenatal HIV survey, whose pools of five mix education levels."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize

from seropool.config import parse_config
from seropool.estimate.round import analyse_round, estimate_round
from seropool.store.in_memory import load_files


def read(real, retests, **settings):
    columns = {"pool_id": "gnum", "pool_result": "groupres", "education": "EDUC.", "date": None}
    config = parse_config(
        {
            "input": {"columns": columns | ({"result": "HIV"} if retests else {})},
            "strata": ["education"],
            "assays": {"elisa": {"sensitivity": 1, "specificity": 1}},
            **settings,
        }
    )
    return "all", load_files([real / "kenya" / "hivsurv.csv"], config).patterns("all"), config


@pytest.fixture
def women(real):
    return pd.read_csv(real / "kenya" / "hivsurv.csv")


def own_results(women):
    return [women["HIV"].mean(), *women.groupby("EDUC.")["HIV"].mean()]


def test_with_retests_each_level_gets_its_women_s_own_results(real, women):
    table = estimate_round(*read(real, retests=True))[0]
    assert table["education"].tolist()[1:] == ["1", "2", "3", "4"]
    assert table["estimate"].tolist() == pytest.approx(own_results(women), rel=0.005)


def test_pool_results_alone_cover_the_women_s_own_results(real, women):
    analysis = analyse_round(*read(real, retests=False))
    table, own = analysis.table, own_results(women)
    assert analysis.summary.retested_pools == 0
    assert ((table["lower"] <= own) & (own <= table["upper"])).all()
    assert table["estimate"][0] == pytest.approx(own[0], abs=0.01)
    assert table["estimate"].notna().all()


def test_the_mle_from_pool_results_is_a_binomial_regression(real, women):
    members = pd.crosstab(women["gnum"], women["EDUC."]).to_numpy()
    positive = women.groupby("gnum")["groupres"].first().to_numpy()

    def loss(p):
        log_negative = members @ np.log1p(-p)
        return -np.where(positive, np.log(-np.expm1(log_negative)), log_negative).sum()

    best = minimize(loss, [0.1] * 4, bounds=[(1e-9, 0.9)] * 4, tol=1e-12).x
    table = estimate_round(*read(real, retests=False, estimate={"method": "mle"}))[0]
    assert table["estimate"][1:].tolist() == pytest.approx(best, abs=1e-5)

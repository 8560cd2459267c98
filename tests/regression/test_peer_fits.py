"""Regression with `method: mle`, against R's peers and a separate exact likelihood."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from seropool import estimate_regression
from seropool.config import parse_config
from seropool.estimate.estimator import Estimator
from seropool.estimate.sample import Sample
from seropool.model.member_copies import seat
from seropool.model.tree import AssayResult, Tree
from seropool.regression.members import PooledMembers, TermValues
from seropool.regression.round import regress

REFERENCE = Path(__file__).parents[1] / "reference"
OWN, POOLREG, SVYGLM, SPECIMENS, POOLS, PEOPLE, JOINT, MARGINS = (
    pd.read_csv(REFERENCE / f"{name}.csv")
    for name in (
        *("reg_own", "reg_poolreg", "survey_glm", "reg_specimens_input", "reg_pools_input"),
        *("survey_input", "survey_population_joint", "survey_population_margins"),
    )
)
PERFECT = {"test": {"sensitivity": 1, "specificity": 1}}
TWO_ASSAYS = {
    "pooled": {"sensitivity": 0.92, "specificity": 0.97},
    "single": {"sensitivity": 0.96, "specificity": 0.99},
}
TOLERANCE = 1e-5
LINKS = ("logit", "cloglog")


def settings(terms, link="logit", assays=PERFECT, **more):
    return {"regression": {"terms": terms, "link": link, "method": "mle"}, "assays": assays, **more}


def assert_same(ours, theirs, **columns):
    assert (ours["term"] + ours["level"].fillna("")).tolist() == theirs["term"].tolist()
    for own, their in ({"coefficient": "coef", "standard_error": "se"} | columns).items():
        np.testing.assert_allclose(ours[own], theirs[their], rtol=TOLERANCE, err_msg=own)


@pytest.mark.parametrize("link", LINKS)
@pytest.mark.parametrize("model", ["pools_only", "dorfman"])
def test_members_own_covariates(tmp_path, model, link):
    members = SPECIMENS.iloc[:, :5].assign(assay="pooled", pool_id="P" + SPECIMENS.pool_id.map(str))
    members.to_csv(tmp_path / "members.csv", index=False)
    if model == "dorfman":
        retests = members.assign(result=SPECIMENS["result"].astype("Int64")).dropna()
        retests = retests.rename(columns={"pool_id": "parent_id", "specimen_id": "pool_id"})
        retests = retests[["pool_id", "parent_id", "result"]].assign(pool_size=1, assay="single")
        retests.to_csv(tmp_path / "retests.csv", index=False)
    config = settings(["age", "exposed"], link, TWO_ASSAYS)
    ours = estimate_regression(sorted(tmp_path.iterdir()), config)
    assert_same(ours, OWN.query("data == 'sim' and model == @model and link == @link"))


def halved(rows):
    def tested(assay, result):
        return (AssayResult(assay, bool(result)),)

    def node(rows, result, parts):
        untested = () if parts else tuple(seat(at)[0] for at in rows.index)
        return Tree(len(rows), tested("pooled", result), tuple((p, 1) for p in parts), untested)

    def half(rows):
        alone = rows["result_halving"].dropna().items()
        singles = [Tree(1, tested("single", result), (), seat(at)) for at, result in alone]
        return node(rows, rows["half_result"].iloc[0], singles)

    rows, positive = rows.reset_index(drop=True), rows["pool_result"].iloc[0]
    return node(rows, positive, [half(h) for _, h in rows.groupby("half")] if positive else [])


@pytest.mark.parametrize("link", LINKS)
def test_halving(link):
    """No layout says who is in a sub-pool, so the trees are built here."""
    trees = [halved(rows) for _, rows in SPECIMENS.groupby("pool_id")]
    pool, pools = SPECIMENS["pool_id"].to_numpy() - 1, np.arange(len(trees))
    terms = [TermValues(name, SPECIMENS[name].to_numpy(float)) for name in ("age", "exposed")]
    ones = np.ones(len(pool))
    members = PooledMembers(
        trees, pools, 0 * pools, np.ones(len(trees)), pool, ones, ones, 0 * pool, terms
    )
    config = parse_config(settings(["age", "exposed"], link, TWO_ASSAYS))
    both_assays = '[2,"pooled",1,[[1,[1,"single",1,[],[]]]],[]]'
    sample = Sample.from_patterns(
        pd.DataFrame({"stratum": ["[]"], "tree": both_assays, "pools": 1})
    )
    ours = regress("1", Estimator(sample, config, None), members, config, bias=False).table
    assert_same(ours, OWN.query("model == 'halving' and link == @link"))


@pytest.mark.parametrize("model", ["pools_only", "dorfman"])
@pytest.mark.parametrize(("se", "sp"), [(1, 1), (0.9, 0.9), (0.99, 0.95)])
def test_kenya(real, model, se, sp):
    women = pd.read_csv(real / "kenya/hivsurv.csv").drop(columns="DATE")
    retested = (women["groupres"] == 1) & (model == "dorfman")
    women["result"] = women.pop("HIV").astype("Int64").where(retested)
    women = women.rename(columns={"gnum": "pool_id", "groupres": "pool_result"})
    assays = {"elisa": {"sensitivity": se, "specificity": sp}}
    ours = estimate_regression(women, settings(["AGE", "EDUC."], assays=assays))
    assert_same(ours, OWN.query("data == 'hivsurv' and model == @model and se_pool == @se"))


@pytest.mark.parametrize("link", LINKS)
def test_poolreg(link):
    config = settings(["region", "year"], link, input={"columns": {"round": None}})
    theirs = POOLREG[POOLREG["link"] == link]
    assert_same(estimate_regression(POOLS.drop(columns="cluster"), config), theirs)
    assert_same(estimate_regression(POOLS, config), theirs, standard_error="se_cluster")


@pytest.mark.parametrize("design", ["design", "fpc", "poststrat", "calibrate_raking"])
def test_svyglm(design):
    sampling = {"strata": ["stratum"], "population_clusters": "fpc" if design == "fpc" else None}
    strata, population = [], None
    if design == "poststrat":
        strata = ["age_group", "sex"]
        population = JOINT.groupby(strata, as_index=False)["count"].sum()
    elif design == "calibrate_raking":
        strata = ["stratum", "age_group", "sex"]
        by_column = MARGINS.groupby("variable")
        population = [t.rename(columns={"level": n})[[n, "count"]] for n, t in by_column]
    config = settings(["age_group", "sex"], strata=strata, sampling=sampling)
    ours = estimate_regression(PEOPLE, config, population=population)
    limits = {"lower": "or_lower", "upper": "or_upper", "degrees_of_freedom": "df_resid"}
    assert_same(ours, SVYGLM[SVYGLM["design"] == design], ratio="odds_ratio", **limits)

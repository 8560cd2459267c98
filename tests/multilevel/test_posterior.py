"""The sampled posterior against quadrature, and its density against enumeration."""

import json
from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from enumeration import enumerated_likelihood
from patterns import configured, node, pattern_table, pools, retested
from scipy import stats
from scipy.special import expit, logit

from seropool.config import parse_config
from seropool.estimate.sample import Sample
from seropool.model.assay import Assay
from seropool.model.tree import parse_tree
from seropool.multilevel.cells import PoststratCells
from seropool.multilevel.evidence import Evidence
from seropool.multilevel.model import Model
from seropool.multilevel.round import fit_multilevel


def median_and_shortest(grid, density):
    """Of a unimodal density on an even grid."""
    mass = density / density.sum()
    order = np.argsort(-mass)
    inside = grid[order[np.cumsum(mass[order]) <= 0.95]]
    return np.interp(0.5, np.cumsum(mass), grid), inside.min(), inside.max()


def test_an_intercept_only_fit_and_its_prior_shifts_agree_with_quadrature():
    rows = [
        {"tree": node(4, 0), "pools": 90},
        {"tree": retested(4, 0), "pools": 3},
        {"tree": retested(4, 1), "pools": 8},
        {"tree": retested(4, 2), "pools": 1},
    ]
    # So narrow a prior that the largest shifts cannot be reached by reweighting.
    settings = {"multilevel": {"prior_prevalence": 0.03, "prior_intercept_sd": 0.3, "draws": 4000}}
    config = configured(0.9, 0.97, dilution={"model": "poisson", "mean": 8}, config=settings)
    fit = fit_multilevel("r", pattern_table(rows), config, threads=2)

    grid, assays = np.linspace(1e-4, 0.15, 3000), {"a": Assay.from_config(config.assays["a"])}
    likelihood = np.prod(
        [
            enumerated_likelihood(parse_tree(json.dumps(row["tree"])), assays, grid) ** row["pools"]
            for row in rows
        ],
        axis=0,
    )
    shifts = fit.summary.prior_sensitivity
    assert {shift.method for shift in shifts} == {"fitted", "reweighted", "refitted"}
    for shift in shifts:
        prior = stats.norm.pdf(logit(grid), logit(0.03) + shift.shift, 0.3) / (grid * (1 - grid))
        median, lower, upper = median_and_shortest(grid, likelihood * prior)
        error = 1.25 * (upper - lower) / 3.92 / np.sqrt(fit.summary.diagnostics.overall_ess / 4)
        assert shift.reliable
        assert shift.estimate == pytest.approx(median, abs=3 * error)
        assert (shift.lower, shift.upper) == pytest.approx((lower, upper), abs=10 * error)
        if shift.method == "fitted":
            assert fit.table["estimate"].item() == pytest.approx(median, abs=2 * error)
    assert "prior_matters" in {caution.code for caution in fit.summary.cautions}


def test_santa_clara_gives_the_published_posterior():
    config = configured("103/122", "399/401", config={"multilevel": {"draws": 5000}})
    fit = fit_multilevel("r", pattern_table(pools(1, 3330, 50)), config, threads=2)
    overall = fit.summary.overall
    assert fit.summary.converged
    assert overall.estimate == pytest.approx(0.0106, abs=0.0003)
    assert (overall.lower, overall.upper) == pytest.approx((0.0009, 0.0184), abs=0.0008)


def test_the_density_is_the_stated_model_whatever_the_coordinates():
    north, south, east = ["north", "f"], ["south", "f"], ["east", "m"]
    single = [1, "pcr", 1, [], [[south, 1]]]
    rows = [
        {"tree": node(3, 0, assay="elisa"), "pools": 40, "stratum": north, "cluster": "a"},
        {"tree": retested(3, 1, "elisa", "pcr"), "pools": 9, "stratum": east, "cluster": "b"},
        {
            "tree": [3, "elisa", 1, [[1, single]], [[north, 1], [east, 1]]],
            "pools": 4,
            "cluster": "a",
        },
    ]
    patterns = pattern_table(rows).replace({"stratum": {"[]": None}})
    population = pd.DataFrame([north, south, east], columns=["area", "sex"])
    population = population.assign(count=[100.0, 300.0, 600.0], density=[5.0, 1.0, 2.0])
    elisa = {"sensitivity": "8/10", "specificity": "9/10"}
    config = parse_config(
        {
            "strata": ["area", "sex"],
            "population": {"file": "unread.csv"},
            "assays": {
                "elisa": elisa | {"dilution": {"model": "poisson", "mean": 4}},
                "pcr": {"sensitivity": 0.7, "specificity": "20/20"},
            },
            "multilevel": {
                "covariates": ["density"],
                **{"prior_prevalence": 0.1, "prior_intercept_sd": 1.5},
                **{"prior_slope_sd": 0.7, "prior_group_sd": 0.4},
            },
        }
    )
    sample = Sample.from_patterns(patterns)
    cells = PoststratCells.of(sample, population, config)
    model = Model.of(Evidence.of(sample, cells, config), cells, config.multilevel)
    assert model.guess.level_information.min() > 0.1

    def natural(position):
        p, _ = model.unpack(position)
        accuracy = [*p.accuracy["elisa"], p.accuracy["pcr"][1]]
        return jnp.hstack([p.intercept, p.slopes, p.group_sds, *accuracy, *p.effects])

    def stated_log_density(values):
        (intercept, slope), sds, (se, sp, pcr_sp), *effects = np.split(values, [2, 5, 8, 11, 13])
        area = dict(zip(["east", "north", "south"], effects[0], strict=True))
        sex, cluster = (
            dict(zip("fm", effects[1], strict=True)),
            dict(zip("ab", effects[2], strict=True)),
        )
        density = {"north": 5, "south": 1, "east": 2}
        assays = {"elisa": replace(model.assays["elisa"], sensitivity=se, specificity=sp)}
        assays["pcr"] = Assay(0.7, pcr_sp)
        total = stats.norm.logpdf(intercept, logit(0.1), 1.5) + stats.norm.logpdf(slope, 0, 0.7)
        total += stats.halfnorm.logpdf(sds, scale=0.4).sum()
        total += sum(stats.norm.logpdf(e, 0, sd).sum() for e, sd in zip(effects, sds, strict=True))
        total += stats.binom.logpmf([8, 9, 20], [10, 10, 20], [se, sp, pcr_sp]).sum()
        for row in rows:
            shared = intercept + cluster[row["cluster"]]
            p = {
                (a, s): expit(shared + area[a] + sex[s] + slope * (density[a] - 2) / np.sqrt(1.2))
                for a, s in (north, south, east)
            }
            own = p[tuple(row["stratum"])] if "stratum" in row else p
            tree = parse_tree(json.dumps(row["tree"]))
            total += row["pools"] * np.log(enumerated_likelihood(tree, assays, own))
        return total

    constants = []
    with jax.enable_x64(True):
        evaluate = jax.jit(lambda x: (model.potential(x), natural(x), jax.jacfwd(natural)(x)))
        for position in np.random.default_rng(0).normal(0, 1.5, (8, model.dimension)):
            potential, values, jacobian = map(np.asarray, evaluate(position))
            assert values[5] + values[6] > 1
            constants.append(
                potential + stated_log_density(values) + np.linalg.slogdet(jacobian)[1]
            )
    assert np.ptp(constants) < 1e-8

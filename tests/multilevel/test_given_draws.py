"""Cells, poststratification and predictive checks, from draws whose values are known."""

import jax
import numpy as np
import pandas as pd
import pytest
from patterns import configured, node, pattern_table, pools, retested
from scipy import integrate, stats
from scipy.special import expit, logit
from studies import multilevel_designs as study

from seropool.config.multilevel import MultilevelConfig
from seropool.errors import ConfigError, DataError
from seropool.estimate.sample import Sample
from seropool.intake.population import Population
from seropool.multilevel.cells import PoststratCells
from seropool.multilevel.evidence import Evidence
from seropool.multilevel.model import Model, Parameters
from seropool.multilevel.poststratify import stratum_draws, summarise
from seropool.multilevel.predictive import predictive_checks
from seropool.simulate.draw import simulate_survey
from seropool.store.in_memory import load_frame

VILLAGES = pd.DataFrame(
    {"area": ["a", "a", "b"], "village": ["Él", "v2", "v3"], "count": [100.0, 300.0, 50.0]}
)


def prepared(rows, *accuracy, population=None, strata=(), clusters="nested", **multilevel):
    settings = {"strata": strata, "multilevel": multilevel, "population": {"file": "unread"}}
    config, patterns = (
        configured(*accuracy, config=settings, clusters=clusters),
        pattern_table(rows),
    )
    sample = Sample.from_patterns(patterns)
    cells = PoststratCells.of(sample, population, config)
    return Evidence.of(sample, cells, config), cells


def constant(draws, prevalence, sds=(), effects=(), accuracy=(1.0, 1.0)):
    one = Parameters(
        logit(prevalence),
        np.empty(0),
        np.array(sds),
        tuple(map(np.array, effects)),
        {"a": accuracy},
    )
    return jax.tree.map(lambda value: np.repeat([value], draws, axis=0), one)


def mean_over_effects(log_odds, sd):
    return integrate.quad(lambda z: expit(log_odds + sd * z) * stats.norm.pdf(z), -9, 9)[0]


def test_unsampled_levels_and_clusters_get_new_effects_in_every_draw():
    rows = pools(5, 10, 2, stratum=["a"], cluster="el")
    _, cells = prepared(rows, population=VILLAGES, strata=["area"], cluster="village")
    parameters = constant(40_000, 0.1, sds=[0.6, 0.8], effects=[[0.2], [-1.0]])
    draws = stratum_draws(parameters, cells, np.random.default_rng(1))
    known = expit(logit(0.1) + 0.2 - 1.0)
    unknown_village = logit((draws[:, 0] - known / 4) / 0.75) - logit(0.1)
    assert (unknown_village.mean(), unknown_village.std()) == pytest.approx((0.2, 0.8), abs=0.02)
    unknown_area = logit(draws[:, 1]) - logit(0.1)
    assert (unknown_area.mean(), unknown_area.std()) == pytest.approx((0, 1), abs=0.02)


def test_clusters_that_no_table_lists_are_integrated_out():
    _, cells = prepared(pools(5, 10, 2, cluster="x"))
    draws = stratum_draws(constant(2, 0.02, [1.5], [[3.0]]), cells, np.random.default_rng(1))
    assert draws == pytest.approx(mean_over_effects(logit(0.02), 1.5), rel=1e-5)


@pytest.mark.parametrize(("clusters", "expected"), [("nested", 2), ("shared", 1), ("auto", 1)])
def test_one_id_in_two_strata_follows_the_estimate_section(clusters, expected):
    rows = [row for area in "ab" for row in pools(5, 10, 2, stratum=[area], cluster="1")]
    _, cells = prepared(rows, strata=["area"], clusters=clusters)
    assert cells.factors[-1].sampled == expected


def test_empty_strata_are_kept_only_where_sampled():
    population = pd.DataFrame({"area": [*"abc"], "count": [0.0, 10.0, 0.0]})
    rows = [row for area in "ab" for row in pools(5, 10, 2, stratum=[area])]
    _, cells = prepared(rows, population=population, strata=["area"])
    draws = stratum_draws(constant(1, 0.5, [1.0], [[1.0, 0.0]]), cells, np.random.default_rng(1))
    assert cells.stratum_sizes.tolist() == [0, 10]
    assert draws[0] == pytest.approx([expit(1), 0.5])


def test_the_shortest_interval_of_a_falling_density_starts_at_zero():
    summary = summarise(stats.expon.ppf(np.linspace(0, 1, 100_000, endpoint=False)), 0.9)
    assert summary == pytest.approx((np.log(2), np.arcsinh(0.5), 0, np.log(10)), abs=1e-3)


def test_sampling_weights_move_the_likelihood_and_cost_precision():
    rows = [*pools(1, 1000, 100, weight=1.0), *pools(1, 1000, 400, weight=9.0)]
    evidence, cells = prepared(rows)
    assert evidence.pools.sum() == pytest.approx(10_000**2 / 82_000)
    guess = Model.of(evidence, cells, MultilevelConfig()).guess
    assert expit(guess.log_odds) == pytest.approx(0.37, abs=0.005)
    assert prepared(pools(1, 1000, 100, weight=7.0))[0].pools == pytest.approx([100, 900])


def fired(rows, parameters, *accuracy, **settings):
    evidence, cells = prepared(rows, *accuracy, **settings)
    checks = predictive_checks(parameters, evidence, cells, np.random.default_rng(2))
    return [check.statistic for check in checks if check.fires], checks


def test_the_checks_notice_dilution():
    draws = constant(500, 0.05)
    assert fired([*pools(1, 1000, 50), *pools(10, 1000, 401)], draws)[0] == []
    assert (
        "Positive pools of more than 5"
        in fired([*pools(1, 1000, 50), *pools(10, 1000, 300)], draws)[0]
    )


def test_the_checks_notice_an_interaction_that_no_margin_shows():
    rows = [
        r for a in "ab" for s in "ab" for r in pools(1, 1000, 60 if a == s else 140, stratum=[a, s])
    ]
    draws = constant(500, 0.1, [0.1, 0.1], [[0.0, 0.0], [0.0, 0.0]])
    [statistic], _ = fired(rows, draws, strata=["area", "sex"])
    assert statistic.startswith("Strata")


def test_the_checks_notice_too_many_pools_with_no_positive_retest():
    se, sp, p, k = 0.9, 0.95, 0.05, 4
    rows = [{"tree": node(k, 0), "pools": 793}, {"tree": retested(k, 1), "pools": 107}]
    rows.append({"tree": retested(k, 0), "pools": 100})
    names, checks = fired(rows, constant(500, p, accuracy=(se, sp)), se, sp)
    all_negative = se * (p * (1 - se) + (1 - p) * sp) ** k - (se + sp - 1) * ((1 - p) * sp) ** k
    positive = se - (se + sp - 1) * (1 - p) ** k
    assert names == ["Positive pools with no positive retest"]
    assert checks[-1].expected == pytest.approx(207 * all_negative / positive, abs=1)


@pytest.mark.parametrize(
    ("where", "settings", "error", "remedy"),
    [
        ({}, {"cluster": "village"}, ConfigError, "cluster: village"),
        ({"cluster": "v22"}, {"cluster": "village"}, DataError, "Did you mean 'v2'"),
        ({"cluster": "v3"}, {"cluster": "village", "covariates": ["x"]}, DataError, "Add one"),
        (
            {"cluster": "v2"},
            {"cluster": "village", "covariates": ["same"]},
            ConfigError,
            "Leave it",
        ),
        ({}, {"factors": ["sex"]}, ConfigError, "not in `strata`"),
    ],
)
def test_settings_that_do_not_fit_the_data_get_a_remedy(where, settings, error, remedy):
    population = VILLAGES.assign(x=[1.0, 2.0, 3.0], same=0.1)
    with pytest.raises(error, match=remedy):
        rows = pools(5, 10, 2, stratum=["a"], **where)
        prepared(rows, population=population, strata=["area"], **settings)


def test_retests_that_a_perfect_test_cannot_give_are_refused():
    rows = [{"tree": retested(4, 0), "pools": 1}, *pools(4, 9, 0)]
    with pytest.raises(ConfigError, match="real accuracy"):
        Model.of(*prepared(rows), MultilevelConfig())
    assert np.isfinite(Model.of(*prepared(rows, "9/9", "9/9"), MultilevelConfig()).guess.log_odds)


@pytest.mark.parametrize("arm", [study.ARMS[2], study.ARMS[5]])
def test_the_study_s_padded_model_is_the_product_s(arm):
    sizes = {"design": arm.design, "pools": arm.tests, "pool_size": arm.pool_size}
    first, second = (simulate_survey(seed=seed, **sizes) for seed in (1, 2))
    patterns = load_frame(second.rows, second.config, Population(second.population)).patterns("1")
    sample = Sample.from_patterns(patterns)
    cells = PoststratCells.of(sample, second.population, second.config)
    model = Model.of(Evidence.of(sample, cells, second.config), cells, second.config.multilevel)
    padded = study.refilled(study.model_of(first)[0], study.padded(study.model_of(second)[0], arm))
    position = np.random.default_rng(3).normal(size=model.dimension)
    with jax.enable_x64(True):
        values = jax.jit(lambda x: (padded.potential(x), model.potential(x)))(position)
        assert float(values[0]) == pytest.approx(float(values[1]), rel=1e-9)

"""The model reads the survey design as the direct estimates do."""

import jax
import numpy as np
import pandas as pd
import pytest
from patterns import expected_dorfman_counts, pattern_table
from scipy.special import expit

from seropool.config import parse_config
from seropool.errors import DataError
from seropool.estimate.joint.member_scores import MemberScores
from seropool.estimate.sample import Sample
from seropool.multilevel.cells import PoststratCells
from seropool.multilevel.describe import design_cautions
from seropool.multilevel.evidence import Evidence, direct_estimator
from seropool.multilevel.model import Model
from seropool.multilevel.round import fit_multilevel
from seropool.store.in_memory import load_frame


def configured(se=1.0, sp=1.0, cross_reactive=0.0, **settings):
    assay = {"sensitivity": se, "specificity": sp, "cross_reactive": cross_reactive}
    return parse_config({"assays": {"a": assay}, "multilevel": {}} | settings)


def patterns_of(frame, config):
    return load_frame(frame, config.model_copy(update={"population": None}), None).patterns("all")


def prepared(frame, config, population=None):
    sample = Sample.from_patterns(patterns_of(frame, config))
    return sample, PoststratCells.of(sample, population, config)


PAIRS = pd.DataFrame(
    {"pool_id": np.arange(100) // 2, "pool_result": 1, "result": [1, 0] * 50, "weight": [1, 9] * 50}
)


def test_a_light_positive_beside_a_heavy_negative_counts_for_a_tenth():
    config = configured(multilevel={"chains": 2, "warmup": 200, "draws": 800})
    fit = fit_multilevel("all", patterns_of(PAIRS, config), config)
    # Kish's size is 500²/4,100 = 61, so the posterior is Beta(7.1, 55.9), with median 10.9%.
    assert fit.summary.overall.estimate == pytest.approx(0.109, abs=0.008)
    assert not [warning for warning in fit.summary.cautions if warning.serious]


@pytest.mark.parametrize("mixed", [False, True])
def test_the_gradient_is_each_members_own_score_times_its_weight(mixed):
    rng, pool = np.random.default_rng(1), np.arange(400) // 4
    weight = rng.choice([1, 5], 400)
    frame = pd.DataFrame({"pool_id": pool, "weight": weight})
    frame["result"] = 1 * (rng.random(400) < 0.4 / weight)
    frame["area"] = rng.choice([*"ab"], 400) if mixed else np.where(pool % 2, "a", "b")
    frame["pool_result"] = frame.groupby("pool_id")["result"].transform("max")
    frame["result"] = frame["result"].where((frame["pool_result"] == 1) & (rng.random(400) < 0.7))
    config = configured(0.9, 0.95, strata=["area"])
    sample, cells = prepared(frame, config)
    evidence = Evidence.of(sample, cells, config)
    direct = direct_estimator(sample, config).variance.fit.steady_prevalence
    of_cells = cells.sampled.levels[:, 0]

    def log_likelihood(p):
        at = p[of_cells], evidence.assays
        pooled = evidence.pools @ evidence.likelihood.log_likelihood(*at)
        return pooled + evidence.member_weights.log_likelihood(*at, np)

    steps = 1e-6 * np.eye(2)
    gradient = [(log_likelihood(direct + h) - log_likelihood(direct - h)) / 2e-6 for h in steps]
    scores = MemberScores(sample, evidence.assays).at(direct, evidence.assays)
    assert gradient == pytest.approx(evidence.pools @ scores, abs=1e-4)


def test_cross_reacting_specimens_are_not_counted_as_positive():
    # With ρ = 1 and Se = 1, tests are perfect for the 2% + 98% × 2% of specimens that react.
    sample = Sample.from_patterns(pattern_table(expected_dorfman_counts(5, 0.0396, 1, 1, 10**5)))
    config = configured(1.0, 0.98, cross_reactive=1.0)
    cells = PoststratCells.of(sample, None, config)
    model = Model.of(Evidence.of(sample, cells, config), cells, config.multilevel)
    assert expit(model.guess.log_odds) == pytest.approx(0.02, abs=0.0005)
    with jax.enable_x64(True):
        grid = np.linspace(-20, 20, 81)[:, None]
        best = grid[np.argmin(jax.jit(jax.vmap(model.potential))(grid))]
        assert expit(model.unpack(best)[0].intercept) == pytest.approx(0.02, abs=0.0002)


def villages(ids=("1", "2", "3")):
    keys = pd.MultiIndex.from_product([["N", "S"], ids, ["old", "young"]])
    frame = keys.to_frame(False, ["region", "cluster", "age"])
    return frame.assign(pool_size=5, pools=10, positive_pools=2)


@pytest.mark.parametrize(
    ("settings", "clusters"),
    [
        ({}, 3),
        ({"sampling": {"strata": ["region"]}}, 6),
        ({"estimate": {"clusters": "nested"}}, 12),
    ],
)
@pytest.mark.parametrize("listed", [False, True])
def test_a_village_is_one_cluster_in_all_its_age_groups(settings, clusters, listed):
    model = {"multilevel": {"cluster": "village"}, "population": {"file": "unread"}}
    config = configured(strata=["region", "age"], **settings, **(model if listed else {}))
    table = villages([*"1234"]).rename(columns={"cluster": "village", "pools": "count"})
    _, cells = prepared(villages(), config, table if listed else None)
    factor = cells.factors[-1]
    assert factor.sampled == clusters
    assert len(factor.levels) == (clusters * 4 // 3 if listed else clusters)
    if listed:
        rows = cells.population.levels[table["village"] != "4"]
        assert sorted(rows.tolist()) == sorted(cells.sampled.levels.tolist())


def test_a_table_that_cannot_tell_two_villages_apart_is_refused():
    model = {"multilevel": {"cluster": "village"}, "population": {"file": "unread"}}
    config = configured(strata=["age"], sampling={"strata": ["region"]}, **model)
    assert prepared(villages(), config)[1].factors[-1].sampled == 6
    table = pd.DataFrame({"age": ["old", "young"] * 3, "village": [*"112233"], "count": 9.0})
    with pytest.raises(DataError, match="an id of its own"):
        prepared(villages(), config, table)


def test_margins_are_raked():
    margins = pd.DataFrame(
        {"region": ["N", "S", None, None], "age": [None, None, "old", "young"]}
    ).assign(count=[80.0, 20, 30, 70])
    _, cells = prepared(villages(), configured(strata=["region", "age"]), margins)
    assert cells.stratum_sizes == pytest.approx([0.24, 0.56, 0.06, 0.14])


def test_the_designs_warnings_are_the_models_too():
    def codes(frame, **settings):
        config = configured(**settings)
        direct = direct_estimator(prepared(frame, config)[0], config)
        return {warning.code for warning in design_cautions(direct)}

    assert "cluster_ids_numbered" in codes(villages(), strata=["region", "age"])
    unretested = PAIRS.drop(columns="result").assign(pool_result=PAIRS["pool_id"] % 2)
    assert codes(unretested) == {"weights_differ_in_pools"}
    assert "pools_are_clusters" in codes(unretested.assign(cluster=PAIRS["pool_id"]))
    alike = unretested.assign(result=unretested["pool_result"].replace(0, None), weight=1)
    assert codes(alike) == {"positives_bunch"}

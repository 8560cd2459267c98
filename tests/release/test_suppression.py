"""Attempts to get hidden counts back, by routes that share no code with the suppression."""

import itertools
import json
from dataclasses import fields, replace

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import Bounds, LinearConstraint, milp
from studies.disclosure import THRESHOLD, Setting, Survey, recovered

from seropool.disclosure.publishable import RoundResults, Withheld
from seropool.disclosure.rows import suppress_prevalence
from seropool.disclosure.suppress import suppress
from seropool.pipeline import round_outputs
from seropool.results.analysis import Clustering, RoundSummary, Weighting
from seropool.results.multilevel import Diagnostics, MultilevelSummary, Posterior, PredictiveCheck
from seropool.results.quality import Account, InputFile, RoundQuality
from seropool.results.tables import COUNTS, FIGURES

FOUR_BY_TWO = Survey.draw(Setting((4, 2), 4, 12, retests=True), np.random.default_rng(0))
ONE_SMALL = np.array([2, 11, 14, 9, 12, 16, 10, 13])
NONE_SMALL = np.array([7, 11, 14, 9, 12, 16, 10, 13])


@pytest.fixture(scope="module")
def results_of(tmp_path_factory):
    """The restricted results of a Dorfman survey with these positive pools."""

    def results(positives, label="1", previous=None):
        survey, folder = FOUR_BY_TWO, tmp_path_factory.mktemp("round")
        rows = int(survey.pools.sum() + 4 * positives.sum())
        specimens = int(4 * survey.pools.sum())
        quality = RoundQuality(
            round=label,
            account=Account(
                rows_read=rows + 2,
                rows_used=rows,
                excluded={"pending": 2},
                specimens_used=specimens,
            ),
            files=[InputFile(name="lab.csv", sha256="", bytes=20 * rows, rows=rows + 2)],
            notes=[f"{rows} rows"],
            warnings=[f"{rows} rows"],
        )
        inputs = [folder / name for name in ("in.parquet", "in.json", "population.parquet")]
        survey.patterns(positives).to_parquet(inputs[0])
        inputs[1].write_text(quality.model_dump_json())
        survey.population.to_parquet(inputs[2])
        round_outputs.write_analysis(label, *inputs, survey.config, folder)
        before, now = (
            each and round_outputs.RoundFiles(each, each / inputs[0].name, inputs[2])
            for each in (previous, folder)
        )
        round_outputs.write_change(before, now, survey.config)
        return folder, RoundResults.load(folder, survey.config)

    return results


@pytest.fixture(scope="module")
def one_small(results_of):
    return results_of(ONE_SMALL)


def random_table(shape, rng):
    """Individual tests by a perfect assay: each estimate is exactly linear in the counts."""
    cells = list(itertools.product(*(range(levels) for levels in shape)))
    pools = rng.choice([3, 12, 40, 90, 200], len(cells), p=[0.05, 0.1, 0.25, 0.3, 0.3])
    positives = rng.binomial(pools, rng.choice([0.02, 0.1, 0.3, 0.97], p=[0.2, 0.4, 0.3, 0.1]))
    people = pools * rng.lognormal(0, 0.5, len(cells))
    keys = [("overall", {})]
    if len(shape) > 1:
        keys += [("margin", {f: n}) for f, levels in enumerate(shape) for n in range(levels)]
    keys += [("stratum", dict(enumerate(cell))) for cell in cells]
    sums = np.array([[all(c[f] == n for f, n in key.items()) for c in cells] for _, key in keys])
    weights = sums * people / (sums @ people)[:, None] / pools
    table = pd.DataFrame(
        [{"scope": scope} | {f"f{f}": str(n) for f, n in key.items()} for scope, key in keys]
    )
    table[list(COUNTS)] = sums @ np.column_stack([pools, pools, positives, pools])
    table[list(FIGURES)] = np.repeat((weights @ positives)[:, None], len(FIGURES), axis=1)
    table = table.assign(method="mle", interval="wald", flags="")
    return table, sums.astype(float), weights, pools, people / people.sum()


def extent(target, equations, values, lowest, highest, whole):
    """How far apart the least and the greatest value of target·x are."""
    system = LinearConstraint(equations, values - 1e-9, values + 1e-9)
    ends = [
        milp(sign * target, constraints=system, bounds=Bounds(lowest, highest), integrality=whole)
        for sign in (1, -1)
    ]
    assert all(end.status in (0, 3) for end in ends)  # solved, or unbounded
    return np.inf if any(end.status for end in ends) else -ends[1].fun - ends[0].fun


@pytest.mark.parametrize("shape", [(2,), (6,), (3, 3), (5, 4), (3, 3, 2)])
def test_no_small_count_follows_from_totals_or_from_exact_estimates(one_small, shape):
    rng, attacked = np.random.default_rng(len(shape) * shape[0]), 0
    summary = one_small[1].summary
    for _ in range(8):
        table, sums, weights, pools, shares = random_table(shape, rng)
        layout = {
            "strata": [f"f{factor}" for factor in range(len(shape))],
            "weighting": summary.weighting.model_copy(update={"shares": shares.tolist()}),
        }
        shown = suppress_prevalence(table, summary.model_copy(update=layout), THRESHOLD)
        positives = table["positive_pools"]
        small = np.minimum(positives, table["pools"] - positives) < THRESHOLD
        assert shown.loc[small, [*COUNTS, *FIGURES]].isna().all(axis=None)

        # The intruder is given every denominator, and the estimates that are shown unrounded.
        counted, estimated = shown["positive_pools"].notna(), shown["estimate"].notna()
        equations = np.vstack([sums[counted], 1000 * weights[estimated]])
        values = np.concatenate([positives[counted], 1000 * table["estimate"][estimated]])
        sized = shown["pools"].notna()
        for row in np.flatnonzero(small & estimated.any()):
            attacked += 1
            assert extent(sums[row], equations, values, 0, pools, whole=0) >= 1 - 1e-5
            if table["pools"][row] < THRESHOLD:
                sizes = table["pools"][sized].to_numpy(float)
                assert extent(sums[row], sums[sized], sizes, 1, 10_000, whole=1) >= THRESHOLD
    assert attacked


def test_a_search_with_the_estimator_fails_but_would_beat_plain_blanking():
    survey = replace(
        Survey.draw(Setting((5,), 5, 9), np.random.default_rng(1)), positives=ONE_SMALL[:5]
    )
    table, published = survey.tables()
    assert recovered(survey, published) == []

    blanked = table.astype(dict.fromkeys(COUNTS, float)).assign(rounded_to=np.nan)
    blanked.loc[published["flags"] == "suppressed", [*COUNTS, *FIGURES]] = np.nan
    assert recovered(survey, blanked) == [0]


def everything_in(results):
    parts = {field.name: getattr(results, field.name) for field in fields(results)}
    return {
        name: part.to_csv() if hasattr(part, "to_csv") else part for name, part in parts.items()
    }


def test_surveys_that_differ_in_a_hidden_count_publish_the_very_same(results_of, one_small):
    shown = suppress(one_small[1], THRESHOLD)
    hidden = np.flatnonzero(shown.prevalence["estimate"][-8:].isna())
    moves = sorted(itertools.product((1, -1, 2), *[(0, 1, -1, -2)] * 2), key=lambda m: abs(sum(m)))
    for move in moves:
        other = ONE_SMALL.copy()
        other[hidden] += move
        if replace(FOUR_BY_TWO, positives=other).tables()[1].to_csv() == shown.prevalence.to_csv():
            break
    twin = suppress(results_of(other)[1], THRESHOLD)
    assert everything_in(twin) == everything_in(shown)
    assert shown.suppression.withheld >= {
        Withheld.GRID,
        Withheld.PLAN,
        Withheld.SCENARIOS,
        Withheld.ASSAY_CHECK,
    }


def test_shown_figures_are_the_true_ones_rounded_with_limits_outwards(one_small):
    true, shown = one_small[1].prevalence, suppress(one_small[1], THRESHOLD).prevalence
    kept = shown["flags"] != "suppressed"
    true, shown = true[kept], shown[kept]
    assert shown["scope"].value_counts().to_dict() == {"stratum": 5, "margin": 2, "overall": 1}
    assert ((shown["estimate"] - true["estimate"]).abs() <= shown["rounded_to"] / 2).all()
    assert (true["lower"] - shown["lower"]).between(0, shown["rounded_to"]).all()
    assert (shown["upper"] - true["upper"]).between(0, shown["rounded_to"]).all()
    assert shown["specimens"].tolist() == true["specimens"].tolist()


def test_with_no_small_row_only_small_counts_beside_the_table_go(results_of):
    _, full = results_of(NONE_SMALL)
    shown = suppress(full, THRESHOLD)
    assert shown.prevalence.drop(columns="rounded_to").to_csv() == full.prevalence.to_csv()
    assert shown.plan == full.plan
    account = shown.quality.account
    assert (account.rows_read, account.excluded) == (None, {"pending": None})
    assert account.rows_used == full.quality.account.rows_used
    assert shown.summary.assay_check is None


def test_a_round_with_few_positives_shows_no_figure(results_of):
    shown = suppress(results_of(np.array([1, 0, 0, 2, 0, 0, 0, 0]))[1], THRESHOLD)
    assert shown.prevalence[[*COUNTS, *FIGURES]].isna().all(axis=None)
    assert shown.design.empty
    assert (shown.plan, shown.pool_sizes, shown.quality.account.rows_used) == (None, None, None)
    assert "false_positives" not in [caution.code for caution in shown.summary.cautions]


def test_a_change_does_not_reveal_the_round_before(results_of, one_small):
    folder, first = one_small
    _, second = results_of(NONE_SMALL, "2", previous=folder)
    before = suppress(first, THRESHOLD)
    change = suppress(second, THRESHOLD, before).change
    assert change["change"].isna().tolist() == before.prevalence["estimate"].isna().tolist()
    steps = (change["change"] / before.prevalence["rounded_to"]).dropna()
    np.testing.assert_allclose(steps, steps.round(), atol=1e-6)
    assert suppress(second, THRESHOLD).change["change"].isna().all()


def test_a_model_keeps_only_its_rounded_overall_figure(one_small):
    full = one_small[1]
    posterior = {"estimate": 0.0412345, "mad": 0.0041234, "lower": 0.0312345, "upper": 0.0512345}
    table = full.prevalence[["round", "scope", *full.strata, "specimens"]].assign(
        **posterior, flags=""
    )
    numbers = ("max_r_hat", "min_ess_bulk", "min_ess_tail", "overall_ess")
    model = MultilevelSummary.model_construct(
        overall=Posterior(**posterior),
        diagnostics=Diagnostics.model_construct(**dict.fromkeys(numbers, 1.0012345)),
        parameters=[Posterior(**posterior)],
        prior_sensitivity=[Posterior(**posterior)],
        predictive_checks=[PredictiveCheck.model_construct(observed=12345)],
        cautions=[],
    )
    shown = suppress(replace(full, multilevel=table, model=model), THRESHOLD)
    assert shown.multilevel["estimate"].notna().tolist() == [True] + [False] * (len(table) - 1)
    assert shown.model.overall.estimate == shown.multilevel["estimate"][0]
    assert "1234" not in json.dumps(shown.model.model_dump()) + shown.multilevel.to_csv()


def test_columns_that_are_not_rounded_are_blank_once_a_row_is_hidden(one_small):
    full = one_small[1]
    figures = ["change", "lower", "upper", "common_change", "common_lower", "common_upper", "new"]
    change = full.prevalence[["round", "scope", *full.strata, "flags"]].assign(
        previous_round=full.label, **dict.fromkeys(figures, 0.123456)
    )
    prevalence = full.prevalence.assign(effective_degrees_of_freedom=9.5, new=1.0)
    full = replace(full, prevalence=prevalence, change=change)
    shown = suppress(full, THRESHOLD, suppress(one_small[1], THRESHOLD))
    further = [
        "crude",
        "crude_weighted",
        "standard_error",
        "design_effect",
        "degrees_of_freedom",
        "effective_degrees_of_freedom",
        "new",
    ]
    assert full.prevalence[further].notna().all(axis=None)
    assert shown.prevalence[further].isna().all(axis=None)
    assert shown.change["change"].notna().any()
    assert shown.change[figures[3:]].isna().all(axis=None)


def test_the_crude_figure_gives_no_small_number_of_people(results_of):
    full = results_of(NONE_SMALL)[1]
    assert suppress(full, THRESHOLD).prevalence["crude"].equals(full.prevalence["crude"])
    table = full.prevalence.copy()
    table.loc[len(table) - 1, "crude"] = 2 / table["specimens"].iloc[-1]
    shown = suppress(replace(full, prevalence=table), THRESHOLD).prevalence
    assert shown[["crude", "crude_weighted"]].isna().all(axis=None)


def test_the_summarys_survey_figures_are_coarse_or_gone(one_small):
    full = one_small[1]
    clustering = Clustering(
        clusters=140, design_effect=1.23456, degrees_of_freedom=137, single_cluster_strata=0
    )
    summary = full.summary.model_copy(update={"clustering": clustering, "positives_bunch": True})
    shown = suppress(replace(full, summary=summary), THRESHOLD).summary
    assert (shown.clustering.design_effect, shown.clustering.degrees_of_freedom) == (1.2, 140)
    assert not shown.positives_bunch and not shown.weighting.shares and not shown.scenarios


DECIDED = {
    RoundResults: "label strata prevalence summary quality grid change design plan pool_sizes "
    "multilevel model suppression regression regression_summary comparisons threshold trend",
    RoundSummary: "round method_version strata level method stratum_interval overall_interval "
    "pool_sizes retested_pools testing mixed_pools assays weighting clustering positives_bunch "
    "scenarios tipping_specificity assay_check cautions",
    Clustering: "clusters design_effect degrees_of_freedom single_cluster_strata ids_repeat "
    "sampling_strata finite_population intracluster_correlation",
    Weighting: "by sampling_weights population_covered unsampled_strata shares population",
}


@pytest.mark.parametrize("holder", DECIDED)
def test_no_field_is_published_before_someone_decides_that_it_may_be(holder):
    new = set(holder.__annotations__) - set(DECIDED[holder].split())
    assert not new, "Withhold it in disclosure/details.py if it can tell of a count, then list it."

"""Coverage of differences, ratios and trends, and how often a survey at a threshold passes.

Settings are drawn at random by `designed_surveys.random_survey`, and all data are simulated.

    python scripts/studies/comparisons.py [compare|trend|threshold] [FIRST_SEED SETTINGS REPLICATES]
"""

import sys
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

sys.path.insert(0, str(Path(__file__).parents[1]))

from studies.designed_surveys import random_survey

from seropool.estimate.compare.independent import IndependentEstimator
from seropool.estimate.compare.table import comparison_table
from seropool.estimate.compare.trend import trend_table
from seropool.estimate.compare.trend_terms import trend_terms
from seropool.estimate.sample import Sample
from seropool.estimate.table import prevalence_table
from seropool.estimate.threshold.limits import DecisionEstimator
from seropool.estimate.threshold.table import design_flags
from seropool.estimate.warnings import round_warnings
from seropool.results.flags import join_flags

REFERENCES = {"group": "g0", "region": "r0"}
# The notes that tell a reader not to trust a row's limits.
DOUBTS = "few_clusters|single_cluster|saturated_strata|few_positive_clusters|not_separable"


def _warned(table, estimator):
    """A serious warning about the design. One about false positives excuses nothing."""
    warnings = round_warnings(table, estimator, None)
    return any(w.serious and w.code not in ("false_positives", "no_positives") for w in warnings)


def comparisons(survey, rng):
    """One replicate: for each compared level, whether its intervals hold the truth."""
    references = {name: REFERENCES[name] for name in survey.strata}
    config = survey.config(rng, compare=references)
    sample = Sample.from_patterns(survey.draw(rng))
    estimator = IndependentEstimator(sample, config, survey.population_table)
    warned = _warned(prevalence_table("1", estimator, bias=False), estimator)
    table = comparison_table("1", estimator, references, bias=False).dropna(subset="difference")
    level, reference = (
        np.array([survey.truth[(label,)] for label in table[name]])
        for name in ("level", "reference")
    )
    doubted = table["flags"].str.contains(DOUBTS) | warned
    for name, truth in (("difference", level - reference), ("ratio", level / reference)):
        missed = (truth < table[f"{name}_lower"]) | (truth > table[f"{name}_upper"])
        yield from zip([name] * len(table), ~missed, doubted, strict=True)


def trends(survey, rng, rounds, same_clusters):
    """One replicate of a series whose log odds rise by 0.4 from its first round to its last."""
    config, effects = survey.config(rng, compare={"group": "g0"}), None
    if same_clusters:
        effects = rng.normal(size=len(survey.odds) * survey.clusters)
    terms, truths = [], []
    for number, own in enumerate(_series(survey, rounds)):
        patterns = own.draw(rng, effects)
        if own.clustered and not same_clusters:
            patterns["cluster"] += f" of round {number}"
        estimator = IndependentEstimator(
            Sample.from_patterns(patterns), config, survey.population_table
        )
        table = prevalence_table("", estimator, bias=False)
        terms.append(trend_terms(str(number), estimator, table))
        truths.append(own.truth)
    warned, terms = _warned(table, estimator), pd.concat(terms)
    for row in trend_table(terms, list(map(str, range(rounds))), config).itertuples():
        key = () if pd.isna(row.level) else (row.level,)
        own = terms[terms["level"] == row.level if key else terms["level"].isna()]
        time, weights = own["round"].astype(int), np.sqrt(own["specimens"])
        slope = np.polyfit(time, [truths[at][key] for at in time], 1, w=weights)[0]
        doubted = warned or any(code in row.flags for code in DOUBTS.split("|"))
        yield "slope", row.lower <= slope <= row.upper, doubted


@cache
def _series(survey, rounds):
    shifted = (np.array(survey.odds) + shift for shift in np.linspace(-0.2, 0.2, rounds))
    return [replace(survey, odds=tuple(map(tuple, odds))) for odds in shifted]


def thresholds(survey, rng):
    """One replicate: whether a row passes a threshold that is its own true prevalence."""
    config = survey.config(rng)
    sample = Sample.from_patterns(survey.draw(rng))
    estimator = DecisionEstimator(sample, config, survey.population_table, tail=0.05)
    table = prevalence_table("1", estimator, bias=False)
    warned = _warned(table, estimator)
    labels = table[list(survey.strata)]
    keys = [tuple(row.dropna()) for _, row in labels.iterrows()]
    for name, sign in (("below", 1), ("above", -1)):
        flags = table["flags"] + join_flags(design_flags(estimator, sign))
        limits = estimator.stated_limits[int(sign > 0)]
        for key, limit, doubted in zip(keys, limits, flags.str.contains(DOUBTS), strict=True):
            if key in survey.truth:
                passed = sign * (survey.truth[key] - limit) > 0
                yield f"{name}, {'levels' if key else 'overall'}", passed, warned or doubted


def run(study, first_seed, settings, replicates):
    """A row for each interval or verdict, with its setting, outcome and any warning."""
    rows = []
    for seed in range(first_seed, first_seed + settings):
        survey, rng = random_survey(seed), np.random.default_rng([seed, 1])
        extra = ((3, 4, 6)[seed % 3], seed % 2 == 0) if study is trends else ()
        for replicate in range(replicates):
            rows += [(seed, replicate, *row) for row in study(survey, rng, *extra)]
    return pd.DataFrame(rows, columns=["seed", "replicate", "figure", "outcome", "warned"])


def summary(rows, passes):
    """Each setting counts once. The worst is among those with unwarned rows in half their runs."""
    lines = {}
    for figure, own in rows.groupby("figure"):
        quiet = own[~own["warned"]].groupby("seed")
        runs = quiet["replicate"].nunique()
        rates = quiet["outcome"].mean()[runs > own["replicate"].max() / 2]
        worst = rates.idxmax() if passes else rates.idxmin()
        by_setting = own.groupby("seed")["outcome"].mean()
        lines[figure] = {
            "mean": f"{by_setting.mean():.1%}",
            "warned": f"{own.groupby('seed')['warned'].mean().mean():.0%}",
            "mean unwarned": f"{rates.mean():.1%}",
            "worst unwarned": f"{rates[worst]:.1%} (seed {worst})",
            "worst of all": f"{by_setting.max() if passes else by_setting.min():.1%}",
        }
    return pd.DataFrame(lines).T.to_string()


STUDIES = {
    "compare": (comparisons, 61000, 40, 150),
    "trend": (trends, 62000, 16, 50),
    "threshold": (thresholds, 63000, 30, 150),
}

if __name__ == "__main__":
    for name in sys.argv[1:2] or STUDIES:
        study, *sizes = STUDIES[name]
        print(summary(run(study, *map(int, sys.argv[2:] or sizes)), study is thresholds))

"""Surveys of independent pools in strata of known size, drawn at random. All data are simulated.

They are drawn from binomials here, so that the study shares no code with the estimator.
"""

import json
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.special import expit
from scipy.stats import binom

from seropool.config import parse_config
from seropool.estimate.round import round_estimator

_STRATA_AT_ONCE = 3000


class SimpleSurvey(NamedTuple):
    """One array element a stratum."""

    pools: np.ndarray
    size: np.ndarray
    weight: np.ndarray
    prevalence: np.ndarray
    se: float
    sp: float
    retests: bool

    def __str__(self):
        pools, size = np.median(self.pools), np.median(self.size)
        typical = f"{len(self.pools)} strata × {pools:g} pools of {size:g}"
        accuracy = f"Se {self.se:g}, Sp {self.sp:g}{', retests' * self.retests}"
        return f"{typical} at {self.weight @ self.prevalence:.1%}, {accuracy}"


def random_survey(seed):
    """2 to 150 strata, 0.3% to 99.7%, pools of 1 to 60, with and without retests."""
    rng = np.random.default_rng(seed)
    strata, usual = rng.choice([2, 3, 5, 12, 40, 150]), rng.choice([2, 6, 20, 80, 400])
    while not 40 <= strata * usual <= 6000:
        usual = usual * 3 if strata * usual < 40 else usual / 3
    pools = np.maximum(np.rint(usual * rng.lognormal(0, rng.choice([0.1, 0.9]), strata)), 1)
    weight = rng.lognormal(0, rng.choice([0.2, 0.8]), strata)
    weight /= weight.sum()
    mean = np.exp(rng.uniform(np.log(0.003), np.log(0.5)))
    effects = rng.normal(0, rng.choice([0, 0.5, 1.2]), strata)
    p = expit(effects + brentq(lambda odds: weight @ expit(odds + effects) - mean, -20, 20))
    se, sp = rng.choice([(1, 1), (0.95, 0.99), (0.85, 0.98)]).tolist()
    size, kind, retests = np.ones(strata), rng.integers(4), bool(rng.integers(2))
    if kind == 1:
        p = 1 - p
    elif kind == 2:
        size *= rng.uniform(0.1, 0.7) / mean
    elif kind == 3:
        size *= rng.uniform(0.3, 1.1) / -np.log1p(-p)
    size = np.clip(np.rint(size), 1, 12 if retests else 60)
    return SimpleSurvey(pools.astype(int), size.astype(int), weight, p, se, sp, retests)


def draw_counts(survey, replicates, rng):
    """For each stratum, replicates × outcomes: negative, then positive by its positive retests."""
    se, sp, counts = survey.se, survey.sp, []
    for pools, k, p in zip(survey.pools, survey.size, survey.prevalence, strict=True):
        cases = np.arange(k + 1)
        positive = binom.pmf(cases, k, p) * np.where(cases > 0, se, 1 - sp)
        chances = positive @ _retests(k, se, sp) if survey.retests and k > 1 else [positive.sum()]
        chances = np.clip([1 - positive.sum(), *chances], 0, 1)
        counts.append(rng.multinomial(pools, chances / chances.sum(), replicates))
    return counts


@cache
def _retests(k, se, sp):
    """P(positive retests | positive members)."""
    return np.array(
        [
            np.convolve(binom.pmf(range(j + 1), j, se), binom.pmf(range(k - j + 1), k - j, 1 - sp))
            for j in range(k + 1)
        ]
    )


@cache
def _tree(size, outcome, retested):
    singles = [(size - outcome + 1, 0), (outcome - 1, 1)] if retested and outcome else []
    children = [[n, [1, "assay", result, [], []]] for n, result in singles if n]
    return json.dumps([size, "assay", int(outcome > 0), children, []])


def pattern_table(survey, counts, label):
    """`label(replicate, stratum)` gives each pool's strata labels."""
    rows = [
        (json.dumps(label(r, h)), _tree(k, outcome, survey.retests and k > 1), table[r, outcome])
        for h, (k, table) in enumerate(zip(survey.size.tolist(), counts, strict=True))
        for r, outcome in np.argwhere(table).tolist()
    ]
    return pd.DataFrame(rows, columns=["stratum", "tree", "pools"])


def estimate_replicates(survey, counts):
    """For each replicate, the overall row and two margins, each of every other stratum.

    Gives truth, estimate, lower, upper and "warned of saturation", by replicate and row. Many
    replicates are fitted as margins of one round, which is many times quicker.
    """
    strata = len(counts)
    step, replicates = max(1, _STRATA_AT_ONCE // strata), len(counts[0])
    batches = ([table[at : at + step] for table in counts] for at in range(0, replicates, step))
    found = np.hstack([_estimate_batch(survey, batch) for batch in batches])
    weights = survey.weight * [np.ones(strata), np.arange(strata) % 2 == 0, np.arange(strata) % 2]
    truth = weights @ survey.prevalence / weights.sum(axis=1)
    return np.array([truth + 0 * found[0], *found])


def _estimate_batch(survey, counts):
    def label(replicate, stratum):
        return [
            str(replicate),
            str(2 * replicate + stratum % 2),
            str(replicate * len(counts) + stratum),
        ]

    names, replicates = ["replicate", "half", "cell"], len(counts[0])
    population = pd.DataFrame(
        [[*label(r, h), w] for r in range(replicates) for h, w in enumerate(survey.weight)],
        columns=[*names, "count"],
    )
    assay = {"sensitivity": survey.se, "specificity": survey.sp}
    config = parse_config({"strata": names, "assays": {"assay": assay}})
    estimator = round_estimator("r", pattern_table(survey, counts, label), config, population)
    own = np.arange(replicates)
    rows = 1 + np.column_stack([own, replicates + 2 * own, replicates + 2 * own + 1])
    # Only these rows and the strata: the batch's own overall row would cost as much as all of them.
    kept, domains = np.append(rows, np.arange(-replicates * len(counts), 0)), estimator.domains
    estimator.domains = replace(
        domains, weights=domains.weights[kept], members=domains.members[kept]
    )
    found, warned = estimator.estimates, estimator.domains.weights @ estimator.saturated > 0
    columns = np.array([found.estimate, found.lower, found.upper, warned])
    return columns[:, : rows.size].reshape(4, replicates, 3)

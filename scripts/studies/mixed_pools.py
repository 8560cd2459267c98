"""Coverage and bias of the joint likelihood on simulated pools that mix strata.

python scripts/studies/mixed_pools.py [--replicates N] [--only TEXT] prints a Markdown table.
"""

import argparse
from collections import Counter
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from seropool.config import parse_config
from seropool.estimate.estimator import Estimator
from seropool.estimate.sample import MIXED, Sample
from seropool.model.assay import Assay
from seropool.model.dilution import Load
from seropool.model.tree import AssayResult, Tree

ASSAY = "test"
PERFECT, USUAL = Assay(), Assay(0.95, 0.99)


@dataclass(frozen=True)
class Setting:
    name: str
    strata: int
    pools: int
    sizes: tuple[int, int]
    prevalence: float
    assay: Assay = USUAL
    mixing: float = 1.0
    """The chance that a member is drawn from any stratum, not from the pool's own."""
    spread: float = 0.5
    """SD of the strata's log odds."""
    imbalance: float = 0.3
    """SD of the log of population share over sample share."""
    clusters: int = 0
    cluster_spread: float = 0.0
    retested: float = 0.0
    """The chance that a member of a positive pool is retested."""


DESIGNS = [
    Setting("small survey", 4, 86, (5, 5), 0.08, PERFECT),
    Setting("thirty strata", 30, 400, (10, 10), 0.02),
    Setting("many strata", 80, 200, (10, 10), 0.02, imbalance=0.1),
    Setting("rare", 6, 150, (10, 10), 0.002, PERFECT),
    Setting("false positives", 20, 400, (5, 5), 0.002, Assay(0.95, 0.98), mixing=0.3),
    Setting("near saturation", 8, 120, (10, 10), 0.12, mixing=0.5),
    Setting("poor assay", 4, 300, (4, 4), 0.05, Assay(0.85, 0.9)),
    Setting("unlike strata", 8, 150, (8, 8), 0.03, spread=1.5),
    Setting("sizes 1 to 20", 6, 100, (1, 20), 0.02, PERFECT, mixing=0.5),
    Setting("few mixed pools", 30, 450, (8, 8), 0.02, mixing=0.01, imbalance=0.6),
    Setting("dilution", 3, 200, (8, 8), 0.02, Assay(0.95, 0.99, Load("poisson", 12.0))),
    Setting("clusters", 4, 200, (8, 8), 0.02, clusters=20, cluster_spread=0.7),
]
SETTINGS = [replace(design, retested=share) for design in DESIGNS for share in (0.0, 1.0)]
SETTINGS.append(replace(DESIGNS[0], retested=0.5))


def draw_population(setting, rng):
    """The strata's log odds, their shares of the sample, and their shares of the population."""
    effects = rng.normal(0, setting.spread, setting.strata)
    sampled = rng.dirichlet(np.full(setting.strata, 10.0))
    shares = sampled * rng.lognormal(0, setting.imbalance, setting.strata)
    odds = logit(setting.prevalence) + effects - np.log(sampled @ np.exp(effects))
    return odds, sampled, shares / shares.sum()


def draw_sample(setting, log_odds, sampled, rng):
    smallest, largest = setting.sizes
    shape, assay = (setting.pools, largest), setting.assay
    effects = rng.normal(0, setting.cluster_spread, max(setting.clusters, 1))
    clusters = np.arange(setting.pools) % len(effects)
    sizes = rng.integers(smallest, largest + 1, setting.pools)
    own, anyone = (rng.choice(setting.strata, each, p=sampled) for each in ((shape[0], 1), shape))
    strata = np.where(rng.random(shape) < setting.mixing, anyone, own)
    positive = rng.random(shape) < expit(log_odds[strata] + effects[clusters, None])
    positive &= np.arange(largest) < sizes[:, None]
    results = rng.random(setting.pools) < assay.positive_given(sizes, positive.sum(axis=1))
    retested = (rng.random(shape) < setting.retested) & (results & (sizes > 1))[:, None]
    retests = np.where(retested, rng.random(shape) < assay.positive_given(1, 1 * positive), None)
    columns = (column.tolist() for column in (sizes, results, strata, retests, clusters))
    patterns = Counter(
        (*_pattern(result, members[:size], found[:size]), cluster)
        for size, result, members, found, cluster in zip(*columns, strict=True)
    )
    stratum, trees, cluster = zip(*patterns, strict=True)
    position = {tree: index for index, tree in enumerate(dict.fromkeys(trees))}
    return Sample(
        [(str(index),) for index in range(setting.strata)],
        list(position),
        np.array(stratum),
        np.array([position[tree] for tree in trees]),
        np.array(list(patterns.values()), dtype=float),
        np.array(cluster) if setting.clusters else None,
        cluster_names=[("", f"c{index}") for index in range(setting.clusters)],
    )


def _pattern(result, strata, retests):
    mixed, parts, untested = len(set(strata)) > 1, [], []
    for (stratum, found), count in Counter(zip(strata, retests, strict=True)).items():
        name = (str(stratum),)
        if found is not None:
            parts.append((Tree(1, (AssayResult(ASSAY, found),), (), ((name, 1),) * mixed), count))
        elif mixed:
            untested.append((name, count))
    tree = Tree(
        len(strata), (AssayResult(ASSAY, result),), tuple(sorted(parts)), tuple(sorted(untested))
    )
    return MIXED if mixed else strata[0], tree


def estimator_for(sample, assay, shares, **settings):
    """Its domains are the overall row, then the strata."""
    stated = {"sensitivity": assay.sensitivity, "specificity": assay.specificity}
    if assay.dilution:
        stated["dilution"] = {"model": assay.dilution.model, "mean": assay.dilution.mean}
    config = parse_config({"strata": ["stratum"], "assays": {ASSAY: stated}, "estimate": settings})
    population = pd.DataFrame({"stratum": [name for (name,) in sample.strata], "count": shares})
    return Estimator(sample, config, population)


def run(setting, replicates, seed=1):
    """Each replicate has a new population. Row 0 is the overall prevalence; strata follow."""
    rng = np.random.default_rng(seed)
    nodes, masses = np.polynomial.hermite_e.hermegauss(31)
    results = []
    for _ in range(replicates):
        log_odds, sampled, shares = draw_population(setting, rng)
        rows = np.vstack([shares, np.eye(setting.strata)])
        strata = expit(log_odds[:, None] + setting.cluster_spread * nodes) @ masses / masses.sum()
        sample = draw_sample(setting, log_odds, sampled, rng)
        fit = estimator_for(sample, setting.assay, shares).estimates.fit
        results.append([rows @ strata, fit.estimate[0], fit.lower[0], fit.upper[0]])
    truth, estimate, lower, upper = np.swapaxes(results, 0, 1)
    covered, error = (lower <= truth) & (truth <= upper), estimate - truth
    return {
        "coverage": covered[:, 0].mean(),
        "bias": np.nanmean(error[:, 0]) / truth[:, 0].mean(),
        "bias/RMSE": np.nanmean(error[:, 0]) / np.sqrt(np.nanmean(error[:, 0] ** 2)),
        "width": np.mean(upper[:, 0] - lower[:, 0]) / truth[:, 0].mean(),
        "stratum coverage": covered[:, 1:].mean(),
        "stratum bias/RMSE": np.nanmean(error[:, 1:]) / np.sqrt(np.nanmean(error[:, 1:] ** 2)),
        "not separable": np.isnan(estimate).mean(),
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=400)
    parser.add_argument("--only", default="", help="settings whose name holds this text")
    arguments = parser.parse_args()
    chosen = [setting for setting in SETTINGS if arguments.only in setting.name]
    for number, setting in enumerate(chosen):
        result = run(setting, arguments.replicates)
        if not number:
            print("| setting | retested |", " | ".join(result), "|")
            print("|---" * (2 + len(result)) + "|")
        figures = " | ".join(f"{value:.3f}" for value in result.values())
        print(f"| {setting.name} | {setting.retested:.0%} | {figures} |", flush=True)


if __name__ == "__main__":
    main()

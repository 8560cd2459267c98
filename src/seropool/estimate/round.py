"""A round from pattern counts to everything its report says about prevalence."""

from collections import Counter
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

from seropool.config import Config
from seropool.errors import DataError
from seropool.estimate.bias import scenarios
from seropool.estimate.bias.assay_check import check_assay
from seropool.estimate.change import change_terms
from seropool.estimate.domains import stratum_sizes
from seropool.estimate.estimator import Estimator
from seropool.estimate.sample import MIXED, Sample
from seropool.estimate.table import prevalence_table
from seropool.estimate.warnings import cautions
from seropool.results.analysis import Clustering, RoundSummary
from seropool.results.flags import SINGLE_CLUSTER


@dataclass(frozen=True)
class RoundEstimate:
    table: pd.DataFrame
    """The round's rows of prevalence.csv."""
    summary: RoundSummary
    grid: pd.DataFrame
    """The overall estimate over the main assay's sensitivity and specificity."""
    components: pd.DataFrame
    """The input of `compare_rounds`."""


def round_estimator(
    label: str, patterns: pd.DataFrame, config: Config, population: pd.DataFrame | None
) -> Estimator:
    if patterns.empty:
        raise DataError(f"Round '{label}' has no usable result. Check the files' result column.")
    return Estimator(Sample.from_patterns(patterns), config, population)


def estimate_round(
    label: str,
    patterns: pd.DataFrame,
    config: Config,
    population: pd.DataFrame | None = None,
    bias: bool = False,
) -> pd.DataFrame:
    """The prevalence table alone, with or without the bias columns."""
    return prevalence_table(label, round_estimator(label, patterns, config, population), bias)


def analyse_round(
    label: str, patterns: pd.DataFrame, config: Config, population: pd.DataFrame | None = None
) -> RoundEstimate:
    estimator = round_estimator(label, patterns, config, population)
    sample, table = estimator.sample, prevalence_table(label, estimator, bias=True)
    tipping = scenarios.tipping_specificity(estimator)
    sizes: Counter[int] = Counter()
    for tree, pools in zip(sample.trees, sample.by_tree.tolist(), strict=True):
        sizes[tree.size] += pools
    summary = RoundSummary(
        round=label,
        strata=config.strata,
        level=config.estimate.level,
        method=table["method"].iloc[0],
        stratum_interval=table["interval"].iloc[-len(sample.strata) :].mode().iloc[0],
        overall_interval=table["interval"].iloc[0],
        pool_sizes=dict(sorted(sizes.items())),
        retested_pools=int(sample.pools @ sample.followed_up),
        testing=_testing(sample),
        mixed_pools=int(sample.pools @ (sample.stratum == MIXED)),
        assays=estimator.used,
        weighting=stratum_sizes(sample, config.strata, population)[1],
        clustering=_clustering(estimator),
        scenarios=scenarios.scenarios(estimator),
        tipping_specificity=tipping,
        assay_check=check_assay(estimator),
        cautions=[],
    )
    summary.cautions = cautions(table, summary)
    grid = scenarios.accuracy_grid(estimator, tipping)
    return RoundEstimate(table, summary, grid, change_terms(label, estimator))


def _testing(sample: Sample) -> Literal["individual", "pools", "dorfman", "multistage"]:
    if all(tree.size == 1 for tree in sample.trees):
        return "individual"
    if not sample.followed_up.any():
        return "pools"
    two_stages = all(
        len(node.results) <= 1 and (node is tree or node.size == 1)
        for tree in sample.trees
        for node, _ in tree.walk()
    )
    return "dorfman" if two_stages else "multistage"


def _clustering(estimator: Estimator) -> Clustering | None:
    sample, fit = estimator.sample, estimator.estimates.fit
    if sample.cluster is None:
        return None
    cells = np.unique(np.column_stack([sample.stratum, sample.cluster]), axis=0)
    shared = estimator.settings.clusters == "shared" or sample.mixed
    single = fit.flags.get(SINGLE_CLUSTER, np.zeros(1, bool))[-len(sample.strata) :]
    return Clustering(
        clusters=len(set(cells[:, 1])) if shared else len(cells),
        design_effect=fit.design_effect,
        degrees_of_freedom=fit.degrees_of_freedom if np.isfinite(fit.degrees_of_freedom) else None,
        single_cluster_strata=int(single.sum()),
        ids_repeat=not shared and len(set(cells[:, 1])) < len(cells),
    )

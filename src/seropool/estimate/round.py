"""A round from pattern counts to everything its report says about prevalence."""

from collections import Counter
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

from seropool.config import Config
from seropool.errors import DataError
from seropool.estimate.bias import scenarios
from seropool.estimate.bias.assay_check import check_assay, failed_check, failure_of
from seropool.estimate.change.table import components
from seropool.estimate.estimator import Estimator
from seropool.estimate.sample import MIXED, Sample
from seropool.estimate.table import prevalence_table
from seropool.estimate.warnings import round_warnings
from seropool.results.analysis import Clustering, RoundSummary, RoundWarning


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
) -> tuple[pd.DataFrame, list[RoundWarning]]:
    """Make the prevalence table, with or without the bias columns, and its warnings."""
    estimator = round_estimator(label, patterns, config, population)
    table = prevalence_table(label, estimator, bias)
    return table, round_warnings(table, estimator, failed_check(estimator))


def analyse_round(
    label: str, patterns: pd.DataFrame, config: Config, population: pd.DataFrame | None = None
) -> RoundEstimate:
    """Estimate a round in full: bias bounds, scenarios, tipping point and assay check."""
    estimator = round_estimator(label, patterns, config, population)
    sample, table = estimator.sample, prevalence_table(label, estimator, bias=True)
    check = check_assay(estimator)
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
        weighting=estimator.weighting,
        clustering=_clustering(estimator),
        positives_bunch=sample.cluster is None and estimator.variance.positives_bunch,
        scenarios=scenarios.scenarios(estimator),
        tipping_specificity=tipping,
        assay_check=check,
        cautions=round_warnings(table, estimator, failure_of(check, estimator.used[0])),
    )
    grid = scenarios.accuracy_grid(estimator, tipping)
    return RoundEstimate(table, summary, grid, components(label, estimator, patterns))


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
    sample, variance = estimator.sample, estimator.variance
    if sample.cluster is None:
        return None
    units, freedom = variance.units, variance.degrees_of_freedom[0]
    return Clustering(
        clusters=len(units.cluster_names),
        design_effect=variance.design_effect[0],
        degrees_of_freedom=None if np.isnan(freedom) else freedom,
        single_cluster_strata=int(variance.on_a_single_cluster[-len(sample.strata) :].sum()),
        ids_repeat=len(units.cluster_names) > len(sample.cluster_names),
        intracluster_correlation=variance.intracluster_correlation,
        sampling_strata=len(units.count),
        finite_population=sample.population_clusters is not None,
    )

"""The rows of threshold.csv."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from seropool.common.arrays import Array, Mask
from seropool.config import Config
from seropool.estimate.bias.bounds import least_over_ranges
from seropool.estimate.sample import Sample
from seropool.estimate.survey.warnings import MIN_DEGREES_OF_FREEDOM
from seropool.estimate.threshold.limits import DecisionEstimator
from seropool.estimate.threshold.sample_size import specimens_needed
from seropool.results.flags import FEW_CLUSTERS, FEW_POSITIVE_CLUSTERS, SEPARATOR, Flag, join_flags
from seropool.results.tables import threshold_verdicts


def threshold_table(
    table: pd.DataFrame,
    sample: Sample,
    config: Config,
    population: pd.DataFrame | None,
    in_full: bool = True,
) -> pd.DataFrame:
    """Judge each row of a round's prevalence table against the config's threshold.

    Unless `in_full`, the bias ranges and the sample needed are left out.
    """
    threshold = config.threshold
    assert threshold is not None
    estimator = DecisionEstimator(sample, config, population, threshold.tail(config.estimate.level))
    sign, estimate = threshold.sign, table["estimate"].to_numpy(float)

    def farther(*limits: Array) -> Array:
        return sign * np.max([sign * limit for limit in limits], axis=0) + 0.0

    def judged(kind: str, limit: Array) -> dict[str, Any]:
        words = threshold_verdicts(limit, threshold)
        return {f"{kind}limit": limit, f"{kind}verdict": words}

    limit = farther(estimator.stated_limits[int(sign > 0)], estimate)
    figures = judged("", limit)
    if in_full:
        least = least_over_ranges(
            estimator, lambda fit: (-fit.upper if sign > 0 else fit.lower)[:, None]
        )
        figures |= judged("robust_", farther(-sign * least[0], limit))
        needed = np.where(np.isnan(limit), np.nan, specimens_needed(estimator, threshold))
        figures["specimens_needed"] = pd.array(needed, "Int64")
    own = join_flags(design_flags(estimator, sign))
    return table[["round", "scope", *config.strata, "estimate"]].assign(
        threshold=threshold.value,
        direction=threshold.direction,
        **figures,
        interval=estimator.estimates.fit.intervals,
        flags=(table["flags"] + SEPARATOR + pd.Series(own, dtype="str")).str.strip(SEPARATOR),
    )


def design_flags(estimator: DecisionEstimator, sign: int) -> dict[Flag, Mask]:
    """Mark the rows whose limit on this side rests on a design effect that is hardly known."""
    variance, sample = estimator.variance, estimator.sample
    cluster = variance.units.cluster
    if cluster is None:
        return {FEW_CLUSTERS: np.zeros(len(estimator.pools), bool)}
    found = sparse.csr_array((sample.positive * 1.0, (np.arange(len(cluster)), cluster)))
    positive_clusters = (estimator.touches @ found > 0).sum(axis=1)
    return {
        FEW_CLUSTERS: variance.degrees_of_freedom < MIN_DEGREES_OF_FREEDOM,
        FEW_POSITIVE_CLUSTERS: (sign > 0) & (positive_clusters < MIN_DEGREES_OF_FREEDOM),
    }

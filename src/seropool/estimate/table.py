"""The prevalence table: counts, estimates, bounds and flags."""

import numpy as np
import pandas as pd

from seropool.estimate.bias.bounds import bias_bounds
from seropool.estimate.crude import crude_prevalence, weighted_prevalence
from seropool.estimate.estimator import SP, Estimator
from seropool.estimate.misfit import pool_size_misfit
from seropool.results.flags import (
    ABOVE_SENSITIVITY,
    ALL_POSITIVE,
    BELOW_FALSE_POSITIVE_RATE,
    NO_POSITIVES,
    NOT_SEPARABLE,
    ONE_POOL,
    POOL_SIZE_MISFIT,
    SATURATED_STRATA,
    SINGLE_CLUSTER,
    join_flags,
)


def prevalence_table(label: str, estimator: Estimator, bias: bool) -> pd.DataFrame:
    """Make a round's rows of prevalence.csv, with or without the bias columns."""
    sample, domains, estimates = estimator.sample, estimator.domains, estimator.estimates
    touches = estimator.touches
    counts = {
        "specimens": domains.members @ sample.specimens,
        "pools": touches @ sample.pools,
        "positive_pools": touches @ (sample.pools * sample.positive),
        "tests": touches @ (sample.pools * sample.tests),
    }
    pools, positive = counts["pools"], counts["positive_pools"]
    flags = {
        NO_POSITIVES: domains.members @ ~sample.never_positive == 0,
        ALL_POSITIVE: positive == pools,
        BELOW_FALSE_POSITIVE_RATE: (estimates.unclipped < 0) & (estimator.stated[:, SP] < 1).any(),
        ABOVE_SENSITIVITY: estimator.above_sensitivity,
        ONE_POOL: pools == 1,
        SATURATED_STRATA: (domains.weights @ estimator.saturated > 0)
        & (np.diff(domains.weights.indptr) > 1),
        POOL_SIZE_MISFIT: pool_size_misfit(estimator),
        SINGLE_CLUSTER: estimator.variance.on_a_single_cluster,
        NOT_SEPARABLE: estimator.not_separable,
    }
    variance, reactive = estimator.variance, estimator.reactive(estimator.stated[None])
    known = np.where(estimator.not_separable, np.nan, 1)
    crude, weighted = crude_prevalence(sample, domains.members), estimator.weighting.applies
    return pd.DataFrame(
        {
            "round": label,
            **{str(name): column for name, column in domains.keys.items()},
            **{name: np.rint(values).astype(np.int64) for name, values in counts.items()},
            "estimate": estimates.estimate,
            "lower": estimates.lower,
            "upper": estimates.upper,
            **(bias_bounds(estimator)._asdict() if bias else {}),
            "method": estimator.method,
            "interval": estimates.fit.intervals,
            "crude": crude,
            "crude_weighted": weighted_prevalence(sample, domains.weights) if weighted else crude,
            "standard_error": known * variance.standard_error / (1 - reactive),
            "design_effect": known * variance.design_effect,
            "degrees_of_freedom": variance.degrees_of_freedom,
            "effective_degrees_of_freedom": variance.effective_degrees_of_freedom,
            "flags": join_flags(flags),
        }
    )

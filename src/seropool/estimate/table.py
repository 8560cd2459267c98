"""The prevalence table: counts, estimates, bounds and flags."""

import numpy as np
import pandas as pd

from seropool.common.arrays import Array
from seropool.estimate.bias.bounds import bias_bounds
from seropool.estimate.estimator import SP, Estimator
from seropool.estimate.misfit import pool_size_misfit
from seropool.results.flags import (
    ABOVE_SENSITIVITY,
    ALL_POSITIVE,
    BELOW_FALSE_POSITIVE_RATE,
    NO_POSITIVES,
    ONE_POOL,
    POOL_SIZE_MISFIT,
    SATURATED_STRATA,
    join_flags,
)


def prevalence_table(label: str, estimator: Estimator, bias: bool) -> pd.DataFrame:
    sample, scopes, estimates = estimator.sample, estimator.scopes, estimator.estimates
    # A pool that mixes strata counts, whole, in each row that has one of its members.
    touches = (scopes.members @ sample.members > 0).astype(float)

    def total(by_tree: list[float]) -> Array:
        return touches @ (sample.pools * np.array(by_tree)[sample.tree])

    counts = {
        "specimens": scopes.members @ sample.specimens,
        "pools": touches @ sample.pools,
        "positive_pools": touches @ (sample.pools * sample.positive),
        "tests": total([tree.tests for tree in sample.trees]),
    }
    pools, positive = counts["pools"], counts["positive_pools"]
    assays = estimator.assays
    ceiling = total(
        [
            float(assays[t.results[0].assay].sensitivity_at(t.size)) if t.results else 1.0
            for t in sample.trees
        ]
    )
    # Retests tell how many members are positive even when every pool is.
    unretested = touches @ sample.followed_up == 0
    above = (unretested & (positive > ceiling + 1e-9)) | (estimates.unclipped > 1)
    only_pools = total([tree.size == 1 or tree.followed_up for tree in sample.trees]) == 0
    saturated = only_pools & ((positive == pools) | above)
    strata = saturated[-len(sample.strata) :]
    flags = {
        NO_POSITIVES: total([tree.positive_tests for tree in sample.trees]) == 0,
        ALL_POSITIVE: positive == pools,
        BELOW_FALSE_POSITIVE_RATE: (estimates.unclipped < 0) & (estimator.stated[:, SP] < 1).any(),
        ABOVE_SENSITIVITY: above,
        ONE_POOL: pools == 1,
        SATURATED_STRATA: (scopes.weights @ strata > 0) & (np.diff(scopes.weights.indptr) > 1),
        POOL_SIZE_MISFIT: pool_size_misfit(estimator),
        **estimates.fit.flags,
    }
    return pd.DataFrame(
        {
            "round": label,
            **{str(name): column for name, column in scopes.keys.items()},
            **{name: np.rint(values).astype(np.int64) for name, values in counts.items()},
            "estimate": estimates.estimate,
            "lower": estimates.lower,
            "upper": estimates.upper,
            **(bias_bounds(estimator)._asdict() if bias else {}),
            "method": estimates.fit.method,
            "interval": estimates.fit.intervals,
            "flags": join_flags(flags),
        }
    )

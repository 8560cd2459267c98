"""The classical intervals for one stratum, by stratum and scenario. NaN where one is empty.

`inflation` is the factor by which the survey design shrinks the effective sample size.
"""

import numpy as np
from scipy.special import betaincinv

from seropool.common.arrays import Array
from seropool.errors import ConfigError
from seropool.estimate.stratified.curves import Curves, StratumCounts
from seropool.estimate.stratified.grid import falls_through, last_true
from seropool.model.assay import Assays

Limits = tuple[Array, Array]


def score_limits(curves: Curves, centre: Array, z: float, inflation: Array, skewed: bool) -> Limits:
    """|U/√I − κI^(−3/2)(z² − 1)/6| ≤ z, in the stretch around `centre`."""
    grid, parts = curves.grid, [curves.score, curves.information, curves.third_cumulant]
    correction = (z**2 - 1) / 6 if skewed else 0.0

    def test(
        score: Array, information: Array, third_cumulant: Array, inflation: Array = inflation
    ) -> Array:
        corrected = score - third_cumulant / information * (inflation * correction)
        return corrected / np.sqrt(information * inflation)

    statistic = test(curves.score, curves.information, curves.third_cumulant, inflation[..., None])
    below = falls_through(statistic, z) & (grid.p[:-1] <= centre[..., None])
    above = falls_through(statistic, -z) & (grid.p[1:] >= centre[..., None])
    levels, cells = np.array([z, -z])[:, None, None], np.array([last_true(below), above.argmax(-1)])
    lower, upper = grid.root(lambda *curves: test(*curves) - levels, parts, cells)
    lower, upper = np.where(below.any(-1), lower, 0), np.where(above.any(-1), upper, 1)
    at_centre = grid.value(statistic, centre)
    rejected = ((at_centre > z) & ~below.any(-1)) | ((at_centre < -z) & ~above.any(-1))
    return np.where(rejected, np.nan, lower), np.where(rejected, np.nan, upper)


def likelihood_limits(curves: Curves, mle: Array, z: float, inflation: Array) -> Limits:
    """The least and greatest p with 2(ℓ(MLE) − ℓ(p)) ≤ z², across all modes."""
    grid, log_likelihood = curves.grid, curves.log_likelihood
    centre = np.clip(mle, 0, 1)
    drop = np.maximum(grid.value(log_likelihood, centre)[..., None] - log_likelihood, 0)
    # The signed root is smooth through the MLE, however narrow the interval.
    signed = np.sign(centre[..., None] - grid.p) * np.sqrt(2 * drop / inflation[..., None])
    below, above = falls_through(signed, z), falls_through(signed, -z)
    lower = np.where(
        signed[..., 0] > z, grid.root(lambda r: r - z, [signed], below.argmax(-1)), 0.0
    )
    upper = np.where(
        signed[..., -1] < -z, grid.root(lambda r: r + z, [signed], last_true(above)), 1.0
    )
    return lower, upper


def exact_limits(counts: StratumCounts, assays: Assays, level: float) -> Limits:
    """Clopper–Pearson limits for the share of positive pools, turned into prevalences."""
    sample, by_type = counts.sample, counts.by_test_type
    if (np.diff(by_type.indptr) > 1).any():
        raise ConfigError(
            "The exact interval needs pools of one size and one assay within each stratum. "
            "Use interval `auto`."
        )
    pools = sample.by_stratum(sample.pools)
    positive = sample.by_stratum(sample.pools * sample.positive)
    tail = (1 - level) / 2
    low = np.where(positive > 0, betaincinv(positive, pools - positive + 1, tail), 0)
    high = np.where(positive < pools, betaincinv(positive + 1, pools - positive, 1 - tail), 1)
    limits = np.array(
        [
            assays[name].prevalence_at(size, np.array([[low[stratum]], [high[stratum]]]))
            for stratum, (size, name) in enumerate(counts.test_types[at] for at in by_type.indices)
        ]
    )
    return limits[:, 0], limits[:, 1]

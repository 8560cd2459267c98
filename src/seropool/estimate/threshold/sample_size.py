"""The sample that meets a threshold with a given chance, by exact binomial power."""

import numpy as np
from scipy.special import bdtrin, ndtri

from seropool.common.arrays import Array
from seropool.config.threshold import ThresholdConfig
from seropool.estimate.threshold.limits import DecisionEstimator

_MOST_POSITIVES = 2**20


def specimens_needed(estimator: DecisionEstimator, threshold: ThresholdConfig) -> Array:
    """By domain, for a new survey with its pool size and design; NaN if no sample would do."""
    estimates, stated = estimator.estimates, estimator.stated[None]
    expected = estimates.estimate
    if threshold.expected is not None:
        expected = np.full(len(expected), threshold.expected)
    gap = threshold.sign * (threshold.value - expected)
    shifts = np.maximum((threshold.sign * estimates.shifts).max(axis=1), 0)
    gap = _left_for_sampling(gap, np.linalg.norm(shifts, axis=0), estimator.tail, threshold.power)
    truth, edge = (
        estimator.positive_rate(p, stated)[0] for p in (expected, expected + threshold.sign * gap)
    )
    pools = pools_needed(truth, edge, estimator.tail, threshold.power)
    # Where the estimate is at an end, its limits say nothing of what a pool is worth.
    inside = (estimates.unclipped > 0) & (estimates.unclipped < 1)
    effective = estimator.stated_effective_pools[int(threshold.sign > 0)]
    loss = np.where(
        inside | estimator.exact,
        estimator.pools / np.maximum(effective, 1e-100),
        estimator.pools / np.clip(effective, 1e-100, estimator.pools / estimator.variance.effect),
    )
    needed = np.ceil(np.round(np.ceil(np.round(pools * loss, 6)) * estimator.pool_size, 6))
    return np.where(needed < 1e12, needed, np.nan)


def pools_needed(truth: Array, edge: Array, tail: float, power: float) -> Array:
    """Find the fewest pools whose exact test of the positive rate `edge` has this power at `truth`.

    With c as the critical count, the higher rate must seldom give c or fewer, which sets a least
    number of pools, and the lower must seldom give more, which sets a greatest.
    """
    flip = truth + edge > 1
    truth, edge = (np.where(flip, 1 - rate, rate) for rate in (truth, edge))
    low, high = np.minimum(truth, edge), np.maximum(truth, edge)
    rarely_few, often_few = np.where(truth < edge, [[tail], [power]], [[1 - power], [1 - tail]])

    def room(count: Array) -> tuple[Array, Array]:
        least = np.where(high < 1, bdtrin(count, rarely_few, high), count + 1)
        return least, np.where(low > 0, bdtrin(count, often_few, low), np.inf)

    fails, holds = np.full(len(low), -1.0), np.full(len(low), float(_MOST_POSITIVES))
    possible = (low < high) & np.less_equal(*room(holds))
    while (possible & (holds - fails > 1)).any():
        middle = np.ceil((fails + holds) / 2)
        fits = np.less_equal(*room(middle))
        fails, holds = np.where(fits, fails, middle), np.where(fits, middle, holds)
    while True:  # the first count that leaves room for a whole number of pools
        least, most = room(holds)
        if not (cramped := possible & (np.ceil(least) > most)).any():
            return np.where(possible, np.ceil(least), np.nan)
        holds += cramped


def _left_for_sampling(gap: Array, shift: Array, tail: float, power: float) -> Array:
    """The gap that would need as large a sample were the accuracy known; NaN if there is none.

    No survey shrinks the validation counts' `shift`. Its standard error σ must solve
    √(z²σ² + shift²) = gap − z_power·σ, and with no shift the gap is (z + z_power)·σ.
    """
    z, z_power = -ndtri(tail), ndtri(power)
    gap = np.where(gap > shift, gap, np.nan)
    spare = gap**2 - shift**2
    error = spare / (gap * z_power + np.sqrt(z**2 * spare + (z_power * shift) ** 2))
    return (z + z_power) * error

"""Do large and small pools of a stratum agree about its prevalence?"""

import numpy as np

from seropool.common.arrays import Array, Mask
from seropool.estimate.estimator import Estimator
from seropool.estimate.sample import MIXED

_CRITICAL_Z = 3.29  # one false alarm in a thousand
_MIN_INFORMATION = 2.0  # below this the statistic is far from normal


def pool_size_misfit(estimator: Estimator) -> Mask:
    """By domain: the score test of a trend of log p with log pool size, within strata.

    Pools that mix strata take no part.
    """
    sample, members = estimator.sample, estimator.domains.members
    unmixed = sample.stratum != MIXED
    p = np.clip(estimator.variance.fit.prevalence, 0, 1)[sample.stratum]
    first = np.array([tree.results[0].assay if tree.results else None for tree in sample.trees])
    score, information = np.zeros((2, len(p)))
    for name, assay in estimator.assays_under(estimator.stated[None]).items():
        at = (first == name)[sample.tree] & unmixed
        if not at.any():
            continue
        rate = assay.positive_rate(sample.size[at], p[at])
        slope = p[at] * assay.positive_rate_slope(sample.size[at], p[at])
        weight = sample.pools[at] * slope / np.maximum(rate * (1 - rate), 1e-300)
        score[at], information[at] = weight * (sample.positive[at] - rate), weight * slope

    def by_stratum(values: Array) -> Array:
        return sample.touches @ values

    log_size = np.log(sample.size)
    mean = by_stratum(information * log_size) / np.maximum(by_stratum(information), 1e-300)
    contrast = log_size - mean[sample.stratum]
    trend = members @ by_stratum(score * contrast)
    variance = members @ by_stratum(information * contrast**2)
    critical = _CRITICAL_Z**2 * variance * estimator.variance.effect[0]
    return (variance > _MIN_INFORMATION) & (trend**2 > critical)

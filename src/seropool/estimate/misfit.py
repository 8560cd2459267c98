"""Do large and small pools of a stratum agree about its prevalence?"""

import numpy as np
from numpy.typing import NDArray

from seropool.estimate.estimator import Estimator

_CRITICAL_Z = 3.29  # one false alarm in a thousand
_LEAST_INFORMATION = 2.0  # below this the statistic is far from normal


def pool_size_misfit(estimator: Estimator) -> NDArray[np.bool_]:
    """By table row: the score test of a trend of log p with log pool size, within strata."""
    sample, members = estimator.sample, estimator.scopes.members
    if sample.mixed:
        return np.zeros(members.shape[0], bool)
    p = estimator.estimates.estimate[-len(sample.strata) :][sample.stratum]
    first = np.array([tree.results[0].assay if tree.results else None for tree in sample.trees])
    score, information = np.zeros((2, len(p)))
    for name, assay in estimator.assays.items():
        at = (first == name)[sample.tree]
        rate = assay.positive_rate(sample.size[at], p[at])
        slope = p[at] * assay.positive_rate_slope(sample.size[at], p[at])
        weight = sample.pools[at] * slope / np.maximum(rate * (1 - rate), 1e-300)
        score[at], information[at] = weight * (sample.positive[at] - rate), weight * slope
    log_size = np.log(sample.size)
    mean = sample.by_stratum(information * log_size) / np.maximum(
        sample.by_stratum(information), 1e-300
    )
    contrast = log_size - mean[sample.stratum]
    trend = members @ sample.by_stratum(score * contrast)
    variance = members @ sample.by_stratum(information * contrast**2)
    critical = _CRITICAL_Z**2 * variance * estimator.estimates.fit.design_effect
    return (variance > _LEAST_INFORMATION) & (trend**2 > critical)

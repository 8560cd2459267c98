"""How skewed unlike clusters make the overall estimate.

It is worked out from their variance, for normal log odds. The sample's own skewness would not do:
it is least just when the outlying clusters were missed.
"""

import numpy as np
from scipy.special import expit, logit

from seropool.estimate.survey.variance import SurveyVariance

_NODES = np.linspace(-8, 8, 801)
_MASSES = np.exp(-(_NODES**2) / 2) / np.exp(-(_NODES**2) / 2).sum()
_SD_RANGE = (1e-3, 20)
"""Of the log odds: from clusters all alike to clusters wholly positive or wholly negative."""


def skewness_from_clusters(variance: SurveyVariance, prevalence: float) -> float:
    """Positive where the estimate usually falls short and is now and then far too high."""
    independent = float(variance.independent[0] * variance.correction_slope[0] ** 2)
    total, between = variance.effect[0] * independent, (variance.effect[0] - 1) * independent
    if not between > 0 or not (correlation := variance.intracluster_correlation):
        return 0.0
    # An estimate within a standard error of an end does not show the prevalence to be there.
    edge = min(total**0.5, 0.5)
    second, third = _moments_of_clusters(min(max(prevalence, edge), 1 - edge), correlation)
    clusters = second / between
    return float(third / clusters**2 / total**1.5)


def _moments_of_clusters(mean: float, correlation: float) -> tuple[float, float]:
    """The second and third central moment of logit-normal prevalences."""
    from scipy.optimize import brentq  # slow to import, and most surveys have no clusters

    def moments(sd: float) -> tuple[float, float]:
        reach = abs(logit(mean)) + sd * _NODES[-1] + 1
        centre = brentq(lambda x: expit(x + sd * _NODES) @ _MASSES - mean, -reach, reach)
        deviations = expit(centre + sd * _NODES) - mean
        return deviations**2 @ _MASSES, deviations**3 @ _MASSES

    least, most = (moments(sd)[0] for sd in _SD_RANGE)
    wanted = min(max(correlation * mean * (1 - mean), least), most)
    return moments(brentq(lambda sd: moments(sd)[0] - wanted, *_SD_RANGE, rtol=1e-4))

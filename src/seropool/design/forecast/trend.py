"""The next round's level, from a dynamic model of the last rounds' levels.

Each round's change is φ times the one before, plus noise of standard deviation σ. Rounds update
the state by its moments, as in a dynamic generalised linear model. Several φ and σ are run side by
side, each weighted by how well it foretold the rounds: so a trend is followed only once it shows,
and an erratic series gets a wide range.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp, ndtr, softmax

from seropool.common.arrays import Array
from seropool.design.forecast.evidence import STEP, U

QUANTILES = (np.arange(50) + 0.5) / 50
_PERSISTENCE, _NOISE = (x.reshape(-1, 1) for x in np.meshgrid([0, 0.5, 1], [0.25, 0.5, 1, 2]))
"""φ, and σ as a multiple of log(1 + `design.growth`)."""


class Levels(NamedTuple):
    rounds: Array
    """Each round's level, given it and those before."""
    next: Array
    """The `QUANTILES` of the next round's."""


def forecast_level(log_likelihoods: Sequence[Array], pool_size: float, growth: float) -> Levels:
    """Filter the rounds' likelihoods over `U`, earliest first. `pool_size` is the first round's."""
    phi, noise = _PERSISTENCE, np.maximum(_NOISE * np.log1p(growth), STEP) ** 2
    # Jeffreys' prior for pools of that size stays proper when none, or all, of them are positive.
    positives = pool_size * np.exp(U)
    log_prior = np.tile(
        np.log(positives) - (positives + np.log(-np.expm1(-positives))) / 2, (len(phi), 1)
    )
    # Given the level u, the last change is normal, with a mean of `intercept + slope·u`.
    intercept, slope, spread = 0 * phi, 0 * phi, noise
    log_weight, levels = np.zeros(len(phi)), []
    for log_likelihood in log_likelihoods:
        log_posterior = log_prior - logsumexp(log_prior, 1, keepdims=True) + log_likelihood
        log_weight += logsumexp(log_posterior, 1)
        posterior = softmax(log_posterior, 1)
        mean = posterior @ U[:, None]
        variance = (posterior * (U - mean) ** 2).sum(1, keepdims=True) + STEP**2 / 12
        levels.append(softmax(log_weight) @ mean[:, 0])
        step = intercept * phi, slope * phi, spread * phi**2 + noise

        change, drift, unexplained = step[0] + step[1] * mean, step[1], step[2]
        next_variance = (1 + drift) ** 2 * variance + unexplained
        covariance = (1 + drift) * drift * variance + unexplained
        log_prior = -((U - mean - change) ** 2) / next_variance / 2
        slope = covariance / next_variance
        intercept = change - slope * (mean + change)
        spread = drift**2 * variance + unexplained - slope * covariance

    # The last round's posterior is kept whole, since with few positives it is far from normal.
    last = np.array([np.interp(QUANTILES, cdf, U + STEP / 2) for cdf in posterior.cumsum(1)])
    centres, coarse = last + step[0] + step[1] * last, U[::2]
    cdf = softmax(log_weight) @ ndtr((coarse[:, None, None] - centres) / np.sqrt(step[2])).mean(2).T
    return Levels(np.array(levels), np.interp(QUANTILES, cdf, coarse))

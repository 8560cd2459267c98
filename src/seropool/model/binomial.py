"""Expectations over a binomial count, for many counts at once."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import gammaln, xlog1py, xlogy

from seropool.common.arrays import Array


def binomial_outcomes(trials: ArrayLike, rate: ArrayLike, points: int = 49) -> tuple[Array, Array]:
    """List a binomial's counts and their probabilities, along a new last axis.

    Every count within seven standard deviations is there, unless they outnumber `points`. Then the
    distribution is smooth, and evenly spaced counts stand for their neighbours.
    """
    n = np.asarray(trials, dtype=float)[..., None]
    theta = np.clip(np.asarray(rate, dtype=float), 0, 1)[..., None]
    spread = 7 * np.sqrt(n * theta * (1 - theta)) + 8
    first = np.maximum(np.floor(n * theta - spread), 0)
    span = np.minimum(np.ceil(n * theta + spread), n) - first
    steps = np.arange(min(points, span.max() + 1))
    wanted = first + np.maximum(np.ceil(span / (points - 1)), 1) * steps
    x = np.minimum(wanted, n)
    log_mass = xlogy(x, theta) + xlog1py(n - x, -theta) - gammaln(x + 1) - gammaln(n - x + 1)
    mass = np.exp(log_mass - log_mass.max(axis=-1, keepdims=True)) * (wanted <= n)
    return x, mass / mass.sum(axis=-1, keepdims=True)

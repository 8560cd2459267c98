"""Exact figures for n pools of one size without retests, by summing over the positive pools."""

import numpy as np
from numpy.typing import ArrayLike

from seropool.common.arrays import Array
from seropool.model.assay import Assay
from seropool.model.binomial import binomial_outcomes


def prevalence_at_rate(assay: Assay, size: ArrayLike, rate: ArrayLike) -> Array:
    """Solve θ = Se − J(1 − d·p)^k for p, which is negative below the false-positive rate."""
    se, false = assay.sensitivity_at(size), 1 - assay.specificity
    with np.errstate(divide="ignore"):
        log_empty = np.log1p(-np.minimum((np.asarray(rate) - false) / (se - false), 1))
    return -np.expm1(log_empty / np.asarray(size)) / (1 - assay.missed(size))


def firth_estimate(assay: Assay, size: Array, pools: Array, positives: Array) -> Array:
    """Estimate p as by default: θ solves (x − nθ)(Se − θ) = aθ(1 − θ), with a = (k − 1)/2k.

    With Se = 1 this is Burrows' θ = x/(n + a).
    """
    se, a = assay.sensitivity_at(size), (size - 1) / (2 * size)
    middle = positives + pools * se + a
    root = np.sqrt(np.maximum(middle**2 - 4 * (pools + a) * positives * se, 0))
    return np.clip(prevalence_at_rate(assay, size, 2 * positives * se / (middle + root)), 0, 1)


def range_nodes(low: ArrayLike, high: ArrayLike, count: int) -> tuple[Array, Array]:
    """Give Gauss–Legendre prevalences, on a new last axis, and weights that average a range."""
    nodes, weights = np.polynomial.legendre.leggauss(count)
    start, end = np.asarray(low)[..., None], np.asarray(high)[..., None]
    return start + (end - start) * (nodes + 1) / 2, weights / 2


def mean_squared_error(
    assay: Assay,
    size: ArrayLike,
    pools: ArrayLike,
    low: float,
    high: float,
    design_effect: float = 1.0,
) -> Array:
    """Compute the default estimate's mean squared error, with p uniform from low to high."""
    k, n = np.asarray(size, float)[..., None], np.asarray(pools, float)[..., None]
    p, weights = range_nodes(low, high, 24 if high > low else 1)
    x, mass = binomial_outcomes(n, assay.positive_rate(k, p), points=129)
    estimate = firth_estimate(assay, k[..., None], n[..., None], x)
    mean = (mass * estimate).sum(axis=-1)
    variance = (mass * (estimate - mean[..., None]) ** 2).sum(axis=-1)
    return (design_effect * variance + (mean - p) ** 2) @ weights

"""Point estimates by stratum and scenario, not clipped to [0, 1].

Where the estimating function has no root in [0, 1], one Newton step from the nearer end carries
it outside. For individual tests that is exactly the unclipped Rogan–Gladen estimate.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from seropool.common.arrays import Array
from seropool.estimate.stratified.curves import Curves
from seropool.estimate.stratified.grid import falls_through

_NEGLIGIBLE = 1e-15


def maximum_likelihood(curves: Curves) -> Array:
    """Solves U = 0."""
    return _best_root(curves, np.positive, [curves.score], curves.log_likelihood)


def firth(curves: Curves, all_positive: NDArray[np.bool_]) -> Array:
    """Solves U = I·b, with b = −C/(2I²)."""
    merit = curves.log_likelihood + np.log(curves.information) / 2
    # With every pool positive the likelihood only rises, so it cannot choose: take the first root.
    merit[all_positive] = -np.arange(merit.shape[-1])
    parts = [curves.score, curves.bend, curves.information]
    return _best_root(curves, lambda u, c, i: u + c / (2 * i), parts, merit)


def gart(curves: Curves, mle: Array, otherwise: Array) -> Array:
    """The MLE less b. At p = 1 b is infinite, and `otherwise` stands in."""
    information = curves.grid.value(curves.information, mle)
    bias = -curves.grid.value(curves.bend, mle) / information / information / 2
    return np.where((mle >= 1) | (bias > np.maximum(mle, otherwise)), otherwise, mle - bias)


def past_the_ceiling(estimate: Array, excess: Array, variance: Array) -> Array:
    """Raise the estimates of strata with more positive pools than Se allows at any prevalence.

    Near that ceiling chance can lower an estimate a long way but hardly raise it, which biases a
    mean of strata as clipping at zero would. With e the excess in standard deviations, −log q is
    multiplied by 1 + 2e. The factor is empirical; see docs/validation.md.
    """
    deviations = np.clip((excess - 0.5) / np.sqrt(np.maximum(variance, 1e-9)), 0, 3)
    raised = 1 - np.clip(1 - estimate, 0, 1) ** (1 + 2 * deviations)
    return np.where((deviations > 0) & (estimate > 0), np.maximum(raised, estimate), estimate)


def _best_root(
    curves: Curves, combine: Callable[..., Array], parts: list[Array], merit: Array
) -> Array:
    """Of the local maxima, the two ends included, the one of highest merit."""
    equation = combine(*parts)
    inside = np.where(falls_through(equation), np.maximum(merit[..., :-1], merit[..., 1:]), -np.inf)
    cell, best = inside.argmax(-1), inside.max(-1)
    at_zero = np.where(equation[..., 0] <= 0, merit[..., 0], -np.inf)
    at_one = np.where(equation[..., -1] > 0, merit[..., -1], -np.inf)
    below = equation[..., 0] * curves.variance_at_zero
    # Only individual tests can point beyond p = 1.
    beyond = equation[..., -1] / curves.information[..., -1] - curves.grid.q[-1]
    beyond = np.where(curves.saturates, 0, beyond)
    return np.select(
        [at_one >= np.maximum(best, at_zero) - 1e-9, at_zero >= best],
        [1 + np.where(beyond > 1e-12, beyond, 0), np.where(below < -_NEGLIGIBLE, below, 0)],
        curves.grid.root(combine, parts, cell),
    )

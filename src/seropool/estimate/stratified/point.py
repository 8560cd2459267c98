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
    parts = [curves.score, curves.curvature, curves.information]
    return _best_root(curves, lambda u, c, i: u + c / (2 * i), parts, merit)


def gart(curves: Curves, mle: Array, otherwise: Array) -> Array:
    """The MLE less b. At p = 1 b is infinite, and `otherwise` stands in."""
    information = curves.grid.value(curves.information, mle)
    bias = -curves.grid.value(curves.curvature, mle) / information / information / 2
    return np.where((mle >= 1) | (bias > np.maximum(mle, otherwise)), otherwise, mle - bias)


def shrunk_estimates(curves: Curves, estimate: Array, specimens: Array) -> Array:
    """Shrink stratum estimates towards their mean, by τ²/(τ² + 1/I) with a moment estimate of τ².

    They only say where curves are read; no reported estimate is shrunk.
    """
    least = 0.1 / specimens.sum()  # keeps a perfect test's information finite
    mean = np.clip(specimens @ estimate / specimens.sum(), least, 1 - least)
    at_mean = curves.grid.value(curves.information, np.broadcast_to(mean, estimate.shape))
    information = np.maximum(at_mean, 1e-12)
    between = (information * (estimate - mean) ** 2 - 1).sum(0) / information.sum(0)
    own = np.maximum(between, 0) * information
    return mean + (np.clip(estimate, 0, 1) - mean) * own / (1 + own)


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

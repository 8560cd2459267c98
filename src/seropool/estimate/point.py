"""Point estimates by stratum and scenario, not clipped to [0, 1].

Where the estimating function has no root in [0, 1], one Newton step from the nearer end carries
it outside. For individual tests that is exactly the unclipped Rogan–Gladen estimate.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from seropool.estimate.curves import Curves
from seropool.estimate.grid import falls_through
from seropool.model.dilution import Array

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
    # Saturated pools hold no information at p = 1; only individual tests can point beyond it.
    information = curves.information[..., -1]
    beyond = np.where(information > 1e-6, equation[..., -1] / information - curves.grid.q[-1], 0)
    return np.select(
        [at_one >= np.maximum(best, at_zero) - 1e-9, at_zero >= best],
        [1 + np.where(beyond > 1e-12, beyond, 0), np.where(below < -_NEGLIGIBLE, below, 0)],
        curves.grid.root(combine, parts, cell),
    )

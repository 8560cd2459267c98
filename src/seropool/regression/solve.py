"""The root of a regression's score, and the directions in which it has none.

Members' own weights and Firth's adjustment leave no function to maximise, so only slopes are used.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from seropool.common.arrays import Array
from seropool.regression.equations import Equations, ExpectedMoments

_TOLERANCE = 1e-10
"""Of the score statistic. Where a prevalence runs to 0, it is the positives that are left."""
_MAX_STEPS, _STEPS_BETWEEN_RESTARTS, _MAX_SHORTENINGS = 200, 20, 10
_LONGEST_STEP = 2.0
"""In a linear predictor, unless it is far out already."""
_FLAT = 1e-3
"""The information about a change of 1 in the linear predictor below which there is no root."""
_AT_THE_BOUND = 1e-6


@dataclass(frozen=True)
class Solution:
    equations: Equations
    parameters: Array
    converged: bool

    @cached_property
    def expected(self) -> ExpectedMoments:
        return self.equations.expected(self.parameters)

    @cached_property
    def directions(self) -> tuple[Array, Array]:
        """Those in which the root is finite, and the others. Each moves a predictor by up to 1."""
        information, axes = np.linalg.eigh(self.expected.information)
        longest = np.abs(axes.T @ self.equations.model.rows.T).max(axis=1)
        finite = information / longest**2 > _FLAT
        return (axes / longest)[:, finite], (axes / longest)[:, ~finite]

    @property
    def at_the_bound(self) -> bool:
        """With a log link: some specimen's prevalence has reached 1."""
        model = self.equations.model
        return model.link == "log" and (model.rows @ self.parameters).max() > -_AT_THE_BOUND


def maximise(equations: Equations, start: Array) -> Solution:
    """Solve the likelihood equations."""
    return _root(equations, equations.score, start, np.eye(len(start)))


def reduce_bias(solution: Solution) -> Solution:
    """Solve Firth's equations from there, in the directions in which that solution is finite."""
    equations, finite = solution.equations, solution.directions[0]

    def adjusted(parameters: Array) -> Array:
        expected = equations.expected(parameters)
        covariance = finite @ _solve(finite.T @ expected.information @ finite, finite.T)
        return equations.score(parameters) + expected.firth_adjustment(covariance)

    return _root(equations, adjusted, solution.parameters, finite)


def _root(
    equations: Equations, score: Callable[[Array], Array], at: Array, directions: Array
) -> Solution:
    """Take quasi-Newton (BFGS) steps, starting from the expected information."""
    slope = score(at) @ directions
    information = directions.T @ equations.expected(at).information @ directions
    for number in range(1, _MAX_STEPS + 1):
        step = _solve(information, slope)
        rise, length = slope @ step, _allowed(equations, at, directions @ step)
        if rise < _TOLERANCE:
            return Solution(equations, at + length * directions @ step, True)
        if not length > _AT_THE_BOUND**2:
            break
        for _ in range(_MAX_SHORTENINGS):
            moved = length * step
            later = score(at + directions @ moved) @ directions
            if later @ step > -rise / 2:
                break
            length *= max(float(rise / (rise - later @ step)), 0.1)
        at, fall, slope = at + directions @ moved, slope - later, later
        if fall @ moved > 0 and number % _STEPS_BETWEEN_RESTARTS:
            foreseen = information @ moved
            information = information + np.outer(fall, fall) / (fall @ moved)
            information -= np.outer(foreseen, foreseen) / (foreseen @ moved)
        else:
            axes = np.linalg.eigh(information)[1]
            observed = equations.observed_information(at, directions @ axes)
            information = _positive(axes @ (observed + observed.T) @ axes.T / 2)
    return Solution(equations, at, False)


def _allowed(equations: Equations, at: Array, step: Array) -> float:
    """The share of a step to take: a long one could land on a plateau beyond the root."""
    rows = equations.model.rows
    predictor, change = rows @ at, rows @ step
    room = np.maximum(_LONGEST_STEP, np.abs(predictor) - 3 * _LONGEST_STEP)
    if equations.model.link == "log":
        room = np.where(change > 0, np.minimum(room, -0.9 * predictor), room)
    return float(1 / max((np.abs(change) / np.maximum(room, 1e-300)).max(), 1.0))


def _positive(matrix: Array) -> Array:
    """Turn the curvature downwards in every direction, so that each step goes uphill."""
    values, axes = np.linalg.eigh(matrix)
    size = np.abs(values)
    return np.asarray((axes * np.maximum(size, 1e-15 * size.max() + 1e-30)) @ axes.T)


def _solve(matrix: Array, right: Array) -> Array:
    values, axes = np.linalg.eigh(matrix)
    size = np.abs(values)
    return np.asarray((axes / np.maximum(size, 1e-15 * size.max() + 1e-30)) @ (axes.T @ right))

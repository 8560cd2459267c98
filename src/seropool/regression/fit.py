"""A regression's coefficients and limits, under the stated accuracy and under others."""

from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from seropool.common.arrays import Array, Mask
from seropool.config.regression import LinkName
from seropool.estimate.estimator import CROSS_REACTIVE, Estimator
from seropool.estimate.fit import mover_margins
from seropool.model.member_copies import compile_copies
from seropool.regression.equations import Equations, PooledModel
from seropool.regression.links import predictor_of
from seropool.regression.members import PooledMembers
from seropool.regression.solve import Solution, maximise, reduce_bias
from seropool.regression.terms import ModelMatrix
from seropool.regression.variance import Sandwich, SmallSample, inverse_information

_MOVES_WITH = 0.01
"""A coefficient that changes by more when a linear predictor does by 1 runs off with it."""
_RUNS_OFF = 8.0
"""Groups that both run to 0 end closer together than this, and their ratio could be anything."""
_MAX_ASSAYS_APART = 2


class Fitted(NamedTuple):
    solution: Solution
    inverse: Array
    """The inverse of its information."""


class Regression:
    """Figures are by coefficient, on the scale of the linear predictor."""

    def __init__(
        self,
        estimator: Estimator,
        members: PooledMembers,
        matrix: ModelMatrix,
        link: LinkName,
        sandwich: Sandwich | None,
        calibration: Array,
        plain: bool,
    ) -> None:
        """`calibration` is as in `Sandwich`. `plain` asks for no small-sample correction."""
        self.estimator, self.matrix, self.sandwich, self.plain = estimator, matrix, sandwich, plain
        weight = members.weight * calibration[members.stratum]
        self._scale = (members.count @ weight) / (members.count @ weight**2)
        likelihood = compile_copies(members.shapes, members.shape, members.first, estimator.assays)
        self.model = PooledModel(members, likelihood, matrix.rows, weight * self._scale, link)
        self.stated = maximise(self._equations(estimator.stated), self._start)
        self.separated = self._separated(self.stated)

    @cached_property
    def maximum(self) -> Fitted | None:
        """None if the likelihood has no maximum that could be found, in any direction."""
        return self._fitted(self.stated, self.stated)

    @cached_property
    def chosen(self) -> Fitted:
        """Firth's solution if it is wanted and can be found, and else the maximum."""
        assert self.maximum is not None
        reduced = None if self.plain else self._fitted(reduce_bias(self.stated), self.stated)
        return reduced or self.maximum

    @cached_property
    def estimate(self) -> Array:
        return self.matrix.reported @ self.chosen.solution.parameters

    @cached_property
    def standard_error(self) -> Array:
        """Never less than at the maximum.

        Firth's penalty draws the solution to where the information is greatest. If the likelihood
        is flat it draws it far, and the curvature there overstates what the data say.
        """
        assert self.maximum is not None
        return np.maximum(self._error(self.chosen), self._error(self.maximum))

    @cached_property
    def standardised_error(self) -> Array:
        """At the maximum, for independent pools: a measure of how much the data say."""
        assert self.maximum is not None
        return _spread(self.matrix.standardised, self.maximum.inverse)

    @cached_property
    def small_sample(self) -> SmallSample | None:
        if self.sandwich is None:
            return None
        finite = self.stated.directions[0]
        return self.sandwich.small_sample(self.chosen.solution, finite, self.matrix.reported)

    @cached_property
    def degrees_of_freedom(self) -> Array:
        if self.sandwich is None or self.small_sample is None:
            return np.full(len(self.estimate), np.inf)
        if not self.plain:
            return self.small_sample.degrees_of_freedom
        residual = self.sandwich.degrees_of_freedom - self.matrix.rows.shape[1] + 1
        return np.full(len(self.estimate), max(residual, 1.0))

    @cached_property
    def cluster_bias(self) -> Array:
        """What unlike clusters do to pools that are not split, to second order."""
        if self.sandwich is None:
            return np.zeros(len(self.estimate))
        solution, inverse = self.chosen
        score = solution.expected.score_from_unlike_clusters()
        spread = self.sandwich.variation_between_clusters(solution)
        return self.matrix.reported @ inverse @ score * spread

    @cached_property
    def limits(self) -> tuple[Array, Array]:
        """With the uncertainty of the validation counts. An open end is infinite."""
        below = above = self._critical * self.standard_error
        if validated := self.estimator.validation_limits:
            shifts = [
                np.concatenate([self._shifts(self._solve_under(end)) for end in ends])
                for ends in validated.values()
            ]
            below, above = mover_margins(below, above, np.array(shifts))
        return self.estimate - below, self.estimate + above

    def bias_bounds(self) -> tuple[Array, Array, Array, Array]:
        """The least and greatest estimates, then limits, at the corners of the bias ranges."""
        assert self.maximum is not None
        widening = self.standard_error / np.maximum(self._error(self.maximum), 1e-300)
        ends = []
        for accuracy in self._corners():
            solution = self._solve_under(accuracy)
            least, greatest = self.estimate + self._shifts(solution)
            fitted = self.maximum if solution is self.stated else self._fitted(solution, solution)
            margin = np.full(len(least), np.inf)
            if fitted is not None:
                margin = self._critical * self._error(fitted) * widening
            # A coefficient that runs off one way has its other limit from the other corners.
            margin[np.isinf(least) != np.isinf(greatest)] = 0
            ends.append([least, greatest, least - margin, greatest + margin])
        least, greatest, lower, upper = np.moveaxis(np.array(ends), 1, 0)
        return (
            least.min(axis=0),
            greatest.max(axis=0),
            np.minimum(lower.min(axis=0), self.limits[0]),
            np.maximum(upper.max(axis=0), self.limits[1]),
        )

    @cached_property
    def _critical(self) -> Array:
        return np.asarray(stdtrit(self.degrees_of_freedom, (1 + self.estimator.settings.level) / 2))

    @cached_property
    def _start(self) -> Array:
        members, main = self.model.members, self.estimator.assays[self.estimator.used[0].name]
        pools = members.times.sum()
        rate, size = (members.times @ members.positive + 0.5) / (pools + 1), members.size.mean()
        p = np.clip(main.prevalence_at(size, rate), rate / size / 2, min(0.5, 2 / size))
        return self.matrix.constant * predictor_of(self.model.link, float(p))

    def _equations(self, accuracy: Array) -> Equations:
        assays = {
            name: assay.with_accuracy(float(assay.sensitivity[0]), float(assay.specificity[0]))
            for name, assay in self.estimator.assays_under(accuracy[None]).items()
        }
        return Equations(self.model, assays, float(self.estimator.reactive(accuracy[None])[0]))

    def _solve_under(self, accuracy: Array) -> Solution:
        if np.array_equal(accuracy, self.estimator.stated):
            return self.stated
        # A prevalence that has run to 0 has no slope to bring it back.
        start = self._start if self.separated.any() else self.stated.parameters
        return maximise(self._equations(accuracy), start)

    def _separated(self, solution: Solution) -> Mask:
        flat, matrix = solution.directions[1], self.matrix
        moves = np.asarray((np.abs(matrix.standardised @ flat) > _MOVES_WITH).any(axis=1))
        moves[0] = (np.abs(matrix.reported[0] @ flat) > _MOVES_WITH).any()
        return moves

    def _shifts(self, solution: Solution) -> Array:
        """The least and the greatest that another accuracy's maximum may lie above the stated."""
        change = solution.parameters - self.stated.parameters
        shift, moved = self.matrix.reported @ change, self.matrix.standardised @ change
        moved[0] = shift[0]
        lost = self._separated(solution)
        unknown = (lost & (np.abs(moved) < _RUNS_OFF)) | (not _is_sound(solution))
        least = np.where(unknown | (lost & (shift < 0)), -np.inf, np.where(lost, 0, shift))
        greatest = np.where(unknown | (lost & (shift > 0)), np.inf, np.where(lost, 0, shift))
        return np.array([least, greatest])

    def _fitted(self, solution: Solution, maximum: Solution) -> Fitted | None:
        finite = maximum.directions[0]
        if not _is_sound(solution) or not finite.size:
            return None
        inverse = inverse_information(solution, finite)
        return None if inverse is None else Fitted(solution, inverse)

    def _error(self, fitted: Fitted) -> Array:
        solution, inverse = fitted
        contrasts, rows = self.matrix.reported, self.model.rows
        if self.sandwich is None or self.small_sample is None:
            return _spread(contrasts, inverse)
        scores = solution.equations.member_scores(rows @ solution.parameters) * self._scale
        variance = self.sandwich.variance(rows @ (contrasts @ inverse).T * scores[:, None])
        independent, recovered, _ = self.small_sample
        if self.plain:
            return np.sqrt(np.where(np.isinf(recovered), independent, variance))
        return np.sqrt(np.maximum(variance / recovered, independent))

    def _corners(self) -> Array:
        """The corners of the bias ranges, and their point nearest to the stated accuracy."""
        estimator = self.estimator
        ranges = np.array(
            [
                [assay.sensitivity.range, assay.specificity.range, assay.cross_reactive_range]
                for assay in estimator.used
            ]
        )
        pairs = list(product((0, 1), repeat=2))
        apart = len(ranges) if len(ranges) <= _MAX_ASSAYS_APART else 1
        corners = [np.clip(estimator.stated, ranges[..., 0], ranges[..., 1])]
        for ends, persistent in product(product(pairs, repeat=apart), (0, 1)):
            high = np.full((len(ranges), 3), persistent * (not estimator.sample.individual))
            high[:, :CROSS_REACTIVE] = ends
            corners.append(np.where(high, ranges[..., 1], ranges[..., 0]))
        return np.unique(corners, axis=0)


def _is_sound(solution: Solution) -> bool:
    return solution.converged and not solution.at_the_bound


def _spread(contrasts: Array, covariance: Array) -> Array:
    return np.sqrt(np.maximum(np.einsum("ij,ij->i", contrasts @ covariance, contrasts), 0))

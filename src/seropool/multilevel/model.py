"""The posterior density.

    logit p = intercept + Σ effect of the cell's level of each factor + Σ slope × covariate

The sampler moves in other coordinates, in which the posterior is close to a standard normal
whether the data are few or many. They change its speed, never the model:

- The likelihood sees the intercept plus each factor's mean effect, so that sum is a coordinate.
- Effects deviate from their mean by u·σ/√(1 + σ²I), where I is a rough guess of the information
  on one level. I = 0 is the non-centred form, and I → ∞ the centred one.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from scipy.special import logit

from seropool.common.arrays import Array
from seropool.config.multilevel import MultilevelConfig
from seropool.model.assay import Assay, Assays
from seropool.model.member_likelihood import MemberLikelihood
from seropool.multilevel.cells import PoststratCells, Predictors
from seropool.multilevel.cross_reaction import as_reactive
from seropool.multilevel.evidence import Counts, Evidence, Guess
from seropool.multilevel.member_weights import MemberWeights


class Parameters(NamedTuple):
    """One draw, or many along leading axes."""

    intercept: Any
    slopes: Any
    group_sds: Any
    effects: tuple[Any, ...]
    """For each factor, those of its sampled levels."""
    accuracy: dict[str, tuple[Any, Any]]
    """Sensitivity and specificity by assay."""


@dataclass(frozen=True, eq=False)
class Model:
    priors: MultilevelConfig
    centre: Any
    """Of the intercept's prior, on the logit scale."""
    assays: Assays
    validation: dict[str, tuple[Counts, Counts]]
    levels: tuple[int, ...]
    cells: Predictors
    likelihood: MemberLikelihood
    pools: Array
    cross_reactive: dict[str, float]
    member_weights: MemberWeights | None
    guess: Guess

    @classmethod
    def of(cls, evidence: Evidence, cells: PoststratCells, priors: MultilevelConfig) -> "Model":
        centre = float(logit(priors.prior_prevalence or 0.5))
        return cls(
            priors,
            centre,
            evidence.assays,
            evidence.validation,
            tuple(factor.sampled for factor in cells.factors),
            cells.sampled,
            evidence.likelihood,
            evidence.pools,
            evidence.cross_reactive,
            evidence.member_weights,
            evidence.guess(cells, lambda at: intercept_prior(priors, at - centre, np)),
        )

    @property
    def dimension(self) -> int:
        return sum(self._block_sizes)

    @property
    def _block_sizes(self) -> list[int]:
        uncertain = sum(counts is not None for pair in self.validation.values() for counts in pair)
        return [1, self.cells.covariates.shape[1], len(self.levels), uncertain, *self.levels]

    def potential(self, position: Any) -> Any:
        """Minus the log posterior density, up to a constant."""
        parameters, log_prior = self.unpack(position)
        prevalence = jax.nn.sigmoid(log_odds(parameters, self.cells))
        assays = with_accuracy(self.assays, parameters.accuracy)
        tested = as_reactive(prevalence, assays, self.cross_reactive, jnp)
        total = log_prior + self.pools @ self.likelihood.log_likelihood(*tested, jnp)
        if self.member_weights:
            total += self.member_weights.log_likelihood(*tested, jnp)
        return -total

    def unpack(self, position: Any) -> tuple[Parameters, Any]:
        """The parameters at a position, and the log of their prior there, Jacobian included."""
        blocks = jnp.split(position, np.cumsum(self._block_sizes)[:-1])
        overall, raw_slopes, raw_sds, raw_accuracy, *raw_effects = blocks
        slope_sd, group_sd = self.priors.prior_slope_sd, self.priors.prior_group_sd
        slopes = raw_slopes / jnp.sqrt(self.guess.information + slope_sd**-2)
        sds = group_sd * jax.nn.softplus(raw_sds)
        accuracy, log_prior = self._accuracy(raw_accuracy)
        log_prior += jnp.sum(jax.nn.log_sigmoid(raw_sds) - (sds / group_sd) ** 2 / 2)
        log_prior -= jnp.sum((slopes / slope_sd) ** 2) / 2

        intercept = self.guess.log_odds + overall[0] / jnp.sqrt(1 + self.guess.information)
        shrinkage = 1 / (1 + sds**2 * self.guess.level_information)
        effects = []
        for index, raw in enumerate(raw_effects):
            mean = raw.mean()
            standard = mean + (raw - mean) * jnp.sqrt(shrinkage[index])
            log_prior += ((len(raw) - 1) * jnp.log(shrinkage[index]) - standard @ standard) / 2
            effects.append(sds[index] * standard)
            intercept -= sds[index] * mean
        log_prior += intercept_prior(self.priors, intercept - self.centre, jnp)
        return Parameters(intercept, slopes, sds, tuple(effects), accuracy), log_prior

    def _accuracy(self, raw: Any) -> tuple[dict[str, tuple[Any, Any]], Any]:
        """Flat priors over Se + Sp > 1, times the likelihood of the validation counts."""
        accuracy, log_prior, coordinates = {}, 0.0, iter(raw)
        for name, assay in self.assays.items():
            se, sp = assay.sensitivity, assay.specificity
            se_counts, sp_counts = self.validation[name]
            if sp_counts:
                sp, term = _validated(next(coordinates), sp_counts, 0.0 if se_counts else 1 - se)
                log_prior += term
            if se_counts:
                se, term = _validated(next(coordinates), se_counts, 1 - sp)
                log_prior += term
            accuracy[name] = se, sp
        return accuracy, log_prior


def _validated(raw: Any, counts: tuple[int, int], floor: Any) -> tuple[Any, Any]:
    """An accuracy between `floor` and 1, with its log density."""
    right, wrong = counts[0], counts[1] - counts[0]
    odds = np.log((right + 1) / (wrong + 1)) + raw * np.sqrt(1 / (right + 1) + 1 / (wrong + 1))
    log_error = jnp.log1p(-floor) + jax.nn.log_sigmoid(-odds)
    value = -jnp.expm1(log_error)
    return value, right * jnp.log(value) + (wrong + 1) * log_error + jax.nn.log_sigmoid(odds)


def intercept_prior(priors: MultilevelConfig, distance: Any, xp: Any) -> Any:
    """The log density at a distance from its centre: normal, or logistic if p is uniform."""
    if priors.prior_prevalence is None:
        return distance - 2 * xp.logaddexp(0.0, distance)
    return -((distance / priors.prior_intercept_sd) ** 2) / 2


def log_odds(parameters: Parameters, cells: Predictors) -> Any:
    """logit p of each cell, along the last axis."""
    total = parameters.intercept[..., None] + parameters.slopes @ cells.covariates.T
    for index in range(cells.levels.shape[1]):
        total = total + parameters.effects[index][..., cells.levels[:, index]]
    return total


def with_accuracy(assays: Assays, accuracy: dict[str, tuple[Any, Any]]) -> dict[str, Assay]:
    return {name: assay.with_accuracy(*accuracy[name]) for name, assay in assays.items()}


def select(draws: Parameters, which: Any) -> Parameters:
    """Some of the draws."""
    return jax.tree.map(lambda values: values[which], draws)

"""Each stratum's prevalence in the next round: a common level, plus a lasting effect of its own.

The effects are normal with a spread estimated from the strata (empirical Bayes), so a thin stratum
is planned like the others, and a thin round like those before it.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp, ndtri, softmax

from seropool.common.arrays import Array, Index
from seropool.design.forecast.evidence import STEP, RoundEvidence, U, prevalence_at
from seropool.design.forecast.trend import QUANTILES, Levels, forecast_level
from seropool.design.solve.spending import RANGE
from seropool.model.tree import Stratum

_OFFSETS = np.arange(-200, 201)
_SPREADS = np.array([STEP, 0.1, 0.2, 0.3, 0.45, 0.7, 1, 1.5])


class Forecast(NamedTuple):
    """By stratum."""

    prevalence: Array
    low: Array
    high: Array
    outlook: Array
    """Equally likely rounds × strata, from the lowest level to the highest."""
    trend: float
    """The next round's level over the last one's."""


def forecast(
    rounds: Sequence[RoundEvidence],
    strata: Sequence[Stratum],
    growth: float,
    design_effect: float,
    alike: bool = False,
) -> Forecast:
    """Forecast these strata, sampled or not, from rounds in order of time; `alike`, as one."""
    position = {
        s: at
        for at, s in enumerate(dict.fromkeys([*strata, *(s for r in rounds for s in r.strata)]))
    }
    rows = [np.array([position[stratum] for stratum in each.strata]) for each in rounds]
    curves = [each.log_likelihood / design_effect for each in rounds]

    def levels(effects: Array) -> Levels:
        totals = [
            np.take_along_axis(curve, _shifted(np.arange(len(U)), effects[row, None]), 1).sum(0)
            for curve, row in zip(curves, rows, strict=True)
        ]
        return forecast_level(totals, rounds[0].pool_size, growth)

    effects, errors = np.zeros((2, len(position)))
    found = levels(effects)
    if len(position) > 1 and not alike:
        by_effect = np.zeros((len(position), len(_OFFSETS)))
        for curve, row, level in zip(curves, rows, found.rounds, strict=True):
            by_effect[row] += curve[:, _shifted(_OFFSETS, level - U[0])]
        effects, errors = _effects(by_effect)
        found = levels(effects)
    effects, errors, tail = effects[: len(strata)], errors[: len(strata)], (1 - RANGE) / 2
    low, middle, high = np.interp([tail, 0.5, 1 - tail], QUANTILES, found.next)
    own = ndtri(1 - tail) * errors
    return Forecast(
        prevalence_at(middle + effects),
        prevalence_at(middle + effects - np.hypot(middle - low, own)),
        prevalence_at(middle + effects + np.hypot(high - middle, own)),
        prevalence_at(found.next[:, None] + effects),
        float(np.exp(middle - found.rounds[-1])),
    )


def _shifted(points: Index, shift: Array | float) -> Index:
    return np.clip(points + np.rint(np.divide(shift, STEP)).astype(np.intp), 0, len(U) - 1)


def _effects(log_likelihood: Array) -> tuple[Array, Array]:
    """Each stratum's log of its mean relative risk, and the standard deviation of that log."""
    effect, spread = _OFFSETS * STEP, _SPREADS[:, None]
    # Centred so that the relative risks average 1, whatever their spread.
    log_priors = -((effect + spread**2 / 2) ** 2) / spread**2 / 2
    log_priors -= logsumexp(log_priors, 1, keepdims=True)
    fit = [logsumexp(log_likelihood + log_prior, 1).sum() for log_prior in log_priors]
    posterior = softmax(log_likelihood + log_priors[np.argmax(fit)], 1)
    variance = posterior @ effect**2 - (posterior @ effect) ** 2
    return np.log(posterior @ np.exp(effect)), np.sqrt(np.maximum(variance, 0))

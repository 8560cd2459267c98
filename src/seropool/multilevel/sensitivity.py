"""How the overall prevalence moves with the centre of the intercept's prior."""

from collections.abc import Callable
from typing import Literal

import numpy as np
from scipy.special import expit, softmax

from seropool.multilevel.attempts import Draws
from seropool.multilevel.model import Model, intercept_prior
from seropool.multilevel.poststratify import summarise
from seropool.results.multilevel import PriorShift

SHIFTS = (-0.8, -0.4, -0.2, 0.0, 0.2, 0.4, 0.8)
LEAST_EFFICIENCY = 0.25
"""Reweighting must keep this share of the draws, by Kish's formula; otherwise we refit."""


def prior_sensitivity(
    model: Model, draws: Draws, refit: Callable[[float], Draws], level: float
) -> list[PriorShift]:
    """`refit` samples again with the prior centred on the given log odds."""
    order = np.argsort(draws.overall)
    distance = draws.chains.parameters.intercept[order] - model.centre
    ranks = (np.arange(len(order)) + 0.5) / len(order)
    converged = not draws.diagnostics.failures
    table = []
    for shift in SHIFTS:
        weights = softmax(
            intercept_prior(model.priors, distance - shift, np)
            - intercept_prior(model.priors, distance, np)
        )
        efficient = 1 / (weights @ weights) >= LEAST_EFFICIENCY * len(weights)
        method: Literal["fitted", "reweighted", "refitted"]
        # What kept the first fit from converging would defeat a second.
        if efficient or not converged:
            method, reliable = "reweighted" if shift else "fitted", converged
            overall = draws.overall[order][np.searchsorted(np.cumsum(weights), ranks)]
        else:
            again = refit(model.centre + shift)
            method, reliable, overall = "refitted", not again.diagnostics.failures, again.overall
        table.append(
            PriorShift(
                **summarise(overall, level)._asdict(),
                shift=shift,
                prior_prevalence=expit(model.centre + shift),
                method=method,
                reliable=reliable,
            )
        )
    return table

"""Sampling until the diagnostics pass, or three attempts have failed."""

from typing import Any, NamedTuple

import numpy as np

from seropool.common.arrays import Array
from seropool.multilevel.cells import PoststratCells
from seropool.multilevel.diagnostics import diagnose
from seropool.multilevel.poststratify import stratum_draws
from seropool.multilevel.sampler import Chains, Effort, Sampler
from seropool.results.multilevel import Diagnostics

# Multiples of the configured chain length, with the acceptance rate that sets the step size.
CARE = ((1, 0.9), (2, 0.97), (4, 0.995))


class Draws(NamedTuple):
    chains: Chains
    strata: Array
    """Prevalence, draws × strata."""
    overall: Array
    diagnostics: Diagnostics


def draw_posterior(
    sampler: Sampler, inputs: Any, cells: PoststratCells, effort: Effort, seed: int
) -> Draws:
    """The first clean attempt, or else the last, whose diagnostics list its failures."""
    for attempt, (length, acceptance) in enumerate(CARE, start=1):
        rng = np.random.default_rng([seed, attempt])
        longer = effort._replace(warmup=effort.warmup * length, draws=effort.draws * length)
        chains = sampler.sample(inputs, longer, acceptance, rng)
        strata = stratum_draws(chains.parameters, cells, rng)
        overall = np.average(strata, axis=1, weights=cells.stratum_sizes)
        diagnostics = diagnose(chains, overall, attempt)
        if not diagnostics.failures:
            break
    return Draws(chains, strata, overall, diagnostics)

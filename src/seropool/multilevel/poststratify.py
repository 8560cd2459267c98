"""From draws of the parameters to draws of prevalence in the population."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import expit

from seropool.common.arrays import Array
from seropool.multilevel.cells import PoststratCells
from seropool.multilevel.model import Parameters, log_odds, select

VALUES_AT_ONCE = 1_000_000
QUADRATURE_NODES = 21


class DrawSummary(NamedTuple):
    estimate: Array
    mad: Array
    lower: Array
    upper: Array


def stratum_draws(parameters: Parameters, cells: PoststratCells, rng: np.random.Generator) -> Array:
    """Draws × strata. Every level and cluster without specimens gets a new effect in each draw.

    Where the population table lists no clusters, a stratum is the mean over all possible ones.
    """
    sizes = cells.stratum_sizes[cells.stratum]
    # The cells of a sampled stratum with a count of 0 stand for it equally.
    weight = np.where(sizes > 0, cells.count, 1.0)
    share = weight / np.bincount(cells.stratum, weight)[cells.stratum]
    to_strata = sparse.csr_array((share, (np.arange(len(share)), cells.stratum)))
    nodes, node_weights = np.zeros(1), np.ones(1)
    if cells.clustered and not cells.clusters_listed:
        nodes, node_weights = np.polynomial.hermite_e.hermegauss(QUADRATURE_NODES)

    draws = np.empty((len(parameters.intercept), len(cells.strata)))
    step = max(VALUES_AT_ONCE // len(share), 1)
    for start in range(0, len(draws), step):
        some = _with_unsampled(select(parameters, slice(start, start + step)), cells, rng)
        centre = log_odds(some, cells.population)
        cluster_sd = some.group_sds[:, -1:] if cells.clustered else 0.0
        prevalence = sum(
            share * expit(centre + node * cluster_sd)
            for node, share in zip(nodes, node_weights / node_weights.sum(), strict=True)
        )
        draws[start : start + step] = prevalence @ to_strata
    return draws


def _with_unsampled(
    parameters: Parameters, cells: PoststratCells, rng: np.random.Generator
) -> Parameters:
    effects = []
    for factor, sd, known in zip(
        cells.factors, parameters.group_sds.T, parameters.effects, strict=True
    ):
        unknown = rng.standard_normal((len(sd), len(factor.levels) - factor.sampled))
        effects.append(np.hstack([known, sd[:, None] * unknown]))
    return parameters._replace(effects=tuple(effects))


def summarise(draws: Array, level: float) -> DrawSummary:
    """The median, the MAD and the shortest interval, along the first axis."""
    ordered = np.sort(draws, axis=0)
    span = min(int(np.ceil(level * len(draws))), len(draws) - 1)
    first = np.argmin(ordered[span:] - ordered[:-span], axis=0, keepdims=True)
    median = np.median(ordered, axis=0)
    return DrawSummary(
        median,
        np.median(np.abs(ordered - median), axis=0),
        np.take_along_axis(ordered, first, axis=0)[0],
        np.take_along_axis(ordered, first + span, axis=0)[0],
    )

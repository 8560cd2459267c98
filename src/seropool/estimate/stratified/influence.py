"""What clusters and sampling weights do to the variance, measured from the pools' scores."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.special import ndtri, stdtrit

from seropool.common.arrays import Array, Index
from seropool.estimate.stratified.curves import Curves, StratumCounts


@dataclass(frozen=True)
class DesignEffect:
    effect: Array
    """By row and scenario: variance against that of independent pools, at least 1."""
    degrees_of_freedom: Array
    single_cluster: NDArray[np.bool_]
    """By stratum."""
    between_clusters: Array
    """By stratum and scenario: the variance of prevalence among the sampled clusters."""


def inflation(effect: Array, degrees_of_freedom: Array, level: float) -> Array:
    """Korn and Graubard's divisor of the sample size: the design effect times (t/z)²."""
    upper = (1 + level) / 2
    return effect * (stdtrit(degrees_of_freedom, upper) / ndtri(upper)) ** 2


def design_effect(
    tally: StratumCounts, curves: Curves, base: Array, rows: sparse.csr_array, shared: bool
) -> DesignEffect:
    """The sandwich variance of each row over the same sum for independent, unweighted pools."""
    sample, counts = tally.sample, tally.counts[:, None]
    in_stratum = _adder(sample.stratum)
    squares = counts
    if sample.weight_squares is not None:
        squares = (sample.weight_squares * tally.weight_scale**2)[:, None]

    pull, share = pulls(tally, curves, base), _information_share(tally)
    pools = sample.by_stratum(sample.pools)
    independent = _bessel(pools) * (in_stratum @ (counts * pull**2))
    unclustered = _bessel(pools) * (in_stratum @ (squares * pull**2))
    squared = rows.multiply(rows)
    if sample.cluster is None:
        effect = _ratio(squared @ unclustered, squared @ independent, 1.0)
        none = np.zeros(len(pools), bool)
        return DesignEffect(np.maximum(effect, 1), np.full(effect.shape, np.inf), none, 0 * base)

    cells, member = np.unique(sample.cluster * len(pools) + sample.stratum, return_inverse=True)
    cluster, stratum = np.divmod(cells, len(pools))
    in_cell, of_stratum = _adder(member), _adder(stratum)
    clusters = np.bincount(stratum).astype(float)
    totals = in_cell @ (counts * pull)
    clustered = _bessel(clusters) * (of_stratum @ totals**2)

    # A stratum with one cluster, or with no variation, takes the design effect of the round.
    several = (clusters > 1)[:, None]
    size = sample.specimens[:, None] ** 2 * several
    usual = np.maximum(_ratio((size * clustered).sum(0), (size * independent).sum(0), 1.0), 1)
    borrowed = squared @ np.where(several, 0, usual * independent)
    freedom = np.where(several[:, 0], clusters - 1, (clusters - 1).sum() or np.inf)
    if shared:
        reach = sparse.csr_array((np.ones(len(cells)), (stratum, cluster)))
        reached = ((rows > 0) @ reach > 0).sum(axis=1).astype(float)
        by_cluster = [rows @ sparse.csr_array((t, (stratum, cluster))) for t in totals.T]
        measured = _bessel(reached) * np.column_stack([(t * t).sum(axis=1) for t in by_cluster])
        degrees = np.where(reached > 1, reached - 1, freedom.max())[:, None] + 0 * measured
    else:
        measured = squared @ clustered
        variance = 1 / np.maximum(curves.grid.value(curves.information, base), 1e-12)
        with np.errstate(divide="ignore"):
            parts = squared.multiply(squared) @ (variance**2 / freedom[:, None])
            degrees = np.minimum((squared @ variance) ** 2 / parts, (clusters - 1).sum() or np.inf)
    effect = _ratio(measured + borrowed, squared @ independent, usual)

    pairs = of_stratum @ (in_cell @ (counts * share)) ** 2 - in_stratum @ (squares * share**2)
    between = _ratio(clustered - unclustered, np.where(pairs > 1e-9, pairs, 0), 0.0)
    return DesignEffect(
        np.maximum(effect, 1), degrees, clusters == 1, between * (1 - 1 / clusters[:, None])
    )


def pulls(tally: StratumCounts, curves: Curves, base: Array) -> Array:
    """By pattern and scenario: how far one such pool moves its stratum's estimate, U/I centred."""
    sample = tally.sample
    cell, along = curves.grid.locate(base)
    cell, along = cell[sample.stratum], along[sample.stratum]
    scenario, unit = np.arange(base.shape[1]), curves.tree_scale / curves.information

    def at(point: Index) -> Array:
        score = curves.tree_score[sample.tree[:, None], scenario, point]
        return score * unit[sample.stratum[:, None], scenario, point]

    raw = at(cell) * (1 - along) + at(cell + 1) * along
    total = _adder(sample.stratum) @ (tally.counts[:, None] * raw)
    pull = raw - _information_share(tally) * total[sample.stratum]
    # Identical results leave only rounding error, which says nothing about their spread.
    return np.where(np.abs(pull) < 1e-9 * np.abs(raw), 0, pull)


def _information_share(tally: StratumCounts) -> Array:
    """One pool's part of its stratum's information, taken to follow its size."""
    sample = tally.sample
    return (sample.size / sample.by_stratum(tally.counts * sample.size)[sample.stratum])[:, None]


def _adder(group: Index) -> sparse.csr_array:
    return sparse.csr_array((np.ones(len(group)), (group, np.arange(len(group)))))


def _bessel(n: Array) -> Array:
    return (n / np.maximum(n - 1, 1))[:, None]


def _ratio(top: Array, bottom: Array, otherwise: Array | float) -> Array:
    return np.where(bottom > 0, top / np.where(bottom > 0, bottom, 1), otherwise)

"""What clusters and sampling weights do to the variance, measured from the pools' scores."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from seropool.common.arrays import Array, Index
from seropool.estimate.joint.compositions import PoolCompositions
from seropool.estimate.joint.one_step import OneStepEstimate
from seropool.estimate.sample import MIXED, Sample
from seropool.model.assay import Assays
from seropool.model.member_likelihood import MemberLikelihood, MemberStrata


@dataclass(frozen=True)
class SurveyDesign:
    effect: Array
    """By row: variance against that of independent pools, at least 1."""
    degrees_of_freedom: Array
    single_cluster: NDArray[np.bool_]
    """By stratum."""
    unevenness: float = 0.0
    """The squared coefficient of variation of prevalence among the sampled clusters."""

    @classmethod
    def simple(cls, rows: int, strata: int) -> "SurveyDesign":
        return cls(np.ones(rows), np.full(rows, np.inf), np.zeros(strata, bool))


def survey_design(
    pools: PoolCompositions,
    expansion: OneStepEstimate,
    assays: Assays,
    rows: sparse.csr_array,
    shared: bool,
) -> SurveyDesign:
    """The sandwich variance of each row over the same sum for independent, unweighted pools."""
    sample, counts = pools.sample, pools.counts
    squares = counts
    if sample.weight_squares is not None:
        squares = sample.weight_squares * pools.weight_scale**2
    members, specimens = sample.members.T.tocsr(), sample.members @ counts
    coefficients = sparse.csr_array(rows @ expansion.covariance).T
    pull = _residuals(pools, expansion, assays) @ coefficients
    each_pool = _bessel(members**2 @ (1 / specimens) / sample.size * counts / sample.pools)
    independent = (counts * each_pool) @ pull**2
    unclustered = (squares * each_pool) @ pull**2
    if sample.cluster is None:
        simple = SurveyDesign.simple(*rows.shape)
        effect = np.maximum(_ratio(unclustered, independent, 1.0), 1)
        return SurveyDesign(effect, simple.degrees_of_freedom, simple.single_cluster)

    unit = sample.cluster if shared else _nested_units(sample, sample.cluster)
    in_unit = sparse.csr_array((counts, (unit, np.arange(len(unit)))))
    held = in_unit @ members
    leverage = held**2 @ (1 / specimens) / held.sum(axis=1)
    each_unit = _bessel(leverage)
    clustered = each_unit @ (in_unit @ pull) ** 2
    comparable = (counts * each_pool * (each_unit > 0)[unit]) @ pull**2

    # A stratum with one cluster, or with no variation, takes the design effect of the round.
    single = (held > 0).sum(axis=0) == 1
    usual = max(float(_ratio(clustered[0], comparable[0], 1.0)), 1.0)
    borrowed = _ratio(rows**2 @ (single / specimens), rows**2 @ (1 / specimens), 1.0)
    effect = (1 - borrowed) * _ratio(clustered, comparable, usual) + borrowed * usual

    # Satterthwaite's degrees of freedom, from each cluster's expected share of the variance.
    expected = held @ (rows.T / specimens[:, None]) ** 2
    most = (1 - leverage[each_unit > 0]).sum() or np.inf
    freedom = _ratio(expected.sum(axis=0) ** 2, each_unit @ expected**2, np.inf)

    information = expansion.information
    response = information.expected_scores(expansion.pilot) @ coefficients[:, [0]].toarray()[:, 0]
    response = pools.kinds_of_pattern @ response * (each_unit > 0)[unit]
    pairs = ((in_unit @ response) ** 2).sum() - squares @ response**2
    excess = clustered[0] - (squares * each_pool * (each_unit > 0)[unit]) @ (pull**2)[:, [0]]
    unevenness = float(_ratio(excess[0], pairs, 0.0)) * (1 - np.median(leverage))
    return SurveyDesign(
        np.maximum(effect, 1), np.clip(freedom, 1, max(most, 1)), single, np.clip(unevenness, 0, 2)
    )


def _residuals(
    pools: PoolCompositions, expansion: OneStepEstimate, assays: Assays
) -> sparse.csr_array:
    """Patterns × strata: one pool's score, less what the fitted prevalences account for."""
    sample = pools.sample
    scores = sample.members.T.tocsr().astype(float)
    # With a cell of its own for each stratum in each pattern, the gradient keeps them all apart.
    cells: list[MemberStrata] = [
        {sample.strata[scores.indices[at]]: at for at in range(start, end)}
        if stratum == MIXED
        else start
        for stratum, start, end in zip(
            sample.stratum, scores.indptr, scores.indptr[1:], strict=False
        )
    ]
    likelihood = MemberLikelihood.compile(pools.trees, cells, assays)
    _, scores.data = likelihood.score(expansion.pilot[scores.indices], assays, np.ones(len(cells)))
    fitted = pools.kinds_of_pattern @ expansion.information.expected_scores(expansion.step)
    residuals = scores - fitted
    # Identical results leave only rounding error, which says nothing about clustering.
    return residuals * (abs(residuals) > 1e-6 * abs(scores))


def _nested_units(sample: Sample, cluster: Index) -> Index:
    """One id names a different cluster in each stratum, except in strata that share its pools."""
    entries = sample.members.tocoo()
    _, cell = np.unique(
        cluster[entries.col] * len(sample.strata) + entries.row, return_inverse=True
    )
    patterns = len(cluster)
    nodes = patterns + cell.max() + 1
    links = sparse.coo_array((entries.data, (entries.col, patterns + cell)), shape=(nodes, nodes))
    return connected_components(links, directed=False)[1][:patterns]


def _bessel(leverage: Array) -> Array:
    """n/(n − 1) for one of n alike; 0 for one that is alone, whose residual says nothing."""
    return _ratio(1.0, np.where(leverage < 1 - 1e-9, 1 - leverage, 0), 0.0)


def _ratio(top: Array | float, bottom: Array, otherwise: float) -> Array:
    return np.where(bottom > 0, top / np.where(bottom > 0, bottom, 1), otherwise)

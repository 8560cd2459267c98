"""The units that were sampled, and the variance of a total over them (Binder 1983)."""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from seropool.common.arrays import Array, Index
from seropool.config.estimate import EstimateConfig
from seropool.estimate.sample import Sample


@dataclass(frozen=True)
class SamplingUnits:
    """Clusters, or else first-stage pools, drawn independently within sampling strata.

    Methods take a matrix of patterns × columns, whose values are for one pool of weight 1.
    """

    sample: Sample
    cluster: Index | None
    stratum: Index
    """Both by pattern."""

    @classmethod
    def of(cls, sample: Sample, settings: EstimateConfig) -> "SamplingUnits":
        stratum, cluster = sample.sampling_stratum, sample.cluster
        if stratum is None:
            stratum = np.zeros(len(sample.pools), np.intp)
        if cluster is not None and settings.clusters == "nested":
            cluster = _joined_by_pools(sample, cluster)
            stratum = _joined_by_pools(sample, stratum)
        return cls(sample, cluster, stratum)

    def as_pools(self) -> "SamplingUnits":
        """The same sample, had its pools been drawn one by one."""
        return self if self.cluster is None else SamplingUnits(self.sample, None, self.stratum)

    def unstratified(self) -> "SamplingUnits":
        return SamplingUnits(self.sample, self.cluster, 0 * self.stratum)

    @cached_property
    def stratum_of_cluster(self) -> Index:
        assert self.cluster is not None
        return self.stratum[np.unique(self.cluster, return_index=True)[1]]

    @cached_property
    def cluster_names(self) -> list[Hashable]:
        """What each cluster is known by in another round."""
        sample = self.sample
        if self.cluster is None or sample.cluster is None or self.cluster is sample.cluster:
            return list(sample.cluster_names)
        first = np.unique(self.cluster, return_index=True)[1]
        strata = sample.members[:, first].argmax(axis=0)
        named = zip(sample.cluster[first], strata, strict=True)
        return [
            (sample.cluster_names[cluster], sample.strata[stratum]) for cluster, stratum in named
        ]

    @cached_property
    def count(self) -> Array:
        """n, the units in each sampling stratum."""
        if self.cluster is None:
            return np.bincount(self.stratum, self.sample.pools).astype(float)
        return np.bincount(self.stratum_of_cluster).astype(float)

    @cached_property
    def factor(self) -> Array:
        """(1 − n/N)·n/(n − 1), by sampling stratum."""
        sample = self.sample
        if sample.population_clusters is None:
            return self._bessel
        # N belongs to the sample's own sampling strata and units, which `nested` subdivides.
        drawn = SamplingUnits.of(sample, EstimateConfig())
        if (self.cluster is None) != (drawn.cluster is None):
            return self._bessel
        unsampled = np.empty(len(self.count))
        unsampled[self.stratum] = 1 - drawn.count[drawn.stratum] / sample.population_clusters
        return self._bessel * np.maximum(unsampled, 0)

    @cached_property
    def _bessel(self) -> Array:
        return self.count / np.maximum(self.count - 1, 1)

    @cached_property
    def centring(self) -> Array:
        """1/n. A unit alone in its stratum is centred on zero, as by R's `lonely.psu = adjust`."""
        return np.where(self.count > 1, 1 / self.count, 0)

    def cluster_totals(self, values: sparse.csr_array) -> sparse.csr_array:
        return self._in_cluster @ values

    def sums(self, values: sparse.csr_array) -> tuple[sparse.csr_array, sparse.csr_array]:
        """Within each sampling stratum: the sum of the units' totals, and of their squares."""
        if self.cluster is None:
            return self._weights @ values, self._squared_weights @ _squared(values)
        totals = self.cluster_totals(values)
        return self._in_stratum @ totals, self._in_stratum @ _squared(totals)

    def variance(self, values: sparse.csr_array) -> Array:
        """Σ (1 − n/N)·n/(n − 1)·Σ(z − z̄)² over sampling strata, for the units' totals z."""
        totals, squares = self.sums(values)
        return np.maximum(self.factor @ squares - self.factor * self.centring @ _squared(totals), 0)

    def deviations(self, values: sparse.csr_array) -> Array:
        """Clusters × columns: centred totals, scaled so that their squares sum to `variance`."""
        totals, stratum = self.cluster_totals(values).toarray(), self.stratum_of_cluster
        mean = self.centring[:, None] * (self._in_stratum @ totals)
        return (totals - mean[stratum]) * np.sqrt(self.factor)[stratum, None]

    def recovered(self, members: sparse.csr_array) -> Array:
        """The expected `variance` of each column's residuals, over the truth, if independent.

        Residuals from a mean sum to zero, which costs a unit with a share s of the column's
        `members` that share of its variance (Bell and McCaffrey 2002).
        """
        totals, squares = self.sums(members * (1 / (self.sample.weights @ members)))
        lost_to_centring = self._bessel * self.centring @ (totals - totals**2)
        return np.maximum(self._bessel @ (totals - squares) - lost_to_centring, 0)

    def effective_degrees_of_freedom(self, shares: sparse.csr_array) -> Array:
        """Satterthwaite's (1946), 2·E(V)²/Var(V), for the `variance` V of each column.

        Each cluster's total is taken as normal, with an SD in proportion to its sum of `shares`.
        """
        variances = _squared(self.cluster_totals(shares))
        total, squares = self._in_stratum @ variances, self._in_stratum @ _squared(variances)
        factor, centring = self.factor, self.centring
        expected = factor * (1 - centring) @ total
        spread = factor**2 * (1 - 2 * centring) @ squares
        spread += (factor * centring) ** 2 @ _squared(total)
        return np.divide(expected**2, spread, out=np.full(len(spread), np.inf), where=spread > 0)

    def present(self, touched: sparse.csr_array) -> tuple[Array, Array]:
        """How many units, and how many sampling strata, hold a pattern that each column marks."""
        if self.cluster is None:
            return self.sample.pools @ touched, ((self._weights @ touched) > 0).sum(axis=0)
        held = self.cluster_totals(touched) > 0
        return held.sum(axis=0), ((self._in_stratum @ held) > 0).sum(axis=0)

    @cached_property
    def _in_cluster(self) -> sparse.csr_array:
        assert self.cluster is not None
        return _adder(self.cluster, self.sample.weights)

    @cached_property
    def _in_stratum(self) -> sparse.csr_array:
        return _adder(self.stratum_of_cluster, np.ones(len(self.stratum_of_cluster)))

    @cached_property
    def _weights(self) -> sparse.csr_array:
        return _adder(self.stratum, self.sample.weights)

    @cached_property
    def _squared_weights(self) -> sparse.csr_array:
        return _adder(self.stratum, self.sample.squared_weights)


def _squared(values: sparse.csr_array) -> sparse.csr_array:
    """For sums and products, which hold no entry twice; SciPy's power would sort them first."""
    values = values.tocsr()
    return sparse.csr_array((values.data**2, values.indices, values.indptr), values.shape)


def _adder(group: Index, weights: Array) -> sparse.csr_array:
    return sparse.csr_array((weights, (group, np.arange(len(group)))))


def _joined_by_pools(sample: Sample, group: Index) -> Index:
    """Split each group of patterns by stratum, except where strata share one of its pools."""
    entries = sample.members.tocoo()
    _, cell = np.unique(group[entries.col] * len(sample.strata) + entries.row, return_inverse=True)
    patterns = len(group)
    nodes = patterns + cell.max() + 1
    links = sparse.coo_array((entries.data, (entries.col, patterns + cell)), shape=(nodes, nodes))
    return connected_components(links, directed=False)[1][:patterns].astype(np.intp)

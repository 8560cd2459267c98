"""What two rounds share: clusters or people, which pair their errors, and strata."""

from collections.abc import Collection, Sequence
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from seropool.common.arrays import Array, Index
from seropool.config import Config
from seropool.estimate.change.table import RoundData
from seropool.estimate.change.terms import ChangeTerms, change_with_limits
from seropool.estimate.estimator import Estimator
from seropool.estimate.sample import Sample
from seropool.estimate.survey.variance import SurveyVariance
from seropool.model.tree import Stratum

_VALUES_AT_ONCE = 2_000_000


class RoundPair:
    """`rows` gives, for the earlier round and the later, the domains to compare."""

    def __init__(
        self, data: Sequence[RoundData], config: Config, rows: tuple[Index, Index]
    ) -> None:
        self.data, self.config, self.rows = data, config, rows
        self.samples = [Sample.from_patterns(each.patterns) for each in self.data]

    def correlation(self) -> Array:
        """Of the two rounds' estimates, by domain; 0 where they share no cluster and no person."""
        if not self._is_paired:
            return np.zeros(len(self.rows[0]))
        return self._correlation(self._estimators(None))

    def change_in_common_strata(self) -> Array:
        """The change and its limits over strata that both sampled; NaN for a domain with none."""
        common = set(self.samples[0].strata) & set(self.samples[1].strata)
        estimators = self._estimators(common)
        before, after = (
            ChangeTerms.of(e.estimates).at(r) for e, r in zip(estimators, self.rows, strict=True)
        )
        correlation = self._correlation(estimators) if self._is_paired else 0.0
        figures = np.array(change_with_limits(before, after, correlation))
        held = estimators[1].domains.weights @ np.array(
            [s in common for s in self.samples[1].strata]
        )
        return np.where(held[self.rows[1]] > 0, figures, np.nan)

    def _estimators(self, only: Collection[Stratum] | None) -> list[Estimator]:
        rounds = zip(self.samples, self.data, strict=True)
        return [Estimator(sample, self.config, data.population, only) for sample, data in rounds]

    @cached_property
    def _is_paired(self) -> bool:
        before, after = (set(sample.cluster_names) for sample in self.samples)
        return bool(before & after) or self._pools_with_the_same_people.nnz > 0

    def _correlation(self, estimators: list[Estimator]) -> Array:
        before, after = (estimator.variance for estimator in estimators)
        clustered = before.units.cluster is not None
        covariance = self._of_clusters if clustered else self._of_people
        step = max(1, _VALUES_AT_ONCE // max(len(sample.pools) for sample in self.samples))
        starts = range(0, len(self.rows[0]), step)
        found = [
            covariance(before, after, *(r[at : at + step] for r in self.rows)) for at in starts
        ]
        # An interval may allow for more variance than was measured; that part is not shared.
        allowed = [
            np.maximum(v.sandwich, v.recovered * v.effect * v.independent)[rows]
            for v, rows in zip((before, after), self.rows, strict=True)
        ]
        correlation = np.concatenate(found) / np.sqrt(np.maximum(allowed[0] * allowed[1], 1e-300))
        unmeasured = before.unmeasured[self.rows[0]] | after.unmeasured[self.rows[1]]
        return np.where(unmeasured, 0, np.clip(correlation, -1, 1))

    def _of_clusters(
        self, before: SurveyVariance, after: SurveyVariance, earlier: Index, later: Index
    ) -> Array:
        names = [variance.units.cluster_names for variance in (before, after)]
        position = {name: at for at, name in enumerate(names[0])}
        pairs = [(position[name], at) for at, name in enumerate(names[1]) if name in position]
        first, second = np.array(pairs, np.intp).reshape(-1, 2).T
        deviations = before.units.deviations(before.influence(earlier))[first]
        return (deviations * after.units.deviations(after.influence(later))[second]).sum(axis=0)

    def _of_people(
        self, before: SurveyVariance, after: SurveyVariance, earlier: Index, later: Index
    ) -> Array:
        linked = self._pools_with_the_same_people @ after.influence(later)
        covariance = (before.influence(earlier) * linked).sum(axis=0)
        # Newcombe's (1998) continuity correction takes away half of one concordant pair.
        typical = [
            variance.fourth_powers(rows) / np.maximum(variance.sandwich[rows], 1e-300)
            for variance, rows in ((before, earlier), (after, later))
        ]
        corrected = np.maximum(covariance - np.sqrt(typical[0] * typical[1]) / 2, 0)
        return np.where(covariance > 0, corrected, covariance)

    @cached_property
    def _pools_with_the_same_people(self) -> sparse.csr_array:
        """Earlier × later patterns: Σ weight × weight over the pairs of pools that share anyone."""
        before, after = (_people(each.patterns) for each in self.data)
        pairs = before.merge(after, on="person").drop_duplicates(["pool_x", "pool_y"])
        at = pairs["pattern_x"].to_numpy(np.intp), pairs["pattern_y"].to_numpy(np.intp)
        shape = tuple(len(sample.pools) for sample in self.samples)
        return sparse.csr_array(
            ((pairs["weight_x"] * pairs["weight_y"]).to_numpy(float), at), shape
        )


def _people(patterns: pd.DataFrame) -> pd.DataFrame:
    """One row for each specimen that has an id."""
    lists = patterns.reindex(columns=["people", "people_pools", "people_weights"])
    lists = lists.reset_index(drop=True).dropna(subset="people")

    def joined(name: str, kind: type) -> Array:
        return np.concatenate([np.empty(0, kind), *(np.asarray(x, kind) for x in lists[name])])

    return pd.DataFrame(
        {
            "person": joined("people", np.uint64),
            "pool": joined("people_pools", np.int64),
            "pattern": np.repeat(lists.index, [len(people) for people in lists["people"]]),
            "weight": joined("people_weights", float) if lists["people_weights"].count() else 1.0,
        }
    )

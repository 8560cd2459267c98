"""Standard errors of coefficients: from the model, or from how the sampled units vary."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from seropool.common.arrays import Array, Index, Mask
from seropool.estimate.survey import raking
from seropool.estimate.survey.design import SamplingUnits
from seropool.regression.members import PooledMembers
from seropool.regression.solve import Solution

_NO_REPLICATION = 0.01


class SmallSample(NamedTuple):
    """For each coefficient, were the pools independent and the model true."""

    variance: Array
    recovered: Array
    """The share of that variance which the sandwich would find, on average."""
    degrees_of_freedom: Array


def inverse_information(solution: Solution, finite: Array) -> Array | None:
    """Invert the information within these directions. None unless the solution is a maximum.

    Pools that are tested once and whose members are alike make a binomial GLM, and then get its
    expected information. Any others get the observed.
    """
    model = solution.equations.model
    members = model.members
    alike = (model.rows == model.rows[members.first][members.pool]).all()
    if alike and all(tree.tests == len(tree.results) == 1 for tree in members.shapes):
        information = finite.T @ solution.expected.information @ finite
    else:
        information = solution.equations.observed_information(solution.parameters, finite)
    if not (np.linalg.eigvalsh(information + information.T) > 0).all():
        return None
    return np.asarray(finite @ np.linalg.solve(information, finite.T))


@dataclass(frozen=True)
class Sandwich:
    """Taylor linearisation over the whole sample. Pools that were left out count with a 0."""

    units: SamplingUnits
    members: PooledMembers
    used: Mask
    """By pool."""
    calibration: Array
    """By stratum: the factor by which the population changes its weights."""
    known_totals: list[Index]
    """As in `Domains`; none without a population."""

    def variance(self, influence: Array) -> Array:
        """`influence` is used members × coefficients, for a sampling weight of 1."""
        members, values = self.members, np.zeros((len(self.members.pool), influence.shape[1]))
        values[self.used[members.pool]] = influence
        if self.known_totals:
            weight = members.weight * members.times[members.pool]
            sizes = np.bincount(members.stratum, weight * members.specimens).astype(float)
            means = _sums(members.stratum, weight, len(sizes)) @ values / sizes[:, None]
            explained = means - raking.residuals(means, sizes, self.known_totals)
            values -= explained[members.stratum] * members.specimens[:, None]
        totals = members.pool_sums(members.weight * self.calibration[members.stratum], values)
        totals = _sums(self._unit, members.times / self._copies[self._unit], self._count) @ totals
        return (self._copies * self.units.factor[self._stratum]) @ self._centred(totals) ** 2

    @property
    def degrees_of_freedom(self) -> float:
        """Units less sampling strata, of those that have a pool in the regression."""
        present = np.unique(self._unit[self.used])
        return float(self._copies[present].sum() - len(np.unique(self._stratum[present])))

    def small_sample(self, solution: Solution, finite: Array, contrasts: Array) -> SmallSample:
        """Work out what fitting takes from the residuals, after Bell and McCaffrey (2002).

        Unit g has information M, and a score of variance N. For a contrast c of the whitened
        parameters its residual is c′u − (Mc)′Σu, whose mean square follows from those.
        """
        expected, model = solution.expected, solution.equations.model
        values, axes = np.linalg.eigh(finite.T @ expected.information @ finite)
        whiten = finite @ axes / np.sqrt(values)
        unit, rows = self._unit[self.used], expected.pool_rows @ whiten
        count, weight = expected.pool_count, expected.pool_weight
        if expected.member_count.any():
            unit = np.append(unit, unit[model.members.pool])
            rows = np.vstack([rows, model.rows @ whiten * expected.member_factor[:, None]])
            count = np.append(count, expected.member_count)
            weight = np.append(weight, expected.member_weight)
        squared = (rows * (count * weight**2)[:, None]).T @ rows
        adder = _sums(unit, count * weight / self._copies[unit], self._count)
        sampled = self.units.count[self._stratum]
        bessel = self._copies * sampled / np.maximum(sampled - 1, 1)
        found = []
        for contrast in contrasts @ whiten:
            along = rows @ contrast
            lost = self._centred(_scaled(adder, along) @ rows)
            own = _scaled(adder, along * weight) @ rows
            shares = own @ contrast
            total = max(self._copies @ shares, 1e-300)
            change = bessel @ np.einsum("ij,ij->i", lost, lost @ squared - 2 * own)
            found.append([total, 1 + change / total, self._copies @ (shares / total) ** 2])
        variance, recovered, concentration = np.array(found).T
        # Satterthwaite's degrees of freedom, less those that the means of strata and the fit use.
        left = self.degrees_of_freedom / self._copies[np.unique(unit)].sum()
        freedom = left * np.minimum(recovered, 1) / np.maximum(concentration, 1e-300)
        return SmallSample(
            variance,
            np.where(recovered > _NO_REPLICATION, recovered, np.inf),
            np.maximum(freedom, 1),
        )

    def variation_between_clusters(self, solution: Solution) -> float:
        """A moment estimate of the variance of a factor that multiplies a cluster's risks."""
        if self.units.cluster is None:
            return 0.0
        unit, times = self._unit[self.used], self.members.times[self.used]
        products, expected = (
            (np.bincount(unit, times * x) ** 2).sum() - times @ x**2
            for x in solution.expected.common_factor()
        )
        return max(float(products / expected), 0.0) if expected > 1e-9 else 0.0

    @cached_property
    def _unit(self) -> Index:
        """Each pool's."""
        if self.units.cluster is None:
            return np.arange(len(self.used))
        return self.units.cluster[self.members.pattern]

    @cached_property
    def _stratum(self) -> Index:
        """Each unit's sampling stratum."""
        if self.units.cluster is None:
            return self.units.stratum[self.members.pattern]
        return self.units.stratum_of_cluster

    @property
    def _count(self) -> int:
        return len(self._stratum)

    @cached_property
    def _copies(self) -> Array:
        """The units that each stands for."""
        return self.members.times if self.units.cluster is None else np.ones(self._count)

    @cached_property
    def _mean_in_stratum(self) -> sparse.csr_array:
        share = self._copies * self.units.centring[self._stratum]
        return _sums(self._stratum, share, len(self.units.count))

    def _centred(self, totals: Array) -> Array:
        return np.asarray(totals - (self._mean_in_stratum @ totals)[self._stratum])


def _sums(group: Index, factor: Array, groups: int) -> sparse.csr_array:
    return sparse.csr_array((factor, (group, np.arange(len(group)))), shape=(groups, len(group)))


def _scaled(matrix: sparse.csr_array, by_column: Array) -> sparse.csr_array:
    data = matrix.data * by_column[matrix.indices]
    return sparse.csr_array((data, matrix.indices, matrix.indptr), matrix.shape)

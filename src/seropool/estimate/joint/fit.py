"""Estimates and sampling limits when pools mix strata."""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.special import ndtri

from seropool.common.arrays import Array
from seropool.config.estimate import EstimateConfig
from seropool.errors import ConfigError
from seropool.estimate.fit import Fit
from seropool.estimate.joint.compositions import PoolCompositions
from seropool.estimate.joint.identifiability import Identifiability
from seropool.estimate.joint.influence import SurveyDesign, survey_design
from seropool.estimate.joint.information import MomentTables, moment_tables
from seropool.estimate.joint.one_step import OneStepEstimate
from seropool.estimate.joint.start import PenalisedStart
from seropool.estimate.sample import Sample
from seropool.estimate.stratified.influence import inflation
from seropool.model.assay import Assays
from seropool.results.flags import NOT_SEPARABLE, SINGLE_CLUSTER

# A scenario with a perfect test is the limit of nearly perfect ones, even if it rules a result out.
_MOST_ACCURATE = 1 - 1e-13


def fit_joint(
    sample: Sample, assays: Assays, weights: sparse.csr_array, settings: EstimateConfig
) -> Fit:
    """One estimate for each row of `weights` (rows × strata) and each assay scenario."""
    _refuse_what_does_not_apply(settings)
    pools, weights, scenarios = (
        PoolCompositions(sample),
        sparse.csr_array(weights),
        _scenarios(assays),
    )
    fitter = _JointFitter(pools, scenarios[0], weights, settings)
    results = [fitter.fit(tables) for tables in moment_tables(pools, scenarios)]
    estimate, lower, upper, slack = np.swapaxes(results, 0, 1)
    not_separable = fitter.not_separable(upper[0] - lower[0], slack[0])
    estimate[:, not_separable] = np.nan
    design = fitter.design
    assert design is not None
    flags = {NOT_SEPARABLE: not_separable}
    if sample.cluster is not None:
        flags[SINGLE_CLUSTER] = weights @ design.single_cluster.astype(float) > 0
    method = "joint-mle" if settings.method == "mle" else "joint-firth"
    interval = f"joint-{'skew-score' if settings.interval == 'auto' else settings.interval}"
    effect, freedom = design.effect[0], design.degrees_of_freedom[0]
    return Fit(estimate, lower, upper, method, [interval] * len(slack[0]), flags, effect, freedom)


def _refuse_what_does_not_apply(settings: EstimateConfig) -> None:
    for setting, given, allowed in (
        ("method", settings.method, ("auto", "firth", "mle")),
        ("interval", settings.interval, ("auto", "skew-score", "score", "wald")),
    ):
        if given not in allowed:
            raise ConfigError(
                f"The {setting} `{given}` needs each pool to lie within one stratum, and these "
                f"data have pools that mix strata. Use one of {', '.join(allowed)}; or keep only "
                "strata that no pool crosses."
            )


def _scenarios(assays: Assays) -> list[Assays]:
    accuracies = np.broadcast_arrays(
        *(np.atleast_1d(x) for a in assays.values() for x in (a.sensitivity, a.specificity))
    )
    pairs = np.minimum(np.transpose(accuracies), _MOST_ACCURATE).reshape(-1, len(assays), 2)
    return [
        {name: assays[name].with_accuracy(*pair) for name, pair in zip(assays, each, strict=True)}
        for each in pairs
    ]


class _JointFitter:
    def __init__(
        self,
        pools: PoolCompositions,
        stated: Assays,
        weights: sparse.csr_array,
        settings: EstimateConfig,
    ) -> None:
        self.pools, self.weights, self.settings = pools, weights, settings
        self.pilot = PenalisedStart(pools, stated)
        self.separation = Identifiability(pools.tested, weights)
        self.design: SurveyDesign | None = None
        """Measured once, in the first scenario."""
        self.never_positive = self._only(pools.never_positive)
        self.always_positive = self._only(pools.always_positive)

    def fit(self, tables: MomentTables) -> Array:
        """By table row: estimate, lower, upper, and the width that is not sampling error."""
        separation, table_rows = self.separation, self.weights.shape[0]
        expansion = self._expand(self.pilot.prevalence(tables.assays), tables)
        self.design = design = self.design or self._survey_design(expansion, tables.assays)
        correction = expansion.correction(design.unevenness * (self.settings.method == "auto"))
        strata = expansion.pilot + expansion.step + correction
        if self.settings.method == "mle":
            estimate = self._maximum_likelihood(tables)
        else:
            estimate = separation.rows @ strata

        tests = expansion.tests(separation.rows, correction)
        z = ndtri((1 + self.settings.level) / 2)
        inflated = inflation(design.effect, design.degrees_of_freedom, self.settings.level)
        if self.settings.interval == "wald":
            margin = z * np.sqrt(tests.variance * inflated)
            lower, upper = estimate - margin, np.maximum(estimate, 0) + margin
        else:
            lower, upper = tests.limits(z, inflated, self.settings.interval != "score")

        below, above = separation.slack(upper)
        estimate, lower, upper = (
            x[:table_rows] * separation.scale for x in (estimate, lower, upper)
        )
        estimate /= np.maximum(separation.covered, 1e-9)
        estimate = self._at_the_ends(estimate, expansion.pilot, tables.assays)
        clipped = np.clip(estimate, 0, 1)
        upper = np.clip(self._mend_upper(upper + above, clipped, strata), clipped, 1)
        return np.array([estimate, np.clip(lower - below, 0, clipped), upper, below + above])

    def not_separable(self, width: Array, slack: Array) -> NDArray[np.bool_]:
        """An estimate stands while what the pools cannot tell is the lesser part of its interval,
        and the interval rules something out."""
        shares_pools = self.weights[:, self.separation.linked].sum(axis=1) > 0
        return ((2 * slack > width) | (shares_pools & (width >= 1))) & ~self.never_positive

    def _at_the_ends(self, estimate: Array, pilot: Array, assays: Assays) -> Array:
        """Where the data point to 0 or 1, a step from the pilot only comes near the answer."""
        estimate = np.where(self.never_positive, np.minimum(estimate, 0), estimate)
        if all(
            min(a.sensitivity, a.specificity) == _MOST_ACCURATE and not a.dilution
            for a in assays.values()
        ):
            estimate[self._only(self.pools.cleared)] = 0
        if self.settings.method == "mle":
            return estimate
        return np.where(self.always_positive, self.weights @ pilot, estimate)

    def _only(self, strata: NDArray[np.bool_]) -> NDArray[np.bool_]:
        """The table rows that hold no other strata than these."""
        return self.weights @ (~strata).astype(float) == 0

    def _mend_upper(self, upper: Array, estimate: Array, strata: Array) -> Array:
        """Saturated pools take the test past what its expansion can follow, in both directions."""
        weights, saturated = self.weights, self.pools.always_positive
        # Nothing rejects p = 1 in a stratum whose pools are all positive.
        rise = (weights * (saturated * np.clip(1 - strata, 0, 1))).max(axis=1).toarray()
        upper = np.where(self.always_positive, 1, np.maximum(upper, estimate + rise))
        lone = np.diff(weights.indptr) == 1
        by_stratum = np.ones(len(strata))
        by_stratum[weights.indices[weights.indptr[:-1][lone]]] = np.minimum(upper[lone], 1)
        return np.minimum(upper, weights @ by_stratum)

    def _expand(self, prevalence: Array, tables: MomentTables) -> OneStepEstimate:
        _, score = self.pilot.likelihood.score(prevalence, tables.assays, self.pools.counts)
        return OneStepEstimate(prevalence, score, tables.at(prevalence), self.separation)

    def _survey_design(self, expansion: OneStepEstimate, assays: Assays) -> SurveyDesign:
        sample, rows = self.pools.sample, self.separation.rows
        if sample.cluster is None and sample.weight is None:
            return SurveyDesign.simple(*rows.shape)
        return survey_design(
            self.pools, expansion, assays, rows, self.settings.clusters == "shared"
        )

    def _maximum_likelihood(self, tables: MomentTables) -> Array:
        """A stratum keeps its own maximum. For a mean, strata held at 0 first step on below it."""
        rows, strata = self.separation.rows, self.pilot.maximum(tables.assays)
        strata_below_one = np.minimum(strata, 1 - 1e-6)
        step = np.minimum(rows @ self._expand(strata_below_one, tables).step, 0)
        return rows @ strata + np.where(np.diff(rows.indptr) > 1, step, 0)

"""Estimates and sampling limits when pools mix strata."""

import numpy as np
from scipy import sparse
from scipy.special import ndtri

from seropool.config.estimate import EstimateConfig
from seropool.errors import ConfigError
from seropool.estimate.fit import Fit
from seropool.estimate.joint.clusters import SurveyDesign, survey_design
from seropool.estimate.joint.expansion import Expansion
from seropool.estimate.joint.information import MomentTables, moment_tables
from seropool.estimate.joint.pilot import Pilot
from seropool.estimate.joint.pools import Pools
from seropool.estimate.joint.separation import Separation
from seropool.estimate.sample import Sample
from seropool.model.assay import Assays
from seropool.model.dilution import Array

# A scenario with a perfect test is the limit of nearly perfect ones, even if it rules a result out.
_MOST_ACCURATE = 1 - 1e-13


def fit_joint(
    sample: Sample, assays: Assays, weights: sparse.csr_array, settings: EstimateConfig
) -> Fit:
    """One estimate for each row of `weights` (rows × strata) and each assay scenario."""
    _refuse_what_does_not_apply(settings)
    pools, weights, scenarios = Pools(sample), sparse.csr_array(weights), _scenarios(assays)
    fitter = _Fitter(pools, scenarios[0], weights, settings)
    results = [fitter.fit(tables) for tables in moment_tables(pools, scenarios)]
    estimate, lower, upper, slack = np.swapaxes(results, 0, 1)
    # The estimate stands while what the pools cannot tell is the lesser part of its interval.
    not_separable = (2 * slack[0] > upper[0] - lower[0]) & ~fitter.never_positive
    estimate[:, not_separable] = np.nan
    design = fitter.design
    assert design is not None
    flags = {"not_separable": not_separable}
    if sample.cluster is not None:
        flags["single_cluster"] = weights @ design.single_cluster.astype(float) > 0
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
                f"The {setting} `{given}` needs each pool to lie within one stratum, and these data "
                f"have pools that mix strata. Use one of {', '.join(allowed)}; or keep only strata "
                "that no pool crosses."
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


class _Fitter:
    def __init__(
        self, pools: Pools, stated: Assays, weights: sparse.csr_array, settings: EstimateConfig
    ) -> None:
        self.pools, self.weights, self.settings = pools, weights, settings
        self.pilot = Pilot(pools, stated)
        self.separation = Separation(pools.tested, weights)
        self.design: SurveyDesign | None = None
        """Measured once, in the first scenario."""
        self.never_positive = weights @ (~pools.never_positive).astype(float) == 0
        self.always_positive = weights @ (~pools.always_positive).astype(float) == 0

    def fit(self, tables: MomentTables) -> Array:
        """By table row: estimate, lower, upper, and how much of that width is not sampling error."""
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
        z, inflation = ndtri((1 + self.settings.level) / 2), design.inflation(self.settings.level)
        if self.settings.interval == "wald":
            margin = z * np.sqrt(tests.variance * inflation)
            lower, upper = estimate - margin, np.maximum(estimate, 0) + margin
        else:
            lower, upper = tests.limits(z, inflation, self.settings.interval != "score")

        below, above = separation.slack(upper)
        estimate, lower, upper = (
            x[:table_rows] * separation.scale for x in (estimate, lower, upper)
        )
        estimate /= np.maximum(separation.covered, 1e-9)
        estimate[self.never_positive] = np.minimum(estimate[self.never_positive], 0)
        lower = np.clip(lower - below, 0, np.clip(estimate, 0, 1))
        upper = np.clip(upper + above, np.clip(estimate, 0, 1), 1)
        upper[self.always_positive] = 1
        return np.array([estimate, lower, upper, below + above])

    def _expand(self, prevalence: Array, tables: MomentTables) -> Expansion:
        _, score = self.pilot.forest.score(prevalence, tables.assays, self.pools.counts)
        pull = self.pilot.pull_information()
        return Expansion(prevalence, score, tables.at(prevalence), pull, self.separation)

    def _survey_design(self, expansion: Expansion, assays: Assays) -> SurveyDesign:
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

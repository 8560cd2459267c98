"""The fit of pools that each lie within one stratum. Each stratum is one term."""

from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.special import ndtr

from seropool.common.arrays import Array, Index
from seropool.config.estimate import EstimateConfig
from seropool.errors import ConfigError
from seropool.estimate.fit import Linearisation
from seropool.estimate.sample import Sample
from seropool.estimate.stratified import intervals, point
from seropool.estimate.stratified.costs import MoveCosts
from seropool.estimate.stratified.curves import Curves, StratumCounts, likelihood_curves
from seropool.estimate.stratified.moment import infection_rate_curves, moment_curves
from seropool.model.assay import Assay, Assays

_GRID_VALUES_AT_ONCE = 200_000
_CURVES = {"moment": moment_curves, "mir": infection_rate_curves}


class StratifiedFitter:
    def __init__(self, sample: Sample, settings: EstimateConfig) -> None:
        _refuse_what_does_not_apply(sample, settings)
        self.counts, self.method = StratumCounts(sample), settings.method
        widest = max(len(sample.strata), len(sample.trees)) * len(self.counts.grid.p)
        self.scenarios_at_once = max(1, _GRID_VALUES_AT_ONCE // widest)

    def fit(self, assays: Assays) -> "StratifiedFit":
        return StratifiedFit(self.counts, assays, self.method)


class StratifiedFit:
    """Arrays here are indexed by stratum or pattern, then by scenario."""

    def __init__(self, counts: StratumCounts, assays: Assays, method: str) -> None:
        self.counts, self.sample, self.assays = counts, counts.sample, assays
        self.curves: Curves = _CURVES.get(method, likelihood_curves)(counts, assays)
        if method in _CURVES:
            self.estimate = self.centre = self.maximum
            return
        self.estimate = self.centre = point.firth(self.curves, self.sample.always_positive)
        if method == "mle":
            self.estimate = self.maximum
        elif method == "gart":
            self.estimate = point.gart(self.curves, self.maximum, self.centre)

    @cached_property
    def maximum(self) -> Array:
        return point.maximum_likelihood(self.curves)

    @cached_property
    def shrunk(self) -> Array:
        specimens = self.sample.members @ self.sample.effective_pools
        return point.shrunk_estimates(self.curves, self.centre, specimens)

    @cached_property
    def variance(self) -> Array:
        """1/I at the centre. For pools it grows without bound, but a prevalence's cannot pass 1."""
        variance = self.variance_at(self.centre)
        return np.where(self.curves.saturates, np.minimum(variance, 1), variance)

    @cached_property
    def hidden_variance(self) -> Array:
        """v/(n − 1), by which v = 1/I falls short when taken at the estimate; NaN for one pool."""
        pools = self.sample.by_stratum(self.sample.pools)[:, None]
        return np.minimum(self.variance, 1) / np.where(pools > 1, pools - 1, np.nan)

    def variance_at(self, prevalence: Array) -> Array:
        curves = self.curves
        return np.maximum(curves.grid.value(1 / curves.information, np.clip(prevalence, 0, 1)), 0)

    def influence(self) -> Array:
        """How far one pool of weight 1 moves its stratum's estimate: its score over I, centred."""
        sample, curves = self.sample, self.curves
        cell, along = curves.grid.locate(self.centre)
        cell, along = cell[sample.stratum], along[sample.stratum]
        scenario = np.arange(cell.shape[1])
        parts = self.counts.score_parts
        pattern = np.repeat(np.arange(len(cell)), np.diff(parts.indptr))
        unit = curves.part_scale / curves.information

        def at(grid_point: Index) -> Array:
            score = curves.part_score[parts.indices[:, None], scenario, grid_point[pattern]]
            score = np.add.reduceat(score * parts.data[:, None], parts.indptr[:-1])
            return score * unit[sample.stratum[:, None], scenario, grid_point]

        raw = (at(cell) * (1 - along) + at(cell + 1) * along) * sample.weight_scale[:, None]
        total = sample.touches @ (sample.weights[:, None] * raw)
        centred = raw - self._share[:, None] * total[sample.stratum]
        # Identical results leave only rounding error, which says nothing about their spread.
        return np.where(np.abs(centred) < 1e-9 * np.abs(raw), 0, centred)

    @cached_property
    def _share(self) -> Array:
        """The part of its stratum's information that a pool of weight 1 has, going by its size."""
        return self.sample.size / self.sample.stratum_weights[self.sample.stratum]

    def linearise(self, weights: sparse.csr_array) -> Linearisation:
        stratum, variance, centre = self.sample.stratum, self.variance[:, 0], self.centre[:, 0]
        at = np.arange(len(stratum) + 1)
        own = sparse.csr_array((self.influence()[:, 0], stratum, at), (len(stratum), len(centre)))
        doubled = weights[[0]].toarray()[0] * self.shrunk[:, 0]
        response = self._share * doubled[stratum]
        squared, hidden = weights**2, np.nan_to_num(self.hidden_variance[:, 0])
        by_domain = squared @ variance, squared @ hidden
        return Linearisation(own @ weights.T, response, *by_domain, variance, centre, centre)

    def cluster_correction(self, between_cluster_cv2: Array) -> Array:
        """One p fitted to pools from unlike clusters is too low by about −σ²·C/2I."""
        if not between_cluster_cv2.any():
            return np.zeros(self.centre.shape)
        curves, p = self.curves, self.shrunk
        bending = curves.grid.value(curves.curvature / curves.information, p)
        correction = -between_cluster_cv2[:, None] * p**2 * bending / 2
        # A second-order term cannot be trusted to add more than half of p.
        return np.clip(correction, -p / 2, p / 2) * ~self.sample.never_positive[:, None]

    def terms(
        self, weights: sparse.csr_array, between_cluster_cv2: Array, critical: float
    ) -> "StrataTerms":
        return StrataTerms(self, weights, self.cluster_correction(between_cluster_cv2))


class StrataTerms:
    prefix = ""

    def __init__(self, fit: StratifiedFit, weights: sparse.csr_array, correction: Array) -> None:
        self.fit, self.weights = fit, weights
        self.estimate, self.centre = fit.estimate + correction, fit.centre + correction
        self.hidden_variance = fit.hidden_variance
        self.slack = np.zeros((2, *correction.shape))
        se = fit.counts.of_test_types(fit.assays, Assay.sensitivity_at)
        positive = fit.sample.by_stratum(fit.sample.effective_pools * fit.sample.positive)
        excess = positive[:, None] - fit.counts.by_test_type @ se
        self.above_ceiling = fit.curves.saturates & (excess > 1e-9)

    @cached_property
    def _costs(self) -> MoveCosts:
        return MoveCosts(self.fit.curves, self.fit.centre)

    def distances(self, term: Index, critical: Array) -> Array:
        return self._costs.distances(term, critical)

    def wald_variance(self) -> Array:
        return self.fit.variance_at(self.estimate)

    def classical_limits(self, name: str, term: Index, z: float, inflation: Array) -> Array:
        fit, own = self.fit, np.ones(self.centre.shape)
        own[term] = inflation[:, None]
        if name == "exact":
            limits = intervals.exact_limits(fit.counts, fit.assays, 2 * ndtr(z) - 1)
        elif name == "likelihood":
            limits = intervals.likelihood_limits(fit.curves, fit.maximum, z, own)
        else:
            assert name in ("score", "skew-score"), name
            centre = np.clip(fit.centre, 0, 1)
            limits = intervals.score_limits(fit.curves, centre, z, own, name == "skew-score")
            limits = self._with_identical_results(*limits, z**2 * own)
        return np.array(limits)[:, term]

    def _with_identical_results(
        self, lower: Array, upper: Array, critical: Array
    ) -> intervals.Limits:
        """With no positives among N, CDC's limit z²/(N + z²); and its mirror image."""
        fit, sample = self.fit, self.fit.sample
        slopes = fit.counts.of_test_types(
            fit.assays, lambda assay, k: assay.positive_rate_slope(k, 0)
        )
        limit = critical / (fit.counts.by_test_type @ slopes + critical)
        none = sample.never_positive[:, None] & (self.estimate == 0)
        singly = sample.by_stratum(sample.size > 1) == 0
        every = (sample.always_positive & singly)[:, None] & (self.estimate == 1)
        ends = [none, every]
        return np.select(ends, [0, 1 - limit], lower), np.select(ends, [limit, 1], upper)


def _refuse_what_does_not_apply(sample: Sample, settings: EstimateConfig) -> None:
    method, interval = settings.method, settings.interval
    retested = sample.followed_up.any()
    if method == "mir" and retested:
        reason = "The minimum infection rate (`mir`) cannot use retests. Use method `auto`."
    elif method in _CURVES and interval not in ("auto", "profile", "wald"):
        reason = f"The {interval} interval does not belong to `{method}`. Use `auto` or `wald`."
    elif retested and interval in ("score", "skew-score", "exact"):
        reason = (
            f"The {interval} interval is for pools without retests, and these data have retests. "
            "Use interval `auto` or `likelihood`."
        )
    else:
        return
    raise ConfigError(reason)

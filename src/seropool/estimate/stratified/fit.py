"""Estimates and sampling limits for pools that each lie within one stratum."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.special import ndtri

from seropool.common.arrays import Array
from seropool.config.estimate import EstimateConfig
from seropool.errors import ConfigError
from seropool.estimate.fit import Fit
from seropool.estimate.sample import Sample
from seropool.estimate.stratified import intervals, point
from seropool.estimate.stratified.curves import Curves, StratumCounts, likelihood_curves
from seropool.estimate.stratified.influence import design_effect, inflation, pulls
from seropool.estimate.stratified.moment import infection_rate_curves, moment_curves
from seropool.estimate.stratified.weighted_interval import smoothed, weighted_limits
from seropool.model.assay import Assays
from seropool.results.flags import SINGLE_CLUSTER

WEIGHTED_SCORE = "weighted-score"
_GRID_VALUES_AT_ONCE = 400_000
_CURVES = {"moment": moment_curves, "mir": infection_rate_curves}


def fit_stratified(
    sample: Sample, assays: Assays, weights: sparse.csr_array, settings: EstimateConfig
) -> Fit:
    """One estimate for each row of `weights` (rows × strata) and each assay scenario."""
    accuracies = np.broadcast_arrays(
        *(np.atleast_1d(x) for a in assays.values() for x in (a.sensitivity, a.specificity))
    )
    pairs = np.array(accuracies, dtype=float).reshape(len(assays), 2, -1)
    _refuse_what_does_not_apply(sample, settings)
    tally = StratumCounts(sample)
    widest = max(len(sample.strata), len(sample.trees)) * len(tally.grid.p)
    step = max(1, _GRID_VALUES_AT_ONCE // widest)
    fits = []
    for start in range(0, pairs.shape[-1], step):
        some = {
            name: assay.with_accuracy(*pair[:, start : start + step])
            for (name, assay), pair in zip(assays.items(), pairs, strict=True)
        }
        fits.append(_StratifiedFitter(tally, some, sparse.csr_array(weights), settings).fit())
    return replace(
        fits[0],
        estimate=np.vstack([fit.estimate for fit in fits]),
        lower=np.vstack([fit.lower for fit in fits]),
        upper=np.vstack([fit.upper for fit in fits]),
    )


def difference_variance(
    sample: Sample, assays: Assays, weights: Array, settings: EstimateConfig
) -> Array:
    """Sandwich variance of one weighted mean under each scenario less that under the first."""
    tally = StratumCounts(sample)
    curves = _CURVES.get(settings.method, likelihood_curves)(tally, assays)
    specimens = sample.by_stratum(tally.counts * sample.size)
    pull = pulls(tally, curves, smoothed(curves, point.maximum_likelihood(curves), specimens))
    return (tally.counts * weights[sample.stratum] ** 2) @ (pull - pull[:, :1]) ** 2


def _refuse_what_does_not_apply(sample: Sample, settings: EstimateConfig) -> None:
    method, interval = settings.method, settings.interval
    retested = sample.followed_up.any()
    if method == "mir" and retested:
        reason = "The minimum infection rate (`mir`) cannot use retests. Use method `auto`."
    elif method in _CURVES and interval not in ("auto", "wald"):
        reason = f"The {interval} interval does not belong to `{method}`. Use `auto` or `wald`."
    elif retested and interval in ("score", "skew-score", "exact"):
        reason = (
            f"The {interval} interval is for pools without retests, and these data have retests. "
            "Use interval `auto` or `likelihood`."
        )
    elif interval == "exact" and (sample.cluster is not None or sample.weight is not None):
        reason = "The exact interval cannot allow for clusters or weights. Use interval `auto`."
    else:
        return
    raise ConfigError(reason)


class _StratifiedFitter:
    """Arrays here are indexed by stratum or table row, then by scenario."""

    def __init__(
        self, tally: StratumCounts, assays: Assays, rows: sparse.csr_array, settings: EstimateConfig
    ) -> None:
        self.tally, self.assays, self.rows, self.settings = tally, assays, rows, settings
        self.sample = sample = tally.sample
        self.z = float(ndtri((1 + settings.level) / 2))
        self.curves: Curves = _CURVES.get(settings.method, likelihood_curves)(tally, assays)
        self.specimens = sample.by_stratum(tally.counts * sample.size)
        self.all_positive = sample.by_stratum(~sample.positive | sample.followed_up) == 0
        self.lone = np.diff(rows.indptr) == 1
        self.own = rows.indices[rows.indptr[:-1]]  # a lone row's stratum

    def fit(self) -> Fit:
        settings, curves, rows = self.settings, self.curves, self.rows
        method, strata, self.centre = self._stratum_estimates()
        self.base = smoothed(curves, self.centre, self.specimens)
        self.inflation = np.ones((rows.shape[0], strata.shape[1]))
        self.clustered = 0 * self.inflation
        flags, effect, freedom = {}, 1.0, np.inf
        if self.sample.cluster is not None or self.sample.weight is not None:
            shared = settings.clusters == "shared"
            design = design_effect(self.tally, curves, self.base, rows, shared)
            self.inflation = inflation(design.effect, design.degrees_of_freedom, settings.level)
            flags[SINGLE_CLUSTER] = rows @ design.single_cluster.astype(float) > 0
            effect, freedom = design.effect[0, 0], design.degrees_of_freedom[0, 0]
            if self.sample.cluster is not None:
                self.clustered = 1 - 1 / design.effect
            if settings.method == "auto" and self.sample.cluster is not None:
                method = "firth-cluster"
                plain, strata = strata, self._for_clusters(strata, design.between_clusters)
                # The correction goes with p², so it also spreads the estimate.
                raised = (rows @ (strata - plain)) / (rows @ self.base)
                self.inflation *= (1 + raised.clip(0, 0.5)) ** 3
        self.estimate = rows @ strata
        if settings.method == "auto":
            self.estimate[~self.lone] = (rows @ self._for_a_mean(strata))[~self.lone]
        lower, upper, names = self._limits(strata)
        clipped = np.clip(self.estimate, 0, 1)
        lower, upper = np.clip(lower, 0, clipped), np.clip(upper, clipped, 1)
        return Fit(self.estimate.T, lower.T, upper.T, method, names, flags, effect, freedom)

    def _stratum_estimates(self) -> tuple[str, Array, Array]:
        """The method's name, its estimates, and the estimates that intervals are built around."""
        method = self.settings.method
        if method in _CURVES:
            root = point.maximum_likelihood(self.curves)
            return method, root, root
        reduced = point.firth(self.curves, self.all_positive)
        if method in ("auto", "firth"):
            return "firth", reduced, reduced
        mle = point.maximum_likelihood(self.curves)
        return method, mle if method == "mle" else point.gart(self.curves, mle, reduced), reduced

    def _for_clusters(self, strata: Array, between: Array) -> Array:
        """One p fitted to pools from unlike clusters is too low by about −σ²·C/(2I)."""
        curvature = self.curves.grid.value(self.curves.bend / self.curves.information, self.base)
        most = np.clip(strata, 0, 1) / 2
        return strata + np.clip(-between * curvature / 2, -most, most)

    def _for_a_mean(self, strata: Array) -> Array:
        tally = self.tally
        se = np.array([self.assays[name].sensitivity_at(size) for size, name in tally.designs])
        positive = self.sample.by_stratum(tally.counts * self.sample.positive)
        excess = np.where(self.curves.saturates, positive[:, None] - tally.by_design @ se, 0)
        return point.past_the_ceiling(strata, excess, tally.by_design @ (se * (1 - se)))

    def _limits(self, strata: Array) -> tuple[Array, Array, list[str]]:
        name: str = self.settings.interval
        if name == "auto" and self.settings.method == "mir":
            name = "wald"
        elif name == "auto":
            designed = self.sample.cluster is not None or self.sample.followed_up.any()
            name = WEIGHTED_SCORE if designed or self.settings.method == "moment" else "skew-score"
        lower, upper = np.full((2, *self.estimate.shape), np.nan)
        if name == "wald":
            lower, upper = self._wald(strata)
        elif name != WEIGHTED_SCORE:
            limits = self._classical(name, strata)
            lower[self.lone], upper[self.lone] = (x[self.own[self.lone]] for x in limits)
        missing = ~(np.clip(upper, 0, 1) - np.clip(lower, 0, 1) > 1e-11)
        if self.settings.interval == "auto":
            # Past the ends the plain test rejects nearly everything and its interval shrivels.
            missing |= (self.estimate < 0) | (self.estimate > 1)
        if (needed := missing.any(1)).any():
            limits = weighted_limits(
                self.curves,
                self.base,
                self.specimens,
                self.rows[needed],
                self.estimate[needed],
                self.z,
                self.inflation[needed],
                self.clustered[needed],
            )
            lower[missing], upper[missing] = (x[missing[needed]] for x in limits)
        names = [WEIGHTED_SCORE if replaced else name for replaced in missing[:, 0]]
        return lower, self._at_the_ends(upper, missing, name), names

    def _classical(self, name: str, strata: Array) -> intervals.Limits:
        own = np.ones(strata.shape)
        own[self.own[self.lone]] = self.inflation[self.lone]
        if name == "exact":
            return intervals.exact_limits(self.tally, self.assays, self.settings.level)
        if name == "likelihood":
            mle = point.maximum_likelihood(self.curves)
            return intervals.likelihood_limits(self.curves, mle, self.z, own)
        centre = np.clip(self.centre, 0, 1)
        return intervals.score_limits(self.curves, centre, self.z, own, name == "skew-score")

    def _wald(self, strata: Array) -> intervals.Limits:
        variance = self.curves.grid.value(1 / self.curves.information, np.clip(strata, 0, 1))
        margin = self.z * np.sqrt(self.rows.multiply(self.rows) @ variance * self.inflation)
        return self.estimate - margin, self.estimate + margin

    def _at_the_ends(self, upper: Array, replaced: NDArray[np.bool_], name: str) -> Array:
        """With no positives, CDC's limit z²/(N + z²); with nothing but positives, 1."""
        sample, designs = self.sample, self.tally.designs
        slopes = np.array([self.assays[a].positive_rate_slope(k, 0.0) for k, a in designs])
        detecting = self.tally.by_design @ slopes
        found = sample.by_stratum(sample.positive | sample.followed_up)
        none = (self.rows @ found == 0)[:, None]
        spread = self.z**2 * self.inflation
        limit = spread / (((self.rows > 0) @ detecting) + spread)
        perfect = self.lone[:, None] & (self.estimate == 0) & (name in ("score", "skew-score"))
        upper = np.where(none & replaced, np.maximum(upper, limit), upper)
        upper = np.where(none & perfect, limit, upper)
        saturated = self.rows @ (~self.all_positive).astype(float) == 0
        return np.where(saturated[:, None] & replaced, 1.0, upper)

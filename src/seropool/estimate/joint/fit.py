"""The fit of the strata that mixed pools connect. A domain has one term for each such block."""

from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from seropool.common.arrays import Array
from seropool.config.estimate import EstimateConfig
from seropool.errors import ConfigError
from seropool.estimate.fit import Linearisation
from seropool.estimate.joint.compositions import PoolCompositions
from seropool.estimate.joint.identifiability import Identifiability
from seropool.estimate.joint.information import MomentTables, moment_tables
from seropool.estimate.joint.member_scores import MemberScores
from seropool.estimate.joint.one_step import OneStepEstimate
from seropool.estimate.joint.start import PenalisedStart
from seropool.estimate.joint.terms import MAX_ACCURACY, BlockRows, BlockTerms, ScenarioFit
from seropool.estimate.sample import Sample
from seropool.model.assay import Assays

_COVARIANCES_AT_ONCE = 4_000_000
_MAX_SCENARIOS_AT_ONCE = 16


class JointFitter:
    """Keeps what no assay scenario changes, and the last answer, from which the next starts."""

    def __init__(self, sample: Sample, settings: EstimateConfig, stated: Assays) -> None:
        _refuse_what_does_not_apply(settings)
        self.sample, self.method, self.pools = sample, settings.method, PoolCompositions(sample)
        self.stated = _scenarios(stated)[0]
        self.start = PenalisedStart(self.pools, self.stated)
        self.identifiability = Identifiability(self.pools.tested)
        self.block = connected_components(sample.touches @ sample.touches.T, directed=False)[1]
        at_once = _COVARIANCES_AT_ONCE // len(sample.strata) ** 2
        self.scenarios_at_once = int(np.clip(at_once, 1, _MAX_SCENARIOS_AT_ONCE))
        self._rows: dict[tuple[int, ...], BlockRows] = {}

    def fit(self, assays: Assays) -> "JointFit":
        tables = moment_tables(self.pools, _scenarios(assays))
        return JointFit(self, [self._scenario(each) for each in tables])

    def rows(self, weights: sparse.csr_array) -> BlockRows:
        """Split the domains, which are the same for every scenario, by block."""
        if weights.shape not in self._rows:
            self._rows[weights.shape] = BlockRows(weights, self.block, self.identifiability)
        return self._rows[weights.shape]

    @cached_property
    def member_scores(self) -> MemberScores:
        return MemberScores(self.sample, self.stated)

    def weighted_scores(self, prevalence: Array, assays: Assays) -> sparse.csr_array:
        """Patterns × strata: the score of one pool of weight 1, on the information's scale."""
        sample, scores = self.sample, self.member_scores.at(prevalence, assays)
        if not sample.member_weights:
            return (scores * sample.weight_scale[:, None]).tocsr()
        return (scores * (sample.members @ sample.effective_pools / sample.stratum_weights)).tocsr()

    def _scenario(self, tables: MomentTables) -> ScenarioFit:
        expansion = self._expand(self.start.prevalence(tables.assays), tables)
        if self.method != "mle":
            return ScenarioFit(tables.assays, expansion)
        maximum = self.start.maximum(tables.assays)
        step = self._expand(np.minimum(maximum, 1 - 1e-6), tables).step
        return ScenarioFit(tables.assays, expansion, maximum, step)

    def _expand(self, prevalence: Array, tables: MomentTables) -> OneStepEstimate:
        sample = self.sample
        if sample.member_weights:
            score = sample.weights @ self.weighted_scores(prevalence, tables.assays)
        else:
            _, score = self.start.likelihood.score(
                prevalence, tables.assays, sample.effective_pools
            )
        return OneStepEstimate(prevalence, score, tables.at(prevalence), self.identifiability)


class JointFit:
    def __init__(self, fitter: JointFitter, scenarios: list[ScenarioFit]) -> None:
        self.fitter, self.scenarios = fitter, scenarios

    def linearise(self, weights: sparse.csr_array) -> Linearisation:
        fitter, (assays, expansion, *_) = self.fitter, self.scenarios[0]
        sample, kinds = fitter.sample, fitter.pools.kinds_of_pattern
        separable = fitter.rows(weights).separable_domains
        coefficients = sparse.csr_array(separable @ expansion.covariance)

        def expected_scores(step: Array) -> sparse.csr_array:
            scores = kinds @ expansion.information.expected_scores(step)
            return (scores * sample.weight_scale[:, None]).tocsr()

        scores = fitter.weighted_scores(expansion.start, assays)
        residuals = scores - expected_scores(expansion.step)
        # Identical results leave only rounding error, which says nothing about their spread.
        residuals = residuals * (abs(residuals) > 1e-6 * abs(scores))
        return Linearisation(
            residuals @ coefficients.T,
            expected_scores(expansion.start) @ coefficients[[0]].toarray()[0],
            np.maximum((coefficients * separable).sum(axis=1), 0),
            np.zeros(weights.shape[0]),
            np.clip(expansion.covariance.diagonal(), 0, 1),
            expansion.start + expansion.step,
            expansion.start,
        )

    def cluster_correction(self, between_cluster_cv2: Array) -> Array:
        by_kind = self._by_kind(between_cluster_cv2)
        steps = (fit.expansion for fit in self.scenarios)
        return np.transpose([s.correction(by_kind) - s.correction(0 * by_kind) for s in steps])

    def _by_kind(self, by_stratum: Array) -> Array:
        return self.fitter.pools.members @ by_stratum / self.fitter.pools.size

    def terms(
        self, weights: sparse.csr_array, between_cluster_cv2: Array, critical: float
    ) -> BlockTerms:
        pools, by_kind = self.fitter.pools, self._by_kind(between_cluster_cv2)
        return BlockTerms(pools, self.fitter.rows(weights), self.scenarios, by_kind, critical)


def _refuse_what_does_not_apply(settings: EstimateConfig) -> None:
    for setting, given, allowed in (
        ("method", settings.method, ("auto", "firth", "mle")),
        ("interval", settings.interval, ("auto", "profile", "skew-score", "score", "wald")),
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
    pairs = np.minimum(np.transpose(accuracies), MAX_ACCURACY).reshape(-1, len(assays), 2)
    return [
        {name: assays[name].with_accuracy(*pair) for name, pair in zip(assays, each, strict=True)}
        for each in pairs
    ]

"""Where the joint likelihood is expanded: its maximum under a weak penalty towards a common p.

The plain maximum puts many strata at exactly zero, where variances vanish and means are biased.
The penalty is worth about one positive specimen a stratum, and the step that follows undoes it.
"""

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit, log_expit, logit

from seropool.common.arrays import Array
from seropool.estimate.joint.compositions import PoolCompositions
from seropool.estimate.sample import MIXED
from seropool.model.assay import Assays
from seropool.model.member_likelihood import MemberLikelihood

_MIN_PENALTY_ABOVE = 0.02
_POOLS_PER_STRATUM = 12
_EDGE = 30.0
_SEARCH = {"ftol": 1e-13, "gtol": 1e-6, "maxiter": 2000, "maxcor": 20}


class PenalisedStart:
    """Each search starts from the last one's answer, so scenarios after the first are quick."""

    def __init__(self, pools: PoolCompositions, assays: Assays) -> None:
        sample = self.sample = pools.sample
        self.counts = pools.sample.effective_pools
        cells = [pools.position if stratum == MIXED else stratum for stratum in sample.stratum]
        self.likelihood = MemberLikelihood.compile(pools.trees, cells, assays)
        self.specimens = sample.members @ self.counts
        self.typical_size = self.specimens.sum() / self.counts.sum()
        # A stratum with pools to itself cannot take the blame for others' positives.
        own = (pools.kind_counts / pools.size) @ pools.members**2 / self.specimens
        # With few pools to a stratum the start would fit single results, so the penalty grows.
        extra = max(_POOLS_PER_STRATUM * (1 - own).sum() / self.counts.sum() - 1, 0) * (1 - own)
        self.penalty_below, self.penalty_above = (
            1 + extra,
            np.maximum(1 - own, _MIN_PENALTY_ABOVE) + extra,
        )
        self.negatives = _firth_negatives(pools) / self.specimens
        self.centre, self.logits = self._search_grid(assays)

    def prevalence(self, assays: Assays) -> Array:
        self.centre = self._common(assays)
        scale = np.sqrt(1 + self.specimens * expit(self.logits) * expit(-self.logits))

        def loss(scaled: Array) -> tuple[float, Array]:
            logits = scaled / scale
            p = expit(logits)
            value, score = self.likelihood.score(p, assays, self.counts)
            apart = logits - self.centre
            slope = score * p * (1 - p) - self._penalty_weight(apart) * np.tanh(apart / 2)
            penalty = self._penalty(logits, self.centre).sum()
            return -value - penalty, (self.negatives * p - slope) / scale

        bounds = np.outer(scale, [-_EDGE, _EDGE])
        found = minimize(loss, self.logits * scale, jac=True, bounds=bounds, options=_SEARCH)
        self.logits = found.x / scale
        return expit(self.logits)

    def maximum(self, assays: Assays) -> Array:
        """The maximum-likelihood estimate within [0, 1], searched from the last answer."""
        start = expit(self.logits)
        scale = np.sqrt(self.specimens / (start * (1 - start)))

        def loss(scaled: Array) -> tuple[float, Array]:
            value, score = self.likelihood.score(scaled / scale, assays, self.counts)
            return -value, -score / scale

        bounds = np.outer(scale, [1e-12, 1 - 1e-12])
        return minimize(loss, start * scale, jac=True, bounds=bounds, options=_SEARCH).x / scale

    def _penalty_weight(self, apart: Array) -> Array:
        return np.where(apart < 0, self.penalty_below, self.penalty_above)

    def _penalty(self, logits: Array, centre: float) -> Array:
        apart = logits - centre
        shrink = self._penalty_weight(apart) * (log_expit(apart) + log_expit(-apart) + np.log(4))
        return shrink + self.negatives * log_expit(-logits)

    def _half_pools(self, logits: Array) -> Array:
        """Half a positive and half a negative pool keep the common p off 0 and 1."""
        log_empty = self.typical_size * log_expit(-logits)
        return (log_empty + np.log(-np.expm1(log_empty))) / 2

    def _by_pattern(self, logit_p: float, assays: Assays) -> Array:
        p = np.full(len(self.specimens), expit(logit_p))
        return self.counts * self.likelihood.log_likelihood(p, assays)

    def _common(self, assays: Assays) -> float:
        def loss(logits: Array) -> tuple[float, float]:
            p = expit(logits[0])
            value, score = self.likelihood.score(
                np.full(len(self.specimens), p), assays, self.counts
            )
            log_empty = self.typical_size * np.log1p(-p)
            halves = self.typical_size * p * (np.exp(log_empty) / -np.expm1(log_empty) - 1) / 2
            return -value - self._half_pools(logits)[0], -score.sum() * p * (1 - p) - halves

        return minimize(loss, [self.centre], jac=True, bounds=[(-_EDGE, _EDGE)], options=_SEARCH).x[
            0
        ]

    def _search_grid(self, assays: Assays) -> tuple[float, Array]:
        """The likelihood can have two modes, so start from the best of a wide grid."""
        grid = np.arange(logit(0.01 / (1 + self.specimens.sum())), 6, 0.5)
        shares = self.sample.members / self.sample.size
        curves = np.array([shares @ self._by_pattern(point, assays) for point in grid])
        centre = grid[(curves.sum(axis=1) + self._half_pools(grid)).argmax()]
        return centre, grid[(curves + self._penalty(grid[:, None], centre)).argmax(axis=0)]


def _firth_negatives(pools: PoolCompositions) -> Array:
    """Firth's (k − 1)/2 negative specimens, summed over each stratum's members, keep p short of 1.

    Pool-mates from other strata count only as pools near saturation: with many strata, counting
    them always would drag the start far below the truth.
    """
    sample, members = pools.sample, pools.members
    unresolved = pools.kind_counts * (1 - pools.retest_share)
    positive = sample.members @ (sample.pools * sample.positive) / sample.specimens
    alike, mates = unresolved @ (members**2 - members), (unresolved * (pools.size - 1)) @ members
    return (alike + positive**2 * (mates - alike)) / 2

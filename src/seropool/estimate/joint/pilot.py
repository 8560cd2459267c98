"""Where the joint likelihood is expanded: its maximum under a weak pull towards a common p.

The plain maximum puts many strata at exactly zero, where variances vanish and means are biased.
The pull is worth at most one positive specimen a stratum, and the step that follows undoes it.
"""

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit, log_expit, logit

from seropool.estimate.joint.pools import Pools
from seropool.estimate.sample import MIXED
from seropool.model.assay import Assays
from seropool.model.dilution import Array
from seropool.model.forest import Forest

PULL = 1.0
_EDGE = 30.0
_SEARCH = {"ftol": 1e-13, "gtol": 1e-6, "maxiter": 2000, "maxcor": 20}


class Pilot:
    """Each search starts from the last one's answer, so scenarios after the first are quick."""

    def __init__(self, pools: Pools, assays: Assays) -> None:
        sample = self.sample = pools.sample
        self.counts = pools.counts
        cells = [pools.position if stratum == MIXED else stratum for stratum in sample.stratum]
        self.forest = Forest.compile(pools.trees, cells, assays)
        self.specimens = sample.members @ self.counts
        self.typical_size = self.specimens.sum() / self.counts.sum()
        # Firth's (k − 1)/2 negative specimens, which keep an all-positive stratum short of 1.
        unresolved = pools.kind_counts * (1 - pools.retest_share)
        self.negatives = unresolved @ (pools.members**2 - pools.members) / self.specimens / 2
        self.centre, self.logits = self._search_grid(assays)

    def prevalence(self, assays: Assays) -> Array:
        self.centre = self._common(assays)
        scale = np.sqrt(PULL + self.specimens * expit(self.logits) * expit(-self.logits))

        def loss(scaled: Array) -> tuple[float, Array]:
            logits = scaled / scale
            p = expit(logits)
            value, score = self.forest.score(p, assays, self.counts)
            slope = score * p * (1 - p) - PULL * np.tanh((logits - self.centre) / 2)
            penalty = self._penalty(logits, self.centre).sum()
            return -value - penalty, (self.negatives * p - slope) / scale

        bounds = np.outer(scale, [-_EDGE, _EDGE])
        found = minimize(loss, self.logits * scale, jac=True, bounds=bounds, options=_SEARCH)
        self.logits = found.x / scale
        return expit(self.logits)

    def pull_information(self) -> Array:
        """The curvature of the pull at the last answer, on the scale of p."""
        apart, p = self.logits - self.centre, expit(self.logits)
        return 2 * PULL * expit(apart) * expit(-apart) / (p * (1 - p)) ** 2

    def maximum(self, assays: Assays) -> Array:
        """The maximum-likelihood estimate within [0, 1], searched from the last answer."""
        start = expit(self.logits)
        scale = np.sqrt(self.specimens / (start * (1 - start)))

        def loss(scaled: Array) -> tuple[float, Array]:
            value, score = self.forest.score(scaled / scale, assays, self.counts)
            return -value, -score / scale

        bounds = np.outer(scale, [1e-12, 1 - 1e-12])
        return minimize(loss, start * scale, jac=True, bounds=bounds, options=_SEARCH).x / scale

    def _penalty(self, logits: Array, centre: float) -> Array:
        pull = PULL * (log_expit(logits - centre) + log_expit(centre - logits))
        return pull + self.negatives * log_expit(-logits)

    def _half_pools(self, logits: Array) -> Array:
        """Half a positive and half a negative pool keep the common p off 0 and 1."""
        log_empty = self.typical_size * log_expit(-logits)
        return (log_empty + np.log(-np.expm1(log_empty))) / 2

    def _by_pattern(self, logit_p: float, assays: Assays) -> Array:
        p = np.full(len(self.specimens), expit(logit_p))
        return self.counts * self.forest.log_likelihood(p, assays)

    def _common(self, assays: Assays) -> float:
        def loss(logits: Array) -> tuple[float, float]:
            p = expit(logits[0])
            value, score = self.forest.score(np.full(len(self.specimens), p), assays, self.counts)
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

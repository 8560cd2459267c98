"""Each stratum's likelihood in one round, on the scale where strata and rounds add.

That is u = log(−log q), which for a small p is log p.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from seropool.common.arrays import Array
from seropool.config import Config
from seropool.estimate.estimator import Estimator
from seropool.estimate.sample import Sample
from seropool.model.likelihood import Likelihood
from seropool.model.tree import Stratum

STEP = 0.025
U = np.arange(-800, 45) * STEP
"""From a prevalence of 2e-9 to 95%."""


def prevalence_at(u: Array) -> Array:
    return -np.expm1(-np.exp(np.clip(u, U[0], U[-1])))


class RoundEvidence(NamedTuple):
    strata: list[Stratum]
    log_likelihood: Array
    """Strata × `U`."""
    pool_size: float
    """The round's mean."""


def round_evidence(patterns: pd.DataFrame, config: Config) -> RoundEvidence:
    """Tabulate the likelihoods. A pool that mixes strata is shared among them by its members."""
    sample = Sample.from_patterns(patterns)
    estimator = Estimator(sample, config, None)
    stated = estimator.stated[None]
    q = (1 - estimator.reactive(stated)) * np.exp(-np.exp(U))
    by_tree = Likelihood(estimator.assays_under(stated), 1 - q, q).terms(sample.trees).log[:, 0]
    shares = (sample.members * (sample.effective_pools / sample.size)).tocoo()
    pools = np.zeros((len(sample.strata), len(sample.trees)))
    np.add.at(pools, (shares.row, sample.tree[shares.col]), shares.data)
    return RoundEvidence(
        sample.strata, pools @ by_tree, sample.specimens.sum() / sample.pools.sum()
    )

"""Trees and likelihood values in the forms that tests compare."""

from math import comb, log

import numpy as np

from seropool.model.information import expected_moments
from seropool.model.likelihood import Likelihood
from seropool.model.protocol import pool_outcomes
from seropool.model.tree import AssayResult, Tree, collect, pool


def dorfman(size, positive_retests, assay):
    """A positive pool whose members were all retested."""
    retests = [(pool(1, True, assay), positive_retests)]
    retests.append((pool(1, False, assay), size - positive_retests))
    return Tree(size, (AssayResult(assay, True),), collect(retests))


def dorfman_outcomes(size, assay):
    """All members of a positive pool are retested; an individual test is not repeated."""
    if size == 1:
        return pool_outcomes(size, assay)
    positive = [(dorfman(size, x, assay), log(comb(size, x))) for x in range(size + 1)]
    return [(pool(size, False, assay), 0.0), *positive]


def log_likelihood(tree, assays, prevalence):
    """log P(results), indexed by assay scenario and prevalence."""
    p = np.atleast_1d(np.asarray(prevalence, dtype=float))
    return Likelihood(assays, p, 1 - p).terms([tree]).log[0]


def information(outcomes, assays, prevalence):
    """Fisher information of one pool, shaped like `prevalence`."""
    p = np.asarray(prevalence, dtype=float)
    likelihood = Likelihood(assays, p.ravel(), 1 - p.ravel())
    return expected_moments([outcomes], likelihood)[0, 0, 0].reshape(p.shape)

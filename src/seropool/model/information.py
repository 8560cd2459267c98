"""What one first-stage pool is expected to tell about p, summed over its outcomes."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from seropool.common.arrays import Array
from seropool.model.assay import Assays
from seropool.model.likelihood import Likelihood
from seropool.model.protocol import Outcomes

_OUTCOMES_AT_ONCE = 200


def expected_moments(designs: Sequence[Outcomes], likelihood: Likelihood) -> Array:
    """I = ΣP′²/P, C = ΣP′P″/P and κ = ΣP′³/P², each by design, assay scenario and prevalence.

    I is the Fisher information, −C/(2I²) the bias of the MLE, and κ the score's third cumulant.
    """
    moments = np.zeros((3, len(designs), *likelihood.shape))
    listed = [(index, *outcome) for index, design in enumerate(designs) for outcome in design]
    for start in range(0, len(listed), _OUTCOMES_AT_ONCE):
        design, trees, log_ways = zip(*listed[start : start + _OUTCOMES_AT_ONCE], strict=True)
        log, score, bend = likelihood.terms(trees)
        slope = np.exp(log + np.array(log_ways)[:, None, None]) * score
        present, firsts = np.unique(design, return_index=True)
        for moment, factor in zip(moments, (score, bend, score**2), strict=True):
            moment[present] += np.add.reduceat(slope * factor, firsts)
    return moments


def information(outcomes: Outcomes, assays: Assays, prevalence: ArrayLike) -> Array:
    """Fisher information of one pool, shaped like `prevalence`, for assays of one accuracy."""
    p = np.asarray(prevalence, dtype=float)
    likelihood = Likelihood(assays, p.ravel(), 1 - p.ravel())
    return expected_moments([outcomes], likelihood)[0, 0, 0].reshape(p.shape)

"""What one first-stage pool is expected to tell about p, summed over its outcomes."""

from collections.abc import Sequence

import numpy as np

from seropool.common.arrays import Array
from seropool.model.likelihood import Likelihood
from seropool.model.protocol import Outcomes

_OUTCOMES_AT_ONCE = 200


def expected_moments(test_types: Sequence[Outcomes], likelihood: Likelihood) -> Array:
    """I = ΣP′²/P, C = ΣP′P″/P and κ = ΣP′³/P², each by test type, assay scenario and prevalence.

    I is the Fisher information, −C/(2I²) the bias of the MLE, and κ the score's third cumulant.
    """
    moments = np.zeros((3, len(test_types), *likelihood.shape))
    listed = [
        (index, *outcome) for index, test_type in enumerate(test_types) for outcome in test_type
    ]
    for start in range(0, len(listed), _OUTCOMES_AT_ONCE):
        test_type, trees, log_ways = zip(*listed[start : start + _OUTCOMES_AT_ONCE], strict=True)
        log, score, curvature = likelihood.terms(trees)
        slope = np.exp(log + np.array(log_ways)[:, None, None]) * score
        present, firsts = np.unique(test_type, return_index=True)
        for moment, factor in zip(moments, (score, curvature, score**2), strict=True):
            moment[present] += np.add.reduceat(slope * factor, firsts)
    return moments

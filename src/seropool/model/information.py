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
        present, row = np.unique(test_type, return_inverse=True)
        adding = (row == np.arange(len(present))[:, None]).astype(float)
        for moment, factor in zip(moments, (score, curvature, score**2), strict=True):
            moment[present] += np.tensordot(adding, slope * factor, 1)
    return moments


def single_test_moments(test_types: Sequence[tuple[int, str]], likelihood: Likelihood) -> Array:
    """Give `expected_moments` in closed form, for pools of each (size, assay) that are tested once.

    With the scores u₋ and u₊ of the two results, I = θ′(u₊ − u₋), C = I·θ″/θ′ and κ = I(u₊ + u₋).
    """
    moments = np.empty((3, len(test_types), *likelihood.shape))
    assays = dict.fromkeys(assay for _, assay in test_types)
    for assay in assays:
        own = [at for at, (_, name) in enumerate(test_types) if name == assay]
        pools = likelihood.pools([test_types[at][0] for at in own], assay)
        found = moments if len(assays) == 1 else moments[:, own]
        np.multiply(pools.slope, pools.score[1] - pools.score[0], out=found[0])
        np.multiply(found[0], -pools.bend, out=found[1])
        np.multiply(found[0], pools.score[1] + pools.score[0], out=found[2])
        if found is not moments:
            moments[:, own] = found
    return moments

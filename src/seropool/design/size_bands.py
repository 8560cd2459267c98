"""The band of prevalences in which each pool size is the best."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.special import expit, logit

from seropool.common.arrays import Array
from seropool.model.closed_forms import Pooling
from seropool.results.plan import SizeBand

_ENDS = logit([1e-7, 0.99])
_SCAN_POINTS = 32


def size_bands(
    pooling: Pooling, wanted: Sequence[int], largest: int, costs: tuple[float, float] | None
) -> list[SizeBand]:
    """Find where each wanted size has the least variance for its cost, or with none, per pool.

    The costs are those of a test and of a specimen. A size that is never the best has no band.
    """

    def variance_for_money(size: Array, prevalence: Array) -> Array:
        cost = costs[0] * pooling.tests(size, prevalence) + costs[1] * size if costs else 1
        return pooling.variance(size, prevalence) * cost

    sizes = np.union1d([1.0], np.clip(np.add.outer(wanted, [-1, 0, 1]), 1, largest))
    while True:
        changes = _crossings(variance_for_money, sizes[:-1], sizes[1:])
        high, low = np.concatenate([[1.0], changes]), np.concatenate([changes, [0.0]])
        if (ever_best := low < high).all():
            return [
                SizeBand(pool_size=size, low=start, high=end)
                for size, start, end in zip(sizes, low, high, strict=True)
                if size in wanted
            ]
        sizes = sizes[ever_best]


def _crossings(loss: Callable[[Array, Array], Array], smaller: Array, larger: Array) -> Array:
    """The lowest prevalence at which the smaller size of each pair is as good as the larger."""
    if not smaller.size:
        return smaller

    pairs, start, end = np.arange(len(smaller)), *np.outer(_ENDS, np.ones(len(smaller)))
    # Three ever finer scans, then interpolation within the last step.
    for _ in range(3):
        scan = np.linspace(start, end, _SCAN_POINTS)
        smaller_loss, larger_loss = loss(np.stack([smaller, larger])[:, None], expit(scan))
        lead = np.log(larger_loss / smaller_loss)
        after = np.where((lead >= 0).any(axis=0), (lead >= 0).argmax(axis=0), _SCAN_POINTS - 1)
        before = np.maximum(after - 1, 0)
        start, end = scan[before, pairs], scan[after, pairs]
    behind, ahead = lead[before, pairs], lead[after, pairs]
    crossing = expit(start - (end - start) * behind / np.maximum(np.abs(ahead - behind), 1e-300))
    return np.select([behind >= 0, ahead < 0], [0.0, 1.0], crossing)

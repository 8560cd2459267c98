"""The prevalences at which the best pool size changes (Nguyen et al.'s π₀)."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.special import expit, logit

from seropool.design.pooling import Pooling
from seropool.design.results import SizeBand
from seropool.model.dilution import Array

_SCAN = logit(np.geomspace(1e-8, 0.999, 48))


def size_bands(
    pooling: Pooling, wanted: Sequence[int], largest: int, costs: tuple[float, float] | None
) -> list[SizeBand]:
    """Where each wanted size has the least variance for its cost; with no `costs`, for a fixed n.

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

    def smaller_wins(log_odds: Array) -> Array:
        smaller_loss, larger_loss = loss(np.stack([smaller, larger])[:, None], expit(log_odds))
        return smaller_loss <= larger_loss

    wins = smaller_wins(_SCAN[:, None])
    first = wins.argmax(axis=0)
    below, above = _SCAN[np.maximum(first - 1, 0)], _SCAN[first]
    for _ in range(30):
        middle = (below + above) / 2
        won = smaller_wins(middle[None])[0]
        below, above = np.where(won, below, middle), np.where(won, middle, above)
    return np.select([wins[0], wins.any(axis=0)], [0.0, expit(above)], 1.0)

import numpy as np

from seropool import recommend_design
from seropool.design.shared_plan import shared_plan


def test_the_shared_size_has_the_least_worst_loss():
    prevalences, sizes = {"rare": 0.01, "common": 0.2}, np.arange(1, 21)
    plans = {n: recommend_design(p, pools=200, max_pool_size=20) for n, p in prevalences.items()}
    q = 1 - np.array([*prevalences.values()])[:, None]
    variance = (1 - q**sizes) / (sizes**2 * q ** (sizes - 2))
    worst = (variance / variance.min(axis=1, keepdims=True)).max(axis=0)
    shared = shared_plan(plans)
    assert (shared.pool_size, shared.pools) == (sizes[worst.argmin()], 200)
    assert shared.limited_by == "common"
    assert shared.own_sizes["common"] < shared.pool_size < shared.own_sizes["rare"]
    assert shared_plan({"rare": plans["rare"]}) is None

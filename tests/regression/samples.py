"""Simulated specimens for the tests of regression."""

import numpy as np
import pandas as pd
from scipy.special import expit

ELISA = {"elisa": {"sensitivity": 0.95, "specificity": 0.99}}
PERFECT = {"test": {"sensitivity": 1, "specificity": 1}}


def specimens(pools=300, size=4, seed=1, retests=True):
    """Pools that are formed at random, so that their members differ in every column."""
    rng, n = np.random.default_rng(seed), pools * size
    age, job = rng.integers(18, 80, n), rng.choice(["farm", "office", "shop"], n)
    positive = rng.random(n) < expit(-3.3 + 0.02 * age + 0.9 * (job == "farm"))
    pool = np.arange(n) // size
    pool_result = (np.bincount(pool, positive) > 0)[pool]
    return pd.DataFrame(
        {
            "specimen_id": [f"s{at}" for at in range(n)],
            "pool_id": [f"p{at}" for at in pool],
            "age": age,
            "job": job,
            "site": np.array(["north", "south"])[pool % 2],
            "pool_result": pool_result * 1,
            "result": pd.Series(positive * 1, dtype="Int64").where(pool_result & retests),
        }
    )


def groups(pool_size, pools, positive_pools):
    """Counts for the levels A, B… of `group`."""
    counts = {"pool_size": pool_size, "pools": pools, "positive_pools": positive_pools}
    return pd.DataFrame({"group": [*"ABCD"][: len(positive_pools)]} | counts)


def config(terms, assays=ELISA, more=None, **regression):
    return {"regression": {"terms": terms, **regression}, "assays": assays, **(more or {})}

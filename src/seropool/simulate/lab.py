"""A simulated lab: it tests pools, retests the members of positive ones, and writes rows."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import ArrayLike, NDArray

from seropool.model.assay import Assay

WORDS = ["negative", "positive", "inconclusive"]
POSITIVE, INCONCLUSIVE, UNTESTED = 1, 2, -1


@dataclass(frozen=True)
class Lab:
    """How specimens are tested."""

    assay: Assay = field(default_factory=Assay)
    """The true accuracy and dilution, which need not be what a config states."""
    retest: bool = False
    """Dorfman: test every member of a positive pool alone."""
    inconclusive: float = 0.0
    """The share of tests that give no usable result, whatever the truth."""

    def read(self, size: ArrayLike, positives: NDArray, rng: np.random.Generator) -> NDArray:
        """One result, as a position in WORDS, for each test of material with so many positives."""
        chance = self.assay.positive_given(size, positives)
        results = (rng.random(len(positives)) < chance).astype(np.int8)
        results[rng.random(len(positives)) < self.inconclusive] = INCONCLUSIVE
        return results

    def follows_up(self, size: NDArray, results: NDArray) -> NDArray[np.bool_]:
        return (results == POSITIVE) & (size > 1) & self.retest


def draw_tests(pools: pd.DataFrame, lab: Lab, rng: np.random.Generator) -> pd.DataFrame:
    """Test pools whose members share a prevalence, and return rows in the tests layout.

    `pools` has one row a pool, with `pool_size` and `prevalence`. Its other columns (round,
    strata, cluster) are copied to the pool's row and to its retests, which follow it.
    """
    size = pools["pool_size"].to_numpy()
    positives = rng.binomial(size, pools["prevalence"].to_numpy())
    first = lab.read(size, positives, rng)
    rows_per_pool = 1 + size * lab.follows_up(size, first)
    pool = np.repeat(np.arange(len(pools)), rows_per_pool)
    member = np.arange(len(pool)) - (np.cumsum(rows_per_pool) - rows_per_pool)[pool]
    retest = member > 0

    # The positive members start at a random place in the pool and wrap around.
    parent = pool[retest]
    place = (member[retest] + rng.integers(size)[parent]) % size[parent]
    results = first[pool]
    results[retest] = lab.read(1, (place < positives[parent]).astype(np.int8), rng)

    pool_id = _ids("P", pool + 1)
    own_id = pc.binary_join_element_wise(pool_id, _ids("-", member), "")
    rows = pools.drop(columns=["pool_size", "prevalence"]).iloc[pool].reset_index(drop=True)
    rows["pool_id"] = pc.if_else(retest, own_id, pool_id).to_pandas()
    if lab.retest:
        rows["parent_id"] = pc.if_else(retest, pool_id, None).to_pandas()
    return rows.assign(pool_size=np.where(retest, 1, size[pool]), result=_words(results))


def draw_specimens(specimens: pd.DataFrame, lab: Lab, rng: np.random.Generator) -> pd.DataFrame:
    """Test pools whose members each have their own prevalence, in the specimens layout.

    `specimens` has one row a person, with `prevalence` and `pool`, a whole number from 0.
    Its other columns are copied.
    """
    pool = specimens["pool"].to_numpy()
    infected = (rng.random(len(pool)) < specimens["prevalence"].to_numpy()).astype(np.int8)
    size = np.maximum(np.bincount(pool), 1)
    first = lab.read(size, np.bincount(pool, infected), rng)
    rows = specimens.drop(columns=["pool", "prevalence"]).reset_index(drop=True)
    rows["specimen_id"] = _ids("S", np.arange(len(pool)) + 1).to_pandas()
    rows["pool_id"] = _ids("P", pool + 1).to_pandas()
    rows["pool_result"] = _words(first[pool])
    if lab.retest:
        retested = lab.follows_up(size, first)[pool]
        rows["result"] = _words(np.where(retested, lab.read(1, infected, rng), UNTESTED))
    return rows


def _ids(prefix: str, numbers: NDArray) -> pa.Array:
    return pc.binary_join_element_wise(prefix, pa.array(numbers).cast(pa.string()), "")


def _words(results: NDArray) -> Any:
    return pd.Categorical.from_codes(results, pd.Index(WORDS))

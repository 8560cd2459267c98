"""A regression on 100,000 pooled specimens, from the store's patterns to its table."""

import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import expit

from seropool.config import parse_config
from seropool.regression.round import regress_round
from seropool.store.in_memory import load_frame

SPECIMENS, POOL_SIZE, TERMS = 100_000, 10, [f"x{number}" for number in range(10)]


def specimens(retests: bool, design: bool) -> pd.DataFrame:
    """Five numbers and five columns of two levels."""
    rng = np.random.default_rng(1)
    values = np.hstack([rng.normal(size=(SPECIMENS, 5)), rng.integers(2, size=(SPECIMENS, 5))])
    positive = rng.random(SPECIMENS) < expit(-3.5 + values @ np.linspace(-0.4, 0.4, 10) - 1)
    pool = np.arange(SPECIMENS) // POOL_SIZE

    def tested(truly: np.ndarray) -> np.ndarray:
        return rng.random(len(truly)) < np.where(truly, 0.95, 0.01)

    pool_result = tested(np.bincount(pool, positive) > 0)[pool]
    frame = pd.DataFrame(values, columns=TERMS).assign(pool_id=pool, pool_result=pool_result * 1)
    frame[TERMS[5:]] = np.where(values[:, 5:], "yes", "no")
    if retests:
        frame["result"] = pd.Series(tested(positive) * 1, dtype="Int64").where(pool_result)
    if design:
        frame = frame.assign(cluster=pool // 50, weight=rng.lognormal(0, 0.3, SPECIMENS))
    return frame


def fit(retests: bool, design: bool, folder: Path) -> dict:
    """As in the workflow: with the validation counts' limits and the bias bounds."""
    assay = {"sensitivity": "190/200", "specificity": "990/1000"}
    config = parse_config({"assays": {"elisa": assay}, "regression": {"terms": TERMS}})
    patterns = load_frame(specimens(retests, design), config).stored_patterns("all")
    began = time.process_time()
    table = regress_round("all", patterns, config, None, bias=True).table
    seconds = time.process_time() - began
    assert table["robust_upper"].notna().all()
    return {"seconds": seconds, "note": "CPU time"}


CASES: dict[str, Callable[[Path], dict]] = {
    f"Regression on 100,000 specimens in pools of 10, 10 terms{more}": partial(fit, *how)
    for more, how in {
        "": (False, False),
        ", retests, weights and 200 clusters": (True, True),
    }.items()
}
